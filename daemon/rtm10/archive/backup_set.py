"""A folder of dated backups, of which a set number is kept."""

import re
import shutil
import time
from dataclasses import dataclass
from pathlib import Path

from rtm10.archive.backup import back_up, remove_abandoned_drafts
from rtm10.archive.database import SeqRange
from rtm10.archive.reader import ArchiveError, ArchiveReader, archive_file
from rtm10.runtime.access import why_unwritable


@dataclass(frozen=True, slots=True)
class Renewal:
    made: Path
    removed: list[Path]
    spared: list[Path]  # Beyond the count, since the new backup does not hold all that they do.


def renew_backups(data_dir: Path, folder: Path, keep: int, reserve_mb: float) -> Renewal:
    """Add a verified backup, and only then remove the oldest.

    Raises ArchiveError if that would leave the archive's disk with less than the reserve.
    """
    if reason := why_unwritable(folder):
        raise ArchiveError(reason)
    remove_abandoned_drafts(folder)  # First, since they take room.
    _check_room(data_dir, folder, reserve_mb)
    with ArchiveReader(data_dir) as archive:
        station = archive.station
    pattern = re.compile(rf"{re.escape(station)}-\d{{8}}T\d{{6}}Z\.sqlite3")
    older = sorted(path for path in folder.iterdir() if pattern.fullmatch(path.name))
    made = folder / time.strftime(f"{station}-%Y%m%dT%H%M%SZ.sqlite3", time.gmtime())
    back_up(data_dir, made)
    with ArchiveReader(made) as new:
        ends = {path: end for path in older if (end := _end_within(path, new)) is not None}
    # By content, since a wrong clock gives wrong names.
    removed = sorted(ends, key=ends.__getitem__)[: max(len(ends) + 1 - keep, 0)]
    for path in removed:
        path.unlink()
    return Renewal(made, removed, [path for path in older if path not in ends])


def _check_room(data_dir: Path, folder: Path, reserve_mb: float) -> None:
    beside_archive = folder.stat().st_dev == data_dir.stat().st_dev
    needed_mb = archive_file(data_dir).stat().st_size / 1e6 + (reserve_mb if beside_archive else 0)
    free_mb = shutil.disk_usage(folder).free / 1e6
    if free_mb < needed_mb:
        raise ArchiveError(
            f"a backup needs {needed_mb:,.0f} MB free in {folder}, which has {free_mb:,.0f}; "
            "make room, or set daily.backup_dir to another disk"
        )


def _end_within(backup: Path, new: ArchiveReader) -> int | None:
    """Return a backup's last reading id, if the new backup goes on from it.

    It does not after a restore or a lost archive. The old backup may then be the only copy.
    """
    try:
        with ArchiveReader(backup) as old:
            end_id, after_seq = old.last_reading_id(), old.last_seq() - 1
            last = [
                next(archive.results(seqs=SeqRange(after=after_seq)), None)
                for archive in (old, new)
            ]
            continued = end_id <= new.last_reading_id() and last[0] in (None, last[1])
    except ArchiveError:
        return None
    return end_id if continued else None
