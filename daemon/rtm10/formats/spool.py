"""Columns that are too long to keep in memory, kept in temporary files that have no name."""

import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from tempfile import SpooledTemporaryFile
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from rtm10.errors import UserError

CHUNK_ROWS = 1 << 18
_MEMORY_BYTES = 4 << 20  # Six days at a reading a second need no disk.

Scalar = TypeVar("Scalar", bound=np.generic)


def slices(count: int) -> Iterator[slice]:
    """Cut so many rows into chunks."""
    return (slice(start, start + CHUNK_ROWS) for start in range(0, count, CHUNK_ROWS))


class Spool(Generic[Scalar]):
    """A column that grows at its end. A slice is a copy; the file goes with the last reference.

    The file is not mapped, since mapped pages count as the process's memory.
    """

    def __init__(self, scalar: type[Scalar]) -> None:
        self._dtype, self._count, self._folder = np.dtype(scalar), 0, _folder()
        self._file = SpooledTemporaryFile(_MEMORY_BYTES, dir=self._folder)  # noqa: SIM115
        weakref.finalize(self, _discard, self._file)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, which: slice) -> NDArray[Scalar]:
        return self.read(range(self._count)[which])

    def read(self, rows: range) -> NDArray[Scalar]:
        """Return consecutive rows, forwards or backwards."""
        values = np.empty(len(rows), self._dtype)
        if rows:
            with self._at(min(rows[0], rows[-1])):
                self._file.readinto(values.data)
        return values[:: rows.step]

    def write(self, first_row: int, values: NDArray[Scalar]) -> None:
        with self._at(first_row):
            for part in slices(len(values)):  # In chunks, since the first goes through memory.
                self._file.write(np.ascontiguousarray(values[part], self._dtype).data)
            self._file.flush()
        self._count = max(self._count, first_row + len(values))

    def append(self, values: NDArray[Scalar]) -> None:
        self.write(self._count, values)

    def where(self, chosen: NDArray[np.bool_]) -> NDArray[Scalar]:
        """Return the chosen rows, without ever holding the others."""
        values, count = np.empty(np.count_nonzero(chosen), self._dtype), 0
        for part in slices(self._count):
            some = self[part][chosen[part]]
            values[count : count + len(some)] = some
            count += len(some)
        return values

    def keep(self, chosen: NDArray[np.bool_]) -> None:
        """Drop all rows but the chosen ones."""
        values, self._count = self.where(chosen), 0
        self.append(values)

    @contextmanager
    def _at(self, row: int) -> Iterator[None]:
        try:
            self._file.seek(row * self._dtype.itemsize)
            yield
        except OSError as error:
            raise UserError(
                f"{self._folder}: cannot keep the rows in a temporary file ({error.strerror}); "
                "set TMPDIR to a folder on a disk with 60 bytes free for each row"
            ) from None


def _folder() -> str:
    """Prefer /var/tmp to /tmp, which is often memory."""
    return os.environ.get("TMPDIR") or ("/var/tmp" if os.access("/var/tmp", os.W_OK) else "/tmp")


def _discard(file: SpooledTemporaryFile[bytes]) -> None:
    with suppress(OSError):  # Closing repeats a write that failed, and that has been reported.
        file.close()
