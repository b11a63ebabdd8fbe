"""`rtm10 daily`."""

from pathlib import Path

import click

from rtm10.analysis.final_series import update_final_series
from rtm10.analysis.sky_check import NoTurns, check_archive
from rtm10.analysis.sources import NoReadings
from rtm10.archive.backup_set import renew_backups
from rtm10.archive.daily_note import noting_run
from rtm10.archive.files import why_archive_is_lost
from rtm10.archive.reader import ArchiveReader
from rtm10.archive.schema import FILE_NAME
from rtm10.archive.sky_check_note import note_sky_check
from rtm10.archive.state_files import give_to_folders_owner
from rtm10.cli.helpers.options import STATION_CONFIG, station_config_option
from rtm10.config.load import ConfigError, load_config
from rtm10.config.model import Config
from rtm10.errors import UserError
from rtm10.report.writing import write_archive_report
from rtm10.runtime.access import why_unwritable
from rtm10.runtime.times import to_datetime
from rtm10.science.sky import DAY_S

_LEAST_TURNS = 3  # The first and the last may lie partly in other days.


@click.command()
@station_config_option
def command(config_path: Path) -> None:
    """Make a verified backup, check the sky, renew the final series, and write yesterday's report.

    rtm10-daily.timer runs it. If any part fails, or a check says `wrong`, the daemon raises an
    alarm.

    \b
    Example:
      sudo -u rtm10 rtm10 daily
    """
    try:
        config = load_config(config_path)
    except ConfigError:
        data_dir = Config().archive.data_dir
        if config_path == STATION_CONFIG and not why_unwritable(data_dir):
            with noting_run(data_dir):
                raise
        raise
    data_dir = config.archive.data_dir
    path = data_dir / FILE_NAME
    if not path.exists():
        if reason := why_archive_is_lost(path):
            raise UserError(reason)
        click.echo(f"There is no archive in {data_dir} yet.")
        return
    if reason := why_unwritable(data_dir):
        raise UserError(reason)
    with noting_run(data_dir):
        failures = []
        for name, part in (
            ("backup", _back_up),
            ("check of the sky", _check_sky),
            ("final series", _final),
            ("report", _report),
        ):
            try:
                part(config)
            except (UserError, OSError) as error:
                failures.append(f"no {name}: {error}")
        if failures:
            raise UserError("; ".join(failures))


def _back_up(config: Config) -> None:
    folder = config.daily.backup_dir or _own_folder(config, "backups")
    archive = config.archive
    done = renew_backups(archive.data_dir, folder, config.daily.keep_backups, archive.low_space_mb)
    give_to_folders_owner(done.made)
    click.echo(f"Made and verified {done.made}.")
    for path in done.removed:
        click.echo(f"Removed {path}.")
    for path in done.spared:
        click.echo(f"Kept {path}: it is unreadable, or holds data that the archive does not.")


def _check_sky(config: Config) -> None:
    """Note what is wrong, for the daemon's alarm. A mistake found is no failure of this job."""
    data_dir, mistakes = config.archive.data_dir, ""
    try:
        done = check_archive(data_dir)
    except (NoReadings, NoTurns):
        click.echo("There are no turns for a check of the sky.")
    else:
        verdicts = ", ".join(f"{one.check} {one.verdict}" for one in done.findings)
        click.echo(f"Checked the sky: {verdicts}.")
        mistakes = " ".join(f"The check `{one.check}` failed. {one.message}" for one in done.wrong)
    note_sky_check(data_dir, mistakes)


def _final(config: Config) -> None:
    runs = update_final_series(config.archive.data_dir)
    for days in runs:
        first, last = (to_datetime(day * DAY_S).date() for day in (days[0], days[-1]))
        click.echo(f"Made the final series from {first} to {last}.")
    if not runs:
        click.echo("The final series is up to date.")


def _report(config: Config) -> None:
    to_s = config.clock.build().utc_s() // DAY_S * DAY_S
    from_s = to_s - DAY_S
    day = to_datetime(from_s).date()
    with ArchiveReader(config.archive.data_dir) as archive:
        if len(list(archive.results(from_s, to_s))) < _LEAST_TURNS:
            click.echo(f"There are too few results of {day} for a report.")
            return
    folder = config.daily.report_dir or _own_folder(config, "reports")
    if reason := why_unwritable(folder):
        raise UserError(reason)
    path = folder / f"{config.station}-{day}.html"
    write_archive_report(config.archive.data_dir, from_s, to_s, [], path, click.echo)
    give_to_folders_owner(path)
    click.echo(f"Wrote {path}.")


def _own_folder(config: Config, name: str) -> Path:
    """Make a default folder. A configured one is never made: its disk may not be mounted."""
    folder = config.archive.data_dir / name
    if not folder.exists():
        folder.mkdir()
        give_to_folders_owner(folder)
    return folder
