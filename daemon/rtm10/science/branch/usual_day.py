"""The usual TEC at each hour of the day, against which the branch judges gaps and nights."""

import math
from dataclasses import dataclass, field

import numpy as np

from rtm10.science.branch import evidence
from rtm10.science.records import Floats, Mask
from rtm10.science.sky import HOUR_S


@dataclass(slots=True)
class UsualDay:
    """TEC in wraps, without the chain's base, at each hour of the UTC day. NaN is unknown."""

    wraps: Floats = field(default_factory=lambda: np.full(24, np.nan))
    seen_s: Floats = field(default_factory=lambda: np.zeros(24))

    def of_hour(self, hour: int) -> float:
        return self.wraps.item(hour % 24)

    def of_night_hour(self, hour: int, nights: Mask) -> float:
        """Return an hour's value; if it has none, the median of the night's other hours.

        Otherwise the hours of one night could be learnt on different branches.
        """
        others = self.wraps[nights & np.isfinite(self.wraps)]
        unknown = math.isnan(self.of_hour(hour))
        return float(np.median(others)) if unknown and len(others) else self.of_hour(hour)

    def at(self, time_s: float) -> float:
        """Interpolate between two hours, or take the nearer if only that is known."""
        hour, share = divmod(time_s / HOUR_S, 1)
        first, second = self.of_hour(int(hour)), self.of_hour(int(hour) + 1)
        between = first + share * (second - first)
        return between if math.isfinite(between) else first if share < 0.5 else second

    def allowed_tecu(self, hour: int, wraps: float, base: int | None, wrap_tecu: float) -> float:
        """Return by how much an hour may well differ from its usual value, `wraps`."""
        if base is None:  # The lowest possible one stands in for it.
            base = -math.floor(np.nanmin(self.wraps) + 0.1)
        age_s = abs(hour * HOUR_S - (self.seen_s[hour % 24] or self.seen_s.max()))
        return evidence.day_to_day_tecu((wraps + base) * wrap_tecu, age_s)

    def learn(self, hour: int, wraps: float, most_change: float) -> None:
        """Move an hour towards a new value, but only so far: a storm must not become usual."""
        if math.isfinite(usual := self.of_hour(hour)):
            wraps = min(max(wraps, usual - most_change), usual + most_change)
        self.wraps[hour % 24], self.seen_s[hour % 24] = wraps, hour * HOUR_S
