"""Compares TEC with GPS maps as the paper's table 1 does, and smooths it as its figures do."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rtm10.science.faraday import k_tecu_per_deg
from rtm10.science.records import Floats
from rtm10.science.setup import Setup
from rtm10.science.sky import sun_elevation_sine

WINDOW_S = 7200.0
MEDIAN_TURNS = 6
SESSION_S = 12 * 3600.0  # The sky's point goes once round its circle.
SHORTEST_SESSION_S = 3 * 3600.0  # A quarter of the circle; a shorter arc does not fix its centre.
_LONGEST_SESSION_S = 22 * 3600.0  # Longer than any night or day whose opposite is a session.


@dataclass(frozen=True, slots=True)
class Agreement:
    """The statistics of measured minus mapped TEC, over the epochs at which both are known."""

    n: int
    mean_tecu: float
    rms_tecu: float
    chi_eq_deg: float  # The pole's position angle that would make the mean zero.
    first_s: float
    last_s: float


def smoothed_tecu(time_s: Floats, tec_tecu: Floats, at_s: Floats) -> Floats:
    """Return the mean TEC over the two hours around each of `at_s`.

    It is NaN unless the data runs past both ends of the window. It is also NaN where gaps leave the
    window under half full, or lopsided: that would give the TEC of another time.
    """
    if len(time_s) < 2:
        return np.full(len(at_s), np.nan)
    order = np.argsort(time_s)
    times_s = time_s[order]
    start = np.searchsorted(times_s, at_s - WINDOW_S / 2, "left")
    stop = np.searchsorted(times_s, at_s + WINDOW_S / 2, "right")

    def window_mean(values: Floats) -> Floats:
        sums = np.append(0.0, np.cumsum(values))
        return np.asarray((sums[stop] - sums[start]) / np.maximum(stop - start, 1))

    offset_s = window_mean(times_s - times_s[0]) - (at_s - times_s[0])
    full = (stop - start) * np.median(np.diff(times_s)) >= WINDOW_S / 2
    sound = full & (stop > start) & (np.abs(offset_s) <= WINDOW_S / 8)
    spanned = np.zeros(len(at_s), bool)
    for stretch_s in _stretches(times_s):
        spanned |= (at_s - WINDOW_S / 2 >= stretch_s[0]) & (at_s + WINDOW_S / 2 <= stretch_s[-1])
    return np.where(sound & spanned, window_mean(tec_tecu[order]), np.nan)


def agreement(setup: Setup, epochs_s: Floats, difference_tecu: Floats) -> Agreement | None:
    known = np.isfinite(difference_tecu)
    if not known.any():
        return None
    at_s, excess = epochs_s[known], difference_tecu[known]
    shift_deg = excess.mean() / k_tecu_per_deg(setup, at_s).mean()
    return Agreement(
        len(excess),
        float(excess.mean()),
        float(np.sqrt(np.mean(excess**2))),
        float((setup.pole_chi_eq_deg + shift_deg) % 180),
        float(at_s.min()),
        float(at_s.max()),
    )


def running_median(time_s: Floats, tec_tecu: Floats) -> tuple[Floats, Floats]:
    """Return the mean time and median TEC of each six turns in a row; NaN across a gap."""
    if len(time_s) < MEDIAN_TURNS:
        return np.empty(0), np.empty(0)
    times_s = sliding_window_view(time_s, MEDIAN_TURNS)
    whole = np.ptp(times_s, axis=1) <= 1.5 * MEDIAN_TURNS * np.median(np.abs(np.diff(time_s)))
    medians = np.median(sliding_window_view(tec_tecu, MEDIAN_TURNS), axis=1)
    return times_s.mean(axis=1), np.where(whole, medians, np.nan)


def sessions(time_s: Floats) -> list[tuple[float, float]]:
    """Split the times at long gaps and into about 12 h, and return each part's start and end."""
    spans: list[tuple[float, float]] = []
    for stretch_s in _stretches(np.sort(time_s)):
        count = max(1, round(np.ptp(stretch_s) / SESSION_S))
        spans += pairwise(np.linspace(stretch_s[0], stretch_s[-1], count + 1).tolist())
    return spans


def nights_and_days(time_s: Floats, setup: Setup) -> list[tuple[float, float]]:
    """Split the times as the paper's sessions are: at long gaps, and at sunset and sunrise.

    A part too short for a circle joins its neighbour. A polar night or day is cut into 12 h.
    """
    spans: list[tuple[float, float]] = []
    for stretch_s in _stretches(np.sort(time_s)):
        borders_s, last_s = [float(stretch_s[0])], float(stretch_s[-1])
        crossed = np.diff(sun_elevation_sine(stretch_s, setup) > 0)
        for border_s in ((stretch_s[:-1] + stretch_s[1:])[crossed] / 2).tolist():
            if min(border_s - borders_s[-1], last_s - border_s) >= SHORTEST_SESSION_S:
                borders_s.append(border_s)
        for from_s, to_s in pairwise([*borders_s, last_s]):
            count = round((to_s - from_s) / SESSION_S) if to_s - from_s > _LONGEST_SESSION_S else 1
            spans += pairwise(np.linspace(from_s, to_s, count + 1).tolist())
    return spans


def session_of(spans: list[tuple[float, float]], time_s: Floats) -> NDArray[np.intp]:
    """Return the index of the span that each time is in, or is nearest to."""
    borders_s = [(before[1] + after[0]) / 2 for before, after in pairwise(spans)]
    return np.searchsorted(borders_s, time_s, "right")


def _stretches(ordered_s: Floats) -> list[Floats]:
    return np.split(ordered_s, np.flatnonzero(np.diff(ordered_s) > WINDOW_S) + 1)
