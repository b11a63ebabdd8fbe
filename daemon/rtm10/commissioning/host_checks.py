"""The doctor's trial of the clock, the disk and the archive."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from rtm10.archive import state_files
from rtm10.archive.errors import ArchiveDamaged
from rtm10.archive.files import why_archive_is_lost
from rtm10.archive.latches import LATCHES_LOST, Latch, Latches
from rtm10.archive.reader import ArchiveReader
from rtm10.archive.schema import FILE_NAME
from rtm10.archive.seq_marks import SeqMarks, Seqs
from rtm10.commissioning.finding import Finding, Verdict, failed, passed
from rtm10.config.model import ArchiveConfig
from rtm10.errors import UserError
from rtm10.runtime.clock import Clock
from rtm10.runtime.times import to_iso
from rtm10_drivers.users import user_name


def check_clock(clock: Clock, trusted: bool) -> Finding:
    now = to_iso(clock.utc_s())
    if clock.simulated:
        return passed("clock", f"{now}, simulated")
    if clock.synchronised():
        return passed("clock", f"{now}, synchronised")
    if trusted:
        return passed("clock", f"{now}, not synchronised, but clock.trusted is set")
    remedy = "see that chrony runs, and check `chronyc tracking`; 4 minutes of error are 1°"
    return failed("clock", f"{now}, not synchronised", remedy)


def check_storage(config: ArchiveConfig, simulated: bool) -> Iterator[Finding]:
    """Try the disk and the archive, unless they are another user's, for whom we cannot judge."""
    with suppress(OSError, KeyError):
        folder = config.data_dir
        if folder.stat().st_uid not in (0, os.geteuid()) and not os.access(folder, os.W_OK):
            remedy = f"run `sudo -u {folder.owner()} rtm10 doctor`"
            yield Finding("archive", Verdict.SKIPPED, f"{folder} is another user's", remedy)
            return
    yield check_disk(config)
    yield check_archive(config, simulated)


def check_disk(config: ArchiveConfig) -> Finding:
    """Try a write. The data directory is not made, since it might get the wrong owner."""
    folder = config.data_dir.absolute()
    try:
        folder = next(path for path in (folder, *folder.parents) if path.exists())
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(bytes(4096))
            os.fsync(file.fileno())
        free_mb = shutil.disk_usage(folder).free / 1e6
    except OSError as error:
        remedy = f"let {user_name()} write there, or change archive.data_dir"
        return failed("disk", f"cannot write in {folder}: {error.strerror}", remedy)
    detail = f"{free_mb:,.0f} MB free in {folder}"
    if free_mb < config.low_space_mb:
        return failed("disk", detail, "make room, or set archive.retention_days")
    return passed("disk", detail)


def check_archive(config: ArchiveConfig, simulated: bool) -> Finding:
    path = config.data_dir / FILE_NAME
    try:
        if reason := why_archive_is_lost(path):
            raise UserError(reason)
        if not path.exists():
            return passed("archive", "none yet; the daemon makes it")
        if foreign := _not_the_daemons(config.data_dir):
            remedy = f"give them to the daemon's user: chown -R rtm10: {config.data_dir}"
            return failed("archive", f"the daemon cannot write {', '.join(foreign)}", remedy)
        with ArchiveReader(path) as archive:
            archive.verify()
            if archive.simulated != simulated:
                kind = "simulated" if archive.simulated else "real"
                return failed("archive", f"{path} holds {kind} data", "change archive.data_dir")
            stored = Seqs(archive.last_seq(), archive.last_event_seq())
            if damage := SeqMarks(config.data_dir, stored).damage:
                return Finding("archive", Verdict.WARNING, damage, "the daemon can go on")
            if Latch.UNREADABLE in Latches(config.data_dir).active:
                remedy = "with the daemon running and the feed clear, send reset and start"
                return Finding("archive", Verdict.WARNING, LATCHES_LOST, remedy)
            return passed("archive", f"whole, with {archive.last_seq():,} results")
    except ArchiveDamaged as damage:
        return failed("archive", damage, "restore a backup; no new one is made until then")
    except (UserError, OSError) as error:
        return failed("archive", error, "the daemon will not start until this is mended")


def _not_the_daemons(data_dir: Path) -> list[str]:
    """Name the files that the daemon must write and cannot.

    Root can write them all, so it judges for the folder's owner.
    """
    names = [FILE_NAME, f"{FILE_NAME}-wal", f"{FILE_NAME}-shm", *state_files.ALL]
    folder = data_dir.stat()

    def writable(path: Path) -> bool:
        if os.geteuid() or not folder.st_uid:
            return os.access(path, os.R_OK | os.W_OK)
        file = path.stat()
        shift = 6 if file.st_uid == folder.st_uid else 3 if file.st_gid == folder.st_gid else 0
        return file.st_mode >> shift & 0o6 == 0o6

    return [name for name in names if (data_dir / name).exists() and not writable(data_dir / name)]
