"""Reads a page of the final series, whose file the daily job may write or replace at any time."""

import hashlib
from pathlib import Path

from rtm10.archive.errors import ArchiveError
from rtm10.archive.final_file import FINAL_FILE, FinalFile
from rtm10.mqtt.commands import FinalSeries
from rtm10.runtime.times import to_datetime
from rtm10.station.final import FinalRow

LOCK_WAIT_WALL_S = 3.0  # For the daily job to commit; a guess, well within a caller's patience.
_TRIES = 3


def read_final(
    data_dir: Path,
    span_s: tuple[float | None, float | None],
    limit: int,
    *,
    archive_s: float | None,
    now_s: float,
) -> tuple[list[FinalRow], FinalSeries | None]:
    """Return some rows, and the series that they are all from. It blocks, and raises ArchiveError.

    `archive_s` is the time of the archive's first entry. Another archive's series counts as none.
    """
    for _ in range(_TRIES):
        revision = _revision(data_dir)
        try:
            with FinalFile(data_dir) as final:
                page = final.page(*span_s, limit, now_s, LOCK_WAIT_WALL_S)
        except OSError as error:
            raise ArchiveError(f"the final series cannot be read: {error}") from error
        if revision != _revision(data_dir):
            continue
        if not (page.seen and page.seen.archive_s == archive_s and page.ends_s):
            return [], None
        first, last = map(to_datetime, page.ends_s)
        log_id = None if page.has_stale_days else page.seen.log_id
        return page.rows, FinalSeries(first=first, last=last, revision=revision, log_id=log_id)
    raise ArchiveError("the final series is being made; ask again")


def _revision(data_dir: Path) -> str:
    """Label the file's state. The rows' `made` would not show that some were removed."""
    try:
        stat = (data_dir / FINAL_FILE).stat()
    except OSError:
        return ""
    state = stat.st_ino, stat.st_mtime_ns, stat.st_size
    return hashlib.blake2s(repr(state).encode(), digest_size=8).hexdigest()
