"""The table of events."""

from collections.abc import Sequence

import numpy as np

from rtm10.formats.cells import csv_lines, number_cells
from rtm10.runtime.times import to_iso
from rtm10.science.events import Event

HEADER = "start,end,kind,amplitude_tecu,period_min"


def event_lines(events: Sequence[Event]) -> str:
    return csv_lines(
        [to_iso(event.start_s) for event in events],
        ["" if event.end_s is None else to_iso(event.end_s) for event in events],
        [event.kind.value for event in events],
        number_cells([event.amplitude_tecu for event in events], 2),
        number_cells(np.array([event.period_min for event in events], np.float64), 1),
    )
