"""The turns that may still be revised, and a summary of all that came before them."""

import cmath
import math
from dataclasses import dataclass, field

import numpy as np

from rtm10.science.records import Floats
from rtm10.science.setup import Setup
from rtm10.science.sky import HOUR_S
from rtm10.science.tracker import learning
from rtm10.science.tracker.kalman import Belief, Filter, Values, polar_covariance
from rtm10.science.tracker.model import GROUND, LEVEL, RADIUS, RATE, STATES, Model, Size
from rtm10.science.tracker.track import Track, turns_in

_GROUND_SIGMA = 4.0  # In radii, about zero.
_RADIUS_SIGMA = 0.5
_KNOWN_GROUND_SIGMA, _KNOWN_RADIUS_SIGMA = 0.1, 0.1
_KNOWN_LASTS_S = 8 * HOUR_S  # By then the data knows better, and a wrong vector must not linger.
_MAX_ANGLE_STEP_RAD = 0.6
_MAX_RADIUS_FACTOR = 1.4
_DAMPING, _LONG_TURNS = 0.55, 400
_LINEAR_RAD = 0.15
_SURPRISE_CHI2 = 18.0
_STORM_ACTIVITY, _STORM_ONSET_H = 30.0, 0.2
_ACTIVITY_FADES = 0.97  # At each turn.


# Points that are nothing like a circle can drive the filter out of range. The circle is then lost.
BREAKDOWNS = (ArithmeticError, np.linalg.LinAlgError)


def strict_arithmetic() -> np.errstate:
    """Within it, what would have been NaN or infinite raises one of BREAKDOWNS."""
    return np.errstate(all="raise", under="ignore")


@dataclass(slots=True)
class Window:
    """One account of a track: a circle, and the sizes of the priors under which it was found."""

    track: Track
    sizes: Floats = field(default_factory=lambda: np.zeros(len(Size)))
    known_centre: complex | None = None  # In radii.
    known_radius: float | None = None
    anchor: Belief | None = None  # Before the first turn; None while that is the very first.
    latest: Belief | None = None  # After the last turn.
    log_evidence: float = -math.inf
    radius_sigma: float = math.inf  # Relative, at the last turn.
    surprised: bool = False  # Since the last refinement.

    def refine(self, setup: Setup, passes: int = 1, tolerance_rad: float = 0.0) -> None:
        """Smooth the track about its present estimate, and learn from the result."""
        track = self.track
        if len(track) >= turns_in(setup, _KNOWN_LASTS_S):
            self.known_centre = self.known_radius = None
        for left in reversed(range(passes)):
            run = self._filter(setup, len(track))
            smoothed, model = run.smooth(), run.model
            self.latest = run.belief()
            self.log_evidence = run.log_evidence + learning.log_prior(self.sizes, track)
            before = self.sizes
            self.sizes = learning.learn_sizes(self.sizes, model, track, smoothed)
            track.activity = learning.learn_activity(model, track, smoothed)
            jumped = track.jumped
            track.jump_variance = learning.learn_jumps(track, smoothed)
            angle_rad, radius, q, u = smoothed.values.T
            # On a long track the steps overshoot, to and fro.
            share = _DAMPING if left and len(track) > _LONG_TURNS else 1.0
            moved_rad = share * (angle_rad - track.angle_rad)
            radius = track.radius + share * (radius - track.radius)
            track.angle_rad += np.clip(moved_rad, -_MAX_ANGLE_STEP_RAD, _MAX_ANGLE_STEP_RAD)
            track.radius *= np.clip(
                radius / track.radius, 1 / _MAX_RADIUS_FACTOR, _MAX_RADIUS_FACTOR
            )
            track.radius = np.maximum(track.radius, _least_radius(track))
            track.centre = q + 1j * u
            track.angle_sigma_rad = np.sqrt(np.maximum(smoothed.covariance[:, 0, 0], 0))
            self.radius_sigma = math.sqrt(max(smoothed.covariance[-1, 1, 1], 0)) / track.radius[-1]
            self.surprised = bool((jumped != track.jumped).any())
            settled = np.abs(self.sizes - before).max() < 0.15 and not self.surprised
            if settled and np.sqrt(np.mean(moved_rad**2)) < tolerance_rad:
                break

    def extend(self, setup: Setup, new: Track) -> None:
        """Add later turns, linearising at each as it comes. All get the sigma of the last."""
        assert self.latest is not None
        new.radius[:], new.centre[:] = self.track.radius[-1], self.track.centre[-1]
        new.activity[:] = 1 + (self.track.activity[-1] - 1) * _ACTIVITY_FADES ** np.arange(
            1, len(new) + 1
        )
        run = Filter(Model(setup, new, self.sizes, self.latest.time_s), new, self.latest)
        least = _least_radius(self.track)
        for index in range(len(new)):
            run.update(index, *self._meet(run, index, least))
        # Filtered angles lag, and a later refinement about them would be biased.
        new.angle_rad, radius, q, u = run.smooth_values()[0].T.copy()
        new.radius, new.centre = np.maximum(radius, least), q + 1j * u
        view = run.model.view[-1, :2]
        sigmas = np.sqrt(np.abs(np.diag(view @ run.covariance @ view.T)))
        new.angle_sigma_rad[:], self.radius_sigma = sigmas[0], sigmas[1] / new.radius[-1]
        self.track, self.latest = self.track + new, run.belief()

    def slide(self, setup: Setup, count: int) -> None:
        """Fold the oldest turns into the anchor."""
        self.anchor = self._filter(setup, count).belief()
        self.track = self.track[count:]

    def rewind(self, setup: Setup, count: int) -> None:
        """Forget the newest turns."""
        kept = len(self.track) - count
        self.latest = self._filter(setup, kept).belief()
        self.track = self.track[:kept]

    def _meet(self, run: Filter, index: int, least: float) -> tuple[Values, float, float]:
        """The prediction for a new turn, widened if it is a surprise, and where to linearise."""
        track = run.track
        (angle_rad, radius, q, u), spread = predicted = run.predict(index)
        radius = max(radius, least)
        if track.rejected[index] or track.step[index]:
            return predicted, angle_rad, radius
        outward = cmath.rect(1.0, angle_rad + run.model.sky_turn_rad.item(index))
        spoke = (track.z.item(index) - complex(q, u)) / outward
        distance, off_rad = cmath.polar(spoke)
        about_rad = off_rad if abs(off_rad) > _LINEAR_RAD else 0.0
        radial, _, tangential = polar_covariance(spread, outward * cmath.rect(1, about_rad), radius)
        variance = run.model.variance.item(index)
        if (distance - radius) ** 2 > _SURPRISE_CHI2 * (radial + variance):
            track.jump_variance[index] = abs(spoke - radius) ** 2
            run.covariance[GROUND, GROUND] += track.jump_variance[index] * np.eye(2)
            if radius**2 * spread[0][0] < track.jump_variance[index]:
                about_rad = 0.0
        elif (radius * off_rad) ** 2 > _SURPRISE_CHI2 * (tangential + variance):
            track.activity[index] *= _STORM_ACTIVITY
            run.covariance[LEVEL, LEVEL] += off_rad**2
            run.covariance[RATE, RATE] += (off_rad / _STORM_ONSET_H) ** 2
        else:
            return predicted, angle_rad + about_rad, radius
        self.surprised = True
        return run.values(index), angle_rad + about_rad, radius

    def _filter(self, setup: Setup, count: int) -> Filter:
        track = self.track if count == len(self.track) else self.track[:count]
        start = self.anchor or self._first_belief()
        run = Filter(Model(setup, track, self.sizes, start.time_s), track, start)
        run.model.hold_arcs(track)
        for index, about in enumerate(
            zip(track.angle_rad.tolist(), track.radius.tolist(), strict=True)
        ):
            run.update(index, run.predict(index), *about)
        return run

    def _first_belief(self) -> Belief:
        """Vague, and centred on the present estimate so as to favour no angle and no gain."""
        radius = float(self.track.radius[0])
        mean, variance = np.zeros((2, STATES))
        mean[LEVEL], variance[LEVEL] = self.track.angle_rad[0], 2.0**2
        mean[RADIUS], variance[RADIUS] = radius, (_RADIUS_SIGMA * radius) ** 2
        if self.known_radius is not None:
            mean[RADIUS], variance[RADIUS] = (
                self.known_radius,
                (_KNOWN_RADIUS_SIGMA * self.known_radius) ** 2,
            )
        variance[GROUND] = (_GROUND_SIGMA * radius) ** 2
        if self.known_centre is None:
            return Belief(None, mean, np.diag(variance))
        mean[GROUND], variance[GROUND] = 0.0, (_KNOWN_GROUND_SIGMA * radius) ** 2
        mixing = np.eye(STATES)
        mixing[GROUND, RADIUS] = self.known_centre.real, self.known_centre.imag
        return Belief(None, mixing @ mean, mixing @ np.diag(variance) @ mixing.T)


def _least_radius(track: Track) -> float:
    """Keeps the arithmetic sound while a circle collapses; such a one is never published."""
    return 0.02 * float(max(np.abs(track.z - track.z[-1]).max(), track.radius.max()))
