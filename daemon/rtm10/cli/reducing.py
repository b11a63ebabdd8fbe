"""From the arguments that `reduce` and `events` share to the rows of a reduction."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from rtm10.analysis.observations import Observations, read_and_reduce
from rtm10.archive.reader import is_archive
from rtm10.cli.input_options import request_of
from rtm10.cli.options import FILE_OR_FOLDER
from rtm10.cli.terminal import notices, progress_bar
from rtm10.errors import UserError
from rtm10.formats.ionex_file import is_ionex
from rtm10.formats.output import check_output
from rtm10.formats.result_files import is_netcdf
from rtm10.science.records import Rotation

files_argument = click.argument(
    "files", metavar="RECORDING... [IONEX...]", nargs=-1, required=True, type=FILE_OR_FOLDER
)


def sources_and_maps(files: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """Tell IONEX files from the others by their content."""
    maps = [path for path in files if not (is_archive(path) or is_netcdf(path)) and is_ionex(path)]
    sources = [path for path in files if path not in maps]
    if not sources:
        raise UserError("these are all maps; give a recording or an archive too")
    return sources, maps


def reduced(
    files: Sequence[Path], output: Path | None, given: dict[str, Any]
) -> tuple[list[Rotation], Observations]:
    """Read and reduce the files, by the values of `reduction_options` in `given`."""
    method, config_path = given["method"], given["config_path"]
    sources, maps = sources_and_maps(files)
    request = request_of(sources, given, maps)
    check_output(output, [config_path, *request.files])
    with notices() as notify:
        observations, rows = read_and_reduce(request, method, notify, progress_bar)
        if all(row.tec_tecu is None for row in rows):
            notify("no turn has a TEC, and the flags say why; a cold start takes some hours")
        elif maps and all(row.tec_gps_tecu is None for row in rows):
            notify(
                "the maps give no level: that takes three calm hours in which they follow the TEC, "
                "on the branch that any hint picks"
            )
    return rows, observations
