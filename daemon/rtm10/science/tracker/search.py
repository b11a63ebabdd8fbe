"""Finds the circle from a cold start, by fitting several first guesses and comparing them."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from rtm10.science import settings, sky
from rtm10.science.circle import fit_circle
from rtm10.science.records import Complexes, Floats, Mask
from rtm10.science.setup import Setup
from rtm10.science.tracker import model, sun_pattern, unwrap
from rtm10.science.tracker.bins import Bins, bin_span_s
from rtm10.science.tracker.window import Window

CLEAR_LEAD = 3.0  # Log odds of one circle over another: 20 to 1.
_PASSES = 5
_FEWEST_BINS = 5
_FIRST_ARC_RAD = 1.8  # A shorter arc does not show its centre.
_FIRST_SIGMA_RAD = 0.45
# At solar maximum, a steep day passes for the Sun's pattern unless it is looked for.
_STEEP_COURSES = (
    partial(unwrap.by_places, rise_tecu=25.0),
    partial(unwrap.by_places, rise_tecu=50.0),
    unwrap.by_moves,
)


def find(setup: Setup, bins: Bins) -> Window | None:
    """Return the circle that the bins clearly support, if there is one."""
    if not (windows := _candidates(setup, bins)):
        return None
    every = np.ones(len(bins), np.bool_)
    best, beaten = windows[0], windows[0].merit(every) - CLEAR_LEAD
    path = best.path(setup)
    sigma_rad = path.angle_sigma_rad(setup)
    clear = (path.passing < settings.DISTURBED_RMS**2) & (sigma_rad < _FIRST_SIGMA_RAD)
    if clear.sum() * bin_span_s(setup) <= settings.SHORTEST_S / 2:
        return None
    allowed_rad = np.maximum(_FIRST_SIGMA_RAD, 2 * sigma_rad)
    for rival in windows[1:]:
        apart_rad = np.angle(np.exp(1j * (rival.bins.angle_rad - best.bins.angle_rad)))
        if np.mean((apart_rad / allowed_rad) ** 2) > 1 and rival.merit(every) > beaten:
            return None
    direction_rad = path.angle_rad + model.sky_turn_rad(setup, bins.time_s)
    noise_mv = math.sqrt(np.median(bins.variance_mv2))
    supported = (
        _covered_rad(direction_rad[path.passing < settings.DISTURBED_RMS**2]) > _FIRST_ARC_RAD
        and np.median(path.radius_mv) > 8 * noise_mv
    )
    return best if supported else None


def from_known_vector(setup: Setup, bins: Bins, kelvin_per_mv: float | None) -> Window | None:
    """Return the circle about the configured spurious vector, if the first bin is near it."""
    if setup.spurious_q_k is None or setup.spurious_u_k is None or kelvin_per_mv is None:
        return None
    centre_mv = complex(setup.spurious_q_k, setup.spurious_u_k) / kelvin_per_mv
    radius_mv = setup.pole_t_bp_k / kelvin_per_mv
    if abs(abs(bins.z_mv[0] - centre_mv) / radius_mv - 1) > settings.OFF_CIRCLE:
        return None
    window = _about(setup, bins, centre_mv, radius_mv, known=True)
    window.fit(setup, _PASSES)
    return window


def _candidates(setup: Setup, bins: Bins) -> list[Window]:
    """Fit a circle from each first guess, and return them, the likeliest first."""
    every = np.ones(len(bins), np.bool_)
    dark = model.sun_risen(setup, bins.time_s) == 0
    centres_mv = _centres(setup, bins, every)
    if dark.sum() * bin_span_s(setup) > settings.SHORTEST_S and not dark.all():
        centres_mv[2:] = _centres(setup, bins, dark)[:2]  # The Sun may hide the circle.
    else:
        dark = every
    if not centres_mv:
        return []
    points_mv = bins.unjumped_mv[dark]
    windows, tried_mv = list[Window](), list[complex]()

    def radius_mv(centre_mv: complex) -> float:
        return float(np.median(np.abs(points_mv - centre_mv)))

    def rank(window: Window) -> None:
        window.fit(setup, 2, at_least=2)
        windows.append(window)
        windows.sort(key=lambda window: -window.merit(every))

    def try_about(centre_mv: complex) -> None:
        if all(abs(centre_mv - other_mv) > radius_mv(centre_mv) / 5 for other_mv in tried_mv):
            tried_mv.append(centre_mv)
            rank(_about(setup, bins, centre_mv, radius_mv(centre_mv)))

    for centre_mv in centres_mv:
        try_about(centre_mv)
    try_about(windows[0].steady_centre_mv())
    best = windows[0]
    fitted_mv = best.steady_centre_mv(), best.unit_mv * float(np.median(best.bins.radius))
    for course in _STEEP_COURSES if np.ptp(bins.run_s) > sky.DAY_S else ():
        window = _about(setup, bins, *fitted_mv, course)
        if np.cos(window.bins.angle_rad - windows[0].bins.angle_rad).min() < 0:
            rank(window)
    for window in windows[:2]:
        window.fit(setup, _PASSES, at_least=2)
    return sorted(windows, key=lambda window: -window.merit(every))


def _centres(setup: Setup, bins: Bins, chosen: Mask) -> list[complex]:
    """Guess at the centre in four ways, since a short arc does not show on which side it is."""
    z_mv, time_s = bins.unjumped_mv[chosen], bins.time_s[chosen]
    if len(z_mv) < _FEWEST_BINS:
        return []
    # Where the Sun is in a lobe, or a carrier is on, the track has sharp bends.
    bend_mv = np.convolve(np.abs(np.pad(np.diff(z_mv, 2), 1, "edge")), np.ones(3), "same")
    usual = bend_mv <= max(2.5 * np.quantile(bend_mv, 0.25), np.sort(bend_mv)[_FEWEST_BINS - 1])
    z_mv, time_s = z_mv[usual], time_s[usual]
    middle_mv = z_mv.mean()
    extent_mv = np.abs(z_mv - middle_mv).max()
    across_mv = 1j * extent_mv * np.exp(0.5j * np.angle(np.sum((z_mv - middle_mv) ** 2)))
    turning: Complexes = np.exp(1j * np.outer(model.sky_turn_rad(setup, time_s), [0, 1]))
    guesses_mv = (
        np.linalg.lstsq(turning, z_mv)[0][0] - middle_mv,  # As if TEC stood still.
        fit_circle(time_s, z_mv).centre(0.0) - middle_mv,  # The paper's fit.
        across_mv,
        -across_mv,
    )
    return [complex(middle_mv + mv / max(1, abs(mv) / (3 * extent_mv))) for mv in guesses_mv]


def _about(
    setup: Setup,
    points: Bins,
    centre_mv: complex,
    unit_mv: float,
    course: Callable[[Setup, Bins, Complexes], Floats] = unwrap.by_places,
    known: bool = False,
) -> Window:
    """Start a window from a guess at the centre and the radius, and a way to find the angles."""
    bins = points[:]
    point = (bins.unjumped_mv - centre_mv) / unit_mv
    bins.angle_rad = course(setup, bins, point)
    bins.broken = np.diff(bins.run_s, prepend=bins.run_s[0]) > settings.GAP_S
    first = model.first_belief(centre_mv / unit_mv, known)
    first.mean[model.LEVEL] = level_rad = np.median(bins.angle_rad)
    bins.arc = bins.angle_rad - level_rad
    bins.radius[:], bins.activity[:], bins.sun[:] = 1.0, 1.0, 0.0
    lobes = np.ones(sun_pattern.count(setup))
    window = Window(unit_mv, bins, first, first, lobes, followed_s=bins.run_s.item(-1))
    size = math.log(max(bins.arc.var() / model.weather_rad(setup) ** 2, 1.0))
    window.sizes[[model.Part.SHAPE, model.Part.WEATHER]] = size, size / 2
    return window


def _covered_rad(directions_rad: Floats) -> float:
    """Return the arc that the bins cover: 2π, less the widest gap between them."""
    ordered_rad = np.sort(directions_rad % (2 * np.pi))
    return float(2 * np.pi - np.diff(ordered_rad, append=ordered_rad[0] + 2 * np.pi).max())
