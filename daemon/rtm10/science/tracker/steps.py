"""Finds steps of the spurious signal from the points alone, without the circle's centre.

The sky and the Sun move the point smoothly. A carrier that comes on moves it at once, and later
moves it back.
"""

import math
from dataclasses import dataclass, field

from rtm10.science import settings
from rtm10.science.setup import Setup

_BRIDGED_TURNS = 6.5  # A step is measured across a gap of up to half an hour.
_USUAL_TURNS = 30.0
_NOISE_SIGMAS = 12.0  # Of a turn's noise. A step, measured from four turns, has three times that.


@dataclass(slots=True)
class Turn:
    """One turn's point in the Stokes plane, and any step that was found at it."""

    time_s: float
    run_s: float  # The time, but for steps of the clock backwards: it always rises.
    z_mv: complex
    variance_mv2: float
    sun_mv: complex = 0j  # What the Sun's sharp pattern was forecast to add.
    risen: float = 0.0  # h of equation 2: 0 while the Sun is down, and 1 once it is well up.
    unsure_mv: float = 0.0  # The error of the centre that was forecast.
    edge: bool = False  # A step fell within this turn, or may have.
    offset_mv: complex = 0j  # A step that may still end.
    jump_mv: complex = 0j  # A step just before this turn, which turned out to last.
    stepped: bool = False
    lasted: bool = False  # This turn showed that a step has lasted.

    @property
    def point_mv(self) -> complex:
        return self.z_mv - self.sun_mv


@dataclass(slots=True)
class Steps:
    """Holds back the turns after a step until it ends, or proves to be a lasting jump."""

    recent: list[Turn] = field(default_factory=list)  # A step is measured in the middle of these.
    held: list[Turn] = field(default_factory=list)  # Not yet cleared for the fit.
    offset_mv: complex = 0j
    since_s: float = math.inf  # When the step that is still on began.
    miss_mv2: float = 0.0  # The running mean square of a turn's miss, which waves raise.
    suspect: bool = False  # The newest turn may follow a step, which the next two will show.

    def add(self, setup: Setup, turn: Turn, radius_mv: float, first_day: bool) -> list[Turn]:
        """Mark any step up to this turn, and return the turns that may now be fitted.

        `radius_mv` is 0 while the radius is unknown. On a circle's `first_day`, the Sun is too.
        """
        if self.recent and turn.run_s - self.recent[-1].run_s > _BRIDGED_TURNS * setup.period_s:
            self.recent = []
        self.recent, self.held = [*self.recent[-5:], turn], [*self.held, turn]
        turn.offset_mv, turn.stepped = self.offset_mv, bool(self.offset_mv)
        noise_mv = math.sqrt(min(one.variance_mv2 for one in self.recent))
        least_mv = max(settings.STEP_RADII * radius_mv, _NOISE_SIGMAS * noise_mv)
        if turn.risen and first_day:
            # Even an unknown Sun seldom moves the point by a radius at once. Without a radius, the
            # noise is the only scale, and a steep morning needs more room.
            turn.unsure_mv = least_mv if radius_mv else 2 * least_mv
        limit_mv = math.hypot(least_mv, 2 * max(one.unsure_mv for one in self.recent))
        limit_mv = max(limit_mv, settings.CHECK_SIGMAS * math.sqrt(self.miss_mv2))
        if len(self.recent) == 6:
            self._measure(least_mv, limit_mv)
        if len(self.recent) > 4:
            miss_mv = abs(_miss_mv(*self.recent[-5::2]))
            self.suspect = miss_mv > limit_mv
            self.miss_mv2 += (
                min(miss_mv, limit_mv, 2 * least_mv) ** 2 - self.miss_mv2
            ) / _USUAL_TURNS
        if self.offset_mv:
            return self.release() if turn.run_s - self.since_s > settings.GAP_S else []
        cleared, self.held = self.held[:-3], self.held[-3:]
        return cleared

    def release(self) -> list[Turn]:
        """Return the held turns, and take a step that is still on for a lasting jump."""
        turns = self.held
        if self.offset_mv and turns:
            turns[0].jump_mv = self.offset_mv
            for turn in turns:
                turn.offset_mv = 0j
        self.held, self.offset_mv = [], 0j
        return turns

    def _measure(self, least_mv: float, limit_mv: float) -> None:
        """Look for a step from the third of the recent turns to the fifth."""
        first, _, before, edge, after, last = self.recent
        early, late = _speed_mv_s(first, before), _speed_mv_s(after, last)
        span_s = after.run_s - before.run_s
        step_mv = after.point_mv - before.point_mv - (early + late) / 2 * span_s
        # The Sun in a lobe moves the point as fast, but not only for a turn.
        if abs(step_mv) < max(limit_mv, (abs(early) + abs(late)) * span_s):
            return
        was_mv, self.offset_mv = self.offset_mv, self.offset_mv + step_mv
        if not was_mv:
            self.since_s = edge.run_s
        if abs(self.offset_mv) < max(least_mv, abs(was_mv) / 2):
            self.offset_mv = 0j
        edge.edge, self.recent, self.suspect = True, [after, last], False
        for turn in self.recent:
            turn.offset_mv, turn.stepped = self.offset_mv, bool(self.offset_mv)
        self.held = [after, last]


def _miss_mv(first: Turn, second: Turn, third: Turn) -> complex:
    """Return how far the third turn lies from the course of the other two."""
    ahead_mv = _speed_mv_s(first, second) * (third.run_s - second.run_s)
    return third.point_mv - second.point_mv - ahead_mv


def _speed_mv_s(earlier: Turn, later: Turn) -> complex:
    return (later.point_mv - earlier.point_mv) / (later.run_s - earlier.run_s)
