"""Plain rows and their errors under side lobes from physics, and the limits that they must keep."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtm10.science.setup import Setup
from tools.accuracy.cases import Mix
from tools.accuracy.summaries import largest, mean, rms, within_2_sigma
from tools.accuracy.trials import Trial

LEARNING_H = 72.0  # A station is scored after it.
_LEAST_COVER = 0.88
_WORST_ROW_TECU, _WORST_ROW_DEG = 8.0, 45.0


@dataclass(frozen=True, slots=True)
class Limit:
    title: str
    method: str
    stations: int
    troubles: Mix = "warmth"
    setup: Setup | None = None  # Such a station gets a hint, and is judged in Faraday angle.
    plain: float = 0.0
    plain_by_day: float = 0.0
    plain_at_worst: float = 0.0
    rms_tecu: float = np.inf


_OTHER_SITES = {
    **{f"{mhz} MHz": Setup(frequency_mhz=mhz) for mhz in (200, 230, 350, 400)},
    **{f"{deg}° N": Setup(latitude_deg=deg) for deg in (38, 70)},
    "4 × the noise": Setup(noise_k=0.2),
}
LIMITS = (
    Limit("Side lobes", "live", 72, "warmth", None, 0.90, 0.80, 0.75, 1.0),
    Limit("Side lobes", "smooth", 72, "warmth", None, 0.95, 0.90, 0.75, 0.9),
    *(Limit("With mixed troubles", method, 30, "mixed") for method in ("live", "smooth")),
    *(
        Limit(title, method, 6, setup=setup, plain=0.8)
        for title, setup in _OTHER_SITES.items()
        for method in ("live", "smooth")
    ),
)


@dataclass(frozen=True, slots=True)
class Score:
    limit: Limit
    stations: int
    plain: float
    plain_by_day: float
    plain_at_worst: float
    rms_tecu: float
    within_2_sigma: float
    worst_row_tecu: float
    worst_row_deg: float
    worst_row_station: str

    @property
    def met(self) -> bool:
        limit = self.limit
        if limit.setup:
            return self.plain >= limit.plain and self.worst_row_deg < _WORST_ROW_DEG
        return (
            self.plain >= limit.plain
            and self.plain_by_day >= limit.plain_by_day
            and self.plain_at_worst >= limit.plain_at_worst
            and self.rms_tecu <= limit.rms_tecu
            and self.within_2_sigma >= _LEAST_COVER
            and self.worst_row_tecu <= _WORST_ROW_TECU
        )

    @property
    def cells(self) -> dict[str, str]:
        worst = f"{self.worst_row_tecu:.1f}, {self.worst_row_deg:.0f}° ({self.worst_row_station})"
        return {
            "Stations": f"{self.limit.title} ({self.stations})",
            "Method": f"`{self.limit.method}`",
            "Plain": f"{self.plain:.1%}",
            "While the Sun is up": f"{self.plain_by_day:.1%}",
            "At the worst station": f"{self.plain_at_worst:.1%}",
            "RMS": f"{self.rms_tecu:.2f}",
            "Within 2σ": f"{self.within_2_sigma:.1%}",
            "Worst row": worst,
        }


def score_trials(limit: Limit, trials: Sequence[Trial]) -> Score:
    """Pool the rows after each station's third day."""
    tracks = [one.tracks[limit.method].after(LEARNING_H) for one in trials]
    plain = [track.where(track.plain) for track in tracks]
    error_tecu = np.hstack([track.error_tecu for track in plain])
    each_deg = [largest(180 * track.error_tecu / track.wrap_tecu) for track in plain]
    return Score(
        limit=limit,
        stations=len(trials),
        plain=mean(np.hstack([track.plain for track in tracks])),
        plain_by_day=mean(np.hstack([track.plain[track.sunlit] for track in tracks])),
        plain_at_worst=min(mean(track.plain) for track in tracks),
        rms_tecu=rms(error_tecu),
        within_2_sigma=within_2_sigma(error_tecu, np.hstack([t.tec_sigma_tecu for t in plain])),
        worst_row_tecu=largest(error_tecu),
        worst_row_deg=largest(np.array(each_deg)),
        worst_row_station=trials[int(np.nan_to_num(each_deg).argmax())].name,
    )
