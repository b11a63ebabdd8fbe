"""Follows the feed's angle, to predict it and to check that the feed moves as it should."""

import math
from collections import deque

from rtm10.recording.inbox import MARK_DEG
from rtm10_drivers.base import FeedFault

# Guesses, to confirm on a real mount. The fit uses measured angles, so a slow feed does no harm.
RATE_TOLERANCE = 0.25  # Of the mean rate, against the nominal one.
WOBBLE = 0.15  # Of the rate over one step, against the mean.
SUSPECTS_FOR_FAULT = 4  # One glitch can spoil two comparisons, and a second glitch a third.
_WINDOW_DEG = MARK_DEG / 2
_WINDOW_POINTS = 4


class AngleJump(FeedFault):
    """The angle jumped, then went on at the right speed. If the synchro slipped, its zero moved."""


def shortest_deg(angle_deg: float) -> float:
    """Return the same angle in ±180°."""
    return math.remainder(angle_deg, 360)


class AngleTrack:
    """Predicts the angle from the recent ones. Angles count on past 360°; times are monotonic."""

    def __init__(self, nominal_deg_s: float, tolerance_deg: float) -> None:
        self.rate_deg_s = self._nominal_deg_s = nominal_deg_s
        self._tolerance_deg = tolerance_deg
        self._points: deque[tuple[float, float]] = deque()
        self._suspects: list[tuple[float, float]] = []
        self._uncertainty_s = 0.0

    @property
    def steady(self) -> bool:
        """Whether the feed has kept its rate over a whole window."""
        return len(self._points) >= _WINDOW_POINTS and self._spans_window(self._points[0][0])

    @property
    def is_consistent(self) -> bool:
        """Whether the newest angle agreed with those before it."""
        return len(self._points) > 1 and not self._suspects

    def add(self, time_s: float, angle_deg: float, uncertainty_s: float = 0.0) -> bool:
        """Take an angle, and return whether it is believable. Raises FeedFault for a bad feed.

        `uncertainty_s` is how far `time_s` may be off.
        """
        if not self._points or self._turned_deg(time_s - self._last_look_s()) > 2 * MARK_DEG:
            # After so long without an angle, the tolerance is wide enough to pass a glitch.
            self._suspects.clear()
            self._restart(time_s, angle_deg, uncertainty_s)
            return False
        last_s, last_deg = self._points[-1]
        expected_deg = self._turned_deg(time_s - last_s)
        predicted_deg = self.angle_at(time_s)
        miss_deg = shortest_deg(angle_deg - predicted_deg)
        allowed_deg = (
            self._tolerance_deg
            + WOBBLE * expected_deg
            + self._turned_deg(uncertainty_s + self._uncertainty_s)
        )
        stuck = abs(shortest_deg(angle_deg - last_deg)) < 1e-9
        if abs(miss_deg) > allowed_deg or (stuck and expected_deg > self._tolerance_deg / 2):
            self._suspect(time_s, angle_deg, uncertainty_s)
            return False
        self._suspects.clear()
        if stuck:  # It may be a coarse synchro. The next angle is judged from its last change.
            return len(self._points) > 1
        self._uncertainty_s = uncertainty_s
        self._points.append((time_s, predicted_deg + miss_deg))
        while len(self._points) > _WINDOW_POINTS and self._spans_window(self._points[1][0]):
            self._points.popleft()
        if self.steady:
            self._update_rate()
        return True

    def angle_at(self, time_s: float) -> float:
        last_s, last_deg = self._points[-1]
        return last_deg + self.rate_deg_s * (time_s - last_s)

    def next_mark(self, after_s: float) -> tuple[float, float]:
        """Return the time and the angle, in 0-360°, of the first mark after this time."""
        sign = math.copysign(1, self.rate_deg_s)
        angle_deg = self.angle_at(after_s)
        mark_deg = sign * MARK_DEG * (math.floor(sign * angle_deg / MARK_DEG) + 1)
        return after_s + (mark_deg - angle_deg) / self.rate_deg_s, mark_deg % 360

    def _turned_deg(self, seconds: float) -> float:
        return abs(self.rate_deg_s) * seconds

    def _last_look_s(self) -> float:
        return (self._suspects or self._points)[-1][0]

    def _spans_window(self, from_s: float) -> bool:
        return abs(self._nominal_deg_s) * (self._points[-1][0] - from_s) >= _WINDOW_DEG

    def _restart(self, time_s: float, angle_deg: float, uncertainty_s: float) -> None:
        self._points = deque([(time_s, angle_deg)])
        self._uncertainty_s = uncertainty_s

    def _suspect(self, time_s: float, angle_deg: float, uncertainty_s: float) -> None:
        self._suspects.append((time_s, angle_deg))
        if len(self._suspects) >= SUSPECTS_FOR_FAULT:
            (before_s, before_deg), (after_s, after_deg) = self._suspects[-2:]
            self._fail(shortest_deg(after_deg - before_deg) / max(after_s - before_s, 1e-9))
        if len(self._points) == 1:  # Either of the two could be the glitch.
            self._restart(time_s, angle_deg, uncertainty_s)

    def _update_rate(self) -> None:
        (first_s, first_deg), (last_s, last_deg) = self._points[0], self._points[-1]
        self.rate_deg_s = (last_deg - first_deg) / (last_s - first_s)
        if abs(self.rate_deg_s / self._nominal_deg_s - 1) > RATE_TOLERANCE:
            self._fail(self.rate_deg_s)

    def _fail(self, rate_deg_s: float) -> None:
        self._points.clear()
        self._suspects.clear()
        self.rate_deg_s = self._nominal_deg_s
        share = rate_deg_s / self._nominal_deg_s
        if abs(share) < 0.1:
            raise FeedFault("the angle does not change: the feed is jammed, or the synchro frozen")
        if share < 0:
            raise FeedFault("the feed turns the wrong way")
        if abs(share - 1) > WOBBLE:
            raise FeedFault(f"the feed slips, or its gearing is wrong: {share:.0%} of its speed")
        raise AngleJump("the angle jumped: the feed or the synchro slipped")
