"""One circle, fitted to the latest bins and to a summary of all that came before them."""

import math
from dataclasses import dataclass, field

import numpy as np

from rtm10.science import sky
from rtm10.science.records import Complexes, Floats, Mask
from rtm10.science.setup import Setup
from rtm10.science.tracker import kalman, learning, model, settings
from rtm10.science.tracker.bins import Bins
from rtm10.science.tracker.kalman import Belief, Smoothed, System
from rtm10.science.tracker.model import (
    FLICKER,
    GROUND,
    LEVEL,
    PART,
    QUICK,
    QUICK_PARTS,
    Part,
    Terms,
)
from rtm10.science.tracker.path import Path

# These steer the iteration, and do not move the point to which it converges.
_MAX_STEP_RAD, _MAX_RADIUS_FACTOR = 0.6, 1.4
_SETTLED_RAD, _SETTLED_ACTIVITY_FACTOR = 0.15, 3.0
_SKY_RAD_S = 4 * math.pi / sky.SIDEREAL_DAY_S


@dataclass(slots=True)
class Window:
    unit_mv: float  # The first guess at the radius; the model's lengths are in this unit.
    bins: Bins
    anchor: Belief  # Before the first bin.
    latest: Belief  # After the last bin that was fitted.
    sizes: Floats = field(default_factory=lambda: np.zeros(len(Part)))
    tally: Floats = field(default_factory=lambda: np.zeros((2, len(Part))))  # Of folded bins.
    strained: bool = False  # Somewhere the reflections outweigh the sky.
    followed_s: float = math.inf  # The last bin that lay on the circle.
    log_evidence: Floats = field(default_factory=lambda: np.zeros(0))  # Of each bin.

    def fit(self, setup: Setup, passes: int, at_least: int = 1, keep_s: float = math.inf) -> Bins:
        """Smooth, learn and linearise anew until that settles (equations 7-11).

        Bins older than `keep_s` are then folded into the anchor, and returned.
        """
        bins, terms = self.bins, Terms.at(setup, self.bins.time_s)
        for done in range(1, passes + 1):
            smoothed, path = self._smooth(setup, bins, terms, self.anchor)
            self.latest = smoothed.beliefs[-1]
            tally = learning.tally(self.sizes, smoothed)
            self.sizes = learning.learn_sizes(self.sizes, self.tally + tally.sum(axis=0))
            before, bins.activity = bins.activity, learning.learn_activity(bins.activity, smoothed)
            moved_rad = np.clip(path.angle_rad - bins.angle_rad, -_MAX_STEP_RAD, _MAX_STEP_RAD)
            grown = path.radius_mv / self.unit_mv / bins.radius
            bins.radius = bins.radius * np.clip(grown, 1 / _MAX_RADIUS_FACTOR, _MAX_RADIUS_FACTOR)
            bins.angle_rad, bins.arc = bins.angle_rad + moved_rad, path.arc
            if (
                done >= at_least
                and np.abs(moved_rad).max() < _SETTLED_RAD
                and (bins.activity / before).max() < _SETTLED_ACTIVITY_FACTOR
            ):
                break
        bins.quiet = self._passing(bins, terms) < settings.DISTURBED_RMS**2
        self.strained = bool((terms.repeating(self.latest.mean) > settings.MOST_REPEATING * bins.radius).any())
        for belief in smoothed.beliefs:
            if belief.time_s < bins.run_s[-1] - keep_s:
                self.anchor = belief
        folded = int(bins.run_s.searchsorted(self.anchor.time_s, "right"))
        self.tally = self.tally * math.exp(-folded * settings.BIN_S / settings.SIZE_MEMORY_S)
        self.tally += tally[:folded].sum(axis=0)
        self.bins = bins[folded:] if folded else bins
        self.log_evidence = smoothed.log_evidence[folded:] - 2 * math.log(self.unit_mv)
        return bins[:folded]

    def merit(self, judged: Mask) -> float:
        """The log probability of some of the last bins, by which rival circles are compared."""
        prior = learning.log_prior(self.sizes, self.bins.activity[-len(judged) :][judged])
        return float(self.log_evidence[-len(judged) :][judged].sum()) + prior

    def path(self, setup: Setup) -> Path:
        """The circle at each bin, with hindsight."""
        terms = Terms.at(setup, self.bins.time_s)
        return self._smooth(setup, self.bins, terms, self.anchor, with_errors=True)[1]

    def forecast(self, setup: Setup, time_s: Floats, run_s: Floats) -> Path:
        """The circle at times after the last bin."""
        empty = Bins.empty(time_s, run_s)
        empty.radius[:] = self.bins.radius[-1]
        empty.activity = learning.later_activity(self.bins.activity[-1], run_s - self.latest.time_s)
        return self._smooth(setup, empty, Terms.at(setup, time_s), self.latest, with_errors=True)[1]

    def extend(self, setup: Setup, new: Bins, expected: Path) -> None:
        """Append later bins, linearised where they are seen from the expected centre."""
        centre_mv, radius_mv, angle_rad, arc = (
            np.interp(new.run_s, expected.run_s, values)
            for values in (expected.centre_mv, expected.radius_mv, expected.angle_rad, expected.arc)
        )
        new.radius = np.maximum(radius_mv / self.unit_mv, self.bins.radius[-1] / _MAX_RADIUS_FACTOR)
        since_s = new.run_s - self.latest.time_s
        new.activity = learning.later_activity(self.bins.activity[-1], since_s)
        self.place(setup, new, centre_mv, angle_rad, arc)
        self.bins = Bins.join(self.bins, new)

    def place(
        self, setup: Setup, bins: Bins, centre_mv: Complexes, angle_rad: Floats, arc: Floats
    ) -> None:
        """Start each bin from its direction from the centre, unwrapped from the expected angle.

        Bins near one that is far off the circle would mislead. They start with little weight, and
        no count of wraps is carried across many of them, or across a gap.
        """
        turn_rad = angle_rad + model.sky_turn_rad(setup, bins.time_s)
        spoke = (bins.z_mv - np.cumsum(bins.jump_mv) - centre_mv) * np.exp(-1j * turn_rad)
        near = np.abs(bins.run_s[:, None] - bins.run_s) < settings.GAP_S / 2
        off = (near * np.abs(np.abs(spoke) / (self.unit_mv * bins.radius) - 1)).max(axis=1)
        on = off < settings.OFF_CIRCLE
        for part, rms in ((Part.FLICKER, settings.FLICKER_RMS), (Part.SOLAR, settings.SOLAR_RMS)):
            needed = ~on * (off / rms) ** 2 / math.exp(self.sizes[part])
            bins.activity[:, part] = np.maximum(bins.activity[:, part], needed)
        on_s = bins.run_s[on]
        bins.broken[:] = False
        bins.broken[on] = np.diff(on_s, prepend=self.followed_s) > settings.GAP_S
        self.followed_s = on_s.item(-1) if len(on_s) else min(self.followed_s, bins.run_s.item(0))
        unwrapped_rad = np.unwrap(np.angle(spoke[on]))
        ahead_rad = np.interp(bins.run_s, on_s, unwrapped_rad) if len(on_s) else 0 * angle_rad
        last_break = np.maximum.accumulate(np.arange(len(bins)) * bins.broken)
        bins.angle_rad = angle_rad + ahead_rad
        bins.arc = arc + (ahead_rad - (ahead_rad * bins.broken)[last_break]) * bins.radius

    def _smooth(
        self, setup: Setup, bins: Bins, terms: Terms, start: Belief, with_errors: bool = False
    ) -> tuple[Smoothed, Path]:
        """Linearise equation 1 about the bins' estimate, which gives equation 7, and solve it."""
        centre, radius = terms.circle(self.latest.mean)
        bend_rad = bins.arc / bins.radius
        angle = (terms.arc - bend_rad[:, None] * radius) / bins.radius[:, None]
        angle[:, LEVEL] = 1.0
        # A mean of points along an arc lies a little inside it.
        rate_rad_s = _rate_rad_s(bins.angle_rad, bins.run_s)
        swept_rad = np.minimum(np.abs(rate_rad_s + _SKY_RAD_S) * bins.spread_s, 1.0)
        outward = np.exp(1j * (bins.angle_rad + terms.sky_turn_rad) - swept_rad**2 / 2)
        along = 1j * outward * bins.radius
        observation = centre + outward[:, None] * radius + along[:, None] * angle
        observation[:, FLICKER] = 1, 1j
        measured = bins.z_mv / self.unit_mv + along * (bins.angle_rad - bend_rad)

        rms = model.usual_rms(setup, self._radius()) * np.exp(self.sizes[PART] / 2)
        quick_rms = rms[:QUICK] * np.sqrt(bins.activity[:, PART[:QUICK]])
        quick_rms[:, : FLICKER.start] *= terms.daylight[:, None]
        kick_rms = np.zeros_like(quick_rms)
        kick_rms[:, GROUND] = np.abs(bins.jump_mv / self.unit_mv)[:, None]
        kick_rms[:, LEVEL] = 2 * np.pi * bins.broken
        drive = (model.MEMORY_S, model.SOURCE, quick_rms, kick_rms, rms[QUICK:])
        points = (_axes(observation), _axes(measured), bins.variance_mv2 / self.unit_mv**2)
        system = System(bins.run_s, *drive, *points)
        smoothed = kalman.smooth(system, start, _axes(centre) if with_errors else None)

        states = smoothed.states
        angle_rad = np.vecdot(angle, states) + bend_rad
        (qq, qu), (_, uu) = smoothed.covariance.transpose(1, 2, 0) / bins.radius**2
        return smoothed, Path(
            bins.run_s,
            angle_rad,
            np.vecdot(terms.arc, states),
            np.vecdot(states, centre) * self.unit_mv,
            _rate_rad_s(angle_rad, bins.run_s),
            np.vecdot(radius, states) * self.unit_mv,
            (qq + uu) / 2,
            (qq - uu) / 2 + 1j * qu,
            (quick_rms[:, FLICKER.start] / bins.radius) ** 2,
            self._passing(bins, terms),
        )

    def _passing(self, bins: Bins, terms: Terms) -> Floats:
        scale = bins.activity * np.exp(self.sizes[:QUICK_PARTS])
        total = (
            scale[:, Part.FLICKER] * settings.FLICKER_RMS**2
            + scale[:, Part.DRIFT] * settings.DRIFT_RMS**2
            + scale[:, Part.SOLAR] * (settings.SOLAR_RMS * terms.risen) ** 2
        )
        # Reflections that outweigh the sky can hide a whole loop of it.
        outweighed = terms.repeating(self.latest.mean) > settings.MOST_REPEATING * bins.radius
        return np.where(outweighed, 1.0, total * (self._radius() / bins.radius) ** 2)

    def _radius(self) -> float:
        """The priors are in units of this, so that a poor first guess cannot loosen them."""
        return float(self.bins.radius.mean())


def _rate_rad_s(angle_rad: Floats, run_s: Floats) -> Floats:
    """The slope between each bin's two neighbours."""
    each = np.arange(len(run_s))
    before, after = np.maximum(each - 1, 0), np.minimum(each + 1, len(each) - 1)
    return (angle_rad[after] - angle_rad[before]) / np.maximum(run_s[after] - run_s[before], 1.0)


def _axes(values: Complexes) -> Floats:
    return np.stack([values.real, values.imag], axis=1)
