"""The maps that `compare` and `report` are given, or download."""

from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from rtm10.analysis.downloads import DEFAULT_TEMPLATES, default_cache_dir, fetch_maps
from rtm10.cli.helpers.terminal import progress_bar
from rtm10.config.model import MapsConfig
from rtm10.errors import UserError
from rtm10.formats.table.schema import Notify
from rtm10.runtime.times import to_datetime
from rtm10.science.records import Floats
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S

download_option = click.option(
    "--download", is_flag=True, help="Fetch the maps of the data's days, unless they are cached."
)


def check_one_source(paths: Sequence[Path], download: bool) -> None:
    if paths and download:
        raise UserError("give either IONEX files or --download, not both")


def download_maps(time_s: Floats, setup: Setup, config: MapsConfig, notify: Notify) -> list[Path]:
    """Fetch the maps of the days of `time_s`, unless they are cached, and return their files."""
    days = [to_datetime(day * DAY_S).date() for day in np.unique(time_s // DAY_S)]
    templates = DEFAULT_TEMPLATES if config.url_templates is None else config.url_templates
    cache_dir = config.cache_dir or default_cache_dir()
    with progress_bar("Downloading") as progress:
        return fetch_maps(days, templates, cache_dir, setup, notify, progress)
