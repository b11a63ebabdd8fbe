"""Opens and locks serial ports, and detects late replies, for all the drivers."""

import errno
import math
import termios
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

import serial
from pydantic import Field

from rtm10_drivers import permissions
from rtm10_drivers.base import DeviceError, DriverSettings, PortBusy
from rtm10_drivers.reasons import reason

# All that pyserial raises for a port that is absent, unplugged or cannot take a setting.
PORT_ERRORS = (OSError, termios.error, ValueError, NotImplementedError)

Parity = Literal["none", "even", "odd"]
PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}

QUIET_S = 0.05  # A few frames at 9600 baud, and a USB adapter's 16 ms of buffering.
PROBES = 3  # Requests in a row on opening, since a late reply can pass for the answer to one.
LATEST_TIMEOUTS = 4  # A reply that has not come after so many time-outs is taken for lost.
UNASKED = "replies arrive that were not asked for"
_MOST_HARMLESS_BYTES = 64


class PortSettings(DriverSettings):
    port: str = Field(
        min_length=1,
        description="A serial device, or `socket://HOST:PORT` or `rfc2217://HOST:PORT`.",
    )
    baud: int = Field(9600, ge=50, le=4_000_000, description="The line's speed.")
    timeout_s: float = Field(0.5, gt=0, le=60, description="The longest wait for a reply.")


def open_port(settings: PortSettings, parity: Parity = "none", stop_bits: int = 1) -> serial.Serial:
    """Open a port, locking it against other programs before any of its settings is changed."""
    try:
        return serial.serial_for_url(
            settings.port,
            baudrate=settings.baud,
            parity=PARITIES[parity],
            stopbits=stop_bits,
            timeout=settings.timeout_s,
            # This one refuses a time-out, and has its own on the socket.
            write_timeout=None if settings.port.startswith("rfc2217:") else settings.timeout_s,
            exclusive=True,
        )
    except PORT_ERRORS as error:
        raise opening_error(settings.port, error) from error


def close_port(port: serial.Serial) -> None:
    connection = getattr(port, "_socket", None)
    with suppress(*PORT_ERRORS):
        port.reset_output_buffer()  # Or the kernel waits up to 30 s for bytes that cannot leave.
    with suppress(*PORT_ERRORS):
        port.close()
    if connection:  # pyserial leaves a network port's socket open if the peer has reset it.
        connection.close()


def opening_error(port: str, error: BaseException) -> DeviceError:
    match getattr(error, "errno", None):
        case errno.EWOULDBLOCK | errno.EBUSY:
            return PortBusy(f"{port} is held by another program")
        case errno.ENOENT:
            return DeviceError(f"{port} does not exist; is the adapter plugged in?")
        case errno.EACCES | errno.EPERM:
            return permissions.denied(port)
    return DeviceError(f"cannot open {port}: {reason(error)}")


class LateReplyDetector:
    """Detects late replies to failed requests, on a link whose replies carry no request number.

    If a probe was answered by an older request's reply, the device is at most as late as that
    request is old, and the probe's own reply comes within that time. Silence for so long shows
    that the link is in step.
    """

    def __init__(self, timeout_s: float) -> None:
        self._longest_s = LATEST_TIMEOUTS * timeout_s
        self._oldest_s = math.inf

    def note(self, sent_s: float) -> None:
        """Record that the request sent at this time failed, so its reply may still come."""
        self._oldest_s = min(self._oldest_s, sent_s)

    def is_clear(self, is_quiet: Callable[[float], bool]) -> bool:
        """Listen for late replies, and return whether none came. Call it straight after probing."""
        now_s = time.monotonic()
        clear = is_quiet(QUIET_S + min(max(now_s - self._oldest_s, 0), self._longest_s))
        self._oldest_s = math.inf if clear else min(self._oldest_s, now_s)
        return clear


def is_quiet(port: serial.Serial, listen_s: float, harmless: bytes = b"") -> bool:
    """Listen for so long, and tell whether nothing came but `harmless` bytes."""
    until_s = time.monotonic() + listen_s
    with suppress(*PORT_ERRORS):
        for _ in range(_MOST_HARMLESS_BYTES):
            while not port.in_waiting:
                if time.monotonic() >= until_s:
                    return True
                time.sleep(QUIET_S)
            if port.read(1).strip(harmless):
                break
    return False


def check_parity(port: serial.Serial) -> None:
    """Have the kernel give NUL for a byte with a parity or framing error.

    pyserial switches that off, and does so again whenever a setting of the port changes.
    """
    attributes = termios.tcgetattr(port.fileno())
    attributes[0] = attributes[0] & ~(termios.IGNPAR | termios.PARMRK) | termios.INPCK
    termios.tcsetattr(port.fileno(), termios.TCSANOW, attributes)
