"""`rtm10 backup`."""

from pathlib import Path

import click

from rtm10.archive.backup import back_up
from rtm10.cli.options import FILE, FOLDER


@click.command()
@click.option("--data-dir", type=FOLDER, required=True, help="The daemon's data directory.")
@click.option("-o", "--output", type=FILE, required=True, help="The copy; it must not exist yet.")
def command(data_dir: Path, output: Path) -> None:
    """Copy an archive to one verified file. Safe while the daemon runs.

    \b
    Example:
      rtm10 backup --data-dir /var/lib/rtm10 -o /mnt/usb/2027-01-01.sqlite3
    """
    back_up(data_dir, output)
