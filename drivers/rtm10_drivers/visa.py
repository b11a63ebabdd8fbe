"""Lines of text through pyvisa, guarded against what pyvisa-py does on a bad link.

Left to itself it spins on a closed socket, lets trickling bytes stretch a time-out, and hands the
rest of a late reply to the next query. So on sockets and serial ports we wait for the bytes
ourselves and ask it only for those that have come; and any error closes the link.
"""

import fcntl
import math
import os
import select
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Literal

import pyvisa
import serial
from pydantic import Field, field_validator
from pyvisa import constants, rname
from pyvisa.resources import MessageBasedResource

from rtm10_drivers import ports
from rtm10_drivers.base import DeviceError, DriverSettings

_LONGEST_REPLY = 4096


class VisaSettings(DriverSettings):
    resource: str = Field(
        description="`TCPIP::HOST::5025::SOCKET`, `ASRL/dev/NAME::INSTR`, or any other VISA name."
    )
    library: str = Field("@py", description="pyvisa's back end; `@ivi` for a vendor's VISA.")
    timeout_s: float = Field(2.0, ge=0.001, le=60, description="The longest wait for a reply.")
    baud: int = Field(9600, ge=50, le=4_000_000, description="On a serial port: its speed.")
    data_bits: Literal[7, 8] = Field(8, description="On a serial port: in each byte.")
    parity: ports.Parity = Field("none", description="On a serial port: of each byte.")
    stop_bits: Literal[1, 2] = Field(2, description="On a serial port: after each byte.")

    @field_validator("resource")
    @classmethod
    def _is_a_name(cls, resource: str) -> str:
        try:
            parsed = rname.parse_resource_name(resource)
        except rname.InvalidResourceName:
            parsed = None
        if parsed is None or (
            isinstance(parsed, rname.TCPIPSocket)
            and not (parsed.port.isdecimal() and 0 < int(parsed.port) < 65536)
        ):
            raise ValueError("should be like TCPIP::HOST::5025::SOCKET or ASRL/dev/NAME::INSTR")
        return resource


class VisaLink:
    def __init__(self, settings: VisaSettings, line_end: str = "\n") -> None:
        self.name = settings.resource
        parsed = rname.parse_resource_name(settings.resource)
        self.serial_port = parsed.board if isinstance(parsed, rname.ASRLInstr) else None
        self._settings = settings
        self._line_end = line_end
        self._resource: MessageBasedResource | None = None
        self._stream: socket.socket | serial.SerialBase | None = None
        self._unread = b""
        self._sent_s = math.inf
        self._backlog = ports.Backlog(settings.timeout_s)
        self._opened = ExitStack()

    def open(self) -> None:
        self.close()
        if self.serial_port and self.serial_port.startswith("/"):
            self._lock(self.serial_port)
        try:
            self._connect()
        except Exception as error:  # pyvisa-py raises bare Exceptions here.
            self.close()
            raise ports.opening_error(self.name, error) from error

    def close(self) -> None:
        self._resource, self._stream, self._unread = None, None, b""
        with suppress(pyvisa.Error, *ports.PORT_ERRORS):
            self._opened.close()

    def query(self, command: str) -> str:
        """The one line that answers it, without its line end."""
        with self._guard() as resource:
            if self._unread or self._waiting(0):
                raise DeviceError(ports.UNASKED)
            line = self._line(resource, self._send(resource, command))
            if self._unread:
                raise DeviceError(ports.UNASKED)
            return line

    def query_until(self, command: str, is_answer: Callable[[str], object]) -> str:
        """The first line that can be its answer; older replies are passed over."""
        with self._guard() as resource:
            deadline_s = self._send(resource, command)
            while not is_answer(line := self._line(resource, deadline_s)):
                pass
            return line

    def write(self, command: str) -> None:
        with self._guard() as resource:
            self._send(resource, command)

    def discard(self) -> None:
        """Listen for a moment, and throw away what came."""
        with self._guard() as resource:
            time.sleep(ports.QUIET_S)
            if count := self._waiting(0):
                resource.read_bytes(count)

    def confirm_in_step(self) -> None:
        """The last step of opening, after a few queries."""
        with self._guard():
            if self._unread or not self._backlog.is_clear(lambda wait_s: not self._waiting(wait_s)):
                raise DeviceError(ports.UNASKED)

    def refuse(self, why: str) -> DeviceError:
        """Close, since nothing later on this link can be trusted, and say why."""
        self._backlog.note(self._sent_s)
        self.close()
        return DeviceError(f"{self.name}: {why}")

    def _send(self, resource: MessageBasedResource, command: str) -> float:
        """When the reply is due."""
        self._sent_s = time.monotonic()
        resource.write_raw(f"{command}{self._line_end}".encode())
        return self._sent_s + self._settings.timeout_s

    def _lock(self, path: str) -> None:
        """The lock that pyserial would take; before pyvisa-py opens the port and resets it."""
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
            self._opened.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self.close()
            raise ports.opening_error(path, error) from error

    def _connect(self) -> None:
        settings = self._settings
        timeout_ms = round(settings.timeout_s * 1000)
        # The manager is shared by the whole process, so it is never closed.
        manager = pyvisa.ResourceManager(settings.library)
        resource: Any = manager.open_resource(settings.resource, open_timeout=timeout_ms)
        self._opened.callback(resource.close)
        resource.timeout = timeout_ms
        if self.serial_port:
            resource.baud_rate = settings.baud
            resource.data_bits = settings.data_bits
            resource.parity = constants.Parity[settings.parity]
            resource.stop_bits = constants.StopBits(10 * settings.stop_bits)
        session = getattr(resource.visalib, "sessions", {}).get(resource.session)
        stream = getattr(session, "interface", None)
        if isinstance(stream, socket.socket):
            # pyvisa-py reports a refused connection as open, and cannot switch Nagle's delay off.
            if code := stream.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(os.strerror(code))
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if isinstance(stream, socket.socket | serial.SerialBase):
            self._stream = stream
        else:
            resource.read_termination = "\n"
        self._resource = resource

    @contextmanager
    def _guard(self) -> Iterator[MessageBasedResource]:
        if self._resource is None:
            raise DeviceError(f"{self.name}: not open")
        try:
            yield self._resource
        except Exception as error:  # Each of pyvisa-py's transports has errors of its own.
            raise self.refuse(str(error)) from error

    def _line(self, resource: MessageBasedResource, deadline_s: float) -> str:
        while b"\n" not in self._unread:
            left_s = deadline_s - time.monotonic()
            if len(self._unread) > _LONGEST_REPLY:
                raise DeviceError("the reply does not end")
            if self._stream is None and left_s > 0:
                self._unread += resource.read_bytes(_LONGEST_REPLY, break_on_termchar=True)
                self._unread = self._unread.removesuffix(b"\n") + b"\n"
            elif left_s > 0 and (count := self._waiting(left_s)):
                self._unread += resource.read_bytes(count)
            else:
                what = "no whole reply" if self._unread else "no reply"
                raise DeviceError(f"{what} within {self._settings.timeout_s:g} s")
        line, _, self._unread = self._unread.partition(b"\n")
        return line.removesuffix(b"\r").decode("latin-1")

    def _waiting(self, wait_s: float) -> int:
        """How many bytes can be read without blocking."""
        stream: Any = self._stream
        if stream is None or not select.select([stream], [], [], wait_s)[0]:
            return 0
        if not isinstance(stream, socket.socket):
            return max(
                int(stream.in_waiting), 1
            )  # Ready but empty: the read reports the unplugging.
        if count := len(stream.recv(_LONGEST_REPLY, socket.MSG_PEEK)):
            return count
        raise DeviceError("it closed the connection")
