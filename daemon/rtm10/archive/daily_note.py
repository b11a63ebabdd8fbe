"""The note by which the daily job tells the daemon how its last run went."""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from rtm10.archive.state_files import LAST_DAILY, overwrite, overwrite_line
from rtm10.errors import UserError
from rtm10.runtime.times import to_iso

_SIZE = 512


@dataclass(frozen=True, slots=True)
class DailyRun:
    time: str
    failure: str | None


@contextlib.contextmanager
def noting_run(data_dir: Path) -> Iterator[None]:
    """Note how the block ends, even if the process is killed. Runs wait for one another."""
    path = data_dir / LAST_DAILY
    if not path.exists():
        overwrite(path, b"")
    with path.open("rb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        _write(path, "it did not finish; see `journalctl -u rtm10-daily`")
        try:
            yield
        except (UserError, OSError) as error:
            _write(path, str(error))
            raise
        _write(path, "")


def last_run(data_dir: Path) -> DailyRun | None:
    """Return None if the job has never run. Raises BlockingIOError while it runs."""
    try:
        with (data_dir / LAST_DAILY).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            when, _, failure = file.read(_SIZE).decode(errors="ignore").strip().partition(" ")
    except FileNotFoundError:
        return None
    return DailyRun(when, failure or None) if when else None


def _write(path: Path, failure: str) -> None:
    line = os.fsencode(" ".join([to_iso(time.time()), *failure.split()]))
    overwrite_line(path, line, _SIZE)
