"""Asking a station for pages of its archive, at a pace that no number of clients can raise."""

import asyncio
import time
import uuid
from collections import defaultdict
from collections.abc import Awaitable, Callable
from typing import Any, Generic, TypeVar

from rtm10.dashboard.payloads import Malformed, parse
from rtm10.dashboard.station import Condition, Station
from rtm10.mqtt import commands
from rtm10.mqtt.commands import Query
from rtm10.mqtt.messages import Part, topic
from rtm10.runtime.times import to_datetime

PAGE_EVERY_S = 0.2
LONGEST_REST_S = 1.0
PATIENCE_S = 10.0
# An old station or an access list will fail the next query too. One that is known to work, as
# `history` always is, fails only for a while.
ASK_AGAIN_S, ASK_UNKNOWN_AGAIN_S = 5.0, 120.0

Page = TypeVar("Page", bound=Part)
Cursor = TypeVar("Cursor", int, float)
Publish = Callable[[str, str], Awaitable[None]]


class Unavailable(Exception):
    """The station cannot give this now. The text says why, in words for the page."""


class PageReply(Part, Generic[Page]):
    id: str | int | None
    ok: bool
    result: Page | None = None
    error: str | None = None


class Queries:
    """Keeps at most one query of each kind open, so that one that is barred holds up no other."""

    def __init__(self, station: Station, publish: Publish) -> None:
        self.station = station
        self._publish = publish
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._rested_at_s: dict[str, float] = {}
        self._failures: dict[str, tuple[float, str]] = {}
        self._known_to_work = {"history"}
        self._open: dict[bytes, asyncio.Future[bytes]] = {}

    async def history(self, **arguments: Any) -> commands.HistoryPage:
        reply = PageReply[commands.HistoryPage]
        return await self._ask("history", commands.HistoryCommand, reply, **arguments)

    async def log(self, **arguments: Any) -> commands.LogPage:
        return await self._ask("log", commands.LogCommand, PageReply[commands.LogPage], **arguments)

    async def events(self, **arguments: Any) -> commands.EventsPage:
        reply = PageReply[commands.EventsPage]
        return await self._ask("events", commands.EventsCommand, reply, **arguments)

    async def final(self, **arguments: Any) -> commands.FinalPage:
        reply = PageReply[commands.FinalPage]
        return await self._ask("final", commands.FinalCommand, reply, **arguments)

    def take_reply(self, payload: bytes) -> None:
        # Every caller's replies come here, and a page is costly to parse.
        for id_, answer in self._open.items():
            if id_ in payload and not answer.done():
                answer.set_result(payload)

    def retry_now(self) -> None:
        self._failures.clear()

    async def _ask(
        self,
        name: str,
        kind: type[Query],
        reply_kind: type[PageReply[Page]],
        from_s: float | None = None,
        to_s: float | None = None,
        **arguments: Any,
    ) -> Page:
        ends = {"from_time": from_s, "to_time": to_s}
        arguments |= {key: to_datetime(end) for key, end in ends.items() if end is not None}
        async with self._turns[name]:
            if self.station.condition() is not Condition.LIVE:
                raise Unavailable("the station is not live")
            until_s, why = self._failures.get(name, (0.0, ""))
            if time.monotonic() < until_s:
                raise Unavailable(why)
            await asyncio.sleep(self._rested_at_s.get(name, 0.0) - time.monotonic())
            asked_s = time.monotonic()
            try:
                payload = await self._exchange(name, kind(id=uuid.uuid4().hex, **arguments))
                # A slow station rests for as long as it worked.
                now_s = time.monotonic()
                rested_at_s = now_s + min(now_s - asked_s, LONGEST_REST_S)
                self._rested_at_s[name] = max(rested_at_s, asked_s + PAGE_EVERY_S)
                page = _page_of(name, reply_kind, payload)
            except Unavailable as failure:
                pause_s = ASK_AGAIN_S if name in self._known_to_work else ASK_UNKNOWN_AGAIN_S
                self._failures[name] = time.monotonic() + pause_s, str(failure)
                raise
            self._known_to_work.add(name)
            return page

    async def _exchange(self, name: str, query: Query) -> bytes:
        id_ = str(query.id).encode()
        self._open[id_] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(PATIENCE_S):
                where = topic(self.station.name, f"command/{name}")
                await self._publish(where, query.model_dump_json(exclude_none=True))
                return await self._open[id_]
        except TimeoutError:
            raise Unavailable(
                f"the station does not answer the query “{name}”; an access list may bar it"
            ) from None
        finally:
            del self._open[id_]


def _page_of(name: str, reply_kind: type[PageReply[Page]], payload: bytes) -> Page:
    try:
        reply = parse(reply_kind, payload)
    except Malformed as error:
        raise Unavailable(f"the station's reply is malformed ({error})") from None
    if reply.ok and reply.result is not None:
        return reply.result
    if (reply.error or "").startswith("unknown command"):
        raise Unavailable(f"the station's rtm10 is too old for the query “{name}”")
    raise Unavailable((reply.error or "the station refused")[:200])


def advanced(after: Cursor, next_after: Cursor) -> Cursor:
    """Return the cursor for the next page. One that stood still would be followed for ever."""
    if next_after <= after:
        raise Unavailable("the station's pages do not advance")
    return next_after
