"""Keeps the station's desired state: the commands in force, and the faults that inhibit the motor.

Each is stored separately, and the goal is derived from them all. So a fault cannot erase a `stop`
or a calibration, and a `reset` cannot start what was stopped. Those that outlast a restart are
latches (archive/latches.py).
"""

import asyncio
from enum import Enum, auto

from rtm10.acquisition.calibration import CalibrationRun, Refused
from rtm10.acquisition.stops import StopCount
from rtm10.archive.latches import LATCHES_LOST, Latch, Latches
from rtm10.recording.health import Health
from rtm10.runtime.waiting import finish_in_thread
from rtm10.station.alarms import KILL_SWITCH, AlarmCode
from rtm10_drivers.base import FeedInterlock

_INTERLOCK = f"The feed's {KILL_SWITCH} has stopped it"
_AFTER_INTERLOCK = "Make sure that nobody is at the feed, then send reset."
_UNREADABLE = (
    f"{LATCHES_LOST.capitalize()}. Make sure that nobody is at the feed and that the dish is on "
    "the pole, then send reset and start."
)
_OFF_POLE = "A calibration was left unfinished. Point at the pole, then send start."
_STOPPED = "The calibration is done, but a stop ended the one before it. Send start to observe."
_ZERO_DOUBTFUL = "The angle jumped. If the synchro slipped, TEC is wrong: check its zero."


class Goal(Enum):
    """What the observing loop should be doing."""

    OBSERVE = auto()
    REST = auto()
    AWAIT_RESET = auto()
    CALIBRATE = auto()
    EXIT = auto()


class DesiredState:
    """A change of the desired state takes effect at once; `save` stores the latches."""

    def __init__(self, latches: Latches, health: Health, autostart: bool) -> None:
        self._latches, self._active, self._health = latches, latches.active, health
        self._wanted = autostart and self._active.isdisjoint({Latch.STOPPED, Latch.HELD})
        self.stops = StopCount()
        self._given_up = self._exiting = False
        self._pressed = False  # The interlock was active when it was last seen.
        self._interrupted = False  # The last `stop` may have been meant only for a calibration.
        self.calibration: CalibrationRun | None = None
        self.changed = asyncio.Event()
        if Latch.UNREADABLE in self._active:
            health.set_alarm(AlarmCode.FEED_FAULT, _UNREADABLE)
        elif self.interlocked:
            health.set_alarm(AlarmCode.FEED_FAULT, f"{_INTERLOCK}. {_AFTER_INTERLOCK}")
        self._note_change()

    @property
    def goal(self) -> Goal:
        if self._exiting:
            return Goal.EXIT
        if self.calibration:
            return Goal.CALIBRATE
        if self._given_up or self.interlocked:
            return Goal.AWAIT_RESET
        return Goal.OBSERVE if self._wanted and Latch.OFF_POLE not in self._active else Goal.REST

    @property
    def interlocked(self) -> bool:
        return Latch.INTERLOCK in self._active

    def is_stopped(self, hold: bool) -> bool:
        """Return whether a stop with this `hold` is in force, so that another is redundant."""
        latch = Latch.HELD if hold else Latch.STOPPED
        return latch in self._active and not (self.calibration or self._interrupted)

    async def save(self) -> str | None:
        """Put the latches on the disk. Return why that failed, if it did.

        First obey any hold or interlock that `zero`, `doctor` or `ctl` has stored there.
        """
        added = await asyncio.to_thread(self._latches.added_by_others)
        if Latch.HELD in added:
            self.stop(hold=True)
        if Latch.INTERLOCK in added:
            self.interlock(FeedInterlock("`rtm10 zero` or `rtm10 doctor` saw it"))
        try:
            await finish_in_thread(self._latches.save)
        except OSError as error:
            return str(error.strerror)
        return None

    def exit(self) -> None:
        self._exiting = True
        self.end_calibration()

    async def clear_unheld_stop(self) -> None:
        """Clear a stop that had no `hold`, at an orderly exit, so the next daemon may start."""
        self._active.discard(Latch.STOPPED)
        await self.save()

    def start(self) -> None:
        """Order observing. This also ends a hold, and takes the dish to be on the pole."""
        self._refuse_if_busy()
        self._wanted, self._interrupted = True, False
        self._active -= {Latch.STOPPED, Latch.HELD, Latch.OFF_POLE}
        self._note_change()

    def stop(self, hold: bool) -> None:
        """Record a stop, and wake the observing loop. This touches neither motor nor disk."""
        self.stops.add()
        if self.is_stopped(hold):
            return
        self._interrupted = bool(self.calibration) and (self._wanted or self._interrupted)
        self._wanted = False
        self._active |= {Latch.STOPPED, Latch.HELD} if hold else {Latch.STOPPED}
        self.end_calibration()

    def give_up(self) -> None:
        """Wait for `reset`, since the feed has failed more often than `feed_retries` allows."""
        self._given_up = True
        self._note_change()

    def interlock(self, cause: FeedInterlock) -> None:
        """Latch an interlock. A new press counts as a stop, even if one is latched already."""
        if not self.interlocked or (cause.active and not self._pressed):
            self.stops.add()
        self._pressed = cause.active
        if not self.interlocked:
            self._active.add(Latch.INTERLOCK)
            message = f"{_INTERLOCK} ({cause}). {_AFTER_INTERLOCK}"
            self._health.set_alarm(AlarmCode.FEED_FAULT, message)
            self._note_change()

    def doubt_zero(self) -> None:
        self._active.add(Latch.ZERO_DOUBTFUL)
        self._note_change()

    def reset(self) -> None:
        if self._given_up or self.interlocked:
            self._health.set_alarm(AlarmCode.FEED_FAULT, None)
        self._given_up = False
        self._active -= {Latch.INTERLOCK, Latch.UNREADABLE, Latch.ZERO_DOUBTFUL}
        self._note_change()

    async def begin_calibration(self, run: CalibrationRun) -> None:
        """Begin a calibration, or refuse if the disk cannot record that the dish will move."""
        self._refuse_if_busy()
        was_off_pole = Latch.OFF_POLE in self._active
        self._active.add(Latch.OFF_POLE)
        self.calibration = run
        self._note_change()
        if failure := await self.save():
            self.end_calibration(on_pole=not was_off_pole)
            raise Refused(f"a calibration cannot be stored: {failure}")

    def end_calibration(self, on_pole: bool = False) -> None:
        if self.calibration:
            self.calibration.end()
        self.calibration = None
        if on_pole:
            self._active.discard(Latch.OFF_POLE)
        self._note_change()

    def _refuse_if_busy(self) -> None:
        if self.goal is Goal.AWAIT_RESET:
            raise Refused("the feed has a fault: mend it, then send reset")
        if self.goal is Goal.CALIBRATE:
            raise Refused("a calibration is under way: finish it, or send stop")
        if self.goal is Goal.EXIT:
            raise Refused("the daemon is ending")

    def _note_change(self) -> None:
        active, health, working = self._active, self._health, not self.calibration
        unfinished = _OFF_POLE if Latch.OFF_POLE in active else None
        unfinished = unfinished or (_STOPPED if self._interrupted else None)
        health.set_alarm(AlarmCode.CALIBRATION_ABANDONED, unfinished if working else None)
        doubt = _ZERO_DOUBTFUL if Latch.ZERO_DOUBTFUL in active else None
        health.set_alarm(AlarmCode.ZERO_DOUBTFUL, doubt)
        health.set_desired_state(held=Latch.HELD in active, results_due=self._wanted and working)
        self.changed.set()
