"""`rtm10 check-config`."""

from pathlib import Path
from typing import Any

import click
from pydantic import ValidationError

from rtm10.cli.helpers.options import FILE
from rtm10.commissioning.site_checks import site_warnings
from rtm10.config.devices import build_station
from rtm10.config.load import ConfigError, invisible_characters, read_toml
from rtm10.config.map_templates import template_mistakes
from rtm10.config.model import MapsConfig
from rtm10.station.alarms import NO_ZERO


@click.command()
@click.argument("file", type=FILE)
def command(file: Path) -> None:
    """List every mistake in a configuration, one a line. Touches no hardware.

    It also warns of a site, frequency or date at which the method is weak, and still exits 0.

    \b
    Example:
      rtm10 check-config /etc/rtm10/rtm10.toml
    """
    warnings, mistakes = [], []
    try:
        table = read_toml(file)
        warnings = invisible_characters(table)
        mistakes = _template_mistakes(table)
        config, _ = build_station(table, file)
        warnings += [*site_warnings(config), *([NO_ZERO] if config.lacks_zero else [])]
    except ConfigError as error:
        mistakes = error.mistakes + mistakes
    for line in [*mistakes, *(f"warning: {warning}" for warning in warnings)]:
        click.echo(f"{file}: {line}", err=True)
    if mistakes:
        raise click.exceptions.Exit(2)
    kind = "simulated" if config.clock.start else "real"
    click.echo(f"{file}: good ({kind} station {config.station})")


def _template_mistakes(table: dict[str, Any]) -> list[str]:
    """Check the maps' addresses, which loading does not: they must not keep the daemon down."""
    try:
        maps = MapsConfig(url_templates=table["maps"]["url_templates"])
    except (KeyError, TypeError, ValidationError):  # Absent, or named by `build_station`.
        return []
    return template_mistakes(maps.url_templates or [])
