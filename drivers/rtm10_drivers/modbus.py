"""Talks to a Modbus device, on an RS-485 line or a TCP connection that drivers may share."""

import os
import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from rtm10_drivers import modbus_protocol as protocol
from rtm10_drivers import ports
from rtm10_drivers.base import DeviceError
from rtm10_drivers.modbus_protocol import Function, Request
from rtm10_drivers.reasons import reason

_TCP = "modbus-tcp://"
_TCP_PORT = 502


class ModbusSettings(ports.PortSettings):
    port: str = Field(
        min_length=1,
        description="A serial device; `modbus-tcp://HOST:PORT`; or, for RTU through a terminal "
        "server, `socket://HOST:PORT` or `rfc2217://HOST:PORT`.",
    )
    unit: int = Field(
        1, ge=0, le=255, description="The device's Modbus address: 1-247, but any on Modbus TCP."
    )
    parity: ports.Parity = Field("none", description="The parity bit, after 8 data bits.")
    stop_bits: Literal[1, 2] = Field(1, description="The stop bits after each byte.")
    frame_gap_s: float | None = Field(
        None,
        ge=0,
        le=1,
        description="Silence before a request; by default 3.5 characters, and at least 1.75 ms.",
    )
    local_echo: bool = Field(False, description="True if the adapter hears its own requests.")

    @property
    def is_tcp(self) -> bool:
        return self.port.startswith(_TCP)

    @field_validator("port")
    @classmethod
    def _an_address(cls, port: str) -> str:
        if port.startswith(_TCP):
            _socket_url(port)
        return port

    @model_validator(mode="after")
    def _fits_the_framing(self) -> Self:
        if self.is_tcp and self.local_echo:
            raise ValueError("local_echo is for RTU only")
        if not (self.is_tcp or 1 <= self.unit <= 247):
            raise ValueError("unit must be from 1 to 247, except on Modbus TCP")
        return self


def _socket_url(port: str) -> str:
    """Turn a modbus-tcp:// address into pyserial's name for a plain connection to it."""
    with suppress(ValueError):
        url = urlsplit(port)
        host = url.hostname
        if host and url.port != 0 and port.rstrip("/") == _TCP + url.netloc and not url.username:
            return f"socket://{f'[{host}]' if ':' in host else host}:{url.port or _TCP_PORT}"
    raise ValueError(f"should be like {_TCP}HOST:{_TCP_PORT}")


class _Line:
    """One open port, and the units on it."""

    def __init__(self, settings: ModbusSettings) -> None:
        self.name, self.framing = settings.port, _framing(settings)
        if settings.is_tcp:
            settings = settings.model_copy(update={"port": _socket_url(settings.port)})
        self.port = ports.open_port(settings, settings.parity, settings.stop_bits)
        self.transaction = 0
        self.units: set[ModbusUnit] = set()
        self.turn = threading.Lock()
        self.longest_turn_s = 0.0
        self.last_byte_s = 0.0
        self.lost = False

    def is_at(self, name: str) -> bool:
        """Return whether a name leads to this open port. A link's target changes at a replug."""
        if "://" in name or "://" in self.name:
            return name == self.name
        try:
            return os.path.samestat(Path(name).stat(), os.fstat(self.port.fileno()))
        except ports.PORT_ERRORS:
            return False


_lines: list[_Line] = []
_lines_lock = threading.Lock()


def _framing(settings: ModbusSettings) -> tuple[object, ...]:
    return () if settings.is_tcp else (settings.baud, settings.parity, settings.stop_bits)


class ModbusUnit:
    """One Modbus device. After any error it must be opened again, which discards late replies."""

    def __init__(self, settings: ModbusSettings) -> None:
        self.name = f"Modbus unit {settings.unit} on {settings.port}"
        self._settings = settings
        usual_gap_s = 0.0 if settings.is_tcp else max(3.5 * 11 / settings.baud, 0.00175)
        self._gap_s = usual_gap_s if settings.frame_gap_s is None else settings.frame_gap_s
        self._late_replies = ports.LateReplyDetector(settings.timeout_s)
        self._line: _Line | None = None
        self._has_answered = False

    def open(self, probe: Callable[[], object]) -> None:
        """Open the line, and check that no late reply remains. `probe` is a harmless request."""
        self.close()
        self._join_line()
        try:
            for _ in range(ports.PROBES):
                probe()
            if not self._late_replies.is_clear(self._is_quiet):
                raise DeviceError(f"{self.name}: {ports.UNASKED}")
        except DeviceError:
            self.close()
            raise

    def close(self) -> None:
        if self._line is None:
            return
        line, self._line = self._line, None
        with _lines_lock:
            line.units.discard(self)
            if not line.units:
                line.lost = True
                ports.close_port(line.port)

    def read_registers(self, function: int, address: int, count: int) -> list[int]:
        return list(struct.unpack(f">{count}H", self._ask(Function(function), address, count)))

    def read_coils(self, address: int, count: int) -> list[bool]:
        bits = int.from_bytes(self._ask(Function.READ_COILS, address, count), "little")
        return [bool(bits >> place & 1) for place in range(count)]

    def write_coil(self, address: int, on: bool) -> None:
        self._ask(Function.WRITE_COIL, address, protocol.COIL_ON if on else 0)

    def _ask(self, function: Function, address: int, value: int) -> bytes:
        """Send one request, and return the data of its reply.

        The daemon dates a value at the middle of the call. So any wait for the line before the
        exchange is repeated after it.
        """
        called_s = time.monotonic()
        with self._turn() as line:
            if (rest_s := line.last_byte_s + self._gap_s - time.monotonic()) > 0:
                time.sleep(rest_s)
            waited_s = time.monotonic() - called_s
            try:
                answer = self._exchange(
                    line, Request(self._settings.unit, function, address, value)
                )
            finally:
                line.last_byte_s = time.monotonic()
        if waited_s > 0.001:
            time.sleep(waited_s)
        self._has_answered = True
        return answer

    def _exchange(self, line: _Line, request: Request) -> bytes:
        settings = self._settings
        if line.port.timeout != settings.timeout_s:
            line.port.timeout = settings.timeout_s
        if not settings.is_tcp:
            return protocol.exchange_rtu(line.port, request, settings.local_echo)
        line.transaction = (line.transaction + 1) % 0x10000
        return protocol.exchange_tcp(line.port, request, line.transaction)

    def _join_line(self) -> None:
        settings = self._settings
        with _lines_lock:
            _lines[:] = [line for line in _lines if not line.lost]
            line = next((line for line in _lines if line.is_at(settings.port)), None)
            if line is None:
                _lines.append(line := _Line(settings))
            if line.framing != _framing(settings):
                raise DeviceError(f"{self.name}: one line needs one baud, parity and stop_bits")
            self._line = line
            line.units.add(self)
            turn_s = ports.LATEST_TIMEOUTS * settings.timeout_s + self._gap_s
            line.longest_turn_s = max(line.longest_turn_s, turn_s)

    @contextmanager
    def _turn(self) -> Iterator[_Line]:
        """Hold the shared line for one exchange, and close this unit if that fails."""
        if (line := self._line) is None:
            raise DeviceError(f"{self.name}: not open")
        if not line.turn.acquire(timeout=line.longest_turn_s + 1):
            raise DeviceError(f"{self.name}: another device keeps the line busy")
        began_s = time.monotonic()
        try:
            if line.lost:
                raise OSError("the line was lost")
            yield line
        except (DeviceError, *ports.PORT_ERRORS) as error:
            if not isinstance(error, DeviceError):
                # At once, for all units: an adapter that is held open returns under another name.
                ports.close_port(line.port)
                line.lost = True
            self._late_replies.note(began_s)
            self.close()
            untried = self._settings.port.startswith("socket://") and not self._has_answered
            advice = f"; if it speaks Modbus TCP, write its port as {_TCP}" if untried else ""
            raise DeviceError(f"{self.name}: {reason(error)}{advice}") from error
        finally:
            line.turn.release()

    def _is_quiet(self, listen_s: float) -> bool:
        with self._turn() as line:
            return ports.is_quiet(line.port, listen_s, protocol.STRAY_BYTES)
