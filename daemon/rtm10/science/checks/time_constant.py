"""Measures the RC time constant from the noise, whose correlation over Δt is exp(−Δt/τ).

Fitting the signal takes a part of the noise with it, which would make τ too short. So this is a
restricted maximum likelihood fit. Beside the filtered noise it allows for a wandering offset and
wandering Q and U, which would make τ too long, and for the voltmeter's own noise or averaging.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from rtm10.science.records import Floats, Readings
from rtm10.science.setup import Setup

_LEAST_PIECES = 10
_PIECE_TURNS = 3  # In a shorter piece, the signal's terms take up the noise that shows τ.
_MOST_READINGS, _LEAST_READINGS = 216, 24  # Of a piece.
_STEPS_PER_TAU = 4.0  # Denser readings are thinned out.
_MOST_MISFIT = 3.0  # The reduced χ² beyond which this is not the noise of an RC filter.
_LONGEST_AVERAGE_S = 2.0  # Of a voltmeter: 100 cycles of the mains.
_PASSES = 100
_KIND_COST = 2.0  # Of each further kind of noise, as in Akaike's criterion.
_TAU_STEPS = np.geomspace(0.2, 40, 180)  # In units of the time between readings, 3% apart.


@dataclass(frozen=True, slots=True)
class TimeConstant:
    tau_s: float
    least_s: float  # The range that the data allows, at three sigmas.
    most_s: float  # It is infinite, as `least_s` is 0, where the data sets no limit.


def thinned(readings: Readings, setup: Setup) -> Readings:
    """Copy as few readings as `measure_tau` needs, so that days of them fit in memory."""
    step_s = np.median(np.diff(readings.time_s)) if len(readings) > 1 else 0.0
    stride = int(setup.tau_s / _STEPS_PER_TAU / 2 / step_s) if step_s > 0 else 1
    return readings[np.arange(0, len(readings), max(stride, 1))]


def measure_tau(readings: Readings, setup: Setup) -> TimeConstant | None:
    """Take readings in the order of time. Return None if too few are evenly spaced."""
    if len(readings) < _LEAST_PIECES * _LEAST_READINGS:
        return None
    interval_s = max(float(np.median(np.diff(readings.time_s))), 1e-3)
    found, tau_s, tried = None, setup.tau_s, set[int]()
    # The spacing must suit the true τ, which the setting may be far from.
    while (stride := max(round(tau_s / _STEPS_PER_TAU / interval_s), 1)) not in tried:
        tried.add(stride)
        again = _measure(readings[::stride], stride * interval_s, _PIECE_TURNS * setup.period_s)
        if again is None:
            break
        found, tau_s = again, again.tau_s
    return found


def _measure(readings: Readings, step_s: float, piece_s: float) -> TimeConstant | None:
    index = _even_pieces(readings, step_s, piece_s)
    angle_rad, signal_mv = np.radians(readings.angle_deg[index]), readings.signal_mv[index]
    if len(signal_mv) < _LEAST_PIECES or signal_mv.shape[1] < _LEAST_READINGS:
        return None
    bases = np.linalg.qr(_design(angle_rad))[0]
    residual_mv = signal_mv - (bases @ (signal_mv[:, None, :] @ bases).mT)[:, :, 0]
    # A burst, a carrier that switches on, or the Sun in a lobe is not the receiver's noise.
    size_mv = residual_mv.std(axis=1)
    usual_mv = np.median(size_mv)
    if usual_mv <= 1e-9 * np.abs(signal_mv).max():
        return None
    step_rad = np.median(np.abs(np.diff(np.unwrap(angle_rad))))
    cost = _costs(
        residual_mv[size_mv < 1.35 * usual_mv], step_rad * np.arange(signal_mv.shape[1]), step_s
    )
    misfit = cost.min() / signal_mv.shape[1]
    if misfit > _MOST_MISFIT:
        return None
    cost /= max(misfit, 1.0)
    allowed = np.flatnonzero(cost < cost.min() + 9)
    weights = np.exp((cost.min() - cost) / 2)
    bounds_s = step_s * np.concatenate([[0.0], _TAU_STEPS, [np.inf]])
    tau_s = step_s * float(np.exp(np.average(np.log(_TAU_STEPS), weights=weights)))
    return TimeConstant(tau_s, bounds_s.item(allowed[0]), bounds_s.item(allowed[-1] + 2))


def _even_pieces(readings: Readings, step_s: float, piece_s: float) -> NDArray[np.intp]:
    """Return the indices of nearly evenly spaced readings, with a row for each piece."""
    count = min(max(round(piece_s / step_s), 2), _MOST_READINGS)
    index = np.arange(len(readings) // count * count).reshape(-1, count)
    off = np.abs(np.diff(readings.time_s[index]) / step_s - 1)
    even = (off < 1.2).all(axis=1) & ((off > 0.3).mean(axis=1) < 0.03)  # A few may be lost.
    return np.asarray(index[even & np.isfinite(readings.signal_mv[index]).all(axis=1)])


def _design(angle_rad: Floats) -> Floats:
    """Return a piece's terms: offset, Q and U as quadratics, and an uneven gear's harmonics."""
    ramp = np.linspace(-1, 1, angle_rad.shape[-1])
    steady = np.ones_like(angle_rad), np.cos(2 * angle_rad), np.sin(2 * angle_rad)
    drifting = (ramp**power * term for term in steady for power in range(3))
    odd = (wave(order * angle_rad) for order in (1, 3) for wave in (np.cos, np.sin))
    return np.stack([*drifting, *odd], axis=-1)


def _costs(residual_mv: Floats, angle_rad: Floats, step_s: float) -> Floats:
    """Return χ² of the noise's spectrum at each of `_TAU_STEPS`, with the other kinds fitted."""
    design, index = _design(angle_rad), np.arange(len(angle_rad))
    free = np.linalg.qr(design, "complete")[0][:, design.shape[1] :]
    apart = np.abs(index - index[:, None])
    # These modes are nearly sine waves, in which each kind of noise is nearly independent.
    modes = free @ np.linalg.eigh(free.T @ np.exp(-apart / _STEPS_PER_TAU) @ free)[1]
    found = ((residual_mv @ modes) ** 2).mean(axis=0)
    by_lag = np.array([np.bincount(apart.ravel(), np.outer(m, m).ravel()) for m in modes.T])
    filtered = np.exp(-index / _TAU_STEPS[:, None]) @ by_lag.T
    wandering = by_lag @ -index, by_lag @ (-index * np.cos(2 * angle_rad))
    # A meter that averages lowers the variance, but not the covariances.
    window_steps = min(_LONGEST_AVERAGE_S / step_s, 0.5)
    averaged = filtered - np.minimum(window_steps / (3 * _TAU_STEPS[:, None]), 0.5)
    of_meter = np.ones_like(filtered), averaged
    kinds = np.stack([filtered, *(filtered * one for one in wandering), *of_meter], axis=1)
    kinds /= kinds.mean(axis=2, keepdims=True)
    chosen = np.array([(1, *others) for others in product((0, 1), repeat=4) if not all(others[2:])])
    sizes = found.mean() * chosen * [1, 0.1, 0.1, 0.03, 1] * np.ones((len(kinds), 1, 1))
    for _ in range(_PASSES):  # A multiplicative update, which keeps the sizes positive.
        expected = sizes @ kinds
        sizes *= ((found / expected**2) @ kinds.mT) / ((1 / expected) @ kinds.mT)
    expected = sizes @ kinds
    costs = len(residual_mv) * (found / expected - 1 - np.log(found / expected)).sum(axis=2)
    return np.asarray((costs + _KIND_COST * chosen.sum(axis=1)).min(axis=1))
