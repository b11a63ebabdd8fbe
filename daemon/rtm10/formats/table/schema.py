"""What a table must hold, and what the user says about one that is unusual."""

import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

from rtm10.errors import UserError

Notify = Callable[[str], None]  # Takes a notice for the user: one sentence.
Cells = NDArray[np.bytes_]

# Loggers add these to a channel's name, as in `Signal Last (mV)` and `Signal_Avg`.
_QUALIFIERS = ("last", "smp", "avg", "ave", "average", "mean", "dc")


def warn(notice: str) -> None:
    warnings.warn(notice, stacklevel=2)


class TableError(UserError):
    """Reports a fault in a table. The reader adds the file's name."""


class MissingColumn(TableError):
    """A header has some of the wanted columns, but not all."""


@dataclass(frozen=True, slots=True)
class Unit:
    scale: float | None  # To the column's own unit; None if only the user can know it.
    spellings: tuple[str, ...]  # As the last word of a column's name.


@dataclass(frozen=True, slots=True, eq=False)
class Column:
    """Describes a column of numbers, named by a stem and perhaps a unit, the first by default."""

    key: str
    stems: tuple[str, ...]
    units: Mapping[str, Unit] = field(default_factory=dict)
    may_be_empty: bool = False
    excused_by: str | None = None  # The flag of a row that has no number here for a good reason.
    has_option: bool = True
    scale_option: str | None = None  # Gives the scale of a unit that has none.
    largest: float = 1e100  # In the column's own unit. A number beyond it is no measurement.

    @property
    def names(self) -> list[str]:
        """List the normalised names of the column, from the plainest to the least plain."""
        units = [f"_{word}" for unit in self.units.values() for word in unit.spellings]
        qualifiers = [f"_{word}" for word in _QUALIFIERS]
        qualified = [ending for q in qualifiers for u in units for ending in (q + u, u + q)]
        return [stem + end for end in (*units, *qualified, "", *qualifiers) for stem in self.stems]

    @property
    def unit_choices(self) -> list[str]:
        return [name for name, unit in self.units.items() if unit.scale]

    def unit_in(self, name: str) -> str | None:
        """Return the unit that a normalised name, or a cell of a row of units, ends with."""
        last = next((word for word in reversed(name.split("_")) if word not in _QUALIFIERS), "")
        return next((key for key, unit in self.units.items() if last in unit.spellings), None)


# The units serve elapsed times only: other times show their unit by their form or their size.
TIME = Column(
    "time",
    ("time", "elapsed", "elapsed_time", "relative_time"),
    {
        "s": Unit(1.0, ("s", "sec", "secs", "seconds", "с")),
        "ms": Unit(1e-3, ("ms", "msec", "millis", "milliseconds", "мс")),
        "min": Unit(60.0, ("min", "minutes", "мин")),
        "h": Unit(3600.0, ("h", "hr", "hours", "ч")),
    },
)


@dataclass(frozen=True, slots=True, kw_only=True)
class TableOptions:
    """Holds the command line's table options. The mappings go by key, like `signal`."""

    columns: Mapping[str, str] = field(default_factory=dict)  # A name, or a number from 1.
    units: Mapping[str, str | float] = field(default_factory=dict)  # A unit's name, or its scale.
    time_format: str | None = None
    timezone: tzinfo | None = None
    start: datetime | None = None  # When an elapsed time was zero.
    decimal: str | None = None  # "point" or "comma"
    fills: Collection[float] = ()
