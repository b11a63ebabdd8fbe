"""Errors against the truth, and the limits that they must keep."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtm10.science import faraday
from rtm10.science.records import Floats
from rtm10.science.reduction import reduce
from rtm10.science.setup import Setup
from rtm10.science.sky import HOUR_S
from tools.accuracy.cases import Case

SETUP = Setup()  # No kelvin scale, and no hint.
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


def score(limit: Limit, cases: Sequence[Case]) -> Score:
    each = [_errors(case, limit.method, limit.after_h) for case in cases]
    error, sigma = np.hstack(each)
    paper3, paper7 = (
        _rms(np.hstack([_errors(case, method, limit.after_h)[0] for case in cases]))
        for method in ("paper3", "paper7")
    )
    known = np.isfinite(error)
    within = np.mean(np.abs(error[known]) <= 2 * sigma[known])
    worst = max(_rms(errors[0]) for errors in each)
    return Score(limit, len(cases), _rms(error), worst, paper3, paper7, known.mean(), within)


def _errors(case: Case, method: str, after_h: float) -> Floats:
    """Each turn's error and sigma. The paper's methods are handed the right branch."""
    rows = reduce(case.readings, SETUP, method)
    table = np.array([(r.time_s, r.tec_tecu, r.tec_sigma_tecu) for r in rows], np.float64)
    time_s, tec, sigma = table[table[:, 0] >= case.readings.time_s[0] + after_h * HOUR_S].T
    error = tec - case.true_tec_tecu(time_s)
    if method.startswith("paper"):
        wrap = 180 * faraday.k_tecu_per_deg(SETUP, time_s)
        error -= wrap * np.round(error / wrap)
    return np.array([error, sigma])


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.nanmean(errors**2)))
