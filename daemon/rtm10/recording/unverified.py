"""Holds readings back until a check shows that the switches were right while they were taken."""

import asyncio

from rtm10.archive.store import StoredReading
from rtm10.recording.inbox import Inbox, Item, QueuedReading
from rtm10.station.log import Entry


class UnverifiedReadings:
    """Buffers readings between the sampler and the inbox, until the next check of the switches."""

    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self._items: list[Item] = []
        self.measuring = asyncio.Lock()  # Held from a reading's instant until it is added here.

    def __bool__(self) -> bool:
        return bool(self._items)

    def add_reading(self, reading: StoredReading, is_mark: bool) -> None:
        self._items.append(QueuedReading(reading, is_mark))

    def add_entry(self, entry: Entry) -> None:
        """Queue a log entry behind the waiting readings, so that the archive keeps time order."""
        self._items.append(entry)
        if len(self._items) == 1:
            self.release()

    def release(self) -> None:
        """Move everything to the inbox."""
        items, self._items = self._items, []
        self._inbox.put(items)

    def drop_readings(self) -> None:
        """Discard the waiting readings, and move any log entries to the inbox."""
        self._items = [item for item in self._items if isinstance(item, Entry)]
        self.release()
