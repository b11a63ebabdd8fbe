"""Tables of results, calibrations and hints: writing them, and reading them back."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtm10.errors import UserError
from rtm10.formats.cells import csv_lines, number_cells, time_cells
from rtm10.formats.result_columns import HEADER as HEADER
from rtm10.formats.result_columns import NUMBERS as NUMBERS
from rtm10.formats.table.reader import OTHER_FLAG, read_table
from rtm10.formats.table.schema import Column, Notify, TableOptions
from rtm10.science.records import HARMLESS_FLAGS, Calibration, Flag, Floats, Rotation, TecHint

TITLE = "Ionospheric TEC by Faraday rotation"
TEC = Column("tec", ("tec_tecu",), may_be_empty=True, largest=1000)  # Thrice any on record.
# The flags of a TEC that may be far off, and how.
DOUBTS = {
    Flag.AMBIGUOUS: "may be off by a whole 180° wrap",
    Flag.DISTURBED: "may be much noisier than the others",
    Flag.IMPLAUSIBLE: "are probably wrong",
}

Event = Calibration | TecHint


@dataclass(frozen=True, slots=True)
class TecSeries:
    """Holds the time, TEC and doubts of the turns that have a TEC."""

    time_s: Floats
    tec_tecu: Floats
    doubt_bits: NDArray[np.uint8]  # Bit i is the i-th flag of DOUBTS.

    def between(self, from_s: float, to_s: float) -> "TecSeries":
        inside = (self.time_s >= from_s) & (self.time_s < to_s)
        return TecSeries(self.time_s[inside], self.tec_tecu[inside], self.doubt_bits[inside])

    def count_doubts(self) -> dict[Flag, int]:
        return {
            flag: int(np.count_nonzero(self.doubt_bits & (1 << bit)))
            for bit, flag in enumerate(DOUBTS)
        }


def rotation_lines(rotations: Sequence[Rotation], *more_cells: list[str]) -> str:
    cells = {name: number_cells(column_of(rotations, name), n) for name, n in NUMBERS.items()}
    cells["time"] = time_cells([row.time_s for row in rotations])
    cells["flags"] = ["|".join(row.flags) for row in rotations]
    return csv_lines(*(cells[name] for name in HEADER.split(",")), *more_cells)


def rotation_columns(rotations: Sequence[Rotation]) -> dict[str, ArrayLike]:
    """Return `time_s`, each column of numbers, and `flags` as bits in the order of `Flag`."""
    bits = {flag: 1 << bit for bit, flag in enumerate(Flag)}
    return {
        **{name: column_of(rotations, name) for name in ("time_s", *NUMBERS)},
        "flags": [sum(bits[flag] for flag in set(row.flags)) for row in rotations],
    }


def column_of(rotations: Sequence[Rotation], name: str) -> Floats:
    """Return one field of every row as an array, with NaN for None."""
    return np.array([getattr(row, name) for row in rotations], np.float64)


def series_of(rotations: Sequence[Rotation]) -> TecSeries:
    known = [row for row in rotations if row.tec_tecu is not None]
    bits = {flag: 1 << bit for bit, flag in enumerate(DOUBTS)}
    doubts = np.array([sum(bits.get(f, 0) for f in set(row.flags)) for row in known], np.uint8)
    return TecSeries(column_of(known, "time_s"), column_of(known, "tec_tecu"), doubts)


def read_tec(path: Path, options: TableOptions, notify: Notify, plain: bool = False) -> TecSeries:
    """Read a table of TEC, sorted by time. Rows with an empty TEC are left out silently.

    With `plain`, so are the rows that have a harmful flag.
    """
    harmful = [*DOUBTS, OTHER_FLAG]
    table = read_table(path, [TEC], options, notify, [*harmful, *HARMLESS_FLAGS])
    if plain and not table.has_flags:
        notify(f"{path} has no column flags or plain, so every row is taken for a plain one")
    tec_tecu, harmed = table.numbers["tec"], table.flag_bits % (1 << len(harmful)) > 0
    rows = np.flatnonzero(np.isfinite(tec_tecu) & ~(harmed & plain))
    rows = rows[np.argsort(table.time_s[rows], kind="stable")]
    repeated = np.diff(table.time_s[rows], prepend=-1.0) == 0
    if differing := int((np.abs(np.diff(tec_tecu[rows], prepend=0.0))[repeated] > 0.01).sum()):
        notify(
            f"{path}: dropped {differing} row(s) that give another TEC for an earlier row's time"
        )
    rows = rows[~repeated]
    return TecSeries(table.time_s[rows], tec_tecu[rows], table.flag_bits[rows])


def event_header(kind: type[Event]) -> str:
    return ",".join(["time", *(field.name for field in fields(kind)[1:])])


def event_line(event: Event) -> str:
    """Format a calibration or a hint with every digit, so that a reduction repeats exactly."""
    time_s, *values = astuple(event)
    return ",".join([*time_cells([time_s]), *(repr(float(value)) for value in values)]) + "\n"


def read_calibrations(path: Path, options: TableOptions, notify: Notify) -> list[Calibration]:
    rows = _read_events(path, Calibration, options, notify)
    if any(value <= 0 for row in rows for value in row):
        raise UserError(f"{path}: cas_a_mv and kelvin_per_mv must be above zero")
    return [Calibration(*row) for row in rows]


def read_hints(path: Path, options: TableOptions, notify: Notify) -> list[TecHint]:
    rows = _read_events(path, TecHint, options, notify)
    if not all(0 <= tec_tecu <= 500 for _, tec_tecu in rows):
        raise UserError(f"{path}: tec_tecu must be from 0 to 500")
    return [TecHint(*row) for row in rows]


def _read_events(
    path: Path, kind: type[Event], options: TableOptions, notify: Notify
) -> list[tuple[float, ...]]:
    columns = [Column(field.name, (field.name,), has_option=False) for field in fields(kind)[1:]]
    options = replace(options, columns={}, start=None)  # These describe the recording.
    table = read_table(path, columns, options, notify, exported=True)
    values = [table.time_s.tolist(), *(column.tolist() for column in table.numbers.values())]
    return list(dict.fromkeys(zip(*values, strict=True)))
