"""Drives the feed's stepper motor through a Pololu Tic."""

import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal, NamedTuple

import serial
from pydantic import Field

from rtm10_drivers import ports
from rtm10_drivers import tic_protocol as tic
from rtm10_drivers.base import DeviceError, Feed, FeedFault, FeedInterlock
from rtm10_drivers.reasons import reason
from rtm10_drivers.tic_protocol import Command, Error, SerialOption, Setting, Variable

_MAX_VELOCITY = 500_000_000
_ACCELERATIONS = (100, 2**31 - 1)
# After a kill switch, a Tic by default brakes at the deceleration that it was last sent (user's
# guide, section 5.4). So that is always this hard, whatever stops the motor.
_BRAKING_S = 0.1
_GO_TO_POSITION = 3  # One of the responses to a soft error.
_START_UP_S = 0.5  # A Tic passes through a start-up state; this is a generous guess.
_INTERLOCKS = Error.KILL_SWITCH | Error.ERR_LINE
_IDLE_ERRORS = Error.COMMAND_TIMEOUT | Error.SAFE_START | Error.SERIAL_ERROR
_ZERO = tic.pack32(0)
_ERR_LINE_IGNORED = (
    "its ERR line does not stop the motor; if a safety circuit drives that line, "
    "clear 'Ignore ERR line high' in the Tic Control Center"
)


class TicSettings(ports.PortSettings):
    gear_ratio: float = Field(gt=0, le=1e6, description="Turns of the motor for each of the feed.")
    direction: Literal[1, -1] = Field(
        1, description="-1 if the motor's forward lowers the position angle; see `rtm10 zero`."
    )
    steps_per_turn: int = Field(200, ge=1, le=100_000, description="The motor's full steps.")
    microsteps: Literal[1, 2, 4, 8, 16, 32, 64, 128, 256] = Field(
        8, description="Microsteps in a full step; the Tic must support this mode."
    )
    acceleration_deg_s2: float = Field(
        0.5, gt=0, le=1000, description="The feed's acceleration as it starts; it stops in 0.1 s."
    )
    device_number: int | None = Field(
        None, ge=0, le=127, description="Address the Tic by number; by default, any Tic obeys."
    )


class _Status(NamedTuple):
    normal: bool  # The motor obeys its target.
    errors: Error


class TicFeed(Feed):
    """A feed on a Tic, whose own command time-out stops the motor if `keep_alive` calls cease.

    The Tic records each error in "errors occurred", which shows an interlock that has passed. It
    drives its ERR line during an error of its own, so it neither counts that as "ERR line high"
    nor can see another device's signal then (user's guide, section 5.4).
    """

    Settings = TicSettings
    settings: TicSettings

    def __init__(self, settings: TicSettings) -> None:
        super().__init__(settings)
        self._name = f"Tic on {settings.port}"
        self._steps_per_deg = (
            settings.steps_per_turn * settings.microsteps * settings.gear_ratio / 360
        )
        self._port: serial.Serial | None = None
        self._address = b"" if settings.device_number is None else bytes([settings.device_number])
        self._has_answered = False
        self._velocity = 0
        self._interlocks = Error(0)  # Our copy of the Tic's record, which a power cut would erase.

    def open(self) -> None:
        """Connect and check the settings. It only reads, so a turning motor still times out."""
        self.close()
        self._port = port = ports.open_port(self.settings)
        try:
            self._check_framing()
            for _ in range(ports.PROBES):
                self._status()
            # Only briefly, since the watchdog may be running; and no reading comes from here.
            if not ports.is_quiet(port, ports.QUIET_S):
                raise DeviceError(f"{self._name}: {ports.UNASKED}")
            self._check_settings()
        except DeviceError:
            self.close()
            raise

    def close(self) -> None:
        if self._port:
            ports.close_port(self._port)
            self._port = None

    def start(self, rate_deg_s: float) -> None:
        """Start the motor. All limits are sent each time, since a power cut erases them."""
        self._safe_status()
        settings = self.settings
        velocity = round(
            settings.direction * rate_deg_s * self._steps_per_deg * tic.VELOCITY_UNIT_S
        )
        if abs(velocity) > _MAX_VELOCITY:
            raise FeedFault(f"{self._name}: this needs over 50000 steps/s; lower microsteps")
        braking_deg_s2 = max(abs(rate_deg_s) / _BRAKING_S, settings.acceleration_deg_s2)
        step_mode = tic.STEP_MODES[settings.microsteps]
        limits = (
            self._frame(Command.STEP_MODE, bytes([step_mode]))
            + self._frame(Command.MAX_ACCELERATION, self._packed(settings.acceleration_deg_s2))
            + self._frame(Command.MAX_DECELERATION, self._packed(braking_deg_s2))
            + self._frame(Command.MAX_SPEED, tic.pack32(abs(velocity)))
        )
        if self._read(Command.GET_VARIABLE, Variable.STEP_MODE, 1, limits)[0] != step_mode:
            raise FeedFault(f"{self._name}: it does not accept microsteps = {settings.microsteps}")

        status = self._lift_safe_start(
            self._frame(Command.CLEAR_DRIVER_ERROR) + self._frame(Command.ENERGIZE)
        )
        if status.normal:
            self._velocity = velocity
            status = self._safe_status(self._frame(Command.TARGET_VELOCITY, tic.pack32(velocity)))
        if trouble := self._trouble(status):
            raise FeedFault(f"{self._name}: the motor did not start: {trouble}")

    def stop(self) -> None:
        self._velocity = 0
        status = self._status(self._frame(Command.TARGET_VELOCITY, _ZERO))
        # Any error stops the motor too.
        if not status.errors and self._variable(Variable.TARGET_VELOCITY):
            raise DeviceError(f"{self._name}: it ignored the command to stop")

    def keep_alive(self) -> None:
        if not (trouble := self._trouble(self._safe_status(self._frame(Command.KEEP_ALIVE)))):
            return
        self._safe_status()  # An interlock may have come between the two reads.
        # A restart loses our speed limit. The uptime would not tell: it wraps every 49.7 days.
        if self._velocity and self._variable(Variable.MAX_SPEED) != abs(self._velocity):
            raise DeviceError(f"{self._name}: it has restarted, as after a power cut")
        raise FeedFault(f"{self._name}: the motor has stopped: {trouble}")

    def start_lag_s(self, rate_deg_s: float) -> float:
        return max(abs(rate_deg_s) / self.settings.acceleration_deg_s2 - _BRAKING_S, 0.0) / 2

    def check_interlock(self) -> None:
        """Raise for an interlock. At rest, also clear idle errors, which hide the ERR line."""
        status = self._safe_status()
        if not self._velocity and status.errors in _IDLE_ERRORS:
            self._lift_safe_start()

    def clear_interlock(self) -> None:
        self._read(Command.GET_VARIABLE_AND_CLEAR_ERRORS_OCCURRED, Variable.ERRORS_OCCURRED, 4)
        self._interlocks = Error(0)
        with suppress(FeedInterlock):  # One that still holds is on record again.
            self.check_interlock()

    def _packed(self, acceleration_deg_s2: float) -> bytes:
        wanted = round(acceleration_deg_s2 * self._steps_per_deg * tic.ACCELERATION_UNIT_S)
        return tic.pack32(min(max(wanted, _ACCELERATIONS[0]), _ACCELERATIONS[1]))

    def _lift_safe_start(self, commands: bytes = b"") -> _Status:
        """Bring the Tic to its normal state with the motor at rest, or give up after a moment."""
        self._velocity = 0
        deadline_s = time.monotonic() + _START_UP_S
        # Zero first, so that leaving safe start cannot revive an older target.
        commands = self._frame(Command.TARGET_VELOCITY, _ZERO) + commands
        status = self._safe_status(commands + self._frame(Command.EXIT_SAFE_START))
        while not status.normal and time.monotonic() < deadline_s:
            time.sleep(0.02)
            status = self._safe_status(self._frame(Command.KEEP_ALIVE))
        return status

    def _check_framing(self) -> None:
        """Name the serial option that would make every other exchange fail."""
        request = bytes([Setting.SERIAL_OPTIONS, 1])
        with self._guard() as port:
            reply = _exchange(port, self._frame(Command.GET_SETTING, request), 2)
            if not reply and self._address and not self._has_answered:
                long_form = tic.frame(Command.GET_SETTING, request, self._address + b"\0")
                if _exchange(port, long_form, 2):
                    raise DeviceError("in the Tic Control Center, disable 14-bit device numbers")
                raise DeviceError(
                    "no reply; check its power, the wiring, the baud rate and device_number"
                )
            tic.check_framing(reply)
            tic.check_reply(reply, 1)
        self._has_answered = True

    def _check_settings(self) -> None:
        def setting(offset: Setting, length: int) -> int:
            return int.from_bytes(self._read(Command.GET_SETTING, offset, length), "little")

        timeout_ms = setting(Setting.COMMAND_TIMEOUT_MS, 2)
        needs = {
            "choose the serial control mode": setting(Setting.CONTROL_MODE, 1),
            "enable CRC for commands": (
                not setting(Setting.SERIAL_OPTIONS, 1) & SerialOption.CRC_FOR_COMMANDS
            ),
            "clear 'Disable safe start', or the motor restarts when a kill switch is released": (
                setting(Setting.DISABLE_SAFE_START, 1) & 1
            ),
            "enable the command timeout, or the motor runs on when the host dies": not timeout_ms,
            "choose a soft error response that stops the motor": (
                setting(Setting.SOFT_ERROR_RESPONSE, 1) == _GO_TO_POSITION
            ),
        }
        if unmet := [need for need, wrong in needs.items() if wrong]:
            raise DeviceError(f"{self._name}: in the Tic Control Center, {'; '.join(unmet)}")
        self.keep_alive_interval_s = min(timeout_ms / 4000, 0.5)
        ignores_err_line = setting(Setting.IGNORE_ERR_LINE, 1) & 1
        self.warning = f"{self._name}: {_ERR_LINE_IGNORED}" if ignores_err_line else None

    def _trouble(self, status: _Status) -> str | None:
        if status.errors:
            names = (str(error.name).lower().replace("_", " ") for error in status.errors)
            return ", ".join(names) or "error"
        if self._variable(Variable.TARGET_VELOCITY) != self._velocity:
            return "its target velocity is not the one sent"
        return None if status.normal else "it is still starting up"

    def _safe_status(self, commands: bytes = b"") -> _Status:
        """Read the status. For an interlock that is active or on record, stop and raise."""
        status = self._status(commands)
        if not self._interlocks:
            return status
        if self._velocity:
            # For 200 ms after a start, safe start would not hold the motor.
            with suppress(DeviceError):
                self.stop()
        active = status.errors & _INTERLOCKS
        tense = "is" if active else "was"
        causes = {
            Error.KILL_SWITCH: f"the kill switch {tense} pressed",
            Error.ERR_LINE: f"the ERR line {tense} held high by another device",
        }
        why = " and ".join(causes[error] for error in active or self._interlocks)
        raise FeedInterlock(f"{self._name}: {why}", active=bool(active))

    def _status(self, commands: bytes = b"") -> _Status:
        data = self._read(Command.GET_VARIABLE, Variable.STATE, 8, commands)
        state, errors, occurred = struct.unpack("<BxHI", data)
        self._interlocks |= _INTERLOCKS & (errors | occurred)
        return _Status(state == tic.NORMAL_STATE and not errors, Error(errors))

    def _variable(self, offset: Variable) -> int:
        return int.from_bytes(self._read(Command.GET_VARIABLE, offset, 4), "little", signed=True)

    def _frame(self, command: Command, data: bytes = b"") -> bytes:
        return tic.frame(command, data, self._address)

    def _read(self, command: Command, offset: int, length: int, before: bytes = b"") -> bytes:
        """Read a variable or setting. The commands in `before` get no reply; this confirms them."""
        request = before + self._frame(command, bytes([offset, length]))
        with self._guard() as port:
            return tic.check_reply(_exchange(port, request, length + 1), length)

    @contextmanager
    def _guard(self) -> Iterator[serial.Serial]:
        if self._port is None:
            raise DeviceError(f"{self._name}: not open")
        try:
            yield self._port
        except (DeviceError, *ports.PORT_ERRORS) as error:
            self.close()
            raise DeviceError(f"{self._name}: {reason(error)}") from error


def _exchange(port: serial.Serial, request: bytes, reply_bytes: int) -> bytes:
    port.reset_input_buffer()
    port.write(request)
    return port.read(reply_bytes)
