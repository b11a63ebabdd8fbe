"""A turn's TEC before and after its branch is chosen, and a branch as the log keeps it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rtm10.science import settings
from rtm10.science.branch import evidence
from rtm10.science.records import Flag, Floats, Rotation
from rtm10.science.setup import Setup
from rtm10.science.sky import HOUR_S

UNSURE_FLAGS = {Flag.AMBIGUOUS, Flag.IMPLAUSIBLE, Flag.CLOCK_DOUBTFUL}
_LEAP_TECU = 10.0  # More than TEC changes in a turn, and less than any useful wrap.


class Placed(NamedTuple):
    """One turn's TEC on its likeliest branch."""

    tec_tecu: float
    probability: float
    implausible: bool

    @property
    def ambiguous(self) -> bool:
        return self.implausible or self.probability < settings.SURE


class Unplaced(NamedTuple):
    """One turn's TEC before its branch is chosen, so it may be off by whole wraps."""

    time_s: float
    tec_tecu: float
    sigma_tecu: float
    wrap_tecu: float
    disturbed: bool = False

    def placed(self, setup: Setup, wraps: float, probability: float, surprised: bool) -> Placed:
        """Put the turn on the branch that brings it nearest to so many wraps."""
        tec_tecu = self.tec_tecu + round(wraps - self.tec_tecu / self.wrap_tecu) * self.wrap_tecu
        least_tecu, most_tecu = evidence.possible_range_tecu(setup, self.wrap_tecu)
        impossible = not least_tecu - 2 * self.sigma_tecu < tec_tecu < most_tecu
        return Placed(tec_tecu, probability, surprised or impossible)


@dataclass(frozen=True, slots=True)
class Decision:
    """A sure branch, as the usual TEC on it at each hour of the UTC day. NaN is unknown."""

    time_s: float
    tec_tecu: Floats

    @classmethod
    def from_rows(cls, rows: Iterable[Rotation]) -> Self | None:
        """Return the branch of about a day of results, since the last change of branch in them."""
        sure = [r for r in rows if r.tec_tecu is not None and UNSURE_FLAGS.isdisjoint(r.flags)]
        if not sure:
            return None
        time_s, tec_tecu = np.array([(row.time_s, row.tec_tecu) for row in sure]).T
        moved = (np.abs(np.diff(tec_tecu)) > _LEAP_TECU) & (np.diff(time_s) < HOUR_S / 4)
        since = time_s > time_s[:-1][moved].max(initial=-np.inf)
        hours, usual_tecu = np.round(time_s / HOUR_S), np.full(24, np.nan)
        for hour in np.unique(hours[since]):
            usual_tecu[int(hour) % 24] = np.median(tec_tecu[since & (hours == hour)])
        return cls(time_s.max().item(), usual_tecu)
