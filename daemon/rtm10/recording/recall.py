"""The 180° branch and the maps' level at a moment in the past, for a tracker that starts cold."""

import bisect
import itertools
import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from rtm10.archive.reader import ArchiveReader
from rtm10.science import faraday
from rtm10.science.branch import Decision
from rtm10.science.branch.values import UNSURE_FLAGS
from rtm10.science.gps.live import Level
from rtm10.science.gps.offset import LASTS_S
from rtm10.science.hourly import KEPT_DAYS, hour_of
from rtm10.science.records import Rotation, TecHint
from rtm10.science.replay import HintDates
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S
from rtm10.station.amendments import last_rewiring
from rtm10.station.log import Kind, Logged, decision_of, ends_level, hints_in, maps_of, setup_of

_BRANCH_LOST_DEG = 45.0  # Reversed leads give 90°, which lies midway between two branches.


def recall_branch(reader: ArchiveReader, log: list[Logged]) -> Decision | None:
    """Return the last branch that was logged before the last entry; up to 0.2.0, none was."""
    return _branch(reader, log, reader.last_branch(log[-1].id), log[-1].entry.time_s)


def branch_at(
    reader: ArchiveReader, earlier: list[Logged], reading_id: int, time_s: float
) -> Decision | None:
    """Return the last branch that was logged before a reading, whose time is also given."""
    return _branch(reader, earlier, reader.last_branch(before_reading_id=reading_id), time_s)


def _branch(
    reader: ArchiveReader, log: list[Logged], logged: Logged | None, time_s: float
) -> Decision | None:
    """Return a logged branch, or else the published one; but none from before a rewiring."""
    hint_s = hint.time_s if (hint := last_hint(reader, log)) else -math.inf
    decision = (
        _updated(reader, decision_of(logged.entry), hint_s, time_s)
        if logged
        else _published_branch(reader, hint_s, time_s)
    )
    if decision and (rewired := last_rewiring(log, _BRANCH_LOST_DEG)):
        older = logged.id < rewired.id if logged else decision.time_s < rewired.entry.time_s
        return None if older else decision
    return decision


def _updated(reader: ArchiveReader, logged: Decision, hint_s: float, time_s: float) -> Decision:
    """Bring a logged branch up to a time, if a hint has followed it or it lacks that hour.

    It is logged only once a day, and a hint empties its hours. The published rows fill the gap.
    """
    hinted = hint_s > logged.time_s
    if not hinted and math.isfinite(logged.tec_tecu[hour_of(time_s) % 24]):
        return logged
    since = reader.results(max(logged.time_s, hint_s, time_s - DAY_S), time_s)
    later = Decision.from_rows(row for _, row in since)
    if later is None or hinted:
        return later or logged
    hours_tecu = np.where(np.isnan(later.tec_tecu), logged.tec_tecu, later.tec_tecu)
    return Decision(later.time_s, hours_tecu)


def last_hint(reader: ArchiveReader, log: list[Logged]) -> TecHint | None:
    """Return the last hint, dated by its place among the readings."""
    last = {logged.entry.kind: logged for logged in log}
    if Kind.HINT not in last:
        return None
    dates = HintDates(waiting=hints_in([last[Kind.HINT]]))
    period_s = setup_of(last[Kind.SETTINGS].entry).period_s
    for readings in reader.readings(after_id=last[Kind.HINT].reading_id):
        dates.add(readings, period_s)
        if dates.dated:
            break
    return dates.hints[0]


def _published_branch(reader: ArchiveReader, hint_s: float, before_s: float) -> Decision | None:
    """Return the branch of the last day of trusted results before a time, or just after a hint."""
    last_s = reader.last_tec_time_s(before_s, UNSURE_FLAGS)
    if last_s is None or last_s < hint_s:
        last_s = reader.last_tec_time_s(hint_s + DAY_S, UNSURE_FLAGS) if hint_s > 0 else None
    if last_s is None or last_s < hint_s:
        return None
    found = reader.results(max(last_s - DAY_S, hint_s), last_s + 0.001)
    return Decision.from_rows(row for _, row in found)


def recall_level(
    reader: ArchiveReader,
    log: list[Logged],
    setup: Setup,
    before_s: float,
    ids: tuple[int, float],
) -> Level:
    """Compare the results before a time with the maps that were known then, for use with `setup`.

    Maps were known if they came before the reading `ids[0]`, and no later than the entry `ids[1]`.
    """
    from_s = before_s - KEPT_DAYS * DAY_S - LASTS_S
    logged = reader.maps_of_days(from_s, before_s + LASTS_S)
    known = [maps_of(e) for id_, reading_id, e in logged if reading_id < ids[0] and id_ <= ids[1]]
    issues = deque(sorted(known, key=lambda maps: maps.key))
    ends_s = [entry.time_s for *_, entry in log if ends_level(entry)]
    from_s = max([from_s if issues else from_s + LASTS_S, *ends_s[-1:]])
    level, last_setup = Level(), setup
    rows = [row for _, row in reader.results(from_s, before_s)]
    for its_setup, row, wrap_tecu in _with_settings(log, rows):
        level.shift(faraday.shift_wraps(last_setup, its_setup, row.time_s))
        level.add(last_setup := its_setup, row, wrap_tecu)
        while issues and issues[0].last_hour < level.radio_tecu.hour:
            level.take(issues.popleft())
    for maps in issues:
        level.take(maps)
    level.shift(faraday.shift_wraps(last_setup, setup, before_s))
    return level


def _with_settings(
    log: list[Logged], rows: list[Rotation]
) -> Iterator[tuple[Setup, Rotation, float]]:
    """Yield each row between the settings that it was made under, and the TEC of their wrap."""
    changes = [entry for *_, entry in log if entry.kind is Kind.SETTINGS]
    changes_s = [entry.time_s for entry in changes[1:]]
    for index, group in itertools.groupby(rows, lambda row: bisect.bisect(changes_s, row.time_s)):
        setup, part = setup_of(changes[index]), list(group)
        ks = faraday.k_tecu_per_deg(setup, [row.time_s for row in part]).tolist()
        yield from ((setup, row, 180 * abs(k)) for row, k in zip(part, ks, strict=True))
