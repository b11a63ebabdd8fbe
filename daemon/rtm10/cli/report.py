"""`rtm10 report`."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from rtm10.cli.helpers.assumed_site import note_assumed_site
from rtm10.cli.helpers.input_options import reduction_options, request_of
from rtm10.cli.helpers.map_options import check_one_source, download_maps, download_option
from rtm10.cli.helpers.options import FILE, FOLDER
from rtm10.cli.helpers.reducing import files_argument, sources_and_maps
from rtm10.cli.helpers.terminal import notices, progress_bar
from rtm10.config.file import ConfigFile
from rtm10.errors import UserError
from rtm10.formats.suffixes import HTML, output_format
from rtm10.report.writing import check_outputs, write_report


@click.command()
@files_argument
@click.option("-o", "--output", type=FILE, help="The HTML file; by default, standard output.")
@click.option(
    "--figures",
    "folder",
    type=FOLDER,
    metavar="DIR",
    help="Write each figure here as a PDF for print. There is then a page only with -o.",
)
@download_option
@reduction_options
def command(
    files: tuple[Path, ...],
    output: Path | None,
    folder: Path | None,
    download: bool,
    method: str,
    config_file: ConfigFile,
    **given: Any,
) -> None:
    """Draw recordings, an archive or a file of results as one self-contained HTML file.

    IONEX files among the arguments are known by their content. They pick the branch, and are
    overlaid. Results are the CSV, JSON Lines or netCDF of `reduce` and `export`.

    \b
    Example:
      rtm10 report night.csv codg3380.10i.Z --kelvin-per-mv 0.01 -o night.html
      rtm10 report /var/lib/rtm10 --from 2026-03-01 --to 2026-03-08 -o week.html
      rtm10 report march.nc --figures figures
    """
    if output is None and folder is None and sys.stdout.isatty():
        raise UserError("name the HTML file with -o")
    output_format(output, HTML)
    sources, maps = sources_and_maps(files)
    check_one_source(maps, download)
    config = config_file.config
    request = request_of(sources, given | {"config_file": config_file}, maps)
    check_outputs(output, folder, [config_file.path])
    chosen = click.get_current_context().get_parameter_source("method") != ParameterSource.DEFAULT
    with notices() as notify:
        note_assumed_site(notify, config_file, sources)
        fetch = partial(download_maps, config=config.maps, notify=notify) if download else None
        asked = method if chosen else None
        write_report(request, asked, output, notify, progress_bar, fetch, folder)
