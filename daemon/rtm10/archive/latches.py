"""The file `latches`: flags that outlast a crash. All but `zero_doubtful` inhibit the motor.

They are kept outside the archive, since a full disk or a restored backup must not clear them.
"""

import contextlib
import threading
from enum import StrEnum
from pathlib import Path

from rtm10.archive.state_files import LATCHES, OLD_EVENT_SEQ, SEQ_MARKS, overwrite_line

LATCHES_LOST = "the file `latches` was lost or damaged, and may have held the feed"
_SIZE = 128
_END = "end"  # Shows that the file is whole.
_OLD_OFF_POLE = "off-pole"  # An empty file, in version 0.1.0.


class Latch(StrEnum):
    STOPPED = "stopped"  # By `stop`. An orderly exit removes it, and a crash does not.
    HELD = "held"  # By `stop --hold`.
    INTERLOCK = "interlock"  # By the kill switch or the ERR line.
    OFF_POLE = "off_pole"  # By a calibration that has not finished.
    ZERO_DOUBTFUL = "zero_doubtful"
    UNREADABLE = "unreadable"  # The file was lost or damaged.


# A file that cannot be read may have had a hold or an interlock, so both are assumed.
_WHEN_UNREADABLE = frozenset({Latch.UNREADABLE, Latch.HELD, Latch.INTERLOCK})


class Latches:
    """Holds `active`, the latches that are set, which `save` puts on the disk."""

    def __init__(self, data_dir: Path) -> None:
        self._path, self._old_path = data_dir / LATCHES, data_dir / _OLD_OFF_POLE
        self._saving = threading.Lock()
        # Version 0.1.0 had no latches. Later ones write them before either of the other files.
        is_new = not any((data_dir / name).exists() for name in (LATCHES, SEQ_MARKS, OLD_EVENT_SEQ))
        stored = set() if is_new else self._read()
        self.active = set(_WHEN_UNREADABLE) if stored is None else stored
        self._known = set(self.active)  # What this program last saw in the file, or put there.
        if self._old_path.exists():
            self.active.add(Latch.OFF_POLE)

    def added_by_others(self) -> set[Latch]:
        """Return what another program has stored since the last call. Safe from any thread."""
        with self._saving:
            if (stored := self._read()) is None:
                return set()
            added, self._known = stored - self._known, stored
        return added

    def save(self) -> None:
        """Write the latches, unless the file holds them now. Safe from any thread.

        Raises OSError.
        """
        with self._saving:
            active, stored = set(self.active), self._read()
            kept = active | ((stored or set()) - self._known)  # With what others have just added.
            if kept != stored:
                overwrite_line(self._path, " ".join([*sorted(kept), _END]).encode(), _SIZE)
            self._known = active
            with contextlib.suppress(OSError):  # If it stays, a restart needs another `start`.
                self._old_path.unlink()

    def create(self) -> None:
        """Write the file if there is none. Raises OSError."""
        if not self._path.exists():
            self.save()

    def _read(self) -> set[Latch] | None:
        """Return None if the file is missing or damaged."""
        with contextlib.suppress(OSError, ValueError):
            *names, end = self._path.read_text("ascii").split()
            if end == _END:
                return {*map(Latch, names)}
        return None


def store_latch(data_dir: Path, latch: Latch) -> str | None:
    """Add a latch from outside the daemon. Return why that failed, if it did."""
    try:
        latches = Latches(data_dir)
        latches.active.add(latch)
        latches.save()
    except OSError as error:
        return f"{data_dir}: {error.strerror}"
    return None
