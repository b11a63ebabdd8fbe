"""Which multiple of 180° to add to the Faraday angle."""

import math
from dataclasses import dataclass, field

from rtm10.science.records import TecHint
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, HOUR_S

MAX_NIGHT_TECU = 30.0  # GPS maps of middle latitudes stay below this before dawn.
HINT_LASTS_S = 3 * HOUR_S
_NIGHT_ENDS_HOUR = 6  # Local solar time; the night that counts begins at midnight.
_NIGHT_FALL_TECU_H = 1.5  # Earlier in the night, the limit is higher by so much an hour.
_ENOUGH_NIGHT_S = 2 * HOUR_S
_HIGH_NIGHTS = 3  # So many above the limit in a row are a slip, and no storm.
_MAX_LIFT_TECU = 150.0  # A TEC that has fallen by more is no TEC: the angle runs backwards.
_LEAST_RATE_TECU_H = 4.0
_UNKNOWN_RATE_TECU_H = 15.0


@dataclass(frozen=True, slots=True)
class Placed:
    """A TEC on its branch."""

    tec_tecu: float
    change_tecu: float | None  # None if the branch was lost since the last one.
    ambiguous: bool


@dataclass(slots=True)
class Branch:
    """Follows TEC from turn to turn, and settles the branch by a hint or by the night's minimum."""

    first_hint_tecu: float | None = None  # For the first turn, whenever that is.
    hints: list[TecHint] = field(default_factory=list)
    time_s: float | None = None
    tec_tecu: float = 0.0
    settled: bool = False
    hinted: bool = False
    lifted_tecu: float = 0.0
    night_s: float = 0.0
    night_low_tecu: float = math.inf
    high_nights: int = 0
    hourly_tecu: list[float | None] = field(default_factory=lambda: [None] * 24)
    hourly_rate: list[float | None] = field(default_factory=lambda: [None] * 24)
    hour_began: tuple[float, float] = (0.0, 0.0)  # Time and TEC.

    def follow(
        self, setup: Setup, time_s: float, tec_tecu: float, sigma_tecu: float, wrap_tecu: float
    ) -> Placed:
        """`tec_tecu` may be on any branch."""
        hour = int((time_s / DAY_S + setup.longitude_deg / 360) % 1 * 24) % 24
        # How far below zero an honest value can lie.
        slack_tecu = min(2 * wrap_tecu * setup.chi_eq_sigma_deg / 180, wrap_tecu / 4) + 1.5
        step_s = math.inf if self.time_s is None else abs(time_s - self.time_s)
        change_tecu = math.remainder(tec_tecu - self.tec_tecu, wrap_tecu)
        lost = step_s > 3 * setup.period_s and (
            step_s / HOUR_S * self._rate_tecu_h() > wrap_tecu / 2
            or abs(change_tecu) > wrap_tecu / 3
        )
        usual_tecu = self.hourly_tecu[hour]
        near_tecu = self.tec_tecu
        if lost:
            near_tecu = wrap_tecu / 2 - slack_tecu if usual_tecu is None else usual_tecu
            self.settled = self.hinted = False
            self.lifted_tecu, self.high_nights = 0.0, 0
            self.night_s, self.night_low_tecu = 0.0, math.inf
        self.time_s = time_s
        self.tec_tecu = near_tecu + math.remainder(tec_tecu - near_tecu, wrap_tecu)
        self._note_rate(hour, time_s, lost)

        hint_tecu = self._take_hint(time_s + setup.period_s)
        if hint_tecu is not None:
            self._shift(wrap_tecu * round((hint_tecu - self.tec_tecu) / wrap_tecu))
            self.settled = self.hinted = True
        if self.tec_tecu < -slack_tecu - 2 * sigma_tecu:
            self._shift(wrap_tecu)
            self.lifted_tecu += wrap_tecu
            self.settled = self.hinted = False
        if hour < _NIGHT_ENDS_HOUR:
            self.night_s += min(step_s, 2 * setup.period_s)
            self.night_low_tecu = min(self.night_low_tecu, self.tec_tecu)
            if not self.settled and not self.high_nights and self.night_s >= _ENOUGH_NIGHT_S:
                to_fall_tecu = _NIGHT_FALL_TECU_H * (_NIGHT_ENDS_HOUR - 1 - hour)
                self._settle(wrap_tecu, slack_tecu, MAX_NIGHT_TECU + to_fall_tecu)
        elif self.night_s:
            self._end_night(wrap_tecu, slack_tecu)
        self.hourly_tecu[hour] = self.tec_tecu
        return Placed(self.tec_tecu, None if lost else change_tecu, not self.settled)

    def _settle(self, wrap_tecu: float, slack_tecu: float, most_tecu: float) -> None:
        """Take the lowest branch that is not negative; it is sure if the next is too high."""
        self._shift(-wrap_tecu * math.floor((self.night_low_tecu + slack_tecu) / wrap_tecu))
        self.settled = (
            self.night_low_tecu + wrap_tecu > most_tecu and self.lifted_tecu < _MAX_LIFT_TECU
        )

    def _end_night(self, wrap_tecu: float, slack_tecu: float) -> None:
        if self.night_s >= _ENOUGH_NIGHT_S and not self.hinted:
            high = self.night_low_tecu > max(MAX_NIGHT_TECU, wrap_tecu - slack_tecu)
            if high and self.high_nights < _HIGH_NIGHTS - 1:
                self.high_nights, self.settled = self.high_nights + 1, False
            elif self.high_nights:
                self.high_nights = 0
                self._settle(wrap_tecu, slack_tecu, MAX_NIGHT_TECU)
        self.night_s, self.night_low_tecu = 0.0, math.inf

    def _shift(self, by_tecu: float) -> None:
        self.tec_tecu += by_tecu
        self.night_low_tecu += by_tecu
        self.hour_began = (self.hour_began[0], self.hour_began[1] + by_tecu)

    def _take_hint(self, until_s: float) -> float | None:
        hint_tecu, self.first_hint_tecu = self.first_hint_tecu, None
        while self.hints and self.hints[0].time_s <= until_s:
            hint = self.hints.pop(0)
            if until_s - hint.time_s < HINT_LASTS_S:
                hint_tecu = hint.tec_tecu
        return hint_tecu

    def _note_rate(self, hour: int, time_s: float, lost: bool) -> None:
        began_s, began_tecu = self.hour_began
        hours = abs(time_s - began_s) / HOUR_S
        if not lost and hours >= 0.5:
            self.hourly_rate[hour] = abs(self.tec_tecu - began_tecu) / hours
        if lost or hours >= 0.5:
            self.hour_began = (time_s, self.tec_tecu)

    def _rate_tecu_h(self) -> float:
        """As fast as TEC may change unseen, judged from the last day."""
        rates = [rate for rate in self.hourly_rate if rate is not None]
        least = _LEAST_RATE_TECU_H if len(rates) >= 20 else _UNKNOWN_RATE_TECU_H
        return max(least, 1.5 * max(rates, default=0.0))


def follow_with_hindsight(
    setup: Setup, hints: list[TecHint], turns: list[tuple[float, float, float, float]]
) -> list[Placed]:
    """As `Branch.follow` for each of `turns`, with what was learnt later carried back.

    It is carried as far as the branch was followed, but not over an earlier hint.
    """
    branch = Branch(setup.tec_hint_tecu, sorted(hints, key=lambda hint: hint.time_s))
    runs: list[list[Placed]] = []
    for turn in turns:
        hinted, waiting = branch.hinted, len(branch.hints)
        placed = branch.follow(setup, *turn)
        if placed.change_tecu is None or (hinted and len(branch.hints) < waiting):
            runs.append([])
        runs[-1].append(placed)
    result: list[Placed] = []
    for run in runs:
        wraps_tecu = [turn[3] for turn in turns[len(result) : len(result) + len(run)]]
        behind = [0] * len(run)  # Wraps by which each turn's branch lies below the last one's.
        for index in reversed(range(1, len(run))):
            moved_tecu = run[index].tec_tecu - run[index - 1].tec_tecu
            behind[index - 1] = behind[index] + round(moved_tecu / wraps_tecu[index])
        ambiguous = all(placed.ambiguous for placed, n in zip(run, behind, strict=True) if not n)
        result += [
            Placed(placed.tec_tecu + count * wrap_tecu, placed.change_tecu, ambiguous)
            for placed, count, wrap_tecu in zip(run, behind, wraps_tecu, strict=True)
        ]
    return result
