"""The TEC that `compare` holds against maps, from an archive or any table."""

from dataclasses import replace

from rtm10.analysis import provenance
from rtm10.analysis.request import Request
from rtm10.analysis.series import read_series, span_of
from rtm10.archive.reader import ArchiveReader, is_archive
from rtm10.errors import UserError
from rtm10.formats.result_files import format_of_results
from rtm10.formats.results import TecSeries, read_tec, series_of
from rtm10.formats.suffixes import CSV
from rtm10.formats.table.schema import Notify, TableOptions
from rtm10.science.setup import Setup

_COLUMNS = ("tec_tecu", "tec_turn_tecu", "tec_gps_tecu")


def measured_tec(request: Request, plain: bool, notify: Notify) -> tuple[TecSeries, Setup]:
    """Return the TEC in the request's range, and the setup that it was reduced with."""
    (path,) = request.sources
    if is_archive(path):
        with ArchiveReader(path) as archive:
            results = archive.results(request.from_s, request.to_s)
            rows = [row for _, row in results if row.plain or not plain]
            found = provenance.of_table(archive, "tec", span_of(rows), request.to_s)
        setup = request.setup or found.setup
        if found.simulated:
            notify(f"{path}: the data is simulated")
        if any(not one.is_note for one in found.not_applied):
            notify("these are the rows as published; `export final` has them as amended")
    elif format_of_results(path) in (CSV, None):
        measured = read_tec(path, request.table, notify, plain)
        return measured.between(*request.span), request.setup or Setup()
    else:
        column = request.table.columns.get("tec", "tec_tecu")
        others = {key: name for key, name in request.table.columns.items() if key != "tec"}
        if column not in _COLUMNS or replace(request.table, columns=others) != TableOptions():
            raise UserError(
                f"{path}: its only table option is --tec-column, as one of {', '.join(_COLUMNS)}"
            )
        series = read_series(request, notify)
        kept = (row for row in series.rows if row.plain or not plain)
        rows = [replace(row, tec_tecu=getattr(row, column)) for row in kept]
        found, setup = series.provenance, series.provenance.setup
    if "chi_eq_deg" in found.changed:
        notify("chi_eq_deg changed within the range, so the implied one holds for no part of it")
    return series_of(rows), setup
