"""A table's column of times: read run by run, and then settled as a whole, in UTC."""

import time
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from rtm10.formats.spool import Spool, slices
from rtm10.formats.table import labview
from rtm10.formats.table.calendar import settle_order, to_utc
from rtm10.formats.table.layout import Layout
from rtm10.formats.table.lines import LineNumbers, Mask
from rtm10.formats.table.numbers import NumberReader
from rtm10.formats.table.schema import TIME, Cells, Notify, TableError, TableOptions
from rtm10.formats.table.stamps import LABVIEW_RANGE, Kind, Stamps, read_stamps
from rtm10.formats.table.units import scale_of
from rtm10.runtime.times import to_datetime, to_iso
from rtm10.science.records import Floats
from rtm10.science.sky import DAY_S

_YEAR_S = 365 * DAY_S
# A clock that has lost its time starts again from one of these.
_RESETS_S = [datetime(y, 1, 1, tzinfo=UTC).timestamp() for y in (1900, 1904, 1970, 1980, 2000)]
_NO_ZONE = "times have no zone and are taken as UTC; if not, give --timezone"


class TimeColumn:
    def __init__(
        self, options: TableOptions, numbers: NumberReader, lines: LineNumbers, notify: Notify
    ) -> None:
        self._options, self._numbers, self._lines, self._notify = options, numbers, lines, notify
        self._time_s, self._kinds = Spool(np.float64), Spool(np.uint8)
        self._month_first_s = Spool(np.float64)
        self._open_runs: list[slice] = []  # The rows that have a time in `_month_first_s`.
        self._named_utc, self._zone_used = True, False

    def read(self, cells: Cells, layout: Layout) -> Stamps:
        name, time_format = layout.name("time"), self._options.time_format
        self._named_utc &= name.endswith("utc")
        if "mjd" in name:
            time_format = time_format or "mjd"
        # Real files say `Time_Pref Absolute` above either kind of X, so its size must tell.
        if name == labview.TIME_NAME and any(self._numbers.read(cells[:1].tolist()) > 1e9):
            time_format = time_format or "labview"
        unit_s = None
        if self._options.start or layout.start:
            unit_s = scale_of(TIME, layout, self._options) or 1.0
        stamps = read_stamps(cells, time_format, self._numbers, unit_s)
        self._check_guess(stamps, cells, layout)
        elapsed = stamps.kinds == Kind.ELAPSED.value
        if layout.start and not self._options.start and elapsed.any():
            stamps.time_s[elapsed] += self._start_s(layout.start)
        return stamps

    def keep(self, stamps: Stamps, rows: Mask | slice) -> None:
        start = len(self._time_s)
        self._time_s.append(stamps.time_s[rows])
        self._kinds.append(stamps.kinds[rows])
        if stamps.month_first_s is not None:
            self._month_first_s.append(stamps.month_first_s[rows])
            self._open_runs.append(slice(start, len(self._time_s)))

    def settle(self, any_date: Mask) -> Spool[np.float64]:
        """Return the kept rows' Unix seconds; NaN where a date cannot be, or cannot be meant."""
        time_s, kinds = self._time_s[:], self._kinds[:]
        settle_order(time_s, kinds, self._swapped)
        if (lost := np.isnan(time_s)).any():
            self._notify(self._lines.dropped(lost, "its date does not exist"))
        if self._options.start:
            self._count_from(self._options.start, time_s, kinds)
        self._drop_wrong_dates(time_s, any_date)
        if (early := (time_s < _RESETS_S[-1]) & (kinds == Kind.GUESSED.value)).any():
            self._notify(
                f"the times are read as dates in {to_datetime(time_s[np.argmax(early)]).year}; "
                "if they count from another zero, such as 2000-01-01, give it with --start"
            )
        local = np.isfinite(time_s) & ((kinds & Kind.NO_ZONE.value) > 0)
        if self._options.timezone is None:
            if local.any() and not self._named_utc:
                self._notify(_NO_ZONE)
        elif local.any():
            to_utc(time_s, local, self._options.timezone)
        elif not self._zone_used:
            self._notify("--timezone has no effect, since the times fix their own zone")
        self._time_s.write(0, np.round(time_s, 3, out=time_s))
        return self._time_s

    def _swapped(self) -> Iterator[tuple[slice, Floats]]:
        end = 0
        for rows in self._open_runs:
            start, end = end, end + rows.stop - rows.start
            yield rows, self._month_first_s[start:end]

    def _check_guess(self, stamps: Stamps, cells: Cells, layout: Layout) -> None:
        """Refuse elapsed times that are large enough to pass for dates, if the header tells."""
        guessed = np.flatnonzero((stamps.kinds == Kind.GUESSED.value) & (stamps.time_s > _YEAR_S))
        if not guessed.size:
            return
        name, unit_s = layout.name("time"), scale_of(TIME, layout, self._options)
        [value] = self._numbers.read(cells[guessed[:1]].tolist())
        other_unit = unit_s and abs(value * unit_s - stamps.time_s[guessed[0]]) > 1
        if other_unit or name.startswith(("elapsed", "relative")):
            raise TableError(
                f"{name} seems to be an elapsed time; give its zero with --start, or say what it "
                "counts with --time-format"
            )

    def _start_s(self, start: datetime) -> float:
        """Convert a start to Unix seconds. Elapsed times run on evenly when the clocks change."""
        start_s = np.array([start.replace(tzinfo=start.tzinfo or UTC).timestamp()])
        if start.tzinfo is None and self._options.timezone is None:
            self._notify(_NO_ZONE)
        elif start.tzinfo is None and self._options.timezone and _can_be_meant(start_s).all():
            to_utc(start_s, np.ones(1, bool), self._options.timezone)
            self._zone_used = True
        return float(start_s[0])

    def _count_from(self, start: datetime, time_s: Floats, kinds: NDArray[np.uint8]) -> None:
        """Count elapsed times, and those of a clock that was reset, from the user's start."""
        counted, signs = np.zeros(len(time_s), bool), np.zeros(len(time_s), np.int8)
        last_s = np.nan
        for part in slices(len(time_s)):
            elapsed = kinds[part] == Kind.ELAPSED.value
            since_s = np.where(elapsed, time_s[part], _since_reset_s(time_s[part]))
            rows = counted[part] = np.isfinite(since_s)
            time_s[part][rows] = since_s = since_s[rows]
            if since_s.size:
                signs[part][rows] = np.nan_to_num(np.sign(np.diff(since_s, prepend=last_s)))
                last_s = since_s[-1]
        if not counted.any():
            self._notify("--start has no effect, since the times have their own dates")
            return
        if (back := signs > 0 if signs.sum() < 0 else signs < 0).any():
            raise TableError(
                f"line {self._lines.first(back)}: the time starts again, so one "
                "--start cannot serve; cut the file there, or add the dates"
            )
        np.add(time_s, self._start_s(start), out=time_s, where=counted)
        kinds[counted] = Kind.ELAPSED
        first_s = time_s.min(where=counted, initial=np.inf)
        final_s = time_s.max(where=counted, initial=-np.inf)
        if _can_be_meant(np.array([first_s, final_s])).all():
            first, last = to_iso(first_s), to_iso(final_s)
            self._notify(f"counted from --start, the rows run from {first} to {last}")

    def _drop_wrong_dates(self, time_s: Floats, any_date: Mask) -> None:
        """Drop the rows whose date cannot be meant, or refuse the table if they are half of it."""
        wrong = np.isfinite(time_s) & ~_can_be_meant(time_s) & ~any_date
        if wrong.any():
            day = np.datetime64(int(time_s[np.argmax(wrong)] // DAY_S), "D")
            if wrong.sum() >= len(wrong) / 2:
                raise TableError(
                    f"line {self._lines.first(wrong)}: the date {day} cannot be meant; give the "
                    "time at which the logger's clock was zero with --start, or --time-format "
                    "labview for seconds since 1904"
                )
            self._notify(self._lines.dropped(wrong, f"the date {day} cannot be meant"))
            time_s[wrong] = np.nan
        first_s = np.fmin.reduce(time_s, where=~any_date, initial=np.inf, keepdims=True)
        if _since_reset_s(first_s)[0] < DAY_S:
            self._notify(
                f"the times begin on {to_datetime(first_s[0]).date()}, as after a reset of the "
                "logger's clock; if there was one, give its time with --start"
            )


def _can_be_meant(time_s: Floats) -> Mask:
    """Tell which times a measurement can have. Simulated ones may lie some years ahead."""
    return (time_s >= _YEAR_S) & (time_s < max(LABVIEW_RANGE[0], time.time() + DAY_S))


def _since_reset_s(time_s: Floats) -> Floats:
    """Return how long a clock has run since a reset, if its year is that of one; else NaN."""
    since_s = time_s - np.take(_RESETS_S, np.searchsorted(_RESETS_S, time_s, "right") - 1)
    return np.where((since_s >= 0) & (since_s < _YEAR_S), since_s, np.nan)
