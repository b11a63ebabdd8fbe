"""Whether the data supports a circle yet, whether it still does, and what may be published."""

import math

import numpy as np
from numpy.typing import NDArray

from rtm10.science.records import Flag, Mask
from rtm10.science.results import Estimate
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, HOUR_S
from rtm10.science.tracker.model import Size, sky_turn_rad
from rtm10.science.tracker.track import FEWEST_TURNS, Track, turns_in
from rtm10.science.tracker.window import Window

PROVISIONAL_S, _PROVISIONAL_HINDSIGHT_S = DAY_S, 8 * HOUR_S
_FIRST_TEC_S = 4 * HOUR_S
_FIRST_SIGMA_RAD, _FIRST_ARC_RAD, _FIRST_RADIUS_SIGMA = 0.45, 2.0, 0.3
# The model's sigma takes the learnt priors for exact. These factors, by the circle's age in hours,
# put 95% of the errors of simulated runs within two sigmas.
_WIDENING_LIVE = (0, 4, 14, 24, 30), (2.0, 1.6, 1.28, 1.28, 1.1)
_WIDENING_HINDSIGHT = (0, 4, 12, 24, 72), (2.0, 1.3, 1.04, 1.04, 1.12)
_MAX_SIGMA_RAD = 0.7  # Past this the model is no longer linear, and a sigma means little.
_LEAST_RADIUS_SIGMAS = 5.0
_MAX_DRIFT_SIZE = 3.6  # Six times the usual RMS: such a circle explains nothing.
_MAX_JUMPS_AN_HOUR = 1.5
_LOST_AFTER_S = 8 * HOUR_S
_MAX_GAIN_STEP, _GAIN_MEMORY_TURNS = 1.6, 400
MAX_NOISE_STEP = 2.4
_LONG_GAP_S, _MAX_HIDDEN_JUMP = 1.5 * HOUR_S, 0.35
_FLAGGED_S, _PROVING_RADII = HOUR_S, 0.8


def is_ready(setup: Setup, window: Window) -> bool:
    """Whether the circle can give a TEC, if it has no rival."""
    track = window.track
    sigma_rad = float(track.angle_sigma_rad[~track.rejected][-1])
    if window.known_radius is not None and sigma_rad < _FIRST_SIGMA_RAD:
        return True
    if not is_plausible(window) or len(track) < turns_in(setup, _FIRST_TEC_S):
        return False
    on_circle = np.exp(1j * (track.angle_rad + sky_turn_rad(setup, track.time_s)))[~track.rejected]
    ordered_rad = np.sort(np.angle(on_circle))
    arc_rad = 2 * np.pi - np.diff(ordered_rad, append=ordered_rad[0] + 2 * np.pi).max()
    precise = sigma_rad <= _FIRST_SIGMA_RAD and window.radius_sigma <= _FIRST_RADIUS_SIGMA
    return bool(precise and arc_rad >= _FIRST_ARC_RAD)


def is_lost(setup: Setup, window: Window, fresh: int = 1) -> bool:
    """Whether the circle must be found afresh; the last `fresh` turns are yet to be judged."""
    recent = window.track[-turns_in(setup, _LOST_AFTER_S) :]
    blind = len(recent) >= turns_in(setup, _LOST_AFTER_S) and (
        float(recent.angle_sigma_rad.min()) > _MAX_SIGMA_RAD
    )
    jumps = int(np.count_nonzero(recent.jump_variance))
    broken = bool(breaks(window.track, fresh).any())
    restless = jumps > _MAX_JUMPS_AN_HOUR * _LOST_AFTER_S / HOUR_S
    return blind or restless or broken or not is_plausible(window)


def breaks(track: Track, fresh: int = 1) -> Mask:
    """Which of the last `fresh` turns show that nothing learnt before them still applies."""
    known = max(len(track) - fresh, 1)
    recent = slice(max(known - _GAIN_MEMORY_TURNS, 0), known)
    usual_radius = np.median(track.radius[recent])
    regained = np.abs(np.log(track.radius / usual_radius)) > math.log(_MAX_GAIN_STEP)
    # The noise shows a fall of the gain even where the point happens to stay on the old circle.
    noise = np.sqrt(track.variance + (0.005 * usual_radius) ** 2)
    regained |= noise < np.quantile(noise[recent], 0.25) / MAX_NOISE_STEP
    # After a long gap the angle is unknown, so it cannot carry the circle over a jump.
    resumed = _last(after_gap(track))
    jumps = np.cumsum(np.sqrt(track.jump_variance) / track.radius)
    soon = (resumed > 0) & (np.abs(track.time_s - track.time_s[resumed]) < _FIRST_TEC_S)
    moved = soon & (jumps - jumps[np.maximum(resumed - 1, 0)] > _MAX_HIDDEN_JUMP)
    return np.asarray(regained | moved)[-fresh:]


def sound_until(track: Track, earliest: int) -> int:
    """The turn, from `earliest` on, at which the circle that was lost had stopped holding."""
    broken = breaks(track, len(track) - earliest)
    for signs in (after_gap(track)[earliest:], broken, track.jumped[earliest:]):
        if signs.any():
            return earliest + int(signs.argmax())
    return earliest


def after_gap(track: Track) -> Mask:
    return np.asarray(np.abs(np.diff(track.time_s, prepend=track.time_s[:1])) > _LONG_GAP_S)


def _last(events: Mask) -> NDArray[np.intp]:
    """For each turn, the index of the last event up to it, or 0."""
    return np.maximum.accumulate(np.arange(len(events)) * events)


def is_plausible(window: Window) -> bool:
    track = window.track
    noise = math.sqrt(np.median(track.variance[-3 * FEWEST_TURNS :]))
    drift_size = window.sizes[[Size.SLOW_DRIFT, Size.FAST_DRIFT, Size.SIDEREAL]].max()
    radius = track.radius[-3 * FEWEST_TURNS :].max()
    return bool(radius > _LEAST_RADIUS_SIGMAS * noise and drift_size < _MAX_DRIFT_SIZE)


def _unproven_since(track: Track, events: Mask) -> Mask:
    """From each event until the point has moved along the circle far enough to confirm it."""
    if not events.any():
        return events.copy()
    last = _last(events)
    spoke = (track.z - track.centre) / track.radius
    moved = (np.abs(spoke - spoke[last]) > _PROVING_RADII) & ~track.rejected
    recent = track.time_s - track.time_s[last] < _FLAGGED_S
    return np.asarray(np.logical_or.accumulate(events) & (recent | (_last(moved) <= last)))


def estimates(track: Track, turns: slice, age_s: float, hindsight: bool) -> list[Estimate]:
    """What may be published of these turns, on a circle that rests on `age_s` of observing."""
    widening = float(
        np.interp(age_s / HOUR_S, *(_WIDENING_HINDSIGHT if hindsight else _WIDENING_LIVE))
    )
    after_jump = _unproven_since(track, track.jumped)
    unproven = _unproven_since(track, after_gap(track) & (not hindsight))
    unproven |= age_s < (_PROVISIONAL_HINDSIGHT_S if hindsight else PROVISIONAL_S)
    ruined = track.rejected | (track.variance > (track.radius / _LEAST_RADIUS_SIGMAS) ** 2)
    columns = (track.time_s, track.angle_rad, track.angle_sigma_rad, track.radius, track.centre)
    found = []
    for time_s, angle_rad, sigma_rad, radius, centre, jumped, early, outlier in zip(
        *(column[turns].tolist() for column in (*columns, after_jump, unproven, ruined)),
        strict=True,
    ):
        flags: tuple[Flag, ...] = (Flag.SPURIOUS_JUMP,) if jumped else ()
        if outlier:
            found.append(Estimate(time_s, (*flags, Flag.OUTLIER), radius_mv=radius))
        elif not sigma_rad < _MAX_SIGMA_RAD:
            found.append(Estimate(time_s, (*flags, Flag.WARMING_UP), radius_mv=radius))
        else:
            flags += (Flag.PROVISIONAL,) if early else ()
            found.append(Estimate(time_s, flags, angle_rad, sigma_rad * widening, radius, centre))
    return found
