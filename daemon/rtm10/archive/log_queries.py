"""Queries of the station's log."""

import math
from collections.abc import Collection, Iterator

from rtm10.archive import schema
from rtm10.archive.database import ALL_SEQS, Database, SeqRange, range_ms
from rtm10.runtime.times import to_iso
from rtm10.science.records import Calibration, TecHint
from rtm10.science.setup import Setup
from rtm10.station.amendments import Amendment, in_force
from rtm10.station.log import STANDING, Kind, Logged, calibration_of, hints_in, setup_of


class LogQueries(Database):
    def log(
        self,
        from_s: float | None = None,
        to_s: float | None = None,
        ids: SeqRange = ALL_SEQS,
        kinds: Collection[str] | None = None,
    ) -> Iterator[Logged]:
        """Yield the entries in the order in which they were made; by default, of every kind."""
        chosen = "" if kinds is None else f"AND kind IN ({', '.join('?' * len(kinds))})"
        select = f"SELECT * FROM log WHERE time_ms >= ?3 AND time_ms < ?4 {chosen}"
        rows = self._numbered(select, "id", ids, (*range_ms(from_s, to_s), *(kinds or ())))
        return map(schema.logged_of, rows)

    def log_of(self, kinds: Collection[Kind] = STANDING) -> list[Logged]:
        """Return all entries of some kinds; by default, the `STANDING` ones."""
        sql = f"SELECT * FROM log WHERE kind IN ({', '.join('?' * len(kinds))}) ORDER BY +id"
        return [schema.logged_of(row) for row in self._rows(sql, tuple(kinds))]

    def maps_among(self, first_id: int, last_id: int) -> list[Logged]:
        """Return the entries of maps that came just after any of these readings."""
        sql = "SELECT * FROM log WHERE kind = 'maps' AND reading_id BETWEEN ? AND ? ORDER BY +id"
        return [schema.logged_of(row) for row in self._rows(sql, (first_id, last_id))]

    def maps_of_days(self, from_s: float, to_s: float) -> list[Logged]:
        """Return the entries of maps that begin between two times, whenever they came."""
        sql = (
            "SELECT * FROM log WHERE kind = 'maps' "
            "AND json_extract(details, '$.time[0]') BETWEEN ? AND ? ORDER BY +id"
        )
        return [schema.logged_of(row) for row in self._rows(sql, (to_iso(from_s), to_iso(to_s)))]

    def last_branch(
        self, before_id: float = math.inf, before_reading_id: float = math.inf
    ) -> Logged | None:
        """Return the last entry of the branch that came before an entry, and before a reading."""
        rows = self._rows(
            "SELECT * FROM log WHERE kind = 'branch' AND +id < ? AND reading_id < ? "
            "ORDER BY reading_id DESC, id DESC LIMIT 1",
            (before_id, before_reading_id),
        )
        return schema.logged_of(rows[0]) if rows else None

    def amendments(self) -> list[Amendment]:
        """Return the amendments that have not been withdrawn."""
        return in_force(self.log_of([Kind.AMENDMENT]))

    def has_map_file(self, fingerprint: str) -> bool:
        sql = "SELECT 1 FROM log INDEXED BY maps_by_file WHERE kind = 'maps'"
        return bool(self._rows(f"{sql} AND {schema.MAP_FILE} = ?", (fingerprint,)))

    def calibrations(self) -> list[Calibration]:
        return [calibration_of(e) for *_, e in self.log_of([Kind.CALIBRATION])]

    def hints(self) -> list[TecHint]:
        return hints_in(self.log_of([Kind.HINT]))

    def setup(self, before_s: float | None = None) -> Setup:
        """Return the last settings, or the last before a time."""
        first, *later = (entry for *_, entry in self.log_of([Kind.SETTINGS]))
        return setup_of([first, *(e for e in later if before_s is None or e.time_s < before_s)][-1])

    def last_log_id(self) -> int:
        return self._value("SELECT max(id) FROM log") or 0
