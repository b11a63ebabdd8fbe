"""`rtm10 fetch-maps`."""

import time

import click

from rtm10.analysis.downloads import STATION_TEMPLATES, fetch_maps
from rtm10.archive.state_files import give_to_folders_owner
from rtm10.cli.helpers.options import config_option
from rtm10.cli.helpers.terminal import notices, progress_bar
from rtm10.config.file import ConfigFile
from rtm10.runtime.times import to_datetime
from rtm10.science.hourly import KEPT_DAYS
from rtm10.science.sky import DAY_S


@click.command()
@click.option(
    "--days",
    type=click.IntRange(1, 3660),
    default=KEPT_DAYS,
    show_default=True,
    help="How many, up to today.",
)
@config_option
def command(days: int, config_file: ConfigFile) -> None:
    """Download recent GPS maps into the daemon's maps folder, and list the files.

    Each day gets final maps, else rapid, else predicted. A better product replaces a worse one.

    \b
    Example:
      sudo -u rtm10 rtm10 fetch-maps --config /etc/rtm10/rtm10.toml
    """
    config, now_s = config_file.config, time.time()
    folder, templates = config.maps_folder, config.maps.url_templates
    if not folder.exists():
        folder.mkdir(parents=True)
        give_to_folders_owner(folder)
    wanted = [to_datetime(now_s - age * DAY_S).date() for age in range(days)]
    with notices() as notify, progress_bar("Downloading") as progress:
        chosen = STATION_TEMPLATES if templates is None else templates
        paths = fetch_maps(wanted, chosen, folder, config.setup(), notify, progress)
    click.echo("\n".join(map(str, paths)))
