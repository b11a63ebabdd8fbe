"""`rtm10 zero`."""

from pathlib import Path

import click
import tomlkit

from rtm10.cli.helpers.options import station_config_option
from rtm10.commissioning.zero import differs_from_present, find_zero, write_settings
from rtm10.config.load import load_config


@click.command()
@station_config_option
def command(config_path: Path) -> None:
    """Find the synchro's zero and direction, and the motor's direction.

    It needs someone who can see the feed, and the daemon stopped. It prints the settings, and
    asks before it writes them to the configuration.

    \b
    Example:
      sudo rtm10 zero --config /etc/rtm10/rtm10.toml
    """
    settings = find_zero(config_path)
    click.echo(tomlkit.dumps(settings), nl=False)
    differs_from_present(load_config(config_path), settings)
    if click.confirm(f"Write these to {config_path}?", err=True):
        write_settings(config_path, settings)
