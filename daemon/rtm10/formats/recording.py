"""Recordings: tables of `time,angle_deg,signal_mv`."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rtm10.formats.cells import csv_lines, number_cells, time_cells
from rtm10.formats.output import text_output
from rtm10.science.records import ReadingFlag, Readings

HEADER = "time,angle_deg,signal_mv"
ANGLE_DECIMALS, SIGNAL_DECIMALS = 3, 6  # The archive's resolution.
_ROWS_AT_ONCE = 50_000
_FLAG_CELLS = [
    "|".join(str(flag.name).lower() for flag in ReadingFlag if bits & flag) for bits in range(256)
]


def write_recording(path: Path | None, readings: Readings) -> None:
    """To standard output for None. The column `flags` is added if any reading has one."""
    flagged = bool(readings.flags.any())
    with text_output(path) as write:
        write(f"{HEADER},flags\n" if flagged else f"{HEADER}\n")
        for start in range(0, len(readings), _ROWS_AT_ONCE):
            columns = reading_cells(readings[start : start + _ROWS_AT_ONCE])
            write(csv_lines(*columns[: 4 if flagged else 3]))


def write_truth(path: Path | None, time_s: ArrayLike, tec_tecu: ArrayLike) -> None:
    """The table `time,tec_tecu` that goes with a modelled recording."""
    with text_output(path) as write:
        write("time,tec_tecu\n" + csv_lines(time_cells(time_s), number_cells(tec_tecu, 4)))


def reading_cells(readings: Readings) -> list[list[str]]:
    """The columns time, angle_deg, signal_mv and flags."""
    return [
        time_cells(readings.time_s),
        number_cells(np.round(readings.angle_deg, ANGLE_DECIMALS) % 360, ANGLE_DECIMALS),
        number_cells(readings.signal_mv, SIGNAL_DECIMALS),
        [_FLAG_CELLS[bits] for bits in readings.flags.tolist()],
    ]
