"""`rtm10 ctl stop --local`, which must work whatever else is wrong at the station."""

import contextlib
import tomllib
from pathlib import Path
from typing import Any

from rtm10.acquisition.stops import NOT_CONFIRMED, OWN_MOTOR
from rtm10.archive.latches import Latch, store_latch
from rtm10.archive.lock import daemon_is_running, locked
from rtm10.archive.schema import FILE_NAME
from rtm10.config.devices import build_driver
from rtm10.config.load import MAX_BYTES, ConfigError, load_config, parse_config, read_toml
from rtm10.errors import UserError
from rtm10.formats.text import marked_encoding
from rtm10.mqtt.control_socket import Addresses, NoDaemon, motor_address, send_locally
from rtm10_drivers.base import DeviceError, Feed, PortBusy
from rtm10_drivers.reasons import reason


class OnlyStored(UserError):
    """The hold binds the next daemon, but nothing shows that the feed stands now."""

    exit_status = 3  # The package's postinst tells this from a hold that was not stored.

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"stop: {NOT_CONFIRMED}; no daemon was found, and the hold is stored: {cause}"
        )


def stop_locally(config_path: Path, hold: bool, timeout_s: float) -> dict[str, Any]:
    """Stop the motor's owner, and return the result. A hold also binds the next daemon."""
    data_dir, feed_table, mistake = _locate(config_path)
    addresses = Addresses(data_dir, motor_address(feed_table))

    def stop() -> dict[str, Any] | None:
        with contextlib.suppress(NoDaemon):
            return send_locally(addresses, "stop", {"hold": True} if hold else {}, timeout_s)
        return None

    try:
        result = stop()
    except UserError:
        if hold and data_dir and not daemon_is_running(data_dir):
            store_latch(data_dir, Latch.HELD)  # The failure is reported, but the hold still counts.
        raise
    if result is not None and (not hold or (data_dir and daemon_is_running(data_dir))):
        return result
    # With a mistake in the file, only an archive shows that this is the station's folder.
    if not data_dir or (mistake and not (data_dir / FILE_NAME).exists()):
        raise UserError(f"stop: {'' if result is None else 'stopped, but '}{mistake}")
    if not hold:
        raise NoDaemon(f"stop: no daemon is running in {data_dir}")
    if failure := _hold_the_next_daemon(data_dir):
        outcome = "no daemon is running, and" if result is None else "stopped, but"
        raise UserError(f"stop: {outcome} the hold cannot be stored: {failure}")
    if result is None:
        result = stop()  # A program that began meanwhile may have read the latches too early.
    return _stop_with_no_owner(feed_table) if result is None else result


def _stop_with_no_owner(feed_table: dict[str, Any]) -> dict[str, Any]:
    """Stop the controller from here, and return the result.

    Its owner may have been killed a moment ago, or may run with settings that have since changed.
    """
    if not feed_table:
        raise OnlyStored("the configuration has no table [feed]")
    mistakes: list[str] = []
    feed = build_driver("feed", feed_table, mistakes)
    if not isinstance(feed, Feed):
        raise OnlyStored("; ".join(mistakes))
    if not feed.controllable:
        return {"warning": OWN_MOTOR}
    try:
        with contextlib.closing(feed):
            feed.open()
            feed.stop()
    except PortBusy as error:
        raise UserError(f"stop: {NOT_CONFIRMED}: {error}") from error
    except (DeviceError, OSError) as error:
        raise OnlyStored(reason(error)) from error
    return {}


def _hold_the_next_daemon(data_dir: Path) -> str | None:
    """Store a hold. Return why that failed, if it did."""
    try:
        with locked(data_dir, f"stop: the daemon in {data_dir} is starting or ending; try again"):
            return store_latch(data_dir, Latch.HELD)
    except OSError as error:
        return f"{data_dir}: {error.strerror}"


def _locate(path: Path) -> tuple[Path | None, dict[str, Any], ConfigError | None]:
    """Return the data directory, the table [feed], and any mistake elsewhere in the file."""
    try:
        config = load_config(path)
        return config.archive.data_dir, config.feed or {}, None
    except ConfigError as error:
        mistake = error
    try:
        tables = read_toml(path)
    except ConfigError:
        tables = _readable_lines(path)
    archive, feed = (
        table if isinstance(table := tables.get(name), dict) else {} for name in ("archive", "feed")
    )
    folder_only = {key: archive[key] for key in archive.keys() & {"data_dir"}}
    part, _ = parse_config({"archive": folder_only}, path)
    return part.archive.data_dir if part else None, feed, mistake


def _readable_lines(path: Path) -> dict[str, Any]:
    """Return the tables of a file that is not valid TOML, from those of its lines that are."""
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES)
    tables: dict[str, Any] = {}
    header = ""
    for line in raw.decode(marked_encoding(raw) or "utf-8", "replace").splitlines():
        if line.lstrip().startswith("["):
            header, line = line, ""
        with contextlib.suppress(ValueError, RecursionError):
            for name, table in tomllib.loads(f"{header}\n{line[:4096]}").items():
                if isinstance(table, dict):
                    tables.setdefault(name, {}).update(table)
    return tables
