"""Cutting a stream of readings into turns of the feed."""

from dataclasses import dataclass, field

import numpy as np

from rtm10.science.records import Floats, ReadingFlag, Readings

CLOSE_WITHIN_DEG = 4.0  # The opening and the closing mark may each be missed by 2°.
MAX_STEP_PERIODS = 0.45  # Past half a turn, two angles no longer say how the feed moved.
MAX_TURN_PERIODS = 4.0  # A feed this slow has stopped.
MAX_TURN_READINGS = 50_000  # Bounds the state if time stands still too.
_FIRST_LOOK = 512


def wrap_deg(angle_deg: Floats) -> Floats:
    """The same angle in ±180°."""
    return angle_deg - 360 * np.rint(angle_deg / 360)


def _no_readings() -> Readings:
    return Readings.join([])


@dataclass(slots=True)
class TurnCutter:
    """Turns count from the first reading after a gap; one's last reading opens the next.

    What a gap cuts short is dropped. A feed that stands still yields a stretch of readings every
    few periods, which the fit then refuses.
    """

    open: Readings = field(default_factory=_no_readings)
    previous: Readings = field(default_factory=_no_readings)  # The turn that `open` continues.
    origin_deg: float | None = None  # Where the open turn was due to begin.

    def add(self, readings: Readings, period_s: float) -> list[Readings]:
        placed = np.isfinite(readings.time_s) & np.isfinite(readings.angle_deg)
        pending = readings if placed.all() else readings[placed]
        if len(self.open):
            pending = Readings.join([self.open, pending])
        turns, start, look = [], 0, _FIRST_LOOK
        while start < len(pending):
            ahead = pending[start : start + look]
            if self.origin_deg is None:
                self.origin_deg = float(ahead.angle_deg[0])
            gap, closed, stalled = _ends(ahead, self.origin_deg, period_s)
            end = min(closed, stalled)
            if gap <= end and gap < len(ahead):
                self.previous, self.origin_deg = _no_readings(), None
                start += gap
            elif end < len(ahead):
                self.previous = ahead[: end + 1]
                turns.append(self.previous)
                if stalled < closed:
                    self.origin_deg = None
                start += end
            elif start + look < len(pending):
                look *= 2
            else:
                break
        self.open = pending[np.arange(start, len(pending))]  # A copy, which frees the batch.
        return turns

    def last_360(self) -> Readings | None:
        """The newest readings that span a whole turn, if there are such since the last gap."""
        recent = Readings.join([self.previous[:-1], self.open])
        back_deg = np.abs(np.cumsum(wrap_deg(np.diff(recent.angle_deg[::-1]))))
        if not len(self.previous) or back_deg.max() < 360 - 2 * CLOSE_WITHIN_DEG:
            return None
        return recent[-2 - int(np.argmin(np.abs(back_deg - 360))) :]


def _ends(readings: Readings, origin_deg: float, period_s: float) -> tuple[int, int, int]:
    """The first reading after a gap, the first a turn on, and the first too late; or the length."""
    step_s = np.diff(readings.time_s)
    clock_changed = np.diff(readings.flags & np.uint8(ReadingFlag.CLOCK_DOUBTFUL)) != 0
    gap = (step_s < 0) | (step_s > MAX_STEP_PERIODS * period_s) | clock_changed
    turned_deg = np.cumsum(wrap_deg(np.diff(readings.angle_deg, prepend=origin_deg)))[1:]
    closed = np.abs(turned_deg) >= 360 - CLOSE_WITHIN_DEG
    stalled = readings.time_s[1:] - readings.time_s[0] > MAX_TURN_PERIODS * period_s
    stalled[MAX_TURN_READINGS:] = True
    first = [int(m.argmax()) + 1 if m.any() else len(readings) for m in (gap, closed, stalled)]
    return first[0], first[1], first[2]
