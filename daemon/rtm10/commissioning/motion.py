"""Short, watched movements of the feed. Angles are the synchro's raw ones."""

import math
import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rtm10.runtime.clock import Clock
from rtm10_drivers.base import DeviceError, Feed, Synchro
from rtm10_drivers.modbus_synchro import ModbusSynchroSettings

TRIAL_DEG = 20.0  # Enough to see from the ground.
SPEED_TOLERANCE = 0.1  # Well above a gear's wobble, and below any likely mistake in a ratio.
STANDING = 0.1  # Of the nominal speed.
_LOOKS = 24
_MOST_TRIAL_DEG = 1.25 * TRIAL_DEG
_STILL_DEG = 0.2  # Two counts of a 12-bit readout, and 0.04 TECU.
_STILL_S = 2.0
_STILL_TRIES = 8
_LEAST_JOG_S = 4.0  # So that a small step is not all acceleration.


class Mover:
    def __init__(self, feed: Feed, synchro: Synchro, clock: Clock, period_s: float) -> None:
        self._feed, self._synchro, self._clock = feed, synchro, clock
        self._rate_deg_s = 360 / period_s

    @property
    def synchro_advice(self) -> str:
        """Say what to check if the feed turns, but the angle does not follow it."""
        settings = self._synchro.settings
        if not isinstance(settings, ModbusSynchroSettings):
            return "check the synchro and its scale"
        if settings.format.endswith("32"):
            return "check the synchro, and its address, word_order and counts_per_turn"
        return (
            f"check the synchro, its counts_per_turn, and its address, now {settings.address}: "
            "a single-turn BRITER encoder needs address = 0, and a multi-turn one 3"
        )

    def trial(self) -> float:
        """Turn forwards a little, and return the raw angle's rate over the nominal one."""
        looks: list[tuple[float, float]] = []
        with self._turning(self._rate_deg_s):
            for look in self._watch(TRIAL_DEG / self._rate_deg_s, keep_alive=True):
                looks.append(look)
                # A wrong gear ratio must not turn it far beyond what a person agreed to.
                turned_deg = [math.remainder(deg - looks[0][1], 360) for _, deg in looks[-2:]]
                if min(map(abs, turned_deg)) > _MOST_TRIAL_DEG:  # Twice, or it is a glitch.
                    break
        third = len(looks) // 3  # The first third holds the acceleration.
        rates_deg_s = (
            math.remainder(after_deg - before_deg, 360) / (after_s - before_s)
            for (before_s, before_deg), (after_s, after_deg) in zip(
                looks[third:], looks[2 * third :], strict=False
            )
        )
        return statistics.median(rates_deg_s) / self._rate_deg_s

    def jog(self, angle_deg: float) -> None:
        """Turn by an angle, forwards if it is positive."""
        duration_s = max(abs(angle_deg) / self._rate_deg_s, _LEAST_JOG_S)
        rate_deg_s = angle_deg / duration_s
        duration_s += self._feed.start_lag_s(rate_deg_s)
        with self._turning(rate_deg_s):
            self._wait_until(self._clock.monotonic_s() + duration_s, keep_alive=True)

    def resting_deg(self) -> float | None:
        """Return the angle once the feed stands still, in 0-360°; None if it does not."""
        for _ in range(_STILL_TRIES):
            angles_deg = [angle_deg for _, angle_deg in self._watch(_STILL_S, keep_alive=False)]
            offsets_deg = [math.remainder(angle - angles_deg[0], 360) for angle in angles_deg]
            if max(offsets_deg) - min(offsets_deg) <= _STILL_DEG:
                return (angles_deg[0] + statistics.median(offsets_deg)) % 360
        return None

    @contextmanager
    def _turning(self, rate_deg_s: float) -> Iterator[None]:
        try:
            self._feed.start(rate_deg_s)
            yield
        finally:
            with suppress(DeviceError):  # Then its own time-out stops it.
                self._feed.stop()

    def _watch(self, duration_s: float, keep_alive: bool) -> Iterator[tuple[float, float]]:
        now_s = self._clock.monotonic_s
        for _ in range(_LOOKS):
            self._wait_until(now_s() + duration_s / _LOOKS, keep_alive)
            before_s, angle_deg, after_s = now_s(), self._synchro.read_raw_deg(), now_s()
            yield (before_s + after_s) / 2, angle_deg

    def _wait_until(self, monotonic_s: float, keep_alive: bool) -> None:
        while (left_s := (monotonic_s - self._clock.monotonic_s()) / self._clock.speed) > 0:
            if keep_alive:
                self._feed.keep_alive()
            time.sleep(min(left_s, self._feed.keep_alive_interval_s))
