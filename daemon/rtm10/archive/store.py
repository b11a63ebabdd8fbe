"""Writes the SQLite archive. A lock on the data directory allows one writer at a time."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from rtm10.archive import schema
from rtm10.archive.database import SQLITE_ERRORS
from rtm10.archive.files import file_id, wal_files, why_archive_is_lost
from rtm10.archive.lock import locked
from rtm10.archive.reader import ArchiveError, ArchiveReader
from rtm10.archive.schema import MS_PER_S, SPAN_BITS
from rtm10.archive.spans import spans_lasting
from rtm10.science.events import Event
from rtm10.science.records import Rotation
from rtm10.science.setup import Setup
from rtm10.station.log import Details, Logged, settings_entries

# A larger archive's pages are not checked at start-up, which must not slow as the archive grows.
FULL_CHECK_BYTES = 16 << 20
_PRUNE_SPANS = 64  # At one go, so that storing is never held up for long.
_CACHE_KIB = 256  # Rows are appended, so SQLite's usual 2 MB would fill with unused pages.


class StorageError(Exception):
    """The disk refused a write; it may work later."""


class StoredReading(NamedTuple):
    time_ms: int
    angle_mdeg: int
    signal_nv: int | None
    flags: int

    @classmethod
    def of(cls, time_s: float, angle_deg: float, signal_mv: float | None, flags: int = 0) -> Self:
        return cls(
            round(time_s * MS_PER_S),
            round(angle_deg * schema.MDEG_PER_DEG) % (360 * schema.MDEG_PER_DEG),
            None if signal_mv is None else round(signal_mv * schema.NV_PER_MV),
            int(flags),
        )


@dataclass(slots=True)
class Batch:
    """What one transaction stores. Storing it twice does no harm."""

    first_reading_id: int = 1
    readings: list[StoredReading] = field(default_factory=list)
    results: list[tuple[int, Rotation]] = field(default_factory=list)
    log: list[Logged] = field(default_factory=list)
    checkpoint: tuple[int, bytes] | None = None
    kept_snapshot: tuple[int, bytes] | None = None
    delivered_seq: int = 0
    events: list[tuple[int, Event]] = field(default_factory=list)
    latest_events: list[Event] = field(default_factory=list)
    delivered_event_seq: int = 0

    @property
    def next_reading_id(self) -> int:
        return self.first_reading_id + len(self.readings)


class Archive:
    """Locks the data directory, and creates, checks and migrates its archive.

    The log of a new archive begins with `setup` and the other `settings`, at `time_s`.
    """

    def __init__(
        self,
        data_dir: Path,
        *,
        station: str,
        simulated: bool,
        setup: Setup,
        time_s: float,
        settings: Details | None = None,
    ) -> None:
        self.path = data_dir / schema.FILE_NAME
        self._station, self._simulated = station, simulated
        self._db: sqlite3.Connection | None = None
        # The paths are kept: making them for each commit would swell Python's interned strings.
        self._wal_ids: dict[Path, tuple[int, int] | None] = {}
        if reason := why_archive_is_lost(self.path):
            raise ArchiveError(reason)
        with ExitStack() as undo:
            data_dir.mkdir(parents=True, exist_ok=True)
            refusal = f"{self.path}: another daemon is using this archive"
            self._folder_fd = undo.enter_context(locked(data_dir, refusal))
            if not self.path.exists():
                entries = settings_entries(time_s, {}, asdict(setup) | dict(settings or {}))
                self._create([Logged(id_, 0, entry) for id_, entry in enumerate(entries, 1)])
            self._check_and_migrate()
            self._inode = self.path.stat().st_ino
            self._lock = undo.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._disconnect()
        self._lock.close()

    def store(self, batch: Batch) -> None:
        """Store the batch whole or not at all. It is on the disk when this returns."""
        rows = [(id_, *row) for id_, row in enumerate(batch.readings, batch.first_reading_id)]
        with self._transaction() as db:
            db.executemany("INSERT OR IGNORE INTO readings VALUES (?, ?, ?, ?, ?)", rows)
            db.execute(
                f"INSERT OR REPLACE INTO spans SELECT id >> {SPAN_BITS}, min(time_ms), max(time_ms)"
                " FROM readings WHERE id >= ? AND id < ? GROUP BY 1",
                (batch.first_reading_id >> SPAN_BITS << SPAN_BITS, rows[-1][0] + 1 if rows else 0),
            )
            places = ", ".join("?" * (3 + len(schema.RESULT_VALUES)))
            db.executemany(
                f"INSERT OR IGNORE INTO results ({schema.RESULT_COLUMNS}) VALUES ({places})",
                [schema.result_row(*result) for result in batch.results],
            )
            db.executemany(schema.INSERT_LOG, map(schema.log_row, batch.log))
            db.executemany(
                "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?)",
                [(seq, *schema.event_row(event)) for seq, event in batch.events],
            )
            db.executemany(
                "INSERT OR REPLACE INTO latest_events VALUES (?, ?, ?, ?, ?)",
                map(schema.event_row, batch.latest_events),
            )
            if batch.checkpoint:
                db.execute("INSERT OR REPLACE INTO checkpoint VALUES (1, ?, ?)", batch.checkpoint)
            if batch.kept_snapshot:
                db.execute("INSERT OR REPLACE INTO snapshots VALUES (?, ?)", batch.kept_snapshot)
            for column, seq in (
                ("seq", batch.delivered_seq),
                ("event_seq", batch.delivered_event_seq),
            ):
                if seq:
                    db.execute(f"UPDATE delivered SET {column} = ?1 WHERE {column} != ?1", (seq,))

    def prune(self, kept_s: float, most_gap_s: float) -> bool:
        """Delete some of the readings that precede the last `kept_s` of observing time.

        They go in spans: blocks of consecutive ids. The date plays no part.
        `most_gap_s` is the longest time between two readings while the station observes.
        Return whether none is left to delete.
        """
        with self._transaction() as db:
            length_ms = "max(coalesce(max_ms - min_ms, 0), 0)"  # A damaged span counts for nothing.
            spans = db.execute(f"SELECT span, {length_ms} FROM spans ORDER BY span DESC")
            # The newest span is unfinished, and must stay or ids would repeat.
            numbers, lengths_ms = zip(*spans.fetchall()[1:] or [(0, 0)], strict=True)
            kept = spans_lasting(lengths_ms, kept_s, most_gap_s * (1 << SPAN_BITS))
            old = [(span,) for span in numbers[kept:][-_PRUNE_SPANS:]]
            db.executemany(
                "DELETE FROM readings WHERE id >= ? AND id < ?",
                [(span << SPAN_BITS, (span + 1) << SPAN_BITS) for (span,) in old],
            )
            db.executemany("DELETE FROM spans WHERE span = ?", old)
            db.execute("DELETE FROM snapshots WHERE reading_id < (SELECT min(id) FROM readings)")
        return len(old) < _PRUNE_SPANS

    def _create(self, log_entries: list[Logged]) -> None:
        """Build an archive aside and rename it, so that a power cut cannot leave half of one."""
        draft = self.path.with_suffix(".new")
        for leftover in self.path.parent.glob(f"{draft.name}*"):
            leftover.unlink()
        try:
            with closing(sqlite3.connect(draft)) as db:
                db.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
                schema.migrate(db)
                with db:
                    db.execute(
                        "INSERT INTO station VALUES (?, ?)", (self._station, self._simulated)
                    )
                    db.executemany(schema.INSERT_LOG, map(schema.log_row, log_entries))
                db.execute("PRAGMA journal_mode = WAL")
        except sqlite3.Error as error:
            raise ArchiveError(f"{self.path}: cannot create the archive: {error}") from error
        draft.rename(self.path)
        os.fsync(self._folder_fd)

    def _check_and_migrate(self) -> None:
        with ArchiveReader(self.path) as reader:
            if self.path.stat().st_size <= FULL_CHECK_BYTES:
                reader.verify_pages()
            if reader.simulated != self._simulated:
                held, offered = ("simulated", "real") if reader.simulated else ("real", "simulated")
                raise ArchiveError(
                    f"{self.path}: the archive holds {held} data, and {offered} data must not "
                    "enter it; choose another archive.data_dir"
                )
            outdated = schema.format_of(reader.db) < len(schema.STEPS)
        if outdated:
            try:
                with closing(sqlite3.connect(self.path)) as db:
                    schema.migrate(db)
            except sqlite3.Error as error:
                raise ArchiveError(f"{self.path}: cannot migrate the archive: {error}") from error

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            # SQLite would go on writing to a deleted file, and say nothing.
            if self.path.stat().st_ino != self._inode:
                raise StorageError(f"{self.path} was replaced; put it back, or restart the daemon")
            if self._db is None:
                uri = f"{self.path.absolute().as_uri()}?mode=rw"
                self._db = sqlite3.connect(uri, uri=True, check_same_thread=False)
                self._db.execute("PRAGMA synchronous = FULL")
                self._db.execute("PRAGMA journal_mode = WAL")  # A restored backup is not.
                self._db.execute("PRAGMA journal_size_limit = 4194304")
                self._db.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
                self._db.execute("UPDATE station SET name = ?", (self._station,))
                self._wal_ids = {path: file_id(path) for path in wal_files(self.path)}
            try:
                with self._db:
                    yield self._db
            finally:
                self._rescue_deleted_wal(self._db)
        except SQLITE_ERRORS as error:
            # A connection opened on a read-only disk stays read-only: start afresh next time.
            self._disconnect()
            raise StorageError(str(error)) from error
        except OSError as error:
            raise StorageError(f"{self.path}: {error.strerror}") from error

    def _rescue_deleted_wal(self, db: sqlite3.Connection) -> None:
        """If the write-ahead log or its index was deleted, save its content and raise StorageError.

        This connection still has the deleted file open, and with it the only copy of the newest
        commits. So it stays open until a checkpoint has put them all into the main file.
        """
        if lost := [path.name for path, known in self._wal_ids.items() if file_id(path) != known]:
            with suppress(sqlite3.Error):
                is_blocked, *_ = db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
                if not is_blocked:
                    self._disconnect()
            raise StorageError(f"{lost[0]} was deleted; its data is being stored again")

    def _disconnect(self) -> None:
        if self._db is not None:
            self._db.close()
            self._db = None
