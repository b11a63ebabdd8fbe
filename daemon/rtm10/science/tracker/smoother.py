"""Runs the tracker with hindsight: each turn is read against a fit to the days around it."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rtm10.science import settings
from rtm10.science.records import Complexes, Flag
from rtm10.science.results import Estimate
from rtm10.science.screening import Measurement
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S
from rtm10.science.tracker import model
from rtm10.science.tracker.bins import Bins, Circle, Path
from rtm10.science.tracker.readout import Readout
from rtm10.science.tracker.steps import Turn
from rtm10.science.tracker.tracker import BREAKDOWNS, History, Tracker, strict_arithmetic
from rtm10.science.tracker.window import Window

_PASSES = 5
_BINS_AT_ONCE, _OVERLAP = 1500, 300  # Two weeks, which bounds the memory, and three days.


def smooth(
    setup: Setup,
    measurements: Sequence[Measurement],
    kelvin_per_mv: float | None,
    progress: Callable[[float], None],
) -> list[Estimate]:
    """Estimate each turn. All must have a Q and U, at one gain as far as that is known."""
    histories, turns = list[History](), []
    tracker = Tracker(DAY_S / 2, histories)
    for index, measurement in enumerate(measurements):
        turns.append(tracker.add(setup, measurement, kelvin_per_mv))
        if not index % 1000:
            progress(index / len(measurements))
    tracker.finish(setup, kelvin_per_mv)

    run_s = np.array([turn.run_s for turn in turns])
    estimates = [Estimate(turn.time_s, (Flag.WARMING_UP,)) for turn in turns]
    observed_s = len(turns) * setup.period_s
    end_s = math.inf
    # Where two circles overlap, the later has beaten the earlier.
    for history in reversed(histories):
        bins = Bins.join(*history.folded, history.last.bins)
        bins = bins[: bins.count_before(end_s)]
        if len(bins) < 2:
            continue
        start_s = bins.run_s[0] - settings.BIN_S / 2
        span = slice(*run_s.searchsorted([start_s, min(bins.run_s[-1] + settings.BIN_S, end_s)]))
        # A circle that was beaten may have been bent by then, and one of long ago had another Sun.
        whole = math.isinf(end_s) and len(bins) <= _BINS_AT_ONCE
        learnt = history.last if whole else history.first
        window = replace(learnt, bins=bins, anchor=history.first.anchor, tally=history.first.tally)
        with suppress(*BREAKDOWNS), strict_arithmetic():
            path = _refit(setup, window)
            estimates[span] = _read(setup, turns[span], path, np.cumsum(bins.jump_mv))
            covered_s = (span.stop - span.start) * setup.period_s
            if window.swamped or covered_s < _proving_s(observed_s, beaten=end_s < math.inf):
                for estimate in estimates[span]:
                    estimate.flags += (Flag.PROVISIONAL,) * (estimate.angle_rad is not None)
            end_s = start_s
    return estimates


def _proving_s(observed_s: float, beaten: bool) -> float:
    """Return how much of a recording of this length a circle must cover, or be provisional."""
    if observed_s < DAY_S:
        return 2 * settings.SHORTEST_S  # A night alone is enough.
    return settings.SETTLING_S if beaten else 0.9 * DAY_S


def _refit(setup: Setup, window: Window) -> Path:
    """Fit all of a window's bins again, two weeks at a time."""
    bins = window.bins
    parts: list[Path] = []
    while True:
        window.bins, later = bins[:_BINS_AT_ONCE], bins[_BINS_AT_ONCE:]
        keep_s = (
            bins.run_s[_BINS_AT_ONCE] - bins.run_s[_BINS_AT_ONCE - _OVERLAP]
            if len(later)
            else math.inf
        )
        start = replace(window)
        done = window.fit(setup, _PASSES, at_least=2, keep_s=keep_s)
        start.sizes, start.lobes, start.latest = window.sizes, window.lobes, window.latest
        path = start.path(setup)
        if not len(later):
            return Path.join(*parts, path)
        parts.append(path[: len(done)])
        bins = Bins.join(window.bins, later)


def _read(setup: Setup, turns: list[Turn], path: Path, jumped_mv: Complexes) -> list[Estimate]:
    """Read the turns forwards and backwards and average, which keeps the response but no delay."""
    time_s, run_s = np.array([(turn.time_s, turn.run_s) for turn in turns]).T
    # The centre is interpolated between bins, but must jump at the very turn that did.
    level = replace(path, centre_mv=path.centre_mv - jumped_mv).circles(setup, time_s, run_s)
    jumps_mv = np.cumsum([turn.jump_mv for turn in turns]).tolist()
    circles = [
        Circle(one.centre_mv + mv, *one[1:]) for one, mv in zip(level, jumps_mv, strict=True)
    ]
    rows = list(zip(turns, circles, model.sky_turn_rad(setup, time_s).tolist(), strict=True))
    onward, back = Readout(), Readout()
    forward = [onward.read(setup, *row) for row in rows]
    backward = [back.read(setup, *row) for row in reversed(rows)]
    estimates = []
    for one, other in zip(forward, reversed(backward), strict=True):
        if one.angle_rad is None or other.angle_rad is None:
            estimates.append(one if one.angle_rad is None else other)
            continue
        shift_rad = (one.turn_rad - other.turn_rad) / 2
        one.angle_rad, one.turn_rad = one.angle_rad + shift_rad, one.turn_rad - shift_rad
        one.angle_sigma_rad = (one.angle_sigma_rad + other.angle_sigma_rad) / 2
        one.lead_sigma_rad = (one.lead_sigma_rad + other.lead_sigma_rad) / 2
        one.flags += other.flags
        estimates.append(one)
    estimates[0].same_circle = False
    return estimates
