"""Sends a numbered series from the archive, each item at least once and in order."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

import structlog

from rtm10.archive.reader import ArchiveError
from rtm10.mqtt.messages import Message
from rtm10.mqtt.transport.session import OutgoingMessage, Session

log = structlog.get_logger()

# A backlog sent at full speed would overflow the broker's queue for a slow subscriber.
GAP_WALL_S = 0.004


class StreamSender:
    """Sends one topic's undelivered items, and records how far delivery has come.

    An item counts as delivered once the broker has passed back both it and all before it. One that
    is refused does not hold up the later ones: they are all sent again when it gets through.
    """

    def __init__(
        self,
        name: str,
        *,
        retain: bool,
        newest: Callable[[], int],
        delivered: Callable[[], int],
        acknowledge: Callable[[int], None],
        fetch: Callable[[int], Awaitable[Sequence[tuple[int, Message]]]],
    ) -> None:
        self._name, self._retain, self._fetch = name, retain, fetch
        self._newest, self._delivered, self._acknowledge = newest, delivered, acknowledge
        self._sent = self._furthest = 0
        self._gap = False

    def rewind(self) -> None:
        """Go back to the first undelivered item, or to the retained one, which may be lost."""
        self._sent = max(0, min(self._delivered(), self._newest() - self._retain))
        self._gap = False

    async def send_page(self, session: Session) -> bool:
        """Send the next page of items, and return whether more are waiting."""
        if self._gap and not session.limits.waiting(self._name):
            self.rewind()
        try:
            items = await self._fetch(self._sent) if self._sent < self._newest() else []
        except ArchiveError as error:
            log.error("the archive cannot be read for the broker", reason=str(error))
            return False
        for number, message in items:
            retain = self._retain and number >= self._furthest
            outgoing = OutgoingMessage(
                self._name, message.model_dump_json().encode(), retain=retain
            )
            self._gap |= not await session.send(outgoing, confirm=True)
            if not self._gap:
                self._acknowledge(number)
            elif number < self._furthest:
                self._sent = self._furthest  # Still refused, and the rest have been sent before.
                break
            self._sent, self._furthest = number, max(self._furthest, number)
            if len(items) > 1:
                await asyncio.sleep(GAP_WALL_S)
        return bool(items) and self._sent < self._newest()
