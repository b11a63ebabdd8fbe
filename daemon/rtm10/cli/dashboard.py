"""`rtm10 dashboard`."""

import asyncio
from pathlib import Path

import click

from rtm10.cli.helpers.options import FILE, broker_option, log_level_option
from rtm10.config.load import load_config
from rtm10.dashboard.hapi import DEFAULT_CONTACT
from rtm10.dashboard.service import serve
from rtm10.runtime.logs import configure_logs


@click.command("dashboard")
@broker_option
@click.option(
    "--config",
    "config_path",
    type=FILE,
    help="A configuration whose [mqtt] table gives the broker, account and TLS.",
)
@click.option(
    "--http-port",
    type=click.IntRange(0, 65535),
    default=8010,
    show_default=True,
    metavar="N",
    help="The page's port; 0 takes a free one.",
)
@click.option(
    "--bind",
    default="127.0.0.1",
    show_default=True,
    metavar="ADDRESS",
    help="Listen here; 0.0.0.0 shows the page to the whole network, with no login.",
)
@click.option(
    "--contact",
    default=DEFAULT_CONTACT,
    metavar="TEXT",
    help="Whom HAPI clients should tell of a problem, such as an e-mail address.",
)
@log_level_option
def command(
    log_level: str,
    broker: tuple[str, int] | None,
    config_path: Path | None,
    http_port: int,
    bind: str,
    contact: str,
) -> None:
    """Serve a live page of every station on a broker, HAPI at /hapi, and metrics at /metrics.

    It only reads, and can run on any machine. The broker is --broker, else the configuration's,
    else 127.0.0.1:1883.

    \b
    Example:
      rtm10 dashboard --broker 127.0.0.1:1883 --http-port 8010
    """
    if not bind.strip():
        # An empty address, as from an unset variable, would mean every interface.
        raise click.BadParameter("is empty", param_hint="--bind")
    mqtt = load_config(config_path).mqtt
    if broker:
        mqtt = mqtt.model_copy(update={"host": broker[0], "port": broker[1]})
    configure_logs(log_level)
    asyncio.run(serve(mqtt, bind, http_port, contact))
