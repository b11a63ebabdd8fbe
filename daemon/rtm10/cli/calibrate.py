"""`rtm10 calibrate`."""

import contextlib
import io
import select
import sys
import time
from typing import Any

import click

from rtm10.cli.helpers.remote_options import Target, local_option, remote_options
from rtm10.errors import UserError
from rtm10.science.cas_a import azimuth_elevation_deg

TIMEOUT_S = 30.0
STEP_TIMEOUT_TAUS = 30
_WHERE = (
    "Cas A is at azimuth {azimuth_deg:.1f}° (north through east), elevation {elevation_deg:.1f}°."
)
_POINTINGS = {
    "off": "Point the dish about 20° from Cas A, away from the Milky Way, at the same elevation",
    "on": "Point the dish at Cas A, and follow it",
}


@click.command()
@remote_options
@local_option
@click.option("--where", is_flag=True, help="Only say where Cas A is now; needs no daemon.")
def command(target: Target, where: bool) -> None:
    """Lead a running daemon through a calibration on Cassiopeia A, and store the result.

    It takes about a quarter of an hour, and needs mqtt.allow_commands or --local.

    \b
    Example:
      sudo rtm10 calibrate --local
    """
    if where:
        azimuth_deg, elevation_deg = azimuth_elevation_deg(target.config.setup(), time.time())
        click.echo(_WHERE.format(azimuth_deg=azimuth_deg, elevation_deg=elevation_deg))
        return
    if _input_has_ended():
        raise UserError("calibrate asks a person to point the dish: run it at a terminal")
    answer = _send(target, "begin")
    start = "sudo rtm10 ctl start --local" if target.local else "rtm10 ctl start"
    try:
        result = _lead(target, answer)
    except (UserError, KeyboardInterrupt, click.Abort):
        with contextlib.suppress(UserError):
            _send(target, "cancel")
        click.echo(f"Cancelled. Point the dish at the pole, then run `{start}`.")
        raise
    click.echo(
        f"Stored: Cas A gives {result['cas_a_mv']:.5g} mV; "
        f"the scale is {result['kelvin_per_mv']:.5g} K/mV."
    )
    if not result.get("observing", True):
        click.echo(f"The station is not observing; see `rtm10 status`, then run `{start}`.")


def _input_has_ended() -> bool:
    """Return whether standard input is closed or at its end. This neither waits nor consumes."""
    if sys.stdin is None:
        return True
    stream = sys.stdin.buffer
    if not isinstance(stream, io.BufferedReader) or stream.isatty():
        return False
    return bool(select.select([stream], [], [], 0)[0]) and not stream.peek(1)


def _lead(target: Target, answer: dict[str, Any]) -> dict[str, Any]:
    manual = answer["manual_switches"]
    for pointing, instruction in _POINTINGS.items():
        click.echo(_WHERE.format(**answer))
        _ask(instruction)
        for channel in "xy":
            if manual:
                _ask(f"Set the gain to a tenth, and the mode to intensity {channel.upper()}")
            click.echo(f"Measuring {channel.upper()}, {pointing} source...")
            answer = _send(target, f"{pointing}_{channel}")
            click.echo(f"  {answer['mean_mv']:.3f} mV, scatter {answer['scatter_mv']:.3f} mV")
    if manual:
        _ask("Set the gain to full, and the mode to polarisation")
    _ask("Point the dish back at the pole")
    return _send(target, "finish")


def _ask(instruction: str) -> None:
    click.prompt(f"{instruction}; then press Enter", default="", show_default=False)


def _send(target: Target, step: str) -> dict[str, Any]:
    timeout_s = TIMEOUT_S + ("_" in step) * STEP_TIMEOUT_TAUS * target.config.instrument.tau_s
    return target.send("calibrate", {"step": step}, timeout_s)
