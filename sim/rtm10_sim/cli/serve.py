"""`rtm10-sim serve`."""

import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import click

from rtm10.cli.helpers.options import FILE, FOLDER, broker_option
from rtm10.formats.output import check_output
from rtm10.formats.suffixes import TOML, output_format
from rtm10.runtime.times import to_iso
from rtm10_sim import console, session
from rtm10_sim.cli.options import speed_option
from rtm10_sim.cli.sky import Sky, sky_options
from rtm10_sim.observatory import Observatory


@click.command()
@click.option(
    "--write-config",
    "config_path",
    type=FILE,
    required=True,
    help="Where to write the configuration, once the instruments answer.",
)
@speed_option(1.0)
@click.option(
    "--data-dir",
    type=FOLDER,
    help="For the daemon's archive; by default, sim-data beside the configuration.",
)
@broker_option
@sky_options
def command(
    config_path: Path,
    speed: float,
    data_dir: Path | None,
    broker: tuple[str, int] | None,
    sky: Sky,
) -> None:
    """Run the instruments alone, until Ctrl-C or SIGTERM.

    Lines on standard input point the dish and switch faults; type `help`.

    \b
    Example:
      rtm10-sim serve --write-config sim.toml --speed 100
      rtm10 run --config sim.toml    # in another terminal
    """
    output_format(config_path, TOML)
    check_output(config_path, sky.inputs)
    session.check_config_path(config_path)
    data_dir = data_dir or config_path.parent / "sim-data"
    scenario = sky.scenario()
    clock = session.make_clock(scenario, speed, data_dir)
    sky.warn_of_end(scenario)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # Unless under nohup.
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # Or reading would stop a background job.
    with (
        suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory(prefix="rtm10-sim-") as folder,
        Observatory(clock, scenario, Path(folder)) as observatory,
    ):
        session.write_config(config_path, observatory.config(data_dir, broker))
        click.echo(
            f"The instruments are up, from {to_iso(clock.start_s)} at speed {speed:g}. "
            f"Type help for faults.\nStart the daemon with: rtm10 run --config {config_path}",
            err=True,
        )
        for line in _typed_lines():
            click.echo(console.obey(observatory, line))
        while True:
            time.sleep(3600)


def _typed_lines() -> Iterator[str]:
    with suppress(OSError):  # A background job may not read its terminal.
        for line in sys.stdin.buffer if sys.stdin else ():
            if line.strip():
                yield line.decode(errors="replace")
