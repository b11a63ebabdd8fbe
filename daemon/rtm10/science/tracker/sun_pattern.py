"""The Gaussian bumps that make up the Sun's sharp daily pattern: bⱼ of equation 2.

Side lobes are about λ/D wide, so the bumps lie closer together at a higher frequency. They are
ordered from noon outwards, so that a short day needs only the first of them.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from rtm10.science import settings, sky
from rtm10.science.records import Floats
from rtm10.science.setup import MEASURED_MHZ, Setup
from rtm10.science.sky import DAY_S

MOST_BUMPS = 160  # One for every two turns; a bin of three resolves no finer pattern.
_WIDTH = 0.6  # Of their spacing, so that they overlap smoothly.


def count(setup: Setup) -> int:
    """Return the number of bumps in 24 h, which is even."""
    pairs = round(DAY_S / settings.LOBE_S / 2 / _lobe_scale(setup))
    return min(2 * pairs, MOST_BUMPS)


def count_by_day(setup: Setup, declination_rad: Floats) -> int:
    """Return the number of bumps between sunrise and sunset, on the longest of these days."""
    sunset = -math.tan(math.radians(setup.latitude_deg)) * np.tan(declination_rad)
    sunset = np.arccos(np.clip(sunset, -1, 1)).max() / math.tau * count(setup)
    return int(np.count_nonzero(np.abs(_places(count(setup))) < sunset + 1))


def heights(setup: Setup, time_s: Floats | float, first: int, spread_s: ArrayLike = 0.0) -> Floats:
    """Return the height of each of the first bumps, a row for each time.

    `spread_s` is the RMS spread of the times that a row stands for, which blurs the bumps.
    """
    hour_angle_rad, declination_rad = sky.sun_position_rad(time_s, setup.longitude_deg)
    high = sky.elevation_sine(hour_angle_rad, declination_rad, setup.latitude_deg)
    if not (high > 0).any():
        return np.zeros((*high.shape, first))
    bumps = count(setup)
    apart = _round_the_day(
        hour_angle_rad[..., None] * bumps / math.tau - _places(bumps)[:first], bumps
    )
    variance = _WIDTH**2 + (np.asarray(spread_s)[..., None] * bumps / DAY_S) ** 2
    blurred = np.exp(-np.minimum(apart**2 / variance, 60) / 2) * (_WIDTH / np.sqrt(variance))
    # The ground polarises nothing at grazing incidence, and most from 10° up.
    return np.asarray(blurred * np.tanh(np.maximum(high, 0) / 0.07)[..., None])


def memory_s(setup: Setup, time_s: float) -> float:
    """Return the memory of a random walk that keeps up with the Sun's declination for some days."""
    _, (today_rad, tomorrow_rad) = sky.sun_position_rad(time_s + np.array([0, DAY_S]), 0.0)
    daily = math.degrees(tomorrow_rad - today_rad) / settings.LOBE_DEG / _lobe_scale(setup)
    return float(1 / (daily**2 / DAY_S + 0.1 / settings.YEAR_S))


@lru_cache(maxsize=16)
def neighbours(bumps: int) -> Floats:
    """Return a weight for each pair of so many bumps, which falls to 0 beyond the second next."""
    apart = _round_the_day(np.subtract.outer(_places(bumps), _places(bumps)), bumps)
    return np.asarray(np.maximum(1 - np.abs(apart) / 2.5, 0))


def _lobe_scale(setup: Setup) -> float:
    """Return the width of a side lobe, over its width at the paper's frequency."""
    return min(MEASURED_MHZ / setup.frequency_mhz, 1.0)


@lru_cache(maxsize=16)
def _places(bumps: int) -> Floats:
    """Return each bump's distance from noon, in spacings."""
    return np.outer(np.arange(0.5, bumps / 2), [-1, 1]).ravel()


def _round_the_day(apart: Floats, bumps: int) -> Floats:
    return np.asarray((apart + bumps / 2) % bumps - bumps / 2)
