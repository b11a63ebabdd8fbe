"""Recognising a header: its delimiter, where each wanted column stands, and the stated units."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import filterfalse

import numpy as np

from rtm10.formats.table import labview
from rtm10.formats.table.layout import COMMENT, Layout, is_blank_or_comment
from rtm10.formats.table.names import (
    DELIMITERS,
    Names,
    decodings,
    letters,
    letters_of_each,
    normal,
    splittings,
    unit_cells,
)
from rtm10.formats.table.schema import TIME, Column, MissingColumn, TableError, TableOptions
from rtm10.formats.table.stamps import is_clock_alone, is_time

LINES_BELOW = 8  # How far a header is followed, to its rows of units and its first row.
_MOST_UNIT_ROWS = 3
_DATE_NAMES = ("date", "дата")
_TIME_NAMES = (
    *("time", "time_utc", "utc", "datetime", "date_time", "timestamp", "mjd", "time_mjd"),
    *("unix", "unix_time", "time_unix", "время", "время_utc", "дата_время", "дата_и_время"),
    *_DATE_NAMES,
    *(labview.TIME_NAME, "seconds", "millis", *TIME.names),
)
_UNIT_NAMES = ("unit", "units")  # Of a column that gives each row's unit for the one before it.
_NOT_WORDS = b"0123456789.,;:+-/ \t\"'"
_AFTER_NUMBER = re.compile(rb"(?<=[\d.,;:\s])[^\d\s.,;:+-]{3}")
_WORDS_WITHOUT_NUMBERS = re.compile(rb"(?!.*?\d(?:[.:]\d|\d{3})).*?[A-Za-z\x80-\xff]")
_NUMBER_OR_NONE = re.compile(rb"\s*(?:[+-]?[\d.,]+(?:e[+-]?\d+)?|nan)?\s*", re.IGNORECASE)


class HeaderFinder:
    def __init__(self, columns: Sequence[Column], options: TableOptions) -> None:
        self._columns = {column.key: column for column in (TIME, *columns)}
        self._values = [column.key for column in columns]
        given = {key: [normal(name)] for key, name in options.columns.items()}
        self._wanted = {"time": list(_TIME_NAMES)} | {c.key: c.names for c in columns} | given
        self._numbered = {
            key: int(name) - 1
            for key, name in options.columns.items()
            if re.fullmatch("[1-9][0-9]{0,5}", name)
        }
        self._may_have_unit_column = {c.key for c in columns if c.units} - {*options.units}
        # A title can hold a bare `angle` too, so such a name counts only with a unit.
        self._need_unit = self._may_have_unit_column - {*given}
        stems = {"time": list(_TIME_NAMES)} | {c.key: list(c.stems) for c in columns} | given
        self._letters = {key: letters_of_each(tuple(names)) for key, names in stems.items()}
        # A header in capitals has one of these; the T and Z of a time tell nothing.
        names = [name for key in self._values for name in self._letters[key] if name.isascii()]
        self._telling_capitals = {name.upper().lstrip("TZ")[:1].encode() for name in names}
        self._nearest: list[Layout] = []  # The line that came nearest to being the first header.

    def suspects(self, block: bytes, lines_before_any: int) -> list[int]:
        """List the lines that may be headers. The first header is within `lines_before_any`."""
        if self._numbered:
            return [
                index
                for index, line in enumerate(block.split(b"\n"))
                if index < lines_before_any or _WORDS_WITHOUT_NUMBERS.match(line)
            ]
        if np.frombuffer(block, np.uint8).max() <= ord("Z") and not any(
            letter in block for letter in self._telling_capitals
        ):
            return []
        words = block.translate(None, _NOT_WORDS).split(b"\n")  # Then few lines differ.
        likely = {line for line in set(words) if len(line) > 1 and self._has_names(line)}
        return [index for index, line in enumerate(words) if line in likely] if likely else []

    def first(self, line: bytes, units: list[bytes], below: list[bytes]) -> Layout | None:
        """Find a table's first header in a line. `units` are rows of units that stand above it."""
        layout = self._without_header(line) or self._best(line, units, below)
        if not self._missing(layout):
            return layout
        self._nearest = [min([*self._nearest, layout], key=self._distance)]
        return None

    def repeated(
        self, line: bytes, units: list[bytes], below: list[bytes], current: Layout
    ) -> Layout | None:
        """Find the header of a further log in a line, even behind the cut-off end of a row."""
        if self._numbered and self._is_row(line, current):
            return None
        stuck = _AFTER_NUMBER.search(line) if line[:1].isdigit() else None
        layout = self._best(line[stuck.start() :] if stuck else line, units, below)
        like_current = (layout.delimiter, len(layout.names)) == (
            current.delimiter,
            len(current.names),
        )
        if layout.commented and not current.commented and len(layout.names) != len(current.names):
            return None
        if self._numbered and not like_current:
            return None  # Any remark among the rows would pass for a header.
        if not (missing := self._missing(layout)):
            return layout
        if like_current and len(self._wanted) - len(missing) > 1 and not layout.commented:
            raise MissingColumn(f"a second header has no column {self._wanted[missing[0]][0]}")
        return None

    def no_header_error(self, lines: Sequence[bytes]) -> TableError:
        """Explain why none of these lines is a header."""
        layouts = [self._best(line, [], []) for line in lines]
        layout = min(self._nearest + layouts, key=self._distance)
        missing = self._missing(layout)
        if unitless := [key for key in missing if key in self._need_unit & {*layout.units}]:
            key, choices = unitless[0], "|".join(self._columns[unitless[0]].unit_choices)
            return TableError(
                f"the header states no unit for the {key}; give --{key}-unit {choices}, or "
                f"choose another column with --{key}-column"
            )
        names = ", ".join(self._wanted[key][0] for key in missing)
        if {*missing} <= {*self._numbered} & {*layout.units}:
            return TableError(
                f"no header with a time and plain numbers right under it, in column {names}"
            )
        options = ", ".join(f"--{key}-column" for key in missing if self._columns[key].has_option)
        advice = f"; give a name, or a number from 1, with {options}" if options else ""
        if len(missing) == len(self._wanted):
            return TableError(f"no header line with the columns {names}{advice}")
        found = ", ".join(layout.names)[:200]
        return MissingColumn(f"no column {names} in the header ({found}){advice}")

    def _has_names(self, words: bytes) -> bool:
        """Tell whether a line, stripped of digits and punctuation, may hold enough wanted names."""
        text = " ".join(map(letters, decodings(words)))
        found = {key for key, names in self._letters.items() if any(n in text for n in names)}
        return len(found) > 1 or found == set(self._values)

    def _missing(self, layout: Layout) -> list[str]:
        return [key for key in self._wanted if key not in layout.places]

    def _distance(self, layout: Layout) -> tuple[int, int, bool]:
        """Rank a layout by its missing columns, and then by those whose names are missing too."""
        return len(self._missing(layout)), -len(layout.units), len(layout.names) < 2

    def _best(self, line: bytes, units: list[bytes], below: list[bytes]) -> Layout:
        commented = bool(COMMENT.match(line))
        layouts = [
            self._with_units(Layout(delimiter, names, self._places(names), commented), units, below)
            for delimiter, names in splittings(line)
        ]
        layout = min(layouts, key=self._distance)
        if not self._missing(layout) and layout.delimiter:
            for key in self._wanted:
                name = layout.names[layout.places[key]]
                if name in self._wanted[key] and layout.names.count(name) > 1:
                    raise TableError(
                        f"two columns are called {name}; rename one"
                        + f", or give its number with --{key}-column"
                        * self._columns[key].has_option
                    )
        return layout

    def _places(self, names: Names) -> dict[str, int]:
        first_place = dict(zip(reversed(names), reversed(range(len(names))), strict=True))
        places: dict[str, int] = {}
        optional = {"date": _DATE_NAMES, "flags": ["flags"], "plain": ["plain"]}
        for key, spellings in {**self._wanted, **optional}.items():
            found = [first_place[name] for name in spellings if name in first_place]
            if self._numbered.get(key, len(names)) < len(names):
                found.append(self._numbered[key])
            if found and found[0] not in places.values():
                places[key] = found[0]
        # PicoLog and pandas leave the first column, of times, without a name.
        if names[:1] == ("",) and 0 not in places.values() and len(self._wanted["time"]) > 1:
            places.setdefault("time", 0)
        return places

    def _with_units(self, layout: Layout, above: list[bytes], below: list[bytes]) -> Layout:
        """Add the stated units to a layout, and take away the columns that prove not to be."""
        count = 0
        while count < min(len(below), _MOST_UNIT_ROWS) and self._is_unit_row(below[count], layout):
            count += 1
        rows = [layout.names, *(unit_cells(row, layout.delimiter) for row in above + below[:count])]
        units = {
            key: {
                unit for row in rows for cell in row[place:][:1] if (unit := column.unit_in(cell))
            }
            for key, column in self._columns.items()
            if (place := layout.places.get(key)) is not None
        }
        unit_places = {
            f"{key}_unit": layout.places[key] + 1
            for key in self._may_have_unit_column & {*units}
            if not units[key] and "".join(layout.names[layout.places[key] + 1 :][:1]) in _UNIT_NAMES
        }
        doubtful = {k for k in self._need_unit if not (units.get(k) or f"{k}_unit" in unit_places)}
        if by_number := {key for key in self._numbered if self._wanted[key][0] not in layout.names}:
            first_row = next(filterfalse(is_blank_or_comment, below[count:]), b"")
            complete = not self._missing(layout)
            doubtful |= set() if not complete or self._is_row(first_row, layout) else by_number
        places = {key: place for key, place in layout.places.items() if key not in doubtful}
        return replace(layout, places=places | unit_places, units=units, header_lines=1 + count)

    def _is_unit_row(self, line: bytes, layout: Layout) -> bool:
        """Tell whether a line under a header is more of that header: neither a row nor another."""
        if self._missing(layout) or labview.is_column_line(line):
            return False
        cells = unit_cells(line, layout.delimiter)
        if len(cells) != len(layout.names) or cells[layout.places["time"]][:1].isdigit():
            return False
        return not any(
            re.search(r"\d", cells[layout.places[key]])
            or not set(cells).isdisjoint(self._wanted[key])
            for key in self._values
        )

    def _is_row(self, line: bytes, layout: Layout) -> bool:
        cells = layout.cells(line)
        if layout.is_too_wide(cells) or layout.is_shifted(cells):
            return False
        time, *numbers = (b"".join(cells[layout.places[key] :][:1]) for key in self._wanted)
        return is_time(time) and all(map(_NUMBER_OR_NONE.fullmatch, numbers))

    def _without_header(self, line: bytes) -> Layout | None:
        """Take a line for the first row of a table that has no header, if numbers allow that."""
        places = self._numbered
        if len(set(places.values())) < len(self._wanted) or is_blank_or_comment(line):
            return None
        for delimiter in DELIMITERS:
            cells = Layout(delimiter, ("",), places).cells(line)
            layout = Layout(delimiter, ("",) * len(cells), places, header_lines=0)
            if max(places.values()) < len(cells) and self._is_row(line, layout):
                date = places["time"] - 1
                if is_clock_alone(cells[date + 1]) and date not in (-1, *places.values()):
                    return replace(layout, places=places | {"date": date})
                return layout
        return None
