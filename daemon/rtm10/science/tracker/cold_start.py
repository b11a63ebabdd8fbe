"""First guesses at the circle, with nothing known."""

import math
from dataclasses import replace

import numpy as np

from rtm10.science.circle import fit_circle
from rtm10.science.records import Complexes
from rtm10.science.setup import Setup
from rtm10.science.sky import HOUR_S
from rtm10.science.tracker import trust
from rtm10.science.tracker.model import sky_turn_rad
from rtm10.science.tracker.track import FEWEST_TURNS, Track
from rtm10.science.tracker.window import Window

GUESSES = 4
CLEAR_LEAD = 3.0  # Log odds.
_SHORTEST_S = 3 * HOUR_S
_RIVAL_RAD = 0.5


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


def without_known_vector(setup: Setup) -> Setup:
    """Once a circle has been lost, the vector that the site gave is out of date too."""
    return replace(setup, spurious_q_k=None, spurious_u_k=None)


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
    """The log odds for one circle over another; infinite if that is no real alternative."""
    apart_rad = np.angle(np.exp(1j * (best.track.angle_rad - other.track.angle_rad)))
    allowed_rad = np.maximum(_RIVAL_RAD, 2 * best.track.angle_sigma_rad)
    if np.mean((apart_rad / allowed_rad) ** 2) < 1 or not trust.is_plausible(other):
        return math.inf
    return best.log_evidence - other.log_evidence
