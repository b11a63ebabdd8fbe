"""The client of one station: every query of its archive is sent, paced and paged here."""

import asyncio
import time
import uuid
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from rtm10.dashboard.station import Condition, Station
from rtm10.mqtt import commands
from rtm10.mqtt.commands import MAX_HISTORY_ROWS, MAX_LOG_ROWS
from rtm10.mqtt.messages import LogEntry, Part, Tec, topic
from rtm10.mqtt.payloads import Malformed, parse
from rtm10.runtime.times import to_datetime

PAGE_EVERY_S = 0.2
LONGEST_PAUSE_S = 1.0
TIMEOUT_S = 10.0
# An old station or an access list will fail the next query too. One that is known to work, as
# `history` always is, fails only for a while.
ASK_AGAIN_S, ASK_UNKNOWN_AGAIN_S = 5.0, 120.0
MAX_SORTED_ROWS = 4 * MAX_HISTORY_ROWS
MAX_CLOCK_STEPS = 50
MAX_FORWARD_LOG_PAGES = 100  # A station of version 0.2.0 can give its log only oldest first.
_SHORTEST_WINDOW_S = 1.0

T = TypeVar("T")
Page = TypeVar("Page", bound=Part)
Publish = Callable[[str, str], Awaitable[None]]


class Unavailable(Exception):
    """The station cannot give this now. The text says why, in words for the page."""


class _NewestFirstRefused(Exception):
    """The station runs version 0.2.0, which reads only forwards."""


class _Reply(Part, Generic[Page]):
    ok: bool
    result: Page | None = None
    error: str | None = None


@dataclass(frozen=True, slots=True)
class QueryKind(Generic[Page]):
    name: str
    reply: type[_Reply[Page]]
    cursor: str  # The argument that says where a page begins.

    def next_cursor(self, page: Page) -> Any:
        """Return the cursor of the page after this one, or None if this is the last."""
        return getattr(page, f"next_{self.cursor}")


HISTORY = QueryKind("history", _Reply[commands.HistoryPage], "after_seq")
LOG = QueryKind("log", _Reply[commands.LogPage], "after_id")
EVENTS = QueryKind("events", _Reply[commands.EventsPage], "after_seq")
FINAL = QueryKind("final", _Reply[commands.FinalPage], "after_time")


class StationClient:
    """A query's arguments are those of its command, with `from_s` and `to_s` for the times.

    Whatever asks the station raises Unavailable if it gets no page.
    """

    def __init__(self, station: Station, publish: Publish) -> None:
        self.station = station
        self._publish = publish
        self._locks: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._paused_until_s: dict[str, float] = {}
        self._failures: dict[str, tuple[float, str]] = {}
        self._known_to_work = {HISTORY.name}
        self._awaited: dict[bytes, asyncio.Future[bytes]] = {}

    def take_reply(self, payload: bytes) -> None:
        # The replies to other clients come here too, and a page is costly to parse.
        for id_, reply in self._awaited.items():
            if id_ in payload and not reply.done():
                reply.set_result(payload)

    def retry_now(self) -> None:
        self._failures.clear()

    async def send(self, kind: QueryKind[Page], timeout_s: float, **arguments: Any) -> Page:
        """Send one query at once, and return its page. The caller must set its own pace."""
        for end in ("from", "to"):
            if (end_s := arguments.pop(f"{end}_s", None)) is not None:
                arguments[f"{end}_time"] = to_datetime(end_s)
        id_ = uuid.uuid4().hex
        query = commands.COMMANDS[kind.name](id=id_, **arguments)
        reply = self._awaited[id_.encode()] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(timeout_s):
                where = topic(self.station.name, f"command/{kind.name}")
                await self._publish(where, query.model_dump_json(exclude_none=True))
                return _page_of(kind, await reply, bool(arguments.get("newest_first")))
        except TimeoutError:
            raise Unavailable(
                f"the station does not answer the query “{kind.name}”; an access list may bar it"
            ) from None
        finally:
            del self._awaited[id_.encode()]

    async def page(self, kind: QueryKind[Page], **arguments: Any) -> Page:
        """Return one page, at a pace that no number of callers can raise.

        Each kind has its own queue, so that one that is barred holds up no other.
        """
        name = kind.name
        async with self._locks[name]:
            if self.station.condition() is not Condition.LIVE:
                raise Unavailable("the station is not live")
            until_s, why = self._failures.get(name, (0.0, ""))
            if time.monotonic() < until_s:
                raise Unavailable(why)
            await asyncio.sleep(self._paused_until_s.get(name, 0.0) - time.monotonic())
            asked_s = time.monotonic()
            try:
                page = await self.send(kind, TIMEOUT_S, **arguments)
            except Unavailable as failure:
                pause_s = ASK_AGAIN_S if name in self._known_to_work else ASK_UNKNOWN_AGAIN_S
                self._failures[name] = time.monotonic() + pause_s, str(failure)
                raise
            finally:
                # Pause as long as the query took, so that a slow station is not busy all the time.
                now_s = time.monotonic()
                until_s = now_s + min(now_s - asked_s, LONGEST_PAUSE_S)
                self._paused_until_s[name] = max(until_s, asked_s + PAGE_EVERY_S)
            self._known_to_work.add(name)
            return page

    async def pages(self, kind: QueryKind[Page], **arguments: Any) -> AsyncIterator[Page]:
        """Yield page after page, to the last."""
        while True:
            page = await self.page(kind, **arguments)
            this, following = arguments.get(kind.cursor), kind.next_cursor(page)
            low, high = (following, this) if arguments.get("newest_first") else (this, following)
            if low is not None and high is not None and low >= high:
                raise Unavailable("the station's pages do not advance")
            yield page
            if following is None:
                return
            arguments[kind.cursor] = following

    async def latest_entries(self, from_s: float, to_s: float) -> tuple[list[LogEntry], bool]:
        """Return the last MAX_LOG_ROWS of the log in a range, and whether it has earlier ones."""
        entries: list[LogEntry] = []
        try:
            # A broker with a small limit on size makes the pages shorter.
            async for page in self.pages(LOG, from_s=from_s, to_s=to_s, newest_first=True):
                entries = page.rows[::-1] + entries
                if len(entries) >= MAX_LOG_ROWS:
                    break
        except _NewestFirstRefused:
            pages_left = MAX_FORWARD_LOG_PAGES
            async for page in self.pages(LOG, from_s=from_s, to_s=to_s):
                entries = entries[-MAX_LOG_ROWS - 1 :] + page.rows
                if not (pages_left := pages_left - 1) and page.next_after_id:
                    raise Unavailable("this range has too many entries; zoom in") from None
        cut = len(entries) > MAX_LOG_ROWS or page.next_after_id is not None
        return entries[-MAX_LOG_ROWS:], cut

    async def results(self, from_s: float, to_s: float) -> AsyncIterator[list[Tec]]:
        """Yield the results between two times, in the order taken."""
        archive = self.station.results.archive
        from_s, to_s = round(from_s, 3), round(to_s, 3)
        async for page in self.pages(HISTORY, from_s=from_s, to_s=to_s):
            self._check_archive(archive)
            yield [row for row in page.rows if from_s <= row.time.timestamp() < to_s]

    async def results_in_time_order(self, from_s: float, to_s: float) -> AsyncIterator[list[Tec]]:
        """Yield the results in sorted windows of about a page, none empty, and leap over gaps."""
        archive = self.station.results.archive
        window_s = usual_s = 0.98 * MAX_HISTORY_ROWS * self.station.period_s
        while from_s < to_s:
            end_s = min(round(from_s + window_s, 3), to_s)
            rows = await at_most(MAX_SORTED_ROWS, self.results(from_s, end_s))
            self._check_archive(archive)
            if rows is None:  # The feed turned faster then.
                window_s /= 4
                if window_s < _SHORTEST_WINDOW_S:
                    raise Unavailable("the station has too many results for one moment")
            elif rows:
                yield sorted(rows, key=lambda row: row.time)
                from_s = end_s
                if len(rows) < MAX_HISTORY_ROWS / 2:
                    window_s = min(2 * window_s, usual_s)
            else:
                next_s = await self.earliest_s(end_s, to_s) if end_s < to_s else None
                from_s = to_s if next_s is None else max(next_s, end_s)

    async def earliest_s(
        self, from_s: float | None = None, to_s: float | None = None
    ) -> float | None:
        """Find the earliest result's time. If the clock went back, it is not the first taken."""
        found_s = None
        for _ in range(MAX_CLOCK_STEPS):
            page = await self.page(HISTORY, from_s=from_s, to_s=to_s, limit=1)
            if not page.rows:
                return found_s
            to_s = found_s = page.rows[0].time.timestamp()
        raise Unavailable("the station's results are too far out of order")

    def _check_archive(self, archive: str) -> None:
        if self.station.results.archive != archive:
            raise Unavailable("the station has begun a new archive")


async def at_most(count: int, pages: AsyncIterator[list[T]]) -> list[T] | None:
    """Join the pages; give up, and return None, once they hold more rows than this."""
    rows: list[T] = []
    async for page in pages:
        rows += page
        if len(rows) > count:
            return None
    return rows


def _page_of(kind: QueryKind[Page], payload: bytes, newest_first: bool) -> Page:
    try:
        reply = parse(kind.reply, payload)
    except Malformed as error:
        raise Unavailable(f"the station's reply is malformed ({error})") from None
    if reply.ok and reply.result is not None:
        return reply.result
    why = reply.error or "the station refused"
    if newest_first and why.startswith("newest_first: unknown key"):
        raise _NewestFirstRefused
    if why.startswith("unknown command"):
        why = f"the station's rtm10 is too old for the query “{kind.name}”"
    raise Unavailable(why[:200])
