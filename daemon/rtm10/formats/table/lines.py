"""The line of its file on which each row of a table stood, for notices and errors."""

import numpy as np
from numpy.typing import NDArray

from rtm10.formats.spool import Spool

Mask = NDArray[np.bool_]


class LineNumbers:
    def __init__(self) -> None:
        self._lines = Spool(np.uint32)  # A table's limit of bytes allows no more lines.

    def add(self, lines: NDArray[np.int64]) -> None:
        self._lines.append(lines.astype(np.uint32))

    def first(self, rows: Mask) -> int:
        row = int(np.argmax(rows))
        return int(self._lines[row : row + 1][0])

    def dropped(self, rows: Mask, fault: str) -> str:
        return dropped(int(rows.sum()), self.first(rows), fault)


def dropped(count: int, line: int, fault: str) -> str:
    """Word the notice for rows that were left out."""
    return f"dropped {count} row{'s' * (count > 1)}, the first at line {line}: {fault}"
