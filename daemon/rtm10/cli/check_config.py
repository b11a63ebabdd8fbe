"""`rtm10 check-config`."""

from pathlib import Path

import click

from rtm10.cli.options import FILE
from rtm10.config.devices import load_station
from rtm10.config.load import ConfigError


@click.command()
@click.argument("file", type=FILE)
def command(file: Path) -> None:
    """List every mistake in a configuration, one a line. Touches no hardware.

    \b
    Example:
      rtm10 check-config /etc/rtm10/rtm10.toml
    """
    try:
        config, _ = load_station(file)
    except ConfigError as error:
        for mistake in error.mistakes:
            click.echo(f"{file}: {mistake}", err=True)
        raise click.exceptions.Exit(2) from error
    kind = "simulated" if config.clock.start else "real"
    click.echo(f"{file}: good ({kind} station {config.station})")
