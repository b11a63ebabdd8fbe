"""The series that an archive keeps: the published one and the final one."""

from rtm10.analysis import provenance
from rtm10.analysis.final_series import amendments_not_applied
from rtm10.analysis.request import Request
from rtm10.analysis.series import Series, span_of
from rtm10.archive.final_file import FinalFile
from rtm10.archive.reader import ArchiveReader, is_archive
from rtm10.archive.schema import FILE_NAME
from rtm10.errors import UserError
from rtm10.formats.table.schema import Notify
from rtm10.science.events import find_events
from rtm10.science.events.finder import MEMORY_S

STORED = ("published", "final")


def check_final(archive: ArchiveReader, notify: Notify) -> None:
    """Refuse an archive that has no final series, and tell if the series is behind."""
    with FinalFile(archive.path.parent) as final:
        if not final.exists or archive.path.name != FILE_NAME:
            raise UserError(
                f"{archive.path} has no final series; `rtm10 daily` makes one in the data "
                "directory, and `rtm10 reduce` gives its rows at once"
            )
        if final.stale_days() or amendments_not_applied(archive, final):
            notify("the final series lacks some amendments or days; `rtm10 daily` adds them")


def stored_series(request: Request, name: str, notify: Notify) -> Series:
    """Return a range of one of the `STORED` series, which may have no rows."""
    path, span = request.sources[0], (request.from_s, request.to_s)
    if request.sources[1:] or (path.exists() and not is_archive(path)):
        raise UserError(f"{path}: the {name} series is read from one archive")
    if request.map_paths:
        raise UserError(f"the {name} series is reduced already, so it takes no maps")
    with ArchiveReader(path) as archive:
        if archive.simulated:
            notify(f"{path}: the data is simulated")
        if name == "published":
            rows = [row for _, row in archive.results(*span)]
            found = provenance.of_table(archive, "tec", span_of(rows), request.to_s)
            # An event's last message has its end.
            last = {(event.start_s, event.kind): event for _, event in archive.events(*span)}
            return Series(rows, found, lambda: [last[key] for key in sorted(last)])
        check_final(archive, notify)
        with FinalFile(archive.path.parent) as final:
            made = list(final.rows(*span))
            rows = [row.rotation for row in made]
            before = final.rows(rows[0].time_s - MEMORY_S, rows[0].time_s) if rows else ()
            earlier = [row.rotation for row in before]
        found = provenance.of_table(archive, "final", span_of(rows), request.to_s)
    return Series(rows, found, lambda: find_events(rows, found.setup, earlier), final=made)
