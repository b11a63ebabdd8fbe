"""Archives that the daemon's own recorder has filled, with no wire and no broker."""

import numpy as np

from rtm10.archive.store import StoredReading
from rtm10.config.model import Config
from rtm10.recording.inbox import QueuedReading
from rtm10.recording.pipeline import Pipeline
from rtm10.recording.resume import open_archive
from rtm10.runtime.times import from_iso, to_iso
from tests.support.runs import at


def as_stored(readings):
    columns = readings.time_s, readings.angle_deg, readings.signal_mv, readings.flags
    return list(map(StoredReading.of, *(column.tolist() for column in columns)))


def taken(readings):
    """The readings as the sampler hands them over."""
    return [QueuedReading(row, False) for row in as_stored(readings)]


def observe(data_dir, readings, **tables):
    """One run of a daemon with these tables of configuration, over these readings."""
    tables = {"synchro": {"zero_deg": 10.0}, "instrument": {"kelvin_per_mv": 0.01}} | tables
    config = Config.model_validate({"archive": {"data_dir": data_dir}, **tables})
    start_s = readings.time_s.item(0) - 1
    items = taken(readings)
    with open_archive(config, start_s, simulated=True) as archive:
        pipeline = Pipeline(archive, config.logged_settings(), start_s)
        for first in range(0, len(items), 1000):
            pipeline.add(items[first : first + 1000])
            pipeline.buffer.commit()
    return data_dir


def hours(first_h, last_h):
    return "--from", to_iso(at(first_h)), "--to", to_iso(at(last_h))


def within(rows, first_h, last_h):
    return [row for row in rows if at(first_h) <= from_iso(row["time"]) < at(last_h)]


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def plain_errors(rows, truth):
    """The errors of the plain rows, in TECU and in sigmas."""
    rows = [row for row in rows if row["plain"] == "1"]
    error = column(rows, "tec_tecu") - truth.true_tec_tecu([from_iso(row["time"]) for row in rows])
    return error, error / column(rows, "tec_sigma_tecu")
