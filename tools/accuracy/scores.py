"""Errors on nights and weeks under a kind sky, and the limits that they must keep."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tools.accuracy.cases import Case
from tools.accuracy.summaries import largest, mean, rms, within_2_sigma
from tools.accuracy.trials import Trial, trial

_HONEST_COVER = (0.85, 0.995)


@dataclass(frozen=True, slots=True)
class Limit:
    title: str
    kind: str
    method: str
    of_paper3: float | None = None
    tecu: float = 0.0  # If there is no limit beside paper3.
    after_h: float = 0.0
    with_tec: float = 0.95
    checks_sigma: bool = False

    @property
    def methods(self) -> tuple[str, ...]:
        return self.method, "paper3", "paper7"


LIMITS = (
    Limit("Nights", "night", "smooth", 0.65, checks_sigma=True),
    Limit("Weeks, after 24 h", "week", "live", 0.5, after_h=24, checks_sigma=True),
    Limit("Weeks", "week", "smooth", 0.45, checks_sigma=True),
    Limit("Steady nights", "steady", "smooth", 1.15),
    Limit("Dirty nights", "dirty", "smooth", tecu=0.3, with_tec=0.9),
    Limit("Clean nights", "clean", "smooth", tecu=0.1),
)


@dataclass(frozen=True, slots=True)
class Score:
    limit: Limit
    recordings: int
    rms_tecu: float
    worst_tecu: float  # The RMS of the worst recording.
    worst_row_tecu: float
    paper3_tecu: float
    paper7_tecu: float
    with_tec: float
    within_2_sigma: float

    @property
    def met(self) -> bool:
        limit, (low, high) = self.limit, _HONEST_COVER
        most_tecu = limit.of_paper3 * self.paper3_tecu if limit.of_paper3 else limit.tecu
        honest = not limit.checks_sigma or low <= self.within_2_sigma <= high
        return self.rms_tecu <= most_tecu and self.with_tec >= limit.with_tec and honest

    @property
    def cells(self) -> dict[str, str]:
        limit = self.limit
        return {
            "Recordings": f"{limit.title} ({self.recordings})",
            "Method": f"`{limit.method}`",
            "RMS": f"{self.rms_tecu:.2f}",
            "Worst": f"{self.worst_tecu:.2f}",
            "Worst row": f"{self.worst_row_tecu:.2f}",
            "paper3": f"{self.paper3_tecu:.2f}",
            "paper7": f"{self.paper7_tecu:.2f}",
            "RMS ÷ paper3": f"{self.rms_tecu / self.paper3_tecu:.2f}",
            "Limit": f"{limit.of_paper3} × paper3" if limit.of_paper3 else f"{limit.tecu} TECU",
            "With a TEC": f"{self.with_tec:.1%}",
            "Within 2σ": f"{self.within_2_sigma:.1%}",
        }


def score(limit: Limit, cases: Sequence[Case]) -> Score:
    """Reduce the cases and score them."""
    return score_trials(limit, [trial(case, limit.methods) for case in cases])


def score_trials(limit: Limit, trials: Sequence[Trial]) -> Score:
    """Pool every row with a TEC, flagged or not. The paper's methods are handed the branch."""
    ours, paper3, paper7 = (
        [one.tracks[method].after(limit.after_h) for one in trials] for method in limit.methods
    )
    error_tecu = np.hstack([track.error_tecu for track in ours])
    return Score(
        limit=limit,
        recordings=len(trials),
        rms_tecu=rms(error_tecu),
        worst_tecu=largest(np.array([rms(track.error_tecu) for track in ours])),
        worst_row_tecu=largest(error_tecu),
        paper3_tecu=rms(np.hstack([track.branch_free_error_tecu for track in paper3])),
        paper7_tecu=rms(np.hstack([track.branch_free_error_tecu for track in paper7])),
        with_tec=mean(np.isfinite(error_tecu)),
        within_2_sigma=within_2_sigma(error_tecu, np.hstack([t.tec_sigma_tecu for t in ours])),
    )
