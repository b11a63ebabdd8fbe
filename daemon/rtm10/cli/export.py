"""`rtm10 export`."""

import sys
from pathlib import Path

import click

from rtm10.analysis.export import TABLES, export, formats_of
from rtm10.analysis.stored import check_final
from rtm10.archive.reader import ArchiveReader
from rtm10.cli.helpers.history import command_line
from rtm10.cli.helpers.options import FILE_OR_FOLDER, config_option
from rtm10.cli.helpers.range_options import check_range, output_option, plain_option, range_options
from rtm10.cli.helpers.terminal import progress_bar, tell
from rtm10.config.file import ConfigFile
from rtm10.config.model import Config
from rtm10.errors import UserError
from rtm10.formats.output import check_output
from rtm10.formats.suffixes import CSV, JSON_LINES, NETCDF, output_format
from rtm10.recording.replay_steps import calibration_ends
from rtm10.runtime.times import to_iso
from rtm10.science.setup import Setup
from rtm10.station.log import Kind

_FORMATS = {"csv": CSV, "jsonl": JSON_LINES, "netcdf": NETCDF}


@click.command()
@click.argument("table", type=click.Choice(TABLES))
@click.option(
    "--data-dir",
    type=FILE_OR_FOLDER,
    metavar="DIR",
    help="The archive's folder, or a backup of it; by default, the configuration's.",
)
@range_options
@click.option(
    "--format",
    "format_name",
    type=click.Choice(list(_FORMATS)),
    help="By default from the output's name (.jsonl, .nc), or else csv.",
)
@output_option("CSV, JSON Lines for .jsonl, or netCDF for .nc")
@plain_option
@config_option
def command(
    table: str,
    data_dir: Path | None,
    from_s: float | None,
    to_s: float | None,
    format_name: str | None,
    output: Path | None,
    plain: bool,
    config_file: ConfigFile,
) -> None:
    """Write a table from an archive. This is safe while the daemon runs.

    netCDF takes its creator, licence and DOI from the table [citation] of --config.

    \b
    Example:
      rtm10 export tec --data-dir /var/lib/rtm10 --from 2026-03-01 -o march.nc
    """
    check_range(from_s, to_s)
    if plain and table not in ("tec", "final"):
        raise UserError("--plain goes with the tables tec and final")
    check_output(output, [config_file.path])
    offered = (_FORMATS[format_name],) if format_name else formats_of(table)
    if offered[0] not in formats_of(table):
        raise UserError(f"the table {table} is no time series; write it as CSV or JSON Lines")
    file_format = output_format(output, *offered)
    config = config_file.config if file_format is NETCDF or not data_dir else Config()
    with ArchiveReader(data_dir or config.archive.data_dir) as archive:
        check_output(output, [archive.path])
        if table == "final":
            check_final(archive, tell)
        with progress_bar("Exporting", wanted=bool(output) or not sys.stdout.isatty()) as progress:
            span, made = (from_s, to_s), (command_line(), config.citation.stated())
            count = export(archive, table, span, file_format, output, progress, plain, *made)
        sys.stdout.flush()
        if not count:
            what = f"plain rows of {table}" if plain else table
            tell(f"the archive has no {what}" + (" in that range" if from_s or to_s else ""))
        elif file_format is CSV:
            _tell_what_csv_lacks(archive, table)


def _tell_what_csv_lacks(archive: ArchiveReader, table: str) -> None:
    if archive.simulated:
        tell("the data is simulated, which a CSV file cannot say")
    needs = {
        "--config": archive.setup() != Setup(),
        "--calibrations": archive.calibrations(),
        "--hints": archive.hints(),
    }
    if table == "readings" and (options := [option for option in needs if needs[option]]):
        tell(f"to reduce these readings as the archive does, give {' and '.join(options)}")
    if table == "readings" and next(archive.log(kinds=[Kind.MAPS]), None):
        tell("to reduce these readings as the archive does, give the station's maps with them")
    if table in ("readings", "tec") and any(not one.is_note for one in archive.amendments()):
        tell("the log's amendments do not change these rows; `export final` and `reduce` obey them")
    if table == "calibrations":
        for entry in calibration_ends(archive.log_of()):
            tell(f"settings changed at {to_iso(entry.time_s)}; no calibration holds across that")
