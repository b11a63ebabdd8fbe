"""`rtm10 ctl`."""

import json
import time
from typing import Any

import click

from rtm10.acquisition.stops import OVERTAKEN
from rtm10.cli.helpers.local_stop import stop_locally
from rtm10.cli.helpers.options import Number, parse_time
from rtm10.cli.helpers.remote_options import Target, local_option, remote_options
from rtm10.errors import UserError
from rtm10.runtime.times import to_iso

TIMEOUT_S = 20.0
_DRY_RUNS = 3
_CURSORS = {"history": "after_seq", "log": "after_id", "events": "after_seq", "final": "after_time"}


@click.command()
@click.argument("name", type=click.Choice(["start", "stop", "reset", "hint", *_CURSORS]))
@click.argument("tec_tecu", metavar="[TECU]", type=Number(0, 500), required=False)
@remote_options
@click.option("--hold", is_flag=True, help="stop: stay stopped through reboots, until start.")
@local_option
@click.option("--after-seq", type=click.IntRange(0), default=0, help="history, events: after this.")
@click.option("--from", "from_s", type=parse_time, metavar="TIME", help="Of a query: from then.")
@click.option("--to", "to_s", type=parse_time, metavar="TIME", help="Of a query: up to then.")
def command(
    target: Target,
    name: str,
    tec_tecu: float | None,
    hold: bool,
    after_seq: int,
    from_s: float | None,
    to_s: float | None,
) -> None:
    """Send a command to a running daemon.

    The queries `history`, `final`, `log` and `events` print one JSON object a line.

    \b
    Example:
      sudo rtm10 ctl reset --local
      rtm10 ctl stop --hold
      rtm10 ctl hint 45
      rtm10 ctl history --from 2027-01-01
    """
    if (name == "hint") != (tec_tecu is not None):
        raise click.UsageError("hint takes a TEC in TECU, and the other commands take none")
    if hold and name != "stop":
        raise click.UsageError("--hold goes with stop only")
    if name in _CURSORS:
        times = {key: to_iso(t) for key, t in (("from", from_s), ("to", to_s)) if t is not None}
        _print_rows(target, name, times, after_seq)
        return
    if name == "stop" and target.local and target.config_path:
        result = stop_locally(target.config_path, hold, TIMEOUT_S)
    elif name in ("start", "reset"):
        result = target.send(name, _guard_against_stops(target, name), TIMEOUT_S)
    else:
        arguments = {"hold": True} if hold else {} if tec_tecu is None else {"tec_tecu": tec_tecu}
        result = target.send(name, arguments, TIMEOUT_S)
    click.echo(f"ok, but {result['warning']}" if "warning" in result else "ok")


def _print_rows(target: Target, name: str, times: dict[str, str], after_seq: int) -> None:
    cursor, revisions = _CURSORS[name], set()
    after = {cursor: after_seq} if cursor == "after_seq" else {}
    while True:
        page = target.send(name, after | times, TIMEOUT_S)
        if name == "final":
            revisions.add(page["series"] and page["series"]["revision"])
            if len(revisions) > 1:
                raise UserError("final: the station changed the series meanwhile; ask again")
            if not page["series"]:
                raise UserError("final: the station has no final series; `rtm10 daily` makes one")
        for row in page["rows"]:
            click.echo(json.dumps(row))
        if page[f"next_{cursor}"] is None:
            return
        after = {cursor: page[f"next_{cursor}"]}


def _guard_against_stops(target: Target, name: str) -> dict[str, Any]:
    """Return the argument that makes a `start` or `reset` void after any stop from now on."""
    ordered_s = time.monotonic()
    # The dry run can be held up too, so the last stop must be older than this order. A slow reply
    # makes it look younger than it is, and is worth another try.
    for _ in range(_DRY_RUNS):
        try:
            result = target.send(name, {"dry_run": True}, TIMEOUT_S)
        except UserError as error:
            if "dry_run: unknown key" in str(error):  # The daemon is of version 0.2.0 or older.
                return {}
            raise
        if result["stop_age_s"] > time.monotonic() - ordered_s:
            return {"stop_count": result["stop_count"]}
    raise UserError(f"{name}: {OVERTAKEN}")
