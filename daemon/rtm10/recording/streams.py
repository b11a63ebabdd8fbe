"""The archive's numbered streams: results, events and the station's log.

A stream reads the rows on the disk and those still in memory as one, so a full disk hides none.
"""

import itertools
import math
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

from rtm10.archive.database import ALL_SEQS, SeqRange
from rtm10.archive.errors import ArchiveDamaged
from rtm10.archive.reader import ArchiveError, ArchiveReader
from rtm10.archive.result_queries import OnDamage
from rtm10.science.events import Event
from rtm10.science.records import Rotation
from rtm10.station.log import REPLAYED, Logged

Row = TypeVar("Row", bound=tuple[Any, ...])  # Its `seq` comes first. The log calls that `id`.


@dataclass(frozen=True, slots=True)
class Selection:
    """Which rows of a stream to read."""

    seqs: SeqRange = ALL_SEQS
    limit: int = 100
    from_s: float | None = None
    to_s: float | None = None
    kinds: Collection[str] | None = None  # Of the log's entries.
    skip_damaged: bool = False  # Otherwise a damaged result or event raises ArchiveError.

    def following(self, seq: int) -> Self:
        """Return the selection of the rows that come after this one, in the order of reading."""
        return replace(self, seqs=self.seqs.following(seq))

    def covers(self, time_s: float) -> bool:
        return (self.from_s or -math.inf) <= time_s < (math.inf if self.to_s is None else self.to_s)


class StoredStream(ABC, Generic[Row]):
    """Rows numbered from 1. The recorder's thread adds them, and any thread may read them."""

    max_waiting = 10_000
    cached = 0  # The number of newest rows that `read_cached` knows.

    def __init__(self, path: Path, on_damage: OnDamage, last_seq: int, delivered_seq: int = 0):
        self._path, self._on_damage = path, on_damage
        self.last_seq = last_seq
        # The cursor: the broker has every row up to it. Only damage can put it past the last row.
        self.delivered_seq = min(delivered_seq, last_seq)
        self._waiting: list[Row] = []
        self._cache: deque[Row] = deque(maxlen=self.cached)
        self._lock = threading.Lock()

    def append(self, row: Row) -> Row:
        """Add the row numbered `last_seq + 1`. If too many wait for the disk, drop an old one."""
        with self._lock:
            self.last_seq = row[0]
            self._cache.append(row)
            self._waiting.append(row)
            if len(self._waiting) > self.max_waiting:
                spare = (n for n, old in enumerate(self._waiting) if self._is_expendable(old))
                del self._waiting[next(spare, 0)]
        return row

    def waiting(self) -> list[Row]:
        """Return the rows that are not on the disk yet."""
        with self._lock:
            return list(self._waiting)

    def mark_stored(self) -> None:
        with self._lock:
            self._waiting = []

    def mark_delivered(self, seq: int) -> None:
        self.delivered_seq = max(self.delivered_seq, seq)

    def read_cached(self, selection: Selection) -> list[Row] | None:
        """Return what `read` would, without blocking; or None if that needs the archive."""
        with self._lock:
            rows = list(self._cache)
        is_timed = selection.from_s is not None or selection.to_s is not None
        if is_timed or not rows or rows[0][0] > selection.seqs.after + 1:
            return None
        return self._select(rows, selection)[: selection.limit]

    def read(self, selection: Selection) -> list[Row]:
        """Return stored and waiting rows alike, in order. It blocks, and raises ArchiveError."""
        # Taken first, so that a row that is being stored meanwhile is not missed.
        all_waiting = self.waiting()
        waiting = self._select(all_waiting, selection)
        if all_waiting and all_waiting[0][0] <= selection.seqs.after + 1:
            rows = waiting  # So the newest rows can be read even if the archive cannot.
        elif selection.seqs.newest_first:
            older = selection.following(waiting[-1][0]) if waiting else selection
            rows = waiting + self._read_stored(older, selection.limit - len(waiting))
        else:
            rows = self._read_stored(selection, selection.limit)
            last_seq = rows[-1][0] if rows else 0
            rows += [row for row in waiting if row[0] > last_seq]
        return rows[: selection.limit]

    def _select(self, rows: list[Row], selection: Selection) -> list[Row]:
        after, before, newest_first = selection.seqs
        rows = [row for row in rows if after < row[0] < before and self._matches(row, selection)]
        return rows[::-1] if newest_first else rows

    def _read_stored(self, selection: Selection, count: int) -> list[Row]:
        if count <= 0:
            return []
        on_damage = self._on_damage if selection.skip_damaged else None
        try:
            with ArchiveReader(self._path) as reader:
                return list(itertools.islice(self._query(reader, selection, on_damage), count))
        except ArchiveDamaged as damage:
            self._on_damage(damage)
            raise
        except OSError as error:
            raise ArchiveError(f"{self._path}: {error}") from error

    @abstractmethod
    def _query(
        self, reader: ArchiveReader, selection: Selection, on_damage: OnDamage | None
    ) -> Iterator[Row]:
        """Yield the stored rows that are selected."""

    @abstractmethod
    def _matches(self, row: Row, selection: Selection) -> bool:
        """Return whether a row in memory has the selected time and kind."""

    def _is_expendable(self, row: Row) -> bool:
        return True


class ResultStream(StoredStream[tuple[int, Rotation]]):
    max_waiting = 30_000  # Over three months, in about 20 MB.
    cached = 100

    def _query(
        self, reader: ArchiveReader, selection: Selection, on_damage: OnDamage | None
    ) -> Iterator[tuple[int, Rotation]]:
        return reader.results(selection.from_s, selection.to_s, selection.seqs, on_damage)

    def _matches(self, row: tuple[int, Rotation], selection: Selection) -> bool:
        return selection.covers(row[1].time_s)


class EventStream(StoredStream[tuple[int, Event]]):
    def _query(
        self, reader: ArchiveReader, selection: Selection, on_damage: OnDamage | None
    ) -> Iterator[tuple[int, Event]]:
        return reader.events(selection.from_s, selection.to_s, selection.seqs, on_damage)

    def _matches(self, row: tuple[int, Event], selection: Selection) -> bool:
        event, from_s, to_s = row[1], selection.from_s, selection.to_s
        begins_in_time = to_s is None or event.start_s < to_s
        return begins_in_time and (from_s is None or event.end_s is None or event.end_s >= from_s)


class LogStream(StoredStream[Logged]):
    def _query(
        self, reader: ArchiveReader, selection: Selection, on_damage: OnDamage | None
    ) -> Iterator[Logged]:
        return reader.log(selection.from_s, selection.to_s, selection.seqs, selection.kinds)

    def _matches(self, row: Logged, selection: Selection) -> bool:
        kinds = selection.kinds
        return selection.covers(row.entry.time_s) and (kinds is None or row.entry.kind in kinds)

    def _is_expendable(self, row: Logged) -> bool:
        return row.entry.kind not in REPLAYED  # No result depends on it.
