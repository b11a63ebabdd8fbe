"""Measures the RC time constant from the noise, whose correlation over Δt is exp(−Δt/τ).

Fitting a turn's signal takes a part of the noise with it, which would make τ too short. So this is
a restricted maximum likelihood fit, of the filter's noise plus the voltmeter's own white noise.
"""

from dataclasses import dataclass

import numpy as np

from rtm10.science.records import Floats, Readings
from rtm10.science.setup import Setup

_LEAST_PIECES = 10
_PIECE_TURNS = 3  # In a shorter piece, the signal's terms take up the noise that shows τ.
_MOST_READINGS, _LEAST_READINGS = 112, 24  # Of a piece.
_STEPS_PER_TAU = 2.5  # Denser readings are thinned out.
_WHITE_SHARES = np.append(0.0, np.geomspace(0.002, 3, 50))  # Of the filtered noise's variance.
_TAU_STEPS = np.geomspace(0.2, 40, 107)  # In units of the time between readings, 5% apart.


@dataclass(frozen=True, slots=True)
class TimeConstant:
    tau_s: float
    least_s: float  # The range that the data allows, at three sigmas.
    most_s: float  # It is infinite, as `least_s` is 0, where the data sets no limit.


def measure_tau(readings: Readings, setup: Setup) -> TimeConstant | None:
    """Take readings in the order of time. Return None if too few are evenly spaced, or noisy."""
    if len(readings) < _LEAST_PIECES * _LEAST_READINGS:
        return None
    step_s = float(np.median(np.diff(readings.time_s)))
    step_s *= max(round(setup.tau_s / _STEPS_PER_TAU / step_s), 1)
    angle_rad, signal_mv = _pieces(readings, step_s, _PIECE_TURNS * setup.period_s)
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
    cost = _costs(residual_mv[size_mv < 1.35 * usual_mv], step_rad * np.arange(signal_mv.shape[1]))
    allowed = np.flatnonzero(cost < cost.min() + 9)
    weights = np.exp((cost.min() - cost) / 2)
    bounds_s = step_s * np.concatenate([[0.0], _TAU_STEPS, [np.inf]])
    tau_s = step_s * float(np.exp(np.average(np.log(_TAU_STEPS), weights=weights)))
    return TimeConstant(tau_s, bounds_s.item(allowed[0]), bounds_s.item(allowed[-1] + 2))


def _pieces(readings: Readings, step_s: float, piece_s: float) -> tuple[Floats, Floats]:
    """Return the angles and signals of evenly spaced readings, with a row for each piece."""
    time_s, count = readings.time_s, min(round(piece_s / step_s), _MOST_READINGS)
    starts = np.unique(time_s // (count * step_s), return_index=True)[1]
    due_s = time_s[starts, None] + step_s * np.arange(count)
    nearest = np.rint(np.interp(due_s, time_s, np.arange(len(time_s)))).astype(np.intp)
    good = (np.abs(time_s[nearest] - due_s) < step_s / 4) & np.isfinite(readings.signal_mv[nearest])
    nearest = nearest[good.all(axis=1)]
    return np.radians(readings.angle_deg[nearest]), readings.signal_mv[nearest]


def _design(angle_rad: Floats) -> Floats:
    """Return the terms of a piece's signal: offset, Q and U as cubics, and a first harmonic."""
    ramp = np.linspace(-1, 1, angle_rad.shape[-1])
    steady = np.ones_like(angle_rad), np.cos(2 * angle_rad), np.sin(2 * angle_rad)
    drifting = (ramp**power * term for term in steady for power in range(4))
    return np.stack([*drifting, np.cos(angle_rad), np.sin(angle_rad)], axis=-1)


def _costs(residual_mv: Floats, angle_rad: Floats) -> Floats:
    """Return −2 log likelihood at each of `_TAU_STEPS`, with the likeliest white share."""
    design = _design(angle_rad)
    free = np.linalg.qr(design, "complete")[0][:, design.shape[1] :]
    noise_mv, index = residual_mv @ free, np.arange(len(angle_rad))
    scatter = noise_mv.T @ noise_mv
    costs = []
    for tau in _TAU_STEPS:
        correlation = np.exp(-np.abs(index - index[:, None]) / tau)
        variances, modes = np.linalg.eigh(free.T @ correlation @ free)
        expected, found = variances + _WHITE_SHARES[:, None], ((scatter @ modes) * modes).sum(axis=0)
        each = np.log((found / expected).mean(axis=1)) + np.log(expected).mean(axis=1)
        costs.append(noise_mv.size * each.min())
    return np.array(costs)
