"""`rtm10 ionex`."""

from pathlib import Path

import click
import numpy as np

from rtm10.analysis.request import configured
from rtm10.cli.helpers.assumed_site import note_assumed_site
from rtm10.cli.helpers.history import command_line
from rtm10.cli.helpers.options import FILE, Number, config_option
from rtm10.cli.helpers.range_options import output_option
from rtm10.cli.helpers.terminal import notices, progress_bar
from rtm10.config.file import ConfigFile
from rtm10.errors import UserError
from rtm10.formats.cells import csv_lines, number_cells, time_cells
from rtm10.formats.discovery import Description
from rtm10.formats.ionex import MapSeries, read_ionex
from rtm10.formats.netcdf import write_netcdf
from rtm10.formats.output import check_output, text_output
from rtm10.formats.provenance import provenance_of_maps
from rtm10.formats.suffixes import CSV, NETCDF, output_format
from rtm10.runtime.times import to_iso
from rtm10.science.faraday import igrf_warning, rm_rad_m2
from rtm10.science.records import Floats
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=FILE)
@click.option(
    "--step",
    "step_min",
    type=Number(0.01, 1440),
    default=60,
    show_default=True,
    metavar="MINUTES",
    help="Between rows, counted from midnight UTC.",
)
@output_option("CSV, or netCDF for .nc")
@config_option
def command(
    files: tuple[Path, ...], step_min: float, output: Path | None, config_file: ConfigFile
) -> None:
    """Give the vertical TEC and the RM towards the pole that IONEX maps predict.

    Files may be plain, gzip or .Z. Consecutive days are joined.

    \b
    Example:
      rtm10 ionex igsg3380.10i.Z igsg3390.10i.Z --step 15
    """
    file_format = output_format(output, CSV, NETCDF)
    setup = configured(config_file)[0] or Setup()
    check_output(output, [config_file.path, *files])
    with notices() as notify:
        note_assumed_site(notify, config_file)
        with progress_bar("Reading", wanted=len(files) > 1) as progress:
            series = read_ionex(files, setup, progress, notify)
        time_s = _times_s(series, step_min * 60)
        tec_tecu = series.tec_tecu(time_s)
        if len(series.products) > 1:
            notify(f"the days come from different products: {', '.join(series.products)}")
        if len(spans := series.spans_s) > 1:
            gap = f"{to_iso(spans[0][1])} to {to_iso(spans[1][0])}"
            notify(f"no rows in {len(spans) - 1} gap(s) between the maps, the first from {gap}")
        if outdated := igrf_warning(setup, time_s):
            notify(outdated)
        if missing := int(np.isnan(tec_tecu).sum()):
            notify(f"{missing} row(s) are empty, since the maps have no value there (9999)")
    columns = {"tec_tecu": tec_tecu, "rm_rad_m2": rm_rad_m2(setup, time_s, tec_tecu)}
    if output and file_format is NETCDF:
        title = f"Ionospheric TEC from GPS maps ({', '.join(series.products)})"
        write_netcdf(
            output,
            list(columns),
            (),
            [{"time_s": time_s, **columns}],
            Description(title=title, level="interpolated from maps", command=command_line()),
            lambda _: provenance_of_maps(setup, files),
        )
        return
    times = time_cells(time_s, whole_seconds=bool((time_s % 1 == 0).all()))
    rm = number_cells(columns["rm_rad_m2"], 5)
    with text_output(output) as write:
        write("time,tec_tecu,rm_rad_m2\n" + csv_lines(times, number_cells(tec_tecu, 3), rm))


def _times_s(series: MapSeries, step_s: float) -> Floats:
    midnight_s = series.epochs_s[0] // DAY_S * DAY_S
    steps = [
        np.arange(
            np.ceil((first_s - midnight_s) / step_s - 1e-9),
            np.floor((last_s - midnight_s) / step_s + 1e-9) + 1,
        )
        for first_s, last_s in series.spans_s
    ]
    time_s = np.round(midnight_s + np.concatenate(steps) * step_s, 3)
    if not len(time_s):
        raise UserError("no step falls within the maps; give a smaller --step")
    return np.asarray(time_s, np.float64)
