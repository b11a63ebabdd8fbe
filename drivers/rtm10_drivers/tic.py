"""The feed's stepper motor, on a Pololu Tic."""

import time
from typing import Literal

import serial
from pydantic import Field

from rtm10_drivers import ports
from rtm10_drivers import tic_protocol as tic
from rtm10_drivers.base import DeviceError, Feed, FeedFault
from rtm10_drivers.tic_protocol import Command, Error, Setting, Variable

_MAX_VELOCITY = 500_000_000
_ACCELERATIONS = (100, 2**31 - 1)
_GO_TO_POSITION = 3  # One of the responses to a soft error.
_START_UP_S = 0.5  # A Tic passes through a start-up state; this is a generous guess.
_VELOCITY_MASK = 0xFFFFFF


class TicSettings(ports.PortSettings):
    gear_ratio: float = Field(gt=0, le=1e6, description="Turns of the motor in one of the feed.")
    direction: Literal[1, -1] = Field(
        1, description="-1 if the motor's forward lowers the position angle; see `rtm10 zero`."
    )
    steps_per_turn: int = Field(200, ge=1, le=100_000, description="The motor's full steps.")
    microsteps: Literal[1, 2, 4, 8, 16, 32, 64, 128, 256] = Field(
        8, description="In each full step; the Tic must support this mode."
    )
    acceleration_deg_s2: float = Field(
        0.5, gt=0, le=1000, description="Of the feed, when it starts and stops."
    )
    device_number: int | None = Field(
        None, ge=0, le=127, description="Address the Tic by number; by default, any Tic obeys."
    )


class TicFeed(Feed):
    """The Tic's own command time-out stops the motor when `keep_alive` is no longer called."""

    Settings = TicSettings
    settings: TicSettings

    def __init__(self, settings: TicSettings) -> None:
        super().__init__(settings)
        self._name = f"Tic on {settings.port}"
        self._steps_per_deg = (
            settings.steps_per_turn * settings.microsteps * settings.gear_ratio / 360
        )
        self._port: serial.Serial | None = None
        self._velocity = 0
        self._started_s = 0.0

    def open(self) -> None:
        """Only reads, so a motor that an earlier process left turning still times out."""
        self.close()
        self._port = port = ports.open_port(self.settings)
        try:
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
        """Sends every limit each time, since a Tic forgets them with its power."""
        settings = self.settings
        velocity = round(
            settings.direction * rate_deg_s * self._steps_per_deg * tic.VELOCITY_UNIT_S
        )
        if abs(velocity) > _MAX_VELOCITY:
            raise FeedFault(f"{self._name}: this needs over 50000 steps/s; lower microsteps")
        wanted = settings.acceleration_deg_s2 * self._steps_per_deg * tic.ACCELERATION_UNIT_S
        acceleration = tic.pack32(min(max(round(wanted), _ACCELERATIONS[0]), _ACCELERATIONS[1]))
        step_mode = tic.STEP_MODES[settings.microsteps]
        limits = (
            self._frame(Command.STEP_MODE, bytes([step_mode]))
            + self._frame(Command.MAX_ACCELERATION, acceleration)
            + self._frame(Command.MAX_DECELERATION, acceleration)
            + self._frame(Command.MAX_SPEED, tic.pack32(abs(velocity)))
        )
        if self._read(Command.GET_VARIABLE, Variable.STEP_MODE, 1, limits)[0] != step_mode:
            raise FeedFault(f"{self._name}: it does not accept microsteps = {settings.microsteps}")

        self._velocity, self._started_s = velocity, time.monotonic()
        # Zero first, so that leaving safe start cannot revive an older target.
        go = (
            self._frame(Command.TARGET_VELOCITY, tic.pack32(0))
            + self._frame(Command.CLEAR_DRIVER_ERROR)
            + self._frame(Command.ENERGIZE)
            + self._frame(Command.EXIT_SAFE_START)
            + self._frame(Command.TARGET_VELOCITY, tic.pack32(velocity))
        )
        trouble = self._trouble(go)
        while trouble and time.monotonic() < self._started_s + _START_UP_S:
            time.sleep(0.02)
            trouble = self._trouble(self._frame(Command.KEEP_ALIVE))
        if trouble:
            raise FeedFault(f"{self._name}: the motor did not start: {trouble}")

    def stop(self) -> None:
        self._velocity = 0
        errors, velocity = self._status(self._frame(Command.TARGET_VELOCITY, tic.pack32(0)))
        if velocity and not errors:  # Any error stops the motor too.
            raise DeviceError(f"{self._name}: it ignored the command to stop")

    def keep_alive(self) -> None:
        if not (trouble := self._trouble(self._frame(Command.KEEP_ALIVE))):
            return
        uptime = self._read(Command.GET_VARIABLE, Variable.UPTIME_MS, 4)
        if int.from_bytes(uptime, "little") / 1000 < time.monotonic() - self._started_s - 0.01:
            raise DeviceError(f"{self._name}: it has restarted, as after a power cut")
        raise FeedFault(f"{self._name}: the motor has stopped: {trouble}")

    def _check_settings(self) -> None:
        def setting(offset: Setting, length: int) -> int:
            return int.from_bytes(self._read(Command.GET_SETTING, offset, length), "little")

        timeout_ms = setting(Setting.COMMAND_TIMEOUT_MS, 2)
        needs = {
            "choose the serial control mode": setting(Setting.CONTROL_MODE, 1),
            "enable CRC for commands": not setting(Setting.SERIAL_OPTIONS, 1) & 1,
            "enable the command timeout, or the motor runs on when the host dies": not timeout_ms,
            "choose a soft error response that stops the motor": (
                setting(Setting.SOFT_ERROR_RESPONSE, 1) == _GO_TO_POSITION
            ),
        }
        if unmet := [need for need, wrong in needs.items() if wrong]:
            raise DeviceError(f"{self._name}: in the Tic Control Center, {'; '.join(unmet)}")
        self.keep_alive_interval_s = min(timeout_ms / 4000, 0.5)

    def _trouble(self, commands: bytes) -> str | None:
        errors, velocity = self._status(commands)
        if errors:
            return (
                ", ".join(str(error.name).lower().replace("_", " ") for error in errors) or "error"
            )
        if velocity != self._velocity & _VELOCITY_MASK:
            return "its target velocity is not the one sent"
        return None

    def _status(self, commands: bytes = b"") -> tuple[Error, int]:
        """The errors, and the target velocity's three low bytes: as far as one read can reach."""
        data = self._read(Command.GET_VARIABLE, Variable.ERRORS, 15, commands)
        velocity = data[Variable.TARGET_VELOCITY - Variable.ERRORS :]
        return Error(int.from_bytes(data[:2], "little")), int.from_bytes(velocity, "little")

    def _frame(self, command: Command, data: bytes = b"") -> bytes:
        return tic.frame(command, data, self.settings.device_number)

    def _read(self, command: Command, offset: int, length: int, before: bytes = b"") -> bytes:
        """Commands get no reply, so they go in one write with the read that confirms them."""
        if self._port is None:
            raise DeviceError(f"{self._name}: not open")
        try:
            self._port.reset_input_buffer()
            self._port.write(before + self._frame(command, bytes([offset, length])))
            return tic.check_reply(self._port.read(length + 1), length)
        except (DeviceError, *ports.PORT_ERRORS) as error:
            self.close()
            raise DeviceError(f"{self._name}: {error}") from error
