"""The tracker's model of the sky and the spurious signal: equations 1-6 of docs/method.md.

Lengths are in units of the circle's first radius. TEC is held as an arc along the circle.

The second sidereal harmonic turns with the sky, so only large changes of TEC can tell it from the
radius. A prior on the angle would favour an ever larger circle, on which the angle need move less;
one on the arc has no such bias. The daily arc D is divided by R₀ and not R, or its product with the
gain's error would shrink the circle over months.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from rtm10.science import faraday, settings, sky
from rtm10.science.records import Complexes, Floats
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, HOUR_S
from rtm10.science.tracker import sun_pattern
from rtm10.science.tracker.kalman import Belief

_FOR_EVER_S = 1e18
_UNKNOWN = 3.0  # The prior RMS of a constant of which nothing is known.
_KNOWN = 0.1  # The same, of a spurious vector that the site gives.
_RISE_SHARE = 0.1  # A smooth term rises in this share of its memory.
_SHELL_LIT_SINE = 0.25  # The Sun lights the shell until it is 15° down.
_BROAD_ORDERS = 6  # Harmonics up to this one resolve the sunrise, and the Galaxy's plane.


class Part(IntEnum):
    """The terms of the model. Each has a variance that is learnt."""

    WEATHER = 0  # The ionosphere's departure from its daily shape.
    WAVES = 1
    FLICKER = 2
    DRIFT = 3
    GROUND = 4
    GAIN = 5
    SOLAR = 6  # What the Sun's pattern and flux leave out, as in a noise storm.
    FLUX = 7
    SHAPE = 8
    GALAXY = 9
    SHARP_GALAXY = 10
    SUN = 11  # The broad part of the Sun's daily pattern,
    LOBES = 12  # and the sharp part.
    WARMTH = 13
    AGEING = 14
    TWIN = 15  # The Galaxy's harmonic that turns with the sky, and so mimics it.


QUICK_PARTS = Part.SHAPE  # The parts before SHAPE also have an activity (equation 11).
IONOSPHERE = (Part.WEATHER, Part.WAVES, Part.SHAPE)


@lru_cache(maxsize=16)
def rad_per_tecu(setup: Setup) -> float:
    """Return roughly how far 1 TECU moves the point round the circle.

    It only sizes priors, and ignores the configured K, so a new one leaves the tracker's state fit.
    """
    site = replace(setup, k_tecu_per_deg=None, shell_height_km=Setup().shell_height_km)
    return max(math.radians(2 / abs(float(faraday.k_tecu_per_deg(site, 1.6e9)))), 0.01)


def weather_rad(setup: Setup) -> float:
    """Return how far TEC's usual departure from its daily shape moves the point."""
    return settings.WEATHER_TECU * rad_per_tecu(setup)


def sky_turn_rad(setup: Setup, time_s: ArrayLike) -> Floats:
    """Return 2s, the angle by which the turning sky has carried the point round the circle."""
    return 2 * np.radians(sky.sidereal_time_deg(time_s, setup.longitude_deg))


def _orders(first: int, last: int) -> Floats:
    return np.array([k for k in range(-last, last + 1) if abs(k) >= first], np.float64)


_BROAD_GALAXY = np.setdiff1d(_orders(1, _BROAD_ORDERS), 2)
_SHARP_GALAXY = _orders(_BROAD_ORDERS + 1, settings.GALAXY_ORDERS)
_GALAXY_ORDERS = np.concatenate([[2], _BROAD_GALAXY, _SHARP_GALAXY])
_SUN_ORDERS = _orders(0, _BROAD_ORDERS // 2)
_SHAPE_ORDERS = np.arange(1.0, _BROAD_ORDERS + 1)


class _Layout:
    """Lays out the state vector, term by term."""

    def __init__(self) -> None:
        self.part: list[int] = []
        self.rms: list[float] = []
        self.memory_s: list[float] = []
        self.source: list[int] = []

    def slow(self, part: Part, rms: ArrayLike, memory_s: float) -> slice:
        """Append a state for each RMS, and return their place."""
        start, values = len(self.rms), np.ravel(rms).tolist()
        self.part += [part] * len(values)
        self.rms += values
        self.memory_s += [memory_s] * len(values)
        return slice(start, len(self.rms))

    def quick(self, part: Part, rms: Sequence[float], memory_s: float, smooth: bool) -> slice:
        """Append states that noise drives at each bin. A smooth term is two with one source."""
        start, first = len(self.rms), len(set(self.source))
        share = _RISE_SHARE
        whole = math.sqrt(1 + share) / (1 - share)
        for scale, lasts in ((whole, 1), (-whole * share**0.5, share)) if smooth else ((1, 1),):
            self.slow(part, np.multiply(rms, scale), memory_s * lasts)
            self.source += range(first, first + len(rms))
        return slice(start, len(self.rms))


_s, _layout = settings, _Layout()
WEATHER = _layout.quick(Part.WEATHER, [_s.WEATHER_TECU], _s.WEATHER_MEMORY_S, smooth=True)
WAVES = _layout.quick(Part.WAVES, [_s.WAVES_TECU], _s.WEATHER_MEMORY_S / 6, smooth=False)
FLICKER = _layout.quick(Part.FLICKER, [_s.FLICKER_RMS] * 2, _s.FLICKER_MEMORY_S, smooth=False)
FLUX = _layout.quick(Part.FLUX, [_s.FLUX_RMS], DAY_S, smooth=False).start
SOLAR = _layout.quick(Part.SOLAR, [_s.SOLAR_RMS] * 2, _s.DRIFT_MEMORY_S / 2, smooth=True)
DRIFT = _layout.quick(Part.DRIFT, [_s.DRIFT_RMS] * 2, _s.DRIFT_MEMORY_S, smooth=True)
GROUND = _layout.quick(Part.GROUND, [_s.GROUND_RMS] * 2, _s.YEAR_S / 2, smooth=False)
GAIN = _layout.quick(Part.GAIN, [_s.GAIN_RMS], 2 * DAY_S, smooth=False)
# The level has no drive: it moves only where the count of wraps is broken.
LEVEL = _layout.quick(Part.WAVES, [0.0], _FOR_EVER_S, smooth=False).start
QUICK = LEVEL + 1
_twin = _layout.slow(Part.TWIN, [_s.TWIN_RMS] * 2, _s.YEAR_S)
_layout.slow(Part.GALAXY, np.repeat(_s.GALAXY_RMS / np.abs(_BROAD_GALAXY) ** 0.5, 2), _s.YEAR_S)
_sharp = _layout.slow(Part.SHARP_GALAXY, [_s.SHARP_GALAXY_RMS] * 2 * len(_SHARP_GALAXY), _s.YEAR_S)
_GALAXY = slice(_twin.start, _sharp.stop)
_WARMTH = _layout.slow(Part.WARMTH, [_s.GAIN_RMS] * 2, _s.SEASON_S)
AGEING = _layout.slow(Part.AGEING, 1.5 * _s.GAIN_RMS, _s.YEAR_S / 2).start
_shape_rms = _s.WEATHER_TECU * np.append([1, 1], np.repeat(1 / _SHAPE_ORDERS, 2))
_SHAPE = _layout.slow(Part.SHAPE, _shape_rms, _s.SEASON_S)
# No noise drives the constants, so it does not matter which part they are given.
_CONSTANTS = _layout.slow(Part.SHAPE, [0.0] * 3, _FOR_EVER_S)
RADIUS = _CONSTANTS.start
_sun_rms = _s.SUN_RMS / np.maximum(np.abs(_SUN_ORDERS), 1) ** 0.5
_SUN = _layout.slow(Part.SUN, np.repeat(_sun_rms, 2), _s.SEASON_S)
LOBES = _layout.slow(Part.LOBES, [_s.LOBES_RMS] * 2 * sun_pattern.MOST_BUMPS, _s.YEAR_S).start
PART = np.array(_layout.part)
SOURCE = np.eye(max(_layout.source) + 1)[_layout.source]
SOURCE_PART = PART[SOURCE.argmax(axis=0)]
RMS, MEMORY_S = np.array(_layout.rms), np.array(_layout.memory_s)
_IN_TECU, _RELATIVE = np.isin(PART, IONOSPHERE), np.isin(PART, (Part.GAIN, Part.WARMTH, Part.FLUX))


def usual_rms(setup: Setup, radius: float) -> Floats:
    """Return each state's RMS before anything is learnt, as a length in the Stokes plane."""
    in_radii = RMS * np.where(_IN_TECU, rad_per_tecu(setup), 1.0)
    return np.asarray(np.where(_RELATIVE, in_radii, in_radii * radius))


def first_belief(centre: complex, known: bool) -> Belief:
    """Return the prior for the constants. Other states reach their default RMS by the first bin."""
    mean, sigma = np.zeros((2, LOBES))
    mean[_CONSTANTS] = 1.0, centre.real, centre.imag
    sigma[_CONSTANTS] = _KNOWN if known else (_UNKNOWN / 2, _UNKNOWN, _UNKNOWN)
    sigma[LEVEL] = _UNKNOWN
    return Belief(-1e12, mean, np.diag(sigma**2))


def sun_risen(setup: Setup, time_s: Floats | float) -> Floats:
    """Return h of equation 2: 0 while the Sun is down, and nearly 1 once it stands 15° high."""
    return np.asarray(np.tanh(np.maximum(sky.sun_elevation_sine(time_s, setup), 0) / 0.15))


def ionised(setup: Setup, time_s: Floats) -> Floats:
    """Return the share of the last three hours for which the Sun has lit the shell."""
    earlier_s = time_s[:, None] - np.linspace(0, 3 * HOUR_S, 8)
    lit = (sky.sun_elevation_sine(earlier_s, setup) / _SHELL_LIT_SINE + 1) / 2
    return np.asarray(np.clip(lit, 0, 1).mean(axis=1))


def _sunshine(setup: Setup, time_s: Floats, declination_rad: Floats) -> Floats:
    """Return L of equation 4: how high the Sun has stood in the last 2 h, over its noon."""
    earlier_s = time_s[:, None] - np.linspace(0, 2 * HOUR_S, 8)
    height = np.maximum(sky.sun_elevation_sine(earlier_s, setup) + _SHELL_LIT_SINE, 0)
    noon = sky.elevation_sine(np.zeros_like(time_s), declination_rad, setup.latitude_deg)
    return np.asarray(height.mean(axis=1) / (np.maximum(noon, 0) + _SHELL_LIT_SINE))


@dataclass(frozen=True, slots=True)
class Terms:
    """The matrices that give each quantity of the model from the state, a row for each time."""

    sky_turn_rad: Floats
    daylight: Floats  # d: scales TEC's variations, from NIGHT_SHARE to 1.
    risen: Floats  # h: 0 while the Sun is down, and 1 once it is well up.
    rise_rad: Floats  # What the daylight is expected to add to θ.
    arc: Floats  # u, equation 4.
    shape: Floats  # D, equation 5.
    centre: Complexes  # c, equation 2, at the usual flux and gain.
    gain: Floats  # g, equation 3.
    bumps: Floats
    memory_s: Floats  # By state.

    @classmethod
    def at(cls, setup: Setup, time_s: Floats, spread_s: Floats) -> "Terms":
        turn_rad = sky_turn_rad(setup, time_s)
        hour_angle_rad, declination_rad = sky.sun_position_rad(time_s, setup.longitude_deg)
        sunshine = _sunshine(setup, time_s, declination_rad)
        daylight = settings.NIGHT_SHARE + (1 - settings.NIGHT_SHARE) * ionised(setup, time_s)
        risen = sun_risen(setup, time_s)[:, None]
        count = sun_pattern.count_by_day(setup, declination_rad)
        heights, states = sun_pattern.heights(setup, time_s, count, spread_s), LOBES + 2 * count

        arc, shape, gain = np.zeros((3, len(time_s), LOBES))
        arc[:, WEATHER] = arc[:, WAVES] = gain[:, GAIN] = 1.0
        daily = np.exp(1j * hour_angle_rad[:, None] * _SHAPE_ORDERS).view(np.float64)
        shape[:, _SHAPE] = np.column_stack(
            [np.ones(len(time_s)), sunshine, daylight[:, None] * daily]
        )
        gain[:, _WARMTH] = daily[:, :2]

        centre = np.zeros((len(time_s), states), np.complex128)
        for place, term in (
            (slice(DRIFT.start, GROUND.stop), 1.0),
            (SOLAR, risen),
            (slice(RADIUS + 1, _CONSTANTS.stop), 1.0),
            (_GALAXY, np.exp(0.5j * turn_rad[:, None] * _GALAXY_ORDERS)),
            (_SUN, risen * np.exp(1j * hour_angle_rad[:, None] * _SUN_ORDERS)),
            (slice(LOBES, states), heights),
        ):
            centre[:, place][:, 0::2], centre[:, place][:, 1::2] = term, 1j * term
        rise_rad = settings.DAY_RISE_TECU * rad_per_tecu(setup) * sunshine
        memory_s = MEMORY_S[:states].copy()
        memory_s[LOBES:] = sun_pattern.memory_s(setup, time_s.item(len(time_s) // 2))
        return cls(
            turn_rad, daylight, risen[:, 0], rise_rad, arc, shape, centre, gain, heights, memory_s
        )


SUN = _SUN.start  # The states from here on are the Sun's pattern.
