"""Cells as times. Cells of one shape, like `99.99.9999 99:99`, are converted all at once."""

import re
from dataclasses import dataclass
from enum import IntFlag
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtm10.formats.table.numbers import NumberReader, tidy
from rtm10.formats.table.schema import Cells, TableError
from rtm10.runtime.times import to_datetime
from rtm10.science.records import Floats
from rtm10.science.sky import DAY_S, UNIX_EPOCH_JD

DATE_ORDERS = ("dmy", "mdy", "ymd")
# Each count's value in 1970, and its unit in seconds.
COUNTS = {
    "unix": (0.0, 1.0),
    "unix-ms": (0.0, 1e-3),
    "unix-us": (0.0, 1e-6),
    "unix-ns": (0.0, 1e-9),
    "mjd": (40587.0, DAY_S),
    "jd": (UNIX_EPOCH_JD, DAY_S),
    "excel": (25569.0, DAY_S),
    "labview": (2082844800.0, 1.0),  # From 1904, in UTC.
}
LABVIEW_RANGE = (2524608000.0, 6.2e9)  # 1984 to 2100; as Unix seconds, 2050 and later.
# The values that need no option. An MJD before 2000 could be a spreadsheet's date before 2041.
_PLAIN_RANGES = {
    **{
        count: (3e8 / unit_s, LABVIEW_RANGE[0] / unit_s)
        for count, (origin, unit_s) in COUNTS.items()
        if not origin
    },
    "mjd": (51544, 88069),
    "jd": (2440588, 2488069),
}
_YEARS = (1890, 2200)  # Wider than can be meant, so that a wrong date is named as one.
_MOST_S = 7e9
_SHAPE = bytes.maketrans(b"012345678", b"999999999")
_MONTHS = b"jan feb mar apr may jun jul aug sep oct nov dec".split()
_ZONE = rb" *(?P<utc>z|utc|gmt)? *(?:(?P<sign>[+-])(?P<zh>99?)(?::?(?P<zm>99))?)?"
# Keysight's loggers set milliseconds off with a colon.
_FRACTION = rb"(?:[.,](?P<fraction>9{1,12})9*|:(?P<ms>9{1,3}))?"
_AFTER_HOUR = rb":(?P<minute>99?)(?::(?P<second>99?)%b)?" % _FRACTION
_CLOCK = rb"(?:(?:[t_-]|, *| +)(?P<hour>99?)%b *(?P<half>[ap]m)?%b)?" % (_AFTER_HOUR, _ZONE)
_MONTH_NAME = rb"(?P<name>%b)[a-z]*" % b"|".join(_MONTHS)
_MONTH_AND_DAY = rb"(?:[a-z]{3,9},? )?%b +(?P<day>99?),?" % _MONTH_NAME
_FORMS = [
    re.compile(rb"[ \t\"'=]*+" + form + rb"[ \t\"']*")
    for form in (
        rb"(?P<year>9999)[-./](?P<month>99?)[-./](?P<day>99?)" + _CLOCK,
        rb"(?P<a>99?)(?P<mark>[-./])(?P<b>99?)(?P=mark)(?P<c>9999|99)" + _CLOCK,
        rb"(?P<day>99?)[-/ ]%b[-/ ](?P<year>9999)" % _MONTH_NAME + _CLOCK,
        _MONTH_AND_DAY + rb" (?P<year>9999)" + _CLOCK,
        _MONTH_AND_DAY + rb" (?P<hour>99?)%b(?: (?P<utc>utc|gmt))? (?P<year>9999)" % _AFTER_HOUR,
        rb"(?P<year>9999)(?P<month>99)(?P<day>99)[t_ -]?(?P<hour>99)(?P<minute>99)(?P<second>99)"
        + _FRACTION
        + _ZONE,
    )
]
_DURATION = re.compile(
    rb"[ \"']*(?P<hour>9{1,5}):(?P<minute>99?):(?P<second>99?)%b[ \"']*" % _FRACTION
)
_CLOCK_ALONE = re.compile(rb"[\s\"']*\d+:")
_COUNT = re.compile(rb"[ \"'=]*+9[9 .,]*(?:e\+?9+)?[\"']*")
_MAX_CELL_BYTES = 100

Integers = NDArray[np.signedinteger[Any]]


class Kind(IntFlag):
    NO_ZONE = 1
    DAY_FIRST_AS_A_RULE = 2  # 03.04.2009
    EITHER_FIRST = 4  # 03/04/2009
    ELAPSED = 8  # Counted from a start that stands elsewhere.
    GUESSED = 16  # A number, whose origin only its size has told.


@dataclass(slots=True)
class Stamps:
    """Holds the times of one run of rows; date order and zone are settled on the whole file."""

    time_s: Floats  # Day first. NaN if unreadable.
    kinds: NDArray[np.uint8]
    month_first_s: Floats | None = None


def is_time(cell: bytes) -> bool:
    shape = cell.translate(_SHAPE)
    return bool(_form(shape) or _is_count(shape) or is_clock_alone(cell))


def is_clock_alone(cell: bytes) -> bool:
    return bool(_CLOCK_ALONE.match(cell))


def read_stamps(
    cells: Cells, time_format: str | None, numbers: NumberReader, elapsed_unit_s: float | None
) -> Stamps:
    """Read times. Given `elapsed_unit_s`, numbers and `12:00:00` are elapsed times, from zero."""
    stamps = Stamps(np.full(len(cells), np.nan), np.zeros(len(cells), np.uint8))
    counts: list[int] = []
    for shape, which, digits in _by_shape(cells):
        if form := _form(shape):
            _read_dates(stamps, which, form, digits, time_format)
        elif _is_count(shape):
            counts += which.tolist()
        elif elapsed_unit_s and (form := _DURATION.fullmatch(shape)):
            stamps.time_s[which], stamps.kinds[which] = _clock_s(form, digits), Kind.ELAPSED
    if counts and (time_format in COUNTS or len(counts) > len(cells) / 2):
        counts.sort()
        values = np.minimum(numbers.read(cells[counts].tolist()), 1e30)
        if elapsed_unit_s and time_format not in COUNTS:
            stamps.time_s[counts], stamps.kinds[counts] = values * elapsed_unit_s, Kind.ELAPSED
        else:
            count = time_format if time_format in COUNTS else _guess_count(values)
            origin, unit_s = COUNTS[count]
            stamps.time_s[counts] = (values - origin) * unit_s
            stamps.kinds[counts] = Kind.NO_ZONE if count == "excel" else 0
            stamps.kinds[counts] |= 0 if time_format in COUNTS else Kind.GUESSED.value
    stamps.time_s[~(np.abs(stamps.time_s) < _MOST_S)] = np.nan
    return stamps


def _is_count(shape: bytes) -> bool:
    return len(shape) < _MAX_CELL_BYTES and bool(_COUNT.fullmatch(shape.lower()))


def _by_shape(cells: Cells) -> list[tuple[bytes, Integers, NDArray[np.uint8]]]:
    """Group cells by their pattern; give each pattern, its rows, and their characters by place."""
    if not len(cells):
        return []
    first = cells[0].translate(_SHAPE)
    places = _places(cells, len(first) + 1)
    ends = {extreme(places, axis=1).tobytes().translate(_SHAPE) for extreme in (np.min, np.max)}
    if len(ends) == 1 and first.isascii():
        return [(first, np.arange(len(cells)), places)]
    text = tidy(b"\n".join(cells.tolist()))
    groups: dict[bytes, list[int]] = {}
    for index, shape in enumerate(text.translate(_SHAPE).split(b"\n")):
        groups.setdefault(shape, []).append(index)
    tidied = np.array(text.split(b"\n"))
    return [
        (shape, np.array(which), _places(tidied[which], len(shape)))
        for shape, which in groups.items()
    ]


def _places(cells: Cells, width: int) -> NDArray[np.uint8]:
    return np.ascontiguousarray(cells.view(np.uint8).reshape(len(cells), -1)[:, :width].T)


@lru_cache(maxsize=256)
def _form(shape: bytes) -> re.Match[bytes] | None:
    if len(shape) > _MAX_CELL_BYTES:
        return None
    return next(filter(None, (form.fullmatch(shape.lower()) for form in _FORMS)), None)


def _field(form: re.Match[bytes], digits: NDArray[np.uint8], name: str) -> Integers:
    """Return a field's values, or just one if all are alike, as a run's date mostly is."""
    block = digits[slice(*form.span(name)) if form.groupdict().get(name) else slice(0)]
    value: Integers = np.zeros(1, np.int32 if len(block) < 10 else np.int64)
    for place in block[:, :1] if (block == block[:, :1]).all() else block:
        value = value * 10 + (place - ord("0"))
    return value


def _clock_s(form: re.Match[bytes], digits: NDArray[np.uint8]) -> Floats:
    """Return hours, minutes and seconds as seconds; NaN where a clock could not show them."""
    field = partial(_field, form, digits)
    minute, second = field("minute"), field("second")
    fraction_s = field("fraction") / 10 ** len(form["fraction"] or b"") + field("ms") / 1000
    clock_s = field("hour") * 3600 + minute * 60 + second + fraction_s
    return np.where((minute < 60) & (second <= 60), clock_s, np.nan)


def _read_dates(
    stamps: Stamps,
    which: Integers,
    form: re.Match[bytes],
    digits: NDArray[np.uint8],
    order: str | None,
) -> None:
    parts = {name: text for name, text in form.groupdict().items() if text}
    field = partial(_field, form, digits)
    clock_s = _clock_s(form, digits)
    valid = clock_s < DAY_S + 1
    if "half" in parts:
        valid = valid & (field("hour") >= 1) & (field("hour") <= 12)
        clock_s = clock_s % 43200 + 43200 * (parts["half"] == b"pm")
    if "sign" in parts:
        valid = valid & (field("zh") <= 14) & (field("zm") < 60)
        offset_s = field("zh") * 3600 + field("zm") * 60
        clock_s = clock_s - offset_s if parts["sign"] == b"+" else clock_s + offset_s
    of_day_s = np.where(valid, clock_s, np.nan)
    kind = Kind(0) if "utc" in parts or "sign" in parts else Kind.NO_ZONE

    if "year" in parts:
        year, month, day = field("year"), field("month"), field("day")
        if "name" in parts:
            month += _MONTHS.index(parts["name"]) + 1
    else:
        day, month, year = field("a"), field("b"), field("c")
        if len(parts["c"]) == 2:
            if order not in DATE_ORDERS:
                sample = digits[:, 0].tobytes().decode().strip("\0 ")
                raise TableError(
                    f"the year of {sample} has two digits, so the date's order is ambiguous; "
                    "give --time-format dmy, mdy or ymd"
                )
            year, day = (day, year) if order == "ymd" else (year, day)
            year += np.where(year < 70, 2000, 1900)
        if order == "mdy":
            month, day = day, month
        elif order != "dmy" and len(parts["c"]) == 4:
            kind |= Kind.DAY_FIRST_AS_A_RULE if parts["mark"] == b"." else Kind.EITHER_FIRST
            if stamps.month_first_s is None:
                stamps.month_first_s = np.full(len(stamps.time_s), np.nan)
            stamps.month_first_s[which] = _midnight_s(year, day, month) + of_day_s
    rows = slice(None) if len(which) == len(stamps.time_s) else which
    stamps.time_s[rows] = _midnight_s(year, month, day) + of_day_s
    stamps.kinds[rows] = kind


def _midnight_s(year: Integers, month: Integers, day: Integers) -> Floats:
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]").astype(np.int64) + day - 1
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (year >= _YEARS[0]) & (year < _YEARS[1])
    valid &= days < (months + 1).astype("M8[D]").astype(np.int64)
    return np.where(valid, days * DAY_S, np.nan)


def _guess_count(values: Floats) -> str:
    known = values[np.isfinite(values)]
    typical = float(np.median(known)) if len(known) else 0.0
    # Seconds since midnight pass for an MJD, but not in their steps.
    daily = len(known) > 2 and np.median(np.abs(np.diff(known))) > 0.09
    for count, (low, high) in _PLAIN_RANGES.items():
        if low <= typical < high and not (COUNTS[count][1] == DAY_S and daily):
            return count
    if COUNTS["excel"][0] < typical < _PLAIN_RANGES["mjd"][0] and not daily:
        raise TableError(
            f"the time {typical:.5f} may be an MJD or a spreadsheet's date; "
            "give --time-format mjd or --time-format excel"
        )
    if LABVIEW_RANGE[0] <= typical < LABVIEW_RANGE[1]:
        raise TableError(
            f"times like {typical:.15g} would be in {to_datetime(typical).year} as Unix seconds; "
            "give --time-format labview if they count from 1904, or else their zero with --start"
        )
    raise TableError(
        f"times like {typical:.15g} are not plainly Unix seconds or MJD; the date is needed, so "
        "give the zero of elapsed times with --start, name the date's column with --time-column, "
        "or say what they count with --time-format"
    )
