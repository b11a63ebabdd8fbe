"""When a station had an alarm or its daemon was not running, and which of its runs crashed."""

from collections import deque
from math import inf
from typing import NamedTuple

from rtm10.dashboard.marks import Follower
from rtm10.dashboard.queries import Queries
from rtm10.mqtt.messages import LogEntry
from rtm10.science.sky import HOUR_S
from rtm10.station.log import Kind

MAX_OUTAGES = 5000
MAX_MESSAGE_CHARS = 500
CRASH = "crash"
CRASH_MESSAGE = "The run before ended without warning: a crash, a kill or a power cut."


class Outage(NamedTuple):
    """A stretch of time, described by the entry of the log that began it.

    The log does not date a crash, so its stretch runs from the last entry read to the next start.
    """

    id: int
    time: float
    kind: str
    message: str
    end: float | None = None


class Outages(Follower):
    """Follows the log in order of id, so that no step of the clock can make up or hide a crash."""

    KINDS = (Kind.START, Kind.EXIT, Kind.RESTORE, Kind.ALARM_RAISED, Kind.ALARM_CLEARED)

    def __init__(self, queries: Queries) -> None:
        super().__init__(queries)
        self._ended: deque[Outage] = deque(maxlen=MAX_OUTAGES)
        self._open: dict[str, Outage] = {}  # By the alarm's code, or the kind `exit`.
        self._running_at_s: float | None = None  # When the daemon is last known to have run.

    def reaching(self, from_s: float) -> list[Outage]:
        """List those that touch the hour from this time, within which the page's range begins."""
        every = (*self._ended, *self._open.values())
        return [one for one in every if one.time < from_s + HOUR_S and (one.end or inf) > from_s]

    async def starts_after_crashes(self, entries: list[LogEntry]) -> set[int]:
        """Return the ids of such starts, having read the log at least as far as these entries."""
        if any(entry.kind in self.KINDS and entry.id > self._after for entry in entries):
            self.expire()
        await self.catch_up()
        return {one.id for one in self._ended if one.kind == CRASH}

    async def _read_page(self, after: int) -> tuple[int, bool]:
        page = await self._queries.log(after_id=after, kinds=[kind.value for kind in self.KINDS])
        for entry in page.rows:
            if entry.kind in self.KINDS:
                self._take(entry)
        return page.rows[-1].id if page.rows else after, page.next_after_id is not None

    def _take(self, entry: LogEntry) -> None:
        time_s, key = entry.time.timestamp(), str(entry.details.get("code", entry.kind))[:60]
        of_alarm = entry.kind in (Kind.ALARM_RAISED, Kind.ALARM_CLEARED)
        for ending in self._open.keys() & {key} if of_alarm else list(self._open):
            self._ended.append(self._open.pop(ending)._replace(end=time_s))
        if entry.kind == Kind.START and self._running_at_s is not None:
            self._ended.append(Outage(entry.id, self._running_at_s, CRASH, CRASH_MESSAGE, time_s))
        if entry.kind in (Kind.ALARM_RAISED, Kind.EXIT) and len(self._open) < MAX_OUTAGES:
            self._open[key] = Outage(
                entry.id, time_s, entry.kind, entry.message[:MAX_MESSAGE_CHARS]
            )
        # A backup is made while the daemon runs, so a restored log lacks that run's exit.
        if entry.kind in (Kind.EXIT, Kind.RESTORE):
            self._running_at_s = None
        elif entry.kind == Kind.START or self._running_at_s is not None:
            self._running_at_s = time_s
