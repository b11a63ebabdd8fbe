"""How much of a wave train comes through, from runs that differ by nothing but the trains."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtm10.science.records import Floats
from tools.accuracy.summaries import mean
from tools.accuracy.tracks import Track
from tools.accuracy.trials import Trial

METHODS = ("live", "smooth")
LEAST_KEPT = {"tec_tecu": 0.6, "tec_turn_tecu": 0.85}  # In the mean over trains.
LIMITED_PERIODS_MIN = (15, 60)

_QUIET_TECU = 0.005
_QUIET_H = 1.0  # Longer than any zero crossing, and shorter than any pause between trains.
_PERIOD_STEP_MIN = 5
_LEAST_PLAIN = 0.5  # A train with fewer plain rows says little about the response.


@dataclass(frozen=True, slots=True)
class Response:
    """`kept` holds, for each column of `LEAST_KEPT`, the share of each train that came through."""

    method: str
    period_min: int
    kept: dict[str, Floats]
    plain: float  # Of the rows within the trains, in both runs.

    @property
    def met(self) -> bool | None:
        if not LIMITED_PERIODS_MIN[0] <= self.period_min <= LIMITED_PERIODS_MIN[1]:
            return None
        return all(mean(self.kept[name]) >= least for name, least in LEAST_KEPT.items())

    @property
    def cells(self) -> dict[str, str]:
        cells = {
            "Method": f"`{self.method}`",
            "Period": f"{self.period_min} min",
            "Trains": str(np.isfinite(self.kept["tec_tecu"]).sum()),
            "Plain": f"{self.plain:.0%}",
        }
        for name, kept in self.kept.items():
            cells[f"`{name}`"] = f"{mean(kept):.0%}"
            cells[f"`{name}`, worst train"] = f"{np.fmin.reduce(kept):.0%}"
        return cells


def score_trials(method: str, pairs: Sequence[tuple[Trial, Trial]]) -> list[Response]:
    """Return the response at each period, by rising period."""
    by_period: dict[int, list[tuple[Track, Track]]] = defaultdict(list)
    for calm, wavy in pairs:
        for period_min, without, within in _trains(calm.tracks[method], wavy.tracks[method]):
            by_period[period_min].append((without, within))
    return [
        Response(
            method,
            period_min,
            {name: np.array([_kept(name, *train) for train in trains]) for name in LEAST_KEPT},
            mean(np.hstack([calm.plain & wavy.plain for calm, wavy in trains])),
        )
        for period_min, trains in sorted(by_period.items())
    ]


def _trains(calm: Track, wavy: Track) -> Iterator[tuple[int, Track, Track]]:
    """Find the trains in the difference of the truths: each one's period, and its rows."""
    if len(calm.age_h) != len(wavy.age_h):
        raise ValueError("the runs with and without waves must have the same turns")
    wave_tecu = wavy.true_tecu - calm.true_tecu
    stirred_h = calm.age_h[np.abs(wave_tecu) > _QUIET_TECU]
    for ages_h in np.split(stirred_h, np.flatnonzero(np.diff(stirred_h) > _QUIET_H) + 1):
        if len(ages_h) > 1:
            inside = (calm.age_h >= ages_h[0]) & (calm.age_h <= ages_h[-1])
            period_min = _period_min(60 * calm.age_h[inside], wave_tecu[inside])
            yield period_min, calm.where(inside), wavy.where(inside)


def _period_min(age_min: Floats, wave_tecu: Floats) -> int:
    """Return the period, in whole steps, at which the wave has most power."""
    periods_min = np.arange(2 * _PERIOD_STEP_MIN, 360, _PERIOD_STEP_MIN)
    power = np.abs(np.exp(2j * np.pi * age_min / periods_min[:, None]) @ wave_tecu)
    return int(periods_min[power.argmax()])


def _kept(name: str, calm: Track, wavy: Track) -> float:
    """Regress the difference of a column on that of the truths, so that a delay counts as loss."""
    got_tecu = getattr(wavy, name) - getattr(calm, name)
    usable = calm.plain & wavy.plain & np.isfinite(got_tecu)
    if usable.mean() < _LEAST_PLAIN:
        return math.nan
    true_tecu = (wavy.true_tecu - calm.true_tecu)[usable]
    return float(np.polyfit(true_tecu, got_tecu[usable], 1)[0])
