"""Learns each term's variance (equations 10 and 11), so that a quiet site gets small errors."""

import numpy as np

from rtm10.science import settings
from rtm10.science.records import Floats
from rtm10.science.tracker import sun_pattern
from rtm10.science.tracker.kalman import Belief, Smoothed
from rtm10.science.tracker.model import (
    IONOSPHERE,
    LOBES,
    PART,
    QUICK,
    QUICK_PARTS,
    SOURCE_PART,
    Part,
)

_SIZE_RANGE = 6.0  # A factor of 20 in RMS.
# A large factor times a small radius or pattern is the same signal, so a free one would run away.
_FACTORS = [Part.GAIN, Part.FLUX]
_IN_IONOSPHERE = np.isin(np.arange(len(Part)), IONOSPHERE)
# The ionosphere's variances rise and fall together. So do the spurious signal's, and more widely.
# The Sun's sharp pattern may be the strongest term of all, or absent.
_GROUP = np.select(
    [np.arange(len(Part)) == part for part in (Part.LOBES, Part.FLUX)], [2, 3], _IN_IONOSPHERE
)
_SHARED = np.where(_IN_IONOSPHERE, settings.GROUP_SPREAD / 2, settings.GROUP_SPREAD) ** 2
_SIZE_INFORMATION = np.linalg.inv(
    _SHARED * np.equal.outer(_GROUP, _GROUP) + settings.SIZE_SPREAD**2 * np.eye(len(Part))
)
# A spurious signal that rivalled the sky's could stand in for it, and no circle would be found.
_MOST_SIZE = np.where(_IN_IONOSPHERE, _SIZE_RANGE, settings.MOST_SIZE)
_MOST_SIZE[[Part.FLUX, Part.TWIN]] = 0.0
# The Sun and the ground show more slowly.
_REACH_S = settings.ACTIVITY_REACH_S * np.where(np.arange(QUICK_PARTS) >= Part.GROUND, 8 / 3, 1)
_TAPERS = [np.hanning(2 * round(reach_s / settings.BIN_S) + 1) for reach_s in _REACH_S]
_SOURCE_TO_PART = np.eye(len(Part))[SOURCE_PART]
_SOURCE_TO_PART[-1] = 0.0  # The level's source has only kicks.
_STATE_TO_PART = np.eye(len(Part))[PART[QUICK:]]


def tally(sizes: Floats, smoothed: Smoothed) -> Floats:
    """Sum the energy and freedom (equation 9) by part, for each bin.

    The energy is rescaled to the default variances, so that bins from different fits can be added.
    """
    by_part = _STATE_TO_PART[: smoothed.slow_energy.shape[1]]
    energy = smoothed.quick_energy @ _SOURCE_TO_PART + smoothed.slow_energy @ by_part
    freedom = smoothed.quick_freedom @ _SOURCE_TO_PART + smoothed.slow_freedom @ by_part
    return np.stack([energy * np.exp(sizes), freedom], axis=1)


def learn_sizes(sizes: Floats, total: Floats) -> Floats:
    """Take a Newton step towards each part's likeliest size: log(variance / default)."""
    energy, freedom = total[0] * np.exp(-sizes), total[1]
    slope = (energy - freedom) / 2 - _SIZE_INFORMATION @ sizes
    step = np.linalg.solve(np.diag(np.abs(energy + freedom) / 4) + _SIZE_INFORMATION, slope)
    return np.asarray(np.clip(sizes + step, -_SIZE_RANGE, _MOST_SIZE))


def learn_activity(activity: Floats, smoothed: Smoothed) -> Floats:
    """Rescale each quick part's variance from the bins nearby, which gives it heavy tails."""
    by_part = _SOURCE_TO_PART[:, :QUICK_PARTS]
    energy = _nearby(activity * (smoothed.quick_energy @ by_part))
    freedom = _nearby(np.abs(smoothed.quick_freedom @ by_part))
    learnt = (settings.ACTIVITY_FREEDOM + energy) / (settings.ACTIVITY_FREEDOM + freedom)
    learnt[:, _FACTORS] = 1.0
    return learnt


def learn_lobes(activity: Floats, rms: Floats, belief: Belief) -> Floats:
    """Rescale the variance of each bump of the Sun's pattern from the bumps beside it.

    A few lobes hold most of the pattern. `rms` is by state, and includes `activity`.
    """
    count, variance = (len(belief.mean) - LOBES) // 2, rms[LOBES:] ** 2
    energy = activity[:count] * (belief.mean[LOBES:] ** 2 / variance).reshape(-1, 2).sum(axis=1)
    known = np.clip(1 - belief.covariance.diagonal()[LOBES:] / variance, 0, 1)
    near, prior = sun_pattern.neighbours(len(activity))[:, :count], settings.ACTIVITY_FREEDOM / 2
    return np.asarray((prior + near @ energy) / (prior + near @ known.reshape(-1, 2).sum(axis=1)))


def later_activity(activity: Floats, after_s: Floats) -> Floats:
    """Forecast the activity, which decays towards 1."""
    return np.asarray(activity ** np.exp(-after_s[:, None] / _REACH_S))


def log_prior_of_activity(activity: Floats) -> float:
    """Return the log prior probability of the bins' activity, up to a constant."""
    unusual = ((np.log(activity) + 1 / activity - 1) * settings.BIN_S / _REACH_S).sum()
    return -float(settings.ACTIVITY_FREEDOM * unusual) / 2


def log_prior(sizes: Floats, lobes: Floats) -> float:
    """Return the log prior probability of the lasting variances, up to a constant."""
    unusual = (
        (np.log(lobes) + 1 / lobes - 1).sum() / 2 / sun_pattern.neighbours(len(lobes))[0].sum()
    )
    return -float(sizes @ _SIZE_INFORMATION @ sizes + settings.ACTIVITY_FREEDOM * unusual) / 2


def _nearby(values: Floats) -> Floats:
    """Sum each column over the neighbouring bins, with a Hann taper."""
    count = len(values)
    sums = [
        np.convolve(v, taper)[len(taper) // 2 :][:count]
        for v, taper in zip(values.T, _TAPERS, strict=True)
    ]
    return np.column_stack(sums)
