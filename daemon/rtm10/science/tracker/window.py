"""Fits one circle to the latest bins, and to a summary of all that came before them."""

import math
from dataclasses import dataclass, field

import numpy as np

from rtm10.science import settings, sky
from rtm10.science.records import Floats, Mask
from rtm10.science.setup import Setup
from rtm10.science.tracker import kalman, learning, model, unwrap
from rtm10.science.tracker.bins import Bins, Path, bin_span_s
from rtm10.science.tracker.kalman import Belief
from rtm10.science.tracker.linearised import Linearised
from rtm10.science.tracker.model import LOBES, PART, RADIUS, SUN, Part, Terms

_SIZE_MEMORY_S = 7 * sky.DAY_S  # Several spells of weather.
_BROAD = [Part.DRIFT, Part.GROUND, Part.GALAXY, Part.SUN, Part.SOLAR]
# These only steer the iteration, and say when to stop it.
_MAX_STEP_RAD, _MAX_RADIUS_FACTOR = 0.6, 1.4
_SETTLED_RAD, _SETTLED_ACTIVITY_FACTOR = 0.15, 3.0


@dataclass(slots=True)
class Window:
    """One circle's recent bins, the filter's state before and after them, and its variances."""

    unit_mv: float  # The first guess at the radius; the model's lengths are in this unit.
    bins: Bins
    anchor: Belief  # Before the first bin.
    latest: Belief  # After the last bin that was fitted.
    lobes: Floats  # The activity of each bump of the Sun's pattern.
    sizes: Floats = field(default_factory=lambda: np.zeros(len(Part)))
    tally: Floats = field(default_factory=lambda: np.zeros((2, len(Part))))  # Of folded bins.
    followed_s: float = math.inf  # The last bin that lay on the circle.
    log_evidence: Floats = field(default_factory=lambda: np.zeros(0))  # Of each bin.

    def fit(self, setup: Setup, passes: int, at_least: int = 1, keep_s: float = math.inf) -> Bins:
        """Smooth, learn and linearise anew until that settles (equations 7-11).

        Bins older than `keep_s` are then folded into the anchor, and returned.
        """
        bins, terms = self.bins, Terms.at(setup, self.bins.time_s, self.bins.spread_s)
        for done in range(1, passes + 1):
            rms = self._rms(setup, terms)
            linear = self._linearised(bins, terms, rms)
            smoothed = kalman.smooth(linear.system, self.anchor.resized(rms))
            self.latest = smoothed.beliefs[-1]
            tally = learning.tally(self.sizes, smoothed)
            self.sizes = learning.learn_sizes(self.sizes, self.tally + tally.sum(axis=0))
            self.lobes = learning.learn_lobes(self.lobes, rms, self.latest)
            before, bins.activity = bins.activity, learning.learn_activity(bins.activity, smoothed)
            path = linear.path(
                smoothed.states, smoothed.covariance, self.passing(bins, terms.risen)
            )
            bins.broken = bins.broken | _reappears(path.passing > settings.OFF_CIRCLE**2)
            moved_rad = np.clip(path.angle_rad - bins.angle_rad, -_MAX_STEP_RAD, _MAX_STEP_RAD)
            grown = path.radius_mv / self.unit_mv / bins.radius
            bins.radius = bins.radius * np.clip(grown, 1 / _MAX_RADIUS_FACTOR, _MAX_RADIUS_FACTOR)
            bins.angle_rad, bins.arc = bins.angle_rad + moved_rad, path.arc
            bins.sun = np.vecdot(smoothed.expected[:, SUN:], terms.centre[:, SUN:])
            if (
                done >= at_least
                and np.abs(moved_rad).max() < _SETTLED_RAD
                and (bins.activity / before).max() < _SETTLED_ACTIVITY_FACTOR
            ):
                break
        for belief in smoothed.beliefs:
            if belief.time_s < bins.run_s[-1] - keep_s:
                self.anchor = belief
        folded = int(bins.run_s.searchsorted(self.anchor.time_s, "right"))
        self.tally = self.tally * math.exp(-folded * settings.BIN_S / _SIZE_MEMORY_S)
        self.tally += tally[:folded].sum(axis=0)
        self.bins = bins[folded:] if folded else bins
        self.log_evidence = smoothed.log_evidence[folded:] - 2 * math.log(self.unit_mv)
        return bins[:folded]

    @property
    def swamped(self) -> bool:
        """Whether the fit wants more spurious signal than it may have, in three broad terms.

        It then stands in for the sky: with no pole in view, with an angle that runs backwards, or
        where the Sun's pattern has taken the place of TEC's daily curve.
        """
        return bool(np.sum(self.sizes[_BROAD] >= settings.MOST_SIZE) >= 3)

    def reopen(self, anchor: Belief, folded: list[Bins]) -> None:
        """Take back the bins that were folded, with the belief from before them."""
        self.anchor, self.bins = anchor, Bins.join(*folded, self.bins)
        self.tally = np.zeros_like(self.tally)

    def merit(self, judged: Mask) -> float:
        """Return the log probability of some of the last bins, by which circles are compared."""
        activity = self.bins.activity[-len(judged) :][judged]
        prior = learning.log_prior_of_activity(activity)
        if not self.tally.any():  # Or else earlier bins have paid for these.
            prior += learning.log_prior(self.sizes, self.lobes)
        return float(self.log_evidence[-len(judged) :][judged].sum()) + prior

    def passing(self, bins: Bins, risen: Floats) -> Floats:
        """Return each bin's prior variance of the non-repeating spurious signal, in radii²."""
        scale = bins.activity * np.exp(self.sizes[: model.QUICK_PARTS])
        total = (
            scale[:, Part.FLICKER] * settings.FLICKER_RMS**2
            + scale[:, Part.DRIFT] * settings.DRIFT_RMS**2
            + scale[:, Part.SOLAR] * (settings.SOLAR_RMS * risen) ** 2
        )
        noise_mv2 = np.where(bins.z_mv, bins.variance_mv2, 0)  # A forecast has none.
        noise = (noise_mv2 + bins.storm_mv2) / self.unit_mv**2
        return np.asarray((total * self.bins.radius.mean() ** 2 + noise) / bins.radius**2)

    def path(self, setup: Setup) -> Path:
        """Return the circle at each bin, estimated from all of them."""
        terms = Terms.at(setup, self.bins.time_s, self.bins.spread_s)
        linear = self._linearised(self.bins, terms, rms := self._rms(setup, terms))
        smoothed = kalman.smooth(linear.system, self.anchor.resized(rms), linear.centre_axes)
        return linear.path(
            smoothed.states, smoothed.covariance, self.passing(self.bins, terms.risen)
        )

    def forecast(self, setup: Setup, time_s: Floats, run_s: Floats) -> Path:
        """Predict the circle at times after the last bin."""
        empty, after_s = Bins.empty(time_s, run_s), run_s - self.latest.time_s
        terms = Terms.at(setup, time_s, empty.spread_s)
        empty.radius[:] = self.bins.radius[-1]
        empty.activity = learning.later_activity(self.bins.activity[-1], after_s)
        linear = self._linearised(empty, terms, rms := self._rms(setup, terms))
        states, covariance = kalman.predict(
            linear.system, self.latest.resized(rms), linear.centre_axes
        )
        return linear.path(states, covariance, self.passing(empty, terms.risen))

    def extend(self, setup: Setup, new: Bins, expected: Path, storms: bool) -> None:
        """Append later bins, each linearised at its direction from the expected centre.

        With `storms`, a sunlit bin far off the circle is taken for a solar noise storm.
        """
        centre_mv = expected.at("centre_mv", new.run_s)
        centre_mv += expected.lobes_at(setup, new.time_s, new.run_s, new.spread_s)
        radius_mv, new.angle_rad, new.arc, variance = (
            expected.at(name, new.run_s) for name in ("radius_mv", "angle_rad", "arc", "variance")
        )
        new.radius = np.maximum(radius_mv / self.unit_mv, self.bins.radius[-1] / _MAX_RADIUS_FACTOR)
        since_s = new.run_s - self.latest.time_s
        new.activity = learning.later_activity(self.bins.activity[-1], since_s)
        turned = np.exp(1j * (new.angle_rad + model.sky_turn_rad(setup, new.time_s)))
        spoke = (new.unjumped_mv - centre_mv) / turned / self.unit_mv / new.radius

        # Bins near one that is far off the circle would mislead, so they start with little weight.
        near = np.abs(new.run_s[:, None] - new.run_s) < settings.GAP_S / 2
        new.off = np.abs(np.abs(spoke) - 1)
        off = (near * new.off).max(axis=1)
        on = off < settings.OFF_CIRCLE
        for part, rms in ((Part.FLICKER, settings.FLICKER_RMS), (Part.SOLAR, settings.SOLAR_RMS)):
            needed = ~on * (off**2 - 9 * variance) / rms**2 / math.exp(self.sizes[part])
            new.activity[:, part] = np.maximum(new.activity[:, part], needed)
        # A solar noise storm must not be learnt as the Sun's pattern.
        storm = storms * (off > 3 * settings.OFF_CIRCLE) * model.sun_risen(setup, new.time_s) > 0
        new.storm_mv2 = storm * (off * radius_mv) ** 2
        new.activity[storm] = 1.0
        on_s = new.run_s[on]
        new.broken[on] = np.diff(on_s, prepend=self.followed_s) > settings.GAP_S
        self.followed_s = on_s.item(-1) if len(on_s) else self.followed_s

        # Where the points keep to the circle, they are followed however fast they go.
        cost = (1 + 3 * (off < settings.DISTURBED_RMS))[:, None] * unwrap.misfit(
            spoke, variance + 0.1**2 + off**2
        )
        ahead_rad = unwrap.best_course_rad(
            cost, new.run_s, bin_span_s(setup), model.weather_rad(setup)
        )
        last_break = np.maximum.accumulate(np.arange(len(new)) * new.broken)
        new.angle_rad = new.angle_rad + ahead_rad
        new.arc = new.arc + (ahead_rad - (ahead_rad * new.broken)[last_break]) * new.radius
        self.bins = Bins.join(self.bins, new)

    def steady_centre_mv(self) -> complex:
        """Return the part of the centre that never changes."""
        return self.unit_mv * complex(*self.latest.mean[RADIUS + 1 : RADIUS + 3])

    def _rms(self, setup: Setup, terms: Terms) -> Floats:
        """Return each state's prior RMS. It scales with the radius, whatever the first guess."""
        rms = model.usual_rms(setup, float(self.bins.radius.mean())) * np.exp(self.sizes[PART] / 2)
        rms[LOBES:][: 2 * len(self.lobes)] *= np.repeat(np.sqrt(self.lobes), 2)
        return np.asarray(rms[: len(terms.memory_s)])

    def _linearised(self, bins: Bins, terms: Terms, rms: Floats) -> Linearised:
        latest, radius = self.latest.resized(rms), float(self.bins.radius.mean())
        return Linearised(bins, terms, rms, latest, radius, self.unit_mv, len(self.lobes))


def _reappears(hidden: Mask) -> Mask:
    """Mark the first bin after each stretch in which wraps could not be counted.

    The angle is set free only there. If it were free at each hidden bin, a larger circle could
    pass through a transmitter's points.
    """
    return np.asarray(~hidden & np.append(False, hidden[:-1]) & (np.cumsum(~hidden) > 1))
