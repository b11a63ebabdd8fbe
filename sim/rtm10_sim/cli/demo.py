"""`rtm10-sim demo`."""

import asyncio
from pathlib import Path

import click

from rtm10.cli.helpers.options import FOLDER, broker_option
from rtm10.runtime.logs import configure_logs
from rtm10_sim.cli.options import speed_option
from rtm10_sim.cli.sky import Sky, sky_options
from rtm10_sim.demo.chain import Demo, run_demo
from rtm10_sim.demo.history import with_past


@click.command()
@speed_option(400.0)
@click.option(
    "--history",
    "history_days",
    type=click.IntRange(0, 60),
    default=0,
    metavar="DAYS",
    help="Start with so many days already observed; by default, start cold.",
)
@click.option(
    "--rotations", type=click.IntRange(1), help="End after so many turns; by default, never."
)
@click.option("--data-dir", type=FOLDER, help="Keep the archive here; by default, it is deleted.")
@broker_option
@click.option(
    "--http-port",
    type=click.IntRange(0, 65535),
    help="The dashboard's; by default 8010, or a free one if that is taken.",
)
@sky_options
def command(
    speed: float,
    history_days: int,
    rotations: int | None,
    data_dir: Path | None,
    broker: tuple[str, int] | None,
    http_port: int | None,
    sky: Sky,
) -> None:
    """Run the real daemon against simulated instruments, and show its TEC beside the truth.

    Without --broker it starts one on loopback.

    \b
    Example:
      rtm10-sim demo --history 7
      rtm10-sim demo --speed 200 --rotations 100 --broker 127.0.0.1:1883
    """
    scenario = sky.scenario()
    sky.warn_of_end(scenario)
    if history_days:
        scenario = with_past(scenario)
    configure_logs("error")
    asyncio.run(
        run_demo(Demo(scenario, speed, history_days, rotations, data_dir, broker, http_port))
    )
