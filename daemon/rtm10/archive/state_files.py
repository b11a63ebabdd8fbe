"""The state files: small files beside the archive, which outlast its failure or a restore.

Each has a fixed size and is overwritten in place, which needs no free space.
"""

import os
from pathlib import Path

LATCHES = "latches"
SEQ_MARKS = "seq-marks"
OLD_SEQ, OLD_EVENT_SEQ = "last-seq", "last-event-seq"  # Up to version 0.2.0, for `SEQ_MARKS`.
LAST_DAILY, LAST_SKY_CHECK = "last-daily", "last-sky-check"
ALL = (LATCHES, SEQ_MARKS, OLD_SEQ, OLD_EVENT_SEQ, LAST_DAILY, LAST_SKY_CHECK)


def overwrite(path: Path, content: bytes) -> None:
    """Put the content on the disk before returning. Raises OSError."""
    is_new = not path.exists()
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_DSYNC, 0o666), "wb") as file:
        file.write(content)
        file.truncate()  # A damaged file may be longer.
    if is_new:
        give_to_folders_owner(path)
        sync(path.parent)


def overwrite_line(path: Path, line: bytes, size: int) -> None:
    """Overwrite a file with one line, cut or padded to `size` bytes. Raises OSError."""
    overwrite(path, line[: size - 1].ljust(size - 1) + b"\n")


def give_to_folders_owner(path: Path) -> None:
    """Keep what root makes in a data directory writable for the daemon."""
    if os.geteuid() == 0:
        folder = path.parent.stat()
        os.chown(path, folder.st_uid, folder.st_gid)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
