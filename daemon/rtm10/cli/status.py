"""`rtm10 status`."""

import asyncio
import json
import time

import click

from rtm10.cli.helpers.remote_options import Target, remote_options
from rtm10.mqtt import messages
from rtm10.mqtt.remote import fetch_status
from rtm10.runtime.times import to_iso
from rtm10.station.alarms import advice_for

TIMEOUT_S = 5.0


@click.command()
@remote_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(target: Target, as_json: bool) -> None:
    """Show a running daemon's state. Exits 1 if it is offline, silent or has an alarm.

    \b
    Example:
      rtm10 status --broker 127.0.0.1:1883 --station sim
    """
    config = target.config
    online, status, tec = asyncio.run(fetch_status(config, TIMEOUT_S))
    stale = status.is_stale(time.time() - status.sent.timestamp())
    availability = "offline" if not online else "stale" if stale else "online"
    if as_json:
        result = tec.model_dump(mode="json") if tec else None
        report = {"availability": availability, "status": status.model_dump(mode="json")}
        click.echo(json.dumps(report | {"tec": result}))
    else:
        simulated = ", simulated" if status.simulated else ""
        rows = [("station", f"{config.station}: {availability}{simulated}"), *_rows(status, tec)]
        for name, text in rows:
            click.echo(f"{name:<10} {text}")
    if availability != "online" or status.alarms:
        raise click.exceptions.Exit(1)


def _rows(status: messages.Status, tec: messages.Tec | None) -> list[tuple[str, str]]:
    tracker = status.tracker
    warming = f", {tracker.fraction:.0%}" if tracker.phase == "warming_up" else ""
    held = ", and held until start," if status.held else ""
    rows = [
        ("state", f"{status.state}{held} as of {to_iso(status.time.timestamp())}"),
        ("tracker", f"{tracker.phase}{warming}"),
    ]
    if tec:
        value = "unknown"
        if tec.tec_tecu is not None:
            sigma = "" if tec.tec_sigma_tecu is None else f" ± {tec.tec_sigma_tecu:.2f}"
            value = f"{tec.tec_tecu:.2f}{sigma} TECU"
        flags = f" [{', '.join(tec.flags)}]" if tec.flags else ""
        rows.append(("TEC", f"{value} at {to_iso(tec.time.timestamp())}, seq {tec.seq}{flags}"))
    for role, device in status.devices.items():
        rows.append((role, f"{device.health}: {device.detail}" if device.detail else device.health))
    for alarm in status.alarms_by_urgency():
        rows.append(("alarm", f"{alarm.code}: {alarm.message}"))
        rows.append(("  to do", advice_for(alarm.code, alarm.message)))
    return rows if status.alarms else [*rows, ("alarms", "none")]
