"""Finds solar noise storms among a young circle's bins, lest they be learnt as the Sun's pattern.

Later on, a storm shows as bins that lie far off the forecast circle (`Window.extend`).
"""

import numpy as np

from rtm10.science import settings
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S
from rtm10.science.tracker import model
from rtm10.science.tracker.bins import bin_span_s
from rtm10.science.tracker.window import Window

_ROUGHER = 3.0  # Than the quietest day. A storm is five times the quiet Sun, or more.


def discount(setup: Setup, window: Window) -> None:
    """Give little weight to sunlit bins that jump about far more than on another day."""
    bins, bin_s = window.bins, bin_span_s(setup)
    if np.ptp(bins.run_s) < DAY_S or len(bins) < 3:
        return
    point_mv = bins.z_mv - np.cumsum(bins.jump_mv) - window.steady_centre_mv()
    bend_mv, uneven_s = (np.abs(np.pad(np.diff(x, 2), 1, "edge")) for x in (point_mv, bins.run_s))
    near = np.abs(bins.run_s[:, None] - bins.run_s) < settings.GAP_S
    counted = near & (uneven_s < bin_s)
    rough_mv = np.sqrt(counted @ bend_mv**2 / near.sum(axis=1))

    apart_s = (bins.time_s[:, None] - bins.time_s + DAY_S / 2) % DAY_S - DAY_S / 2
    whole = counted.sum(axis=1) * bin_s > 0.8 * 2 * settings.GAP_S
    quiet_mv = np.where((np.abs(apart_s) < bin_s / 2) & whole, rough_mv, np.inf).min(axis=1)
    sky_mv = window.unit_mv * np.median(bins.radius) / 4  # The circle's own bend, at most.
    storm = near @ (rough_mv > _ROUGHER * np.hypot(quiet_mv, sky_mv))  # It begins gently.
    storm &= model.sun_risen(setup, bins.time_s) > 0
    reach_mv = (near * np.abs(point_mv)).max(axis=1)
    bins.variance_mv2 = np.maximum(bins.variance_mv2, storm * reach_mv**2)
    bins.activity[storm] = 1.0
