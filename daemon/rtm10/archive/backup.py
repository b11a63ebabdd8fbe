"""A consistent copy of an archive that may be in use."""

import contextlib
import fcntl
import os
import shutil
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from rtm10.archive.reader import ArchiveError, ArchiveReader
from rtm10.archive.state_files import sync
from rtm10.runtime.access import why_unwritable

_DRAFT_PREFIX = ".rtm10-backup-"


def back_up(source: Path, target: Path) -> None:
    """Copy an archive to a new file, which is verified before it gets its name."""
    if reason := why_unwritable(target.parent):
        raise ArchiveError(reason)
    if target.exists():
        raise ArchiveError(f"{target} exists; choose a new name for the backup")
    remove_abandoned_drafts(target.parent)
    with ArchiveReader(source) as reader, _draft_in(target.parent) as draft:
        try:
            with contextlib.closing(sqlite3.connect(draft)) as copy:
                reader.db.backup(copy)  # In one step, which sees a single moment.
                copy.execute("PRAGMA journal_mode = DELETE")
        except sqlite3.Error as error:
            raise ArchiveError(f"cannot copy {reader.path} to {target}: {error}") from error
        try:
            with ArchiveReader(draft) as check:
                check.verify()
        except ArchiveError:
            reader.verify()  # If the source is at fault, say so.
            raise
        sync(draft)
        draft.rename(target)
    sync(target.parent)


def remove_abandoned_drafts(folder: Path) -> None:
    """Remove what killed backups have left. A backup that still runs holds its draft's lock."""
    for path in folder.glob(f"{_DRAFT_PREFIX}*"):
        with contextlib.suppress(OSError):
            if path.is_dir():  # Up to version 0.2.0, a draft had a folder.
                shutil.rmtree(path)
            elif path.suffix == ".lock":
                with path.open("r+b") as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    _remove_draft(path)


@contextlib.contextmanager
def _draft_in(folder: Path) -> Iterator[Path]:
    """Yield a name for a draft. The lock is a file apart, since on NFS it would block SQLite's."""
    lock_path = folder / f"{_DRAFT_PREFIX}{os.urandom(8).hex()}.lock"
    with lock_path.open("xb") as lock:
        try:
            with contextlib.suppress(OSError):  # Where nothing can be locked, nothing is removed.
                fcntl.flock(lock, fcntl.LOCK_EX)
            yield lock_path.with_suffix(".draft")
        finally:
            _remove_draft(lock_path)


def _remove_draft(lock_path: Path) -> None:
    for path in [*lock_path.parent.glob(f"{lock_path.stem}.draft*"), lock_path]:
        path.unlink(missing_ok=True)
