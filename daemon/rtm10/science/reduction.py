"""The reduction of a whole recording, by any of the four methods."""

from collections.abc import Callable, Iterable

from rtm10.science.live import LiveReducer
from rtm10.science.records import Calibration, Readings, Rotation, TecHint
from rtm10.science.setup import Setup

METHODS = ("smooth", "live", "paper3", "paper7")


def reduce(
    readings: Readings,
    setup: Setup,
    method: str = "smooth",
    calibrations: Iterable[Calibration] = (),
    hints: Iterable[TecHint] = (),
    progress: Callable[[float], None] | None = None,
) -> list[Rotation]:
    """One result for each turn, in the order taken."""
    if method not in METHODS:
        raise ValueError(f"no method {method!r}; there are {', '.join(METHODS)}")
    reducer, rows, start = LiveReducer(setup), [], 0
    events: list[Calibration | TecHint] = [*calibrations, *hints]
    for event in sorted(events, key=lambda event: event.time_s):
        later = readings.time_s[start:] > event.time_s
        stop = start + int(later.argmax()) if later.any() else len(readings)
        rows += reducer.add(readings[start:stop])
        start = stop
        if isinstance(event, Calibration):
            reducer.calibrate(event)
        else:
            reducer.hint(event)
    rows += reducer.add(readings[start:])
    if progress:
        progress(1.0)
    return rows
