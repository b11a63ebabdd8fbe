"""Queries of the results and events, which are published by their `seq`."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, TypeVar

from rtm10.archive import schema
from rtm10.archive.database import ALL_SEQS, Database, SeqRange, range_ms
from rtm10.archive.errors import ArchiveDamaged
from rtm10.archive.row_checks import check_numbers, check_times_ms, naming_damage
from rtm10.archive.schema import MS_PER_S
from rtm10.science.events import Event
from rtm10.science.records import HARMLESS_FLAGS, Flag, Rotation

T = TypeVar("T")
OnDamage = Callable[[ArchiveDamaged], None]  # If given, it gets a damaged row, which is left out.


class ResultQueries(Database):
    def results(
        self,
        from_s: float | None = None,
        to_s: float | None = None,
        seqs: SeqRange = ALL_SEQS,
        on_damage: OnDamage | None = None,
    ) -> Iterator[tuple[int, Rotation]]:
        """Yield each result with its `seq`, in that order."""
        bounds_ms = range_ms(from_s, to_s)
        first, last = 1, self.last_seq()
        if from_s is not None or to_s is not None:
            first, last = self._rows(
                "SELECT min(seq), max(seq) FROM results INDEXED BY results_by_time "
                "WHERE time_ms >= ? AND time_ms < ? AND seq > ?",
                (*bounds_ms, seqs.after),
            )[0]
        if first:
            seqs = seqs._replace(
                after=max(seqs.after, first - 1), before=min(seqs.before, last + 1)
            )
            select = "SELECT * FROM results NOT INDEXED WHERE time_ms >= ?3 AND time_ms < ?4"
            rows = self._numbered(select, "seq", seqs, bounds_ms)
            yield from _decoded(schema.result_of, rows, on_damage)

    def results_by_time(
        self, from_s: float | None, to_s: float | None
    ) -> Iterator[tuple[int, Rotation]]:
        """Yield each result with its `seq`, in the order of time."""
        from_ms, to_ms = range_ms(from_s, to_s)
        rows = self._paged(
            "SELECT * FROM results INDEXED BY results_by_time "
            "WHERE (time_ms, seq) > (?, ?) AND time_ms < ? ORDER BY time_ms, seq",
            (from_ms, 0),
            (to_ms,),
            key=lambda row: (row[1], row[0]),
        )
        return map(schema.result_of, rows)

    def plain_tecs(self, after_seq: int, last_seq: int) -> list[tuple[float, float]]:
        """Return the time and TEC of each plain result. This is far faster than whole rows."""
        rows = self._rows(
            "SELECT time_ms, tec_tecu, flags FROM results "
            "WHERE seq > ? AND seq <= ? AND tec_tecu NOT NULL ORDER BY seq",
            (after_seq, last_seq),
        )
        return _plain_tecs(rows)

    def last_tec_time_s(self, before_s: float, unless: Collection[Flag]) -> float | None:
        """Return the time of the last result before a time that has a TEC and no such flag."""
        unflagged = " AND ".join(["instr(flags, ?) = 0"] * len(unless))
        sql = f"SELECT time_ms FROM results WHERE time_ms < ? AND tec_tecu NOT NULL AND {unflagged}"
        parameters = (round(before_s * MS_PER_S), *unless)
        time_ms = self._value(f"{sql} ORDER BY time_ms DESC LIMIT 1", parameters)
        return None if time_ms is None else float(time_ms / MS_PER_S)

    def last_pause_s(self, before_s: float, longer_s: float) -> tuple[float, float] | None:
        """Return the times of the last two successive results that lie further apart than this."""
        rows = self._rows(
            "SELECT a.time_ms, b.time_ms FROM results AS b INDEXED BY results_by_time "
            "CROSS JOIN results AS a ON a.seq = b.seq - 1 WHERE b.time_ms < ? "
            "AND abs(b.time_ms - a.time_ms) > ? ORDER BY b.time_ms DESC LIMIT 1",
            (before_s * MS_PER_S, longer_s * MS_PER_S),
        )
        return (rows[0][0] / MS_PER_S, rows[0][1] / MS_PER_S) if rows else None

    def last_seq(self) -> int:
        return self._value("SELECT max(seq) FROM results") or 0

    def delivered_seq(self) -> int:
        return self._integers(self._only_row("delivered"))[0]

    def events(
        self,
        from_s: float | None = None,
        to_s: float | None = None,
        seqs: SeqRange = ALL_SEQS,
        on_damage: OnDamage | None = None,
    ) -> Iterator[tuple[int, Event]]:
        """Yield each message with its `seq`, in that order, of the events that overlap a range."""
        if schema.format_of(self.db) < schema.LOG_FORMAT:
            return
        # The message of a beginning has no end, so that is taken from its kind's next message.
        select = (
            "SELECT * FROM events AS e WHERE start_ms < ?4 AND coalesce(end_ms, "
            "(SELECT coalesce(n.end_ms, e.start_ms) FROM events AS n WHERE "
            "n.seq > e.seq AND n.kind = e.kind ORDER BY seq LIMIT 1), ?3) >= ?3"
        )
        rows = self._numbered(select, "seq", seqs, range_ms(from_s, to_s))
        yield from _decoded(schema.numbered_event_of, rows, on_damage)

    def latest_events(self) -> list[Event]:
        """Return the last event of each kind, as it stood at the last result."""
        return [schema.event_of(row) for row in self._rows("SELECT * FROM latest_events")]

    def last_event_seq(self) -> int:
        if schema.format_of(self.db) < schema.LOG_FORMAT:
            return 0
        return self._value("SELECT max(seq) FROM events") or 0

    def delivered_event_seq(self) -> int:
        return self._integers(self._only_row("delivered"))[1]


def _decoded(
    decode: Callable[[Any], T], rows: Iterable[Any], on_damage: OnDamage | None
) -> Iterator[T]:
    for row in rows:
        try:
            yield decode(row)
        except ArchiveDamaged as damage:
            if not on_damage:
                raise
            on_damage(damage)


@naming_damage("its results")
def _plain_tecs(rows: list[tuple[int, float, str]]) -> list[tuple[float, float]]:
    plain = {"", *HARMLESS_FLAGS}.issuperset
    check_times_ms(*(time_ms for time_ms, _, _ in rows))
    check_numbers(tecu for _, tecu, _ in rows)
    return [(ms / MS_PER_S, tecu) for ms, tecu, flags in rows if plain(flags.split("|"))]
