"""`rtm10 backup`."""

from pathlib import Path

import click

from rtm10.archive.backup import back_up
from rtm10.archive.reader import ArchiveReader
from rtm10.cli.helpers.options import FILE, FOLDER
from rtm10.cli.helpers.terminal import tell
from rtm10.formats.suffixes import Format, output_format

_SQLITE = Format("SQLite", ("sqlite3", "sqlite", "db"), packable=False)


@click.command()
@click.option("--data-dir", type=FOLDER, required=True, help="The daemon's data directory.")
@click.option("-o", "--output", type=FILE, required=True, help="The copy; it must not exist yet.")
def command(data_dir: Path, output: Path) -> None:
    """Copy an archive to one verified file. Safe while the daemon runs.

    \b
    Example:
      sudo rtm10 backup --data-dir /var/lib/rtm10 -o /mnt/usb/2027-01-01.sqlite3
    """
    output_format(output, _SQLITE)
    back_up(data_dir, output)
    with ArchiveReader(output) as copy:
        size_mb = output.stat().st_size / 1e6
        tell(f"made and verified {output}: {size_mb:,.1f} MB, results to seq {copy.last_seq()}")
