"""Finds the ring that the pole draws in the Stokes plane, and how often the point goes round it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rtm10.science import settings
from rtm10.science.records import Complexes, Floats, Mask
from rtm10.science.sky import DAY_S, HOUR_S

SLOTS, SLOT_S = 48, DAY_S / 48  # Half hours of the day.
_GRID = np.add.outer(np.linspace(-1, 1, 21), 1j * np.linspace(-1, 1, 21)).ravel()
_NEAR, _FAR = 0.1, 0.6  # Quantiles of distance. The Sun may throw a third of the points far out.
_SECTORS = 6
_LONGEST_STEP_S = 2 * HOUR_S  # Across a longer gap, the point may have gone round either way.
_JITTER_TURNS, _STORMY_JITTER = 9, 5.0
_STEP_S = 850.0  # Over a shorter step, noise hides the sky's motion.


@dataclass(frozen=True, slots=True)
class Ring:
    centre_mv: complex
    radius_mv: float
    hollowness: float  # From about 0.3 for a filled patch to 1 for a thin ring.

    def holds(self, z_mv: Complexes) -> Mask:
        off_mv = np.abs(np.abs(z_mv - self.centre_mv) - self.radius_mv)
        return np.asarray(off_mv < settings.OFF_CIRCLE * self.radius_mv)


def find_ring(z_mv: Complexes) -> Ring:
    """Return the ring about the emptiest place that has points on all sides."""
    centre_mv = complex(np.median(z_mv.real), np.median(z_mv.imag))
    reach_mv = 1.5 * float(np.median(np.abs(z_mv - centre_mv)))
    best = Ring(centre_mv, reach_mv / 1.5, 0.0)
    for scale in (1.0, 0.15):
        centres_mv = best.centre_mv + scale * reach_mv * _GRID
        arms_mv = z_mv - centres_mv[:, None]
        near_mv, radius_mv, far_mv = np.quantile(np.abs(arms_mv), [_NEAR, 0.5, _FAR], axis=1)
        # From far outside, any patch looks like a thin arc.
        sector = (np.angle(arms_mv) / math.tau * _SECTORS) % _SECTORS // 1
        close = np.abs(arms_mv) < (1 + settings.OFF_CIRCLE) * radius_mv[:, None]
        least = np.min([(close & (sector == n)).mean(axis=1) for n in range(_SECTORS)], axis=0)
        hollowness = (least > 0.02) * near_mv / np.maximum(far_mv, 1e-30)
        if hollowness[index := int(hollowness.argmax())] > best.hollowness:
            best = Ring(centres_mv.item(index), radius_mv.item(index), hollowness.item(index))
    return best


def steadiness(ring: Ring, time_s: Floats, z_mv: Complexes) -> float:
    """Return the point's usual motion round the ring in two steps, over the steps' difference.

    Noise gives 0.6, and a point that wanders gives about 1.
    """
    later = time_s.searchsorted(time_s[:, None] + _STEP_S * (np.arange(3) - 0.1))
    later = later[later[:, 2] < len(time_s)]
    usable = ring.holds(z_mv)[later].all(axis=1) & (np.ptp(time_s[later], axis=1) < 3 * _STEP_S)
    if not usable.any():
        return 0.0
    arms_mv = z_mv[later[usable]] - ring.centre_mv
    first, second = np.angle(arms_mv[:, 1:] * arms_mv[:, :-1].conj()).T
    return float(np.median(np.abs(first + second)) / (np.median(np.abs(first - second)) + 1e-9))


def stormy_share(z_mv: Complexes) -> float:
    """Return the share of turns that jitter far more than quiet ones, as in a solar noise storm."""
    jitter_mv = np.median(sliding_window_view(np.abs(np.diff(z_mv, 2)), _JITTER_TURNS), axis=1)
    return float(np.mean(jitter_mv > _STORMY_JITTER * np.quantile(jitter_mv, 0.15)))


def share_of_day(time_s: Floats) -> float:
    """Return the share of the day's half hours in which any of these times falls."""
    return len(np.unique(_slot(time_s))) / SLOTS


@dataclass(frozen=True, slots=True)
class UsualTurning:
    """How far the point goes round in each half hour of the UTC day, on average; NaN if unseen.

    TEC adds laps in the morning and takes them back later, so each time of day counts once,
    however many days have it.
    """

    steps_rad: Floats

    @classmethod
    def of(cls, ring: Ring, time_s: Floats, z_mv: Complexes) -> Self:
        on_ring = ring.holds(z_mv)
        if not on_ring.any():
            return cls(np.full(SLOTS, np.nan))
        time_s, angle_rad = time_s[on_ring], np.unwrap(np.angle(z_mv[on_ring] - ring.centre_mv))
        edges_s = SLOT_S * np.arange(math.ceil(time_s[0] / SLOT_S), time_s[-1] // SLOT_S + 1)
        gaps = np.cumsum(np.diff(time_s, prepend=time_s[0]) > _LONGEST_STEP_S)
        seen = np.diff(np.interp(edges_s, time_s, gaps)) == 0
        steps_rad = np.diff(np.interp(edges_s, time_s, angle_rad))
        return cls(mean_by_slot(edges_s[:-1][seen], steps_rad[seen]))

    @property
    def laps(self) -> float:
        """In a day. The sky gives +2."""
        return float(np.nansum(self.steps_rad) / math.tau)

    @property
    def share_of_day(self) -> float:
        return float(np.isfinite(self.steps_rad).mean())

    @property
    def faraday_deg(self) -> Floats:
        """The Faraday angle's usual course about its mean, in the middle of each half hour."""
        steps_rad = np.nan_to_num(self.steps_rad - np.nanmean(self.steps_rad))
        course_rad = np.cumsum(steps_rad) - steps_rad / 2
        return np.asarray(np.degrees(course_rad - course_rad.mean()) / 2)


def mean_by_slot(time_s: Floats, values: Floats) -> Floats:
    """Average values over each half hour of the UTC day; NaN where there are none."""
    counts = np.bincount(_slot(time_s), minlength=SLOTS)
    return np.bincount(_slot(time_s), values, SLOTS) / np.where(counts, counts, np.nan)


def _slot(time_s: Floats) -> NDArray[np.intp]:
    return np.asarray(time_s % DAY_S // SLOT_S, np.intp)
