"""Takes each turn with the settings that really held then, and cuts the turns into stretches.

A stretch is fitted as one circle. It ends wherever the Stokes plane may have turned or changed
its scale by an amount that nobody has stated.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple, TypeVar

import numpy as np

from rtm10.science.hindsight import TurnMeter
from rtm10.science.records import Calibration, ReadingFlag, Readings, TecHint
from rtm10.science.replay import HintDates, Settings, Step
from rtm10.science.setup import Setup
from rtm10.science.turns import TurnCutter
from rtm10.station.amendments import (
    CLOCK_OFFSET,
    DIRECTION,
    SIGNAL_SIGN,
    WIRING_DEFAULTS,
    ZERO,
    Amendment,
    amended_setup,
    settings_at,
)

Event = TypeVar("Event", Calibration, TecHint)


@dataclass(frozen=True, slots=True)
class LoggedSettings(Settings):
    """A step of settings, with what a fit that uses later data needs as well."""

    wiring: Mapping[str, float] = field(default_factory=lambda: WIRING_DEFAULTS)
    calibrations: Sequence[Calibration] = ()  # All that hold under them, earlier or later.
    time_s: float = 0.0  # Of the next reading of an archive.


class Stretch(NamedTuple):
    meter: TurnMeter
    calibrations: Sequence[Calibration]
    hints: list[TecHint]


class TurnSettings(NamedTuple):
    """The settings that were logged for a turn, and what its amendments say."""

    logged: LoggedSettings
    amended: dict[str, float]
    excluded: bool

    @property
    def setup(self) -> Setup:
        return amended_setup(self.logged.setup, self.amended)

    def corrected(self, turn: Readings) -> Readings:
        """Return the readings that a station with the amended settings would have stored."""
        logged, true = self.logged.wiring, {**self.logged.wiring, **self.amended}
        if any(true[key] != logged[key] for key in WIRING_DEFAULTS):
            raw_deg = logged[DIRECTION] * turn.angle_deg + logged[ZERO]
            signal_mv = true[SIGNAL_SIGN] * logged[SIGNAL_SIGN] * turn.signal_mv
            angle_deg = true[DIRECTION] * (raw_deg - true[ZERO]) % 360
            turn = replace(turn, angle_deg=angle_deg, signal_mv=signal_mv)
        if CLOCK_OFFSET in true:
            flags = turn.flags & ~np.uint8(ReadingFlag.CLOCK_DOUBTFUL)
            turn = replace(turn, time_s=turn.time_s - true[CLOCK_OFFSET], flags=flags)
        return turn

    def shares_circle(self, earlier: "TurnSettings") -> bool:
        """A logged change may be a correction or a real one. An amendment says which."""
        stated = self.amended.keys() | earlier.amended.keys()
        old, new = earlier.setup, self.setup
        if "tau_s" in stated:
            old = replace(old, tau_s=new.tau_s)
        return (
            not old.unfit_for(new)
            and self.logged.calibrations == earlier.logged.calibrations
            and all(
                key in stated or self.logged.wiring[key] == earlier.logged.wiring[key]
                for key in WIRING_DEFAULTS
            )
        )


def measure(
    steps: Iterable[Step], method: str, amendments: Sequence[Amendment], origin_deg: float | None
) -> list[Stretch]:
    """Measure the turns among the steps, which begin with `LoggedSettings`.

    Turns are cut from the readings as stored, from `origin_deg`, so they are the daemon's turns.
    """
    stretches, dates, last = list[Stretch](), HintDates(), None
    for actual, turns in _runs(steps, amendments, TurnCutter(origin_deg=origin_deg), dates):
        if last is None or not actual.shares_circle(last):
            calibrations = [_on_true_clock(one, amendments) for one in actual.logged.calibrations]
            stretches.append(Stretch(TurnMeter(method), calibrations, []))
        stretches[-1].meter.add(actual.setup, [*map(actual.corrected, turns)], actual.excluded)
        stretches[-1].hints.extend(_on_true_clock(hint, amendments) for hint in dates.dated)
        dates.dated, last = [], actual
    if stretches:
        stretches[-1].hints.extend(_on_true_clock(hint, amendments) for hint in dates.hints)
    return stretches


def runs_of_turns(
    steps: Iterable[Step], amendments: Sequence[Amendment]
) -> Iterator[tuple[TurnSettings, list[Readings]]]:
    """Yield runs of turns, as stored, that are to be taken alike."""
    return _runs(steps, amendments, TurnCutter(), HintDates())


def _runs(
    steps: Iterable[Step], amendments: Sequence[Amendment], cutter: TurnCutter, dates: HintDates
) -> Iterator[tuple[TurnSettings, list[Readings]]]:
    """Yield runs of turns that are to be taken alike, and pass the steps on to `dates`."""
    steps = iter(steps)
    logged = next(steps)
    assert isinstance(logged, LoggedSettings)
    for step in steps:
        dates.add(step, logged.setup.period_s)
        if isinstance(step, LoggedSettings):
            logged = step
        elif isinstance(step, Readings):
            turns = cutter.add(step, logged.setup.period_s)
            for said, run in groupby(turns, lambda turn: _amended(amendments, turn)):
                yield TurnSettings(logged, *said), list(run)


def _amended(amendments: Sequence[Amendment], turn: Readings) -> tuple[dict[str, float], bool]:
    """Return a turn's settings, and whether it is excluded, as one with two settings is."""
    first_s, last_s = turn.time_s.item(0), turn.time_s.item(-1)
    excluded = any(
        one.exclude and one.from_s <= last_s and first_s < one.to_s for one in amendments
    )
    settings = settings_at(amendments, first_s)
    return settings, excluded or settings != settings_at(amendments, last_s)


def _on_true_clock(event: Event, amendments: Sequence[Amendment]) -> Event:
    offset_s = settings_at(amendments, event.time_s).get(CLOCK_OFFSET, 0.0)
    return replace(event, time_s=event.time_s - offset_s)
