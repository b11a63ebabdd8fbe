"""Priors from the data: each variance moves towards the value that makes the turns likeliest."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtm10.science.records import Floats
from rtm10.science.tracker.kalman import Smoothed
from rtm10.science.tracker.model import (
    CIRCLE,
    GROUND,
    LEVEL,
    PARTS,
    RATE,
    WAVE,
    WAVE_RATE,
    Model,
    Size,
)
from rtm10.science.tracker.track import Track

_MAX_STEP = 2.0
_OVERSHOOT = 1.3  # MacKay's update always falls short.
_MOST = 12.0
_LEAST = np.full(len(Size), -12.0)
_LEAST[: Size.NOISE] = -3.0  # An ionosphere that has been calm for days may still stir.
_LEAST[Size.NOISE] = -0.4
_ACTIVITY_FREEDOM = 6.0  # Of a Student's t.
_ACTIVITY_REACH = 25  # Turns.
_NEW_JUMP_CHI2 = 26.0  # Chance gives one such in four years.
_KEPT_JUMP_CHI2 = 10.0
_JUMP_REACH = 6  # Turns either side, within which only the strongest candidate is taken.


def _prior_precision() -> Floats:
    """Of the logarithms of the variances. Lively ionospheres, like poor sites, are so in all."""
    own = np.full(len(Size), 0.6**2)
    own[: Size.NOISE], own[Size.NIGHT_RATE], own[Size.NOISE] = 2.0, 1.0, 0.2**2
    covariance = np.diag(own)
    covariance[: Size.NOISE, : Size.NOISE] += 1.0
    covariance[Size.GAIN :, Size.GAIN :] += 2.5**2
    return np.asarray(np.linalg.inv(covariance))


_PRECISION = _prior_precision()


def log_prior(sizes: Floats, track: Track) -> float:
    unusual = np.sum(np.log(track.activity) + 1 / track.activity - 1) / _ACTIVITY_REACH
    jumps = np.count_nonzero(track.jump_variance)
    cost = unusual * _ACTIVITY_FREEDOM + jumps * _KEPT_JUMP_CHI2 + sizes @ _PRECISION @ sizes
    return float(-cost / 2)


def learn_sizes(sizes: Floats, model: Model, track: Track, smoothed: Smoothed) -> Floats:
    """One step of MacKay's update, held back by the prior."""
    energy, freedom = np.zeros((2, len(Size)))
    gain = model.gain_direction
    gain_pull = (smoothed.pull[:, CIRCLE] * gain).sum(axis=1)
    gain_stiffness = np.einsum("ti,tij,tj->t", gain, smoothed.circle_stiffness, gain)
    for total, of_states, of_gain in (
        (energy, smoothed.pull**2, gain_pull**2),
        (freedom, smoothed.stiffness, gain_stiffness),
    ):
        each = model.noise * of_states
        rate = each[:, LEVEL] + each[:, RATE]
        total[Size.DAY_RATE] = rate @ model.daylight
        total[Size.NIGHT_RATE] = rate @ (1 - model.daylight)
        total[Size.WAVES] = each[:, WAVE].sum() + each[:, WAVE_RATE].sum()
        total[Size.GAIN] = model.gain_variance @ of_gain
        for size, (states, _, _) in PARTS.items():
            total[size] = each[:, states].sum()
    energy[Size.NOISE], freedom[Size.NOISE] = _noise_fit(model, track, smoothed)
    energy, freedom = np.maximum(energy, 1e-9), np.maximum(freedom, 1e-9)
    # With the logarithmic mean as the curvature, a free variance steps by energy/freedom.
    ratio = np.log(energy / freedom) + 1e-12
    curvature = freedom * np.expm1(ratio) / ratio / 2 / _OVERSHOOT
    slope = (energy - freedom) / 2 - _PRECISION @ sizes
    step = np.linalg.solve(np.diag(curvature) + _PRECISION, slope)
    return np.asarray(np.clip(sizes + np.clip(step, -_MAX_STEP, _MAX_STEP), _LEAST, _MOST))


def _noise_fit(model: Model, track: Track, smoothed: Smoothed) -> tuple[float, float]:
    outward = np.exp(1j * (track.angle_rad + model.sky_turn_rad))
    ones = np.ones(len(track))
    slopes = np.column_stack([1j * track.radius * outward, outward, ones, 1j * ones])
    angle_rad, radius, q, u = smoothed.values.T
    fitted = slopes[:, 0] * (angle_rad - track.angle_rad) + outward * radius + q + 1j * u
    leverage = np.einsum("ti,tij,tj->t", slopes, smoothed.covariance, slopes.conj()).real
    weight = ~track.rejected / model.variance
    energy = np.abs(track.z - fitted) ** 2 @ weight
    return float(energy), float(2 * np.count_nonzero(weight) - leverage @ weight)


def learn_activity(model: Model, track: Track, smoothed: Smoothed) -> Floats:
    """A storm or a calm: the ionosphere's variances scaled for the hour either side of a turn."""
    noise = model.noise[:, : WAVE_RATE + 1]
    energy = track.activity * (noise * smoothed.pull[:, : WAVE_RATE + 1] ** 2).sum(axis=1)
    freedom = (noise * smoothed.stiffness[:, : WAVE_RATE + 1]).sum(axis=1)
    taper = np.hanning(2 * _ACTIVITY_REACH + 1)
    near = [
        np.convolve(x, taper)[_ACTIVITY_REACH:-_ACTIVITY_REACH]
        for x in (energy, np.maximum(freedom, 0))
    ]
    return np.asarray((_ACTIVITY_FREEDOM + near[0]) / (_ACTIVITY_FREEDOM + near[1]))


def learn_jumps(track: Track, smoothed: Smoothed) -> Floats:
    """The variance to allow for a jump of the spurious signal before each turn."""
    pull, stiffness = smoothed.pull[:, GROUND], smoothed.circle_stiffness[:, 1:, 1:]
    allowed = track.jump_variance[:, None, None]
    # What pull and stiffness would be with no jump allowed.
    undo = np.linalg.inv((1 + 1e-9) * np.eye(2) - allowed * stiffness)
    pull, stiffness = (undo @ pull[:, :, None]), undo @ stiffness
    size = np.linalg.solve(stiffness + np.eye(2) / (4 * track.radius[:, None, None]) ** 2, pull)
    chi2 = (pull * size).sum(axis=(1, 2))
    fresh = np.where(track.jumped, 0.0, chi2)
    strongest = sliding_window_view(np.pad(fresh, _JUMP_REACH), 2 * _JUMP_REACH + 1).max(axis=1)
    needed = np.where(
        track.jump_variance > 0,
        chi2 > _KEPT_JUMP_CHI2,
        (fresh > _NEW_JUMP_CHI2) & (fresh == strongest),
    )
    return np.where(needed, (size**2).sum(axis=(1, 2)), 0.0)
