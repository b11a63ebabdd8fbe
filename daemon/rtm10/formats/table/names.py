"""The names in a header line, whatever its code page, delimiter, case and punctuation."""

import csv
import re
import unicodedata
from contextlib import suppress
from functools import lru_cache

from rtm10.formats.table.layout import COMMENT

DELIMITERS = (b"\t", b";", b",", b"|", None)
_ENCODINGS = ("utf-8", "cp1251", "cp1252")
_WORD = re.compile(r'"[^"]*"|\S+')
_WORD_WITH_UNIT = re.compile(_WORD.pattern + r"(?:\s+[(\[][^)\]]{0,20}[)\]])?")

Names = tuple[str, ...]


@lru_cache(maxsize=8)  # Some loggers head every page.
def splittings(line: bytes) -> list[tuple[bytes | None, Names]]:
    """List each delimiter that the line may have, with the names that it would give."""
    found: list[tuple[bytes | None, Names]] = []
    for text in decodings(line):
        by_blanks = _names(line, text, None, _WORD_WITH_UNIT)
        aligned_by_tabs = "\t\t" in text.strip() and all(by_blanks)
        for delimiter in filter(None, DELIMITERS):
            if delimiter in line and not (delimiter == b"\t" and aligned_by_tabs):
                found.append((delimiter, _names(line, text, delimiter, _WORD)))
        found.append((None, by_blanks))
    return found


def unit_cells(line: bytes, delimiter: bytes | None) -> Names:
    """Split a row of units. Between blanks, `(deg)` is then a cell of its own."""
    return _names(line, decodings(line)[0], delimiter, _WORD)


def decodings(line: bytes) -> list[str]:
    """Decode a line in each possible code page; the right one will give a wanted name."""
    with suppress(UnicodeDecodeError):
        return [line.decode(_ENCODINGS[0])]
    return [line.decode(encoding, errors="replace") for encoding in _ENCODINGS[1:]]


def normal(name: str) -> str:
    """Normalise a name, so that `Angle (deg)`, `ANGLE_DEG` and ` angle, °` are equal."""
    plain = unicodedata.normalize("NFKC", name).casefold().replace("°", " deg")
    return "_".join(re.findall(r"[^\W_]+", plain))


def letters(name: str) -> str:
    return "".join(filter(str.isalpha, normal(name)))


@lru_cache(maxsize=32)  # Every file is searched for the same hundreds of names.
def letters_of_each(names: Names) -> frozenset[str]:
    return frozenset(map(letters, names))


def _names(line: bytes, text: str, delimiter: bytes | None, word: re.Pattern[str]) -> Names:
    text = text.replace("\ufeff", "")
    if delimiter:
        cells = next(csv.reader([text], delimiter=delimiter.decode(), skipinitialspace=True), [])
    else:
        cells = word.findall(text)
        if COMMENT.match(line) and not normal(cells[0]):
            del cells[0]
    normalised = {cell: normal(cell) for cell in set(cells)}
    return tuple(normalised[cell] for cell in cells)
