"""Reading any range of a station's results by `history`, a page at a time."""

from collections.abc import AsyncIterator
from typing import TypeVar

from rtm10.dashboard.queries import Queries, Unavailable, advanced
from rtm10.mqtt.commands import MAX_HISTORY_ROWS
from rtm10.mqtt.messages import Tec

MAX_SORTED_ROWS = 4 * MAX_HISTORY_ROWS
MAX_CLOCK_STEPS = 50
_SHORTEST_WINDOW_S = 1.0

T = TypeVar("T")


async def pages(queries: Queries, from_s: float, to_s: float) -> AsyncIterator[list[Tec]]:
    """Yield the results between two times, in the order taken."""
    after_seq, archive = 0, queries.station.results.archive
    from_s, to_s = round(from_s, 3), round(to_s, 3)
    while True:
        page = await queries.history(after_seq=after_seq, from_s=from_s, to_s=to_s)
        _check_archive(queries, archive)
        yield [row for row in page.rows if from_s <= row.time.timestamp() < to_s]
        if page.next_after_seq is None:
            return
        after_seq = advanced(after_seq, page.next_after_seq)


async def earliest_s(
    queries: Queries, from_s: float | None = None, to_s: float | None = None
) -> float | None:
    """Find the earliest result's time. If the clock ever went back, it is not the first taken."""
    found_s = None
    for _ in range(MAX_CLOCK_STEPS):
        page = await queries.history(from_s=from_s, to_s=to_s, limit=1)
        if not page.rows:
            return found_s
        to_s = found_s = page.rows[0].time.timestamp()
    raise Unavailable("the station's results are too far out of order")


async def in_time_order(queries: Queries, from_s: float, to_s: float) -> AsyncIterator[list[Tec]]:
    """Yield the results in sorted windows of about a page, none empty, and leap over gaps."""
    archive = queries.station.results.archive
    window_s = usual_s = 0.98 * MAX_HISTORY_ROWS * queries.station.period_s
    while from_s < to_s:
        end_s = min(round(from_s + window_s, 3), to_s)
        rows = await at_most(MAX_SORTED_ROWS, pages(queries, from_s, end_s))
        _check_archive(queries, archive)
        if rows is None:  # The feed turned faster then.
            window_s /= 4
            if window_s < _SHORTEST_WINDOW_S:
                raise Unavailable("the station has too many results for one moment")
        elif rows:
            yield sorted(rows, key=lambda row: row.time)
            from_s = end_s
            if len(rows) < MAX_HISTORY_ROWS / 2:
                window_s = min(2 * window_s, usual_s)
        else:
            next_s = await earliest_s(queries, end_s, to_s) if end_s < to_s else None
            from_s = to_s if next_s is None else max(next_s, end_s)


async def at_most(count: int, source: AsyncIterator[list[T]]) -> list[T] | None:
    """Join the pages; give up, and return None, once they hold more rows than this."""
    rows: list[T] = []
    async for page in source:
        rows += page
        if len(rows) > count:
            return None
    return rows


def _check_archive(queries: Queries, archive: str) -> None:
    if queries.station.results.archive != archive:
        raise Unavailable("the station has begun a new archive")
