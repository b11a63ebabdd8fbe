"""What waits to be stored. It rides out a full or read-only disk in bounded memory."""

import itertools
import math
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, TypeVar

import structlog

from rtm10.archive.errors import ArchiveDamaged
from rtm10.archive.reader import ArchiveError, ArchiveReader
from rtm10.archive.seq_marks import SeqMarks, Seqs
from rtm10.archive.store import Archive, Batch, StorageError, StoredReading
from rtm10.science.events import Event
from rtm10.science.records import Rotation
from rtm10.station.log import REPLAYED, Entry, Logged

log = structlog.get_logger()

MAX_WAITING_READINGS = 100_000  # Over a day, in about 20 MB.
MAX_WAITING_RESULTS = 30_000  # Over three months, in about 20 MB.
MAX_WAITING_ENTRIES = 10_000

Row = TypeVar("Row", bound=tuple[Any, ...])  # Its number comes first.


class WriteBuffer:
    """Collects the next transaction, from one thread. Others may read its pages of rows."""

    def __init__(self, archive: Archive, reader: ArchiveReader) -> None:
        self.archive = archive
        self._batch = Batch(reader.last_reading_id() + 1)
        self._waiting_lock = threading.Lock()
        self._stored_seq = reader.last_seq()
        self._marks = SeqMarks(archive.path.parent, Seqs(self._stored_seq, reader.last_event_seq()))
        self.last_seq, self.last_event_seq = self._marks.last
        self._last_log_id = reader.last_log_id()
        # A cursor beyond the last row is damaged, and would keep a backlog from being sent.
        self.delivered_seq = min(reader.delivered_seq(), self.last_seq)
        self.delivered_event_seq = min(reader.delivered_event_seq(), self.last_event_seq)
        self.damage = self._marks.damage  # Found since the recorder last looked.
        self.failure: str | None = None
        self.dropped_readings = 0

    @property
    def last_reading_id(self) -> int:
        return self._batch.next_reading_id - 1

    def add_readings(self, readings: list[StoredReading]) -> None:
        batch = self._batch
        batch.readings += readings
        if (excess := len(batch.readings) - MAX_WAITING_READINGS) > 0:
            del batch.readings[:excess]
            batch.first_reading_id += excess
            self.dropped_readings += excess

    def add_result(self, rotation: Rotation) -> int:
        self.last_seq += 1
        with self._waiting_lock:
            self._batch.results.append((self.last_seq, rotation))
            del self._batch.results[:-MAX_WAITING_RESULTS]
        return self.last_seq

    def add_event(self, event: Event) -> int:
        self.last_event_seq += 1
        with self._waiting_lock:
            self._batch.events.append((self.last_event_seq, event))
            del self._batch.events[:-MAX_WAITING_ENTRIES]
        return self.last_event_seq

    def set_latest_events(self, events: Iterable[Event]) -> None:
        """Return the last event of each kind, as it stands after every result added so far."""
        self._batch.latest_events = list(events)

    def add_entry(self, entry: Entry) -> Logged:
        """Give the entry its place, after every reading added so far."""
        self._last_log_id += 1
        logged = Logged(self._last_log_id, self.last_reading_id, entry)
        with self._waiting_lock:
            waiting = self._batch.log
            waiting.append(logged)
            if len(waiting) > MAX_WAITING_ENTRIES:
                spare = (old for old in waiting if old.entry.kind not in REPLAYED)
                waiting.remove(next(spare, waiting[0]))
        return logged

    def set_checkpoint(self, snapshot: bytes, keep: bool = False) -> None:
        """Store the tracker's state, as it is after every reading added so far.

        One that is kept lets a replay begin there. No entry may have followed its reading yet.
        """
        self._batch.checkpoint = (self.last_reading_id, snapshot)
        if keep:
            self._batch.kept_snapshot = self._batch.checkpoint

    def commit(self) -> None:
        """Store what is waiting. On failure it stays for the next try, and `failure` says why."""
        self._batch.delivered_seq = self.delivered_seq
        self._batch.delivered_event_seq = self.delivered_event_seq
        try:
            self.archive.store(self._batch)
            if self._batch.results:
                self._stored_seq = self._batch.results[-1][0]
        except StorageError as error:
            self.failure = str(error)
            return
        finally:
            self._marks.save(Seqs(self.last_seq, self.last_event_seq), self._stored_seq)
        if self.dropped_readings:
            log.error("readings were lost while storing failed", count=self.dropped_readings)
        self.failure, self.dropped_readings = None, 0
        with self._waiting_lock:
            self._batch = Batch(self._batch.next_reading_id)

    def results(
        self,
        after_seq: int,
        limit: int,
        from_s: float | None = None,
        to_s: float | None = None,
        skip_damaged: bool = False,
    ) -> list[tuple[int, Rotation]]:
        """Return stored and waiting results alike, in order. Raises ArchiveError."""
        with self._waiting_lock:
            waiting = [row for row in self._batch.results if _within(row[1].time_s, from_s, to_s)]
        query = from_s, to_s, after_seq, self._note_damage if skip_damaged else None
        return self._page(waiting, after_seq, limit, lambda r: r.results(*query))

    def events(
        self,
        after_seq: int,
        limit: int,
        from_s: float | None = None,
        to_s: float | None = None,
        skip_damaged: bool = False,
    ) -> list[tuple[int, Event]]:
        """Return stored and waiting messages of events alike, in order. Raises ArchiveError."""
        with self._waiting_lock:
            waiting = [
                (seq, event)
                for seq, event in self._batch.events
                if _within(event.start_s, None, to_s)
                and (event.end_s is None or _within(event.end_s, from_s, None))
            ]
        query = from_s, to_s, after_seq, self._note_damage if skip_damaged else None
        return self._page(waiting, after_seq, limit, lambda r: r.events(*query))

    def entries(
        self,
        after_id: int,
        limit: int,
        from_s: float | None = None,
        to_s: float | None = None,
        kinds: Collection[str] | None = None,
    ) -> list[Logged]:
        """Return stored and waiting entries of the log alike, in order. Raises ArchiveError."""
        with self._waiting_lock:
            waiting = [row for row in self._batch.log if _within(row.entry.time_s, from_s, to_s)]
        waiting = [row for row in waiting if kinds is None or row.entry.kind in kinds]
        return self._page(waiting, after_id, limit, lambda r: r.log(from_s, to_s, after_id, kinds))

    def _page(
        self,
        waiting: list[Row],
        after: int,
        limit: int,
        stored: Callable[[ArchiveReader], Iterator[Row]],
    ) -> list[Row]:
        """Join stored rows to waiting ones, which were taken first so that none is missed."""
        found: list[Row] = []
        if not waiting or waiting[0][0] > after + 1:
            try:
                with ArchiveReader(self.archive.path) as reader:
                    found = list(itertools.islice(stored(reader), limit))
            except ArchiveDamaged as damage:
                self._note_damage(damage)
                raise
            except OSError as error:
                raise ArchiveError(f"{self.archive.path}: {error}") from error
        after = found[-1][0] if found else after
        return [*found, *(row for row in waiting if row[0] > after)][:limit]

    def _note_damage(self, damage: ArchiveDamaged) -> None:
        self.damage = str(damage)


def _within(time_s: float, from_s: float | None, to_s: float | None) -> bool:
    return (from_s or -math.inf) <= time_s < (math.inf if to_s is None else to_s)
