"""What a header says about the rows under it, and the cutting of one row into cells."""

import csv
import re
from dataclasses import dataclass, field
from datetime import datetime

# A spreadsheet's #VALUE!, #N/A or ##### is a bad cell, not a comment.
COMMENT = re.compile(rb"\s*(?:%|#(?![^\s,;]*[!?][,;\t]|N/A|#+[,;\t]))")
_BLANK = b" \t,;|\"'\x1a\0\xa0\xc2"
_FREE_TEXT_NAMES = ("flags", "note", "notes", "comment", "comments", "примечание")
_CLOCK = rb"\d+:\d[\d:.,]*(?: +(?:[AP]M|Z|UTC|GMT|[+-]\d\d:\d\d|[+-][01]\d00)(?!\S))*\S*"
_CELL = re.compile(rb'"[^"]*"|' + _CLOCK + rb"|\S+")
_CELL_WITH_DATE = re.compile(rb'"[^"]*"|(?:\d+[-./]\w+[-./]\d+ +)?' + _CLOCK + rb"|\S+")


@dataclass(frozen=True, slots=True)
class Layout:
    delimiter: bytes | None  # None for runs of blanks.
    names: tuple[str, ...]
    places: dict[str, int]  # By key; also "time", and any "date", "flags", "plain" or "<key>_unit".
    commented: bool = False
    units: dict[str, set[str]] = field(default_factory=dict)  # All that the file states, by key.
    header_lines: int = 1  # With its rows of units; 0 if the table has no header.
    start: datetime | None = None  # When the file says that its elapsed time was zero.

    @property
    def ends_in_text(self) -> bool:
        return self.names[-1] in _FREE_TEXT_NAMES

    def name(self, key: str) -> str:
        return self.names[self.places[key]] or f"column {self.places[key] + 1}"

    def cells(self, line: bytes) -> list[bytes]:
        if line.count(b'"') % 2:
            line += b"?"  # A quote that is never closed may hold a cut-off number.
        if self.delimiter is None:
            pattern = _CELL if "date" in self.places else _CELL_WITH_DATE
            cells = [cell.strip(b'"') for cell in pattern.findall(line.partition(b" #")[0])]
            return cells[: len(self.names)] if self.ends_in_text else cells
        if b'"' not in line:
            return line.split(self.delimiter)
        # Line by line, so that a stray quote cannot swallow the rows after it.
        reader = csv.reader(
            [line.decode("latin-1")], delimiter=self.delimiter.decode(), skipinitialspace=True
        )
        return [cell.encode("latin-1") for cell in next(reader)]

    def is_too_wide(self, cells: list[bytes]) -> bool:
        width = len(self.names)
        return len(cells) > width and any(cell.strip() for cell in cells[width:])

    def is_shifted(self, cells: list[bytes]) -> bool:
        """Tell whether a row between blanks lacks a cell, which moves those after it."""
        if self.delimiter or len(cells) == len(self.names):
            return False
        lacks_text = self.ends_in_text and len(cells) == len(self.names) - 1
        return not lacks_text or not cells or cells[-1][:1].isalpha()


def is_blank_or_comment(line: bytes) -> bool:
    return not line.strip(_BLANK) or bool(COMMENT.match(line))
