"""How the commands that talk to a running daemon find it."""

import asyncio
import functools
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from rtm10.cli.helpers.options import FILE, STATION_CONFIG, broker_option
from rtm10.config.load import load_config
from rtm10.config.model import STATION_PATTERN, Config
from rtm10.errors import UserError
from rtm10.mqtt.control_socket import Addresses, motor_address, send_locally
from rtm10.mqtt.remote import send_command

local_option = click.option(
    "--local",
    is_flag=True,
    help="At the station, with sudo: needs no broker and no mqtt.allow_commands.",
)


@dataclass(frozen=True)
class Target:
    """The station that the options name, and the way to it. Its file is read only when needed."""

    config_path: Path | None
    broker: tuple[str, int] | None
    station: str | None
    local: bool

    @functools.cached_property
    def config_as_written(self) -> Config:
        return load_config(self.config_path)

    @functools.cached_property
    def config(self) -> Config:
        config = self.config_as_written
        if self.broker:
            mqtt = config.mqtt.model_copy(update={"host": self.broker[0], "port": self.broker[1]})
            config = config.model_copy(update={"mqtt": mqtt})
        return config.model_copy(update={"station": self.station or config.station})

    def send(self, name: str, arguments: dict[str, Any], timeout_s: float) -> dict[str, Any]:
        """Send a command, and return its reply's result. A refusal, or silence, is a UserError."""
        config = self.config
        if self.local:
            addresses = Addresses(config.archive.data_dir, motor_address(config.feed))
            return send_locally(addresses, name, arguments, timeout_s)
        return asyncio.run(send_command(config, name, arguments, timeout_s))


def find_target(
    config_path: Path | None,
    broker: tuple[str, int] | None,
    station: str | None,
    local: bool = False,
) -> Target:
    """Check the options, and fall back on the installed station's configuration."""
    if not (config_path or broker or STATION_CONFIG.exists()):
        raise UserError(
            f"no {STATION_CONFIG} yet: run `sudo rtm10 setup`, or give --config or --broker"
        )
    if station and not re.fullmatch(STATION_PATTERN, station):
        raise click.BadParameter(f"{station!r} is not a station's name")
    if local and (broker or station):
        raise click.UsageError("--local reaches the station of --config, with no broker")
    config_path = config_path or (None if broker else STATION_CONFIG)
    return Target(config_path, broker, station, local)


def remote_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add --config, --broker and --station. Pass a `Target` for them, and for any --local."""

    @click.option(
        "--config",
        "config_path",
        type=FILE,
        help=f"For the station's name and its broker; without --broker, {STATION_CONFIG}.",
    )
    @broker_option
    @click.option("--station", help="The station's name, if not the configuration's.")
    @functools.wraps(function)
    def wrapper(
        config_path: Path | None,
        broker: tuple[str, int] | None,
        station: str | None,
        local: bool = False,
        **more: Any,
    ) -> None:
        function(target=find_target(config_path, broker, station, local), **more)

    return wrapper
