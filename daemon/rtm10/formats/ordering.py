"""Putting rows back in the order in which they were taken, which is not always that of time."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rtm10.errors import UserError
from rtm10.formats.batches import Rows, batches
from rtm10.formats.spooled_readings import SpooledReadings
from rtm10.formats.table.schema import Notify
from rtm10.runtime.times import to_iso
from rtm10.science.records import Floats, ReadingFlag, Readings
from rtm10.science.turns import wrap_deg

CLOCK_STEP = 1 << len(ReadingFlag)  # In files only: the bit after the readings' own flags.
_MAX_STEPS = 200  # With more jumps back than this, rows are shuffled and the clock is innocent.
_OVERLAP_ROWS = 1000  # Enough of an overlap to judge it by.
_TOLERATED_SHARE = 0.2  # Times cut to whole seconds make some rows collide.


def in_order_taken(
    logs: Sequence[tuple[Path, SpooledReadings]], notify: Notify
) -> list[SpooledReadings]:
    """Sort by time and drop repeats; but never sort across a step back of the clock.

    That would interleave two stretches in which the feed stood at different angles.
    The result is in chunks, whose flags may still have CLOCK_STEP.
    """
    names = ", ".join(str(path) for path, _ in logs[:3]) + (", ..." if len(logs) > 3 else "")
    parts = [_forwards(path, log, notify) for path, log in logs]
    parts.sort(key=lambda part: part[:1].time_s()[0])
    chunks = [chunk for part in parts for chunk in part.chunks()]
    return chunks if _time_rises(chunks) else list(_sorted(chunks, names, notify).chunks())


def turns_deg(readings: Readings) -> Floats:
    """Return the feed's move from each reading to the next, the short way round."""
    return wrap_deg(np.diff(readings.angle_deg))


def _forwards(path: Path, log: SpooledReadings, notify: Notify) -> SpooledReadings:
    """Put the oldest reading first, and set CLOCK_STEP where the logger's clock went back."""
    time_s = log.time_s()
    if ((time_s[1:] < time_s[:-1]) & ~_marked(log)[1:]).sum() > (time_s[1:] > time_s[:-1]).sum():
        log, time_s = log[::-1], time_s[::-1]
    marked = _marked(log)[1:]
    if (marked & (time_s[1:] > time_s[:-1])).any() and _count_zigzags(log) > 20:
        raise UserError(
            f"{path}: the rows were sorted across a step of the clock, which mixes them up; "
            "export them again"
        )
    jumps = (time_s[1:] < time_s[:-1]) & ~marked
    edges = [0, *(np.flatnonzero(jumps) + 1), len(log)] if jumps.sum() <= _MAX_STEPS else []
    for start, jump, end in zip(edges, edges[1:], edges[2:], strict=False):
        shared_s = max(time_s[start], time_s[jump]), min(time_s[jump - 1], time_s[end - 1])
        if _clash(_overlap(log[start:jump], *shared_s), _overlap(log[jump:end], *shared_s)):
            log.set_flag(jump, CLOCK_STEP)
            notify(
                f"{path}: the clock went back {time_s[jump - 1] - time_s[jump]:g} s, to "
                f"{to_iso(time_s[jump])}; the rows stay in the file's order, and the "
                "times on one side are wrong"
            )
    return log


def _marked(log: SpooledReadings) -> NDArray[np.bool_]:
    return np.asarray((log.flags() & CLOCK_STEP) > 0)


def _overlap(log: SpooledReadings, first_s: float, last_s: float) -> Readings:
    """Return the first readings between two times."""
    found = Readings.join([])
    for chunk in log.chunks():
        time_s = chunk.time_s()
        rows = np.flatnonzero((time_s >= first_s) & (time_s <= last_s))
        if (rows := rows[: _OVERLAP_ROWS - len(found)]).size:
            found = Readings.join([found, chunk.load()[rows]])
    return found


def _clash(earlier: Readings, later: Readings) -> bool:
    """Tell whether two stretches of the same time put the feed at different angles."""
    both = Readings.join([earlier, later])
    return bool(
        _zigzags(both[np.argsort(both.time_s, kind="stable")]).sum() > max(3, len(both) / 5)
    )


def _count_zigzags(log: SpooledReadings) -> int:
    return sum(int(_zigzags(chunk.load()).sum()) for chunk in log.chunks(overlap=2))


def _zigzags(readings: Readings) -> NDArray[np.bool_]:
    """Mark where the feed would have turned back and forth, by more than a synchro's flicker."""
    moves_deg = turns_deg(readings)
    moves_deg[np.abs(moves_deg) < 1] = 0
    return moves_deg[1:] * moves_deg[:-1] < 0


def _time_rises(chunks: Sequence[SpooledReadings]) -> bool:
    last_s = -np.inf
    for chunk in chunks:
        time_s = chunk.time_s()
        if time_s[0] <= last_s or (time_s[1:] <= time_s[:-1]).any():
            return False
        last_s = time_s[-1]
    return True


def _sorted(chunks: Sequence[SpooledReadings], names: str, notify: Notify) -> SpooledReadings:
    """Sort each stretch by time, and keep the first of the rows that share a time."""
    log, count, differing, first = SpooledReadings(), 0, 0, ""
    moved, last_row = False, -1
    for rows, stretch, readings in _sorted_without_copies(chunks):
        moved, last_row = moved or bool((np.diff(rows, prepend=last_row) < 0).any()), rows[-1]
        repeated = (np.diff(readings.time_s) == 0) & (np.diff(stretch) == 0)
        if (differ := repeated & _differ_from_next(readings)).any():
            first = first or to_iso(readings.time_s[np.argmax(differ)])
        count, differing = count + len(readings), differing + int(differ.sum())
        log = log.extended(readings[np.append(True, ~repeated)])
    if differing > _TOLERATED_SHARE * count:
        raise UserError(
            f"{names}: {differing} different readings share their time with another, first "
            f"at {first}; the times have lost their seconds, or two recordings are mixed"
        )
    if differing:
        notify(f"{names}: dropped {differing} row(s) with another's time, the first at {first}")
    if moved and _count_zigzags(log) > max(20, len(log) / 1000):
        raise UserError(
            f"{names}: different recordings of the same time are mixed; reduce them one by one"
        )
    return log


def _sorted_without_copies(
    chunks: Sequence[SpooledReadings],
) -> Iterator[tuple[Rows, NDArray[np.intp], Readings]]:
    """Yield batches of readings, each with its row in the chunks and the number of its stretch."""
    kept = np.ones(sum(map(len, chunks)), bool)
    for rows, readings in batches(chunks):
        kept[rows[_copies(readings)]] = False
    # A copy of a step of the clock is no further step, so the copies had to be found first.
    steps = np.flatnonzero(np.concatenate([_marked(chunk) for chunk in chunks]) & kept)
    for rows, readings in batches(chunks, steps):
        stretch = np.searchsorted(steps, rows, "right")
        order = np.lexsort((readings.time_s, stretch))
        if (order := order[kept[rows[order]]]).size:
            yield rows[order], stretch[order], readings[order]


def _copies(readings: Readings) -> Rows:
    order = np.lexsort((readings.angle_deg, readings.time_s))
    rows = readings[order]
    same = (np.diff(rows.time_s) == 0) & (np.diff(rows.angle_deg) == 0)
    return np.asarray(order[1:][same & ~(np.abs(np.diff(rows.signal_mv)) > 0)])


def _differ_from_next(readings: Readings) -> NDArray[np.bool_]:
    """Mark the readings that differ from the next by more than rounding."""
    signal_mv = readings.signal_mv
    alike = np.isclose(signal_mv[1:], signal_mv[:-1], 1e-3, 0.01)
    return np.asarray((np.abs(turns_deg(readings)) > 0.06) | ~alike)
