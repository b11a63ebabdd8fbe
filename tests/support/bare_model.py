"""The model with no spurious signal, and the harmonics of its readings."""

from dataclasses import replace

import numpy as np

from rtm10_sim.model.scenario import Scenario

START_S = Scenario().start_s
BARE = replace(Scenario().clean(), ground_k=0, imbalance_k=0, first_harmonic_k=0)
HOUR_S, DAY_S = 3600, 86400


def harmonics(readings):
    """The offset, and the first and second harmonics as complex amplitudes, in kelvin."""
    angle_rad = np.radians(readings.angle_deg)
    terms = [f(n * angle_rad) for n in (1, 2) for f in (np.cos, np.sin)]
    fit = np.linalg.lstsq(np.column_stack([np.ones_like(angle_rad), *terms]), readings.signal_mv)[0]
    return fit[0] / 100, complex(*fit[1:3]) / 100, complex(*fit[3:5]) / 100
