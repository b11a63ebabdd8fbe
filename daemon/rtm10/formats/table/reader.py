"""From a file to columns of numbers, with an account of every row that was left out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rtm10.formats.spool import Spool
from rtm10.formats.table.fills import FillFinder, suspected_fill
from rtm10.formats.table.header import HeaderFinder
from rtm10.formats.table.lines import LineNumbers, Mask, dropped
from rtm10.formats.table.logs import Run, runs
from rtm10.formats.table.numbers import NumberReader
from rtm10.formats.table.rows import split
from rtm10.formats.table.schema import Cells, Column, Notify, TableError, TableOptions
from rtm10.formats.table.stamps import is_clock_alone
from rtm10.formats.table.time_column import TimeColumn
from rtm10.formats.table.units import in_own_unit
from rtm10.formats.unpack import text_blocks
from rtm10.science.records import Floats, Progress

OTHER_FLAG = "*"
_NOT_PLAIN = [b"0", b"0.0", b"0,0", b"false"]
MAX_BYTES = 4 << 30  # A year at a reading a second takes 1.5 GB.
_HOPELESS_ROWS = 20_000  # If none of so many can be read, the rest is not tried.


@dataclass(frozen=True, slots=True)
class Table:
    """Holds rows in the file's order. A number is NaN only in a column that may be empty."""

    time_s: Floats
    numbers: dict[str, Floats]
    flag_bits: NDArray[np.uint8]
    has_flags: bool  # Whether it has a column `flags` or `plain`.


@dataclass(frozen=True, slots=True)
class SpooledTable:
    """Holds what a `Table` does, but not in memory."""

    time_s: Spool[np.float64]
    numbers: dict[str, Spool[np.float64]]
    flag_bits: Spool[np.uint8]
    has_flags: bool


def read_table(
    path: Path,
    columns: Sequence[Column],
    options: TableOptions,
    notify: Notify,
    flags: Sequence[str] = (),
    progress: Progress | None = None,
    exported: bool = False,
) -> Table:
    """Read a table into memory; see `spool_table`."""
    table = spool_table(path, columns, options, notify, flags, progress, exported)
    numbers = {key: values[:] for key, values in table.numbers.items()}
    return Table(table.time_s[:], numbers, table.flag_bits[:], table.has_flags)


def spool_table(
    path: Path,
    columns: Sequence[Column],
    options: TableOptions,
    notify: Notify,
    flags: Sequence[str] = (),
    progress: Progress | None = None,
    exported: bool = False,
) -> SpooledTable:
    """Read a table. Bit i of `flag_bits` is set where the column `flags` holds `flags[i]`.

    Among them, OTHER_FLAG stands for any that is not named, and for a column `plain` that says no.

    A table that rtm10 has `exported` may be empty, and has neither fill values nor wrong dates.
    No more than one column is ever whole in memory.
    """
    reader = _Reader(columns, options, flags)
    try:
        for run in runs(text_blocks(path, MAX_BYTES, progress), HeaderFinder(columns, options)):
            reader.add(run)
        table = reader.finish(exported)
    except TableError as error:
        raise type(error)(f"{path}: {error}") from None
    for notice in reader.notices:
        notify(f"{path}: {notice}")
    return table


def _with_dates(dates: Cells, times: Cells) -> Cells:
    pairs = zip(dates.tolist(), times.tolist(), strict=True)
    joined = [d.strip() + b" " + t.strip() if is_clock_alone(t) else t for d, t in pairs]
    return np.array(joined, np.bytes_)


class _Reader:
    def __init__(self, columns: Sequence[Column], options: TableOptions, flags: Sequence[str]):
        self.notices: dict[str, None] = {}
        # Not a method: `_times` would then refer back to the reader, and so keep its spools open.
        self._notice: Notify = self.notices.setdefault
        self._columns, self._options, self._flags = columns, options, flags
        self._number_reader = NumberReader(options.decimal)
        self._lines = LineNumbers()
        self._times = TimeColumn(options, self._number_reader, self._lines, self._notice)
        self._flag_bits, self._has_flags = Spool(np.uint8), False
        self._numbers = {column.key: Spool(np.float64) for column in columns}
        self._fills = {column.key: FillFinder(options.fills) for column in columns}
        self._kept = self._dropped = self._too_wide = 0
        self._first_fault: tuple[int, str] | None = None

    def add(self, run: Run) -> None:
        layout, rows = run.layout, split(run, self._numbers, self._number_reader.likely_mark)
        if rows.misshapen:
            fault = f"its cells do not match the header's {len(layout.names)}"
            self._drop(len(rows.misshapen), rows.misshapen[0], fault)
        if rows.cut_line:
            self._drop(1, rows.cut_line, "it seems to be cut off")
        self._too_wide += rows.too_wide

        cells = rows.cells
        if not rows.numbers:
            texts = {key: cells[key].tolist() for key in self._numbers}
            self._number_reader.check_marks(texts.values(), layout.delimiter)
            rows.numbers = {key: self._number_reader.read(text) for key, text in texts.items()}
        if "date" in cells:
            cells["time"] = _with_dates(cells["date"], cells["time"])
        stamps = self._times.read(cells["time"], layout)
        flag_bits = self._read_flags(cells.get("flags"), len(rows.lines))
        self._has_flags |= "flags" in cells or "plain" in cells
        if "plain" in cells and OTHER_FLAG in self._flags:
            said = np.char.lower(np.char.strip(cells["plain"]))
            flag_bits[np.isin(said, _NOT_PLAIN)] |= 1 << self._flags.index(OTHER_FLAG)
        numbers = {
            c.key: in_own_unit(rows, c, layout, self._options, self._notice) for c in self._columns
        }

        faults = {"time": np.isnan(stamps.time_s)}
        if stamps.month_first_s is not None:
            faults["time"] &= np.isnan(stamps.month_first_s)
        for column in self._columns:
            faults[column.key] = self._faults(column, numbers[column.key], cells, flag_bits)
        good = ~np.logical_or.reduce(list(faults.values()))
        if not good.all():
            row = int(np.argmin(good))
            key = next(key for key, faulty in faults.items() if faulty[row])
            raw = cells[key][row] if key in cells else b"%g" % rows.numbers[key][row]
            if f"{key}_unit" in cells:
                raw += b" " + cells[f"{key}_unit"][row]
            cell = raw.strip()[:40].decode(errors="replace")
            fault = f"{cell!r} is not readable as {key}" if cell else f"{key} is empty"
            if key == "time" and is_clock_alone(raw):
                fault += "; for times with no date, give their zero with --start"
            self._drop(int((~good).sum()), int(rows.lines[row]), fault)

        kept = slice(None) if good.all() else good
        self._times.keep(stamps, kept)
        self._lines.add(rows.lines[kept])
        self._flag_bits.append(flag_bits[kept])
        for key, values in numbers.items():
            self._numbers[key].append(values[kept])
            self._fills[key].add(rows.numbers[key][kept])
        self._kept += int(np.count_nonzero(good))
        if self._dropped > _HOPELESS_ROWS:
            self._check_usable()

    def finish(self, exported: bool) -> SpooledTable:
        if self._dropped or not exported:
            self._check_usable()
        if self._first_fault:
            self._notice(dropped(self._dropped, *self._first_fault))
        # A row with that flag says itself that its date may be wrong.
        time_s = self._times.settle(self._flagged("clock_doubtful", self._flag_bits[:]) | exported)
        lost = np.isnan(time_s[:])
        if not exported:
            lost |= self._filled()
        if self._kept and lost.all():
            why = [notice for notice in self.notices if notice.startswith("dropped")][-1]
            raise TableError(f"no row is left; {why}")
        if lost.any():
            self._flag_bits.keep(~lost)
            for column in (time_s, *self._numbers.values()):
                column.keep(~lost)
        return SpooledTable(time_s, self._numbers, self._flag_bits, self._has_flags)

    def _filled(self) -> Mask:
        """Find the rows that have a fill value in place of a number."""
        filled, found = np.zeros(self._kept, bool), set[float]()
        for key, values in self._numbers.items():
            found |= self._fills[key].mark(values, filled)
            if (suspects := suspected_fill(values, filled)) is not None:
                self._notice(
                    f"line {self._lines.first(suspects)}: the {key} lies far from the others; if "
                    'that number stands for "no value", give it with --fill'
                )
        if found:
            shown = ", ".join(f"{value:.12g}" for value in sorted(found)[:4])
            self._notice(self._lines.dropped(filled, f'a fill value for "no value" ({shown})'))
        return filled

    def _faults(
        self, column: Column, values: Floats, cells: dict[str, Cells], flag_bits: NDArray[np.uint8]
    ) -> Mask:
        faulty = np.isnan(values) & ~self._flagged(column.excused_by, flag_bits)
        if column.may_be_empty and column.key in cells:
            faulty &= cells[column.key] != b""
        return faulty

    def _flagged(self, flag: str | None, flag_bits: NDArray[np.uint8]) -> Mask:
        return (flag_bits & (1 << self._flags.index(flag) if flag in self._flags else 0)) > 0

    def _read_flags(self, cells: Cells | None, count: int) -> NDArray[np.uint8]:
        if cells is None or not cells.view(np.uint8).any():
            return np.zeros(count, np.uint8)
        bits = {}
        for cell in set(cells.tolist()):
            words = re.findall(r"\w+", cell.decode("latin-1").lower())
            bits[cell] = sum(1 << bit for bit, flag in enumerate(self._flags) if flag in words)
            if OTHER_FLAG in self._flags and not {*self._flags, ""}.issuperset(words):
                bits[cell] |= 1 << self._flags.index(OTHER_FLAG)
        return np.array([bits[cell] for cell in cells.tolist()], np.uint8)

    def _check_usable(self) -> None:
        if self._too_wide > self._kept:
            raise TableError(
                "most rows have more cells than the header; if commas are both delimiter and "
                "decimal mark, save the file again with semicolons between the cells"
            )
        if not self._kept:
            why = "; at line {}, {}".format(*self._first_fault) if self._first_fault else ""
            raise TableError(f"no readable rows under the header{why}")

    def _drop(self, count: int, line: int, fault: str) -> None:
        self._dropped += count
        self._first_fault = min(self._first_fault or (line, fault), (line, fault))
