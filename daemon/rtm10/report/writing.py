"""Reading, reducing and drawing a report, and writing it to its file."""

from collections.abc import Callable, Sequence
from pathlib import Path

from rtm10.analysis.observations import Stage, read_and_reduce, unwatched
from rtm10.analysis.request import Request
from rtm10.formats.ionex import read_centres
from rtm10.formats.output import check_output, text_output
from rtm10.formats.results import column_of
from rtm10.formats.table.schema import Notify
from rtm10.report.contents import Contents
from rtm10.report.page import render
from rtm10.science.records import Floats
from rtm10.science.setup import Setup


def write_archive_report(
    data_dir: Path,
    from_s: float | None,
    to_s: float | None,
    map_paths: Sequence[Path],
    output: Path,
    notify: Notify,
) -> None:
    """Write the page that `rtm10 report` gives for a range of an archive, whole or not at all.

    It is safe while the daemon runs. A range without a full turn of readings is a UserError.
    """
    request = Request(sources=[data_dir], from_s=from_s, to_s=to_s, map_paths=map_paths)
    write_report(request, "smooth", output, notify)


def write_report(
    request: Request,
    method: str,
    output: Path | None,
    notify: Notify,
    stage: Stage = unwatched,
    download: Callable[[Floats, Setup], Sequence[Path]] | None = None,
) -> None:
    """Write the report of a request. `download` fetches maps to overlay, for the rows' times."""
    check_output(output, request.files)
    observations, rows = read_and_reduce(request, method, notify, stage)
    setup = observations.setup
    map_paths = download(column_of(rows, "time_s"), setup) if download else request.map_paths
    centres = read_centres(map_paths, setup) if map_paths else {}
    with stage("Drawing") as progress:
        contents = Contents(observations, method, rows, centres, progress)
        page = render(contents, [path.absolute().name for path in request.sources])
    if centres and contents.agreements[method][-1] is None:
        notify("no map has an epoch with two hours of TEC around it")
    with text_output(output) as write:
        write(page.encode("ascii", "xmlcharrefreplace").decode())  # Whatever the locale.
