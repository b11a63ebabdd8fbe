"""Passes readings and log entries, in order, to the tracker, event search and write buffer."""

import itertools
import math
from dataclasses import astuple, dataclass, field
from typing import TypeVar

import numpy as np
import structlog

from rtm10.archive.errors import ArchiveDamaged
from rtm10.archive.reader import ArchiveError, ArchiveReader, readings_of
from rtm10.archive.store import Archive, StoredReading
from rtm10.recording import replay_steps
from rtm10.recording.inbox import Item, QueuedReading
from rtm10.recording.resume import note_settings, resume, resume_events
from rtm10.recording.write_buffer import WriteBuffer
from rtm10.runtime.memory import give_back_free_memory
from rtm10.science.events import Event, EventFinder
from rtm10.science.live import LiveReducer
from rtm10.science.records import Rotation, Stokes, TrackerProgress, TurnTrace
from rtm10.science.replay import replay
from rtm10.science.sky import DAY_S, HOUR_S
from rtm10.station.log import (
    REPLAYED,
    STANDING,
    Details,
    Entry,
    Kind,
    Logged,
    branch_entry,
    decision_of,
    fresh_start_entry,
    maps_of,
)

log = structlog.get_logger()

_BUGS = (ArithmeticError, ValueError, LookupError)
# The branch has changed if its TEC has moved this far at every hour. Any useful wrap is larger.
_MOVED_TECU = 5.0
_CHECKPOINT_S = HOUR_S  # The tracker's state is large, and replaying an hour is quick.
_KEPT_TURNS = 1000  # Between permanent snapshots, so `reduce --from` replays three days at most.

S = TypeVar("S", bound=Stokes)


@dataclass(slots=True)
class PipelineOutput:
    """What one call of `Pipeline.add` gives to publish, after the recorder has tried to commit it.

    `samples` are the readings at marks. Results and events are paired with their `seq`.
    """

    progress: TrackerProgress
    samples: list[StoredReading] = field(default_factory=list)
    stokes: list[Stokes] = field(default_factory=list)
    results: list[tuple[int, Rotation]] = field(default_factory=list)
    events: list[tuple[int, Event]] = field(default_factory=list)
    offset_jump_tecu: float | None = None  # Of the offset from the maps, in the last week.
    turn: tuple[float, TurnTrace] | None = None


class Pipeline:
    """Gives items to the tracker and the write buffer. It blocks; use one thread at a time."""

    def __init__(self, archive: Archive, settings: Details, time_s: float) -> None:
        self.crash: str | None = None
        self._newest_s = time_s
        with ArchiveReader(archive.path) as reader:
            self.buffer = WriteBuffer(archive, reader)
            self.last_stored_s = reader.last_time_s()
            self._log, self._kept_seq = reader.log_of(), self.buffer.results.last_seq
            logged = reader.last_branch()
            self._decision = decision_of(logged.entry) if logged else None
            added = note_settings(self.buffer, self._log, settings, time_s)
            setup = replay_steps.settings_after(self._log + added).setup
            try:
                self._finder = resume_events(reader, setup)
            except ArchiveDamaged as damage:  # A damaged old result must not stop the recording.
                self.buffer.note_damage(damage)
                self._finder = EventFinder(setup, latest=reader.latest_events())
            stored, self._log = self._log, self._log + added
            try:
                self._resume(reader, stored, time_s)
            except _BUGS as error:
                self._restart(error)
        self._checkpoint()
        self.buffer.commit()

    def _resume(self, reader: ArchiveReader, stored: list[Logged], time_s: float) -> None:
        """Restore the tracker from the archive, then apply the settings logged at this start-up."""
        self._reducer, missed, lost = resume(reader, stored)
        self._add_results(missed, PipelineOutput(self.progress()))
        for count in range(len(stored) + 1, len(self._log) + 1):
            list(replay(self._reducer, replay_steps.steps_of_entry(reader.path, self._log[:count])))
        if reason := lost or replay_steps.why_start_afresh(stored, self._log):
            log.warning("relearning the tracker from stored readings", reason=reason)
            self.buffer.commit()  # Relearning reads the archive, as a later replay will.
            self._take_entry(fresh_start_entry(time_s, reason))

    def progress(self) -> TrackerProgress:
        return self._reducer.progress()

    def add(self, items: list[Item]) -> PipelineOutput:
        """Put the items and their results into the write buffer, for the caller to commit."""
        output = PipelineOutput(self.progress())
        replayed = any(isinstance(item, Entry) and item.kind in REPLAYED for item in items)
        readings: list[StoredReading] = []
        for item, following in itertools.pairwise([*items, None]):
            try:
                if isinstance(item, Entry):
                    self._take_entry(item)
                elif item is not None:
                    readings.append(item.reading)
                    if item.is_mark or not isinstance(following, QueuedReading):
                        taken, readings = readings, []
                        self._reduce(taken, item.is_mark, output)
            except _BUGS as error:
                self._restart(error)
        due = output.results and not 0 <= self._newest_s - self._checkpoint_s < _CHECKPOINT_S
        if due or replayed or self.crash:
            self._checkpoint(may_keep=not (replayed or self.crash))
        if output.results:  # Any turn may bring a fit, which leaves some 15 MB freed but resident.
            give_back_free_memory()
        output.progress = self.progress()
        output.offset_jump_tecu = self._reducer.level.jump_tecu
        return output

    def _checkpoint(self, may_keep: bool = False) -> None:
        keep = (
            may_keep and self.buffer.results.last_seq // _KEPT_TURNS > self._kept_seq // _KEPT_TURNS
        )
        self.buffer.set_checkpoint(self._reducer.snapshot(), keep)
        self._kept_seq = self.buffer.results.last_seq if keep else self._kept_seq
        self._checkpoint_s = self._newest_s

    def _reduce(self, readings: list[StoredReading], on_mark: bool, output: PipelineOutput) -> None:
        self.buffer.add_readings(readings)
        self._newest_s = readings[-1].time_ms / 1000
        if on_mark:
            output.samples.append(readings[-1])
        # Use the readings as rounded for storage, so that `reduce` gives the same numbers later.
        rotations = list(replay(self._reducer, [readings_of(readings)]))
        self._add_results(rotations, output)
        if rotations and (trace := self._reducer.last_turn()):
            output.turn = (rotations[-1].time_s, trace)
        if on_mark and (stokes := self._reducer.rolling_stokes()):
            output.stokes.append(_finite(stokes))

    def _add_results(self, rotations: list[Rotation], output: PipelineOutput) -> None:
        """Add each result with its events, in one transaction so that a kill cannot part them."""
        for rotation in rotations:
            output.results.append(self.buffer.add_result(_finite(rotation)))
            try:
                events = self._finder.add(rotation)
            except _BUGS as error:  # A bug in the event search must not restart the tracker.
                log.error("the search for events failed", exc_info=error)
                setup = replay_steps.settings_after(self._log).setup
                self._finder, events = EventFinder(setup, (), self._finder.latest.values()), []
            output.events += map(self.buffer.add_event, events)
            self.buffer.set_latest_events(self._finder.latest.values())
        if rotations:
            self._log_branch()

    def _log_branch(self) -> None:
        """Log the settled 180° branch when it changes, and daily, for a new tracker to inherit."""
        old, new = self._decision, self._reducer.decision()
        if new is None:
            return
        if old and abs(new.time_s - old.time_s) < DAY_S:
            moved_tecu = np.fmin.reduce(np.abs(new.tec_tecu - old.tec_tecu))
            if moved_tecu < _MOVED_TECU:
                return
        self._decision = new
        self.buffer.add_entry(branch_entry(new))

    def _take_entry(self, entry: Entry) -> None:
        logged = self.buffer.add_entry(entry)
        if entry.kind is Kind.MAPS:
            list(replay(self._reducer, [maps_of(entry)]))
        elif entry.kind in STANDING:
            self._log.append(logged)
            list(
                replay(
                    self._reducer, replay_steps.steps_of_entry(self.buffer.archive.path, self._log)
                )
            )

    def _restart(self, error: Exception) -> None:
        """Replace the tracker with an empty one after a bug, and keep only its 180° branch.

        Exiting would replay the same readings into the same failure, and record nothing more.
        """
        log.error("the tracker failed", exc_info=error)
        self.crash = f"The tracker failed and began afresh: {error!r}"
        settings = replay_steps.settings_after(self._log)
        self._reducer = LiveReducer(settings.setup)
        list(replay(self._reducer, [settings]))
        try:
            self._take_entry(fresh_start_entry(self._newest_s, f"it failed with {error!r}", 0))
        except (ArchiveError, OSError, *_BUGS) as failure:
            log.error("the branch could not be recalled", reason=str(failure))


def _finite(result: S) -> S:
    """Return the result, or raise if it holds NaN or infinity, which JSON could not publish."""
    if any(isinstance(value, float) and not math.isfinite(value) for value in astuple(result)):
        raise ArithmeticError("a result is not finite")
    return result
