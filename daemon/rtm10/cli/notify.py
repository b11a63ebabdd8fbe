"""`rtm10 notify`."""

import asyncio
from pathlib import Path

import click

from rtm10.cli.helpers.options import (
    FILE,
    FOLDER,
    STATION_CONFIG,
    Number,
    broker_option,
    log_level_option,
)
from rtm10.cli.helpers.remote_options import find_target
from rtm10.notifier.destinations import Destination, Undelivered, load_destinations
from rtm10.notifier.notices import TEST
from rtm10.notifier.service import serve
from rtm10.notifier.watcher import Options
from rtm10.runtime.logs import configure_logs


class _DiscreetCommand(click.Command):
    """Refuses a misplaced URL, or a piece of one, before an error can quote it."""

    allow_extra_args = True

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        misplaced = any(
            "://" in word and before != "--to" and not word.startswith("--to=")
            for before, word in zip(["", *args], args, strict=False)
        )
        if misplaced or super().parse_args(ctx, args):
            raise click.UsageError("an argument is misplaced; put each URL in quotes after a --to")
        return []


@click.command(cls=_DiscreetCommand)
@click.option(
    "--to",
    "urls",
    multiple=True,
    metavar="URL",
    help="An Apprise URL; repeat it for more. Other users of this machine can see it.",
)
@click.option("--to-file", type=FILE, help="A file of such URLs, one on each line.")
@click.option(
    "--config",
    "config_path",
    type=FILE,
    help=f"For the broker, its account and TLS; without --broker, {STATION_CONFIG}.",
)
@broker_option
@click.option(
    "--station", help="Watch only this one. By default, any that --config names, or else all."
)
@click.option(
    "--after",
    "after_s",
    type=Number(0, 7 * 86400),
    default=300,
    show_default=True,
    metavar="SECONDS",
    help="How long a problem, or its end, must last before it is reported.",
)
@click.option("--events", is_flag=True, help="Report waves, sudden increases and storms too.")
@click.option(
    "--state-dir",
    type=FOLDER,
    help="Where to note what has been sent; by default ~/.local/state/rtm10.",
)
@click.option("--test", is_flag=True, help="Send one message to each URL. Exits 1 if any fails.")
@log_level_option
def command(
    urls: tuple[str, ...],
    to_file: Path | None,
    config_path: Path | None,
    broker: tuple[str, int] | None,
    station: str | None,
    after_s: float,
    events: bool,
    state_dir: Path | None,
    test: bool,
    log_level: str,
) -> None:
    """Send a message for an alarm, a silent station or a lost broker, and for each recovery.

    It only reads, and can run on any machine. Apprise delivers the messages, by mail, Telegram,
    ntfy, a webhook and more.

    \b
    Example:
      rtm10 notify --broker 127.0.0.1:1883 --to-file urls.txt
    """
    configure_logs(log_level)
    destinations = load_destinations(urls, to_file)
    if test:
        delivered = [_send_test(destination) for destination in destinations]
        raise click.exceptions.Exit(0 if all(delivered) else 1)
    target = find_target(config_path, broker, station)
    is_named = station or "station" in target.config_as_written.model_fields_set
    options = Options(target.config.station if is_named else None, after_s, events)
    asyncio.run(serve(target.config.mqtt, options, destinations, state_dir))


def _send_test(destination: Destination) -> bool:
    try:
        destination.send(TEST)
    except Undelivered as error:
        click.echo(f"Not delivered to {destination.name}: {error}.", err=True)
        return False
    click.echo(f"Delivered to {destination.name}.", err=True)
    return True
