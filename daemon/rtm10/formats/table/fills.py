"""Finding the numbers, like -9999, that loggers and data centres write for "no value"."""

from collections.abc import Collection, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rtm10.formats.spool import Spool, slices
from rtm10.formats.table.lines import Mask
from rtm10.science.records import Floats

_RUNS = [  # Like 999.9 and 8888.
    float(f"{digit * whole}.{digit * part}")
    for digit, fewest in (("9", 2), ("8", 3), ("7", 3))
    for whole in range(fewest, 10)
    for part in range(5)
]
_OTHERS = [999.25, 6999, 7999, 9990, 9998, 32767, 32768, 65535]
_USUAL = np.array(sorted([*_RUNS, *_OTHERS]))
_NEIGHBOURS = 16
_MARGIN = 0.25  # Of the neighbours' range; a guess, wider than noise takes a true value.
_OVERLOAD = 1e9
_FAILED_READS = (0, -1, -127)  # What a program may write when its instrument does not answer.
_JUMP = 3  # Times the step that nine in ten stay under.


class FillFinder:
    """Notes one column's suspect numbers as they were written, before a unit changes them."""

    def __init__(self, given: Collection[float]) -> None:
        self._numbers = np.unique(np.concatenate([_USUAL, -_USUAL, list(given)]))
        self._given = np.isin(self._numbers, list(given))
        self._suspect = Spool(np.bool_)
        self._which = Spool(np.uint16)  # For each suspect row, its place in `_numbers`.

    def add(self, written: Floats) -> None:
        which = np.searchsorted(self._numbers[:-1], written)
        suspect = self._numbers[which] == written
        self._suspect.append(suspect)
        self._which.append(which[suspect].astype(np.uint16))

    def mark(self, column: Spool[np.float64], filled: Mask) -> set[float]:
        """Mark in `filled` the rows of the column that hold a fill value; return those values."""
        if not len(self._which):
            return set()
        suspect = self._suspect[:]
        apart, which, size = _stand_apart(column, suspect), self._which[:], len(self._numbers)
        # A number that is mostly a fill is one too where the readings happen to pass it.
        mostly = np.bincount(which[apart], minlength=size) >= np.bincount(which, minlength=size) / 2
        fill = apart | (self._given | mostly)[which]
        filled[suspect] |= fill
        return set(self._numbers[np.unique(which[fill])].tolist())


def suspected_fill(column: Spool[np.float64], ignored: Mask) -> Mask | None:
    """Mark the rows of an unknown fill: a number far outside all others, or its neighbours."""
    measured = _measured(column, ignored)
    if np.count_nonzero(measured) < 2 * _NEIGHBOURS:
        return None
    if (rows := _far_outside(column[:], measured)) is not None:
        return rows
    for number in _FAILED_READS:
        rows = measured & np.equal(column[:], number)
        if _jumps(column, number, rows, measured & ~rows):
            return rows
    return None


def _measured(column: Spool[np.float64], ignored: Mask) -> Mask:
    values = column[:]
    return np.asarray((np.abs(values, out=values) < _OVERLOAD) & ~ignored)


def _far_outside(values: Floats, measured: Mask) -> Mask | None:
    for extreme in _ends(values, measured):
        rows = measured & (values == extreme)
        low, high = _ends(values, measured & ~rows)
        far = 0 < high - low < max(low - extreme, extreme - high)
        if far and (extreme % 1 == 0 or np.count_nonzero(rows) > 1):
            return np.asarray(rows)
    return None


def _jumps(column: Spool[np.float64], number: float, rows: Mask, others: Mask) -> bool:
    """Tell whether several of a number's rows, and a quarter at least, break the others' course."""
    if np.count_nonzero(rows) < 2 or np.count_nonzero(others) < 2 * _NEIGHBOURS:
        return False
    step = _usual_step(column.where(others))
    course, count = column.where(others), 0
    for _, after in _places(rows, others):
        # The nearer neighbour counts, since an angle jumps from the other as it starts again.
        gaps = np.abs(course.take([after - 1, after], mode="clip") - number).min(axis=0)
        count += int(np.count_nonzero(gaps > _JUMP * step))
    return bool(step > 0 and count >= max(2, np.count_nonzero(rows) / 4))


def _usual_step(course: Floats) -> float:
    """Return the step that nine in ten stay under. The steps overwrite the course."""
    steps = course[:-1]
    for part in slices(len(steps)):
        steps[part] = np.abs(course[1:][part] - steps[part])
    return float(np.quantile(steps, 0.9, overwrite_input=True))


def _ends(values: Floats, rows: Mask) -> tuple[float, float]:
    return values.min(where=rows, initial=np.inf), values.max(where=rows, initial=-np.inf)


def _stand_apart(column: Spool[np.float64], rows: Mask) -> Mask:
    """Tell which of these rows are fills: 999.9 among readings near 1000 is a reading."""
    measured = _measured(column, rows)
    if not (others := column.where(measured)).size:
        return np.ones(np.count_nonzero(rows), bool)
    width = min(_NEIGHBOURS, len(others))
    windows, apart = sliding_window_view(others, width), []
    for part, before in _places(rows, measured):
        around = windows[np.clip(before - width // 2, 0, len(others) - width)]
        low, high = around.min(axis=1), around.max(axis=1)
        values = column[part][rows[part]]
        apart.append(np.abs(values - (low + high) / 2) > (0.5 + _MARGIN) * (high - low))
    return np.concatenate(apart)


def _places(rows: Mask, others: Mask) -> Iterator[tuple[slice, NDArray[np.intp]]]:
    """Yield each chunk, with the number of `others` that come before each of its `rows`."""
    count = 0
    for part in slices(len(rows)):
        among = np.flatnonzero(others[part])
        yield part, count + np.searchsorted(among, np.flatnonzero(rows[part]))
        count += len(among)
