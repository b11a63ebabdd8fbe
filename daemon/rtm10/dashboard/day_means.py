"""The live and the final TEC as half-hour means by local day, fetched once for every client."""

import asyncio
import itertools
import math
import time
from collections import OrderedDict
from collections.abc import AsyncIterator, Sequence
from typing import NamedTuple

import numpy as np

from rtm10.dashboard.client import StationClient, Unavailable
from rtm10.dashboard.final_series import Extent, FinalSeriesReader
from rtm10.dashboard.results import Row
from rtm10.mqtt.commands import MAX_HISTORY_ROWS
from rtm10.science.day_grid import DayGrid, days_between, midnight_s, slot_times_s
from rtm10.science.quiet_day import SLOTS, local_days
from rtm10.science.records import Floats
from rtm10.science.sky import DAY_S

MAX_SPAN_DAYS = 4100  # A solar cycle.
MAX_DAYS = MAX_SPAN_DAYS + 500  # And the picture of the last year beside it.
FETCH_FOR_S = 2.0  # Then the page gets what there is, and asks again.
_RUN_ROWS = 4.95 * MAX_HISTORY_ROWS


class _Day(NamedTuple):
    means: Floats  # Of plain results, and of those in doubt.
    seq: int  # The station's newest, when this was made.
    over: bool


class Grid(NamedTuple):
    """A row of half hours for each day, and how much is still to fetch."""

    plain_tecu: Floats
    doubted_tecu: Floats
    missing_days: int
    problem: str | None


class DayMeans:
    def __init__(self, client: StationClient, longitude_deg: float) -> None:
        self.longitude_deg = longitude_deg
        self._client, self._station = client, client.station
        self._kept: OrderedDict[int, _Day] = OrderedDict()
        self._first_s: float | None = None
        self._fetching = asyncio.Lock()

    async def first_s(self) -> float | None:
        """Return the time of the archive's earliest result, if it has any."""
        if self._first_s is None:
            results = self._station.results
            if results.covers(-math.inf):
                self._first_s = min(row.time_s for row in results.rows)
            else:
                self._first_s = await self._client.earliest_s()
        return self._first_s

    async def grid(self, days: range) -> Grid:
        """Fetch for a moment, the latest days first, and return what is known by then."""
        problem, deadline_s = None, time.monotonic() + FETCH_FOR_S
        self._fill_from_memory(days)
        try:
            while self._missing(days) and time.monotonic() < deadline_s:
                async with self._fetching:
                    if time.monotonic() < deadline_s:
                        await self._fetch_some(days)
        except Unavailable as error:
            problem = str(error)
        means = np.full((2, len(days), SLOTS), np.nan)
        for index, day in enumerate(days):
            if day in self._kept:
                self._kept.move_to_end(day)
                means[:, index] = self._kept[day].means
        return Grid(means[0], means[1], len(self._missing(days)), problem)

    def _fill_from_memory(self, days: range) -> None:
        results = self._station.results
        if held := [day for day in self._missing(days) if results.covers(self._midnight_s(day))]:
            span = range(held[-1], held[0] + 1)
            self._keep(span, self._grids(span, results.rows), results.newest_seq)

    def _missing(self, days: range) -> list[int]:
        """List the days that may have results which are not in their means, the latest first."""
        results = self._station.results
        if not results.rows:
            return []
        times_s = [row.time_s for row in results.rows]
        held_days = np.floor(local_days(times_s, self.longitude_deg)).astype(int).tolist()
        newest_seq = dict(zip(held_days, (row.seq for row in results.rows), strict=True))
        first = days.start
        if self._first_s is not None:
            first_day = days_between(self._first_s, self._first_s, self.longitude_deg).start
            first = max(first, min(first_day, *held_days))

        def known(day: int) -> bool:
            kept = self._kept.get(day)
            return kept is not None and (
                kept.seq >= results.newest_seq or (kept.over and kept.seq >= newest_seq.get(day, 0))
            )

        last = min(days.stop - 1, max(held_days))
        return [day for day in range(last, first - 1, -1) if not known(day)]

    async def _fetch_some(self, days: range) -> None:
        await self.first_s()
        if not (missing := self._missing(days)):
            return
        most = max(1, int(_RUN_ROWS * self._station.period_s / DAY_S))
        run = itertools.takewhile(lambda pair: sum(pair) == missing[0], enumerate(missing[:most]))
        span = range(missing[0] + 1 - len(list(run)), missing[0] + 1)
        seq, grids = self._station.results.newest_seq, self._grids(span, [])
        ends_s = self._midnight_s(span.start), self._midnight_s(span.stop)
        async for rows in self._rows(*ends_s):
            _add(grids, rows)
        self._keep(span, grids, seq)

    async def _rows(self, from_s: float, to_s: float) -> AsyncIterator[list[Row]]:
        async for page in self._client.results(from_s, to_s):
            yield [Row.of(result, result.seq) for result in page]

    def _grids(self, span: range, rows: Sequence[Row]) -> list[DayGrid]:
        grids = [DayGrid(span, self.longitude_deg) for _ in ("plain", "doubted")]
        _add(grids, rows)
        return grids

    def _keep(self, span: range, grids: list[DayGrid], seq: int) -> None:
        rows = self._station.results.rows
        latest_s = next((row.time_s for row in reversed(rows) if row.seq <= seq), 0.0)
        for day, *means in zip(span, *(grid.means() for grid in grids), strict=True):
            self._kept[day] = _Day(np.array(means), seq, self._midnight_s(day + 1) <= latest_s)
            self._kept.move_to_end(day)
        while len(self._kept) > MAX_DAYS:
            self._kept.popitem(last=False)

    def _midnight_s(self, day: int) -> float:
        return midnight_s(day, self.longitude_deg)


def _add(grids: list[DayGrid], rows: Sequence[Row]) -> None:
    for grid, plain in zip(grids, (True, False), strict=True):
        chosen = [row for row in rows if row.plain == plain]
        grid.add([row.time_s for row in chosen], np.array([r.tec_tecu for r in chosen], float))


class FinalDayMeans(DayMeans):
    """Holds the means of one revision, so no day of it is ever out of date."""

    def __init__(
        self, client: StationClient, live: DayMeans, final: FinalSeriesReader, extent: Extent
    ) -> None:
        super().__init__(client, live.longitude_deg)
        self.extent = extent
        self._live, self._final = live, final
        self._days = days_between(extent.from_s, extent.to_s, self.longitude_deg)
        self._made_s: dict[int, tuple[float, float]] = {}

    def span_s(self, daily: bool) -> tuple[float, float]:
        """Return the extent in whole half hours or days, so that no mean is of both series."""
        step_s, origin_s = DAY_S if daily else DAY_S / SLOTS, self._midnight_s(0)
        from_s, to_s = (
            origin_s + math.floor((end_s - origin_s) / step_s) * step_s for end_s in self.extent[:2]
        )
        return from_s, to_s

    def made_s(self, days: range) -> list[float]:
        """List the earliest and the latest time at which each of these days' rows were made."""
        return [at_s for day in days for at_s in self._made_s.get(day, ())]

    async def with_live(self, days: range, daily: bool) -> Grid:
        """Return the grid of final means within `span_s`, and of live means outside it."""
        from_s, to_s = self.span_s(daily)
        time_s = slot_times_s(days, self.longitude_deg)
        before, after = time_s < from_s, time_s >= to_s
        parts = [(self, ~(before | after)), (self._live, before), (self._live, after)]
        means = np.full((2, *time_s.shape), np.nan)

        async def fill(source: DayMeans, chosen: np.ndarray) -> Grid:
            first, last = np.flatnonzero(chosen.any(axis=1))[[0, -1]].tolist()
            grid, rows = await source.grid(days[first : last + 1]), slice(first, last + 1)
            np.copyto(means[:, rows], [grid.plain_tecu, grid.doubted_tecu], where=chosen[rows])
            return grid

        grids = await asyncio.gather(*(fill(*part) for part in parts if part[1].any()))
        problem = next((grid.problem for grid in grids if grid.problem), None)
        return Grid(means[0], means[1], sum(grid.missing_days for grid in grids), problem)

    async def first_s(self) -> float:
        return self.extent.from_s

    def _fill_from_memory(self, days: range) -> None:
        """Do nothing: the results in memory are live."""

    def _missing(self, days: range) -> list[int]:
        return [day for day in reversed(days) if day in self._days and day not in self._kept]

    async def _rows(self, from_s: float, to_s: float) -> AsyncIterator[list[Row]]:
        async for page in self._final.pages(self.extent, from_s, to_s):
            for row in page:
                at_s, made_s = row.time.timestamp(), row.made.timestamp()
                day = math.floor((at_s - self._midnight_s(0)) / DAY_S)
                known_s = (made_s, *self._made_s.get(day, ()))
                self._made_s[day] = min(known_s), max(known_s)
            yield [Row.of(row, seq=0) for row in page]
