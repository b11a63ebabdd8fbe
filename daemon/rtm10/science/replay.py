"""Replays a station's readings and log through the live reduction.

The daemon, relearning and `reduce --method live` differ only in where their steps come from.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from rtm10.science.branch import Decision
from rtm10.science.gps.live import Level
from rtm10.science.gps.maps import Maps
from rtm10.science.live import LiveReducer
from rtm10.science.records import Calibration, ReadingFlag, Readings, Rotation, TecHint
from rtm10.science.setup import Setup


@dataclass(frozen=True, slots=True)
class Settings:
    """The settings from now on, and the calibration that holds under them."""

    setup: Setup
    calibration: Calibration | None
    new_level: bool = False  # The TEC's offset from the maps must be found again.


@dataclass(frozen=True, slots=True)
class ColdStart:
    """A step at which the tracker forgets its circle, and goes on from this branch."""

    branch: Decision | None
    level: Level | None = None


@dataclass(frozen=True, slots=True)
class Relearning:
    """Earlier steps that are replayed only to train the tracker. Their results are dropped."""

    steps: Callable[[], Iterable["Step"]]


@dataclass(frozen=True, slots=True)
class Resume:
    """A step at which the tracker takes the state that the daemon had there."""

    snapshot: bytes


Dated = Calibration | TecHint | Maps
Step = Readings | Dated | Settings | ColdStart | Relearning | Resume


def replay(reducer: LiveReducer, steps: Iterable[Step]) -> Iterator[Rotation]:
    """Take the steps in order, and yield the result of each turn that they close."""
    for step in steps:
        match step:
            case Readings():
                yield from reducer.add(step)
            case Calibration():
                reducer.calibrate(step)
            case TecHint():
                reducer.hint(step)
            case Maps():
                reducer.take_maps(step)
            case Settings():
                reducer.configure(step.setup, step.calibration)
                if step.new_level:
                    reducer.level.forget()
            case ColdStart():
                reducer.start_cold(step.branch, step.level)
            case Resume():
                reducer.resume(step.snapshot)
            case Relearning():
                for _ in replay(reducer, step.steps()):
                    pass


def by_time(steps: Iterable[Step], events: Iterable[Dated]) -> Iterator[Step]:
    """Merge events into the steps, each just before the first reading that is later."""
    waiting = sorted(events, key=lambda event: event.time_s)[::-1]
    for step in steps:
        if waiting and isinstance(step, Readings) and len(step):
            latest_s, start = np.fmax.accumulate(step.time_s), 0
            while waiting and waiting[-1].time_s < latest_s[-1]:
                stop = int(latest_s.searchsorted(waiting[-1].time_s, "right"))
                yield step[start:stop]
                yield waiting.pop()
                start = stop
            step = step[start:]
        yield step
    yield from reversed(waiting)


@dataclass(slots=True)
class HintDates:
    """Dates each hint by its place among the readings.

    One that came while the clock was in doubt is dated back from the next trusted reading.
    """

    dated: list[TecHint] = field(default_factory=list)
    doubted: list[TecHint] = field(default_factory=list)
    waiting: list[TecHint] = field(default_factory=list)  # For the next reading.
    last_s: float = math.nan

    @property
    def hints(self) -> list[TecHint]:
        return self.dated + self.doubted + self.waiting

    def add(self, step: Step, period_s: float) -> None:
        if isinstance(step, TecHint):
            self.waiting.append(step)
        if not isinstance(step, Readings) or not len(step):
            return
        trusted = step.flags & ReadingFlag.CLOCK_DOUBTFUL == 0
        first_s = step.time_s.item(0)
        before_s = self.last_s if self.doubted else first_s
        if trusted[0] and not self.doubted:
            self.dated += (replace(h, time_s=min(h.time_s, first_s)) for h in self.waiting)
        else:
            self.doubted += (replace(hint, time_s=first_s) for hint in self.waiting)
        stop = int(trusted.argmax()) + 1 if trusted.any() else len(step)
        apart_s = np.diff(step.time_s[:stop], prepend=before_s)
        stepped_s = float(apart_s[(apart_s < 0) | (apart_s > period_s)].sum())
        self.doubted = [replace(hint, time_s=hint.time_s + stepped_s) for hint in self.doubted]
        if trusted.any():
            self.dated, self.doubted = self.dated + self.doubted, []
        self.waiting, self.last_s = [], step.time_s.item(-1)
