"""Finds each bin's first angle on the circle, where the Sun may hide the point for hours.

The fit only improves an angle that is nearly right. So this searches every smooth course of the
angle on a grid, by Viterbi's algorithm. A cost is a negative log probability, roughly.
"""

import math

import numpy as np

from rtm10.science.records import Complexes, Floats, Mask
from rtm10.science.sky import DAY_S

_ANGLES, _FASTEST = 48, 12  # The grid, and the most steps of it from one bin to the next.
_STEP_RAD = math.tau / _ANGLES
_GRID = np.exp(1j * _STEP_RAD * np.arange(_ANGLES))
_RATES = np.arange(-_FASTEST, _FASTEST + 1)
_TURNING_COST = np.subtract.outer(_RATES, _RATES, dtype=np.float32)[:, :, None] ** 2 / 2


def misfit(spoke: Complexes, variance: Floats) -> Floats:
    """Return the cost of each angle of the grid, for points at these places from the centre.

    Lengths are in radii. `variance` is the centre's, whose errors have heavy tails.
    """
    away = np.abs(spoke[:, None] - _GRID)
    return np.asarray(0.7 * np.log1p(away**2 / (3 * variance[:, None])))


def misfit_on_other_days(
    spoke: Complexes, turned: Complexes, time_s: Floats, bin_s: float
) -> Floats:
    """Return the cost of each angle, from the points at the same hour on the days nearby.

    An angle implies a centre. The Sun puts it at nearly the same place each day, so the other
    days' points must lie on the circle about it too. `turned` takes a spoke to the Stokes plane.
    """
    point = spoke * turned
    centre = point[:, None] - _GRID * turned[:, None]
    variance = 0.1**2 + (0.15 * np.abs(centre)) ** 2  # The weather, and the Sun's flux.
    cost = np.zeros(centre.shape)
    for days in (-3, -2, -1, 1, 2, 3):
        then_s = time_s + days * DAY_S
        after = time_s.searchsorted(then_s).clip(1, len(time_s) - 1)
        seen = np.maximum(time_s[after] - then_s, then_s - time_s[after - 1]) < 1.5 * bin_s
        off = np.abs(np.interp(then_s[seen], time_s, point)[:, None] - centre[seen]) - 1
        cost[seen] += np.log1p(off**2 / (4 * variance[seen]))
    return cost


def with_like_nights(cost: Floats, spoke: Complexes, night: Mask) -> Floats:
    """Widen the grid to two wraps, and add the cost of a night that is a wrap from the others."""
    apart_rad = _STEP_RAD * np.arange(2 * _ANGLES) - np.angle(spoke[night].sum())
    return np.asarray(np.tile(cost, 2) + np.outer(night, np.cos(apart_rad / 2) < 0))


def best_course_rad(cost: Floats, run_s: Floats, bin_s: float, usual_rad: float) -> Floats:
    """Return the unwrapped angles of least cost. `usual_rad` is the size of TEC's weather."""
    angles = cost.shape[1]
    rates = np.arange(len(_RATES))[:, None]
    came_from = (np.arange(angles) - _RATES[:, None]) % angles
    rate_cost = 0.1 * (_RATES[:, None] * _STEP_RAD / usual_rad) ** 2
    gaps = np.diff(run_s, prepend=-np.inf) > 2.5 * bin_s
    total, totals = np.zeros(came_from.shape, np.float32), []
    for own, gap in zip(cost, gaps, strict=True):
        totals.append(total)
        least = (total[:, None] + _TURNING_COST).min(axis=0)[rates, came_from]
        total = ((0.0 if gap else least) + rate_cost + own).astype(np.float32)  # Twice as fast.
    steps = np.empty(len(cost))
    rate, angle = divmod(int(total.argmin()), angles)
    for index in reversed(range(len(cost))):
        steps[index], angle = angle, came_from[rate, angle]
        if gaps[index]:
            rate, angle = divmod(int(totals[index].argmin()), angles)
        else:
            rate = int((totals[index][:, angle] + _TURNING_COST[rate, :, 0]).argmin())
    return np.unwrap((steps * _STEP_RAD + math.pi) % math.tau - math.pi)
