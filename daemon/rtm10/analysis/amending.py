"""Adds an amendment to a station's log: through the daemon if it runs, and otherwise directly."""

import time
from pathlib import Path

from rtm10.archive import schema
from rtm10.archive.database import SeqRange
from rtm10.archive.lock import daemon_is_running
from rtm10.archive.reader import ArchiveError, ArchiveReader
from rtm10.archive.store import Archive, Batch, StorageError
from rtm10.errors import UserError
from rtm10.mqtt.control_socket import Addresses, send_locally
from rtm10.station import amendments
from rtm10.station.log import Details, Entry, Kind, Logged

_PATIENCE_S = 60.0  # A daemon that is starting may first relearn its circle.


def add_amendment(data_dir: Path, details: Details) -> Logged:
    """Return the new entry once it is on the disk. Raises UserError."""
    with ArchiveReader(data_dir) as reader:
        if reader.path.name != schema.FILE_NAME:
            raise UserError(f"{reader.path} is a backup; give the station's data directory")
        data_dir, after_id = reader.path.parent, reader.last_log_id()
        if "undo" in details:
            _check_undo(reader.log_of([Kind.AMENDMENT]), details["undo"])
        known = reader.station, reader.simulated, reader.setup()
    if daemon_is_running(data_dir):  # It numbers the entries, so nobody else may add one.
        send_locally(Addresses(data_dir, None), "amend", {"details": details}, _PATIENCE_S)
        return _wait_until_stored(data_dir, after_id, details)
    station, simulated, setup = known
    entry = Entry(round(time.time(), 3), Kind.AMENDMENT, details)
    with (
        Archive(data_dir, station=station, simulated=simulated, setup=setup, time_s=0) as archive,
        ArchiveReader(data_dir) as reader,
    ):
        logged = Logged(reader.last_log_id() + 1, reader.last_reading_id(), entry)
        try:
            archive.store(Batch(log=[logged]))
        except StorageError as error:
            raise ArchiveError(f"{archive.path}: the amendment was not stored: {error}") from None
    return logged


def _check_undo(log: list[Logged], id_: int) -> None:
    standing = [one.id for one in amendments.in_force(log)]
    if id_ not in standing:
        why = "has been withdrawn already" if id_ in amendments.made(log) else "does not exist"
        raise UserError(f"the amendment {id_} {why}; `rtm10 amend --list` shows those in force")


def _wait_until_stored(data_dir: Path, after_id: int, details: Details) -> Logged:
    give_up_s = time.monotonic() + _PATIENCE_S
    while time.monotonic() < give_up_s:
        with ArchiveReader(data_dir) as reader:
            for logged in reader.log(ids=SeqRange(after=after_id), kinds=[Kind.AMENDMENT]):
                if logged.entry.details == details:
                    return logged
        time.sleep(0.05)
    raise UserError(
        "the daemon has the amendment, but has not stored it yet; see `rtm10 status`, "
        "and `rtm10 amend --list` before you try again"
    )
