"""Reading a range of time from the page's date boxes or a link, as a table's times are read."""

import numpy as np

from rtm10.errors import UserError
from rtm10.formats.table.calendar import settle_order
from rtm10.formats.table.numbers import NumberReader
from rtm10.formats.table.schema import TableError
from rtm10.formats.table.stamps import Kind, read_stamps
from rtm10.science.sky import DAY_S

MAX_RANGE_S = 4018 * DAY_S  # Eleven years.
_HOW = "Write each time like 2026-03-01 or 2026-03-01 18:30, in UTC."


def read_range(from_text: str, to_text: str) -> tuple[float, float]:
    """Return Unix seconds. The same date at both ends means that whole day. Raises UserError."""
    texts = [" ".join(text.split())[:100] for text in (from_text, to_text)]
    # A time with no zone is UTC anyway, and the table's reader takes no Z after a date alone.
    cells = np.array([text.removesuffix("Z").encode(errors="replace") for text in texts])
    try:
        stamps = read_stamps(cells, None, NumberReader(None), None)
    except TableError:
        raise UserError(f"A date needs a day, a month and a year of four digits. {_HOW}") from None
    swapped = [] if stamps.month_first_s is None else [(slice(None), stamps.month_first_s)]
    try:
        settle_order(stamps.time_s, stamps.kinds, lambda: swapped)
    except TableError:
        raise UserError(f"The day or the month may come first in these dates. {_HOW}") from None
    for text, time_s, kind in zip(texts, stamps.time_s, stamps.kinds, strict=True):
        if np.isnan(time_s) or kind == Kind.GUESSED:
            raise UserError(
                f"“{text}” is not a date. {_HOW}" if text else f"Give two dates. {_HOW}"
            )
    from_s, to_s = stamps.time_s.tolist()
    if from_s == to_s and from_s % DAY_S == 0:
        to_s += DAY_S
    if to_s <= from_s:
        raise UserError("The end must be later than the beginning.")
    if to_s - from_s > MAX_RANGE_S:
        raise UserError("A plot spans at most eleven years.")
    return from_s, to_s
