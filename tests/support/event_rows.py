"""Results with a known point on a known circle, for the detectors of events."""

import cmath

import numpy as np

from rtm10.runtime.times import from_iso
from rtm10.science.records import Rotation
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, HOUR_S

SETUP = Setup(longitude_deg=0.0, k_tecu_per_deg=0.18)
TECU_PER_RAD, NOISE_TECU = 0.18 * 90 / np.pi, 0.17
START_S = from_iso("2020-06-01T00:00:00Z")


def rows(days, along=lambda hours: 0, across=lambda hours: 0, period_s=SETUP.period_s):
    """A daily curve with noise. `along` and `across` add to it, in TECU."""
    time_s = np.arange(START_S, START_S + days * DAY_S, period_s)
    hours = (time_s - START_S) / HOUR_S
    noise = np.random.default_rng(1).normal(0, NOISE_TECU, (len(hours), 2)).T
    tec_tecu = 20 - 10 * np.cos(hours * np.pi / 12) + along(hours) + noise[0]
    radii = 1 + (across(hours) + noise[1]) / TECU_PER_RAD
    made = []
    for time, tecu, radius in zip(time_s.tolist(), tec_tecu.tolist(), radii, strict=True):
        z = 1 + cmath.rect(radius, tecu / TECU_PER_RAD)
        circle = {
            "q_k": z.real,
            "u_k": z.imag,
            "spurious_q_k": 1.0,
            "spurious_u_k": 0.0,
            "t_bp_k": 1.0,
            "stokes_sigma_k": NOISE_TECU / TECU_PER_RAD,
        }
        own = {"tec_tecu": tecu, "tec_turn_tecu": tecu, "tec_turn_sigma_tecu": NOISE_TECU}
        made.append(Rotation(time_s=time, **circle, **own))
    return made


def storm(size_tecu):
    return lambda hours: size_tecu * np.exp(-(np.minimum(np.abs(hours - 168) / 5, 3) ** 6))
