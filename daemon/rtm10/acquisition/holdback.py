"""Readings wait here until the switches are known to have stood right while they were taken."""

import asyncio

from rtm10.acquisition.recorder import Item, Recorder
from rtm10.archive.store import StoredReading
from rtm10.science.records import TecHint


class Holdback:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._items: list[Item] = []
        self.measuring = asyncio.Lock()  # Held from a reading's instant until it is added here.

    def __bool__(self) -> bool:
        return bool(self._items)

    def add_reading(self, reading: StoredReading, is_mark: bool) -> None:
        self._items.append((reading, is_mark))

    def add_hint(self, hint: TecHint) -> None:
        """After every earlier reading, where `reduce` will put it too."""
        self._items.append(hint)
        if len(self._items) == 1:
            self.release()

    def release(self) -> None:
        items, self._items = self._items, []
        self._recorder.add(items)

    def drop_readings(self) -> None:
        self._items = [item for item in self._items if not isinstance(item, tuple)]
        self.release()
