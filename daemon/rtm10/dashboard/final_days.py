"""The final series as half-hour means by local day, with the live one beyond its ends."""

import asyncio
import math
from collections.abc import AsyncIterator

import numpy as np

from rtm10.dashboard.days import Days, Grid
from rtm10.dashboard.final import Extent, Final
from rtm10.dashboard.queries import Queries
from rtm10.dashboard.results import Row
from rtm10.science.day_grid import days_between, slot_times_s
from rtm10.science.quiet_day import SLOTS
from rtm10.science.sky import DAY_S


class FinalDays(Days):
    """Holds the means of one revision, so no day of it is ever out of date."""

    def __init__(self, queries: Queries, live: Days, final: Final, extent: Extent) -> None:
        super().__init__(queries, live.longitude_deg)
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

        async def fill(source: Days, chosen: np.ndarray) -> Grid:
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
