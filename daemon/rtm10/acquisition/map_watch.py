"""The daemon's maps folder: each new IONEX file in it becomes an entry of the log."""

import asyncio
import contextlib
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

import structlog

from rtm10.archive import state_files
from rtm10.archive.files import file_id, wal_files
from rtm10.archive.final_file import FINAL_FILE
from rtm10.archive.reader import ArchiveError, ArchiveReader
from rtm10.archive.schema import FILE_NAME
from rtm10.config.model import Config
from rtm10.formats.map_days import read_file
from rtm10.recording.inbox import Inbox
from rtm10.runtime.clock import Clock
from rtm10.science.gps.maps import Maps
from rtm10.science.sky import DAY_S, pierce_latitude_deg
from rtm10.station.log import maps_entry

log = structlog.get_logger()

POLL_EVERY_S = 60.0
LEAST_PAUSE_WALL_S = 0.5  # However fast a simulated clock runs.
MAX_BYTES = 10 << 20  # Unpacked, for the sake of memory. A day of 15-minute maps takes 6 MB.
_BETWEEN_FILES_WALL_S = 0.05  # A year of files, copied in at once, must not crowd the sampler.


class MapWatch:
    """Logs the maps in each new file. It reads files on another thread, and never changes them."""

    def __init__(self, config: Config, clock: Clock, inbox: Inbox) -> None:
        self._folder, self._data_dir = config.maps_folder, config.archive.data_dir
        self._setup, self._clock, self._inbox = config.setup(), clock, inbox
        self._place = f"{pierce_latitude_deg(self._setup):.1f} {self._setup.longitude_deg:.1f}"
        self._seen: set[str] = set()
        self._early: dict[str, tuple[Path, list[Maps]]] = {}  # Their day has not come.

    async def run(self) -> None:
        while True:
            await self.poll()
            await asyncio.sleep(max(POLL_EVERY_S / self._clock.speed, LEAST_PAUSE_WALL_S))

    async def poll(self) -> None:
        for fingerprint, path in await asyncio.to_thread(self._new_files):
            if days := await asyncio.to_thread(self._read, path):
                self._early[fingerprint] = path, days
            self._log_what_is_due()
            await asyncio.sleep(_BETWEEN_FILES_WALL_S)
        self._log_what_is_due()

    def _log_what_is_due(self) -> None:
        now_s = round(self._clock.utc_s(), 3)
        for fingerprint, (path, days) in list(self._early.items()):
            if days[0].time_s < now_s + DAY_S:
                name = path.name.encode(errors="replace").decode()[:120]
                named = {"file": name, "fingerprint": fingerprint}
                self._inbox.put([maps_entry(now_s, maps, **named) for maps in days])
                log.info("maps", file=name, source=days[0].source)
                del self._early[fingerprint]

    def _new_files(self) -> list[tuple[str, Path]]:
        """List the files that neither this run nor the log knows, oldest first."""
        files = {fingerprint: path for _, fingerprint, path in sorted(self._files())}
        new = [(mark, path) for mark, path in files.items() if mark not in self._seen]
        if new:
            try:
                with ArchiveReader(self._data_dir) as archive:
                    new = [(mark, path) for mark, path in new if not archive.has_map_file(mark)]
            except (ArchiveError, OSError):
                return []  # The recorder raises the alarm.
        self._seen = set(files)
        return new

    def _files(self) -> Iterator[tuple[float, str, Path]]:
        """Yield each file's time, fingerprint and path. Any change gives a new fingerprint."""
        own = self._own_files()
        for path in _files_under(self._folder):
            try:
                status = path.stat()
            except OSError:
                continue
            if (status.st_dev, status.st_ino) not in own:
                # Its permissions count, so that mending them is enough.
                access = status.st_mode, status.st_uid, status.st_gid
                marks = path.name, status.st_size, status.st_mtime, access, self._place
                yield status.st_mtime, hashlib.sha256(ascii(marks).encode()).hexdigest()[:16], path

    def _own_files(self) -> set[tuple[int, int] | None]:
        """Identify the archive's files. To open and close one would drop SQLite's locks on it."""
        archive = self._data_dir / FILE_NAME
        states = (self._data_dir / name for name in (*state_files.ALL, FINAL_FILE))
        return {*map(file_id, (archive, *wal_files(archive), *states))}

    def _read(self, path: Path) -> list[Maps]:
        try:
            # Asked again, since a long list is read long after it was made.
            if not path.is_file() or file_id(path) in self._own_files():
                return []
            return read_file(path, self._setup, MAX_BYTES)
        except Exception as error:
            log.warning("a map file is not used", reason=ascii(str(error))[1:-1])
            return []


def _files_under(top: Path) -> Iterator[Path]:
    """Yield the files that are not hidden. `os.walk` recurses, and fails in a deep folder."""
    folders = [os.fspath(top)]
    while folders:
        with contextlib.suppress(OSError), os.scandir(folders.pop()) as entries:
            for entry in entries:
                if entry.is_dir(follow_symlinks=False):
                    folders.append(entry.path)
                elif not entry.name.startswith("."):
                    yield Path(entry.path)
