"""Options and argument types that several commands share."""

import math
from pathlib import Path
from typing import Any

import click

from rtm10.config.file import ConfigFile
from rtm10.errors import UserError
from rtm10.runtime.access import why_unreadable
from rtm10.runtime.times import from_iso

STATION_CONFIG = Path("/etc/rtm10/rtm10.toml")


class _Path(click.Path):
    """A path that, where it is out of the user's reach, says how to get access."""

    def __init__(self, **kinds: Any) -> None:
        super().__init__(readable=False, path_type=Path, **kinds)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if reason := why_unreadable(Path(value)):
            raise UserError(reason)
        return super().convert(value, param, ctx)


FILE, FOLDER, FILE_OR_FOLDER = _Path(dir_okay=False), _Path(file_okay=False), _Path()


class Number(click.FloatRange):
    """A range that also refuses `nan` and `inf`."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value!r} is not a finite number", param, ctx)
        return number


def parse_time(text: str) -> float:
    """Parse an option's ISO 8601 time to Unix seconds."""
    try:
        return from_iso(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a time like 2009-11-11T15:00:00Z") from None


def parse_address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise click.BadParameter(f"{text!r} is not HOST:PORT, like 127.0.0.1:1883")
    return host.strip("[]"), int(port)


config_option = click.option(
    "--config",
    "config_file",
    type=FILE,
    callback=lambda _context, _option, path: ConfigFile(path),
    help="The station's configuration; by default, the paper's site and instrument.",
)
station_config_option = click.option(
    "--config",
    "config_path",
    type=FILE,
    default=STATION_CONFIG,
    show_default=True,
    help="The station's configuration.",
)
broker_option = click.option(
    "--broker", type=parse_address, metavar="HOST:PORT", help="The MQTT broker."
)
log_level_option = click.option(
    "--log-level",
    type=click.Choice(["debug", "info", "warning", "error"]),
    default="info",
    show_default=True,
    help="The least that is logged.",
)
