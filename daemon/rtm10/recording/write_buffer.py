"""Collects what waits to be stored. If the disk refuses it, a bounded amount stays in memory."""

from collections.abc import Iterable

import structlog

from rtm10.archive.errors import ArchiveDamaged
from rtm10.archive.reader import ArchiveReader
from rtm10.archive.seq_marks import SeqMarks, Seqs
from rtm10.archive.store import Archive, Batch, StorageError, StoredReading
from rtm10.recording.streams import EventStream, LogStream, ResultStream
from rtm10.science.events import Event
from rtm10.science.records import Rotation
from rtm10.station.log import Entry, Logged

log = structlog.get_logger()

MAX_WAITING_READINGS = 100_000  # Over a day, in about 20 MB.


class WriteBuffer:
    """Collects the next transaction, from one thread. Other threads may read its three streams."""

    def __init__(self, archive: Archive, reader: ArchiveReader) -> None:
        self.archive = archive
        self._batch = Batch(reader.last_reading_id() + 1)
        self._stored_seq = reader.last_seq()
        self._marks = SeqMarks(archive.path.parent, Seqs(self._stored_seq, reader.last_event_seq()))
        path, on_damage, last = archive.path, self.note_damage, self._marks.last
        self.results = ResultStream(path, on_damage, last.result, reader.delivered_seq())
        self.events = EventStream(path, on_damage, last.event, reader.delivered_event_seq())
        self.log = LogStream(path, on_damage, reader.last_log_id())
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

    def add_result(self, rotation: Rotation) -> tuple[int, Rotation]:
        return self.results.append((self.results.last_seq + 1, rotation))

    def add_event(self, event: Event) -> tuple[int, Event]:
        return self.events.append((self.events.last_seq + 1, event))

    def add_entry(self, entry: Entry) -> Logged:
        """Number a log entry, and tie it to the last reading, so a replay keeps their order."""
        return self.log.append(Logged(self.log.last_seq + 1, self.last_reading_id, entry))

    def set_latest_events(self, events: Iterable[Event]) -> None:
        """Store the last event of each kind, as it stands after every result added so far."""
        self._batch.latest_events = list(events)

    def set_checkpoint(self, snapshot: bytes, keep: bool = False) -> None:
        """Store the tracker's state, as it is after every reading added so far.

        The next checkpoint replaces it. With `keep`, a permanent copy lets a replay begin there;
        no log entry may then have been added since the last reading.
        """
        self._batch.checkpoint = (self.last_reading_id, snapshot)
        if keep:
            self._batch.kept_snapshot = self._batch.checkpoint

    def commit(self) -> None:
        """Store what is waiting. On failure it stays for the next try, and `failure` says why."""
        batch, results, events = self._batch, self.results, self.events
        batch.results, batch.delivered_seq = results.waiting(), results.delivered_seq
        batch.events, batch.delivered_event_seq = events.waiting(), events.delivered_seq
        batch.log = self.log.waiting()
        try:
            self.archive.store(batch)
            if batch.results:
                self._stored_seq = batch.results[-1][0]
        except StorageError as error:
            self.failure = str(error)
            return
        finally:
            self._marks.save(Seqs(results.last_seq, events.last_seq), self._stored_seq)
        if self.dropped_readings:
            log.error("readings were lost while storing failed", count=self.dropped_readings)
        self.failure, self.dropped_readings = None, 0
        self._batch = Batch(batch.next_reading_id)
        for stream in (results, events, self.log):
            stream.mark_stored()

    def note_damage(self, damage: ArchiveDamaged) -> None:
        self.damage = str(damage)
