"""Starts the feed, waits for a steady speed and for the RC filter, and then takes readings.

A mark is a feed angle that is a multiple of 45°. A step is one check of the angle, with or
without a reading of the voltmeter.
"""

import math
from collections.abc import Callable

import structlog

from rtm10.acquisition.angle_track import AngleTrack, shortest_deg
from rtm10.acquisition.rig import TRIES, Rig
from rtm10.acquisition.timekeeper import Timekeeper
from rtm10.archive.store import StoredReading
from rtm10.config.model import Config
from rtm10.recording.health import Health
from rtm10.recording.inbox import MARK_DEG
from rtm10.recording.unverified import UnverifiedReadings
from rtm10.science.records import ReadingFlag
from rtm10.station.states import State
from rtm10_drivers.base import DeviceError, FeedFault

log = structlog.get_logger()

SWITCH_CHECK_S = 10.0  # The switches are checked this often, and at every mark.
LATE_MARK_DEG = MARK_DEG / 4  # A missed mark is tried again until the feed is this far past it.
_RETRY_S = 0.25
# In accelerated time, steps are at least this many readings' durations apart, so no mark is late.
_LEAST_STEP_READINGS = 3


class Sampler:
    """Times readings by the measured angle. Drops any with a slow reply or an implausible angle."""

    def __init__(
        self,
        config: Config,
        rig: Rig,
        health: Health,
        timekeeper: Timekeeper,
        unverified: UnverifiedReadings,
    ) -> None:
        self._settings = config.acquisition
        self._settle_s = config.acquisition.settle_taus * config.instrument.tau_s
        sign = 1 if config.acquisition.rotation == "increasing" else -1
        self._rate_deg_s = sign * 360 / config.instrument.period_s
        self._track = AngleTrack(self._rate_deg_s, config.acquisition.angle_tolerance_deg)
        self._rig, self._clock, self._health = rig, rig.clock, health
        self._timekeeper, self._unverified = timekeeper, unverified
        self._failures = 0
        self._stepped_s = self._released_s = self._clock.monotonic_s()
        self.marks = 0

    async def run(self, wanted: Callable[[], bool], on_mark: Callable[[int], None]) -> None:
        """Observe while `wanted()` is true, and give `on_mark` the count of marks at each one.

        Raises DeviceError or FeedFault. The caller stops the feed.
        """
        self._health.enter(State.SPINNING_UP)
        await self._rig.start_feed(self._rate_deg_s, wanted)
        give_up_s = self._clock.monotonic_s() + self._settings.spin_up_s
        while wanted() and not self._track.steady:
            try:
                await self._step(self._stepped_s + self._step_s())
            except FeedFault:
                self._rig.check_feed()
                if self._clock.monotonic_s() > give_up_s:
                    raise
        self._health.enter(State.SETTLING)
        settled_s = self._clock.monotonic_s() + self._settle_s
        while wanted() and self._clock.monotonic_s() < settled_s:
            await self._step(self._stepped_s + self._step_s())
        try:
            await self._observe(wanted, on_mark)
            await self._release()
        finally:
            self._unverified.drop_readings()  # After a fault, their switches stay unchecked.

    async def _observe(self, wanted: Callable[[], bool], on_mark: Callable[[int], None]) -> None:
        late_s = LATE_MARK_DEG / abs(self._rate_deg_s)
        after_s = self._clock.monotonic_s()
        while wanted():
            # The feed's speed varies, so the next mark's time is predicted again at every step.
            mark_s, mark_deg = self._track.next_mark(
                max(after_s, self._clock.monotonic_s() - late_s)
            )
            steps = max(1, round((mark_s - self._stepped_s) / self._step_s()))
            if steps > 1:
                due_s = self._stepped_s + (mark_s - self._stepped_s) / steps
                # Before the first mark nothing is kept, so that turns begin on a mark.
                await self._step(due_s, read=self._settings.between_marks and self.marks > 0)
                if self._stepped_s - self._released_s >= SWITCH_CHECK_S:
                    await self._release()
            elif await self._step(mark_s, read=True, mark_deg=mark_deg):
                await self._release()
                after_s = mark_s + late_s
                self.marks += 1
                self._health.enter(State.OBSERVING)
                on_mark(self.marks)

    async def _release(self) -> None:
        """Check the switches, and pass the readings since the last check to the recorder."""
        if self._unverified:
            await self._rig.verify_switches()
            self._unverified.release()
        self._released_s = self._stepped_s

    def _step_s(self) -> float:
        """Return the time between steps: `interval_s`, or longer if the devices are slow."""
        cost_s = self._rig.voltmeter.usual_duration_s + self._rig.synchro.usual_duration_s
        wanted_s = max(
            self._settings.interval_s, cost_s * (1.2 if self._real_pace else _LEAST_STEP_READINGS)
        )
        return min(wanted_s, MARK_DEG / 2 / abs(self._rate_deg_s))

    @property
    def _real_pace(self) -> bool:
        """Whether the clock runs no faster than real time. A faster one magnifies every delay."""
        return self._clock.speed <= 1

    async def _step(self, due_s: float, read: bool = False, mark_deg: float | None = None) -> bool:
        """Check the angle, and perhaps take a reading. Return whether one was kept as a mark."""
        start_s = due_s - self._rig.voltmeter.usual_duration_s / 2 if read else due_s
        await self._rig.sleep_until(max(start_s, self._stepped_s + self._least_gap_s()))
        self._rig.check_feed()
        self._stepped_s = max(due_s, self._clock.monotonic_s())
        try:
            async with self._unverified.measuring:
                kept = await self._measure(read, mark_deg)
        except DeviceError:
            self._failures += 1
            if self._failures >= TRIES:
                raise
            return False
        if read or self._health.answers("voltmeter"):
            self._failures = 0
        return kept

    def _least_gap_s(self) -> float:
        """Return the shortest time between steps. A retry waits for the feed to move visibly."""
        if self._failures or not self._track.is_consistent:
            return max(_RETRY_S, self._settings.angle_tolerance_deg / abs(self._rate_deg_s))
        return min(_RETRY_S, self._settings.interval_s / 4)

    async def _measure(self, read: bool, mark_deg: float | None) -> bool:
        signal = await self._rig.read_signal() if read else None
        angle = await self._rig.read_angle()
        rate_deg_s = abs(self._rate_deg_s)
        tolerance_deg = self._settings.angle_tolerance_deg
        # A late reply may be right, but the instant that it belongs to is unknown.
        if angle.uncertainty_s * rate_deg_s > tolerance_deg:
            return False
        if not self._track.add(angle.time_s, angle.value, angle.uncertainty_s):
            log.debug("angle not believed", angle_deg=angle.value)
            return False
        if (
            signal is None
            or (signal.uncertainty_s + angle.uncertainty_s) * rate_deg_s > tolerance_deg
        ):
            return False
        if (angle.time_s - signal.time_s) * rate_deg_s > MARK_DEG / 2:
            return False  # Too late to extrapolate the angle back to the voltage's time.
        angle_deg = self._track.angle_at(signal.time_s)
        off_mark_deg = math.inf if mark_deg is None else abs(shortest_deg(angle_deg - mark_deg))
        is_mark = off_mark_deg <= LATE_MARK_DEG
        if not is_mark and not (self._settings.between_marks and self.marks):
            return False
        time_s, doubtful = self._timekeeper.to_utc(signal.time_s)
        flags = ReadingFlag.CLOCK_DOUBTFUL * doubtful | ReadingFlag.OVERLOAD * (
            signal.value is None
        )
        self._unverified.add_reading(
            StoredReading.of(time_s, angle_deg, signal.value, flags), is_mark
        )
        return is_mark
