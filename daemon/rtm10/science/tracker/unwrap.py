"""Finds each bin's first angle on the circle, where the Sun may hide the point for hours.

The fit only improves an angle that is nearly right. So this searches every smooth course of the
angle on a grid, by Viterbi's algorithm. A cost is a negative log probability, roughly.
"""

import math

import numpy as np

from rtm10.science import settings, sky
from rtm10.science.records import Complexes, Floats, Mask
from rtm10.science.setup import Setup
from rtm10.science.tracker import model
from rtm10.science.tracker.bins import Bins, bin_span_s

_ANGLES, _FASTEST = 48, 12  # The grid, and the most steps of it from one bin to the next.
_STEP_RAD = math.tau / _ANGLES
_GRID = np.exp(1j * _STEP_RAD * np.arange(_ANGLES))
_RATES = np.arange(-_FASTEST, _FASTEST + 1)
_TURNING_COST = np.subtract.outer(_RATES, _RATES, dtype=np.float32)[:, :, None] ** 2 / 2


def by_places(setup: Setup, bins: Bins, point: Complexes, rise_tecu: float = 0.0) -> Floats:
    """Return each bin's angle from its place about a guessed centre, in radii.

    `rise_tecu` is a guess at how far TEC rises each day.
    """
    lit = model.ionised(setup, bins.time_s)
    rise_rad = rise_tecu * model.rad_per_tecu(setup) * (lit - lit.min()) / max(np.ptp(lit), 0.2)
    turned = np.exp(1j * (model.sky_turn_rad(setup, bins.time_s) + rise_rad))
    spoke = point / turned
    # Points that all keep to the circle are followed, however fast they go.
    if np.abs(np.abs(spoke) - 1).max() < settings.OFF_CIRCLE:
        return np.asarray(rise_rad + np.unwrap(np.angle(spoke)))
    risen, bin_s = model.sun_risen(setup, bins.time_s), bin_span_s(setup)
    cost = misfit(spoke, 0.2**2 + (0.4 * risen) ** 2)
    # A noise storm's bins say nothing of the angle.
    seen = bins.storm_mv2 <= np.sort(bins.storm_mv2)[:2].max()
    cost[seen] += _misfit_on_other_days(spoke[seen], turned[seen], bins.run_s[seen], bin_s)
    cost[~seen] = 0.0
    before_dawn = np.abs(sky.solar_hour(bins.time_s, setup.longitude_deg) - 2.5) < 2.5
    cost = _with_like_nights(cost, spoke, before_dawn)
    return np.asarray(rise_rad + best_course_rad(cost, bins.run_s, bin_s, model.weather_rad(setup)))


def by_moves(setup: Setup, bins: Bins, point: Complexes) -> Floats:
    """Return each bin's angle from the way it has moved since the one before it.

    This needs only a centre that moves slowly. So it follows a steep noon even while a noise storm
    in a broad lobe holds the whole circle a radius away.
    """
    turned, bin_s = np.exp(1j * model.sky_turn_rad(setup, bins.time_s)), bin_span_s(setup)
    before = np.maximum(np.arange(len(bins)) - 1, 0)
    back = np.outer(turned[before] / turned, np.exp(-1j * _STEP_RAD * _RATES))
    away = np.abs(((point - point[before]) / turned)[:, None, None] - (1 - back)[..., None] * _GRID)
    cost = np.log1p(away**2 / (3 * 0.1**2))
    cost[(np.abs(bins.run_s - bins.run_s[before] - bin_s) > bin_s / 2) | (bins.storm_mv2 > 0)] = 0.0
    cost += misfit(point / turned, 0.2**2 + model.sun_risen(setup, bins.time_s) ** 2)[:, None]
    return best_course_rad(cost, bins.run_s, bin_s, 3 * model.weather_rad(setup))


def misfit(spoke: Complexes, variance: Floats) -> Floats:
    """Return the cost of each angle of the grid, for points at these places from the centre.

    Lengths are in radii. `variance` is the centre's, whose errors have heavy tails.
    """
    away = np.abs(spoke[:, None] - _GRID)
    return np.asarray(0.7 * np.log1p(away**2 / (3 * variance[:, None])))


def _misfit_on_other_days(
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
        then_s = time_s + days * sky.DAY_S
        after = time_s.searchsorted(then_s).clip(1, len(time_s) - 1)
        seen = np.maximum(time_s[after] - then_s, then_s - time_s[after - 1]) < 1.5 * bin_s
        off = np.abs(np.interp(then_s[seen], time_s, point)[:, None] - centre[seen]) - 1
        cost[seen] += np.log1p(off**2 / (4 * variance[seen]))
    return cost


def _with_like_nights(cost: Floats, spoke: Complexes, night: Mask) -> Floats:
    """Widen the grid to two wraps, and add the cost of a night that is a wrap from the others."""
    apart_rad = _STEP_RAD * np.arange(2 * _ANGLES) - np.angle(spoke[night].sum())
    return np.asarray(np.tile(cost, 2) + np.outer(night, np.cos(apart_rad / 2) < 0))


def best_course_rad(cost: Floats, run_s: Floats, bin_s: float, usual_rad: float) -> Floats:
    """Return the unwrapped angles of least cost. `usual_rad` is the size of TEC's weather.

    `cost` is by bin and angle, or by bin, rate and angle.
    """
    angles = cost.shape[-1]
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
