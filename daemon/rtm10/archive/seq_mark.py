"""The last `seq` given out, kept beside the archive so that none is ever given twice.

The archive can fall behind what was published: when its disk was full, or after a restore. This
file is overwritten in place, which needs no free space.
"""

import contextlib
import os
from pathlib import Path

FILE_NAME = "last-seq"


def read_mark(data_dir: Path) -> int:
    try:
        return int((data_dir / FILE_NAME).read_bytes())
    except (OSError, ValueError):
        return 0


def write_mark(data_dir: Path, seq: int) -> None:
    with contextlib.suppress(OSError):  # The archive's own failure raises the alarm.
        descriptor = os.open(data_dir / FILE_NAME, os.O_WRONLY | os.O_CREAT | os.O_DSYNC, 0o666)
        try:
            os.write(descriptor, b"%015d\n" % seq)
        finally:
            os.close(descriptor)
