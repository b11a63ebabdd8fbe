"""What waits to be stored. It rides out a full or read-only disk in bounded memory."""

import itertools
import threading

import structlog

from rtm10.archive.reader import ArchiveError, ArchiveReader
from rtm10.archive.seq_mark import read_mark, write_mark
from rtm10.archive.store import Archive, Batch, StorageError, StoredReading
from rtm10.science.records import Calibration, Rotation, TecHint

log = structlog.get_logger()

MAX_WAITING_READINGS = 100_000  # Over a day, in about 20 MB.
MAX_WAITING_RESULTS = 30_000  # Over three months, in about 20 MB.


class Journal:
    """One thread adds and commits; `results` may be called from others."""

    def __init__(self, archive: Archive, reader: ArchiveReader) -> None:
        self.archive = archive
        self._batch = Batch(reader.last_reading_id() + 1)
        self._results_lock = threading.Lock()
        self._data_dir = archive.path.parent
        self._marked_seq: int | None = None
        self.last_seq = max(reader.last_seq(), read_mark(self._data_dir))
        self.delivered_seq = reader.delivered_seq()
        self.failure: str | None = None
        self.dropped_readings = 0

    def add_readings(self, readings: list[StoredReading]) -> None:
        batch = self._batch
        batch.readings += readings
        if (excess := len(batch.readings) - MAX_WAITING_READINGS) > 0:
            del batch.readings[:excess]
            batch.first_reading_id += excess
            self.dropped_readings += excess

    def add_result(self, rotation: Rotation) -> int:
        self.last_seq += 1
        with self._results_lock:
            self._batch.results.append((self.last_seq, rotation))
            del self._batch.results[:-MAX_WAITING_RESULTS]
        return self.last_seq

    def add_event(self, event: Calibration | TecHint) -> None:
        if isinstance(event, Calibration):
            self._batch.calibrations.append(event)
        else:
            self._batch.hints.append(event)

    def set_checkpoint(self, snapshot: bytes) -> None:
        """The tracker's state once it has seen every reading added so far."""
        self._batch.checkpoint = (self._batch.next_reading_id - 1, snapshot)

    def commit(self) -> None:
        """On failure everything stays here for the next try, and `failure` says why."""
        self._batch.delivered_seq = self.delivered_seq
        try:
            self.archive.store(self._batch)
        except StorageError as error:
            self.failure = str(error)
            return
        finally:
            if self._marked_seq != self.last_seq:
                write_mark(self._data_dir, self.last_seq)
                self._marked_seq = self.last_seq
        if self.dropped_readings:
            log.error("readings were lost while storing failed", count=self.dropped_readings)
        self.failure, self.dropped_readings = None, 0
        with self._results_lock:
            self._batch = Batch(self._batch.next_reading_id)

    def results(
        self, after_seq: int, limit: int, from_s: float | None = None, to_s: float | None = None
    ) -> list[tuple[int, Rotation]]:
        """Stored and waiting results alike, in order. Raises ArchiveError."""
        with self._results_lock:  # Taken first: a result may be stored between the two looks.
            waiting = list(self._batch.results)
        found: list[tuple[int, Rotation]] = []
        if not waiting or waiting[0][0] > after_seq + 1:
            found = self._stored(after_seq, limit, from_s, to_s)
        after_seq = found[-1][0] if found else after_seq
        found += [
            (seq, rotation)
            for seq, rotation in waiting
            if seq > after_seq
            and (from_s is None or rotation.time_s >= from_s)
            and (to_s is None or rotation.time_s < to_s)
        ]
        return found[:limit]

    def _stored(
        self, after_seq: int, limit: int, from_s: float | None, to_s: float | None
    ) -> list[tuple[int, Rotation]]:
        try:
            with ArchiveReader(self.archive.path) as reader:
                return list(itertools.islice(reader.results(from_s, to_s, after_seq), limit))
        except OSError as error:
            raise ArchiveError(f"{self.archive.path}: {error}") from error
