"""Finds the circle, refits it as turns come, and forecasts it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rtm10.science import settings
from rtm10.science.records import Mask
from rtm10.science.screening import Measurement
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S
from rtm10.science.tracker import model, noise_storms, search
from rtm10.science.tracker.bins import Bins, Path, bin_span_s
from rtm10.science.tracker.kalman import Belief
from rtm10.science.tracker.steps import Steps, Turn
from rtm10.science.tracker.window import Window

_MOST_PASSES = 4
_RETRY_SHARE = 0.25  # A search is repeated once this share of its bins is new.
_GAIN_SWITCH = 3.0  # A factor in the noise; the radiometer's switch has 10.

# Points that are nothing like a circle can drive the filter out of range.
BREAKDOWNS = (ArithmeticError, np.linalg.LinAlgError)


def strict_arithmetic() -> np.errstate:
    """Return a context in which numpy raises one of BREAKDOWNS, and gives no NaN or infinity."""
    return np.errstate(all="raise", under="ignore")


@dataclass(slots=True)
class History:
    """All that one circle was fitted to, so that `smooth` can fit it again."""

    first: Window  # As it was found.
    last: Window
    folded: list[Bins]  # The bins before those of `last`.


@dataclass(slots=True)
class Tracker:
    """Collects turns and refits the circle. `live` and `smooth` differ in how often it refits."""

    refit_s: float
    histories: list[History] | None = None  # One for each circle; only `smooth` keeps them.
    steps: Steps = field(default_factory=Steps)
    pending: list[Turn] = field(default_factory=list)  # Not yet fitted.
    window: Window | None = None
    forecast: Path | None = None
    prior: Belief | None = None  # While the circle settles: the belief before its first bin,
    folded: list[Bins] = field(default_factory=list)  # and the bins that have left the window.
    circles: int = 0  # Found so far.
    noise_mv2: float = 0.0  # Of a bin, when the circle was found.
    fitted_s: float = 0.0  # For how long no bin has been far off. After a day, the Sun is known.
    whole_fit_s: float = 0.0  # The age at which all the bins were last fitted.
    age_s: float = 0.0  # The observing on which the circle, or the search for one, rests.
    time_s: float = -math.inf
    run_s: float = -math.inf
    due_s: float = -math.inf  # Of the next refit.
    searched_s: float = -math.inf
    troubled_s: float = math.inf  # Since when the circle has fitted badly.
    jumped: bool = False  # The last turn showed that a step has lasted.
    revised: Path | None = None  # The circle's whole past, if `live` has just fitted all of it.

    @property
    def provisional(self) -> bool:
        """Whether the circle has yet to see each hour of the day."""
        return self.age_s < DAY_S

    def add(self, setup: Setup, measurement: Measurement, kelvin_per_mv: float | None) -> Turn:
        """Take a turn that has a Q and U. Afterwards `forecast` covers it, if there is a circle."""
        assert measurement.z_mv is not None
        time_s, step_s = measurement.time_s, measurement.time_s - self.time_s
        if step_s > 0:
            self.run_s = time_s if math.isinf(step_s) else self.run_s + step_s
        else:  # A clock that steps back makes a gap.
            self.run_s, self.due_s = self.run_s - step_s + settings.GAP_S + 1, -math.inf
        self.time_s, self.age_s = time_s, self.age_s + setup.period_s
        turn = Turn(time_s, self.run_s, measurement.z_mv, measurement.variance_mv2)
        turn.risen, radius_mv = float(model.sun_risen(setup, time_s)), 0.0
        if self.forecast:
            radius_mv = self.forecast.radius_mv.item(0)
            turn.sun_mv, turn.unsure_mv = self.forecast.sun_at(setup, turn)
        released = self.steps.add(setup, turn, radius_mv, first_day=self.provisional)
        turn.lasted = bool(released and released[0].jump_mv)
        if turn.lasted and not self._has_jumped(setup, released):
            released[0].jump_mv = 0j
        self.pending += released
        self.jumped = bool(released and released[0].jump_mv)
        if self.run_s >= self.due_s or self.jumped:
            self._refit(setup, kelvin_per_mv)
        return turn

    def finish(self, setup: Setup, kelvin_per_mv: float | None) -> None:
        """Fit what is left at the end of a recording."""
        self.pending += self.steps.release()
        self.searched_s = -math.inf
        self._refit(setup, kelvin_per_mv)

    def _has_jumped(self, setup: Setup, turns: list[Turn]) -> bool:
        """Tell whether the turns after a lasting step lie on the moved circle, and not the old.

        If not, the step was a flare, a noise storm's flicker, or the end of one that was missed.
        """
        if self.forecast is None:
            return True
        time_s, run_s = np.array([(turn.time_s, turn.run_s) for turn in turns]).T
        circles = self.forecast.circles(setup, time_s, run_s)
        spoke_mv = np.array([t.z_mv - c.centre_mv for t, c in zip(turns, circles, strict=True)])
        off = np.abs(spoke_mv - [[0], [turns[0].jump_mv]]) / circles[0].radius_mv - 1
        old, moved = np.sqrt(np.mean(off**2, axis=1))
        return bool(moved < min(old, settings.DISTURBED_RMS))

    def _refit(self, setup: Setup, kelvin_per_mv: float | None) -> None:
        """Fit the turns that are waiting, and forecast the circle until the next refit."""
        bin_s = bin_span_s(setup)
        # A new circle cannot be forecast far, and a wrong start is seldom mended later.
        span_s = min(self.refit_s, 2 * settings.REFIT_S if self.provisional else self.age_s / 6)
        span_s = bin_s * max(1, round(span_s / bin_s / (1 if self.window else 2)))
        self.due_s = self.run_s + span_s - setup.period_s / 2
        try:
            with strict_arithmetic():
                if self.window is None:
                    found = self._begin(setup, kelvin_per_mv)
                else:
                    found = self._advance(setup, self.window)
                if found:
                    self._adopt(setup, found)
                if self.window:
                    last_s = max(self.window.latest.time_s + 1 - self.run_s, -settings.GAP_S)
                    ahead_s = np.arange(min(last_s, 1), span_s + 1.5 * bin_s, bin_s)
                    times_s = self.time_s + ahead_s, self.run_s + ahead_s
                    self.forecast = self.window.forecast(setup, *times_s)
                    if not self.forecast.radius_mv.min() > 0:
                        raise ArithmeticError("the circle has collapsed")
        except BREAKDOWNS:
            self.window = self.forecast = self.revised = None
            self.pending, self.age_s = [], 0.0

    def _begin(self, setup: Setup, kelvin_per_mv: float | None) -> Window | None:
        self.pending = [turn for turn in self.pending if turn.run_s > self.run_s - DAY_S]
        observed_s = len(self.pending) * setup.period_s
        if observed_s >= settings.SHORTEST_S:
            if self.run_s < self.searched_s + _RETRY_SHARE * (observed_s - settings.SHORTEST_S):
                return None
            self.searched_s = self.run_s
            return search.find(setup, Bins.of(setup, self.pending))
        if not self.circles and (turns := self.pending or self.steps.release()):
            self.pending = turns
            return search.from_known_vector(setup, Bins.of(setup, turns), kelvin_per_mv)
        return None

    def _advance(self, setup: Setup, window: Window) -> Window | None:
        """Refit the circle, and return a rival if one has beaten it."""
        assert self.forecast is not None
        # After a gap the newest turn lies beyond the forecast, and waits for the next one.
        covered = [turn for turn in self.pending if turn.run_s <= self.forecast.run_s[-1]]
        self.pending = self.pending[len(covered) :]
        if not covered:
            return None
        new = Bins.of(setup, covered)
        sun_is_learnt = self.fitted_s > DAY_S or self.prior is None
        window.extend(setup, new, self.forecast, storms=sun_is_learnt)
        if self.fitted_s <= DAY_S:
            near = window.bins.off[-len(new) :].max() < 2 * settings.OFF_CIRCLE
            self.fitted_s = (self.fitted_s + len(new) * bin_span_s(setup)) * bool(near)
        rival = self._fit_whole_if_due(setup, window)
        keep_s = max(settings.WINDOW_S, min(self.run_s - self.troubled_s, DAY_S))
        folded = window.fit(setup, _MOST_PASSES, keep_s=keep_s)
        if len(folded) and (self.prior or self.histories is not None):
            self.folded.append(folded)
        return rival or self._rival_if_troubled(setup, window, len(new))

    def _fit_whole_if_due(self, setup: Setup, window: Window) -> Window | None:
        """Fit all of a settling circle's bins again, and return a rival if one beats it."""
        growth = 1.5 if self.histories is None else 2.0
        if self.prior is None or self.age_s <= growth * self.whole_fit_s:
            return None
        # One circle cannot fit both sides of a gap that hid a jump.
        since = window.bins.count_before(_last_break_s(window.bins))
        if since > 0 and np.median(window.bins.off[since:]) > settings.DISTURBED_RMS:
            return None
        # What was folded while the circle still moved must be linearised anew.
        window.reopen(self.prior, self.folded)
        self.folded.clear()
        noise_storms.discount(setup, window)
        window.fit(setup, _MOST_PASSES)
        self._note_whole_fit(setup, window, doubted=_had_bad_day(window.bins))
        return _find_rival(setup, window, np.ones(len(window.bins), np.bool_))

    def _note_whole_fit(self, setup: Setup, window: Window, doubted: bool) -> None:
        """Decide whether the circle is still settling. One that is in doubt gets longer."""
        self.whole_fit_s = self.age_s
        settling = self.age_s < settings.SETTLING_S * (3 if doubted else 1)
        self.prior = window.anchor if settling else None
        self.revised = window.path(setup) if self.histories is None else None

    def _rival_if_troubled(self, setup: Setup, window: Window, new: int) -> Window | None:
        """Search for a better circle once this one has fitted 4 h of darkness badly."""
        run_s, risen = window.bins.run_s, model.sun_risen(setup, window.bins.time_s)
        troubled = window.passing(window.bins, risen) > settings.DISTURBED_RMS**2
        # At a tenth of the gain, the point may stand still on the old circle.
        faint = window.bins.variance_mv2 < self.noise_mv2 / _GAIN_SWITCH**2
        troubled |= faint
        if not troubled[-new:].any():
            self.troubled_s = math.inf
            return None
        began_s = run_s[~troubled & (run_s < run_s[-new:][troubled[-new:]][0])].max(initial=-np.inf)
        break_s = _last_break_s(window.bins)
        self.troubled_s = float(max(began_s + 1, break_s, self.run_s - DAY_S))
        # By day the trouble may be the Sun's, which will pass.
        judged = risen[window.bins.count_before(self.troubled_s) :] == 0
        observed_s = len(judged) * bin_span_s(setup)
        if not judged.any() and observed_s > 0.9 * DAY_S:
            judged[:] = True  # A polar day.
        due = self.run_s >= self.searched_s + _RETRY_SHARE * observed_s
        # A rival discards all that was learnt, so an older circle gets longer to outlast a shower.
        after_gap = break_s > began_s + settings.GAP_S  # Anything may have changed unseen.
        due &= after_gap or observed_s >= min(self.age_s / 8, DAY_S / 2)
        if judged.sum() * bin_span_s(setup) < settings.SHORTEST_S or not due:
            return None
        # A noise storm's activity reaches into the night, where the old circle still fits.
        off = np.maximum(window.bins.off, faint)[-len(judged) :][judged]
        if np.median(off) < settings.DISTURBED_RMS / 2:
            return None
        self.searched_s = self.run_s
        return _find_rival(setup, window, judged)

    def _adopt(self, setup: Setup, window: Window) -> None:
        self.window, self.pending, self.circles = window, [], self.circles + 1
        self.noise_mv2 = float(np.median(window.bins.variance_mv2))
        self.age_s, self.folded = len(window.bins) * bin_span_s(setup), []
        self._note_whole_fit(setup, window, doubted=True)  # It has yet to outlast a rival.
        if self.histories is not None:
            self.histories.append(History(replace(window), window, self.folded))


def _had_bad_day(bins: Bins) -> bool:
    """Tell whether the bins hold a noise storm, or their last day has fitted poorly."""
    last_day = bins.off[bins.count_before(bins.run_s[-1] - DAY_S) :]
    return bool(bins.storm_mv2.any() or np.mean(last_day > settings.OFF_CIRCLE / 2) > 0.1)


def _find_rival(setup: Setup, window: Window, judged: Mask) -> Window | None:
    """Search the window's last bins, one for each of `judged`, for a clearly likelier circle."""
    if (rival := search.find(setup, window.bins[-len(judged) :])) is None:
        return None
    lead = min(rival.merit(some) - window.merit(some) for some in (judged, judged | True))
    # In a noise storm, either circle can gain by chance at each bin that was not discounted.
    passing = window.passing(window.bins, model.sun_risen(setup, window.bins.time_s))
    wild = (passing > settings.OFF_CIRCLE**2) & (window.bins.storm_mv2 == 0)
    return rival if lead > search.CLEAR_LEAD + wild[-len(judged) :].sum() else None


def _last_break_s(bins: Bins) -> float:
    """Return the time of the first bin after the last gap, jump or switch of the gain.

    A switch of the gain shows as a change in the noise.
    """
    noise = np.abs(np.log(bins.variance_mv2 / np.median(bins.variance_mv2[-5:]))) / 2
    other = noise > np.log(_GAIN_SWITCH)
    breaks = (np.diff(bins.run_s) > settings.GAP_S) | (bins.jump_mv[1:] != 0)
    breaks[1:] |= other[:-2] & other[1:-1]
    return float(bins.run_s[1:][breaks].max(initial=-np.inf))
