"""The model to first order about the bins' last estimate (equation 7), for the Kalman filter."""

import math

import numpy as np

from rtm10.science import sky
from rtm10.science.records import Complexes, Floats
from rtm10.science.tracker import model
from rtm10.science.tracker.bins import Bins, Path
from rtm10.science.tracker.kalman import Belief, System
from rtm10.science.tracker.model import FLICKER, FLUX, LOBES, PART, QUICK, RADIUS, SUN, Terms

_SKY_RAD_S = 4 * math.pi / sky.SIDEREAL_DAY_S


class Linearised:
    """Builds the filter's `system` from bins, and turns the states that it finds into a circle.

    `latest` stands for the slow states at every bin, and `rms` is each state's prior RMS.
    """

    def __init__(
        self,
        bins: Bins,
        terms: Terms,
        rms: Floats,
        latest: Belief,
        mean_radius: float,
        unit_mv: float,
        all_bumps: int,
    ) -> None:
        self._bins, self._terms, self._unit_mv, self._all_bumps = bins, terms, unit_mv, all_bumps
        state = latest.mean
        self._centre = centre = terms.centre.copy()
        steady = centre[:, model.GROUND.start : SUN] @ state[model.GROUND.start : SUN]
        centre[:, :LOBES] += terms.gain * steady[:, None]
        # The flux scales what earlier bins say of the Sun. If it scaled a pattern fitted to these,
        # it would run high: a larger factor lets every bump be smaller. So the gain leaves the Sun.
        unfitted = bins.run_s > latest.time_s
        centre[:, FLUX] = np.where(unfitted, centre[:, SUN:] @ state[SUN:], bins.sun)
        self._radius = radius = terms.gain * state[RADIUS]
        radius[:, [RADIUS, model.AGEING]] = 1.0

        steady_radius = max(state[RADIUS], mean_radius / 3)
        quick_rad, shape_rad = bins.arc / bins.radius, terms.shape @ state[:LOBES] / steady_radius
        self._angle = angle = (terms.arc - quick_rad[:, None] * radius) / bins.radius[:, None]
        angle += terms.shape / steady_radius
        angle[:, RADIUS] -= shape_rad / steady_radius
        angle[:, model.LEVEL] = 1.0
        self._angle_offset_rad = quick_rad + shape_rad + terms.rise_rad

        # A mean of points along an arc lies a little inside it.
        swept_rad = np.abs(_rate_rad_s(bins.angle_rad, bins.run_s) + _SKY_RAD_S) * bins.spread_s
        inside = np.exp(-(np.minimum(swept_rad, 1.0) ** 2) / 2)
        outward = inside * np.exp(1j * (bins.angle_rad + terms.sky_turn_rad))
        along = 1j * outward * bins.radius
        observation = centre.copy()
        observation[:, :LOBES] += outward[:, None] * radius + along[:, None] * angle
        observation[:, FLICKER] = 1, 1j
        measured = bins.z_mv / unit_mv + along * (bins.angle_rad - self._angle_offset_rad)

        quick_rms = rms[:QUICK] * np.sqrt(bins.activity[:, PART[:QUICK]])
        quick_rms[:, : FLICKER.start] *= terms.daylight[:, None]
        kick_rms = np.zeros_like(quick_rms)
        kick_rms[:, model.GROUND] = np.abs(bins.jump_mv / unit_mv)[:, None]
        kick_rms[:, model.LEVEL] = 2 * np.pi * bins.broken
        drive = (terms.memory_s, model.SOURCE, quick_rms, kick_rms, rms[QUICK:])
        variance = (bins.variance_mv2 + bins.storm_mv2) / unit_mv**2
        self.system = System(bins.run_s, *drive, _axes(observation), _axes(measured), variance)

    @property
    def centre_axes(self) -> Floats:
        """The centre as a function of the state, laid out like the system's observation."""
        return _axes(self._centre)

    def path(self, states: Floats, centre_covariance: Floats, passing: Floats) -> Path:
        bins, terms, head = self._bins, self._terms, states[:, :LOBES]
        angle_rad = np.vecdot(self._angle, head) + self._angle_offset_rad
        (qq, qu), (_, uu) = centre_covariance.transpose(1, 2, 0) / bins.radius**2
        # The flux scales the sharp pattern as a whole, so that it can be read anywhere.
        lobes = states[:, LOBES::2] + 1j * states[:, LOBES + 1 :: 2]
        lobes *= (1 + states[:, FLUX])[:, None]
        lobes_mv = np.zeros((len(bins), self._all_bumps), np.complex128)
        lobes_mv[:, : lobes.shape[1]] = lobes * self._unit_mv
        centre = np.vecdot(states, self._centre)
        return Path(
            time_s=bins.time_s,
            run_s=bins.run_s,
            angle_rad=angle_rad,
            arc=np.vecdot(terms.arc, head),
            centre_mv=(centre - np.vecdot(terms.bumps, lobes)) * self._unit_mv,
            lobes_mv=lobes_mv,
            rate_rad_s=_rate_rad_s(angle_rad, bins.run_s),
            radius_mv=np.vecdot(self._radius, head) * self._unit_mv,
            variance=(qq + uu) / 2,
            skew=(qq - uu) / 2 + 1j * qu,
            flicker=(self.system.quick_rms[:, FLICKER.start] / bins.radius) ** 2,
            passing=passing,
        )


def _axes(values: Complexes) -> Floats:
    return np.stack([values.real, values.imag], axis=1)


def _rate_rad_s(angle_rad: Floats, run_s: Floats) -> Floats:
    """Return the angle's slope at each bin, from its two neighbours."""
    each = np.arange(len(run_s))
    before, after = np.maximum(each - 1, 0), np.minimum(each + 1, len(each) - 1)
    return (angle_rad[after] - angle_rad[before]) / np.maximum(run_s[after] - run_s[before], 1.0)
