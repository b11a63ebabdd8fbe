"""A station's results in the columns of `reduce`, as CSV or as HAPI's binary records."""

import re
from collections.abc import Sequence

import numpy as np

from rtm10.formats.cells import csv_lines, number_cells, time_cells
from rtm10.formats.result_columns import FINAL_HEADER, HEADER, NUMBERS
from rtm10.mqtt.messages import FinalTec, Result

COLUMNS = tuple(HEADER.split(","))
FINAL_COLUMNS = tuple(FINAL_HEADER.split(","))
TEXT_BYTES = {"time": 24, "flags": 255, "made": 24, "version": 32}
UNKNOWN = "unknown"
# Only plain words are passed on, so that no station can write a formula, a cell or a line.
_FLAG = re.compile(r"[a-z][a-z0-9_]*")
_VERSION = re.compile(r"[0-9][0-9a-z.+]{0,31}")


def csv_rows(
    rows: Sequence[Result], names: Sequence[str], fill: str = "", no_flags: str = ""
) -> bytes:
    return csv_lines(*(_cells(rows, name, fill, no_flags) for name in names)).encode()


def binary_rows(rows: Sequence[Result], names: Sequence[str], no_flags: str) -> bytes:
    """Pack the same values as the CSV has: padded text, and little-endian doubles."""
    kinds = [(name, f"S{TEXT_BYTES[name]}" if name in TEXT_BYTES else "<f8") for name in names]
    records = np.zeros(len(rows), kinds)
    for name in names:
        records[name] = _cells(rows, name, "NaN", no_flags)
    return records.tobytes()


def _cells(rows: Sequence[Result], name: str, fill: str, no_flags: str) -> list[str]:
    if name == "time":
        return time_cells([row.time.timestamp() for row in rows])
    if name == "flags":
        return [_flags_cell(row.flags) or no_flags for row in rows]
    if name in NUMBERS:
        values = np.array([getattr(row, name) for row in rows], np.float64)
        return [cell or fill for cell in number_cells(values, NUMBERS[name])]
    return [_origin_cell(row, name) for row in rows]


def _flags_cell(flags: Sequence[str]) -> str:
    cell = "|".join(flag if _FLAG.fullmatch(flag) else UNKNOWN for flag in flags)
    return cell if len(cell) <= TEXT_BYTES["flags"] else UNKNOWN


def _origin_cell(row: Result, name: str) -> str:
    """Fill the column `series`, `made` or `version`."""
    if not isinstance(row, FinalTec):
        return "live" if name == "series" else ""
    if name == "version":
        return row.version if _VERSION.fullmatch(row.version) else UNKNOWN
    return "final" if name == "series" else time_cells([row.made.timestamp()])[0]
