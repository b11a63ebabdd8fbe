"""A driver for a readout that answers `ANG 17` with `17 123.456`, which repeats the number."""

import errno
import re
import termios
from contextlib import suppress

import serial
from pydantic import Field

from rtm10_drivers.base import DeviceError, PortBusy, Synchro, SynchroSettings

PORT_ERRORS = (OSError, termios.error)


class NumberedReadout(Synchro):
    class Settings(SynchroSettings):
        port: str = Field(description="The serial device.")
        timeout_s: float = Field(0.5, gt=0, description="The longest wait for a reply.")

    def __init__(self, settings):
        super().__init__(settings)
        self._port = None
        self._number = 0

    def open(self):
        name, timeout_s = self.settings.port, self.settings.timeout_s
        try:
            self._port = serial.Serial(
                name, 9600, timeout=timeout_s, write_timeout=timeout_s, exclusive=True
            )
        except PORT_ERRORS as error:
            busy = getattr(error, "errno", None) == errno.EWOULDBLOCK
            raise (PortBusy if busy else DeviceError)(f"{name}: {error.args[-1]}") from error

    def close(self):
        if self._port:
            with suppress(*PORT_ERRORS):
                self._port.close()
            self._port = None

    def read_raw_deg(self):
        self._number = (self._number + 1) % 1000
        try:
            self._port.reset_input_buffer()
            self._port.write(b"ANG %d\r\n" % self._number)
            reply = self._port.read_until(b"\n", size=32)
        except PORT_ERRORS as error:
            raise DeviceError(f"{self.settings.port}: {error.args[-1]}") from error
        found = re.fullmatch(rb"%d (\d{3}\.\d{3})\r\n" % self._number, reply)
        if not found:
            raise DeviceError(f"{self.settings.port}: {reply!r} is not the answer")
        return float(found[1])
