"""Follows the branch from turn to turn, and weighs each hour's evidence for it.

Nothing here knows of the tracker, so `implausible` does not share its assumptions. TEC is held in
wraps, which a new K does not change.
"""

import math
from dataclasses import dataclass, field
from itertools import compress
from typing import Self

import numpy as np

from rtm10.science import faraday, settings
from rtm10.science.branch import evidence
from rtm10.science.branch.chain import BASES, BRANCHES, SLIPS, Chain, likeliest
from rtm10.science.branch.usual_day import UsualDay
from rtm10.science.branch.values import Decision, Placed, Unplaced
from rtm10.science.gps.maps import Believed
from rtm10.science.hourly import Hourly, hour_of
from rtm10.science.records import Floats, TecHint
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, HOUR_S

_ANOMALY_MEMORY_S = 8 * HOUR_S  # Of a day's departure from the usual day.
_BASE_MEMORY_S = 60 * DAY_S
_STORM_CHANCE = 0.02  # That the usual day is no guide across a gap.
_NEGLIGIBLE = 1e-5  # A smaller chance of a slip waits for the hour's end.


@dataclass(slots=True)
class Branch:
    """The probability of each branch. A TEC is `count` + slip + base, in wraps."""

    hints: list[TecHint] = field(default_factory=list)  # Not yet reached.
    missed_hint: TecHint | None = None  # No TEC came near its moment.
    maps: list[Believed] = field(default_factory=list)  # Their day is not over.
    chain: Chain = field(default_factory=Chain)
    best: tuple[int, float] = (0, 0.0)  # The chain's likeliest branch, and its probability.
    time_s: float = -math.inf  # Of the last turn, as are the next three.
    count: float = math.nan
    sigma_tecu: float = 0.0
    wrap_tecu: float = math.nan
    usual: UsualDay = field(default_factory=UsualDay)
    hourly: Hourly = field(default_factory=Hourly)  # Without the base too. It awaits late maps.
    disturbed_s: float = 0.0  # Of this hour.
    anomaly: float = math.nan  # The last undisturbed turn's departure from the usual day,
    anomaly_s: float = 0.0  # and its time.
    was_disturbed: bool = False
    slipped_hours: int = 0  # For how long the slip has been unknown.
    waiting: list[tuple[int, float]] = field(default_factory=list)  # Those hours, on a guess at it.
    surprise: float = 0.0  # The log odds against the hours since this night began.
    failures: int = 0  # Implausible days before that, up to two. Each good night mends one.
    night_hours: int = 0
    last_hour: int = 0  # That was weighed,
    last_mean: float = 0.0  # and its mean count.

    @classmethod
    def from_decision(cls, setup: Setup, decision: Decision | None) -> Self:
        """Begin on a branch that was decided earlier, if there is one."""
        branch = cls()
        if decision:
            branch.wrap_tecu = faraday.wrap_tecu(setup, decision.time_s)
            branch.time_s = branch.usual.seen_s[:] = decision.time_s
            branch.usual.wraps = decision.tec_tecu / branch.wrap_tecu
            branch.sigma_tecu = settings.RATE_TECU_H / 2  # It has only hourly values.
            branch._weigh_nights(setup)
            # It outweighs the prior, even one that no night has set yet, but not a day of maps.
            prior = branch.chain.prior
            lead = (
                prior[BASES == 0].item() if np.ptp(prior) else math.exp(-settings.MOST_LOG_ODDS / 2)
            )
            others = lead * math.exp(-settings.MOST_LOG_ODDS / 4)
            branch._weigh(np.log(np.where(BASES == 0, 1.0, others))[:, None])
        return branch

    def decision(self) -> Decision | None:
        """Return the usual day on its branch, if that is sure."""
        (base, probability), usual = self.chain.likeliest_base(), self.usual.wraps
        if probability < settings.SURE or self.surprised or np.isnan(usual).all():
            return None
        return Decision(self.time_s, (usual + base) * self.wrap_tecu)

    def shift(self, wraps: float) -> None:
        """Move all that is remembered, as a new χ_eq moves the TEC."""
        self.count, self.last_mean = self.count + wraps, self.last_mean + wraps
        self.usual.wraps = self.usual.wraps + wraps
        self.waiting = [(hour, guess + wraps) for hour, guess in self.waiting]
        self.hourly.shift(wraps)

    def forget_days(self, setup: Setup, since_s: float = -math.inf) -> None:
        """Drop the usual day's hours but the night's, since the Sun may have misled the tracker."""
        by_day = evidence.solar_hours(setup) >= evidence.DAWN_HOUR
        self.usual.wraps[by_day & (self.usual.seen_s > since_s)] = np.nan
        self.hourly.past[:] = np.nan
        self._end_waiting()

    def take_maps(self, believed: Believed) -> None:
        """Weigh maps against the past hours that have had none, and keep them for later hours."""
        maps = believed.maps
        past = self.hourly.since(maps.first_hour, len(maps.tec_tecu))
        if (both := np.isfinite(past + maps.tec_tecu)).any():
            tec_tecu = (past[both] + BASES[:, None]) * self.wrap_tecu
            each = evidence.near_maps(tec_tecu, maps.tec_tecu[both], believed.hour_log_odds)
            self._weigh(each.sum(axis=1, keepdims=True))
            self.hourly.erase(maps.first_hour + np.flatnonzero(both))
        others = (one for one in self.maps if one.maps.key != maps.key)
        self.maps = [one for one in (*others, believed) if one.maps.last_hour >= self.hourly.hour]

    def follow(self, setup: Setup, turn: Unplaced) -> Placed:
        """Put the next turn on its branch."""
        step_s, hour = abs(turn.time_s - self.time_s), hour_of(turn.time_s)
        if new_hour := hour != self.hourly.hour:
            self.end_hour(setup, hour)
        self.wrap_tecu = turn.wrap_tecu
        self._count(setup, turn, new_hour)
        self.time_s, self.sigma_tecu = turn.time_s, turn.sigma_tecu
        observed_s = step_s if step_s < HOUR_S / 3 else setup.period_s  # A past may come in bins.
        self.hourly.add(self.count, 1, observed_s)
        self.disturbed_s += turn.disturbed * observed_s
        self._bridge(turn)
        while self.hints and self.hints[0].time_s <= turn.time_s + setup.period_s:
            self._take_hint(self.hints.pop(0))
        if self.missed_hint and not turn.disturbed:
            self._take_missed_hint(self.missed_hint)
        return turn.placed(setup, self.count + self.best[0], self.best[1], self.surprised)

    def end_hour(self, setup: Setup, next_hour: int) -> None:
        """Weigh the hour that has ended, and remember it if its slip is known."""
        hour, kept = self.hourly.hour, math.nan
        if math.isfinite(self.hourly.mean):
            mean = self.count + math.remainder(self.hourly.mean - self.count, 1)
            mapped = self._weigh_maps(hour, mean)
            if self.disturbed_s < HOUR_S / 3:
                self._weigh_hour(setup, hour, mean)
                kept = self._remember(setup, hour, mean)
            kept = math.nan if mapped else kept
        self.disturbed_s = 0.0
        self.hourly.begin(next_hour, kept)
        self.maps = [one for one in self.maps if one.maps.last_hour >= next_hour]

    @property
    def surprised(self) -> bool:
        """Whether no branch made the last hours likely."""
        return self.failures > 0 or self.surprise > settings.IMPLAUSIBLE_LOG_ODDS

    @property
    def good_night(self) -> bool:
        """Whether it is night, and two hours of it or more have been as expected."""
        return self.night_hours > 1 and self.surprise < 1

    def _count(self, setup: Setup, turn: Unplaced, new_hour: bool) -> None:
        """Carry the count of wraps on to a turn, with the chance of each slip."""
        step_s, wrap_tecu = abs(turn.time_s - self.time_s), turn.wrap_tecu
        if math.isinf(step_s):
            self.count, self.best = turn.tec_tecu / wrap_tecu % 1, likeliest(self.chain.odds)
            return
        noise_tecu = math.hypot(self.sigma_tecu, turn.sigma_tecu, 0.1)
        wide = math.hypot(noise_tecu, evidence.change_sigma_tecu(step_s)) / wrap_tecu
        change = math.remainder(turn.tec_tecu / wrap_tecu - self.count, 1)
        leap = math.exp((abs(change) - 0.5) / wide**2)
        if leap < _NEGLIGIBLE and not (new_hour or turn.disturbed):
            self.count += change
            return
        if step_s > DAY_S:
            self.chain.redraw(-math.expm1(-((step_s / _BASE_MEMORY_S) ** 2)))
        before, usual = self.usual.at(self.time_s), self.usual.at(turn.time_s)
        if math.isnan(self.count):  # Only a decision is known.
            self.count = before if math.isfinite(before) else float(np.nanmean(self.usual.wraps))
        earlier, kept = self.count + SLIPS, math.exp(-step_s / _ANOMALY_MEMORY_S)
        expected, narrow = earlier, wide
        if math.isfinite(usual) and (math.isfinite(before) or kept < 0.3):
            expected = usual + kept * np.nan_to_num(earlier - before)
            allowed_tecu = self._allowed_tecu(hour_of(turn.time_s), np.fmax(usual, before))
            narrow = math.hypot(noise_tecu, allowed_tecu * math.sqrt(1 - kept**2)) / wrap_tecu
        slip, _ = self.chain.likeliest_slip()
        near = expected[slip == SLIPS].item()
        self.count = near + math.remainder(turn.tec_tecu / wrap_tecu - near, 1)
        later = self.count + SLIPS
        chances = (1 - _STORM_CHANCE) * _gaussian(later - expected[:, None], narrow)
        chances += _STORM_CHANCE * _gaussian(later - earlier[:, None], wide) + 1e-300
        chances /= chances.sum(axis=1, keepdims=True)
        # A point that passes on the wrong side of the centre slips without any leap.
        hidden = settings.SLIPS_PER_H * new_hour
        if turn.disturbed:
            wildness = math.tau * turn.sigma_tecu / wrap_tecu / settings.MOST_SIGMA_RAD
            hidden += settings.DISTURBED_SLIPS_PER_H * wildness**6 * min(step_s / HOUR_S, 1.0)
        beside = np.eye(len(SLIPS), k=1) + np.eye(len(SLIPS), k=-1)
        self.chain.step(chances + hidden / 2 * chances @ beside)
        self.best = likeliest(self.chain.probability)

    def _bridge(self, turn: Unplaced) -> None:
        """After disturbed turns, weigh the slip by how far the TEC has left its usual course."""
        if turn.disturbed:
            self.was_disturbed = True
            return
        usual = self.usual.at(turn.time_s)
        if self.was_disturbed and math.isfinite(usual + self.anomaly):
            kept = math.exp(-abs(turn.time_s - self.anomaly_s) / _ANOMALY_MEMORY_S)
            day_tecu = self._allowed_tecu(hour_of(turn.time_s), usual) * math.sqrt(1 - kept**2)
            moved_tecu = (self.count + SLIPS - usual - kept * self.anomaly) * self.wrap_tecu
            chances = _gaussian(moved_tecu, math.hypot(day_tecu, 2 * turn.sigma_tecu, 2.0))
            self._weigh(np.log(chances + _STORM_CHANCE * _gaussian(moved_tecu, 30.0)))
        slip = self._sure_slip()
        self.anomaly = math.nan if slip is None else self.count + slip - usual
        self.anomaly_s, self.was_disturbed = turn.time_s, False

    def _take_hint(self, hint: TecHint) -> None:
        stale_tecu = evidence.change_sigma_tecu(max(self.time_s - hint.time_s, 0.0))
        stale_tecu *= min((hint.tec_tecu + 5) / 50, 1.0)  # A low TEC changes slowly.
        self.missed_hint = None if stale_tecu < self.wrap_tecu / 4 else hint
        if not self.missed_hint:
            sigma_tecu = math.hypot(settings.HINT_WRAPS * self.wrap_tecu, stale_tecu / 3)
            self.chain.redraw(1e-3)  # Someone may have seen that the branch is wrong.
            self._forget()
            self.surprise, self.failures = 0.0, 0
            tec_tecu = (self.count + BRANCHES) * self.wrap_tecu
            self._weigh(evidence.near_hint(tec_tecu, hint.tec_tecu, sigma_tecu))

    def _take_missed_hint(self, hint: TecHint) -> None:
        """Weigh a hint at its hour of a later day, if the branch is still open."""
        age_s = self.time_s - hint.time_s
        if not 0 < age_s < 3.5 * DAY_S:
            self.missed_hint = None
        elif age_s > DAY_S / 2 and abs(math.remainder(age_s, DAY_S)) < HOUR_S / 4:
            self.missed_hint, day_tecu = None, evidence.day_to_day_tecu(hint.tec_tecu, age_s)
            sigma_tecu = math.hypot(settings.HINT_WRAPS * self.wrap_tecu, day_tecu / 2)
            if self.best[1] < settings.SURE and sigma_tecu < self.wrap_tecu / 4:
                tec_tecu = (self.count + BRANCHES) * self.wrap_tecu
                self._weigh(evidence.near_hint(tec_tecu, hint.tec_tecu, sigma_tecu))

    def _weigh_hour(self, setup: Setup, hour: int, mean: float) -> None:
        log_odds = evidence.possible(setup, (mean + BRANCHES) * self.wrap_tecu, self.wrap_tecu)
        nights = evidence.solar_hours(setup) < evidence.DAWN_HOUR
        night = nights[hour % 24]
        usual = self.usual.of_night_hour(hour, nights) if night else self.usual.of_hour(hour)
        if night and not self.night_hours:
            failed = self.surprise > settings.IMPLAUSIBLE_LOG_ODDS and math.isfinite(usual)
            self.failures = min(self.failures + failed, 2)
            self.surprise = 0.0
        # By day a storm can give any TEC, so a day only settles a slip that is in doubt.
        if math.isfinite(usual) and (night or self.chain.likeliest_slip()[1] < 0.998):
            change_tecu = (mean + SLIPS - usual) * self.wrap_tecu
            log_odds += evidence.like_last_days(change_tecu, self._allowed_tecu(hour, usual), night)
        if night and hour == self.last_hour + 1:
            log_odds += evidence.slow_fall(
                math.remainder(mean - self.last_mean, 1) * self.wrap_tecu
            )
        self.surprise += self._weigh(log_odds)
        self.last_hour, self.last_mean = hour, mean
        self.night_hours = self.night_hours + 1 if night else 0
        if self.night_hours == 2 and self.good_night and math.isfinite(usual):
            self.failures = max(self.failures - 1, 0)

    def _weigh_maps(self, hour: int, mean: float) -> bool:
        """Weigh the maps that are at hand for an hour, and tell whether there were any."""
        # Maps say what the base is, and so must not be explained away by two slips.
        slip = self._sure_slip()
        tec_tecu = (mean + (BRANCHES if slip is None else BASES[:, None] + slip)) * self.wrap_tecu
        each = [
            evidence.near_maps(tec_tecu, np.array(mapped_tecu), one.hour_log_odds)
            for one in self.maps
            if math.isfinite(mapped_tecu := one.maps.at(hour * HOUR_S))
        ]
        if each:
            self._weigh(np.mean(each, axis=0))
        return bool(each)

    def _remember(self, setup: Setup, hour: int, mean: float) -> float:
        """Put an hour into the usual day, and return its value there, or NaN.

        One whose slip is in doubt waits for the night. Otherwise a station with a strong lobe at
        each dawn would never learn the day that settles its slip.
        """
        slip, nights = self._sure_slip(), evidence.solar_hours(setup) < evidence.DAWN_HOUR
        self.slipped_hours = self.slipped_hours + 1 if slip is None else 0
        if slip is None:
            night_may_tell = not nights[hour % 24] or np.isfinite(self.usual.wraps[nights]).any()
            if self.slipped_hours < 48 and night_may_tell:
                self.waiting.append((hour, mean + self.chain.guess_slip()))
                return math.nan
            mean, slip = mean - self._forget(), 0
        for its_hour, wraps in (*self._end_waiting(slip), (hour, mean + slip)):
            most_change = math.inf
            if math.isfinite(usual := self.usual.of_hour(its_hour)) and not self.failures:
                most_change = self._allowed_tecu(its_hour, usual) / self.wrap_tecu
            self.usual.learn(its_hour, wraps, most_change)
        if self.surprised:
            self.forget_days(setup)
        self._weigh_nights(setup)
        return float(mean + slip)

    def _end_waiting(self, slip: int = 0) -> list[tuple[int, float]]:
        """Return the waiting hours that this slip bears out, and forget them all."""
        waiting, self.waiting = self.waiting, []
        return list(compress(waiting, self.chain.end_guesses(slip)))

    def _weigh_nights(self, setup: Setup) -> None:
        """Set the prior of the base from the usual night."""
        solar_hours, usual = evidence.solar_hours(setup), self.usual.wraps
        if (known := (solar_hours < evidence.DAWN_HOUR) & np.isfinite(usual)).any():
            least_tecu = (usual[known].min() + BASES[:, None]) * self.wrap_tecu
            prior = evidence.low_night(setup, least_tecu, solar_hours[known].max(), self.wrap_tecu)
            self.chain.prior = np.exp(prior)
        self.best = likeliest(self.chain.probability)

    def _forget(self) -> int:
        """Begin the memory again at the last turn. Return the wraps that this takes off `count`."""
        self._end_waiting()
        self.chain.merge(whole := math.floor(self.count))
        self.usual.wraps[:], self.hourly.past[:] = np.nan, np.nan
        self.count, self.slipped_hours, self.anomaly = self.count - whole, 0, math.nan
        return whole

    def _sure_slip(self) -> int | None:
        slip, probability = self.chain.likeliest_slip()
        return slip if probability > settings.SURE else None

    def _weigh(self, log_likelihood: Floats) -> float:
        surprise = self.chain.step(likelihood=np.exp(log_likelihood))
        self.best = likeliest(self.chain.probability)
        return surprise

    def _allowed_tecu(self, hour: int, usual: float) -> float:
        base = self.chain.likeliest_base()[0] if self.best[1] > 0.9 else None
        return self.usual.allowed_tecu(hour, usual, base, self.wrap_tecu)


def _gaussian(value: Floats, sigma: float) -> Floats:
    return np.asarray(np.exp(-((value / sigma) ** 2) / 2) / sigma)
