"""What a table must hold, and what the user says about one that is unusual."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo

Notify = Callable[[str], None]  # Takes a notice for the user: one sentence.


def warn(notice: str) -> None:
    warnings.warn(notice, stacklevel=2)


class TableError(Exception):
    """The reader adds the file's name, and turns it into a UserError."""


@dataclass(frozen=True, slots=True)
class Unit:
    scale: float  # To the column's own unit.
    spellings: tuple[str, ...]  # As the last word of a column's name.


@dataclass(frozen=True, slots=True, eq=False)
class Column:
    """A column of numbers. With units, its name is a stem and then a unit; the first is its own."""

    key: str
    stems: tuple[str, ...]
    units: Mapping[str, Unit] = field(default_factory=dict)
    may_be_empty: bool = False
    excused_by: str | None = None  # The flag of a row that has no number here for a good reason.
    has_option: bool = True

    @property
    def names(self) -> list[str]:
        endings = [f"_{word}" for unit in self.units.values() for word in unit.spellings]
        return [stem + ending for ending in endings or [""] for stem in self.stems]


@dataclass(frozen=True, slots=True, kw_only=True)
class TableOptions:
    """The command line's table options. `columns` and `units` go by key, such as `signal`."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    time_format: str | None = None
    timezone: tzinfo | None = None
    decimal: str | None = None  # "point" or "comma"
