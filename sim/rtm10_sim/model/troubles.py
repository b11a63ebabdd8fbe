"""The troubles of a station left alone, each as a function of the seed and the time.

The constants hold at a size and rate of 1. All are estimates: none was measured on an RTM-10.
"""

from collections.abc import Iterator

import numpy as np

from rtm10.science.records import Floats, Mask
from rtm10.science.sky import DAY_S, HOUR_S
from rtm10_sim.model import chance
from rtm10_sim.model.scenario import Complexes, Scenario, Span

# A pair is the range from which each event draws its value.
_CARRIERS_PER_DAY = 1.0
_CARRIER_K = (0.3, 3.0)
_CARRIER_S = (600.0, 3600.0)

_STORMS_PER_DAY = 1 / 14
_STORM_S = (1.5 * DAY_S, 2.5 * DAY_S)
_STORM_ONSET_S = HOUR_S
_STORM_EXCESS = 4.0  # Over the quiet Sun, so five times as strong.
_FLICKER = 0.4  # Of the excess: in the logarithm of its size, and in radians of Q + iU.
_FLICKER_S = 1200.0

_SOURCES = 5
_SOURCE_K = 0.25
_SOURCE_WIDTH_DEG = (11.0, 19.0)  # Of sidereal time, at half height: about an hour.

_RAINS_PER_DAY = 1 / 4
_RAIN_K = (0.2, 0.6)
_WETTING_S = (HOUR_S, 2 * HOUR_S)
_DRYING_S = (4 * HOUR_S, 12 * HOUR_S)  # The time constant.
_DRY_AFTER_S = 4 * DAY_S

_WARMTH_GAIN = 0.04
_WARMTH_OFFSET_K = 0.4
_WEATHER_S = DAY_S
_WARMEST_HOUR = 15.0

_OUTAGES_PER_DAY = 1 / 5
_OUTAGE_S = (2 * HOUR_S, 20 * HOUR_S)

_GEAR_ERROR_DEG = 0.7
_TAU_SHORTFALL = 0.08

_SHELL_SWING = 0.02
_HIGHEST_SHELL_HOUR = 1.0  # A higher shell lies in a weaker field, so K is larger.


def transmitter_k(scenario: Scenario, time_s: Floats) -> Complexes:
    """Return Q + iU of carriers that switch on, stay steady, and switch off."""
    total_k = np.zeros(time_s.shape, np.complex128)
    if severity := scenario.troubles.transmitter:
        per_day = severity.rate * _CARRIERS_PER_DAY
        for start_s, (length, size, turn, _) in chance.events(
            scenario.seed, "transmitter", per_day, time_s, _CARRIER_S[1]
        ):
            # Even in the logarithm, since weak carriers are the hard ones to notice.
            size_k = severity.size * _CARRIER_K[0] * (_CARRIER_K[1] / _CARRIER_K[0]) ** size
            during = Span(start_s, _within(_CARRIER_S, length)).holds(time_s)
            total_k[during] += size_k * np.exp(2j * np.pi * turn)
    return total_k


def storm_factor(scenario: Scenario, time_s: Floats) -> Complexes:
    """Return what a noise storm multiplies the Sun's side-lobe signal by; 1 between storms."""
    factor = np.ones(time_s.shape, np.complex128)
    if severity := scenario.troubles.noise_storm:
        seed, per_day = scenario.seed, severity.rate * _STORMS_PER_DAY
        raging = np.zeros_like(time_s)
        for start_s, (length, *_) in chance.events(seed, "storm", per_day, time_s, _STORM_S[1]):
            inside_s = np.minimum(time_s - start_s, start_s + _within(_STORM_S, length) - time_s)
            raging = np.maximum(raging, _smooth_step(inside_s / _STORM_ONSET_S))
        if raging.any():
            flicker = np.sqrt(2) * chance.vector_drift(seed, "flicker", time_s, _FLICKER_S)
            factor += severity.size * _STORM_EXCESS * raging * np.exp(_FLICKER * flicker)
    return factor


def sharp_galaxy_k(scenario: Scenario, sidereal_deg: Floats) -> Complexes:
    """Return Q + iU of sources that cross narrow side lobes at fixed sidereal times."""
    total_k = np.zeros(sidereal_deg.shape, np.complex128)
    if severity := scenario.troubles.sharp_galaxy:
        count = round(severity.rate * _SOURCES)
        for place, width, turn in chance.generator(scenario.seed, "sources").random((count, 3)):
            away_deg = (sidereal_deg - 360 * place + 180) % 360 - 180
            lobe = 0.5 ** ((2 * away_deg / _within(_SOURCE_WIDTH_DEG, width)) ** 2)
            total_k += severity.size * _SOURCE_K * np.exp(2j * np.pi * turn) * lobe
    return total_k


def rain_k(scenario: Scenario, time_s: Floats) -> Complexes:
    """Return the change of the ground's Q + iU as it gets wet and dries."""
    total_k = np.zeros(time_s.shape, np.complex128)
    if severity := scenario.troubles.rain:
        for during, wet, size, turn in _showers(scenario.seed, severity.rate, time_s):
            size_k = severity.size * _within(_RAIN_K, size)
            total_k[during] += size_k * np.exp(2j * np.pi * turn) * wet
    return total_k


def soil_wetness(seed: int, time_s: Floats) -> Floats:
    """Return how wet the soil under the side lobes is, from 0 to 1. It rains on any station."""
    total = np.zeros_like(time_s)
    for during, wet, *_ in _showers(seed, 1.0, time_s):
        total[during] += wet
    return np.minimum(total, 1.0)


def _showers(seed: int, rate: float, time_s: Floats) -> Iterator[tuple[Mask, Floats, float, float]]:
    """Yield the times that each rain wets, its wetness then, and two numbers drawn from 0-1."""
    for start_s, (size, turn, wetting, drying) in chance.events(
        seed, "rain", rate * _RAINS_PER_DAY, time_s, _DRY_AFTER_S
    ):
        during = Span(start_s, _DRY_AFTER_S).holds(time_s)
        age_s, wetting_s = time_s[during] - start_s, _within(_WETTING_S, wetting)
        left = np.exp(-np.maximum(age_s - wetting_s, 0) / _within(_DRYING_S, drying))
        yield during, _smooth_step(age_s / wetting_s) * left, size, turn


def warmth(scenario: Scenario, time_s: Floats) -> tuple[Floats | float, Floats | float]:
    """Return the factor on the gain, and the offset in kelvin, that the air's warmth causes."""
    if not (severity := scenario.troubles.warmth):
        return 1.0, 0.0
    weather = chance.drift(scenario.seed, "air", time_s, _WEATHER_S, smooth=True)
    air = severity.size * (_daily_swing(scenario, time_s, _WARMEST_HOUR) + weather)
    return np.exp(-_WARMTH_GAIN * air), _WARMTH_OFFSET_K * air  # Warm amplifiers lose gain.


def outages(scenario: Scenario, time_s: Floats) -> list[Span]:
    """Return every outage that may hold one of the times, and perhaps some others."""
    if not (severity := scenario.troubles.outages):
        return []
    per_day, longest_s = severity.rate * _OUTAGES_PER_DAY, severity.size * _OUTAGE_S[1]
    events = chance.events(scenario.seed, "outage", per_day, time_s, longest_s)
    return [
        Span(start_s, severity.size * _within(_OUTAGE_S, length))
        for start_s, (length, *_) in events
    ]


def gear_error_deg(scenario: Scenario) -> float:
    """Return how far a worn gear puts the feed ahead and behind, once in each turn."""
    severity = scenario.troubles.worn_gear
    return severity.size * _GEAR_ERROR_DEG if severity else 0.0


def true_tau_s(scenario: Scenario) -> float:
    """Return the RC filter's time constant, which in worn gear is below its setting."""
    severity = scenario.troubles.worn_gear
    return scenario.setup.tau_s * (1 - _TAU_SHORTFALL) ** (severity.size if severity else 0)


def shell_factor(scenario: Scenario, time_s: Floats) -> Floats | float:
    """Return the true K over that of the fixed shell."""
    if not (severity := scenario.troubles.shell):
        return 1.0
    return 1 + severity.size * _SHELL_SWING * _daily_swing(scenario, time_s, _HIGHEST_SHELL_HOUR)


def _daily_swing(scenario: Scenario, time_s: Floats, peak_hour: float) -> Floats:
    local_days = time_s % DAY_S / DAY_S + scenario.setup.longitude_deg / 360
    return np.asarray(np.cos(2 * np.pi * (local_days - peak_hour / 24)), np.float64)


def _smooth_step(progress: Floats) -> Floats:
    return np.asarray(np.sin(np.pi / 2 * np.clip(progress, 0, 1)) ** 2, np.float64)


def _within(limits: tuple[float, float], fraction: float) -> float:
    return limits[0] + fraction * (limits[1] - limits[0])
