"""Finds solar noise storms among a young circle's bins, lest they be learnt as the Sun's pattern.

Later on, a storm shows as bins that lie far off the forecast circle (`Window.extend`).
"""

import math

import numpy as np

from rtm10.science import settings
from rtm10.science.records import Floats, Mask
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, HOUR_S
from rtm10.science.tracker import model
from rtm10.science.tracker.bins import bin_span_s
from rtm10.science.tracker.window import Window

_ROUGHER = 2.5  # Than the quietest day. A storm is five times the quiet Sun, or more.
_REACH_S = 3 * HOUR_S  # A transmitter is rough for a shorter time, and a storm for days.
_LEAST_BEND = 0.05  # In radii. The noise and the sky's own turning give about so much.


def discount(setup: Setup, window: Window) -> None:
    """Give little weight to hours of daylight that jump about far more than on another day.

    This replaces any earlier verdict, which may have taken a storm for the usual Sun.
    """
    bins, bin_s = window.bins, bin_span_s(setup)
    if len(bins) < 3 or np.ptp(bins.run_s) < DAY_S:
        return
    point_mv = bins.unjumped_mv - window.steady_centre_mv()
    bend_mv, uneven_s = (np.abs(np.pad(np.diff(x, 2), 1, "edge")) for x in (point_mv, bins.run_s))
    bend_mv = np.hypot(bend_mv, _LEAST_BEND * window.unit_mv * np.median(bins.radius))
    apart_s = np.abs(bins.run_s[:, None] - bins.run_s)
    counted = (apart_s < settings.GAP_S) & (uneven_s < bin_s)
    roughness = _mean(counted, np.log(bend_mv))

    same_hour = (bins.time_s[:, None] - bins.time_s + bin_s / 2) % DAY_S < bin_s
    whole = counted.sum(axis=1) * bin_s > 0.8 * 2 * settings.GAP_S
    quietest = np.where(same_hour & whole, roughness, np.inf).min(axis=1)
    sunlit = model.sun_risen(setup, bins.time_s) > 0
    near = (apart_s < _REACH_S) & sunlit & sunlit[:, None]
    rough = _mean(near, np.maximum(roughness - quietest, 0)) > math.log(_ROUGHER)
    storm = near @ rough  # It goes on while the Sun is between two lobes.
    bins.storm_mv2 = storm * (near * np.abs(point_mv)).max(axis=1) ** 2
    bins.activity[storm] = 1.0


def _mean(chosen: Mask, values: Floats) -> Floats:
    """Return the mean of the values that each row of `chosen` picks."""
    return np.asarray(chosen @ values / np.maximum(chosen.sum(axis=1), 1))
