"""A station's recent results, put in order whichever way they arrive."""

import bisect
import sys
import uuid
from operator import attrgetter
from typing import NamedTuple, Self

from rtm10.mqtt.messages import Result, Tec
from rtm10.science.records import HARMLESS_FLAGS

MAX_FLAGS_CHARS = 200
SAME_TIME_S = 0.002  # Times are published to the millisecond.


class Row(NamedTuple):
    """What the plots need of a result."""

    seq: int
    time_s: float
    tec_tecu: float | None
    dtec_tecu: float | None
    tec_sigma_tecu: float | None
    tec_turn_tecu: float | None
    tec_turn_sigma_tecu: float | None
    tec_gps_tecu: float | None
    q_k: float | None
    u_k: float | None
    q_mv: float | None
    u_mv: float | None
    flags: str

    @property
    def plain(self) -> bool:
        """Whether it has a TEC, and no flag that casts doubt on it."""
        return self.tec_tecu is not None and HARMLESS_FLAGS.issuperset(self.flags.split())

    @classmethod
    def of(cls, result: Result, seq: int) -> Self:
        return cls(
            seq,
            result.time.timestamp(),
            result.tec_tecu,
            result.dtec_tecu,
            result.tec_sigma_tecu,
            result.tec_turn_tecu,
            result.tec_turn_sigma_tecu,
            result.tec_gps_tecu,
            result.q_k,
            result.u_k,
            result.q_mv,
            result.u_mv,
            sys.intern(" ".join(result.flags)[:MAX_FLAGS_CHARS]),
        )


class Results:
    """The newest `limit` results of one archive.

    Order and pruning go by `seq` alone, so that a step of the station's clock loses nothing.
    """

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.received = 0
        self.clear()

    def clear(self) -> None:
        self.rows: list[Row] = []
        self.latest: Tec | None = None
        self.complete_through = 0  # Up to this seq, nothing is left to ask the station for.
        self.archive = uuid.uuid4().hex

    @property
    def revision(self) -> str:
        """A label that changes whenever a row is added, and differs between processes."""
        return f"{self.archive}-{self.received}"

    @property
    def newest_seq(self) -> int:
        return self.latest.seq if self.latest else 0

    def covers(self, from_s: float) -> bool:
        """Whether the rows lack no result since that time."""
        complete = bool(self.rows) and self.complete_through >= self.newest_seq
        return complete and (self.rows[0].seq == 1 or self.rows[0].time_s <= from_s)

    def resize(self, limit: int) -> None:
        self.limit = limit
        del self.rows[:-limit]

    def add(self, result: Tec) -> None:
        row = Row.of(result, result.seq)
        held = self._find(row.seq)
        reused_seq = held is not None and abs(held.time_s - row.time_s) > SAME_TIME_S
        if reused_seq or (self.latest and self.latest.simulated != result.simulated):
            self.clear()  # The station has a new archive.
        elif held or row.seq <= self.newest_seq - self.limit:
            return
        bisect.insort(self.rows, row, key=attrgetter("seq"))
        del self.rows[: -self.limit]
        self.received += 1
        if result.seq > self.newest_seq:
            self.latest = result
        self.settle(0)

    def settle(self, through_seq: int) -> None:
        """Note that the station has nothing more to give up to this seq."""
        self.complete_through = max(self.complete_through, through_seq)
        while self._find(self.complete_through + 1):
            self.complete_through += 1

    def _find(self, seq: int) -> Row | None:
        index = bisect.bisect_left(self.rows, seq, key=attrgetter("seq"))
        return self.rows[index] if index < len(self.rows) and self.rows[index].seq == seq else None
