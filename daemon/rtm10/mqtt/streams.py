"""Reads a stored stream as messages, and sends each to the broker at least once, in order."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic

import structlog

from rtm10.archive.database import SeqRange
from rtm10.archive.reader import ArchiveError
from rtm10.mqtt.messages import Part
from rtm10.mqtt.transport.session import OutgoingMessage, Session
from rtm10.recording.streams import Row, Selection, StoredStream

log = structlog.get_logger()

# A backlog sent at full speed would overflow the broker's queue for a slow subscriber.
GAP_WALL_S = 0.004


class MessageStream(Generic[Row]):
    """The rows of a stored stream that may be published, as messages. For the event loop only."""

    def __init__(self, stored: StoredStream[Row], to_message: Callable[[Row], Part]) -> None:
        self.stored, self._to_message = stored, to_message
        self.release()

    def release(self) -> None:
        """Make the rows added so far visible to `read`. Call it after their commit was tried."""
        self.newest_seq = self.stored.last_seq

    async def read(self, selection: Selection) -> list[tuple[int, Part]]:
        """Return each selected row's `seq` and message. Raises ArchiveError."""
        before = min(selection.seqs.before, self.newest_seq + 1)
        selection = replace(selection, seqs=selection.seqs._replace(before=before))
        if (rows := self.stored.read_cached(selection)) is None:
            rows = await asyncio.to_thread(self.stored.read, selection)
        return [(row[0], self._to_message(row)) for row in rows]


class StreamSender:
    """Sends a stream's undelivered rows on one topic, and moves its cursor.

    The cursor is the `seq` up to which the broker has confirmed every row: see `Session.send`. A
    refused row does not hold up the later ones, which are all sent again when it gets through.
    """

    def __init__(self, name: str, stream: MessageStream[Any], *, retain: bool) -> None:
        self._name, self._stream, self._retain = name, stream, retain
        self._sent_seq = self._furthest_seq = 0
        self._has_gap = False

    def rewind(self) -> None:
        """Go back to the first undelivered row.

        On a retained topic, always resend the newest row, since the broker may have lost it.
        """
        stream = self._stream
        self._sent_seq = max(0, min(stream.stored.delivered_seq, stream.newest_seq - self._retain))
        self._has_gap = False

    async def send_page(self, session: Session) -> bool:
        """Send the next page of rows, and return whether more are waiting."""
        if self._has_gap and not session.limits.waiting(self._name):
            self.rewind()
        if self._sent_seq >= self._stream.newest_seq:
            return False
        try:
            # One damaged row must not keep all later ones from the broker.
            rows = await self._stream.read(Selection(SeqRange(self._sent_seq), skip_damaged=True))
        except ArchiveError as error:
            log.error("the archive cannot be read for the broker", reason=str(error))
            return False
        for seq, message in rows:
            retain = self._retain and seq >= self._furthest_seq
            outgoing = OutgoingMessage(
                self._name, message.model_dump_json().encode(), retain=retain
            )
            self._has_gap |= not await session.send(outgoing, confirm=True)
            if not self._has_gap:
                self._stream.stored.mark_delivered(seq)
            elif seq < self._furthest_seq:
                self._sent_seq = self._furthest_seq  # Still refused; the rest were sent before.
                break
            self._sent_seq, self._furthest_seq = seq, max(self._furthest_seq, seq)
            if len(rows) > 1:
                await asyncio.sleep(GAP_WALL_S)
        return bool(rows) and self._sent_seq < self._stream.newest_seq
