"""Stations with GPS maps of their own sky, reduced as the daemon and as `reduce` would."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rtm10.science.gps.maps import Grade, Maps
from rtm10.science.live import LiveReducer
from rtm10.science.records import Floats, Readings, Rotation
from rtm10.science.reduction import reduce
from rtm10.science.replay import replay
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, HOUR_S

_MAP_NOISE_TECU = 0.4  # The scatter between centres.
_WINDOW_S = np.linspace(-HOUR_S, HOUR_S, 25)  # Maps two hours apart show nothing faster.
_RAPID_DELAY_S = DAY_S + 6.33 * HOUR_S  # From the day's start to CODE's rapid maps.


def maps_of(true_tecu: Callable[[Floats], Floats], readings: Readings, seed: int) -> list[Maps]:
    """Make a day of maps for each day of the readings: the truth, blurred, with noise."""
    random, days = np.random.default_rng([seed, 5]), []
    for day in range(int(readings.time_s[0] // DAY_S), int(readings.time_s[-1] // DAY_S) + 1):
        time_s = day * DAY_S + HOUR_S * np.arange(25)
        tec_tecu = true_tecu(np.add.outer(time_s, _WINDOW_S).ravel()).reshape(25, -1).mean(axis=1)
        tec_tecu += random.normal(0, _MAP_NOISE_TECU, 25)
        days.append(Maps("simulated", Grade.RAPID, 24 * day, tec_tecu))
    return days


@dataclass(frozen=True, slots=True)
class Reduced:
    rows: list[Rotation]
    alarms_s: Sequence[float] = ()  # When the daemon's offset was found to have jumped.


def reduced(readings: Readings, setup: Setup, method: str, days: Sequence[Maps]) -> Reduced:
    """Reduce with maps. `live` gets each day's on the next morning; the others, all at once."""
    if method != "live":
        return Reduced(reduce(readings, setup, method, maps=days))
    reducer, start, rows, alarms_s = LiveReducer(setup), 0, list[Rotation](), []
    for maps in days:
        stop = int(readings.time_s.searchsorted(maps.time_s + _RAPID_DELAY_S))
        rows += replay(reducer, [readings[start:stop]])
        start, raised = stop, reducer.level.jump_tecu is not None
        reducer.take_maps(maps)
        if reducer.level.jump_tecu is not None and not raised:
            alarms_s.append(maps.time_s + _RAPID_DELAY_S)
    return Reduced([*rows, *replay(reducer, [readings[start:]])], alarms_s)
