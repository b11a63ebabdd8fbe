"""The tracker with hindsight: every turn is judged from the days before it and after it."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtm10.science.records import Flag
from rtm10.science.results import Estimate
from rtm10.science.screening import Measurement
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, HOUR_S
from rtm10.science.tracker import cold_start, disturbances, trust
from rtm10.science.tracker.cold_start import CLEAR_LEAD, GUESSES
from rtm10.science.tracker.track import FEWEST_TURNS, Track, turns_in
from rtm10.science.tracker.window import BREAKDOWNS, Window, strict_arithmetic

_FIRST_S = 16 * HOUR_S
_STRIDE_S = 8 * HOUR_S
_LEARNT_S = 2 * DAY_S
# Blocks bound the memory, and let the priors follow the seasons. A later block starts from all that
# the earlier ones taught, and needs one pass.
_FIRST_BLOCK_S, _BLOCK_S, _OVERLAP_S = 8 * DAY_S, 6 * DAY_S, 0.5 * DAY_S
_FIRST_BLOCK_PASSES = 4
_GUESS_PASSES = 4
_MAX_PASSES = 16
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
        first = _at_one_gain(points[start : start + turns_in(setup, _FIRST_S)])
        followed: list[Estimate] = []
        with suppress(*BREAKDOWNS), strict_arithmetic():
            # One session by itself is safest, since the spurious signal may have jumped in a gap.
            session = int(trust.after_gap(first).argmax())
            window = _find(setup, first[:session], kelvin_per_mv) if session else None
            if window := window or _find(setup, first, kelvin_per_mv):
                followed = _follow(setup, window, points, start, progress)
        if followed:
            found += [replace(followed[0], same_circle=False), *followed[1:]]
            setup = cold_start.without_known_vector(setup)
        else:
            skipped_s = first.time_s[: turns_in(setup, _FIRST_S / 2)].tolist()
            found += [Estimate(time_s, (Flag.WARMING_UP,)) for time_s in skipped_s]
    return found


def _at_one_gain(track: Track) -> Track:
    """Up to where the noise steps so far, and so lastingly, that the gain must have."""
    if len(track) < 3 * FEWEST_TURNS:
        return track
    noise = np.sqrt(track.variance) + 0.005 * np.median(np.abs(track.z))
    runs = sliding_window_view(
        np.abs(np.log(noise / np.median(noise[:FEWEST_TURNS]))), 2 * FEWEST_TURNS
    )
    changed = runs.min(axis=1) > math.log(trust.MAX_NOISE_STEP)
    return track[: max(int(changed.argmax()), 1)] if changed.any() else track


def _find(setup: Setup, track: Track, kelvin_per_mv: float | None) -> Window | None:
    known = cold_start.from_known_vector(setup, track, kelvin_per_mv)
    windows = [known] if known else []
    if cold_start.enough(track):
        windows += [cold_start.guess(setup, track, which) for which in range(GUESSES)]
    if not windows:
        return None
    for window in windows:
        window.refine(setup, _GUESS_PASSES)
    best = max(windows, key=_merit)
    rivals = [other for other in windows if cold_start.lead(best, other) < 10 * CLEAR_LEAD]
    for window in (best, *rivals):
        window.refine(setup, _MAX_PASSES, _TOLERANCE_RAD)
    best = max((best, *rivals), key=_merit)
    unrivalled = all(cold_start.lead(best, window) > CLEAR_LEAD for window in windows)
    return best if unrivalled and trust.is_ready(setup, best) else None


def _merit(window: Window) -> tuple[bool, float]:
    return trust.is_plausible(window), window.log_evidence


def _follow(
    setup: Setup, window: Window, points: Track, start: int, progress: Callable[[float], None]
) -> list[Estimate]:
    """From the window's first turn, which is at `start`, for as long as its circle holds."""
    found: list[Estimate] = []
    opening = refined = len(window.track)
    stop = start + opening
    overlap = turns_in(setup, _OVERLAP_S)
    while stop < len(points):
        stride = points[stop : stop + turns_in(setup, _STRIDE_S)]
        longer = replace(window)
        longer.extend(setup, stride)
        if trust.is_lost(setup, longer, len(stride)):
            earliest = max(len(window.track) - turns_in(setup, _STRIDE_S / 2), FEWEST_TURNS)
            earliest = min(earliest, len(window.track))
            longer.rewind(setup, len(longer.track) - trust.sound_until(longer.track, earliest))
            window = longer
            break
        window, stop = longer, stop + len(stride)
        if refined < turns_in(setup, _LEARNT_S) and len(window.track) > 1.5 * refined:
            window.refine(setup, 2)
            refined = len(window.track)
        block = turns_in(setup, _BLOCK_S if found else _FIRST_BLOCK_S)
        if len(window.track) > block and len(points) - stop > overlap:
            window.refine(setup, 1 if found else _FIRST_BLOCK_PASSES)
            done = len(window.track) - overlap
            found += trust.estimates(window.track, slice(done), _BLOCK_S, hindsight=True)
            window.slide(setup, done)
        progress(stop / len(points))
    count = len(found) + len(window.track)
    if count != opening:
        window.refine(setup, 1 if found else 2 * _FIRST_BLOCK_PASSES, _TOLERANCE_RAD)
    age_s = count * setup.period_s
    return found + trust.estimates(window.track, slice(None), age_s, hindsight=True)
