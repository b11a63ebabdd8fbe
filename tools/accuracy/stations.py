"""Errors of the plain rows at stations left alone, and the limits that they must keep."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tools.accuracy.cases import FIRST_DAY_H, Mix
from tools.accuracy.summaries import largest, mean, rms, within_2_sigma
from tools.accuracy.tracks import PIECEWISE_PAPER3, Track
from tools.accuracy.trials import Trial

_HONEST_COVER = (0.88, 0.995)
_LARGE_TECU = 5.0
_MOST_LARGE = 0.001
_WORST_ROW_TECU = 8.0


@dataclass(frozen=True, slots=True)
class Limit:
    title: str
    troubles: Mix
    days: float
    method: str
    of_paper3: float | None = None  # None for figures that are only reported.
    plain: float = 0.0

    @property
    def methods(self) -> tuple[str, ...]:
        return self.method, PIECEWISE_PAPER3


LIMITS = (
    Limit("All troubles, 10 days", "all", 10, "live", 0.4, 0.72),
    Limit("All troubles, 10 days", "all", 10, "smooth", 0.3, 0.78),
    Limit("All troubles, 7 weeks", "all", 49, "live", 0.35, 0.80),
    Limit("Mixed troubles, 10 days", "mixed", 10, "live", 0.4, 0.72),
    Limit("Mixed troubles, 10 days", "mixed", 10, "smooth", 0.3, 0.78),
    Limit("No troubles, 10 days", "none", 10, "live", 0.4, 0.95),
    Limit("No troubles, 10 days", "none", 10, "smooth", 0.3, 0.95),
)


@dataclass(frozen=True, slots=True)
class Score:
    limit: Limit
    stations: int
    rms_tecu: float
    paper3_tecu: float
    plain: float
    within_2_sigma: float
    above_5_tecu: float
    worst_row_tecu: float
    worst_row_station: str
    worst_station_tecu: float
    worst_station: str

    @property
    def met(self) -> bool | None:
        if self.limit.of_paper3 is None:
            return None
        return (
            self.rms_tecu <= self.limit.of_paper3 * self.paper3_tecu
            and self.plain >= self.limit.plain
            and _HONEST_COVER[0] <= self.within_2_sigma <= _HONEST_COVER[1]
            and self.above_5_tecu <= _MOST_LARGE
            and self.worst_row_tecu <= _WORST_ROW_TECU
        )

    @property
    def cells(self) -> dict[str, str]:
        limit = self.limit
        return {
            "Stations": f"{limit.title} ({self.stations})",
            "Method": f"`{limit.method}`",
            "RMS": f"{self.rms_tecu:.2f}",
            "paper3": f"{self.paper3_tecu:.2f}",
            "RMS ÷ paper3": f"{self.rms_tecu / self.paper3_tecu:.2f}",
            "Plain": f"{self.plain:.1%}",
            "Limits": f"{limit.of_paper3}, {limit.plain:.0%}" if limit.of_paper3 else "",
            "Within 2σ": f"{self.within_2_sigma:.1%}",
            "Above 5 TECU": f"{self.above_5_tecu:.2%}",
            "Worst row": f"{self.worst_row_tecu:.1f} ({self.worst_row_station})",
            "Worst station": f"{self.worst_station_tecu:.2f} ({self.worst_station})",
        }


def score_trials(limit: Limit, trials: Sequence[Trial]) -> Score:
    """Pool the plain rows after the first day. paper3 needs no warming up, so all of it counts."""
    tracks = [one.tracks[limit.method] for one in trials]
    plain = [plain_rows(track) for track in tracks]
    error_tecu = np.hstack([track.error_tecu for track in plain])
    each_tecu = np.array([(rms(track.error_tecu), largest(track.error_tecu)) for track in plain])
    worst_station, worst_row = np.nan_to_num(each_tecu).argmax(axis=0)
    paper3 = [one.tracks[PIECEWISE_PAPER3].branch_free_error_tecu for one in trials]
    return Score(
        limit=limit,
        stations=len(trials),
        rms_tecu=rms(error_tecu),
        paper3_tecu=rms(np.hstack(paper3)),
        plain=mean(np.hstack([track.after(FIRST_DAY_H).plain for track in tracks])),
        within_2_sigma=within_2_sigma(error_tecu, np.hstack([t.tec_sigma_tecu for t in plain])),
        above_5_tecu=mean(np.abs(error_tecu) > _LARGE_TECU),
        worst_row_tecu=largest(error_tecu),
        worst_row_station=trials[worst_row].name,
        worst_station_tecu=float(each_tecu[worst_station, 0]),
        worst_station=trials[worst_station].name,
    )


def plain_rows(track: Track) -> Track:
    """Return the rows that are scored: the plain ones after the first day."""
    return track.where(track.plain).after(FIRST_DAY_H)
