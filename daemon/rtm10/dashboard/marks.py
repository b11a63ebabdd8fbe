"""What the plots mark beside the TEC: a station's events, and the values of its GPS maps."""

import asyncio
import contextlib
import math
import sys
import time
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from pydantic import AwareDatetime

from rtm10.dashboard.queries import Queries, Unavailable, advanced
from rtm10.mqtt.messages import Event, Part
from rtm10.mqtt.payloads import MAX_MAGNITUDE
from rtm10.science.events import EventKind
from rtm10.science.gps.maps import Grade, Maps, of_best_grade
from rtm10.science.records import Floats
from rtm10.science.sky import DAY_S, HOUR_S
from rtm10.station.log import Kind

FETCH_FOR_S = 2.0
FRESH_S = 60.0
MAX_EVENTS = 10_000
MAX_MAP_DAYS, MAX_CENTRES = 4200, 4  # Eleven years; and so many centres for each day.


class Follower(ABC):
    """Reads a station's list from its beginning once, and from then on only what is new."""

    def __init__(self, queries: Queries) -> None:
        self.problem: str | None = None
        self.pending = True
        self._queries = queries
        self._after = 0
        self._read_at_s = -math.inf
        self._reading = asyncio.Lock()

    def expire(self) -> None:
        self._read_at_s = -math.inf

    async def catch_up(self) -> None:
        deadline_s = time.monotonic() + FETCH_FOR_S
        async with self._reading:
            try:
                while self._read_at_s + FRESH_S < time.monotonic() < deadline_s:
                    last, more = await self._read_page(self._after)
                    self._after = advanced(self._after, last) if more else max(self._after, last)
                    self.problem, self.pending = None, more
                    if not more:
                        self._read_at_s = time.monotonic()
                        self._begin_again()
            except Unavailable as error:
                self.problem, self.pending = str(error), False

    def _begin_again(self) -> None:  # noqa: B027
        """Prepare for the next reading, once the list's end is reached."""

    @abstractmethod
    async def _read_page(self, after: int) -> tuple[int, bool]:
        """Take in one page. Return its last number, and whether more pages follow."""


class Mark(NamedTuple):
    kind: str
    start: float
    end: float | None
    amplitude_tecu: float
    period_min: float | None


class Events(Follower):
    def __init__(self, queries: Queries) -> None:
        super().__init__(queries)
        self._by_id: dict[int, Mark] = {}
        self._latest_id = dict.fromkeys(map(str, EventKind), 0)

    def between(self, from_s: float, to_s: float) -> list[Mark]:
        found = (e for e in self._by_id.values() if e.start < to_s and (e.end or to_s) >= from_s)
        return sorted(found, key=lambda mark: mark.start)

    async def _read_page(self, after: int) -> tuple[int, bool]:
        page = await self._queries.events(after_seq=after)
        for event in page.rows:
            self._end_the_one_before(event)
            self._by_id[hash(event.id)] = _mark_of(event)  # Its end replaces its beginning.
            if len(self._by_id) > MAX_EVENTS:
                del self._by_id[next(iter(self._by_id))]
        return page.rows[-1].seq if page.rows else after, page.next_after_seq is not None

    def _end_the_one_before(self, event: Event) -> None:
        """Events of one kind never overlap, so one whose end was lost cannot still be going on."""
        if event.kind in self._latest_id:
            id_, self._latest_id[event.kind] = self._latest_id[event.kind], hash(event.id)
            if (before := self._by_id.get(id_)) and before.end is None:
                self._by_id[id_] = before._replace(end=before.start)


def _mark_of(event: Event) -> Mark:
    end_s = event.end.timestamp() if event.end else None
    kind = sys.intern(event.kind[:40])
    return Mark(kind, event.start.timestamp(), end_s, event.amplitude_tecu, event.period_min)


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


class MapValues(Follower):
    """Keeps each day's best maps. They may be logged at any time, so every entry is read."""

    def __init__(self, queries: Queries) -> None:
        super().__init__(queries)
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

    async def _read_page(self, after: int) -> tuple[int, bool]:
        page = await self._queries.log(after_id=after, kinds=[Kind.MAPS.value])
        for entry in page.rows:
            if entry.kind == Kind.MAPS:
                with contextlib.suppress(ValueError):  # One bad entry must not hide the others.
                    self._take(_MapsDetails.model_validate(entry.details).as_maps())
        return page.rows[-1].id if page.rows else after, page.next_after_id is not None

    def _take(self, maps: Maps) -> None:
        day, _ = maps.key
        others = [one for one in self._by_day.get(day, []) if one.key != maps.key]
        self._by_day[day] = of_best_grade([*others, maps])[-MAX_CENTRES:]
        if len(self._by_day) > MAX_MAP_DAYS:
            del self._by_day[min(self._by_day)]
