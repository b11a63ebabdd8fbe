"""Reduces as the daemon does: takes readings, and gives a result for each finished turn."""

import copy
import math
from dataclasses import dataclass, field, fields, replace
from typing import Self

from rtm10.science import faraday, results, settings, snapshot
from rtm10.science.branch import Branch, Decision, Placed
from rtm10.science.branch.chain import Chain
from rtm10.science.branch.usual_day import UsualDay
from rtm10.science.gps.live import Level
from rtm10.science.gps.maps import Believed, Grade, Maps
from rtm10.science.gps.matching import Match
from rtm10.science.gps.offset import Offset
from rtm10.science.hourly import Hourly
from rtm10.science.records import (
    Calibration,
    Flag,
    Readings,
    Rotation,
    Stokes,
    TecHint,
    TrackerProgress,
    TurnTrace,
)
from rtm10.science.results import Estimate
from rtm10.science.screening import Measurement, Screen
from rtm10.science.setup import Setup
from rtm10.science.stokes import TurnFit, fit_turns, fitted_curve_mv
from rtm10.science.tracker.bins import Bins, Path
from rtm10.science.tracker.follower import Follower
from rtm10.science.tracker.kalman import Belief
from rtm10.science.tracker.readout import Readout
from rtm10.science.tracker.steps import Steps, Turn
from rtm10.science.tracker.tracker import Tracker
from rtm10.science.tracker.window import Window
from rtm10.science.turns import TurnCutter

_SNAPSHOT_VERSION = 12  # Raise it with any change to the state, or to the model that it describes.
_CLOCK_RAN_ON_PERIODS = 3.0
_MAX_WAITING_HINTS = 8


@dataclass(slots=True)
class _Knowledge:
    """The tracker and branch state, which a wrong clock would corrupt."""

    follower: Follower
    branch: Branch
    # While a circle settles, its past is revised, and the branch is followed again from here.
    first_branch: Branch | None = None
    turn_s: float | None = None
    previous: Rotation | None = None
    clock_stepped: bool = False

    @property
    def branches(self) -> list[Branch]:
        return [branch for branch in (self.branch, self.first_branch) if branch]

    def track(
        self, setup: Setup, measurement: Measurement, scale: float | None, k: float
    ) -> tuple[Estimate, Placed | None]:
        """Estimate a turn and put it on its branch, after any revision of the turns before it."""
        tracker = self.follower.tracker
        age_s = tracker.age_s if tracker.window else math.inf
        estimate = self.follower.add(setup, measurement, scale)
        revised = self.follower.revised(setup)
        if revised and tracker.age_s < 0.9 * age_s:  # A new circle, which begins later.
            self._inherit_branch(setup, age_s)
        if revised and self.first_branch:
            self.branch = copy.deepcopy(self.first_branch)
            for earlier in revised:
                if earlier.time_s > self.first_branch.time_s or math.isnan(self.first_branch.count):
                    self.branch.follow(setup, results.unplaced_tec(setup, earlier, k))
        if tracker.prior is None:
            self.first_branch = None
        if estimate.angle_rad is None:
            return estimate, None
        return estimate, self.branch.follow(setup, results.unplaced_tec(setup, estimate, k))

    def _inherit_branch(self, setup: Setup, age_s: float) -> None:
        """Keep what a beaten circle of this age showed of the branch, if it can be trusted."""
        if self.first_branch and age_s < settings.SETTLING_S:
            if self.branch.surprised:
                return
            self.branch.forget_days(setup, self.first_branch.time_s)
        self.first_branch = self.branch


@dataclass(slots=True)
class _State:
    """Everything that a snapshot holds. Its field names are stored, so they must not change."""

    setup: Setup
    trusted: _Knowledge
    doubtful: _Knowledge | None = None  # A copy, used while the clock is in doubt.
    cutter: TurnCutter = field(default_factory=TurnCutter)
    screen: Screen = field(default_factory=Screen)
    turn: Readings | None = None
    fit: TurnFit | None = None
    calibration: Calibration | None = None
    level: Level = field(default_factory=Level)
    hints: list[TecHint] = field(default_factory=list)  # Since the last turn.
    doubtful_hints: list[TecHint] = field(default_factory=list)  # Dated by a doubtful clock.


_SNAPSHOT_TYPES = (
    *(_State, _Knowledge, Setup, TurnCutter, Readings, TurnFit, Flag, Screen, Calibration),
    *(Rotation, Level, Maps, Grade, Hourly, Match, Offset),
    *(Branch, Chain, UsualDay, Believed, TecHint),
    *(Follower, Tracker, Steps, Turn, Window, Bins, Belief, Path, Readout),
)


def _decoded(snapshot_bytes: bytes) -> _State:
    state = snapshot.decode(snapshot_bytes, _SNAPSHOT_VERSION, _SNAPSHOT_TYPES)
    if not isinstance(state, _State):
        raise ValueError("the snapshot is damaged: it holds no reducer")
    return state


class LiveReducer:
    """Reduces readings as they come. Batching changes no result, and the state stays bounded."""

    def __init__(self, setup: Setup) -> None:
        self._state = _State(setup, _Knowledge(Follower(), Branch()))
        faraday.k_tecu_per_deg(setup, 0.0)  # Load IGRF now, so that no turn waits for it.

    @classmethod
    def restore(cls, setup: Setup, snapshot_bytes: bytes, /) -> Self:
        """Load a snapshot. Raises ValueError if it is damaged, or of another version or setup."""
        state = _decoded(snapshot_bytes)
        if unfit := state.setup.unfit_for(setup):
            raise ValueError(f"the snapshot was made with {unfit} {getattr(state.setup, unfit)}")
        reducer = cls(setup)
        reducer._state, state.setup = state, setup
        return reducer

    def resume(self, snapshot_bytes: bytes) -> None:
        """Go on from a snapshot, under the settings that it holds."""
        self._state = _decoded(snapshot_bytes)

    def snapshot(self) -> bytes:
        """Serialise the whole state, with the readings of the unfinished turn."""
        return snapshot.encode(self._state, _SNAPSHOT_VERSION)

    def add(self, readings: Readings) -> list[Rotation]:
        """Take readings, and return the result of each turn that they finish."""
        state = self._state
        turns = state.cutter.add(readings, state.setup.period_s)
        if not turns:
            return []
        fits = fit_turns(turns, state.setup.tau_s, state.fit)
        state.turn, state.fit = turns[-1], fits[-1]
        ks = faraday.k_tecu_per_deg(state.setup, [fit.time_s for fit in fits]).tolist()
        return [self._track(state.screen.add(fit), k) for fit, k in zip(fits, ks, strict=True)]

    def configure(self, setup: Setup, calibration: Calibration | None) -> None:
        """Take new settings. If the tracker's state is unfit for them, `start_cold` must follow."""
        if wraps := faraday.shift_wraps(self._state.setup, setup, self._current().turn_s or 0.0):
            self.level.shift(wraps)
            for branch in self._branches():
                branch.shift(wraps)
        self._state.setup, self._state.calibration = setup, calibration

    def start_cold(self, decision: Decision | None, level: Level | None = None) -> None:
        """Forget all but the settings and the calibration, and go on from this branch and level."""
        state = self._state
        knowledge = _Knowledge(Follower(), Branch.from_decision(state.setup, decision))
        level = copy.deepcopy(level) or Level()
        self._state = _State(state.setup, knowledge, calibration=state.calibration, level=level)

    def decision(self) -> Decision | None:
        """Return the branch, if it is sure."""
        return self._state.trusted.branch.decision()

    def take_maps(self, maps: Maps) -> None:
        self._believe(self.level.take(maps))

    @property
    def level(self) -> Level:
        """The maps taken so far, and the TEC's offset from them."""
        return self._state.level

    def calibrate(self, calibration: Calibration) -> None:
        """Use this calibration's kelvin scale from now on."""
        self._state.calibration = calibration

    def hint(self, hint: TecHint) -> None:
        """Take a hint at the TEC between the last reading and the next."""
        self._state.hints = [*self._state.hints[1 - _MAX_WAITING_HINTS :], hint]

    def rolling_stokes(self) -> Stokes | None:
        """Return Q and U over the last 360°, or None if no turn has ended since the last gap."""
        state = self._state
        turn = state.cutter.last_360()
        if turn is None:
            return None
        measurement = state.screen.judge(fit_turns([turn], state.setup.tau_s)[0])
        estimate = Estimate(measurement.time_s, radius_mv=self._current().follower.radius_mv)
        row = results.rotation(state.setup, measurement, estimate, self._scale())
        return Stokes(**{column.name: getattr(row, column.name) for column in fields(Stokes)})

    def last_turn(self) -> TurnTrace | None:
        """Return the newest finished turn. Its curve is all NaN if it could not be fitted."""
        turn, tau_s = self._state.turn, self._state.setup.tau_s
        return None if turn is None else TurnTrace(turn, fitted_curve_mv(turn, tau_s))

    def progress(self) -> TrackerProgress:
        return self._current().follower.progress()

    def _track(self, measurement: Measurement, k: float) -> Rotation:
        setup, knowledge = self._state.setup, self._knowledge_for(measurement)
        estimate, placed = knowledge.track(setup, measurement, self._scale(), k)
        row = knowledge.previous = results.rotation(
            setup, measurement, estimate, self._scale(), placed, k, knowledge.previous
        )
        self._believe(self.level.add(setup, row, 180 * abs(k)))
        return self.level.levelled(row, 180 * abs(k))

    def _knowledge_for(self, measurement: Measurement) -> _Knowledge:
        """Choose the state that tracks this turn: a copy while the clock is in doubt.

        When the doubt ends, the copy replaces the original only if the clock never stepped.
        """
        state, last_s, time_s = self._state, self._current().turn_s, measurement.time_s
        limit_s = _CLOCK_RAN_ON_PERIODS * state.setup.period_s
        stepped = last_s is not None and not 0 < time_s - last_s < limit_s
        doubtful = Flag.CLOCK_DOUBTFUL in measurement.flags
        # A hint belongs to its place among the readings, whatever the clock then said.
        latest_s = time_s - state.setup.period_s / 2
        earliest_s = latest_s if doubtful or state.doubtful else -math.inf
        hints = [replace(h, time_s=min(max(h.time_s, earliest_s), latest_s)) for h in state.hints]
        if stepped and last_s is not None:
            step_s = time_s - last_s - state.setup.period_s
            state.doubtful_hints = [
                replace(h, time_s=h.time_s + step_s) for h in state.doubtful_hints
            ]
        if doubtful:
            state.doubtful = state.doubtful or copy.deepcopy(state.trusted)
            state.doubtful.clock_stepped |= stepped
            state.doubtful_hints = [*state.doubtful_hints, *hints][-_MAX_WAITING_HINTS:]
        elif state.doubtful is not None:
            if stepped or state.doubtful.clock_stepped:
                hints = state.doubtful_hints + hints
            else:
                state.trusted = state.doubtful
            state.doubtful, state.doubtful_hints = None, []
        knowledge, state.hints = self._current(), []
        knowledge.turn_s = time_s
        for branch in knowledge.branches if hints else ():
            branch.hints = [*branch.hints, *hints][-_MAX_WAITING_HINTS:]
        return knowledge

    def _current(self) -> _Knowledge:
        return self._state.doubtful or self._state.trusted

    def _branches(self) -> list[Branch]:
        each = self._state.trusted, self._state.doubtful
        return [branch for knowledge in each if knowledge for branch in knowledge.branches]

    def _believe(self, issues: list[Believed]) -> None:
        for believed in issues:
            for branch in self._branches():
                branch.take_maps(believed)

    def _scale(self) -> float | None:
        calibration = self._state.calibration
        return calibration.kelvin_per_mv if calibration else self._state.setup.kelvin_per_mv
