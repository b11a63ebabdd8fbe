"""Which days `smooth` fits together.

The rule is fixed by the calendar, so a range has the rows of the whole at a bounded cost. A fit of
the range with any margin would not: the tracker goes on learning for months.
"""

import math

from rtm10.science.records import Span
from rtm10.science.sky import DAY_S

FIT_DAYS = 48
_SHARING_DAYS, _DAYS_BEFORE = 20, 21  # That leaves a week after them.


def fit_span(time_s: float, extent: Span) -> Span:
    """Return the days whose fit gives the row at a time; their end is not included.

    `extent` is that of all the readings.
    """
    day = math.floor(time_s / DAY_S)
    first, last = min(extent[0] // DAY_S, day), max(extent[1] // DAY_S, day)
    start = day // _SHARING_DAYS * _SHARING_DAYS - _DAYS_BEFORE
    start_s = DAY_S * max(min(start, last + 1 - FIT_DAYS), first)
    return start_s, start_s + FIT_DAYS * DAY_S
