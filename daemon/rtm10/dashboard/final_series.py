"""A station's final series: how far it reaches, and its rows, all of one revision."""

import asyncio
import math
import time
from collections.abc import AsyncIterator
from typing import NamedTuple

from rtm10.dashboard.client import FINAL, StationClient, Unavailable
from rtm10.dashboard.station import Condition
from rtm10.mqtt.commands import FinalSeries
from rtm10.mqtt.messages import FinalTec
from rtm10.runtime.times import to_datetime

FRESH_S = 5.0


class Extent(NamedTuple):
    """Between these times the final series takes the place of the live one."""

    from_s: float
    to_s: float
    series: FinalSeries


class FinalSeriesReader:
    def __init__(self, client: StationClient) -> None:
        self._client = client
        self._series: FinalSeries | None = None
        self._asked_at_s = -math.inf
        self._asking = asyncio.Lock()

    async def extent(self, fresh: bool = False) -> Extent | None:
        """Return None if there is no final series yet. Raises Unavailable.

        Unless it must be `fresh`, the answer may be a moment old, or a silent station's last one.
        """
        station = self._client.station
        async with self._asking:
            kept = self._series is not None and station.condition() is not Condition.LIVE
            if fresh or not (kept or time.monotonic() < self._asked_at_s + FRESH_S):
                self._series = (await self._client.page(FINAL, from_s=0, to_s=0, limit=1)).series
                self._asked_at_s = time.monotonic()
        if (series := self._series) is None:
            return None
        # Half a turn more, since an amendment can move a turn, which must not then show twice.
        half_s = station.period_s / 2
        return Extent(series.first.timestamp() - half_s, series.last.timestamp() + half_s, series)

    async def pages(
        self, extent: Extent | None, from_s: float, to_s: float
    ) -> AsyncIterator[list[FinalTec]]:
        """Yield the rows between two times in order, with no page empty.

        Raises Unavailable if the series changes, since rows could then be missing unnoticed.
        """
        from_s, to_s = round(from_s, 3), round(to_s, 3)
        if extent is None or from_s >= to_s:
            return
        after_time = to_datetime(from_s - 0.001)
        async for page in self._client.pages(FINAL, after_time=after_time, to_s=to_s):
            if page.series is None or page.series.revision != extent.series.revision:
                self._asked_at_s = -math.inf
                raise Unavailable("the station has just changed its final series")
            if rows := [row for row in page.rows if from_s <= row.time.timestamp() < to_s]:
                yield rows
