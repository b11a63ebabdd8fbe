"""`rtm10 amend`."""

from pathlib import Path
from typing import Any

import click

from rtm10.analysis.amending import add_amendment
from rtm10.archive import schema
from rtm10.archive.reader import ArchiveReader
from rtm10.cli.helpers.options import FILE_OR_FOLDER, config_option
from rtm10.cli.helpers.range_options import check_range, range_options
from rtm10.cli.helpers.terminal import tell
from rtm10.config.amendable import KEYS, parse_setting
from rtm10.config.file import ConfigFile
from rtm10.errors import UserError
from rtm10.runtime.access import why_unwritable
from rtm10.runtime.times import to_iso
from rtm10.station.log import MAX_WHY_CHARS, Kind

_KEYS = "\n".join(f"  {key}" for key in KEYS)


@click.command(epilog=f"\b\nThe keys of --set:\n{_KEYS}")
@click.option(
    "--data-dir",
    type=FILE_OR_FOLDER,
    metavar="DIR",
    help="The archive's folder; by default, the configuration's.",
)
@range_options
@click.option("--why", metavar="TEXT", help="The reason, for whoever uses the data.")
@click.option(
    "--set", "settings", metavar="KEY=VALUE", multiple=True, help="What a setting really was then."
)
@click.option("--exclude", is_flag=True, help="Keep the stretch from the fit, and flag its rows.")
@click.option("--undo", "undo_id", type=int, metavar="ID", help="Withdraw an amendment.")
@click.option("--list", "listing", is_flag=True, help="Show the amendments that are in force.")
@config_option
def command(
    data_dir: Path | None,
    config_file: ConfigFile,
    undo_id: int | None,
    listing: bool,
    why: str | None,
    **stretch: Any,
) -> None:
    """Add a correction, an exclusion or a note to a station's log. The daemon may be running.

    `reduce`, `events`, `report` and the final series obey it. What was published stays as it was.
    The times are by the station's clock, as `export` shows them.

    \b
    Example:
      rtm10 amend --from 2026-03-01 --to 2026-03-06 --set synchro.zero_deg=41.5 --why "It slipped"
      rtm10 amend --from 2026-03-09T10:00 --to 2026-03-09T16:00 --exclude --why "Welding"
      rtm10 amend --undo 1234
    """
    data_dir = data_dir or config_file.config.archive.data_dir
    given = any(value is not None and value not in ((), False) for value in stretch.values())
    if (listing and (given or why or undo_id is not None)) or (undo_id is not None and given):
        raise UserError("--list goes alone, and --undo only with --why")
    if listing:
        _list(data_dir)
        return
    details: dict[str, Any] = _details(**stretch) if undo_id is None else {"undo": undo_id}
    details["why"] = " ".join((why or "").split())
    if undo_id is None and not details["why"]:
        raise UserError("give the reason with --why")
    if len(details["why"]) > MAX_WHY_CHARS or not details["why"].isprintable():
        raise UserError(f"--why takes at most {MAX_WHY_CHARS} characters, all of them printable")
    with ArchiveReader(data_dir) as archive:
        if reason := why_unwritable(archive.path.parent):
            raise UserError(reason)
        if undo_id is None:
            _check_stretch(archive, stretch["from_s"], stretch["to_s"], details)
        if schema.format_of(archive.db) < len(schema.STEPS):
            tell("the archive goes to this version's format, which an older rtm10 cannot open")
    id_, _, entry = add_amendment(data_dir, details)
    click.echo(f"{id_}: {entry.describe()}")


def _details(
    from_s: float | None, to_s: float | None, settings: tuple[str, ...], exclude: bool
) -> dict[str, Any]:
    if from_s is None or to_s is None:
        raise UserError("give the stretch with both --from and --to")
    check_range(from_s, to_s)
    values = dict(map(parse_setting, settings))
    if len(values) < len(settings):
        raise UserError("--set names one key twice")
    return {"from": to_iso(from_s), "to": to_iso(to_s), "set": values, "exclude": exclude}


def _check_stretch(
    archive: ArchiveReader, from_s: float, to_s: float, details: dict[str, Any]
) -> None:
    """Refuse a correction that can change nothing, since its dates are probably mistyped."""
    if not (details["set"] or details["exclude"]):
        return
    ids, last_s = archive.id_range(from_s, to_s), archive.last_time_s()
    if last_s is None or to_s > last_s:
        tell("the stretch ends after the last reading, so it will hold for readings yet to come")
    elif ids is None:
        pruned = "; older ones have been pruned" if archive.first_reading_id() > 1 else ""
        raise UserError(f"{archive.path}: no readings between --from and --to{pruned}")
    if ids and ids[0] == archive.first_reading_id() > 1:
        tell("older readings have been pruned, so the final rows of their days stay as they are")


def _list(data_dir: Path) -> None:
    with ArchiveReader(data_dir) as archive:
        standing = {one.id for one in archive.amendments()}
        for id_, _, entry in archive.log_of([Kind.AMENDMENT]):
            if id_ in standing:
                click.echo(f"{id_}: {entry.describe()}")
    if not standing:
        tell("no amendment is in force")
