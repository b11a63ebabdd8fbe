"""Readings that stay in spools until they are asked for."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from rtm10.formats.spool import Spool, slices
from rtm10.science.records import Floats, Readings


@dataclass(frozen=True, slots=True)
class SpooledReadings:
    """A run of spooled readings. Its slices share its spools, so many runs need only four files."""

    _time_s: Spool[np.float64] = field(default_factory=lambda: Spool(np.float64))
    _angle_deg: Spool[np.float64] = field(default_factory=lambda: Spool(np.float64))
    _signal_mv: Spool[np.float64] = field(default_factory=lambda: Spool(np.float64))
    _flags: Spool[np.uint8] = field(default_factory=lambda: Spool(np.uint8))
    _rows: range = range(0)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, which: slice) -> "SpooledReadings":
        return replace(self, _rows=self._rows[which])

    def extended(self, readings: Readings) -> "SpooledReadings":
        """Add readings to the spools, and return the run of all that they now hold."""
        self._time_s.append(readings.time_s)
        self._angle_deg.append(readings.angle_deg)
        self._signal_mv.append(readings.signal_mv)
        self._flags.append(readings.flags)
        return replace(self, _rows=range(len(self._flags)))

    def chunks(self, overlap: int = 0) -> Iterator["SpooledReadings"]:
        """Cut the run into chunks, each of which reaches `overlap` rows into the next."""
        return (self[part.start : part.stop + overlap] for part in slices(len(self)))

    def load(self) -> Readings:
        rows = self._rows
        return Readings(
            self.time_s(), self._angle_deg.read(rows), self._signal_mv.read(rows), self.flags()
        )

    def time_s(self) -> Floats:
        return self._time_s.read(self._rows)

    def flags(self) -> NDArray[np.uint8]:
        return self._flags.read(self._rows)

    def set_flag(self, row: int, bit: int) -> None:
        self._flags.write(self._rows[row], self[row : row + 1].flags() | np.uint8(bit))
