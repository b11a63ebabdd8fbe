"""Recordings: tables of `time,angle_deg,signal_mv`, perhaps with `flags`."""

import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtm10.errors import UserError
from rtm10.formats.angles import may_be_counts, why_not_degrees
from rtm10.formats.cells import csv_lines, number_cells, time_cells
from rtm10.formats.ordering import CLOCK_STEP, in_order_taken
from rtm10.formats.output import text_output
from rtm10.formats.spool import slices
from rtm10.formats.spooled_readings import SpooledReadings
from rtm10.formats.table.reader import spool_table
from rtm10.formats.table.schema import Column, Notify, TableOptions, Unit, warn
from rtm10.formats.unpack import part_of
from rtm10.science.records import Progress, ReadingFlag, Readings

HEADER = "time,angle_deg,signal_mv"
ANGLE_DECIMALS, SIGNAL_DECIMALS = 3, 6  # The archive's resolution.
FLAG_NAMES = (*(str(flag.name).lower() for flag in ReadingFlag), "clock_step")  # By bit.
ANGLE = Column(
    "angle",
    ("angle", "угол"),
    {
        "deg": Unit(1.0, ("deg", "degree", "degrees", "degs", "град")),
        "rad": Unit(180 / math.pi, ("rad", "radian", "radians", "рад")),
        "turn": Unit(360.0, ("turn", "turns", "rev", "revs")),
        "counts": Unit(None, ("count", "counts", "steps", "ticks")),
    },
    scale_option="--counts-per-turn",
    largest=1e9,  # Twenty years of turns.
)
SIGNAL = Column(
    "signal",
    ("signal", "сигнал"),
    {
        "mV": Unit(1.0, ("mv", "mvdc", "mvolts", "millivolt", "millivolts", "мв")),
        "V": Unit(1e3, ("v", "vdc", "dcv", "volt", "volts", "в")),
        "uV": Unit(1e-3, ("uv", "μv", "uvdc", "microvolt", "microvolts", "мкв")),
        "dB": Unit(None, ("db", "dbm", "dbv", "dbfs", "дб")),
    },
    scale_option="a column that is linear in power, or --signal-unit if the file is wrong",
    excused_by="overload",
)
_OVERLOAD_MV = 1e9  # SCPI voltmeters log an overload as 9.9E+37.
_ROWS_AT_ONCE = 50_000
_FLAG_CELLS = [
    "|".join(name for bit, name in enumerate(FLAG_NAMES) if bits >> bit & 1) for bits in range(256)
]


def read_recording(
    paths: Path | str | Iterable[Path | str],
    options: TableOptions | None = None,
    notify: Notify = warn,
    progress: Progress | None = None,
) -> Readings:
    """Read the readings of one or several files, in the order taken and without repeats.

    Raises UserError. Notices, such as of dropped rows, are warnings unless `notify` takes them.
    """
    return Readings.join(list(spool_recording(paths, options, notify, progress)()))


def spool_recording(
    paths: Path | str | Iterable[Path | str],
    options: TableOptions | None = None,
    notify: Notify = warn,
    progress: Progress | None = None,
) -> Callable[[], Iterator[Readings]]:
    """Read as `read_recording` does, but return a function that yields the readings in chunks.

    The files are read once, here, and every notice and refusal comes now. The readings stay in
    temporary files for as long as the function is kept.
    """
    files = [Path(paths)] if isinstance(paths, Path | str) else [Path(path) for path in paths]
    spooled, logs = SpooledReadings(), []
    for done, path in enumerate(files):
        share, start = part_of(progress, done / len(files), (done + 1) / len(files)), len(spooled)
        for readings in _read_one(path, options or TableOptions(), notify, share):
            spooled = spooled.extended(readings)
        logs.append((path, spooled[start:]))
    chunks = in_order_taken(logs, notify)

    def load() -> Iterator[Readings]:
        for chunk in chunks:
            readings = chunk.load()
            readings.flags[:] &= CLOCK_STEP - 1
            yield readings

    return load


def _read_one(
    path: Path, options: TableOptions, notify: Notify, progress: Progress | None
) -> Iterator[Readings]:
    table = spool_table(path, (ANGLE, SIGNAL), options, notify, FLAG_NAMES, progress)
    angles, signals = table.numbers["angle"], table.numbers["signal"]
    if "angle" not in options.units:
        if reason := why_not_degrees(table.time_s, angles):
            raise UserError(f"{path}: {reason}")
        if may_be_counts(angles):
            notify(
                f"{path}: the angles are whole numbers that count on, and are taken as degrees; "
                "if they are counts, give --counts-per-turn"
            )
    for part in slices(len(angles)):
        angle_deg, signal_mv, flags = angles[part], signals[part], table.flag_bits[part]
        flags[np.abs(signal_mv) > _OVERLOAD_MV] |= ReadingFlag.OVERLOAD.value
        signal_mv[(flags & ReadingFlag.OVERLOAD.value) > 0] = np.nan
        # Rounded, so that -91.6° and 628.4° are the same number as 268.4°.
        outside = (angle_deg < 0) | (angle_deg >= 360)
        angle_deg[outside] = np.round(angle_deg[outside] % 360, 6) % 360
        yield Readings(table.time_s[part], angle_deg, signal_mv, flags)


def write_recording(
    path: Path | None, readings: Readings, progress: Progress | None = None
) -> None:
    """Write readings, to standard output for None. `flags` is added if any reading has one."""
    flagged = bool(flag_bits(readings, -math.inf).any())
    with text_output(path) as write:
        write(f"{HEADER},flags\n" if flagged else f"{HEADER}\n")
        for start in range(0, len(readings), _ROWS_AT_ONCE):
            previous_s = readings.time_s[start - 1] if start else -math.inf
            columns = reading_cells(readings[start : start + _ROWS_AT_ONCE], previous_s)
            write(csv_lines(*columns[: 4 if flagged else 3]))
            if progress:
                progress(min(1.0, (start + _ROWS_AT_ONCE) / len(readings)))


def write_truth(path: Path | None, time_s: ArrayLike, tec_tecu: ArrayLike) -> None:
    """Write the table `time,tec_tecu` that goes with a modelled recording."""
    with text_output(path) as write:
        write("time,tec_tecu\n" + csv_lines(time_cells(time_s), number_cells(tec_tecu, 4)))


def reading_cells(readings: Readings, previous_s: float = -math.inf) -> list[list[str]]:
    """Format time, angle_deg, signal_mv and flags. `previous_s` is the time of the row before."""
    return [
        time_cells(readings.time_s),
        number_cells(np.round(readings.angle_deg, ANGLE_DECIMALS) % 360, ANGLE_DECIMALS),
        number_cells(readings.signal_mv, SIGNAL_DECIMALS),
        [_FLAG_CELLS[bits] for bits in flag_bits(readings, previous_s).tolist()],
    ]


def flag_bits(readings: Readings, previous_s: float) -> NDArray[np.uint8]:
    """Return the flags, with CLOCK_STEP where time goes back, so no reader sorts across it."""
    ticks_ms = np.rint(np.append(max(previous_s, -1.0), readings.time_s) * 1000)
    return np.asarray(readings.flags | (np.diff(ticks_ms) <= 0) * CLOCK_STEP, np.uint8)
