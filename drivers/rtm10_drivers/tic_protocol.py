"""The Pololu Tic's serial protocol, with CRC in both directions (user's guide, sections 5-9)."""

from enum import IntEnum, IntFlag

from rtm10_drivers.base import DeviceError

STEP_MODES = {1: 0, 2: 1, 4: 2, 8: 3, 16: 4, 32: 5, 64: 7, 128: 8, 256: 9}  # By microsteps.
VELOCITY_UNIT_S = 10_000  # Velocities count microsteps in this time.
ACCELERATION_UNIT_S = 100
ADDRESSED = 0xAA


class Command(IntEnum):
    EXIT_SAFE_START = 0x83
    ENERGIZE = 0x85
    DEENERGIZE = 0x86
    HALT = 0x89
    CLEAR_DRIVER_ERROR = 0x8A
    KEEP_ALIVE = 0x8C
    ENTER_SAFE_START = 0x8F
    STEP_MODE = 0x94
    GET_VARIABLE = 0xA1
    GET_SETTING = 0xA8
    RESET = 0xB0
    TARGET_VELOCITY = 0xE3
    MAX_SPEED = 0xE6
    MAX_DECELERATION = 0xE9
    MAX_ACCELERATION = 0xEA
    HALT_AND_SET_POSITION = 0xEC


class Variable(IntEnum):
    STATE = 0x00
    ERRORS = 0x02
    TARGET_VELOCITY = 0x0E
    MAX_SPEED = 0x16
    MAX_DECELERATION = 0x1A
    MAX_ACCELERATION = 0x1E
    POSITION = 0x22
    VELOCITY = 0x26
    SUPPLY_MV = 0x33
    UPTIME_MS = 0x35
    STEP_MODE = 0x49


class Setting(IntEnum):
    CONTROL_MODE = 0x01
    COMMAND_TIMEOUT_MS = 0x09
    SERIAL_OPTIONS = 0x0B
    SOFT_ERROR_RESPONSE = 0x53


class Error(IntFlag):
    DEENERGIZED = 1 << 0
    DRIVER_FAULT = 1 << 1
    LOW_SUPPLY = 1 << 2
    KILL_SWITCH = 1 << 3
    INVALID_INPUT = 1 << 4
    SERIAL_ERROR = 1 << 5
    COMMAND_TIMEOUT = 1 << 6
    SAFE_START = 1 << 7
    ERR_LINE = 1 << 8


def crc7(message: bytes) -> int:
    crc = 0
    for byte in message:
        crc ^= byte
        for _ in range(8):
            crc = (crc ^ 0x91 if crc & 1 else crc) >> 1
    return crc


def pack32(value: int) -> bytes:
    """A byte of the four top bits, then the four bytes without them, lowest first."""
    parts = value.to_bytes(4, "little", signed=True)
    top_bits = sum(part >> 7 << place for place, part in enumerate(parts))
    return bytes([top_bits, *(part & 0x7F for part in parts)])


def frame(command: Command, data: bytes = b"", device_number: int | None = None) -> bytes:
    head = [command] if device_number is None else [ADDRESSED, device_number, command & 0x7F]
    message = bytes(head) + data
    return message + bytes([crc7(message)])


def check_reply(reply: bytes, length: int) -> bytes:
    """The data of a whole reply with the right CRC."""
    if not reply:
        raise DeviceError("no reply; check its power, the wiring and the baud rate")
    if len(reply) == length:
        raise DeviceError("a reply lacks its last byte; enable CRC for responses in the Tic")
    if len(reply) != length + 1:
        raise DeviceError(f"a reply has {len(reply)} bytes instead of {length + 1}")
    if crc7(reply[:-1]) != reply[-1]:
        raise DeviceError("a reply has a bad CRC")
    return reply[:-1]
