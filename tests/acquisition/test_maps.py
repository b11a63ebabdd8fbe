"""The maps folder, through restarts, edits and `reduce`. Hour 18 is noon."""

import gzip

import numpy as np
import pytest

from rtm10.archive.reader import ArchiveReader
from rtm10.runtime.times import from_iso, to_iso
from rtm10.station.log import Kind
from tests.support.commands import table
from tests.support.restarts import (
    AT_REST,
    EDITED,
    assert_right,
    leave,
    observe,
    sky,
    stored,
)
from tests.support.runs import at
from tests.support.samples import ionex, saved, true_maps


def logged(station):
    with ArchiveReader(station.data_dir) as archive:
        return [entry.details for *_, entry in archive.log(kinds=[Kind.MAPS])]


async def bring(station, hour, config, truth, days, more_tecu=0.0):
    """Copy maps in, and run the daemon until it has taken them."""
    count = len(logged(station)) + len(days)
    true_maps(station.data_dir / "maps", truth, days, more_tecu)
    station.clock.advance(at(hour) - station.clock.utc_s())
    station.start(**AT_REST, **config)
    await station.seen(lambda: len(logged(station)) == count)
    await station.command("log")
    alarms = dict(station.health.alarms)
    await leave(station)
    return alarms


def gps_error_tecu(rows, truth, first_h, last_h):
    rows = [
        row for row in rows if at(first_h) < from_iso(row["time"]) < at(last_h) and row["tec_tecu"]
    ]
    true_tecu = truth.true_tec_tecu([from_iso(row["time"]) for row in rows])
    return np.mean([float(row["tec_gps_tecu"]) for row in rows] - true_tecu)


async def test_the_level_and_branch_outlast_edits_and_a_replay_agrees(station):
    truth, edits = sky(38.0, 55.0), EDITED | {"sky": {"chi_eq_deg": 160.0}}
    await observe(station, truth, 0, 40, {})
    await bring(station, 40, {}, truth, (0, 1), more_tecu=4.0)
    await observe(station, truth, 40.1, 120, {})
    await observe(station, truth, 120.1, 130, edits)
    rows = stored(station)
    assert not any(row["tec_gps_tecu"] for row in rows if from_iso(row["time"]) < at(40))
    assert_right([row for row in rows if from_iso(row["time"]) < at(120)], truth, 60)
    assert_right(rows, truth, 120.2)
    for hours in (60, 120), (120, 130):
        assert gps_error_tecu(rows, truth, *hours) == pytest.approx(4, abs=1)
    assert table("reduce", station.data_dir, "--method", "live") == rows
    for method in ("live", "smooth"):
        ranged = table(
            "reduce",
            station.data_dir,
            "--from",
            to_iso(at(100 if method == "live" else 10)),
            "--method",
            method,
        )
        assert gps_error_tecu(ranged, truth, 112, 120) == pytest.approx(4, abs=1.5)
    assert len(logged(station)) == 2


async def test_a_jump_raises_an_alarm_that_a_new_zero_ends(station):
    truth = sky(4.0, 24.0)
    await observe(station, truth, 0, 130, {})
    assert "offset_jumped" not in await bring(station, 130, {}, truth, (1, 2, 3))
    alarms = await bring(station, 130, {}, truth, (4, 5), more_tecu=4.0)
    assert "moved by -4 TECU" in alarms["offset_jumped"].message
    assert "offset_jumped" not in await bring(
        station, 131, {"synchro": {"zero_deg": 5.0}}, truth, (0,)
    )


async def test_files_that_are_no_maps_are_passed_over_until_they_are_whole(station, monkeypatch):
    monkeypatch.setattr("rtm10.acquisition.map_watch.POLL_EVERY_S", 0.0)
    folder = station.folder / "ionex"
    folder.mkdir()
    whole, future = true_maps(folder / "2009", sky(4.0, 24.0), (0, 4))
    packed = gzip.compress(whole.read_bytes())
    for name, content in {"a": b"<html>", "b": b"", "c": ionex(lambda *_: 999.0)}.items():
        saved(folder / name, content)
    saved(whole, packed[:500])
    station.start(maps={"folder": str(folder)})
    await station.observe(turns=1)
    assert logged(station) == []
    saved(whole, packed)
    await station.seen(lambda: logged(station))
    (entry,) = logged(station)
    assert (entry["source"], entry["file"]) == ("TEST 60 min", whole.name)
    assert (entry["time"][1], len(entry["tec_tecu"])) == ("2009-11-11T01:00:00.000Z", 25)
    assert future.exists() and not station.health.alarms
