"""The latest entries of a station's log within a range, by a query that reads only forwards."""

import functools
from collections.abc import Awaitable, Callable

from rtm10.dashboard.queries import Queries, Unavailable, advanced
from rtm10.mqtt.commands import MAX_LOG_ROWS, LogPage
from rtm10.mqtt.messages import LogEntry

_MAX_PROBES = 40


async def latest_entries(
    queries: Queries, from_s: float, to_s: float
) -> tuple[list[LogEntry], bool]:
    """Return at most a page of entries, and whether earlier ones may have been left out."""
    ask = functools.partial(queries.log, from_s=from_s, to_s=to_s)
    page = await ask()
    if page.next_after_id is None:
        return page.rows, False
    last_id = await _last_id(ask, page.next_after_id)
    after_id, entries = max(last_id - MAX_LOG_ROWS, 0), list[LogEntry]()
    while after_id < last_id:  # A broker with a small limit on size makes the pages shorter.
        page = await ask(after_id=after_id)
        entries = [*entries, *page.rows][-MAX_LOG_ROWS:]
        after_id = advanced(after_id, page.next_after_id or last_id)
    return entries, last_id > MAX_LOG_ROWS


async def _last_id(ask: Callable[..., Awaitable[LogPage]], low: int) -> int:
    """Search by doubling and then by halving, from an id that has entries after it."""
    high = None
    for _ in range(_MAX_PROBES):
        probe = max(2 * low if high is None else (low + high) // 2, 0)
        page = await ask(after_id=probe)
        if not page.rows:
            high = probe
        elif page.next_after_id is None:
            return page.rows[-1].id
        else:
            low = page.next_after_id
    raise Unavailable("the station's log has no end")
