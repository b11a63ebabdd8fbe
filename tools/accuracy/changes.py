"""Errors from one turn to the next: of `dtec_tecu`, and the noise of `tec_turn_tecu`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtm10.science.records import Floats
from tools.accuracy.cases import FIRST_DAY_H
from tools.accuracy.summaries import largest, mean, rms, within_2_sigma
from tools.accuracy.tracks import Track
from tools.accuracy.trials import Trial

METHODS = ("live", "smooth")

# The limits, which are for `live` only.
_RMS_TECU = 0.18
_WORST_ROW_TECU = 0.9
_HONEST_COVER = (0.9, 0.995)


@dataclass(frozen=True, slots=True)
class Score:
    method: str
    stations: int
    with_dtec: float
    rms_tecu: float
    worst_row_tecu: float
    within_2_sigma: float
    turn_noise_tecu: float
    turn_within_2_sigma: float

    @property
    def met(self) -> bool | None:
        if self.method != "live":
            return None
        honest = _HONEST_COVER[0] <= self.within_2_sigma <= _HONEST_COVER[1]
        return self.rms_tecu <= _RMS_TECU and self.worst_row_tecu < _WORST_ROW_TECU and honest

    @property
    def cells(self) -> dict[str, str]:
        return {
            "Stations": f"No troubles ({self.stations})",
            "Method": f"`{self.method}`",
            "With `dtec_tecu`": f"{self.with_dtec:.1%}",
            "RMS": f"{self.rms_tecu:.3f}",
            "Worst row": f"{self.worst_row_tecu:.2f}",
            "Within 2σ": f"{self.within_2_sigma:.1%}",
            "Noise of `tec_turn_tecu`": f"{self.turn_noise_tecu:.3f}",
            "Noise within 2σ": f"{self.turn_within_2_sigma:.1%}",
        }


def score_trials(method: str, trials: Sequence[Trial]) -> Score:
    """Pool every row with a `dtec_tecu` after the first day, flagged or not."""
    each = [_errors_tecu(one.tracks[method].after(FIRST_DAY_H)) for one in trials]
    error_tecu, sigma_tecu, noise_tecu, noise_sigma_tecu = np.hstack(each)
    return Score(
        method=method,
        stations=len(trials),
        with_dtec=mean(np.isfinite(error_tecu)),
        rms_tecu=rms(error_tecu),
        worst_row_tecu=largest(error_tecu),
        within_2_sigma=within_2_sigma(error_tecu, sigma_tecu),
        turn_noise_tecu=rms(noise_tecu),
        turn_within_2_sigma=within_2_sigma(noise_tecu, noise_sigma_tecu),
    )


def _errors_tecu(track: Track) -> Floats:
    """Return the error of `dtec_tecu` and the noise of `tec_turn_tecu`, each with its sigma."""
    error_tecu = track.dtec_tecu[1:] - np.diff(track.true_tecu)
    # A difference sheds the slow error of the centre, and holds the noise of two turns.
    noise_tecu = np.diff(track.tec_turn_tecu - track.true_tecu) / np.sqrt(2)
    noise_tecu[np.isnan(error_tecu)] = np.nan  # Those rows do not follow on from the one before.
    sigma_tecu = track.tec_turn_sigma_tecu
    noise_sigma_tecu = np.hypot(sigma_tecu[1:], sigma_tecu[:-1]) / np.sqrt(2)
    return np.array([error_tecu, track.dtec_sigma_tecu[1:], noise_tecu, noise_sigma_tecu])
