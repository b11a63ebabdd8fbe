"""Makes the final series: `smooth`, with the maps and the amendments, a run of days at a time."""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from rtm10 import __version__
from rtm10.analysis.observations import Observations
from rtm10.analysis.request import Request
from rtm10.analysis.sources import Archived, NoReadings, ids_of
from rtm10.archive.database import SeqRange
from rtm10.archive.final_file import DAY_MS, FINAL_FILE, ArchivePosition, FinalFile, FinalUnreadable
from rtm10.archive.reader import ArchiveReader
from rtm10.archive.schema import MS_PER_S, RESULT_VALUES
from rtm10.formats.results import column_of
from rtm10.science.fit_spans import FIT_DAYS, fit_span
from rtm10.science.records import Rotation
from rtm10.science.sky import DAY_S
from rtm10.station import amendments
from rtm10.station.log import Kind, Logged, maps_of

_DAYS_AT_ONCE = 100
# A day keeps its rows unless one of them moves by more. That is a fifth of a usual error.
_STEADY = {"_tecu": 0.1, "_k": 0.02}


def update_final_series(data_dir: Path) -> list[range]:
    """Make the days that new readings or entries change, and return those, counted from 1970.

    It only reads the archive. If it is cut short, the next run goes on where it stopped.
    """
    with ArchiveReader(data_dir) as archive, _opened(data_dir, archive) as final:
        now = _progress(archive)
        changed = _changed_days(archive, final.seen(), now)
        final.mark_stale([*_days_to_make(archive, final, changed)], now)
        made: list[int] = []
        for days in list(_runs(final.stale_days(), _DAYS_AT_ONCE)):
            by_day = _rows_by_day(data_dir, days)
            for day in days:
                old = [row.rotation for row in final.rows(day * DAY_S, (day + 1) * DAY_S)]
                if _differ(old, by_day[day]):
                    made.append(day)
                    final.replace_days(range(day, day + 1), by_day[day], time.time(), __version__)
            final.mark_fresh(days)
    return list(_runs(made, len(made)))


def amendments_not_applied(archive: ArchiveReader, final: FinalFile) -> bool:
    """Tell whether the log has a correction, or withdraws one, that the series may lack."""
    seen = final.seen()
    later = archive.log(ids=SeqRange(after=seen.log_id if seen else 0), kinds=[Kind.AMENDMENT])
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


def _progress(archive: ArchiveReader) -> ArchivePosition:
    id_, _, entry = next(archive.log(ids=SeqRange(after=archive.last_log_id() - 1)))
    return ArchivePosition(_first_entry_s(archive), archive.last_reading_id(), id_, entry.time_s)


def _changed_days(
    archive: ArchiveReader, seen: ArchivePosition | None, now: ArchivePosition
) -> set[int]:
    """Return the days of the readings that are new, or that a new entry bears on."""
    changed = [(1, now.reading_id)]  # At the first run, and the first after a restore.
    then = seen and next(archive.log(ids=SeqRange(after=seen.log_id - 1)), None)
    if seen and then and then.entry.time_s == seen.log_s and seen.reading_id <= now.reading_id:
        changed = [(seen.reading_id + 1, now.reading_id)]
        kinds = Kind.AMENDMENT, Kind.MAPS, Kind.CALIBRATION
        for logged in archive.log(ids=SeqRange(after=seen.log_id), kinds=kinds):
            spans = _spans_changed_by(archive, logged)
            changed += filter(None, itertools.starmap(archive.id_range, spans))
    days = {day for ids in set(changed) for day in archive.days_of(*ids)}
    # Rows lie on other days than their readings wherever the clock is amended, or was.
    for one in amendments.made(archive.log_of([Kind.AMENDMENT])).values():
        if offset_days := one.clock_offset_s / DAY_S:
            moved = [day for day in days if one.overlaps(day * DAY_S, (day + 1) * DAY_S)]
            days |= {near(day - offset_days) for day in moved for near in (math.floor, math.ceil)}
    return days


def _days_to_make(archive: ArchiveReader, final: FinalFile, changed: set[int]) -> Iterator[int]:
    """Yield the days whose fit holds a changed day. A pruned day keeps the rows that it has."""
    extent, standing, oldest_id = (
        archive.extent_s(),
        archive.amendments(),
        archive.first_reading_id(),
    )
    for day in {day + step for day in changed for step in range(-FIT_DAYS, FIT_DAYS + 1)}:
        from_s, to_s = fit_span(day * DAY_S, extent)
        if not changed.isdisjoint(range(round(from_s / DAY_S), round(to_s / DAY_S))):
            ids = ids_of(archive, (day * DAY_S, (day + 1) * DAY_S), standing)
            whole = oldest_id == 1 or (ids and ids[0] > oldest_id)
            if whole if final.has_day(day) else ids:
                yield day


def _rows_by_day(data_dir: Path, days: range) -> dict[int, list[Rotation]]:
    request = Request(sources=[data_dir], from_s=days.start * DAY_S, to_s=days.stop * DAY_S)
    by_day = defaultdict[int, list[Rotation]](list)
    with suppress(NoReadings):
        rows = Observations(request, Archived.of(data_dir, request.span)).rows("smooth")
        for row in sorted(rows, key=lambda row: row.time_s):
            by_day[round(row.time_s * MS_PER_S) // DAY_MS].append(row)
    return by_day


def _differ(old: list[Rotation], new: list[Rotation]) -> bool:
    """Tell whether a day's rows have changed enough to be replaced."""
    if [row.flags for row in old] != [row.flags for row in new]:
        return True
    most = {name: by for name in RESULT_VALUES for end, by in _STEADY.items() if name.endswith(end)}
    return not all(
        np.allclose(column_of(old, name), column_of(new, name), 0, by, equal_nan=True)
        for name, by in (most | {"time_s": 0.001}).items()
    )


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


def _runs(days: list[int], longest: int) -> Iterator[range]:
    """Cut sorted days into runs of successive ones."""
    for _, group in itertools.groupby(enumerate(days), lambda pair: pair[1] - pair[0]):
        run = [day for _, day in group]
        for first in range(run[0], run[-1] + 1, longest):
            yield range(first, min(first + longest, run[-1] + 1))
