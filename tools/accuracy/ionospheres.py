"""The TEC over a station, minute by minute: modelled, or put together from measured series."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import savgol_filter

from rtm10.errors import UserError
from rtm10.formats.results import TecSeries, read_tec
from rtm10.formats.table.schema import TableOptions, warn
from rtm10.runtime.times import from_iso, to_datetime
from rtm10.science.records import Floats
from rtm10.science.sky import DAY_S, HOUR_S
from rtm10_sim.model import chance
from rtm10_sim.model.ionosphere import Tabulated, tec_tecu
from rtm10_sim.model.scenario import Scenario

SEASONS = ("maximum", "minimum", "summer")

_STEP_S = 60.0
_STEPS_PER_DAY = round(DAY_S / _STEP_S)
_MARGIN_S = HOUR_S  # The radiometer is switched on before the first reading.
_MIDSUMMER_S = from_iso("2010-07-01T00:00:00Z")
_YEAR_S = 365.2422 * DAY_S

# Modelled: the range of the TEC after noon, and of the share of it that is left before dawn.
_LEVELS = {
    "maximum": ((30.0, 60.0), (0.1, 0.25)),
    "minimum": ((7.0, 14.0), (0.12, 0.3)),
    "summer": ((15.0, 35.0), (0.35, 0.55)),
}
# The relative RMS in bands of period, in minutes, as geostationary satellites show it.
_RIPPLE = {(5, 12): 0.0004, (12, 30): 0.00175, (30, 60): 0.005, (60, 120): 0.01, (120, 240): 0.015}
_RIPPLE_SPREAD = 0.45  # Of the logarithm of its size, since trains come and go.

# Measured.
_MINIMUM_SCALE = 0.22
_SUMMER_MONTHS = range(5, 9)
_SUMMER_MEAN_TECU = (14.0, 24.0)  # A satellite's series has no absolute level.
_RIPPLE_WINDOW_STEPS = 301  # A quadratic over 5 h keeps about what maps 2 h apart can show.
_SUN_EARLIER_S = 1.5 * HOUR_S  # At the default site than at the receivers.


def ionosphere(
    season: str, seed: int, days: float, folder: Path | None = None
) -> tuple[float, Tabulated]:
    """Return a start time that suits the season, and the TEC for so many days from it.

    `folder` holds `time,tec_tecu` tables: `jpl_*` from maps at solar maximum, and any others from
    a geostationary satellite, in whole UTC days.
    """
    random = np.random.default_rng([seed, 2])
    start_s = _STEP_S * round(_start_s(season, random, days, folder) / _STEP_S)
    time_s = np.arange(start_s - _MARGIN_S, start_s + days * DAY_S + _MARGIN_S, _STEP_S)
    if folder is None:
        values_tecu = _modelled_tecu(season, seed, random, time_s)
    elif season == "summer":
        values_tecu = _summer_tecu(folder, random, time_s)
    else:
        scale = _MINIMUM_SCALE if season == "minimum" else 1.0
        values_tecu = scale * _maximum_tecu(folder, random, time_s)
    return start_s, Tabulated(time_s, values_tecu)


def _start_s(season: str, random: np.random.Generator, days: float, folder: Path | None) -> float:
    if season == "summer":
        middle_s = _MIDSUMMER_S + _YEAR_S * random.integers(11) + DAY_S * random.uniform(-25, 25)
        return middle_s - days * DAY_S / 2
    if folder is None:
        return _MIDSUMMER_S + _YEAR_S * random.uniform(0, 11)
    time_s = _maps(folder).time_s
    first_s, last_s = time_s[0] + _MARGIN_S, time_s[-1] - _MARGIN_S - days * DAY_S
    if last_s < first_s:
        raise UserError(f"{folder}: the series jpl_* is too short for a station of {days:g} days")
    return random.uniform(first_s, last_s)


def _modelled_tecu(season: str, seed: int, random: np.random.Generator, time_s: Floats) -> Floats:
    noon_tecu, night_share = (random.uniform(*limits) for limits in _LEVELS[season])
    slow = Scenario(
        seed=seed, noon_tecu=noon_tecu, night_tecu=night_share * noon_tecu, waves_tecu=0.0
    )
    per_minute = np.fft.rfftfreq(len(time_s), _STEP_S / 60)
    spectrum = np.fft.rfft(random.standard_normal(len(time_s)))
    ripple = np.zeros_like(time_s)
    for (shortest_min, longest_min), rms in _RIPPLE.items():
        inside = (per_minute > 1 / longest_min) & (per_minute <= 1 / shortest_min)
        # Falling within each band too, as it does from one band to the next.
        band = np.fft.irfft(spectrum * inside / np.maximum(per_minute, 1e-9), len(time_s))
        ripple += rms * band / band.std()
    activity = chance.drift(seed, "ripple", time_s, 2 * HOUR_S, smooth=True)
    size = np.exp(_RIPPLE_SPREAD * activity - _RIPPLE_SPREAD**2)  # Of unit mean square.
    return tec_tecu(slow, time_s) * np.exp(size * ripple)


def _maximum_tecu(folder: Path, random: np.random.Generator, time_s: Floats) -> Floats:
    maps = _maps(folder)
    logs = [log for _, log in _satellite_days(folder)]
    ripples = [log - savgol_filter(log, _RIPPLE_WINDOW_STEPS, 2) for log in logs]
    slow = CubicSpline(maps.time_s, np.log(maps.tec_tecu))(time_s)
    return np.exp(slow + _end_to_end(ripples, random, time_s))


def _summer_tecu(folder: Path, random: np.random.Generator, time_s: Floats) -> Floats:
    logs = [log for month, log in _satellite_days(folder) if month in _SUMMER_MONTHS]
    if not logs:
        raise UserError(f"{folder}: no satellite's series holds a whole day from May to August")
    shapes = [log - np.log(np.exp(log).mean()) for log in logs]
    return random.uniform(*_SUMMER_MEAN_TECU) * np.exp(_end_to_end(shapes, random, time_s))


def _end_to_end(days: list[Floats], random: np.random.Generator, time_s: Floats) -> Floats:
    """Join days drawn at random, each tilted so that it meets its neighbours half way."""
    first_day, last_day = ((time_s[[0, -1]] + _SUN_EARLIER_S) // DAY_S).astype(int)
    drawn = np.array(days)[random.integers(len(days), size=last_day - first_day + 1)]
    half_steps = (drawn[1:, 0] - drawn[:-1, -1]) / 2
    drawn += np.linspace(np.append(0, -half_steps), np.append(half_steps, 0), _STEPS_PER_DAY).T
    steps = (time_s + _SUN_EARLIER_S - first_day * DAY_S) / _STEP_S
    return np.interp(steps, np.arange(drawn.size), drawn.ravel())


@cache
def _maps(folder: Path) -> TecSeries:
    if not (paths := sorted(folder.glob("jpl_*.csv*"))):
        raise UserError(f"{folder} holds no series jpl_*.csv or jpl_*.csv.gz")
    return read_tec(paths[0], TableOptions(), warn)


@cache
def _satellite_days(folder: Path) -> list[tuple[int, Floats]]:
    """Read each whole UTC day, as its month and the logarithm of its TEC."""
    days = []
    for path in sorted(set(folder.glob("*.csv*")) - set(folder.glob("jpl_*"))):
        series = read_tec(path, TableOptions(), warn)
        for midnight_s in np.unique(series.time_s // DAY_S) * DAY_S:
            day = series.between(midnight_s, midnight_s + DAY_S)
            if len(day.time_s) >= 0.98 * _STEPS_PER_DAY:
                time_s = midnight_s + _STEP_S * np.arange(_STEPS_PER_DAY)
                log = np.log(np.interp(time_s, day.time_s, day.tec_tecu))
                days.append((to_datetime(midnight_s).month, log))
    if not days:
        raise UserError(f"{folder} holds no satellite's series with a whole day, a row a minute")
    return days
