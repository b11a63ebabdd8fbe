"""Archives filled without a wire."""

import numpy as np

from rtm10.archive.store import Archive, StoredReading
from rtm10.science.setup import Setup
from rtm10.station.log import Logged, entry_of
from tests.support.needs import ROOT

FORMAT_1 = ROOT / "tests/archive/fixtures/format-1.sqlite3"
START_S = 1.8e9


def placed(readings, events, first_id=2):
    """Entries of the log, each before the first reading that is later."""
    latest_s = np.fmax.accumulate(readings.time_s)
    return [
        Logged(id_, int(latest_s.searchsorted(event.time_s, "right")), entry_of(event))
        for id_, event in enumerate(sorted(events, key=lambda event: event.time_s), first_id)
    ]


def open_archive(folder, simulated=True):
    return Archive(folder, station="s", simulated=simulated, setup=Setup(), time_s=START_S)


def readings(count):
    signals_mv = np.random.default_rng(0).normal(300, 100, count)
    return [StoredReading.of(START_S + n, n * 1.2766, signals_mv[n]) for n in range(count)]


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)
