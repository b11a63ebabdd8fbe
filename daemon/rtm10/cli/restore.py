"""`rtm10 restore`."""

from pathlib import Path

import click

from rtm10.archive.restore import restore
from rtm10.cli.helpers.options import FILE_OR_FOLDER, FOLDER
from rtm10.runtime.times import to_iso


@click.command()
@click.argument("backup", type=FILE_OR_FOLDER)
@click.option("--data-dir", type=FOLDER, required=True, help="The daemon's data directory.")
@click.option(
    "--other-station", is_flag=True, help="Accept a backup that has another station's name."
)
def command(backup: Path, data_dir: Path, other_station: bool) -> None:
    """Put a backup in the place of the archive, with the daemon stopped.

    The backup is verified first, and the archive that it replaces is always kept.

    \b
    Example:
      sudo rtm10 restore /mnt/usb/2027-01-01.sqlite3 --data-dir /var/lib/rtm10
    """
    done = restore(backup, data_dir, other_station)
    until = "no readings" if done.last_time_s is None else f"readings to {to_iso(done.last_time_s)}"
    click.echo(f"Restored the station {done.station}: results to seq {done.last_seq}, {until}.")
    if done.kept:
        click.echo(f"The archive that was there is now in {done.kept}.")
