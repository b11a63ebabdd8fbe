"""What all links share: serial settings, exclusive opening, and getting back in step."""

import errno
import termios
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

import serial
from pydantic import Field

from rtm10_drivers.base import DeviceError, DriverSettings, PortBusy

# All that pyserial raises for a port that is absent, unplugged or cannot take a setting.
PORT_ERRORS = (OSError, termios.error, ValueError, NotImplementedError)

Parity = Literal["none", "even", "odd"]
PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}

QUIET_S = 0.05  # A few frames at 9600 baud, and a USB adapter's 16 ms of buffering.
_PROBES = 3


class PortSettings(DriverSettings):
    port: str = Field(
        min_length=1,
        description="A serial device, or `socket://HOST:PORT` or `rfc2217://HOST:PORT`.",
    )
    baud: int = Field(9600, ge=50, le=4_000_000, description="The line's speed.")
    timeout_s: float = Field(0.5, gt=0, le=60, description="The longest wait for a reply.")


def open_port(settings: PortSettings, parity: Parity = "none", stop_bits: int = 1) -> serial.Serial:
    """Locked against other programs before anything about the port is changed."""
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
    with suppress(*PORT_ERRORS):
        port.reset_output_buffer()  # Or the kernel waits up to 30 s for bytes that cannot leave.
    with suppress(*PORT_ERRORS):
        port.close()


def opening_error(port: str, error: BaseException) -> DeviceError:
    match getattr(error, "errno", None):
        case errno.EWOULDBLOCK | errno.EBUSY:
            return PortBusy(f"{port} is held by another program")
        case errno.ENOENT:
            return DeviceError(f"{port} does not exist; is the adapter plugged in?")
        case errno.EACCES | errno.EPERM:
            return DeviceError(f"no permission for {port}; is this user in the port's group?")
    return DeviceError(f"cannot open {port}: {error}")


def resynchronise(probe: Callable[[], object], is_quiet: Callable[[], bool], name: str) -> None:
    """Show that no reply is still on its way, where replies carry no request number.

    A late reply can pass for the answer to one probe, but not to several in a row; and replies
    that were queued come out as extra ones at the end.
    """
    for _ in range(_PROBES):
        probe()
    if not is_quiet():
        raise DeviceError(f"{name}: replies arrive that were not asked for")


def is_quiet(port: serial.Serial) -> bool:
    time.sleep(QUIET_S)
    try:
        return not port.in_waiting
    except PORT_ERRORS:
        return False
