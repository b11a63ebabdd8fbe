"""Filling a station's recent results from its archive: at first, and after any gap in `seq`."""

import asyncio

from rtm10.dashboard.client import HISTORY, StationClient, Unavailable
from rtm10.dashboard.station import Condition
from rtm10.runtime.backoff import Backoff
from rtm10.runtime.clock import Clock

GRACE_S = 2.0  # A status may announce a result just before that result arrives.
FIRST_RETRY_S = 10.0
LAST_RETRY_S = 300.0


class Backfill:
    def __init__(self, client: StationClient, clock: Clock) -> None:
        self.problem: str | None = None
        self._client, self._station, self._clock = client, client.station, clock
        self._fetching: asyncio.Task[None] | None = None
        self._ask_at_s = 0.0
        self._backoff = Backoff(FIRST_RETRY_S, LAST_RETRY_S)

    @property
    def behind(self) -> bool:
        return self._station.results.complete_through < self._station.newest_seq

    def retry_now(self) -> None:
        if self._fetching:
            self._fetching.cancel()
        self._ask_at_s = 0.0
        self._backoff.reset()

    def fetch_if_due(self, tasks: asyncio.TaskGroup) -> bool:
        """Start to fetch the next page if one is due, and return whether it was."""
        now_s = self._clock.monotonic_s()
        if not self.behind:
            self.retry_now()
            self.problem, self._ask_at_s = None, now_s + GRACE_S
        if now_s < self._ask_at_s or self._station.condition() is not Condition.LIVE:
            return False
        # The reply may take until the next try, so that even a slow link gets a page through.
        wait_s = self._backoff.take_s()
        self._ask_at_s = now_s + wait_s
        self._fetching = tasks.create_task(self._fetch_page(wait_s), name="backfill")
        return True

    async def _fetch_page(self, timeout_s: float) -> None:
        results, newest_seq = self._station.results, self._station.newest_seq
        # One row of overlap shows whether the rows held came from the same archive.
        after_seq = max(results.complete_through - 1, newest_seq - results.limit, 0)
        archive = results.archive
        try:
            page = await self._client.send(HISTORY, timeout_s, after_seq=after_seq)
        except Unavailable as error:
            self.problem = str(error)
            return
        self.problem = self._fetching = None
        for row in page.rows if archive == results.archive else ():
            results.add(row)
        page_end = page.next_after_seq
        if archive == results.archive:  # Else a new archive has begun, whose start is to fetch.
            # What the last page does not hold, the station does not have.
            results.settle(newest_seq if page_end is None else page_end)
        if archive != results.archive or page_end is None or page_end > after_seq + 1:
            self.retry_now()
