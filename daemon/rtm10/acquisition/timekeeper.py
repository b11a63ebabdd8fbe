"""Converts monotonic times to UTC, and says when the clock is doubtful."""

import math

from rtm10.recording.health import Health
from rtm10.runtime.clock import Clock
from rtm10.station.alarms import AlarmCode
from rtm10.station.log import Kind

STEP_S = 0.5  # NTP's slewing moves both scales alike, so any larger change is a step.
HOLDOVER_S = 14 * 86400  # A 50 ppm crystal gains a minute in this time: 0.25° of sky.


class Timekeeper:
    def __init__(
        self, clock: Clock, health: Health, *, trusted: bool, newest_s: float | None, doubt_s: float
    ) -> None:
        """Watch a clock. `newest_s` is the archive's last time; a step is doubted for `doubt_s`."""
        self._clock = clock
        self._health = health
        self._trusted = trusted
        self._newest_s = -math.inf if newest_s is None else newest_s
        self._doubt_s = doubt_s
        self._offset_s = clock.utc_offset_s()
        self._in_sync_at_s = self._stepped_at_s = -math.inf
        self._step_s = 0.0

    def to_utc(self, monotonic_s: float) -> tuple[float, bool]:
        """Return the Unix time, and whether it is doubtful."""
        offset_s = self._clock.utc_offset_s()
        if abs(offset_s - self._offset_s) > STEP_S:
            self._step_s = offset_s - self._offset_s
            self._stepped_at_s, self._in_sync_at_s = monotonic_s, -math.inf
            self._health.station_log.write(Kind.CLOCK_STEP, step_s=round(self._step_s, 3))
        self._offset_s = offset_s
        if self._clock.synchronised():
            self._in_sync_at_s = monotonic_s
        doubt = self._doubt(monotonic_s)
        self._health.set_alarm(AlarmCode.CLOCK_DOUBTFUL, doubt)
        return monotonic_s + offset_s, doubt is not None

    def _doubt(self, monotonic_s: float) -> str | None:
        if monotonic_s - self._stepped_at_s < self._doubt_s:
            return f"The clock stepped by {self._step_s:+.1f} s."
        if monotonic_s - self._in_sync_at_s < HOLDOVER_S:
            return None
        if not self._trusted:
            return "The clock is not synchronised."
        if monotonic_s + self._offset_s < self._newest_s:
            return "The clock is earlier than the archive's last reading."
        return None
