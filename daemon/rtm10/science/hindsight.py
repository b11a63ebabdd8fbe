"""The methods that use later data: first each turn is measured, and then all are solved at once."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rtm10.science import faraday, paper, results
from rtm10.science.branch import Branch, Decision, follow_with_hindsight
from rtm10.science.fit_spans import fit_span
from rtm10.science.gps.maps import Maps
from rtm10.science.gps.offline import believed, levelled
from rtm10.science.records import Calibration, Flag, Progress, Readings, Rotation, Span, TecHint
from rtm10.science.results import Estimate
from rtm10.science.screening import Measurement, Screen
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, HOUR_S
from rtm10.science.stokes import TurnFit, fit_turns
from rtm10.science.tracker.smoother import smooth


class Known(NamedTuple):
    """What a fit is told, beside its turns."""

    calibrations: Sequence[Calibration] = ()
    hints: Sequence[TecHint] = ()
    maps: Sequence[Maps] = ()
    branch_at: Callable[[float], Decision | None] = lambda _: None  # As decided by that time.
    extent: Span | None = None  # Of all the readings, if these turns are only some of them.
    wanted: Span = (-math.inf, math.inf)  # Other rows may be left out.


class _Turn(NamedTuple):
    measurement: Measurement
    setup: Setup

    @property
    def fitted(self) -> bool:
        return self.measurement.z_mv is not None and Flag.EXCLUDED not in self.measurement.flags


@dataclass(slots=True)
class TurnMeter:
    """Measures Q and U in turns that share one circle, and keeps those but not the readings."""

    method: str
    turns: list[_Turn] = field(default_factory=list)
    screen: Screen = field(default_factory=Screen)
    last_fit: TurnFit | None = None

    def add(self, setup: Setup, turns: Sequence[Readings], excluded: bool = False) -> None:
        """Measure turns under their own settings. Excluded ones affect no other."""
        if self.method != "smooth":
            found = [paper.measure(setup, turn) for turn in turns]
        elif excluded:
            found = [self.screen.judge(fit) for fit in fit_turns(turns, setup.tau_s)]
        else:
            fits = fit_turns(turns, setup.tau_s, self.last_fit)
            self.last_fit = fits[-1] if fits else self.last_fit
            found = [self.screen.add(fit) for fit in fits]
        if excluded:
            found = [replace(one, flags=(*one.flags, Flag.EXCLUDED)) for one in found]
        self.turns += (_Turn(one, setup) for one in found)


def solve(meter: TurnMeter, known: Known, report: Progress) -> list[Rotation]:
    """Return the rows of the turns, in their order."""
    time_s = np.array([turn.measurement.time_s for turn in meter.turns])
    extent = known.extent or (time_s.min(initial=math.inf), time_s.max(initial=-math.inf))
    sharing, whole = defaultdict[Span, list[int]](list), meter.method != "smooth"
    for index in np.flatnonzero((time_s >= known.wanted[0]) & (time_s < known.wanted[1])).tolist():
        sharing[(-math.inf, math.inf) if whole else fit_span(time_s[index], extent)].append(index)
    rows: dict[int, Rotation] = {}
    for done, ((from_s, to_s), wanted) in enumerate(sharing.items()):
        fitted = np.flatnonzero((time_s >= from_s) & (time_s < to_s)).tolist()
        first_s = time_s.item(fitted[0])
        day_before = (row for row in rows.values() if first_s - DAY_S < row.time_s < first_s)
        branch = known.branch_at(first_s) or Decision.from_rows(day_before)
        hints = [hint for hint in known.hints if from_s - HOUR_S < hint.time_s < to_s]
        found = _sparing_trusted(
            partial(_solve, meter.method, known._replace(hints=hints), branch),
            [meter.turns[index] for index in fitted],
            lambda share, done=done: report((done + share) / len(sharing)),  # type: ignore[misc]
        )
        by_index = dict(zip(fitted, found, strict=True))
        rows |= {index: by_index[index] for index in wanted}
    report(1.0)
    return [rows[index] for index in sorted(rows)]


def _sparing_trusted(
    fit: Callable[[list[_Turn], Progress], list[Rotation]], turns: list[_Turn], report: Progress
) -> list[Rotation]:
    """Fit twice, so that turns with a doubtful clock use the others but do not affect them."""
    trusted = [turn for turn in turns if Flag.CLOCK_DOUBTFUL not in turn.measurement.flags]
    rows = fit(trusted, report) if trusted else []
    if len(trusted) == len(turns):
        return rows
    sure = iter(rows)
    return [r if Flag.CLOCK_DOUBTFUL in r.flags else next(sure) for r in fit(turns, lambda _: None)]


def _solve(
    method: str, known: Known, branch: Decision | None, turns: list[_Turn], report: Progress
) -> list[Rotation]:
    """Fit the circle to the turns, choose their branches, and build their rows."""
    scales = results.kelvin_per_mv(known.calibrations, [t.measurement.time_s for t in turns])
    estimates, setup = _estimates(method, turns, scales, report), turns[-1].setup
    ks: list[float] = []
    for own, run in groupby(turns, lambda turn: turn.setup):
        ks += faraday.k_tecu_per_deg(own, [turn.measurement.time_s for turn in run]).tolist()
    unplaced = [
        results.unplaced_tec(turn.setup, estimate, k)
        for turn, estimate, k in zip(turns, estimates, ks, strict=True)
        if estimate.angle_rad is not None
    ]
    start = Branch.from_decision(setup, branch)
    start.hints = sorted(known.hints, key=lambda hint: hint.time_s)
    evidence = believed(setup, unplaced, known.maps) if known.maps else []
    places = iter(follow_with_hindsight(setup, start, unplaced, evidence))
    rows: list[Rotation] = []
    for index, ((measurement, own), estimate) in enumerate(zip(turns, estimates, strict=True)):
        placed = None if estimate.angle_rad is None else next(places)
        scale = scales[index] if scales else own.kelvin_per_mv
        rows.append(
            results.rotation(own, measurement, estimate, scale, placed, ks[index], *rows[-1:])
        )
    return levelled(setup, rows, known.maps) if known.maps else rows


def _estimates(
    method: str, turns: list[_Turn], scales: list[float], report: Progress
) -> list[Estimate]:
    """Find each turn's place on the circle. The fit is made at the first turn's gain."""
    gains = (scales[0] / np.array(scales)).tolist() if scales else [1.0] * len(turns)
    even = [
        replace(one, z_mv=(one.z_mv or 0j) / gain, variance_mv2=one.variance_mv2 / gain**2)
        for turn, gain in zip(turns, gains, strict=True)
        if (one := turn.measurement) and turn.fitted
    ]
    setup = turns[-1].setup
    if not even:
        found = []
    elif method == "smooth":
        found = smooth(setup, even, scales[0] if scales else setup.kelvin_per_mv, report)
    else:
        found = paper.estimate(setup, even, 3 if method == "paper3" else 7)
    remaining = iter(found)
    return [
        _at_gain(next(remaining), gain) if turn.fitted else Estimate(turn.measurement.time_s)
        for turn, gain in zip(turns, gains, strict=True)
    ]


def _at_gain(estimate: Estimate, gain: float) -> Estimate:
    """Scale an estimate back from the common gain of the fit to its own turn's."""
    if gain == 1 or estimate.radius_mv is None or estimate.centre_mv is None:
        return estimate
    return replace(
        estimate, radius_mv=gain * estimate.radius_mv, centre_mv=gain * estimate.centre_mv
    )
