"""Drives the feed's motor, the synchro, the voltmeter and the switches as one instrument."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from typing import Any, TypeVar

from rtm10.acquisition.device import CALL_LIMIT_S, D, Device, Timed
from rtm10.config.devices import Drivers
from rtm10.recording.health import Health
from rtm10.runtime.clock import Clock
from rtm10.runtime.waiting import WatchdogDeadline
from rtm10.station.alarms import AlarmCode
from rtm10_drivers.base import (
    DeviceError,
    Feed,
    FeedFault,
    FeedInterlock,
    Gain,
    Mode,
    PortBusy,
    Synchro,
    Voltmeter,
)

T = TypeVar("T")
TRIES = 3  # Calls in a row, before a fault on the wire interrupts the work.
OTHER_OWNER = "another program is the motor's owner"
_LARGEST_MV = 1e6  # 1000 V: no radiometer's output, and no voltmeter's range.


class Rig:
    """Gives the observing loop its devices. A command's task may call `stop_feed` at any time.

    Each of the loop's waits renews its watchdog `deadline`. If that passes, the motor's keep-alives
    end, and its controller stops it.
    """

    def __init__(
        self,
        drivers: Drivers,
        clock: Clock,
        health: Health,
        on_interlock: Callable[[FeedInterlock], None],
        owns_motor: Callable[[], bool],
        signal_sign: int,
    ) -> None:
        self._signal_sign = signal_sign
        self._health, self._on_interlock, self._owns_motor = health, on_interlock, owns_motor
        self.feed = Device("feed", drivers.feed, clock, health)
        self.synchro = Device("synchro", drivers.synchro, clock, health)
        self.voltmeter = Device("voltmeter", drivers.voltmeter, clock, health)
        self.switches = Device("switches", drivers.switches, clock, health)
        self._devices: list[Device[Any]] = [self.feed, self.synchro, self.switches, self.voltmeter]
        self.clock = clock
        self.deadline = WatchdogDeadline()
        self._feed_warning: str | None = None
        self._turning = False
        self._feed_trouble: DeviceError | FeedFault | None = None

    async def prepare(self) -> None:
        """Try every device, so that status names all that fail, then raise the first failure."""
        if not self._owns_motor():  # A network port has no lock to keep two programs apart.
            self._health.set_device("feed", OTHER_OWNER)
            raise PortBusy(OTHER_OWNER)
        failures: list[DeviceError] = []
        for step in (self._halt, self.read_angle, self._select_pole, self.read_signal):
            try:
                await step()
            except DeviceError as error:
                failures.append(error)
        if failures:
            raise failures[0]

    async def start_feed(self, rate_deg_s: float, wanted: Callable[[], bool]) -> None:
        """Start the motor. The driver's thread checks `wanted`, so a stop meanwhile is obeyed."""
        self._feed_trouble = None
        await self._call_with_retries(
            self.feed, lambda feed: feed.start(rate_deg_s) if wanted() else None
        )
        self._turning = wanted()

    async def stop_feed(self) -> str | None:
        """Stop the motor, and return why the controller did not confirm it, if it did not.

        If the command is lost, the motor stops when the keep-alives cease.
        """
        try:
            await self._halt()
        except DeviceError as error:
            return str(error) or type(error).__name__
        return None

    async def look_for_interlock(self) -> None:
        """Ask the controller for an interlock, and report one now: a power cut would erase it."""
        try:
            await self.feed.call(lambda feed: feed.check_interlock())
        except FeedInterlock as interlock:
            self._on_interlock(interlock)
        except (DeviceError, FeedFault):
            pass  # `Device` has reported a DeviceError; a FeedFault recurs at the next start.

    async def clear_interlock(self) -> None:
        """Make the controller forget an interlock. Raises FeedInterlock if it is still active."""

        def clear(feed: Feed) -> None:
            feed.clear_interlock()
            feed.check_interlock()

        await self.feed.call(clear)

    def check_feed(self) -> None:
        """Raise, in the observing loop, any error that the keep-alive task has met."""
        if self._feed_trouble:
            raise self._feed_trouble

    async def keep_feed_alive(self) -> None:
        """Send keep-alives unless the observing loop has hung. At rest, poll for an interlock."""
        while True:
            await asyncio.sleep(self.feed.driver.keep_alive_interval_s)
            if self._turning and self.deadline.alive:
                trouble = await self._keep_alive()
                if trouble and self._turning:
                    self._turning, self._feed_trouble = False, trouble
            elif not self._turning and self._health.answers("feed"):
                await self.look_for_interlock()

    async def _keep_alive(self) -> DeviceError | FeedFault | None:
        wire_error = None
        for _ in range(TRIES):
            try:
                await self.feed.call(lambda feed: feed.keep_alive())
                return None
            except DeviceError as error:
                wire_error = error
            except FeedInterlock as interlock:
                self._on_interlock(interlock)
                return interlock
            except FeedFault as fault:
                # A motor that timed out while its link was down has no mechanical fault.
                return wire_error or fault
        return wire_error

    async def read_angle(self) -> Timed[float]:
        self.deadline.renew(CALL_LIMIT_S)
        return await self.synchro.measure(_angle_deg)

    async def read_signal(self) -> Timed[float | None]:
        self.deadline.renew(CALL_LIMIT_S)
        return await self.voltmeter.measure(lambda meter: _signal_mv(meter, self._signal_sign))

    async def select(self, gain: Gain, mode: Mode) -> None:
        await self._call_with_retries(self.switches, lambda switches: switches.select(gain, mode))

    async def verify_switches(self) -> None:
        await self._call_with_retries(self.switches, lambda switches: switches.verify())

    async def sleep_until(self, monotonic_s: float) -> None:
        self.deadline.renew((monotonic_s - self.clock.monotonic_s()) / self.clock.speed)
        await self.clock.sleep_until(monotonic_s)

    async def close(self) -> None:
        await asyncio.gather(*(device.close() for device in self._devices))

    async def _halt(self) -> None:
        self._turning = False
        await self._call_with_retries(self.feed, lambda feed: feed.stop())
        if (warning := self.feed.driver.warning) and warning != self._feed_warning:
            self._health.log_alarm(AlarmCode.FEED_WARNING, warning)
        self._feed_warning = warning

    async def _select_pole(self) -> None:
        await self.select(Gain.HIGH, Mode.POLARISATION)

    async def _call_with_retries(self, device: Device[D], action: Callable[[D], T]) -> T:
        """Call a device, and retry at once after a DeviceError, up to TRIES times in all."""
        for _ in range(TRIES - 1):
            with contextlib.suppress(DeviceError):
                self.deadline.renew(CALL_LIMIT_S)
                return await device.call(action)
        self.deadline.renew(CALL_LIMIT_S)
        return await device.call(action)


def _angle_deg(synchro: Synchro) -> float:
    angle_deg = synchro.read_deg()
    if not math.isfinite(angle_deg):
        raise DeviceError(f"the driver gave {angle_deg} for an angle")
    return angle_deg


def _signal_mv(voltmeter: Voltmeter, sign: int) -> float | None:
    signal_mv = voltmeter.read_mv()
    if signal_mv is not None and not abs(signal_mv) <= _LARGEST_MV:
        raise DeviceError(f"the driver gave {signal_mv} mV for a signal")
    return signal_mv and sign * signal_mv
