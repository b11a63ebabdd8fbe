"""An RS-485 line with Modbus RTU units on it: an angle encoder and a relay board."""

import struct
from typing import Protocol

from rtm10_drivers.base import Gain, Mode
from rtm10_sim.faults import Device
from rtm10_sim.telescope import Telescope
from rtm10_sim.wire.face import Reply
from rtm10_sim.wire.readout import Synchro

_READ_COILS, _READ_HOLDING, _READ_INPUT, _WRITE_COIL = 1, 3, 4, 5
_WRITE_MANY = (15, 16)
_BAD_FUNCTION, _BAD_ADDRESS, _BAD_VALUE = 1, 2, 3
_ON, _OFF = 0xFF00, 0x0000
_REQUEST_BYTES = 8


def crc16(message: bytes) -> bytes:
    crc = 0xFFFF
    for byte in message:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return crc.to_bytes(2, "little")


class Unit(Protocol):
    device: Device

    def serve(self, function: int, address: int, value: int) -> bytes | int:
        """The reply's data, or the code of a refusal."""


class ModbusLine:
    def __init__(self, units: dict[int, Unit]) -> None:
        self._units = units

    def answer(self, received: bytearray) -> list[Reply]:
        """A pty keeps no silences, so a frame is known by its length and CRC."""
        replies = []
        while len(received) >= _REQUEST_BYTES:
            long = received[1] in _WRITE_MANY and len(received) >= 9 + received[6]
            request = bytes(received[: 9 + received[6] if long else _REQUEST_BYTES])
            if crc16(request[:-2]) != request[-2:]:
                del received[0]
                continue
            del received[: len(request)]
            number, function, address, value = struct.unpack_from(">BBHH", request)
            if unit := self._units.get(number):
                data = unit.serve(function, address, value)
                if isinstance(data, int):
                    function, data = function | 0x80, bytes([data])
                reply = bytes([number, function]) + data
                replies.append(Reply(unit.device, reply + crc16(reply)))
        return replies


class Encoder:
    """Registers 0-1 hold the count, high word first; 2 the turns, always 0; 3 the count again."""

    device = Device.SYNCHRO

    def __init__(self, synchro: Synchro) -> None:
        self._synchro = synchro

    def serve(self, function: int, address: int, value: int) -> bytes | int:
        if function not in (_READ_HOLDING, _READ_INPUT):
            return _BAD_FUNCTION
        if not 1 <= value <= 4 - address:
            return _BAD_ADDRESS
        count = self._synchro.count()
        registers = struct.pack(">IHH", count, 0, count & 0xFFFF)
        return bytes([2 * value]) + registers[2 * address : 2 * (address + value)]


class Relays:
    """Eight coils: 0 for low gain, 1 for intensity, 2 for Y."""

    device = Device.SWITCHES

    def __init__(self, telescope: Telescope) -> None:
        self._telescope = telescope
        self._coils = 0

    def power_cycle(self) -> None:
        self._set(0)

    def serve(self, function: int, address: int, value: int) -> bytes | int:
        if function == _READ_COILS:
            if not 1 <= value <= 8 - address:
                return _BAD_ADDRESS
            return bytes([1, self._coils >> address & (1 << value) - 1])
        if function != _WRITE_COIL:
            return _BAD_FUNCTION
        if address >= 8:
            return _BAD_ADDRESS
        if value not in (_ON, _OFF):
            return _BAD_VALUE
        self._set(self._coils | 1 << address if value else self._coils & ~(1 << address))
        return struct.pack(">HH", address, value)

    def _set(self, coils: int) -> None:
        self._coils = coils
        intensity = Mode.INTENSITY_Y if coils & 4 else Mode.INTENSITY_X
        self._telescope.select(
            Gain.LOW if coils & 1 else Gain.HIGH, intensity if coils & 2 else Mode.POLARISATION
        )
