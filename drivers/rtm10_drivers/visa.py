"""Exchanges lines of text through pyvisa, guarded against what pyvisa-py does on a bad link.

Left to itself it spins on a closed socket, lets trickling bytes stretch a time-out, and hands the
rest of a late reply to the next query. So on sockets and serial ports we wait for the bytes
ourselves and ask it only for those that have come; and any error closes the link.
"""

import fcntl
import math
import os
import re
import select
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import pyvisa
import serial
from pydantic import AfterValidator, Field, field_validator
from pyvisa import constants, rname
from pyvisa.resources import MessageBasedResource

from rtm10_drivers import permissions, ports
from rtm10_drivers.base import DeviceError, DriverSettings
from rtm10_drivers.reasons import reason

_LONGEST_REPLY = 4096
_LINE_ENDS = {"lf": b"\n", "crlf": b"\r\n", "cr": b"\r"}
_BREAKS = b"\r\n"
_LINE = re.compile(rb"[\r\n]*([^\r\n]+)(?=[\r\n])")
# IEEE 488.2: #, how many digits follow, and in those the length. #0 gives no length.
_BLOCK_HEADER = re.compile("|".join(f"#{count}[0-9]{{{count}}}" for count in range(10)))
_LOGIN_S = 1.0  # A public client of the 8810A allows 0.65 s.


def _has_one_group(pattern: str) -> str:
    try:
        groups = re.compile(pattern).groups
    except re.error as error:
        raise ValueError(f"not a regular expression: {error}") from None
    if groups != 1:
        raise ValueError("needs exactly one group, (...), around the number")
    return pattern


LineEnd = Literal["lf", "crlf", "cr"]
NumberPattern = Annotated[str, AfterValidator(_has_one_group)]


def number_in(reply: str, pattern: str) -> str | None:
    """Return the text of the pattern's group, if the whole reply matches."""
    found = re.fullmatch(pattern, reply)
    return (found[1] or None) if found else None


class VisaSettings(DriverSettings):
    resource: str = Field(
        description="`TCPIP::HOST::5025::SOCKET`, `ASRL/dev/NAME::INSTR`, or any other VISA name."
    )
    library: str = Field("@py", description="pyvisa's back end; `@ivi` for a vendor's VISA.")
    timeout_s: float = Field(2.0, ge=0.001, le=60, description="The longest wait for a reply.")
    baud: int = Field(9600, ge=50, le=4_000_000, description="On a serial port: its speed.")
    data_bits: Literal[7, 8] = Field(8, description="On a serial port: the bits in a byte.")
    parity: ports.Parity = Field("none", description="On a serial port: the parity bit.")
    stop_bits: Literal[1, 2] = Field(2, description="On a serial port: its stop bits.")

    @property
    def serial_port(self) -> str | None:
        parsed = rname.parse_resource_name(self.resource)
        return parsed.board if isinstance(parsed, rname.ASRLInstr) else None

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
    """Sends commands to one instrument, and checks the form of its replies.

    A reply may end in CR, LF or both, and may follow an echo of its command. Once the link is open,
    each must end as those during the opening did. So a byte that the line turns into CR or LF
    cannot make a shorter number. A block header is checked and taken off, unless `own_pattern`,
    the site's, takes the reply with it.
    """

    def __init__(self, settings: VisaSettings, line_end: LineEnd, own_pattern: str | None) -> None:
        self.name = settings.resource
        self._settings = settings
        self._line_end = _LINE_ENDS[line_end]
        self._own_pattern = own_pattern
        self._reply_end = b""  # Until it is known.
        self._counted_end: int | None = None  # The bytes of line end that a block's length counts.
        self._resource: MessageBasedResource | None = None
        self._stream: socket.socket | serial.SerialBase | None = None
        self._unread = b""
        self._sent_s = math.inf
        self._late_replies = ports.LateReplyDetector(settings.timeout_s)
        self._opened = ExitStack()

    def open(self) -> None:
        self.close()
        if (path := self._settings.serial_port) and path.startswith("/"):
            self._lock(path)
        try:
            self._connect()
        except Exception as error:  # pyvisa-py raises bare Exceptions here.
            self.close()
            raise _opening_error(self.name, error) from error

    def close(self) -> None:
        self._resource, self._stream, self._unread, self._reply_end = None, None, b"", b""
        self._counted_end = None
        with suppress(pyvisa.Error, *ports.PORT_ERRORS):
            self._opened.close()

    def query(self, command: str) -> str:
        """Send a command, and return the one line that answers it."""
        with self._guard() as resource:
            if not self._is_quiet(resource, 0):
                raise DeviceError(ports.UNASKED)
            self._unread = b""
            deadline_s = self._send(resource, command)
            if (line := self._line(resource, deadline_s)).strip() == command.strip():
                line = self._line(resource, deadline_s)
            while len(self._unread) < len(self._reply_end):
                self._receive(resource, deadline_s)
            if self._unread.strip(_BREAKS):
                raise DeviceError(f"the reply {line[:40]!a} is followed by {self._unread[:40]!r}")
            if not self._unread.startswith(self._reply_end):
                raise DeviceError(f"the reply {line[:40]!a} does not end as the others did")
            return self._content(line)

    def query_until(self, command: str, is_answer: Callable[[str], object]) -> str:
        """Send a command, and return the first line that can answer it, skipping any others."""
        passed = ""
        with self._guard() as resource:
            deadline_s = self._send(resource, command)
            try:
                while not is_answer(line := self._content(self._line(resource, deadline_s))):
                    passed = f", only {line[:40]!a}, which does not fit the pattern"
            except DeviceError as error:
                raise DeviceError(f"{command}: {error}{passed}") from error
            return line

    def write(self, command: str) -> None:
        with self._guard() as resource:
            self._send(resource, command)

    def begin(self, setup: list[str], query: str, is_answer: Callable[[str], object]) -> None:
        """Send a site's own set-up lines, and pass over all that comes before a first answer."""
        for line in setup:
            self.write(line)
        with self._guard() as resource:
            # A device may ignore queries until it has answered a login, if it answers that at all.
            echoes = set(" ".join(setup).encode().split())
            wait_s = min(_LOGIN_S, self._settings.timeout_s) if setup else 0
            self._listen(resource, wait_s, lambda: {*self._unread.split()} - echoes)
            self._listen(resource, ports.QUIET_S, lambda: False)
            self._unread = b""
        self.query_until(query, is_answer)

    def confirm_in_step(self) -> None:
        """Finish opening, after a few queries: check for late replies, and learn the line end."""
        with self._guard() as resource:
            if not self._late_replies.is_clear(lambda wait_s: self._is_quiet(resource, wait_s)):
                raise DeviceError(ports.UNASKED)
            self._reply_end = self._unread

    def refuse(self, why: str) -> DeviceError:
        """Close the link, which can no longer be trusted, and return the error to raise."""
        self._late_replies.note(self._sent_s)
        self.close()
        return DeviceError(f"{self.name}: {why}")

    def _send(self, resource: MessageBasedResource, command: str) -> float:
        """Send a line, and return the deadline for its reply."""
        self._sent_s = time.monotonic()
        resource.write_raw(command.encode() + self._line_end)
        return self._sent_s + self._settings.timeout_s

    def _lock(self, path: str) -> None:
        """Lock the port as pyserial would, before pyvisa-py opens and resets it."""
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
        if settings.serial_port:
            resource.baud_rate = settings.baud
            resource.data_bits = settings.data_bits
            resource.parity = constants.Parity[settings.parity]
            resource.stop_bits = constants.StopBits(10 * settings.stop_bits)
        session = getattr(resource.visalib, "sessions", {}).get(resource.session)
        stream = getattr(session, "interface", None)
        if isinstance(stream, socket.socket):
            # pyvisa-py reports a refused connection as open, and cannot switch Nagle's delay off.
            if code := stream.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(code, os.strerror(code))
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if isinstance(stream, serial.Serial):
            ports.check_parity(stream)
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
            raise self.refuse(reason(error)) from error

    def _line(self, resource: MessageBasedResource, deadline_s: float) -> str:
        """Take the next line that is not empty, and leave its end unread."""
        while not (found := _LINE.match(self._unread)):
            self._receive(resource, deadline_s)
        self._unread = self._unread[found.end() :]
        return found[1].decode("latin-1")

    def _content(self, line: str) -> str:
        """Take a block header off a reply. With a wrong length it stays, and spoils the reply."""
        header = _BLOCK_HEADER.match(line)
        if not header or (self._own_pattern and number_in(line, self._own_pattern)):
            return line
        content = line[header.end() :]
        if length := header[0][2:]:
            # Always the same, or else a lost minus sign would pass for a line end that is counted.
            counted_end = int(length) - len(content)
            if not 0 <= counted_end <= len(_BREAKS) or self._counted_end not in (None, counted_end):
                return line
            self._counted_end = counted_end
        return content.strip()

    def _receive(self, resource: MessageBasedResource, deadline_s: float) -> None:
        left_s = deadline_s - time.monotonic()
        if len(self._unread) > _LONGEST_REPLY:
            raise DeviceError("the reply does not end")
        if self._stream is None and left_s > 0:  # USB and GPIB mark the end of a message.
            message = resource.read_bytes(_LONGEST_REPLY, break_on_termchar=True)
            self._unread += message.removesuffix(b"\n") + b"\n"
        elif left_s > 0 and (count := self._waiting(left_s)):
            self._unread += resource.read_bytes(count)
        else:
            what = "no whole reply" if self._unread.strip(_BREAKS) else "no reply"
            raise DeviceError(f"{what} within {self._settings.timeout_s:g} s")

    def _listen(
        self, resource: MessageBasedResource, wait_s: float, enough: Callable[[], object]
    ) -> None:
        """Gather what comes unasked, for so long or until there is enough."""
        until_s = time.monotonic() + wait_s
        while not enough() and len(self._unread) <= _LONGEST_REPLY:
            if not (count := self._waiting(max(until_s - time.monotonic(), 0))):
                return
            self._unread += resource.read_bytes(count)

    def _is_quiet(self, resource: MessageBasedResource, wait_s: float) -> bool:
        self._listen(resource, wait_s, lambda: self._unread.strip(_BREAKS))
        return not self._unread.strip(_BREAKS)

    def _waiting(self, wait_s: float) -> int:
        """Wait up to `wait_s` for bytes, and return how many can be read without blocking."""
        stream: Any = self._stream
        if stream is None or not select.select([stream], [], [], wait_s)[0]:
            return 0
        if not isinstance(stream, socket.socket):
            # Ready but empty: the read reports the unplugging.
            return max(int(stream.in_waiting), 1)
        if count := len(stream.recv(_LONGEST_REPLY, socket.MSG_PEEK)):
            return count
        raise DeviceError("it closed the connection")


def _opening_error(name: str, error: Exception) -> DeviceError:
    """Explain a failure to open. pyvisa-py calls a USB device absent if we may not open it."""
    parsed = rname.parse_resource_name(name)
    nodes: list[Path] = []
    needs = ""
    if isinstance(parsed, rname.USBInstr):
        with suppress(ValueError):
            ids = int(parsed.manufacturer_id, 0), int(parsed.model_code, 0)
            nodes = permissions.usb_nodes(*ids)
        if "PyUSB" in str(error):
            needs = "USB needs libusb (on Debian, libusb-1.0-0), and AF_NETLINK in the service"
    elif isinstance(parsed, rname.GPIBInstr):
        nodes = [Path(f"/dev/gpib{parsed.board}")]
        if "install" in str(error):
            needs = "GPIB needs linux-gpib and the Python package gpib-ctypes"
    if needs:
        return DeviceError(f"cannot open {name}: {needs}")
    for node in nodes:
        if node.exists() and not os.access(node, os.R_OK | os.W_OK):
            return permissions.denied(node)
    return ports.opening_error(name, error)
