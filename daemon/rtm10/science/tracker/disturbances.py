"""Bursts and jumps, found from the bare points: the sky's track is smooth, and they are not."""

import math

import numpy as np

from rtm10.science.records import Complexes, Mask
from rtm10.science.setup import Setup
from rtm10.science.sky import HOUR_S
from rtm10.science.tracker.model import rad_per_tecu
from rtm10.science.tracker.track import Track

_FASTEST_TECU_H = 38.0  # 30 TECU an hour, with the sky's own turning and a margin.
_KINK_SIGMAS = 4.2
_AWAY_SIGMAS = 3.5
_SMOOTH_STEPS = 4  # Fewer between two kinks are part of the disturbance.
_GAP_PERIODS = 3.5


def mark(setup: Setup, track: Track) -> None:
    """Set `rejected` and `step`. The newest turns are rejected until it is clear what happened."""
    track.rejected[:], track.step[:] = False, 0
    step_s = np.diff(track.time_s)
    gaps = np.flatnonzero((step_s <= 0) | (step_s > _GAP_PERIODS * setup.period_s)) + 1
    for start, stop in zip([0, *gaps], [*gaps, len(track)], strict=True):
        if stop - start >= 3:
            _mark_unbroken(setup, track, slice(start, stop))


def _mark_unbroken(setup: Setup, track: Track, span: slice) -> None:
    z, rejected, step = track.z[span], track.rejected[span], track.step[span]
    turns = np.diff(track.time_s[span]) / setup.period_s
    speed = np.diff(z) / turns
    # A restless spurious signal roughens the track as noise does.
    roughness = np.median(np.abs(np.diff(speed)) ** 2) / (12 * math.log(2))
    variance = np.maximum(track.variance[span], max(np.median(track.variance[span]), roughness))
    kink_sigma = np.sqrt(variance[:-2] + 4 * variance[1:-1] + variance[2:]) / np.minimum(
        1, np.minimum(turns[1:], turns[:-1])
    )
    fastest_rad = _FASTEST_TECU_H * rad_per_tecu(setup) * setup.period_s / HOUR_S
    bend = 2 * np.sin(np.minimum(fastest_rad * (turns[1:] + turns[:-1]) / 2, math.pi) / 2)
    size = np.abs(speed)
    allowed = np.maximum(_KINK_SIGMAS * kink_sigma, 2.5 * np.median(size))
    kinks = np.abs(np.diff(speed)) > allowed + bend * np.minimum(size[1:], size[:-1])
    if not kinks.any():
        return
    group = np.cumsum([0, *kinks])
    rough = np.bincount(group)[group] < _SMOOTH_STEPS
    edges = np.flatnonzero(np.diff([False, *rough, False])).reshape(-1, 2)
    for first, last in edges:  # The steps from point `first` to point `last`.
        if first == 0:
            rejected[:last] = True
            continue
        usual = _usual_speed(speed, rough, first, last)
        elapsed = np.cumsum(turns[first:last])
        away = z[first + 1 : last + 1] - z[first] - usual * elapsed
        sigma = math.sqrt(float(np.median(variance)))
        limit = _AWAY_SIGMAS * math.sqrt(2) * sigma + elapsed * 0.3 * abs(usual)
        rejected[first + 1 : last + 1] = np.abs(away) > limit
        if last < len(speed):
            rejected[last] = False
            if abs(away[-1]) > limit[-1] + elapsed[-1] * 0.3 * sigma:
                step[last] = away[-1]


def _usual_speed(speed: Complexes, rough: Mask, first: int, last: int) -> complex:
    before, after = slice(max(first - _SMOOTH_STEPS, 0), first), slice(last, last + _SMOOTH_STEPS)
    return complex(np.concatenate([speed[near][~rough[near]] for near in (before, after)]).mean())
