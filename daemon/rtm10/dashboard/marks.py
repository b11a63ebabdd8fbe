"""What the page marks beside the TEC: events, the maps' values, amendments and outages."""

import asyncio
import contextlib
import math
import sys
import time
from abc import ABC, abstractmethod
from collections import deque
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from pydantic import AwareDatetime, Field

from rtm10.dashboard.client import EVENTS, LOG, QueryKind, StationClient, Unavailable
from rtm10.mqtt.messages import Event, LogEntry, Part
from rtm10.mqtt.payloads import MAX_MAGNITUDE
from rtm10.science.events import EventKind
from rtm10.science.gps.maps import Grade, Maps, of_best_grade
from rtm10.science.records import Floats
from rtm10.science.sky import DAY_S, HOUR_S
from rtm10.station.amendments import Amendment
from rtm10.station.log import MAX_WHY_CHARS, Kind
from rtm10.station.states import State

FETCH_FOR_S = 2.0
FRESH_S = 60.0
MAX_EVENTS = 10_000
MAX_MAP_DAYS, MAX_CENTRES = 4200, 4  # Eleven years; and so many centres for each day.
MAX_AMENDMENTS = 2000  # The oldest go first, so no withdrawal is lost before what it withdraws.
_MAX_AMENDMENT_CHARS = MAX_WHY_CHARS + 700  # With room for every setting.
MAX_OUTAGES = 5000
MAX_MESSAGE_CHARS = 500
CRASH = "crash"
CRASH_MESSAGE = "The run before ended without warning: a crash, a kill or a power cut."
_RUN_KINDS = (Kind.START, Kind.EXIT, Kind.RESTORE)  # Each ends every alarm and state before it.

RowType = TypeVar("RowType", Event, LogEntry)


class IncrementalReader(ABC, Generic[RowType]):
    """Reads a station's events or log from the beginning once, and then only what is new."""

    LOG_KINDS: tuple[Kind, ...] = ()  # The entries to read. With none, it reads the events.

    def __init__(self, client: StationClient) -> None:
        self.problem: str | None = None
        self.pending = True
        self._client = client
        self._after = 0
        self._read_at_s = -math.inf
        self._reading = asyncio.Lock()

    def expire(self) -> None:
        self._read_at_s = -math.inf

    async def catch_up(self) -> None:
        """Read for a moment, unless that was done lately. `pending` says if there is more."""
        deadline_s = time.monotonic() + FETCH_FOR_S
        async with self._reading:
            try:
                if self._read_at_s + FRESH_S < time.monotonic() < deadline_s:
                    await self._read_until(deadline_s)
            except Unavailable as error:
                self.problem, self.pending = str(error), False

    async def _read_until(self, deadline_s: float) -> None:
        kinds = [kind.value for kind in self.LOG_KINDS]
        query: QueryKind[Any] = LOG if kinds else EVENTS
        arguments = {query.cursor: self._after} | ({"kinds": kinds} if kinds else {})
        async for page in self._client.pages(query, **arguments):
            for row in page.rows:
                self._after = max(self._after, row.id if kinds else row.seq)
                if not kinds or row.kind in kinds:
                    with contextlib.suppress(ValueError):  # One bad row must not hide the others.
                        self._take(row)
            self.problem, self.pending = None, query.next_cursor(page) is not None
            if self.pending and time.monotonic() > deadline_s:
                return
        self._read_at_s = time.monotonic()
        self._reached_end()

    @abstractmethod
    def _take(self, row: RowType, /) -> None: ...

    def _reached_end(self) -> None:
        """Act on having read every row."""


class EventMark(NamedTuple):
    kind: str
    start: float
    end: float | None
    amplitude_tecu: float
    period_min: float | None


class Events(IncrementalReader[Event]):
    def __init__(self, client: StationClient) -> None:
        super().__init__(client)
        self._by_id: dict[int, EventMark] = {}
        self._latest_id = dict.fromkeys(map(str, EventKind), 0)

    def between(self, from_s: float, to_s: float) -> list[EventMark]:
        found = (e for e in self._by_id.values() if e.start < to_s and (e.end or to_s) >= from_s)
        return sorted(found, key=lambda mark: mark.start)

    def _take(self, event: Event) -> None:
        self._end_the_one_before(event)
        self._by_id[hash(event.id)] = _mark_of(event)  # Its end replaces its beginning.
        if len(self._by_id) > MAX_EVENTS:
            del self._by_id[next(iter(self._by_id))]

    def _end_the_one_before(self, event: Event) -> None:
        """Events of one kind never overlap, so one whose end was lost cannot still be going on."""
        if event.kind in self._latest_id:
            id_, self._latest_id[event.kind] = self._latest_id[event.kind], hash(event.id)
            if (before := self._by_id.get(id_)) and before.end is None:
                self._by_id[id_] = before._replace(end=before.start)


def _mark_of(event: Event) -> EventMark:
    end_s = event.end.timestamp() if event.end else None
    kind = sys.intern(event.kind[:40])
    return EventMark(kind, event.start.timestamp(), end_s, event.amplitude_tecu, event.period_min)


class _MapsDetails(Part):
    source: str = ""
    grade: Grade = Grade.FINAL
    time: list[AwareDatetime]
    tec_tecu: list[float | None]

    def as_maps(self) -> Maps:
        """Keep the hours of the first UTC day. Raises ValueError if the lists do not fit."""
        hours = [round(moment.timestamp() / HOUR_S) for moment in self.time]
        midnight, tec_tecu = min(hours) // 24 * 24, np.full(24, np.nan)
        for hour, value in zip(hours, self.tec_tecu, strict=True):
            if hour < midnight + 24 and value is not None and abs(value) <= MAX_MAGNITUDE:
                tec_tecu[hour - midnight] = value
        return Maps(sys.intern(self.source[:60]), self.grade, midnight, tec_tecu)


class MapValues(IncrementalReader[LogEntry]):
    """Keeps each day's best maps. They may be logged at any time, so every entry is read."""

    LOG_KINDS = (Kind.MAPS,)

    def __init__(self, client: StationClient) -> None:
        super().__init__(client)
        self._by_day: dict[int, list[Maps]] = {}

    def between(self, from_s: float, to_s: float) -> tuple[Floats, Floats]:
        """Return the hours that have a value, and the median of the centres at each."""
        days = sorted(day for day in self._by_day if from_s - DAY_S < day * DAY_S <= to_s)
        tec_tecu = np.full((len(days), 24, MAX_CENTRES), np.nan)
        for row, day in zip(tec_tecu, days, strict=True):
            for centre, maps in enumerate(self._by_day[day]):
                row[:, centre] = maps.tec_tecu
        time_s = np.add.outer(DAY_S * np.array(days), HOUR_S * np.arange(24))
        known = np.isfinite(tec_tecu).any(axis=2) & (time_s >= from_s) & (time_s <= to_s)
        return time_s[known], np.nanmedian(tec_tecu[known], axis=1)

    def _take(self, entry: LogEntry) -> None:
        maps = _MapsDetails.model_validate(entry.details).as_maps()
        day, _ = maps.key
        others = [one for one in self._by_day.get(day, []) if one.key != maps.key]
        self._by_day[day] = of_best_grade([*others, maps])[-MAX_CENTRES:]
        if len(self._by_day) > MAX_MAP_DAYS:
            del self._by_day[min(self._by_day)]


class _AmendmentDetails(Part):
    from_time: AwareDatetime = Field(alias="from")
    to_time: AwareDatetime = Field(alias="to")
    settings: dict[str, float] = Field(alias="set", max_length=32)
    exclude: bool
    why: str


class Amendments(IncrementalReader[LogEntry]):
    """Reads all amendments each time: they are few, and a restored archive may have lost some."""

    LOG_KINDS = (Kind.AMENDMENT,)

    def __init__(self, client: StationClient) -> None:
        super().__init__(client)
        self.withdrawn_by: dict[int, int] = {}  # The id of the entry that withdrew each.
        self._made: list[tuple[Amendment, str]] = []
        self._new_made: deque[tuple[Amendment, str]] = deque(maxlen=MAX_AMENDMENTS)
        self._new_withdrawals: deque[tuple[int, int]] = deque(maxlen=MAX_AMENDMENTS)

    def in_force(self, from_s: float, to_s: float) -> list[dict[str, Any]]:
        return [
            {
                "id": one.id,
                "start": one.from_s,
                "end": one.to_s,
                "clock_offset_s": one.clock_offset_s,
                "kind": "excluded" if one.exclude else "note" if one.is_note else "corrected",
                "why": one.why,
                "message": message,
            }
            for one, message in self._made
            if one.id not in self.withdrawn_by and one.overlaps(from_s, to_s)
        ]

    def last_change_id(self, from_s: float, to_s: float) -> int:
        """Return the id of the last entry that corrects this range, or withdraws a correction."""
        bearing = (one for one, _ in self._made if not one.is_note and one.overlaps(from_s, to_s))
        return max((self.withdrawn_by.get(one.id, one.id) for one in bearing), default=0)

    def _reached_end(self) -> None:
        # Not before the end, or an amendment would show whose withdrawal is still unread.
        self._made, self.withdrawn_by = list(self._new_made), dict(self._new_withdrawals)
        self._after = 0
        self._new_made.clear()
        self._new_withdrawals.clear()

    def _take(self, entry: LogEntry) -> None:
        if isinstance(undo := entry.details.get("undo"), int):
            self._new_withdrawals.append((undo, entry.id))
            return
        details = _AmendmentDetails.model_validate(entry.details)
        ends_s = details.from_time.timestamp(), details.to_time.timestamp()
        settings = {key[:60]: value for key, value in details.settings.items()}
        one = Amendment(entry.id, *ends_s, details.why[:MAX_WHY_CHARS], settings, details.exclude)
        self._new_made.append((one, entry.message[:_MAX_AMENDMENT_CHARS]))


class Outage(NamedTuple):
    """A stretch of time, described by the entry of the log that began it.

    The log does not date a crash, so its stretch runs from the last entry read to the next start.
    """

    id: int
    time: float
    kind: str
    message: str
    end: float | None = None


class Outages(IncrementalReader[LogEntry]):
    """Finds when a station had an alarm, did not observe, did not run, or crashed.

    It reads the log in order of id, so that no step of the clock can make up or hide a crash.
    """

    LOG_KINDS = (*_RUN_KINDS, Kind.STATE, Kind.ALARM_RAISED, Kind.ALARM_CLEARED)

    def __init__(self, client: StationClient) -> None:
        super().__init__(client)
        self._ended: deque[Outage] = deque(maxlen=MAX_OUTAGES)
        self._open: dict[str, Outage] = {}  # By the alarm's code, or else the entry's kind.
        self._running_at_s: float | None = None  # When the daemon is last known to have run.

    def reaching(self, from_s: float) -> list[Outage]:
        """List those that touch the hour from this time, within which the page's range begins."""
        every = (*self._ended, *self._open.values())
        begun = (one for one in every if one.time < from_s + HOUR_S)
        return [one for one in begun if one.end is None or one.end > from_s]

    async def starts_after_crashes(self, entries: list[LogEntry]) -> set[int]:
        """Return the ids of such starts, having read the log at least as far as these entries."""
        if any(entry.kind in self.LOG_KINDS and entry.id > self._after for entry in entries):
            self.expire()
        await self.catch_up()
        return {one.id for one in self._ended if one.kind == CRASH}

    def _take(self, entry: LogEntry) -> None:
        time_s, key = entry.time.timestamp(), str(entry.details.get("code", entry.kind))[:60]
        for ending in list(self._open) if entry.kind in _RUN_KINDS else self._open.keys() & {key}:
            self._ended.append(self._open.pop(ending)._replace(end=time_s))
        if entry.kind == Kind.START and self._running_at_s is not None:
            self._ended.append(Outage(entry.id, self._running_at_s, CRASH, CRASH_MESSAGE, time_s))
        idle = entry.kind == Kind.STATE and entry.details.get("state") != State.OBSERVING
        if (idle or entry.kind in (Kind.ALARM_RAISED, Kind.EXIT)) and len(self._open) < MAX_OUTAGES:
            message = entry.message[:MAX_MESSAGE_CHARS]
            self._open[key] = Outage(entry.id, time_s, entry.kind, message)
        # A backup is made while the daemon runs, so a restored log lacks that run's exit.
        if entry.kind in (Kind.EXIT, Kind.RESTORE):
            self._running_at_s = None
        elif entry.kind == Kind.START or self._running_at_s is not None:
            self._running_at_s = time_s
