"""The tracker: it finds the circle, refits it as turns come, and replaces it if it fails."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rtm10.science.screening import Measurement
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S
from rtm10.science.tracker import model, search, settings
from rtm10.science.tracker.bins import Bins, turns_per_bin
from rtm10.science.tracker.kalman import Belief
from rtm10.science.tracker.path import Path
from rtm10.science.tracker.steps import Steps, Turn
from rtm10.science.tracker.window import Window

_PASSES = 4
_SEARCH_GROWTH = 1.3  # A search is repeated when it has this much more data.

# Points that are nothing like a circle can drive the filter out of range.
BREAKDOWNS = (ArithmeticError, np.linalg.LinAlgError)


def strict_arithmetic() -> np.errstate:
    """Within it, what would have been NaN or infinite raises one of BREAKDOWNS."""
    return np.errstate(all="raise", under="ignore")


@dataclass(slots=True)
class Story:
    """All that one circle was fitted to, which the smoother goes over again."""

    first: Belief
    folded: list[Bins] = field(default_factory=list)
    # The window after each of the last refits, with the count of `folded` by then. A circle that
    # was replaced is taken from before its trouble began.
    versions: list[tuple[Window, int]] = field(default_factory=list)

    def note(self, window: Window, folded: Bins) -> None:
        self.folded.append(folded)
        oldest_s = window.bins.run_s[-1] - 2 * DAY_S
        recent = sum(old.bins.run_s[-1] > oldest_s for old, _ in self.versions)
        self.versions = [*self.versions[-recent - 1 :], (replace(window), len(self.folded))]


@dataclass(slots=True)
class Tracker:
    """`live` and `smooth` differ in how often they refit, and in what they read from the fit."""

    refit_s: float
    stories: list[Story] | None = None  # Kept only if this starts as a list.
    steps: Steps = field(default_factory=Steps)
    pending: list[Turn] = field(default_factory=list)
    window: Window | None = None
    forecast: Path | None = None
    circles: int = 0  # Found so far.
    age_s: float = 0.0  # The observing on which the circle, or the search for one, rests.
    time_s: float = -math.inf
    run_s: float = -math.inf
    due_s: float = -math.inf
    jumped: bool = False  # The last turn showed that a step has lasted.
    trouble_s: float = math.inf  # Since when the present circle has been open to a rival.
    searched_s: float = -math.inf

    def add(self, setup: Setup, measurement: Measurement, kelvin_per_mv: float | None) -> Turn:
        """Take a turn that has a Q and U. Afterwards `forecast` covers it, if there is a circle."""
        assert measurement.z_mv is not None
        time_s, step_s = measurement.time_s, measurement.time_s - self.time_s
        if step_s > 0:
            self.run_s = time_s if math.isinf(step_s) else self.run_s + step_s
        else:
            self.run_s, self.due_s = self.run_s - step_s + settings.GAP_S, -math.inf
        self.time_s, self.age_s = time_s, self.age_s + setup.period_s
        turn = Turn(time_s, self.run_s, measurement.z_mv, measurement.variance_mv2)
        radius_mv = self.window.unit_mv * self.window.bins.radius.item(-1) if self.window else 0.0
        released = self.steps.add(setup, turn, radius_mv)
        self.pending += released
        self.jumped = bool(released and released[0].jump_mv)
        if self.run_s >= self.due_s or self.jumped:
            self.refit(setup, kelvin_per_mv)
        return turn

    def refit(self, setup: Setup, kelvin_per_mv: float | None) -> None:
        """Fit the turns that are waiting, and forecast the circle until the next refit."""
        span_s = min(self.refit_s, max(self.age_s / 2, settings.REFIT_S))
        bin_s = turns_per_bin(setup) * setup.period_s
        if self.window is None:
            span_s = max(span_s / 4, bin_s)
        span_s = bin_s * max(1, round(span_s / bin_s))
        self.due_s = self.run_s + span_s - setup.period_s / 2
        try:
            with strict_arithmetic():
                if self.window is None:
                    self._begin(setup, kelvin_per_mv)
                else:
                    self._advance(setup, self.window)
                if self.window is not None:
                    ahead_s = 1 + np.arange(0, span_s + 1.5 * bin_s, bin_s)
                    times_s = self.time_s + ahead_s, self.run_s + ahead_s
                    self.forecast = self.window.forecast(setup, *times_s)
                    if not self.forecast.radius_mv.min() > 0:
                        raise ArithmeticError("the circle has collapsed")
        except BREAKDOWNS:
            self.window = self.forecast = None
            self.pending, self.age_s = [], 0.0

    def _begin(self, setup: Setup, kelvin_per_mv: float | None) -> None:
        oldest_s = self.run_s - settings.PROVISIONAL_S
        self.pending = [turn for turn in self.pending if turn.run_s > oldest_s]
        if not self.pending:
            return
        bins, observed_s = Bins.of(setup, self.pending), len(self.pending) * setup.period_s
        found = None
        if not self.circles and observed_s < settings.SHORTEST_S:
            found = search.from_known_vector(setup, bins, kelvin_per_mv)
        elif observed_s >= settings.SHORTEST_S:
            found = search.find(setup, bins)
        if found:
            self._adopt(setup, found)

    def _advance(self, setup: Setup, window: Window) -> None:
        assert self.forecast is not None
        if not self.pending:
            return
        # After a gap the newest turn lies beyond the forecast, and waits for the next one.
        covered = [turn for turn in self.pending if turn.run_s <= self.forecast.run_s[-1]]
        self.pending = self.pending[len(covered) :]
        if not covered:
            return
        window.extend(setup, Bins.of(setup, covered), self.forecast)
        keep_s = min(max(settings.WINDOW_S, self.run_s - self.trouble_s), DAY_S)
        if self.age_s < settings.YOUNG_S:
            keep_s = settings.YOUNG_S
        folded = window.fit(setup, _PASSES, keep_s=keep_s)
        if self.stories:
            self.stories[-1].note(window, folded)
        self._challenge(setup, window, covered[0].run_s)

    def _challenge(self, setup: Setup, window: Window, new_s: float) -> None:
        """Let fresh circles compete with one that is young, or in trouble since `new_s`.

        They get the bins since the last break, or else since the trouble began.
        """
        bins, young = window.bins, self.age_s < settings.PROVISIONAL_S
        bin_s = turns_per_bin(setup) * setup.period_s
        quiet = window.passing(setup) < settings.DISTURBED_RMS**2
        if young:
            self.age_s -= np.count_nonzero(~quiet & (bins.run_s >= new_s)) * bin_s
        if self.steps.unproven:
            quiet &= bins.run_s < self.steps.unproven.run_s
        troubled_s = bins.run_s[(~quiet | young) & (bins.run_s >= new_s)]
        if not len(troubled_s):
            self.trouble_s = math.inf
            return
        since_s = bins.last_break_s()
        if since_s < self.run_s - DAY_S:
            calm_s = bins.run_s[quiet & (bins.run_s < troubled_s[0]) & (not young)]
            since_s = (calm_s + 1).max(initial=self.run_s - DAY_S)
        self.trouble_s, bins = since_s, bins[bins.count_before(since_s) :]
        observed_s = len(bins) * bin_s
        due_s = self.searched_s + observed_s * (1 - 1 / _SEARCH_GROWTH)
        if observed_s < settings.SHORTEST_S or self.run_s < due_s:
            return
        # By day the trouble may be the Sun's, which will pass. So the dark hours judge.
        judged = (model.sun_risen(setup, bins.time_s) == 0) | young
        if not judged.any() and observed_s > 0.9 * DAY_S:
            judged[:] = True  # A polar day.
        if np.mean(judged & ~quiet[-len(bins) :] | young) * observed_s >= settings.SHORTEST_S:
            self.searched_s = self.run_s
            found = search.find(setup, bins)
            if (
                found
                and found.merit(judged) > window.merit(judged) + settings.CLEAR_LEAD
                and (young or found.merit(judged | True) > window.merit(judged | True))
            ):
                self._adopt(setup, found)

    def _adopt(self, setup: Setup, window: Window) -> None:
        quiet = np.count_nonzero(window.passing(setup) < settings.DISTURBED_RMS**2)
        self.window, self.pending = window, []
        self.age_s = int(quiet) * turns_per_bin(setup) * setup.period_s
        self.searched_s = self.run_s
        self.circles += 1
        if self.stories is not None:
            self.stories.append(Story(window.anchor))
            self.stories[-1].note(window, window.bins[:0])
