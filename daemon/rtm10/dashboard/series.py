"""Results as the columns that the plots draw, with the trend and the disturbances of their TEC."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtm10.dashboard.results import Row
from rtm10.science.records import Floats

GAP_TURNS = 1.5
TREND_S = 3600.0
MIN_TREND_ROWS = 5
# A parabola over 2 h follows the day's rise and fall, but not waves of up to about an hour.
DETREND_S = 7200.0
MAX_BRIDGED_TURNS = 4.5
# Well above the tracker's own revisions, and well below the 33 TECU between two branches.
JUMP_TECU = 3.0


def series_of(rows: Sequence[Row], period_s: float) -> dict[str, Any]:
    fast = detrended(rows, period_s)
    return {
        "time": [row.time_s for row in rows],
        "joined": [i > 0 and _joined(rows[i - 1], row, period_s) for i, row in enumerate(rows)],
        "flags": [row.flags for row in rows],
        "detrended_tecu": [_short(fast.get(row.seq)) for row in rows],
        **{
            name: [_short(getattr(row, name)) for row in rows]
            for name in (
                "tec_tecu",
                "tec_sigma_tecu",
                "tec_turn_tecu",
                "tec_turn_sigma_tecu",
                "tec_gps_tecu",
                "q_k",
                "u_k",
                "q_mv",
                "u_mv",
            )
        },
    }


def _joined(earlier: Row, later: Row, period_s: float) -> bool:
    """Whether the plot may join two rows by a line."""
    return (
        later.seq == earlier.seq + 1
        and 0 < later.time_s - earlier.time_s <= GAP_TURNS * period_s
        and not is_jump(earlier, later)
    )


def _short(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")


class Trend(NamedTuple):
    tecu_per_h: float
    sigma_tecu_per_h: float


def trend(rows: Sequence[Row], period_s: float) -> Trend | None:
    """Fit the slope of the last hour's plain rows, if the last is one and they span half of it."""
    if not rows or not rows[-1].plain:
        return None
    span_s = max(TREND_S, MIN_TREND_ROWS * period_s)
    recent = rows[-round(span_s / period_s) - 1 :]
    *_, last = _stretches([row for row in recent if row.plain], period_s)
    last = [row for row in last if rows[-1].time_s - row.time_s <= span_s]
    if len(last) < MIN_TREND_ROWS or last[-1].time_s - last[0].time_s < span_s / 2:
        return None
    hours = np.array([row.time_s - last[0].time_s for row in last]) / 3600
    (slope, _), covariance = np.polyfit(hours, _tec(last), 1, cov=True)
    return Trend(float(slope), float(np.sqrt(covariance[0, 0])))


def detrended(rows: Sequence[Row], period_s: float) -> dict[int, float]:
    """Take a running parabola off each turn's own TEC, by seq. A short stretch gives nothing."""
    width = max(7, 2 * round(DETREND_S / period_s / 2) + 1)
    residuals: dict[int, float] = {}
    for stretch in _stretches(rows, period_s):
        steps = np.rint(np.diff([row.time_s for row in stretch]) / period_s)
        turns = np.concatenate([[0], np.cumsum(np.maximum(steps, 1))]).astype(int)
        if turns[-1] + 1 >= width:
            own_tecu = np.array([row.tec_turn_tecu for row in stretch], dtype=np.float64)
            tec_tecu = np.where(np.isnan(own_tecu), _tec(stretch), own_tecu)  # An older station.
            slow = _running_parabola(np.interp(np.arange(turns[-1] + 1), turns, tec_tecu), width)
            fast = (tec_tecu - slow[turns]).tolist()
            residuals.update(zip((row.seq for row in stretch), fast, strict=True))
    return residuals


def is_jump(earlier: Row, later: Row) -> bool:
    """Whether the TEC stepped by more than the sky did, as when the 180° branch is corrected."""
    if earlier.tec_tecu is None or later.tec_tecu is None:
        return False
    return abs(later.tec_tecu - earlier.tec_tecu - (later.dtec_tecu or 0.0)) > JUMP_TECU


def _stretches(rows: Sequence[Row], period_s: float) -> Iterator[list[Row]]:
    """Yield runs of rows with a TEC, cut at long gaps, at steps of the clock and at jumps."""
    stretch: list[Row] = []
    for row in rows:
        if row.tec_tecu is None:
            continue
        if stretch and (
            not 0.25 < (row.time_s - stretch[-1].time_s) / period_s <= MAX_BRIDGED_TURNS
            or is_jump(stretch[-1], row)
        ):
            yield stretch
            stretch = []
        stretch.append(row)
    if stretch:
        yield stretch


def _tec(rows: Sequence[Row]) -> Floats:
    return np.array([row.tec_tecu for row in rows], dtype=np.float64)


def _running_parabola(values: Floats, width: int) -> Floats:
    """Apply a Savitzky-Golay filter. Importing scipy's would double this process's size."""
    basis = np.vander(np.linspace(-1, 1, width), 3)
    fit, half = np.linalg.pinv(basis), width // 2
    return np.concatenate(
        [
            basis[:half] @ (fit @ values[:width]),
            np.correlate(values, basis[half] @ fit, "valid"),
            basis[half + 1 :] @ (fit @ values[-width:]),
        ]
    )
