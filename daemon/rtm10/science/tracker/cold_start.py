"""Finding the circle with nothing known, and judging whether the data supports it."""

import math

import numpy as np

from rtm10.science.circle import fit_circle
from rtm10.science.records import Complexes, Flag, Floats
from rtm10.science.results import Estimate
from rtm10.science.setup import Setup
from rtm10.science.sky import HOUR_S
from rtm10.science.tracker.model import Size, sky_turn_rad
from rtm10.science.tracker.track import Track
from rtm10.science.tracker.window import Window

GUESSES = 4
FEWEST_TURNS = 12
CLEAR_LEAD = 3.0  # Log odds.
_SHORTEST_S = 3 * HOUR_S
_FIRST_TEC_S = 4 * HOUR_S
_FIRST_SIGMA_RAD, _FIRST_ARC_RAD, _FIRST_RADIUS_SIGMA = 0.45, 2.0, 0.3
# The model's sigma takes the learnt priors for exact. These make up for that, as found on
# simulated runs: always a little, and more while the track is young.
_WIDENING, _YOUNG_WIDENING, _YOUTH_S = 1.1, 1.0, 5 * HOUR_S
_MAX_SIGMA_RAD = 0.7  # Past this the model is no longer linear, and a sigma means little.
_LEAST_RADIUS_SIGMAS = 5.0
_RIVAL_RAD = 0.5
_MAX_DRIFT_SIZE = 3.6  # Six times the usual RMS: such a circle explains nothing.
_MAX_JUMPS_AN_HOUR = 1.5
_LOST_AFTER_S = 8 * HOUR_S
_JUMP_FLAGGED_S = HOUR_S


def turns_in(setup: Setup, duration_s: float) -> int:
    return max(math.ceil(duration_s / setup.period_s), FEWEST_TURNS)


def enough(track: Track) -> bool:
    kept_s = track.time_s[~track.rejected]
    return len(kept_s) >= FEWEST_TURNS and float(np.ptp(kept_s)) >= _SHORTEST_S


def guess(setup: Setup, track: Track, which: int) -> Window:
    """One of several first circles, since a short arc does not show on which side its centre is."""
    shift = np.cumsum(track.step)
    kept = ~track.rejected
    z = (track.z - shift)[kept]
    middle, extent = z.mean(), float(np.abs(z - z.mean()).max())
    if which == 0:  # As if TEC stood still.
        turning = np.exp(1j * sky_turn_rad(setup, track.time_s[kept]))
        centre = np.linalg.lstsq(np.column_stack([np.ones(len(z)), turning]), z)[0][0]
    elif which == 1 and extent > 0:
        centre = complex(fit_circle(track.time_s[kept], z).centre(0.0))
    else:
        along = np.exp(0.5j * np.angle(np.sum((z - middle) ** 2)))
        centre = middle + (-1) ** which * 1j * along * extent
    if abs(centre - middle) > 3 * extent:
        centre = middle + (centre - middle) * 3 * extent / abs(centre - middle)
    return _about(setup, track, centre + shift)


def from_known_vector(setup: Setup, track: Track, kelvin_per_mv: float | None) -> Window | None:
    """The circle that the site has given, if its first turn lies anywhere near it."""
    centre = _known_centre(setup)
    if centre is None or kelvin_per_mv is None or track.rejected.all():
        return None
    radius = setup.pole_t_bp_k / kelvin_per_mv
    if abs(abs(track.z[~track.rejected][0] / radius - centre) - 1) > 0.6:
        return None
    window = _about(setup, track, centre * radius + np.cumsum(track.step))
    window.known_radius = window.track.radius[:] = radius
    return window


def _known_centre(setup: Setup) -> complex | None:
    if setup.spurious_q_k is None or setup.spurious_u_k is None:
        return None
    return complex(setup.spurious_q_k, setup.spurious_u_k) / setup.pole_t_bp_k


def _about(setup: Setup, points: Track, centre: Complexes) -> Window:
    track, kept = points[:], ~points.rejected
    spoke = (track.z - centre) * np.exp(-1j * sky_turn_rad(setup, track.time_s))
    order = np.arange(len(track))
    track.angle_rad = np.interp(order, order[kept], np.unwrap(np.angle(spoke[kept])))
    least = max(math.sqrt(track.variance.max()), 1e-6 * np.abs(track.z).max())
    track.radius[:] = max(np.median(np.abs(spoke[kept])), least)
    track.centre, track.activity[:], track.jump_variance[:] = centre, 1.0, 0.0
    return Window(track, known_centre=_known_centre(setup))


def lead(best: Window, other: Window) -> float:
    """The log odds for one circle over another; infinite if they give the same TEC."""
    apart_rad = np.angle(np.exp(1j * (best.track.angle_rad - other.track.angle_rad)))
    allowed_rad = np.maximum(_RIVAL_RAD, 2 * best.track.angle_sigma_rad)
    if np.mean((apart_rad / allowed_rad) ** 2) < 1:
        return math.inf
    return best.log_evidence - other.log_evidence


def readiness(setup: Setup, window: Window) -> float:
    """Reaches 1 when the circle can give a TEC, if it has no rival."""
    track = window.track
    sigma_rad = float(track.angle_sigma_rad[~track.rejected][-1])
    if window.known_radius is not None and sigma_rad < _FIRST_SIGMA_RAD:
        return 1.0
    if not _plausible(window) or len(track) < turns_in(setup, _FIRST_TEC_S):
        return 0.0
    on_circle = np.exp(1j * (track.angle_rad + sky_turn_rad(setup, track.time_s)))[~track.rejected]
    ordered_rad = np.sort(np.angle(on_circle))
    arc_rad = 2 * np.pi - np.diff(ordered_rad, append=ordered_rad[0] + 2 * np.pi).max()
    return float(
        min(
            arc_rad / _FIRST_ARC_RAD,
            _FIRST_SIGMA_RAD / sigma_rad,
            _FIRST_RADIUS_SIGMA / window.radius_sigma,
            1.0,
        )
    )


def is_lost(setup: Setup, window: Window) -> bool:
    """Whether the turns have stopped fitting the circle, so that it must be found afresh."""
    recent = window.track[-turns_in(setup, _LOST_AFTER_S) :]
    blind = len(recent) >= turns_in(setup, _LOST_AFTER_S) and (
        float(recent.angle_sigma_rad.min()) > _MAX_SIGMA_RAD
    )
    jumps = int(np.count_nonzero(recent.jump_variance))
    return blind or jumps > _MAX_JUMPS_AN_HOUR * _LOST_AFTER_S / HOUR_S or not _plausible(window)


def _plausible(window: Window) -> bool:
    track = window.track
    noise = math.sqrt(np.median(track.variance[-3 * FEWEST_TURNS :]))
    drift_size = window.sizes[[Size.SLOW_DRIFT, Size.FAST_DRIFT, Size.SIDEREAL]].max()
    radius = track.radius[-3 * FEWEST_TURNS :].max()
    return bool(radius > _LEAST_RADIUS_SIGMAS * noise and drift_size < _MAX_DRIFT_SIZE)


def estimates(track: Track, turns: slice, age_s: float, provisional_s: float) -> list[Estimate]:
    """What may be published of these turns, on a circle that rests on `age_s` of observing."""
    widening = _WIDENING + _YOUNG_WIDENING * math.exp(-age_s / _YOUTH_S)
    early = (Flag.PROVISIONAL,) if age_s < provisional_s else ()
    jump_s: Floats = track.time_s[np.maximum.accumulate(np.arange(len(track)) * track.jumped)]
    after_jump = np.logical_or.accumulate(track.jumped) & (track.time_s - jump_s < _JUMP_FLAGGED_S)
    ruined = track.rejected | (track.variance > (track.radius / _LEAST_RADIUS_SIGMAS) ** 2)
    columns = (track.time_s, track.angle_rad, track.angle_sigma_rad, track.radius, track.centre)
    found = []
    for time_s, angle_rad, sigma_rad, radius, centre, jumped, outlier in zip(
        *(column[turns].tolist() for column in (*columns, after_jump, ruined)), strict=True
    ):
        flags = (Flag.SPURIOUS_JUMP,) if jumped else ()
        if outlier:
            found.append(Estimate(time_s, (*flags, Flag.OUTLIER), radius_mv=radius))
        elif not sigma_rad < _MAX_SIGMA_RAD:
            found.append(Estimate(time_s, (*flags, Flag.WARMING_UP), radius_mv=radius))
        else:
            found.append(
                Estimate(time_s, (*flags, *early), angle_rad, sigma_rad * widening, radius, centre)
            )
    return found
