"""Filling a station's results from its archive: at first sight, and after any gap in `seq`."""

import uuid
from dataclasses import dataclass

from rtm10.dashboard.payloads import parse
from rtm10.dashboard.queries import PageReply
from rtm10.dashboard.station import Condition, Station
from rtm10.mqtt.commands import HistoryCommand, HistoryPage
from rtm10.runtime.backoff import Backoff
from rtm10.runtime.clock import Clock

GRACE_S = 2.0  # A status may announce a result just before that result arrives.
FIRST_RETRY_S = 10.0
LAST_RETRY_S = 300.0


@dataclass(frozen=True, slots=True)
class _Request:
    id: str
    after_seq: int
    newest_seq: int
    archive: str


class Backfill:
    """Decides which `history` query is due. The subscriber sends it."""

    def __init__(self, station: Station, clock: Clock) -> None:
        self.problem: str | None = None
        self._station = station
        self._clock = clock
        self._request: _Request | None = None
        self._ask_at_s = 0.0
        self._backoff = Backoff(FIRST_RETRY_S, LAST_RETRY_S)

    @property
    def behind(self) -> bool:
        return self._station.results.complete_through < self._station.newest_seq

    def retry_now(self) -> None:
        self._request, self._ask_at_s = None, 0.0
        self._backoff.reset()

    def due_command(self) -> HistoryCommand | None:
        station, results, now_s = self._station, self._station.results, self._clock.monotonic_s()
        if not self.behind:
            self.retry_now()
            self.problem, self._ask_at_s = None, now_s + GRACE_S
            return None
        if now_s < self._ask_at_s or station.condition() is not Condition.LIVE:
            return None
        if self._request:
            self.problem = "the station does not answer"
        # One row of overlap shows whether the rows held came from the same archive.
        after_seq = max(results.complete_through - 1, station.newest_seq - results.limit, 0)
        self._request = _Request(uuid.uuid4().hex, after_seq, station.newest_seq, results.archive)
        self._ask_at_s = now_s + self._backoff.take_s()
        return HistoryCommand(id=self._request.id, after_seq=after_seq)

    def take_reply(self, payload: bytes) -> None:
        request, results = self._request, self._station.results
        # Every caller's replies come here, and a page is costly to parse.
        if request is None or request.id.encode() not in payload:
            return
        reply = parse(PageReply[HistoryPage], payload)
        if reply.id != request.id:
            return
        self._request = None
        if not reply.ok or reply.result is None:
            self.problem = (reply.error or "the station refused")[:200]
            return
        if request.archive != results.archive:
            self.retry_now()
            return
        for row in reply.result.rows:
            results.add(row)
        self.problem = None
        if request.archive != results.archive:
            self.retry_now()  # The page came from a new archive, whose start is still to fetch.
            return
        page_end = reply.result.next_after_seq
        # What the last page does not hold, the station does not have.
        results.settle(request.newest_seq if page_end is None else page_end)
        if page_end is None or page_end > request.after_seq + 1:
            self.retry_now()
