"""The tracker with hindsight: every turn is judged from the days before it and after it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rtm10.science.records import Flag
from rtm10.science.results import Estimate
from rtm10.science.screening import Measurement
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, HOUR_S
from rtm10.science.tracker import cold_start, disturbances
from rtm10.science.tracker.cold_start import CLEAR_LEAD, GUESSES, turns_in
from rtm10.science.tracker.track import Track
from rtm10.science.tracker.window import Window

_FIRST_S = 16 * HOUR_S
_STRIDE_S = 8 * HOUR_S
_LEARNT_S = 2 * DAY_S
_BLOCK_S, _OVERLAP_S = 16 * DAY_S, DAY_S  # They bound the memory, and let priors follow seasons.
_PROVISIONAL_S = 8 * HOUR_S
_GUESS_PASSES = 4
_MAX_PASSES = 16
_PASS_BUDGET_TURNS = 9000  # A long track is well determined, and needs few passes.
_TOLERANCE_RAD = 0.004


def smooth(
    setup: Setup,
    turns: Sequence[Measurement],
    kelvin_per_mv: float | None,
    progress: Callable[[float], None],
) -> list[Estimate]:
    """An estimate for each turn. All must have a Q and U, at one gain as far as that is known."""
    points = Track.of(turns)
    disturbances.mark(setup, points)
    found: list[Estimate] = []
    while (start := len(found)) < len(points):
        first = points[start : start + turns_in(setup, _FIRST_S)]
        window = _find(setup, first, kelvin_per_mv)
        if window is None:
            skipped_s = first.time_s[: turns_in(setup, _FIRST_S / 2)].tolist()
            found += [Estimate(time_s, (Flag.WARMING_UP,)) for time_s in skipped_s]
        else:
            found += _follow(setup, window, points, start, progress)
            found[start] = replace(found[start], same_circle=False)
    return found


def _find(setup: Setup, track: Track, kelvin_per_mv: float | None) -> Window | None:
    known = cold_start.from_known_vector(setup, track, kelvin_per_mv)
    windows = [known] if known else []
    if cold_start.enough(track):
        windows += [cold_start.guess(setup, track, which) for which in range(GUESSES)]
    if not windows:
        return None
    for window in windows:
        window.refine(setup, _GUESS_PASSES)
    best = max(windows, key=lambda window: window.log_evidence)
    rivals = [other for other in windows if cold_start.lead(best, other) < 10 * CLEAR_LEAD]
    for window in (best, *rivals):
        window.refine(setup, _MAX_PASSES, _TOLERANCE_RAD)
    best = max((best, *rivals), key=lambda window: window.log_evidence)
    unrivalled = all(cold_start.lead(best, window) > CLEAR_LEAD for window in windows)
    return best if unrivalled and cold_start.readiness(setup, best) >= 1 else None


def _follow(
    setup: Setup, window: Window, points: Track, start: int, progress: Callable[[float], None]
) -> list[Estimate]:
    """From the window's first turn, which is at `start`, for as long as its circle holds."""
    found: list[Estimate] = []
    stop, refined = start + len(window.track), len(window.track)
    overlap = turns_in(setup, _OVERLAP_S)
    while stop < len(points):
        stride = points[stop : stop + turns_in(setup, _STRIDE_S)]
        longer = replace(window)
        longer.extend(setup, stride)
        if cold_start.is_lost(setup, longer):
            sound = int(np.argmax(stride.jumped))
            if sound:
                window.extend(setup, points[stop : stop + sound])
            break
        window, stop = longer, stop + len(stride)
        if refined < turns_in(setup, _LEARNT_S) and len(window.track) > 1.5 * refined:
            window.refine(setup, 2)
            refined = len(window.track)
        if len(window.track) > turns_in(setup, _BLOCK_S) and len(points) - stop > overlap:
            window.refine(setup)
            done = len(window.track) - overlap
            found += cold_start.estimates(window.track, slice(done), _BLOCK_S, _PROVISIONAL_S)
            window.slide(setup, done)
        progress(stop / len(points))
    count = len(found) + len(window.track)
    if count > turns_in(setup, _FIRST_S):
        passes = min(max(_PASS_BUDGET_TURNS // count, 1), _MAX_PASSES)
        window.refine(setup, passes, _TOLERANCE_RAD)
    age_s = count * setup.period_s
    return found + cold_start.estimates(window.track, slice(None), age_s, _PROVISIONAL_S)
