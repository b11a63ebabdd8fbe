"""`rtm10-sim record`."""

import re
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from rtm10.cli.helpers.options import FILE, Number, config_option, parse_time
from rtm10.cli.helpers.terminal import progress_bar
from rtm10.config.file import ConfigFile
from rtm10.errors import UserError
from rtm10.formats.output import check_output
from rtm10.formats.recording import write_recording, write_truth
from rtm10.formats.suffixes import CSV, output_format
from rtm10.runtime.times import to_iso
from rtm10_sim.cli.sky import Sky, sky_options
from rtm10_sim.model.run import simulate

MAX_READINGS = 40_000_000  # A year at a reading a second; about 2 GB of memory.
_TRUTH_STEP_S = 60
_TRUTH_MARGIN_S = 300
_YEAR_2200_S = 7_258_118_400


@click.command()
@click.option("--hours", type=Number(0, 24 * 400, min_open=True), required=True, help="How long.")
@click.option(
    "-o", "--output", type=FILE, required=True, help="NAME.csv or NAME.csv.gz; see above."
)
@click.option(
    "--start",
    "start_s",
    type=parse_time,
    metavar="TIME",
    help="By default 2009-11-11T15:00Z, or the first map. Not with --tec.",
)
@click.option(
    "--interval",
    "interval_s",
    type=Number(0.1, 600),
    default=1.0,
    show_default=True,
    help="Seconds between readings.",
)
@sky_options
@config_option
def command(
    hours: float,
    output: Path,
    start_s: float | None,
    interval_s: float,
    sky: Sky,
    config_file: ConfigFile,
) -> None:
    """Write a recording and its truth, with no wire.

    The true TEC goes beside the recording: NAME.truth.csv for NAME.csv.

    \b
    Example:
      rtm10-sim record --hours 14 --seed 1 -o night.csv.gz
    """
    if not 1 <= hours * 3600 / interval_s <= MAX_READINGS:
        raise UserError(f"--hours and --interval must give 1 to {MAX_READINGS:,} readings")
    if start_s is not None and not 0 <= start_s < _YEAR_2200_S:
        raise UserError("--start must lie between 1970 and 2200")
    if start_s is not None and sky.tec_path:
        raise UserError("--tec starts at its own first time; leave out --start, or cut the file")
    if str(output) == "-" or (output.exists() and not output.is_file()):
        raise UserError("--output must name a file, since the truth goes beside it")
    output_format(output, CSV)
    truth = output.with_name(re.sub(r"(?i)(\.csv)?(\.gz)?$", r".truth\g<0>", output.name, count=1))
    for path in (output, truth):
        check_output(path, [*sky.inputs, config_file.path])

    config = config_file.config
    scenario = sky.scenario(
        setup=config.setup(),
        interval_s=interval_s,
        direction=1 if config.acquisition.rotation == "increasing" else -1,
    )
    if start_s is not None:
        if sky.ionex_paths and start_s < scenario.start_s:
            raise UserError(f"--start is before the first map, of {to_iso(scenario.start_s)}")
        scenario = replace(scenario, start_s=start_s)
    end_s = scenario.start_s + hours * 3600
    sky.warn_of_end(scenario, end_s)

    with progress_bar("Simulating") as progress:
        run = simulate(scenario, hours, progress)
    time_s = np.arange(scenario.start_s - _TRUTH_MARGIN_S, end_s + _TRUTH_MARGIN_S, _TRUTH_STEP_S)
    with progress_bar("Writing") as progress:
        write_recording(output, run.readings, progress)
        write_truth(truth, time_s, run.true_tec_tecu(time_s))
    click.echo(
        f"Wrote {len(run.readings):,} readings at {scenario.kelvin_per_mv:g} K/mV to {output}, "
        f"and the true TEC to {truth}.",
        err=True,
    )
