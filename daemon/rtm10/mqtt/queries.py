"""Answers the queries `history`, `events`, `log` and `final`, a page at a time."""

import asyncio
import itertools
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from rtm10.archive.database import SeqRange
from rtm10.mqtt import commands, messages
from rtm10.mqtt.final_page import read_final
from rtm10.mqtt.outbox import Outbox
from rtm10.mqtt.streams import MessageStream
from rtm10.recording.streams import Selection
from rtm10.runtime.clock import Clock

# Any dashboard may ask for pages. Each is made in slices, with pauses between, so that the event
# loop is never held for long.
SLICE_ROWS = 50
PAUSE_PER_WORK = 2.0

Page = dict[str, Any]


class QueryHandler:
    """Makes one page at a time, however many are asked for."""

    def __init__(self, outbox: Outbox, data_dir: Path, clock: Clock) -> None:
        self._outbox, self._data_dir, self._clock = outbox, data_dir, clock
        self._page_lock, self._final_lock = asyncio.Lock(), asyncio.Lock()

    async def answer(self, query: commands.Query) -> Page:
        """Return the page that a query asks for. Raises ArchiveError."""
        outbox = self._outbox
        match query:
            case commands.HistoryCommand():
                return await self._stream_page(outbox.results, query, "seq", query.after_seq)
            case commands.EventsCommand():
                return await self._stream_page(outbox.events, query, "seq", query.after_seq)
            case commands.LogCommand():
                return await self._stream_page(outbox.log, query, "id", query.after_id, query.kinds)
        assert isinstance(query, commands.FinalCommand)
        return await self._final_page(query)

    async def _stream_page(
        self,
        stream: MessageStream[Any],
        query: commands.StreamQuery,
        key: str,
        cursor: int,
        kinds: list[str] | None = None,
    ) -> Page:
        seqs = SeqRange(newest_first=bool(query.newest_first))
        from_s, to_s = _seconds(query.from_time), _seconds(query.to_time)
        rest = Selection(seqs.following(cursor) if cursor else seqs, 0, from_s, to_s, kinds)

        async def next_rows(count: int) -> list[messages.Part]:
            nonlocal rest
            rows = await stream.read(replace(rest, limit=count))
            rest = rest.following(rows[-1][0]) if rows else rest
            return [message for _, message in rows]

        return await self._page(next_rows, key, query.limit)

    async def _final_page(self, query: commands.FinalCommand) -> Page:
        """Read the rows at once, so that they are of one revision, and page them like the others.

        With a lock of its own, a wait for the daily job holds up one thread, and no other query.
        """
        from_s, to_s, after_s = map(_seconds, (query.from_time, query.to_time, query.after_time))
        if after_s is not None:
            next_s = after_s + 0.001  # Times are whole milliseconds.
            from_s = next_s if from_s is None else max(from_s, next_s)
        async with self._final_lock:
            first = await asyncio.to_thread(self._outbox.log.stored.read, Selection(limit=1))
            rows, series = await asyncio.to_thread(
                read_final,
                self._data_dir,
                (from_s, to_s),
                query.limit + 1,
                archive_s=first[0].entry.time_s if first else None,
                now_s=self._clock.utc_s(),
            )
            rest = (messages.FinalTec.of_row(row, self._clock.simulated) for row in rows)

            async def next_rows(count: int) -> list[messages.Part]:
                return list(itertools.islice(rest, count))

            page = await self._page(next_rows, "time", query.limit)
        return page | {"series": series and series.model_dump(mode="json")}

    async def _page(
        self, next_rows: Callable[[int], Awaitable[list[messages.Part]]], key: str, limit: int
    ) -> Page:
        """Return up to `limit` rows, and the value of `key` to go on from if there are more."""
        rows: list[dict[str, Any]] = []
        async with self._page_lock:
            while wanted := min(SLICE_ROWS, limit + 1 - len(rows)):
                began_s = time.monotonic()
                found = await next_rows(wanted)
                rows += [row.model_dump(mode="json") for row in found]
                await asyncio.sleep(PAUSE_PER_WORK * (time.monotonic() - began_s))
                if len(found) < wanted:
                    break
        more = len(rows) > limit
        return {"rows": rows[:limit], f"next_after_{key}": rows[-2][key] if more else None}


def _seconds(moment: datetime | None) -> float | None:
    return moment.timestamp() if moment else None


def shortened(reply: commands.Reply) -> commands.Reply | None:
    """Halve a page that is too large for the broker.

    A page of one row becomes an error. A reply with no rows cannot be shortened, and gives None.
    """
    if not (reply.result and (rows := reply.result.get("rows"))):
        return None
    if not (half := rows[: len(rows) // 2]):
        error = "the broker does not pass a reply with even one row"
        return reply.model_copy(update={"ok": False, "result": None, "error": error})
    (cursor,) = (name for name in reply.result if name.startswith("next_after_"))
    result = reply.result | {"rows": half, cursor: half[-1][cursor.removeprefix("next_after_")]}
    return reply.model_copy(update={"result": result})
