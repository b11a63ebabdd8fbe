"""`rtm10 ctl`."""

import asyncio
import json
from typing import Any

import click

from rtm10.cli.options import Number, parse_time
from rtm10.cli.remote_options import remote_options
from rtm10.config.model import Config
from rtm10.mqtt.remote import send_command
from rtm10.times import to_iso

TIMEOUT_S = 20.0


@click.command()
@click.argument("name", type=click.Choice(["start", "stop", "reset", "hint", "history"]))
@click.argument("tec_tecu", metavar="[TECU]", type=Number(0, 500), required=False)
@remote_options
@click.option("--after-seq", type=click.IntRange(0), default=0, help="history: results after this.")
@click.option("--from", "from_s", type=parse_time, metavar="TIME", help="history: from this time.")
@click.option("--to", "to_s", type=parse_time, metavar="TIME", help="history: up to this time.")
def command(
    config: Config,
    name: str,
    tec_tecu: float | None,
    after_seq: int,
    from_s: float | None,
    to_s: float | None,
) -> None:
    """Send a command to a running daemon. `history` prints one JSON result a line.

    \b
    Example:
      rtm10 ctl reset
      rtm10 ctl hint 45
      rtm10 ctl history --from 2027-01-01
    """
    if (name == "hint") != (tec_tecu is not None):
        raise click.UsageError("hint takes a TEC in TECU, and the other commands take none")

    def send(arguments: dict[str, Any]) -> dict[str, Any]:
        return asyncio.run(send_command(config, name, arguments, TIMEOUT_S))

    if name != "history":
        send({} if tec_tecu is None else {"tec_tecu": tec_tecu})
        click.echo("ok")
        return
    times = {key: to_iso(t) for key, t in (("from", from_s), ("to", to_s)) if t is not None}
    page: dict[str, Any] = {"next_after_seq": after_seq}
    while page["next_after_seq"] is not None:
        page = send({"after_seq": page["next_after_seq"], **times})
        for row in page["rows"]:
            click.echo(json.dumps(row))
