"""Queues readings and log entries for the recorder, in the order in which they happened."""

import asyncio
from typing import NamedTuple

from rtm10.archive.store import StoredReading
from rtm10.station.log import Entry

MARK_DEG = 45.0  # A mark is a feed angle that is a multiple of this.


class QueuedReading(NamedTuple):
    """A reading, and whether it was taken at a mark."""

    reading: StoredReading
    is_mark: bool


Item = QueuedReading | Entry


class Inbox:
    """A queue of readings and log entries. For the event loop only."""

    def __init__(self) -> None:
        self.filled = asyncio.Event()
        self._items: list[Item] = []

    def put(self, items: list[Item]) -> None:
        self._items += items
        self.filled.set()

    def get(self) -> list[Item]:
        """Remove and return every item."""
        self.filled.clear()
        items, self._items = self._items, []
        return items
