"""Makes the final series: `smooth`, with the maps and the amendments, a run of days at a time."""

import itertools
import math
import time
from collections.abc import Iterator
from pathlib import Path

from rtm10 import __version__
from rtm10.analysis.observations import Observations
from rtm10.analysis.request import Request
from rtm10.analysis.sources import AFTER_S, BEFORE_S, Archived, NoReadings, with_margins
from rtm10.archive.final_file import FINAL_FILE, FinalFile, FinalUnreadable, Seen
from rtm10.archive.reader import ArchiveReader
from rtm10.science.sky import DAY_S
from rtm10.station import amendments
from rtm10.station.log import Kind, Logged, maps_of

_DAYS_AT_ONCE = 45  # More would save little of the margins' work, and take more memory.


def update_final_series(data_dir: Path) -> list[range]:
    """Make the days that new readings or entries change, and return them, counted from 1970.

    It only reads the archive. If it is cut short, the next run goes on where it stopped.
    """
    with ArchiveReader(data_dir) as archive, _opened(data_dir, archive) as final:
        now = _progress(archive)
        stale = _stale_days(archive, final.seen(), now)
        oldest_id = archive.first_reading_id()
        if oldest_id > 1:  # A day whose readings are partly pruned keeps the rows that it has.
            stale -= {day for day in archive.days_of(oldest_id, oldest_id) if final.has_day(day)}
        final.mark_stale(stale, now)
        runs = list(_runs(final.stale_days()))
        for days in runs:
            from_s, to_s = days.start * DAY_S, days.stop * DAY_S
            request = Request(sources=[data_dir], from_s=from_s, to_s=to_s)
            try:
                rows = Observations(request, Archived.of(data_dir, request.span)).rows("smooth")
            except NoReadings:
                rows = []
            final.replace_days(days, rows, time.time(), __version__)
    return runs


def amendments_not_applied(archive: ArchiveReader, final: FinalFile) -> bool:
    """Tell whether the log has a correction, or withdraws one, that the series may lack."""
    seen = final.seen()
    later = archive.log(after_id=seen.log_id if seen else 0, kinds=[Kind.AMENDMENT])
    return any(True for logged in later for _ in _spans_changed_by(archive, logged))


def _opened(data_dir: Path, archive: ArchiveReader) -> FinalFile:
    """Open the series, or begin it again if it is unreadable or another archive's."""
    try:
        with FinalFile(data_dir, writable=True) as final:
            final.verify()
            usable = (seen := final.seen()) is None or seen.archive_s == _first_entry_s(archive)
    except FinalUnreadable:
        usable = False
    for name in () if usable else (FINAL_FILE, f"{FINAL_FILE}-journal"):
        (data_dir / name).unlink(missing_ok=True)
    return FinalFile(data_dir, writable=True)


def _first_entry_s(archive: ArchiveReader) -> float:
    return next(archive.log()).entry.time_s


def _progress(archive: ArchiveReader) -> Seen:
    id_, _, entry = next(archive.log(after_id=archive.last_log_id() - 1))
    return Seen(_first_entry_s(archive), archive.last_reading_id(), id_, entry.time_s)


def _stale_days(archive: ArchiveReader, seen: Seen | None, now: Seen) -> set[int]:
    changed: list[tuple[int, int]] = []
    then = seen and next(archive.log(after_id=seen.log_id - 1), None)
    if seen and then and then.entry.time_s == seen.log_s and seen.reading_id <= now.reading_id:
        if now.reading_id > seen.reading_id:
            changed.append((seen.reading_id + 1, now.reading_id))
        kinds = Kind.AMENDMENT, Kind.MAPS, Kind.CALIBRATION
        for logged in archive.log(after_id=seen.log_id, kinds=kinds):
            spans = _spans_changed_by(archive, logged)
            changed += filter(None, itertools.starmap(archive.id_range, spans))
    elif now.reading_id:  # The first run, or the first after a restore.
        changed.append((1, now.reading_id))
    # A reading counts in the days whose margins hold it.
    days, done_id = set[int](), 0
    for first, last in sorted(with_margins(archive, *ids, AFTER_S, BEFORE_S) for ids in changed):
        days |= archive.days_of(max(first, done_id + 1), last)
        done_id = max(done_id, last)
    # Rows lie on other days than their readings wherever the clock is amended, or was.
    for one in amendments.made(archive.log_of([Kind.AMENDMENT])).values():
        if offset_days := one.settings.get(amendments.CLOCK_OFFSET, 0.0) / DAY_S:
            moved = [day for day in days if one.overlaps(day * DAY_S, (day + 1) * DAY_S)]
            days |= {near(day - offset_days) for day in moved for near in (math.floor, math.ceil)}
    return days


def _spans_changed_by(archive: ArchiveReader, logged: Logged) -> Iterator[tuple[float, float]]:
    """Yield the times of the readings that a new entry bears on directly."""
    entry = logged.entry
    if entry.kind is Kind.MAPS:
        times_s = maps_of(entry).times_s
        yield times_s[0], times_s[-1]
    elif entry.kind is Kind.CALIBRATION:  # The gain is interpolated from the one before.
        earlier_s = [one.time_s for one in archive.calibrations() if one.time_s < entry.time_s]
        yield max(earlier_s, default=-math.inf), entry.time_s
    else:
        made = amendments.made(archive.log_of([Kind.AMENDMENT]))
        if (one := made.get(entry.details.get("undo", logged.id))) and not one.is_note:
            yield one.from_s, one.to_s


def _runs(days: list[int]) -> Iterator[range]:
    """Cut sorted days into runs of successive ones."""
    for _, group in itertools.groupby(enumerate(days), lambda pair: pair[1] - pair[0]):
        run = [day for _, day in group]
        for first in range(run[0], run[-1] + 1, _DAYS_AT_ONCE):
            yield range(first, min(first + _DAYS_AT_ONCE, run[-1] + 1))
