"""Bringing the tracker back to where the archive ends."""

import math

import numpy as np
import structlog

from rtm10.archive.reader import ArchiveReader
from rtm10.science.live import LiveReducer
from rtm10.science.records import Calibration, Flag, Rotation, TecHint
from rtm10.science.setup import Setup

log = structlog.get_logger()

RELEARN_S = 3 * 86400.0  # Of observing. Bounded, so start-up does not slow with age.


def resume(setup: Setup, reader: ArchiveReader) -> tuple[LiveReducer, list[Rotation]]:
    """The tracker, and any results that stored readings give but the archive lacks."""
    checkpoint = reader.checkpoint()
    reading_id, reducer = 0, LiveReducer(setup)
    if checkpoint:
        reading_id, snapshot = checkpoint
        try:
            reducer = LiveReducer.restore(setup, snapshot)
        except ValueError as error:
            log.warning("relearning the tracker from stored readings", reason=str(error))
            return _relearn(setup, reader), []
    elif reader.last_seq():
        return _relearn(setup, reader), []
    chunks = reader.readings(after_id=reading_id)
    return reducer, [rotation for chunk in chunks for rotation in reducer.add(chunk)]


def apply(reducer: LiveReducer, event: Calibration | TecHint) -> None:
    if isinstance(event, Calibration):
        reducer.calibrate(event)
    else:
        reducer.hint(event)


def _relearn(setup: Setup, reader: ArchiveReader) -> LiveReducer:
    reducer = LiveReducer(setup)
    last_s = reader.last_time_s() or 0.0
    # Days of observing, not of the calendar: an outage may fill the last three.
    recent = reader.results(after_seq=max(reader.last_seq() - round(RELEARN_S / setup.period_s), 0))
    first_s = next((r.time_s for _, r in recent if Flag.CLOCK_DOUBTFUL not in r.flags), last_s)
    from_s = min(last_s - RELEARN_S, first_s - setup.period_s)
    end_s = math.inf
    for start_s, earlier in reversed(reader.setups()):
        if earlier.frequency_mhz != setup.frequency_mhz:  # Those readings saw another sky.
            from_s = max(from_s, min(end_s, last_s + 1))
            break
        end_s = start_s
    events: list[Calibration | TecHint] = [*reader.calibrations()]
    events += [hint for hint in reader.hints() if hint.time_s >= from_s]
    events += _hinted_branch(setup, reader, from_s)
    events.sort(key=lambda event: event.time_s)
    for chunk in reader.readings(from_s):
        while events and (later := np.flatnonzero(chunk.time_s > events[0].time_s)).size:
            reducer.add(chunk[: later[0]])
            apply(reducer, events.pop(0))
            chunk = chunk[later[0] :]
        reducer.add(chunk)
    for event in events:
        apply(reducer, event)
    return reducer


def _hinted_branch(setup: Setup, reader: ArchiveReader, from_s: float) -> list[TecHint]:
    """Restate an older hint as the last TEC that was sure, since relearning cannot replay it."""
    if setup.tec_hint_tecu is None and all(hint.time_s >= from_s for hint in reader.hints()):
        return []
    unsure = {Flag.AMBIGUOUS, Flag.CLOCK_DOUBTFUL}
    return [
        TecHint(result.time_s, result.tec_tecu)
        for _, result in reader.results(from_s)
        if result.tec_tecu is not None and unsure.isdisjoint(result.flags)
    ][-1:]
