"""A station's amendments. Each is dated when it was made, so all are read, whatever the range."""

import contextlib
from collections import deque
from typing import Any

from pydantic import AwareDatetime, Field

from rtm10.dashboard.marks import Follower
from rtm10.dashboard.queries import Queries
from rtm10.mqtt.messages import LogEntry, Part
from rtm10.station.amendments import CLOCK_OFFSET, Amendment
from rtm10.station.log import MAX_WHY_CHARS, Kind

MAX_ENTRIES = 2000  # The oldest go first, so no withdrawal is dropped before what it withdraws.
_MAX_MESSAGE_CHARS = MAX_WHY_CHARS + 700  # With room for every setting.


class _Details(Part):
    from_time: AwareDatetime = Field(alias="from")
    to_time: AwareDatetime = Field(alias="to")
    settings: dict[str, float] = Field(alias="set", max_length=32)
    exclude: bool
    why: str


class Amendments(Follower):
    """Reads them all each time: they are few, and a restored archive may have lost some."""

    def __init__(self, queries: Queries) -> None:
        super().__init__(queries)
        self.withdrawn_by: dict[int, int] = {}  # The id of the entry that withdrew each.
        self._made: list[tuple[Amendment, str]] = []
        self._new_made: deque[tuple[Amendment, str]] = deque(maxlen=MAX_ENTRIES)
        self._new_withdrawals: deque[tuple[int, int]] = deque(maxlen=MAX_ENTRIES)

    def in_force(self, from_s: float, to_s: float) -> list[dict[str, Any]]:
        return [
            {
                "id": one.id,
                "start": one.from_s,
                "end": one.to_s,
                "clock_offset_s": one.settings.get(CLOCK_OFFSET, 0.0),
                "kind": "excluded" if one.exclude else "note" if one.is_note else "corrected",
                "why": one.why,
                "message": message,
            }
            for one, message in self._made
            if one.id not in self.withdrawn_by and one.overlaps(from_s, to_s)
        ]

    def last_change_id(self, from_s: float, to_s: float) -> int:
        """Return the id of the last entry that corrects this range, or withdraws a correction."""
        bearing = (one for one, _ in self._made if not one.is_note and one.overlaps(from_s, to_s))
        return max((self.withdrawn_by.get(one.id, one.id) for one in bearing), default=0)

    def _begin_again(self) -> None:
        self._after = 0
        self._new_made.clear()
        self._new_withdrawals.clear()

    async def _read_page(self, after: int) -> tuple[int, bool]:
        page = await self._queries.log(after_id=after, kinds=[Kind.AMENDMENT.value])
        for entry in page.rows:
            if entry.kind == Kind.AMENDMENT:
                with contextlib.suppress(ValueError):  # One bad entry must not hide the others.
                    self._take(entry)
        if page.next_after_id is None:  # Not before, or one would show whose withdrawal is unread.
            self._made, self.withdrawn_by = list(self._new_made), dict(self._new_withdrawals)
        return page.rows[-1].id if page.rows else after, page.next_after_id is not None

    def _take(self, entry: LogEntry) -> None:
        if isinstance(undo := entry.details.get("undo"), int):
            self._new_withdrawals.append((undo, entry.id))
            return
        details = _Details.model_validate(entry.details)
        ends_s = details.from_time.timestamp(), details.to_time.timestamp()
        settings = {key[:60]: value for key, value in details.settings.items()}
        one = Amendment(entry.id, *ends_s, details.why[:MAX_WHY_CHARS], settings, details.exclude)
        self._new_made.append((one, entry.message[:_MAX_MESSAGE_CHARS]))
