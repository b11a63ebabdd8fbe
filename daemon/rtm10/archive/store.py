"""Writing an archive. One daemon holds it at a time."""

import fcntl
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from rtm10.archive import schema
from rtm10.archive.reader import ArchiveError, ArchiveReader
from rtm10.archive.schema import MS_PER_S, SPAN_BITS
from rtm10.science.records import Calibration, Rotation, TecHint
from rtm10.science.setup import Setup

# A larger archive is not walked at start-up, which must not slow with the station's age.
FULL_CHECK_BYTES = 64 << 20
_PRUNE_SPANS = 64  # At one go, so that storing is never held up for long.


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
    calibrations: list[Calibration] = field(default_factory=list)
    hints: list[TecHint] = field(default_factory=list)
    checkpoint: tuple[int, bytes] | None = None
    delivered_seq: int = 0

    @property
    def next_reading_id(self) -> int:
        return self.first_reading_id + len(self.readings)


class Archive:
    """Locks the data directory, and creates, checks and migrates its archive."""

    def __init__(
        self, data_dir: Path, *, station: str, simulated: bool, setup: Setup, time_s: float
    ) -> None:
        self.path = data_dir / schema.FILE_NAME
        self._station, self._simulated = station, simulated
        self._setup_row = (round(time_s * MS_PER_S), json.dumps(asdict(setup)))
        self._db: sqlite3.Connection | None = None
        with ExitStack() as undo:
            data_dir.mkdir(parents=True, exist_ok=True)
            self._folder_fd = os.open(data_dir, os.O_RDONLY)
            undo.callback(os.close, self._folder_fd)
            self._lock()
            if not self.path.exists():
                self._create()
            self._check_and_migrate()
            self._inode = self.path.stat().st_ino
            undo.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._disconnect()
        os.close(self._folder_fd)

    def store(self, batch: Batch) -> None:
        """All or nothing, and on the disk when this returns."""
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
            db.executemany(
                "INSERT OR IGNORE INTO calibrations VALUES (NULL, ?, ?, ?)",
                [
                    (round(c.time_s * MS_PER_S), c.cas_a_mv, c.kelvin_per_mv)
                    for c in batch.calibrations
                ],
            )
            db.executemany(
                "INSERT OR IGNORE INTO hints VALUES (NULL, ?, ?)",
                [(round(hint.time_s * MS_PER_S), hint.tec_tecu) for hint in batch.hints],
            )
            if batch.checkpoint:
                db.execute("INSERT OR REPLACE INTO checkpoint VALUES (1, ?, ?)", batch.checkpoint)
            db.execute(
                "UPDATE delivered SET seq = :seq WHERE seq < :seq", {"seq": batch.delivered_seq}
            )

    def prune(self, before_s: float) -> None:
        """Delete some readings older than this; never the newest span, or ids would repeat."""
        with self._transaction() as db:
            old = db.execute(
                "SELECT span FROM spans WHERE max_ms < ? AND span < (SELECT max(span) FROM spans) "
                "ORDER BY span LIMIT ?",
                (round(before_s * MS_PER_S), _PRUNE_SPANS),
            ).fetchall()
            db.executemany(
                "DELETE FROM readings WHERE id >= ? AND id < ?",
                [(span << SPAN_BITS, (span + 1) << SPAN_BITS) for (span,) in old],
            )
            db.executemany("DELETE FROM spans WHERE span = ?", old)

    def _lock(self) -> None:
        try:
            fcntl.flock(self._folder_fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ArchiveError(f"{self.path}: another daemon is using this archive") from None

    def _create(self) -> None:
        """Built aside and renamed, so that a power cut cannot leave half an archive."""
        draft = self.path.with_suffix(".new")
        # A log left by an archive that was moved aside would be replayed into the new one.
        log = self.path.with_name(f"{self.path.name}-wal")
        if log.exists() and log.stat().st_size:
            raise ArchiveError(f"{log}: its archive is gone; move this file with it")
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
                    self._note_settings(db)
                db.execute("PRAGMA journal_mode = WAL")
        except sqlite3.Error as error:
            raise ArchiveError(f"{self.path}: cannot create the archive: {error}") from error
        draft.rename(self.path)
        os.fsync(self._folder_fd)

    def _check_and_migrate(self) -> None:
        with ArchiveReader(self.path) as reader:
            if self.path.stat().st_size <= FULL_CHECK_BYTES:
                reader.verify()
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

    def _note_settings(self, db: sqlite3.Connection) -> None:
        db.execute("UPDATE station SET name = ?", (self._station,))
        last = db.execute("SELECT json FROM setups ORDER BY id DESC LIMIT 1").fetchone()
        if last != self._setup_row[1:]:
            db.execute("INSERT INTO setups VALUES (NULL, ?, ?)", self._setup_row)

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
                self._note_settings(self._db)
            with self._db:
                yield self._db
        except sqlite3.Error as error:
            # A connection opened on a read-only disk stays read-only: start afresh next time.
            self._disconnect()
            raise StorageError(str(error)) from error
        except OSError as error:
            raise StorageError(f"{self.path}: {error.strerror}") from error

    def _disconnect(self) -> None:
        if self._db is not None:
            self._db.close()
            self._db = None
