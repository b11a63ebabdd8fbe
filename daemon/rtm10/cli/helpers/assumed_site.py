"""Tells the user of an offline command when its site is only assumed."""

from collections.abc import Sequence
from pathlib import Path

from rtm10.archive.reader import is_archive
from rtm10.config.file import ConfigFile
from rtm10.formats.result_files import is_netcdf
from rtm10.formats.table.schema import Notify
from rtm10.science.setup import Setup

_SITE_KEYS = {"latitude_deg", "longitude_deg"}


def note_assumed_site(
    notify: Notify, config_file: ConfigFile, sources: Sequence[Path] = ()
) -> None:
    """Name the paper's site, if it is used because neither the configuration nor a source has one.

    A configuration takes the place of an archive's settings, but not of those in netCDF.
    """
    config_path = config_file.path
    if any(config_path is None if is_archive(path) else is_netcdf(path) for path in sources):
        return
    setup, lacking, remedy = Setup(), _SITE_KEYS, "give --config for another"
    if config_path is not None:
        config = config_file.config
        setup, lacking = config.setup(), _SITE_KEYS - config.site.model_fields_set
        remedy = f"{config_path} has no {' or '.join(f'site.{key}' for key in sorted(lacking))}"
    if lacking:
        whose = "the paper's, Staraya Pustyn" if lacking == _SITE_KEYS else "partly the paper's"
        notify(
            f"the site is taken to be {whose}, at latitude {setup.latitude_deg:g}° N and "
            f"longitude {setup.longitude_deg:g}° E, and the frequency {setup.frequency_mhz:g} MHz; "
            f"{remedy}"
        )
