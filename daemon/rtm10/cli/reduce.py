"""`rtm10 reduce`."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from rtm10.analysis import provenance
from rtm10.analysis.series import description_of_method
from rtm10.cli.helpers.history import command_line
from rtm10.cli.helpers.input_options import reduction_options
from rtm10.cli.helpers.range_options import output_option, plain_option
from rtm10.cli.helpers.reducing import files_argument, reduced
from rtm10.formats.netcdf import write_netcdf
from rtm10.formats.output import text_output
from rtm10.formats.results import HEADER, NUMBERS, rotation_columns, rotation_lines
from rtm10.formats.suffixes import CSV, NETCDF, output_format
from rtm10.science.records import Flag


@click.command()
@files_argument
@output_option("CSV, or netCDF for .nc")
@plain_option
@reduction_options
def command(files: tuple[Path, ...], output: Path | None, plain: bool, **given: Any) -> None:
    """Turn recordings, or an archive, into one row of Stokes parameters and TEC a turn.

    IONEX files among the arguments pick the 180° branch, and give tec_gps_tecu. An archive brings
    its own site, calibrations, hints and maps.

    \b
    Example:
      rtm10 reduce night.csv codg3380.10i.Z --kelvin-per-mv 0.01 -o tec.csv
      rtm10 reduce /var/lib/rtm10 --from 2026-03-01 --to 2026-04-01 -o march.nc
    """
    file_format = output_format(output, CSV, NETCDF)
    rows, observations = reduced(files, output, given)
    rows = [row for row in rows if row.plain or not plain]
    if output and file_format is NETCDF:
        rows.sort(key=lambda row: row.time_s)
        citation = given["config_file"].config.citation.stated()
        write_netcdf(
            output,
            list(NUMBERS),
            tuple(Flag),
            [rotation_columns(rows)],
            description_of_method(given["method"], command_line(), citation),
            partial(provenance.of_reduction, observations, given["method"]),
        )
        return
    with text_output(output) as write:
        write(f"{HEADER}\n{rotation_lines(rows)}")
