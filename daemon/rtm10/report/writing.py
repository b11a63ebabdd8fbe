"""Reading, reducing and drawing a report, and writing it to its files."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from rtm10.analysis.observations import Stage, unwatched
from rtm10.analysis.request import Request
from rtm10.analysis.series import Series, load_series
from rtm10.analysis.sky_check import NoTurns, SkyCheck, check_with_remedies
from rtm10.errors import UserError
from rtm10.formats.ionex import read_centres
from rtm10.formats.output import check_output, replacing, text_output
from rtm10.formats.provenance import name_of
from rtm10.formats.results import column_of
from rtm10.formats.table.schema import Notify
from rtm10.report.contents import Contents
from rtm10.report.page import render
from rtm10.report.print_figures import as_pdfs, figure_paths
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


def check_outputs(output: Path | None, folder: Path | None, inputs: Sequence[Path | None]) -> None:
    check_output(output, inputs)
    if folder is None:
        return
    if output and output.resolve() == folder.resolve():
        raise UserError(f"{folder} cannot be both the page and the figures' folder")
    if not folder.is_dir():
        check_output(folder)
        return
    for path in figure_paths(folder).values():
        check_output(path, inputs)
        if path.exists() and not path.is_file():
            raise UserError(f"{path} is not a file, so no figure can take its place")


def write_report(
    request: Request,
    method: str | None,
    output: Path | None,
    notify: Notify,
    stage: Stage = unwatched,
    download: Callable[[Floats, Setup], Sequence[Path]] | None = None,
    folder: Path | None = None,
) -> None:
    """Write the report of a request. `download` fetches maps to overlay, for the rows' times.

    With a `folder`, the figures go there as PDF, and there is a page only if `output` names it.
    """
    check_outputs(output, folder, request.files)
    series = load_series(request, method, notify, stage)
    setup, time_s = series.provenance.setup, column_of(series.rows, "time_s")
    map_paths = download(time_s, setup) if download else request.map_paths
    centres = read_centres(map_paths, setup) if map_paths else {}
    with stage("Drawing"):
        contents = Contents(series, centres)
        names = [*map(name_of, request.sources)]
        page = render(contents, names, _sky_check(series)) if output or not folder else None
        pdfs = as_pdfs(contents) if folder else {}
    if centres and contents.agreements[-1] is None:
        notify("no map has an epoch with two hours of plain TEC around it")
    if folder and not (pdfs or page):
        raise UserError("no figure has anything to show; the page, with -o, says why")
    # No file takes its place before all have been written.
    with ExitStack() as drafts:
        if folder:
            _draft_figures(pdfs, folder, drafts, notify)
        if page:
            write = drafts.enter_context(text_output(output))
            write(page.encode("ascii", "xmlcharrefreplace").decode())  # Whatever the locale.


def _sky_check(series: Series) -> SkyCheck | None:
    try:
        return check_with_remedies(series.observations) if series.observations else None
    except NoTurns:
        return None


def _draft_figures(pdfs: dict[str, bytes], folder: Path, drafts: ExitStack, notify: Notify) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise UserError(f"{folder}: {error.strerror}") from None
    for name, path in figure_paths(folder).items():
        if name in pdfs:
            drafts.enter_context(replacing(path)).write_bytes(pdfs[name])
        elif path.exists():
            notify(f"{path} is left from before; this report has no such figure")
