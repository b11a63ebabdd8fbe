"""Modbus RTU through minimalmodbus, on an RS-485 line that several drivers may share."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal, TypeVar

import minimalmodbus
from pydantic import Field

from rtm10_drivers import ports
from rtm10_drivers.base import DeviceError

T = TypeVar("T")

_REFUSAL_BYTES = 5


class ModbusSettings(ports.PortSettings):
    unit: int = Field(1, ge=1, le=247, description="The device's Modbus address.")
    parity: ports.Parity = Field("none", description="With 8 data bits.")
    stop_bits: Literal[1, 2] = Field(1, description="After each byte.")
    frame_gap_s: float | None = Field(
        None,
        ge=0,
        le=1,
        description="Silence before a request; by default 3.5 characters, and at least 1.75 ms.",
    )
    local_echo: bool = Field(False, description="True if the adapter hears its own requests.")


class _Line:
    """One open port, and the units on it."""

    def __init__(self, settings: ModbusSettings) -> None:
        self.port = ports.open_port(settings, settings.parity, settings.stop_bits)
        self.framing = _framing(settings)
        self.units: set[ModbusUnit] = set()
        self.turn = threading.Lock()
        self.longest_turn_s = 0.0
        self.last_byte_s = 0.0
        self.lost = False


_lines: dict[str, _Line] = {}
_lines_lock = threading.Lock()


def _framing(settings: ModbusSettings) -> tuple[object, ...]:
    return settings.baud, settings.parity, settings.stop_bits


class _Instrument(minimalmodbus.Instrument):  # type: ignore[misc]
    """minimalmodbus makes and checks the frames; the timing is ours.

    Its own would sleep at the start of a call, and wait out the time-out after a refusal.
    """

    def __init__(self, line: _Line, settings: ModbusSettings) -> None:
        super().__init__(line.port, settings.unit)
        self._settings = settings

    def _communicate(self, request: bytes, number_of_bytes_to_read: int) -> bytes:
        port, timeout_s = self.serial, self._settings.timeout_s
        if port.timeout != timeout_s:
            port.timeout = timeout_s
        port.reset_input_buffer()
        port.write(request)
        deadline_s = time.monotonic() + timeout_s
        if self._settings.local_echo and port.read(len(request)) != request:
            raise minimalmodbus.LocalEchoError("no echo of the request, though local_echo is true")
        reply: bytes = port.read(_REFUSAL_BYTES)
        if not reply:
            raise minimalmodbus.NoResponseError("no reply; check its power, wiring, unit and baud")
        if len(reply) == _REFUSAL_BYTES and not reply[1] & 0x80:
            reply += port.read(number_of_bytes_to_read - _REFUSAL_BYTES)
        if time.monotonic() > deadline_s and len(reply) < number_of_bytes_to_read:
            raise minimalmodbus.InvalidResponseError("the reply was cut off")
        return reply


class ModbusUnit:
    """One device. After any error it must be opened again, which gets it back in step."""

    def __init__(self, settings: ModbusSettings) -> None:
        self.name = f"Modbus unit {settings.unit} on {settings.port}"
        self._settings = settings
        gap_s = settings.frame_gap_s
        self._gap_s = max(3.5 * 11 / settings.baud, 0.00175) if gap_s is None else gap_s
        self._backlog = ports.Backlog(settings.timeout_s)
        self._link: tuple[_Line, _Instrument] | None = None

    def open(self, probe: Callable[[], object]) -> None:
        """`probe` makes a harmless request."""
        self.close()
        self._join_line()
        try:
            for _ in range(ports.PROBES):
                probe()
            if not self._backlog.is_clear(self._is_quiet):
                raise DeviceError(f"{self.name}: {ports.UNASKED}")
        except DeviceError:
            self.close()
            raise

    def close(self) -> None:
        if self._link is None:
            return
        line, self._link = self._link[0], None
        with _lines_lock:
            line.units.discard(self)
            if not line.units:
                line.lost = True
                ports.close_port(line.port)

    def ask(self, request: Callable[[minimalmodbus.Instrument], T]) -> T:
        """The exchange lies in the middle of the call, which is when the daemon dates it.

        So any wait for the line is repeated afterwards.
        """
        called_s = time.monotonic()
        with self._turn() as (line, instrument):
            if (rest_s := line.last_byte_s + self._gap_s - time.monotonic()) > 0:
                time.sleep(rest_s)
            waited_s = time.monotonic() - called_s
            try:
                answer = request(instrument)
            finally:
                line.last_byte_s = time.monotonic()
        if waited_s > 0.001:
            time.sleep(waited_s)
        return answer

    def _join_line(self) -> None:
        settings = self._settings
        key = settings.port if "://" in settings.port else os.path.realpath(settings.port)
        with _lines_lock:
            for lost in [name for name, line in _lines.items() if line.lost]:
                del _lines[lost]
            line = _lines.get(key) or _lines.setdefault(key, _Line(settings))
            if line.framing != _framing(settings):
                raise DeviceError(f"{self.name}: one line needs one baud, parity and stop_bits")
            try:
                self._link = line, _Instrument(line, settings)
            except minimalmodbus.ModbusException as error:
                raise DeviceError(f"{self.name}: the line was lost") from error
            line.units.add(self)
            turn_s = ports.LATEST_TIMEOUTS * settings.timeout_s + self._gap_s
            line.longest_turn_s = max(line.longest_turn_s, turn_s)

    @contextmanager
    def _turn(self) -> Iterator[tuple[_Line, _Instrument]]:
        if self._link is None:
            raise DeviceError(f"{self.name}: not open")
        line = self._link[0]
        if not line.turn.acquire(timeout=line.longest_turn_s + 1):
            raise DeviceError(f"{self.name}: another device keeps the line busy")
        began_s = time.monotonic()
        try:
            if line.lost:
                raise OSError("the line was lost")
            yield self._link
        except ports.PORT_ERRORS as error:
            if not isinstance(error, minimalmodbus.ModbusException):
                # At once, for all units: an adapter that is held open returns under another name.
                ports.close_port(line.port)
                line.lost = True
            self._backlog.note(began_s)
            self.close()
            raise DeviceError(f"{self.name}: {_explain(error)}") from error
        finally:
            line.turn.release()

    def _is_quiet(self, listen_s: float) -> bool:
        with self._turn() as (line, _):
            return ports.is_quiet(line.port, listen_s)


def _explain(error: Exception) -> str:
    if isinstance(error, minimalmodbus.SlaveReportedException):
        return f"the request was refused ({error}); check the register map"
    if str(error).startswith("Checksum error"):
        return "a reply has a bad CRC"
    return str(error)
