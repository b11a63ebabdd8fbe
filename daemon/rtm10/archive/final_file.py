"""The file of the final series. It is derived, and apart, so that it never locks the archive."""

import itertools
import json
import sqlite3
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

from rtm10.archive import schema
from rtm10.archive.database import PAGE_ROWS, SQLITE_ERRORS, is_damage, range_ms
from rtm10.archive.errors import ArchiveError
from rtm10.archive.row_checks import BAD_VALUE_ERRORS, check_times_ms
from rtm10.archive.schema import MS_PER_S
from rtm10.archive.state_files import give_to_folders_owner
from rtm10.science.records import Rotation
from rtm10.station.final import FinalRow

FINAL_FILE = "final.sqlite3"
DAY_MS = 86_400_000
_FORMAT = 1
# `stale_days` are UTC days, counted from 1970, that must be made again.
_TABLES = f"""
    CREATE TABLE rows (
        time_ms INTEGER PRIMARY KEY, made_ms INTEGER NOT NULL, version TEXT NOT NULL,
        flags TEXT NOT NULL, {", ".join(f"{name} REAL" for name in schema.RESULT_VALUES)}
    );
    CREATE TABLE stale_days (day INTEGER PRIMARY KEY);
    CREATE TABLE seen (json TEXT NOT NULL);
    PRAGMA user_version = {_FORMAT};
"""


class FinalUnreadable(ArchiveError):
    """The file is damaged, or of another format. The daily job makes it again."""


class ArchivePosition(NamedTuple):
    """How far the archive had come when its stale days were last listed."""

    archive_s: float  # The time of its first entry, which tells one archive from another.
    reading_id: int
    log_id: int
    log_s: float  # That entry's time, by which a restored archive is known.


class Page(NamedTuple):
    """Some rows, and the state of the whole series when they were read."""

    rows: list[FinalRow]
    ends_s: tuple[float, float] | None  # The times of its first row and its last.
    seen: ArchivePosition | None
    has_stale_days: bool


class FinalFile:
    """Opens the final series in a data directory. With no file, it reads as empty."""

    def __init__(self, data_dir: Path, writable: bool = False) -> None:
        self.path = data_dir / FINAL_FILE
        self.exists = self.path.is_file() and self.path.stat().st_size > 0
        mode = "rwc" if writable else "ro"
        with self._naming_errors():
            uri = f"{self.path.absolute().as_uri()}?mode={mode}"
            self._db = sqlite3.connect(uri if writable or self.exists else ":memory:", 30, uri=True)
            if not self.exists:
                self._db.executescript(f"BEGIN; {_TABLES} COMMIT;")
            if writable:
                give_to_folders_owner(self.path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._db.close()

    def rows(self, from_s: float | None = None, to_s: float | None = None) -> Iterator[FinalRow]:
        """Yield the rows in the order of time. Raises ArchiveError."""
        from_ms, to_ms = range_ms(from_s, to_s)
        sql = f"SELECT * FROM rows WHERE time_ms >= ? AND time_ms < ? ORDER BY 1 LIMIT {PAGE_ROWS}"
        while page := self._fetch(sql, from_ms, to_ms):
            with self._naming_errors():
                if page[-1][0] < from_ms:
                    raise ValueError("its rows are out of order")
                decoded = [*map(_row_of, page)]
            yield from decoded
            from_ms = page[-1][0] + 1

    def page(
        self, from_s: float | None, to_s: float | None, limit: int, now_s: float, wait_s: float
    ) -> Page:
        """Read in one transaction, waiting at most `wait_s` for a writer. Raises ArchiveError.

        Rows after `now_s` do not count as an end: a wrong clock may have put a few far ahead.
        """
        self._fetch(f"PRAGMA busy_timeout = {round(wait_s * MS_PER_S)}")
        with self._db:
            self._fetch("BEGIN")
            self._check_format()
            sql = "SELECT time_ms FROM rows WHERE time_ms < ? ORDER BY 1 {} LIMIT 1"
            now_ms = round(now_s * MS_PER_S)
            ends = [ms for way in ("ASC", "DESC") for (ms,) in self._fetch(sql.format(way), now_ms)]
            with self._naming_errors():
                check_times_ms(*ends)
                ends_s = (ends[0] / MS_PER_S, ends[1] / MS_PER_S) if ends else None
            rows = list(itertools.islice(self.rows(from_s, to_s), limit))
            return Page(rows, ends_s, self.seen(), bool(self.stale_days()))

    def verify(self) -> None:
        """Raise FinalUnreadable unless every page and every row can be read."""
        self._check_format()
        if (verdict := self._fetch("PRAGMA integrity_check(1)")[0][0]) != "ok":
            raise self._unreadable(verdict)
        for _ in self.rows():
            pass
        self.seen()

    def seen(self) -> ArchivePosition | None:
        rows = self._fetch("SELECT json FROM seen")
        with self._naming_errors():
            return ArchivePosition(*json.loads(rows[0][0])) if rows else None

    def stale_days(self) -> list[int]:
        return [day for (day,) in self._fetch("SELECT day FROM stale_days ORDER BY day")]

    def has_day(self, day: int) -> bool:
        sql = "SELECT 1 FROM rows WHERE time_ms >= ? AND time_ms < ? LIMIT 1"
        return bool(self._fetch(sql, day * DAY_MS, (day + 1) * DAY_MS))

    def mark_stale(self, days: Collection[int], seen: ArchivePosition) -> None:
        with self._naming_errors(), self._db as db:
            db.executemany("INSERT OR IGNORE INTO stale_days VALUES (?)", [(day,) for day in days])
            db.execute("DELETE FROM seen")
            db.execute("INSERT INTO seen VALUES (?)", (json.dumps(seen),))

    def mark_fresh(self, days: range) -> None:
        with self._naming_errors(), self._db as db:
            db.execute("DELETE FROM stale_days WHERE day >= ? AND day < ?", (days.start, days.stop))

    def replace_days(
        self, days: range, rotations: Sequence[Rotation], made_s: float, version: str
    ) -> None:
        """Put new rows in the place of some days, whole or not at all."""
        made = round(made_s * MS_PER_S), version
        rows = [(ms, *made, *rest) for _, ms, *rest in (schema.result_row(0, r) for r in rotations)]
        places = ", ".join("?" * (4 + len(schema.RESULT_VALUES)))
        with self._naming_errors(), self._db as db:
            span_ms = days.start * DAY_MS, days.stop * DAY_MS
            db.execute("DELETE FROM rows WHERE time_ms >= ? AND time_ms < ?", span_ms)
            db.executemany(f"INSERT OR REPLACE INTO rows VALUES ({places})", rows)

    def _check_format(self) -> None:
        if self._fetch("PRAGMA user_version") != [(_FORMAT,)]:
            raise self._unreadable("it has another format")

    def _fetch(self, sql: str, *parameters: object) -> list[Any]:
        with self._naming_errors():
            return self._db.execute(sql, parameters).fetchall()

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except (*SQLITE_ERRORS, *BAD_VALUE_ERRORS, ArchiveError) as error:
            if is_damage(error):
                raise self._unreadable(getattr(error, "why", error)) from error
            raise ArchiveError(f"{self.path}: {error}") from error

    def _unreadable(self, why: object) -> FinalUnreadable:
        return FinalUnreadable(
            f"{self.path} cannot be read ({str(why)[:200]!a}); `rtm10 daily` makes it again"
        )


def _row_of(row: Sequence[Any]) -> FinalRow:
    time_ms, made_ms, version, *rest = row
    check_times_ms(made_ms)
    _, rotation = schema.result_of((time_ms, time_ms, *rest))
    return FinalRow(rotation, made_ms / MS_PER_S, version.strip())
