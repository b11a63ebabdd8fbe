"""An archive's file, opened for reading: its format, its damage and its errors."""

import operator
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple, Self

from rtm10.archive import schema
from rtm10.archive.errors import ArchiveDamaged, ArchiveError
from rtm10.archive.files import archive_file, has_write_ahead_log, why_archive_is_lost
from rtm10.archive.row_checks import BAD_VALUE_ERRORS
from rtm10.archive.schema import MS_PER_S
from rtm10.runtime.access import why_unreadable

_SQLITE_MAGIC = b"SQLite format 3\0"
FOREVER_MS = 1 << 62
PAGE_ROWS = 512
# SQLite's message may quote damaged text, which Python then fails to decode.
SQLITE_ERRORS = (sqlite3.Error, UnicodeDecodeError)


class SeqRange(NamedTuple):
    """The rows whose numbers lie between `after` and `before`, and the order to read them in."""

    after: int = 0
    before: int = (1 << 63) - 1
    newest_first: bool = False

    def following(self, seq: int) -> Self:
        """Return the part of the range that is read after this row."""
        return self._replace(before=seq) if self.newest_first else self._replace(after=seq)


ALL_SEQS = SeqRange()


def is_archive(path: Path) -> bool:
    """Return True for a data directory, or for an SQLite file."""
    if not path.is_file():
        return path.is_dir()
    with path.open("rb") as file:
        return file.read(len(_SQLITE_MAGIC)) == _SQLITE_MAGIC


def is_damage(error: Exception) -> bool:
    """Return True if the file's content caused the error, and not a lock or the disk."""
    # An error with no code is Python's, about a stored value such as text that is not UTF-8.
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class Database:
    """Reads in short transactions, since a long one makes the write-ahead log grow."""

    def __init__(self, path: Path) -> None:
        if reason := why_unreadable(Path(path)) or why_unreadable(archive_file(Path(path))):
            raise ArchiveError(reason)
        self.path = archive_file(Path(path))
        if not self.path.is_file():
            raise ArchiveError(
                why_archive_is_lost(self.path) or f"{path}: there is no archive here"
            )
        self.db = self._connect()
        try:
            self._check_format()
            name, simulated = self._only_row("station")
            if not isinstance(name, str) or simulated not in (0, 1):
                raise self._damaged("the station's name cannot be read")
        except ArchiveError:
            self.close()
            raise
        self.station: str = name
        self.simulated = bool(simulated)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.db.close()

    def _connect(self) -> sqlite3.Connection:
        uri = f"{self.path.absolute().as_uri()}?mode=ro"
        try:
            with closing(sqlite3.connect(uri, uri=True)) as trial:
                schema.format_of(trial)
        except sqlite3.OperationalError:
            # A folder that is read-only or full has no room for SQLite's shared-memory file.
            # With no log beside the archive, no daemon has it open and the file alone is whole.
            if not has_write_ahead_log(self.path):
                uri += "&immutable=1"
        except SQLITE_ERRORS as error:
            raise self._damaged(error) from error
        try:
            return sqlite3.connect(uri, uri=True, check_same_thread=False)
        except sqlite3.Error as error:
            raise ArchiveError(f"{self.path}: {error}") from error

    def _check_format(self) -> None:
        if self._value("PRAGMA application_id") != schema.APPLICATION_ID:
            raise self._damaged("it lacks the mark of an rtm10 archive")
        version = self._value("PRAGMA user_version")
        if version > len(schema.STEPS):
            raise ArchiveError(
                f"{self.path}: the archive has format {version}, newer than this rtm10 knows "
                f"({len(schema.STEPS)}); upgrade rtm10"
            )
        if version < schema.LOG_FORMAT:
            try:
                self.db.execute("PRAGMA temp_store = MEMORY")
                with self.db:
                    self.db.execute("BEGIN")  # A daemon may be migrating it.
                    if schema.format_of(self.db) == version:
                        schema.build_log(self.db, "temp")
            except (sqlite3.Error, *BAD_VALUE_ERRORS) as error:
                raise self._damaged(error) from error

    def _value(self, sql: str, parameters: tuple[object, ...] = ()) -> Any:
        rows = self._rows(sql, parameters)
        return rows[0][0] if rows else None

    def _rows(self, sql: str, parameters: tuple[object, ...] = ()) -> list[Any]:
        try:
            return self.db.execute(sql, parameters).fetchall()
        except SQLITE_ERRORS as error:
            if is_damage(error):
                raise self._damaged(ascii(str(error))[1:-1][:200]) from error
            raise ArchiveError(f"{self.path}: {error}") from error

    def _numbered(
        self, select: str, column: str, seqs: SeqRange, parameters: tuple[object, ...]
    ) -> Iterator[Any]:
        """Yield a range of a query's rows, by their first column. `parameters` begin at ?3."""
        if seqs.newest_first:
            sql = f"{select} AND {column} < ?1 AND {column} > ?2 ORDER BY {column} DESC"
            return self._paged(sql, (seqs.before,), (seqs.after, *parameters), in_order=operator.lt)
        sql = f"{select} AND {column} > ?1 AND {column} < ?2 ORDER BY {column}"
        return self._paged(sql, (seqs.after,), (seqs.before, *parameters))

    def _paged(
        self,
        sql: str,
        after: tuple[Any, ...],
        parameters: tuple[object, ...] = (),
        key: Callable[[Any], tuple[Any, ...]] = lambda row: row[:1],
        in_order: Callable[[Any, Any], bool] = operator.gt,
    ) -> Iterator[Any]:
        """Yield a query's rows a page at a time. Its first parameters are the last row's key."""
        while rows := self._rows(f"{sql} LIMIT {PAGE_ROWS}", (*after, *parameters)):
            for row in rows:
                if not in_order(self._integers(key(row)), after):  # Or paging would never end.
                    raise self._damaged(f"the row {row[0]} is out of order")
                after = key(row)
                yield row

    def _only_row(self, table: str) -> tuple[Any, ...]:
        rows: list[tuple[Any, ...]] = self._rows(f"SELECT * FROM {table}")
        if len(rows) != 1:
            raise self._damaged(f"the table {table} has {len(rows)} rows")
        return rows[0]

    def _integers(self, values: tuple[Any, ...]) -> tuple[int, ...]:
        if not all(isinstance(value, int) for value in values):
            raise self._damaged(f"{values!a:.80} should be whole numbers")
        return values

    def _damaged(self, why: object) -> ArchiveDamaged:
        return ArchiveDamaged(why, self.path)


def range_ms(from_s: float | None, to_s: float | None) -> tuple[int, int]:
    return (
        -FOREVER_MS if from_s is None else round(max(from_s * MS_PER_S, -FOREVER_MS)),
        FOREVER_MS if to_s is None else round(min(to_s * MS_PER_S, FOREVER_MS)),
    )
