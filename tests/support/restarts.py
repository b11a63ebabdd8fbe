"""Days of observing in a moment: readings are stored between short runs of the daemon."""

from unittest.mock import patch

import numpy as np

from rtm10.archive.reader import ArchiveReader
from rtm10.archive.store import Archive, Batch
from rtm10.runtime.times import from_iso
from tests.support.commands import table
from tests.support.observed import as_stored
from tests.support.runs import at, between, run

AT_REST = {"acquisition": {"autostart": False}}
EDITED = {"instrument": {"tau_s": 16.1}}


def sky(night_tecu, noon_tecu, **more):
    levels = {"night_tecu": night_tecu, "noon_tecu": noon_tecu, "day_to_day": 0.02}
    return run(130, steady=False, interval_s=23.5, **levels, **more)


async def leave(station):
    """Stop the daemon, without waiting for it to send days of results. They stay in the archive."""
    with patch("rtm10.service.LAST_SEND_WALL_S", 0.05):
        await station.stop()


async def visit(station, hour, config, *commands, until=lambda: True):
    """Run the daemon for a moment, with its feed at rest."""
    station.clock.advance(at(hour) - station.clock.utc_s())
    count = station.mqtt.heard["availability"].count("online")
    station.start(**AT_REST, **config)
    await station.seen(lambda: station.mqtt.heard["availability"].count("online") > count)
    for name, arguments in commands:
        assert (await station.command(name, **arguments))["ok"]
    await station.seen(until)
    await leave(station)


async def observe(station, truth, first_h, last_h, config, *commands, until=lambda: True):
    """Days in a moment: the readings are put into the archive, and the next start reduces them."""
    await visit(station, first_h, config, *commands)
    rows = as_stored(truth.readings[between(truth.readings, first_h + 0.01, last_h)])
    options = {"station": "sim", "simulated": True, "setup": station.config.setup(), "time_s": 0}
    with Archive(station.data_dir, **options) as archive, ArchiveReader(archive.path) as reader:
        archive.store(Batch(reader.last_reading_id() + 1, rows))
    await visit(station, last_h, config, until=until)


def assert_right(rows, truth, first_h):
    """Nearly all rows from that hour on are plain, and none of those is a wrap off."""
    rows = [row for row in rows if from_iso(row["time"]) > at(first_h)]
    plain = [row for row in rows if row["tec_tecu"] and row["flags"] in ("", "no_previous")]
    true_tecu = truth.true_tec_tecu([from_iso(row["time"]) for row in plain])
    assert len(plain) > 0.8 * len(rows)
    assert np.abs([float(row["tec_tecu"]) for row in plain] - true_tecu).max() < 5


def stored(station):
    return table("export", "tec", "--data-dir", station.data_dir)
