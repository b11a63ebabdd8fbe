"""From the arguments that `reduce` and its kin share to the rows of a reduction."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from rtm10.analysis.observations import Observations, read_and_reduce
from rtm10.analysis.request import Request
from rtm10.archive.reader import is_archive
from rtm10.cli.helpers.assumed_site import note_assumed_site
from rtm10.cli.helpers.input_options import request_of
from rtm10.cli.helpers.options import FILE_OR_FOLDER
from rtm10.cli.helpers.terminal import notices, progress_bar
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


def checked_request(files: Sequence[Path], output: Path | None, given: dict[str, Any]) -> Request:
    """Build the request of `reduction_options`, and refuse an output that it would harm."""
    sources, maps = sources_and_maps(files)
    request = request_of(sources, given, maps)
    check_output(output, [given["config_file"].path, *request.files])
    return request


def reduced(
    files: Sequence[Path], output: Path | None, given: dict[str, Any]
) -> tuple[list[Rotation], Observations]:
    """Read and reduce the files, by the values of `reduction_options` in `given`."""
    request = checked_request(files, output, given)
    with notices() as notify:
        note_assumed_site(notify, given["config_file"], request.sources)
        observations, rows = read_and_reduce(request, given["method"], notify, progress_bar)
        if all(row.tec_tecu is None for row in rows):
            notify("no turn has a TEC, and the flags say why; a cold start takes some hours")
        elif request.map_paths and all(row.tec_gps_tecu is None for row in rows):
            notify(
                "the maps give no level: that takes three calm hours in which they follow the TEC, "
                "on the branch that any hint picks; `rtm10 check-sky` looks for a wrong setting"
            )
    return rows, observations
