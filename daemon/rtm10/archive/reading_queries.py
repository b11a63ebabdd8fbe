"""Queries of the raw readings."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from rtm10.archive import schema
from rtm10.archive.database import FOREVER_MS, Database, range_ms
from rtm10.archive.row_checks import check_times_ms, naming_damage
from rtm10.archive.schema import MS_PER_S, SPAN_BITS
from rtm10.archive.spans import spans_lasting
from rtm10.science.records import Readings

_CHUNK_ROWS = 1 << 12  # Larger chunks leave the daemon's memory in fragments.
_SCAN_ROWS = 1 << 18
_RECENT_SPANS = 4096  # Five days, at the fastest rate of readings.


class ReadingQueries(Database):
    def readings(
        self,
        from_s: float | None = None,
        to_s: float | None = None,
        after_id: int = 0,
        last_id: int = FOREVER_MS,
    ) -> Iterator[Readings]:
        """Yield readings in the order taken, which after a clock step is not that of time."""
        from_ms, to_ms = range_ms(from_s, to_s)
        first, last = self._rows(
            "SELECT min(span), max(span) FROM spans "
            "WHERE span >= ? AND span <= ? AND max_ms >= ? AND min_ms < ?",
            (after_id >> SPAN_BITS, last_id >> SPAN_BITS, from_ms, to_ms),
        )[0]
        if first is None:
            return
        end_id = min((last + 1) << SPAN_BITS, self.last_reading_id() + 1, last_id + 1)
        for start_id in range(max(first << SPAN_BITS, after_id + 1), end_id, _CHUNK_ROWS):
            rows = self._rows(
                "SELECT time_ms, angle_mdeg, signal_nv, flags FROM readings "
                "WHERE id >= ? AND id < ? AND time_ms >= ? AND time_ms < ? ORDER BY id",
                (start_id, min(start_id + _CHUNK_ROWS, end_id), from_ms, to_ms),
            )
            if rows:
                yield readings_of(rows)

    def readings_by_time(
        self, from_s: float | None, to_s: float | None, step_flag: int = 0
    ) -> Iterator[Readings]:
        """Yield readings in the order of time, with `step_flag` set where the clock went back."""
        from_ms, to_ms = range_ms(from_s, to_s)
        spans = np.array([*map(self._integers, self._rows("SELECT * FROM spans"))], np.int64)
        span, min_ms, max_ms = spans.reshape(-1, 3).T
        starts_ms = np.sort(min_ms[(min_ms > from_ms) & (min_ms < to_ms)])
        edges_ms = [from_ms, *starts_ms[:: _CHUNK_ROWS >> SPAN_BITS].tolist(), to_ms]
        for start_ms, end_ms in itertools.pairwise(edges_ms):
            rows = []
            for number in span[(max_ms >= start_ms) & (min_ms < end_ms)].tolist():
                rows += self._rows(
                    "SELECT time_ms, angle_mdeg, signal_nv, flags | ? * EXISTS (SELECT 1 FROM "
                    "readings AS p WHERE p.id = r.id - 1 AND p.time_ms >= r.time_ms) "
                    "FROM readings AS r WHERE id >= ? AND id < ? AND time_ms >= ? AND time_ms < ?",
                    (step_flag, number << SPAN_BITS, (number + 1) << SPAN_BITS, start_ms, end_ms),
                )
            if rows:
                yield readings_of(sorted(rows, key=lambda row: row[0]))

    def id_range(self, from_s: float | None, to_s: float | None) -> tuple[int, int] | None:
        """Return the ids of the first and the last reading that were taken between two times."""
        from_ms, to_ms = range_ms(from_s, to_s)
        first, last = (
            self._value(
                f"SELECT id FROM spans CROSS JOIN readings ON id >= span << {SPAN_BITS} "
                f"AND id < (span + 1) << {SPAN_BITS} WHERE max_ms >= ?1 AND min_ms < ?2 "
                f"AND time_ms >= ?1 AND time_ms < ?2 ORDER BY span {order}, id {order} LIMIT 1",
                (from_ms, to_ms),
            )
            for order in ("ASC", "DESC")
        )
        return None if first is None else (first, last)

    def id_observed_before(self, reading_id: int, observed_s: float) -> int:
        """Go back from a reading by at least so much observing, and return the id there."""
        spans = self._rows(
            "SELECT span, max_ms - min_ms FROM spans WHERE span < ? ORDER BY span DESC LIMIT ?",
            (reading_id >> SPAN_BITS, _RECENT_SPANS),
        )
        if not spans:
            return max(reading_id >> SPAN_BITS << SPAN_BITS, 1)
        count = spans_lasting(self._integers(tuple(ms for _, ms in spans)), observed_s)
        return max(int(spans[count - 1][0]) << SPAN_BITS, 1)

    def extent_s(self) -> tuple[float, float]:
        """Return the earliest and the latest time of any reading; zeros if there is none."""
        sql = "SELECT coalesce(min(min_ms), 0), coalesce(max(max_ms), 0) FROM spans"
        first_ms, last_ms = self._integers(self._rows(sql)[0])
        return first_ms / MS_PER_S, last_ms / MS_PER_S

    def days_of(self, first_id: int, last_id: int) -> set[int]:
        """Return the UTC days, counted from 1970, on which these readings were taken."""
        sql = "SELECT DISTINCT time_ms / 86400000 FROM readings WHERE id BETWEEN ? AND ?"
        starts = range(max(first_id, self.first_reading_id()), last_id + 1, _SCAN_ROWS)
        parts = (self._rows(sql, (id_, min(id_ + _SCAN_ROWS - 1, last_id))) for id_ in starts)
        return {day for part in parts for row in part for day in self._integers(row)}

    def first_reading_id(self) -> int:
        """Return the id of the oldest reading that has not been pruned."""
        return self._value("SELECT min(id) FROM readings") or 1

    def snapshot_near(self, reading_id: int, later: bool = False) -> tuple[int, bytes] | None:
        """Return the last kept snapshot before a reading, or else the first from it on."""
        if schema.format_of(self.db) < schema.SNAPSHOTS_FORMAT:
            return None
        way = ">= ? ORDER BY reading_id" if later else "< ? ORDER BY reading_id DESC"
        rows = self._rows(f"SELECT * FROM snapshots WHERE reading_id {way} LIMIT 1", (reading_id,))
        return rows[0] if rows else None

    def last_time_s(self) -> float | None:
        """Return the time of the reading that was taken last."""
        time_ms = self._value("SELECT time_ms FROM readings ORDER BY id DESC LIMIT 1")
        return None if time_ms is None else self._integers((time_ms,))[0] / MS_PER_S

    def last_reading_id(self) -> int:
        return self._value("SELECT max(id) FROM readings") or 0

    def checkpoint(self) -> tuple[int, bytes] | None:
        """Return the id of the last reading in the tracker's snapshot, and the snapshot."""
        rows = self._rows("SELECT reading_id, snapshot FROM checkpoint")
        return (self._integers(rows[0][:1])[0], rows[0][1]) if rows else None


@naming_damage("its readings")
def readings_of(rows: Sequence[tuple[int, int, int | None, int]]) -> Readings:
    """Build readings from rows of time_ms, angle_mdeg, signal_nv and flags."""
    time_ms, angle_mdeg, signal_nv, flags = np.array(rows, dtype=np.float64).T
    check_times_ms(time_ms.min(), time_ms.max())
    if not np.isfinite(angle_mdeg).all() or not 0 <= flags.min() <= flags.max() <= 255:
        raise ValueError("an angle or a flag is not as it was written")
    return Readings.of(
        time_ms / MS_PER_S, angle_mdeg / schema.MDEG_PER_DEG, signal_nv / schema.NV_PER_MV, flags
    )
