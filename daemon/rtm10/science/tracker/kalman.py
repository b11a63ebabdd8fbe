"""A Kalman filter and its smoother, for a model linearised about a given angle and radius."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from rtm10.science.records import Floats
from rtm10.science.tracker.model import CIRCLE, LEVEL, QUICK, STATES, Model
from rtm10.science.tracker.track import Track

# The angle, the radius and the centre's Q and U, and their covariance.
Values = tuple[list[float], list[list[float]]]


@dataclass(frozen=True, slots=True)
class Belief:
    """The state's mean and covariance after the turn at `time_s`; None before any turn."""

    time_s: float | None
    mean: Floats
    covariance: Floats


@dataclass(frozen=True, slots=True)
class Smoothed:
    """What all the turns say of each one.

    A disturbance of variance q just before a turn is estimated as q·pull, and takes up q·stiffness
    degrees of freedom. If q is right, pull² averages to the stiffness.
    """

    values: Floats  # Angle, radius, and the centre's Q and U.
    covariance: Floats  # Of the values.
    pull: Floats
    stiffness: Floats
    circle_stiffness: Floats  # The full block for the radius and the steady centre.


class Filter:
    """Call `predict` and then `update` for each turn in order; then `smooth`, if wanted."""

    def __init__(self, model: Model, track: Track, start: Belief) -> None:
        count = len(track)
        self.model, self.track = model, track
        self.mean, self.covariance = start.mean.copy(), start.covariance.copy()
        self.log_evidence = 0.0
        self._predicted = np.empty((count, 4))
        self._cross = np.empty((count, 4, STATES))  # Covariance of the values with the state.
        self._slopes = np.zeros((count, 2, 4))  # Of the measurement, whitened, by each value.
        self._surprise = np.zeros((count, 2))

    def belief(self) -> Belief:
        """Once the last turn is in."""
        return Belief(self.track.time_s.item(-1), self.mean, self.covariance)

    def predict(self, index: int) -> Values:
        model, mean, covariance = self.model, self.mean, self.covariance
        move = model.move[index]
        mean[:QUICK] = move.dot(mean[:QUICK])
        mean[LEVEL] += model.level_shift_rad[index]
        self._carry(index, move, covariance)
        covariance[:QUICK, :QUICK] += model.quick_noise[index]
        if model.ticks[index]:
            mean[QUICK:] *= model.decay[index, QUICK:]
            covariance[QUICK:, QUICK:] += np.diag(model.noise[index, QUICK:])
        return self.values(index)

    def _carry(self, index: int, move: Floats, matrix: Floats) -> None:
        """Apply the transition to both sides, in place, touching only what it changes."""
        matrix[:QUICK] = move.dot(matrix[:QUICK])
        matrix[:, :QUICK] = matrix[:, :QUICK].dot(move.T)
        if self.model.ticks[index]:
            decay = np.append(np.ones(QUICK), self.model.decay[index, QUICK:])
            matrix *= decay[:, None] * decay

    def values(self, index: int) -> Values:
        view = self.model.view[index]
        cross = view.dot(self.covariance, self._cross[index])
        return view.dot(self.mean, self._predicted[index]).tolist(), cross.dot(view.T).tolist()

    def update(self, index: int, predicted: Values, about_rad: float, about_radius: float) -> None:
        (angle_rad, radius, q, u), spread = predicted
        if self.track.rejected[index]:
            return
        # The measurement is taken along the radius and across it.
        outward = cmath.rect(1.0, about_rad + self.model.sky_turn_rad.item(index))
        spoke = (self.track.z.item(index) - complex(q, u)) / outward
        cos, sin = outward.real, outward.imag
        s_rr, s_rt, s_tt = polar_covariance(spread, outward, about_radius)
        variance = self.model.variance.item(index)
        s_rr, s_tt = max(s_rr, 0.0) + variance, s_tt + variance
        lean = s_rt / s_rr
        a, b = s_rr**-0.5, max(s_tt - lean * s_rt, variance) ** -0.5
        c = -lean * b
        slopes = self._slopes[index]
        slopes[:] = (
            (0.0, a, a * cos, a * sin),
            (b * about_radius, c, c * cos - b * sin, c * sin + b * cos),
        )
        radial, tangential = (
            spoke.real - radius,
            spoke.imag - about_radius * (angle_rad - about_rad),
        )
        first, second = a * radial, c * radial + b * tangential
        surprise = self._surprise[index]
        surprise[:] = first, second
        gain = slopes.dot(self._cross[index])
        self.mean += surprise.dot(gain)
        self.covariance -= gain.T.copy().dot(gain)
        self.log_evidence += math.log(a * b) - (first * first + second * second) / 2

    def smooth_values(self) -> tuple[Floats, Floats]:
        """The values and the pulls, by Bryson and Frazier's recursion, which inverts nothing."""
        model = self.model
        sights, gains = self._slopes @ model.view, self._slopes @ self._cross
        pull, pulls = np.zeros(STATES), np.empty((len(self.track), STATES))
        for index in reversed(range(len(pulls))):
            pull += (self._surprise[index] - gains[index].dot(pull)).dot(sights[index])
            pulls[index] = pull
            pull[:QUICK] = pull[:QUICK].dot(model.move[index])
            if model.ticks[index]:
                pull[QUICK:] *= model.decay[index, QUICK:]
        return self._predicted + (self._cross @ pulls[:, :, None])[:, :, 0], pulls

    def smooth(self) -> Smoothed:
        """The same with their uncertainties, which cost four times as much."""
        count, view = len(self.track), self.model.view
        sights, gains = self._slopes @ view, self._slopes @ self._cross
        stiffness, stiffnesses = np.zeros((STATES, STATES)), np.empty((count, STATES))
        circle, learnt = np.empty((count, 3, 3)), np.empty((count, 4, STATES))
        for index in reversed(range(count)):
            sight, gain = sights[index], gains[index]
            felt = gain.dot(stiffness)
            change = sight.T.dot(felt - 0.5 * (felt.dot(gain.T).dot(sight) + sight))
            stiffness -= change
            stiffness -= change.T
            stiffnesses[index], circle[index] = stiffness.diagonal(), stiffness[CIRCLE, CIRCLE]
            self._cross[index].dot(stiffness, learnt[index])
            self._carry(index, self.model.move[index].T, stiffness)
        values, pulls = self.smooth_values()
        covariance = (view - learnt) @ self._cross.transpose(0, 2, 1)
        return Smoothed(values, covariance, pulls, stiffnesses, circle)


def polar_covariance(
    spread: list[list[float]], outward: complex, radius: float
) -> tuple[float, float, float]:
    """Of the predicted point: radial, mixed and tangential, from that of the four values."""
    (aa, ar, aq, au), (_, rr, rq, ru), (_, _, qq, qu), (_, _, _, uu) = spread
    cos, sin = outward.real, outward.imag
    radial = rr + 2 * (cos * rq + sin * ru + cos * sin * qu) + cos * cos * qq + sin * sin * uu
    mixed = radius * (ar + cos * aq + sin * au) + cos * ru - sin * rq
    mixed += cos * sin * (uu - qq) + (cos * cos - sin * sin) * qu
    tangential = radius * (radius * aa + 2 * (cos * au - sin * aq))
    tangential += sin * sin * qq + cos * cos * uu - 2 * cos * sin * qu
    return radial, mixed, tangential
