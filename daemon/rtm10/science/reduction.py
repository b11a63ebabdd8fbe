"""Reduces a whole recording, by any of the four methods."""

from collections.abc import Iterable, Iterator, Sequence

from rtm10.science.gps.maps import Maps
from rtm10.science.hindsight import Known, TurnMeter, solve
from rtm10.science.live import LiveReducer
from rtm10.science.records import Calibration, Progress, Readings, Rotation, TecHint
from rtm10.science.replay import HintDates, Step, by_time, replay
from rtm10.science.setup import Setup
from rtm10.science.turns import TurnCutter

METHODS = ("smooth", "live", "paper3", "paper7")
MEASURING_SHARE = 0.3  # Of the time that `smooth` takes.

_CHUNK_READINGS = 20_000


def reduce(
    readings: Readings,
    setup: Setup,
    method: str = "smooth",
    calibrations: Iterable[Calibration] = (),
    hints: Iterable[TecHint] = (),
    progress: Progress | None = None,
    maps: Sequence[Maps] = (),
) -> list[Rotation]:
    """Return one result for each turn, in the order taken. `progress` is told the fraction done.

    `live` gives what the daemon gave: it applies a calibration or a hint just before the first
    reading that is later. The other methods use all that they are given for every turn.
    """
    if method not in METHODS:
        raise ValueError(f"no method {method!r}; there are {', '.join(METHODS)}")
    if setup.tec_hint_tecu is not None and len(readings):
        hints = [TecHint(readings.time_s.item(0), setup.tec_hint_tecu), *hints]
    report, calibrations = progress or (lambda _: None), list(calibrations)
    if method == "live":
        steps = by_time([readings], [*calibrations, *hints, *maps])
        return list(replay(LiveReducer(setup), in_chunks(steps, len(readings), report)))
    cutter, meter, dates = TurnCutter(), TurnMeter(method), HintDates()
    steps = by_time([readings], hints)
    for step in in_chunks(steps, len(readings), lambda done: report(MEASURING_SHARE * done)):
        dates.add(step, setup.period_s)
        if isinstance(step, Readings):
            meter.add(setup, cutter.add(step, setup.period_s))
    known = Known(calibrations, dates.hints, maps)
    return solve(meter, known, lambda done: report(1 - (1 - MEASURING_SHARE) * (1 - done)))


def in_chunks(steps: Iterable[Step], reading_count: int, report: Progress) -> Iterator[Step]:
    """Pass the steps on, with a bounded number of readings in each, and report the share done."""
    done = 0
    for step in steps:
        if not isinstance(step, Readings):
            yield step
            continue
        for first in range(0, len(step), _CHUNK_READINGS):
            report(min(done / reading_count, 1.0))
            yield (chunk := step[first : first + _CHUNK_READINGS])
            done += len(chunk)
    report(1.0)
