"""Events through restarts, kills and edits, to a subscriber and to the queries."""

import asyncio
import json
from dataclasses import asdict

import pytest

from rtm10.archive.reader import ArchiveReader
from rtm10.archive.store import Archive, Batch, StoredReading
from rtm10.recording.inbox import QueuedReading
from rtm10.recording.pipeline import Pipeline
from rtm10.recording.resume import resume_events
from rtm10.runtime.times import from_iso, to_iso
from rtm10.science.events import EventFinder
from rtm10_sim.model.scenario import WaveTrain
from tests.support.commands import rtm10, table
from tests.support.event_rows import SETUP as ROWS_SETUP
from tests.support.event_rows import START_S, rows, storm
from tests.support.restarts import AT_REST, EDITED, observe
from tests.support.runs import SETUP, at, between, run
from tests.support.schemas import validate

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")

TRAINS = (WaveTrain(at(12), 1800.0, 1.0, 8), WaveTrain(at(22), 1200.0, 1.0, 8))


def sky():
    return run(28, interval_s=23.5, waves_tecu=0.0, wave_trains=TRAINS)


async def test_each_event_is_sent_as_it_begins_and_ends_and_is_kept(station):
    def all_sent():
        with ArchiveReader(station.data_dir) as reader:
            stored = {seq for seq, _ in reader.events()}
        return stored == {message["seq"] for message in station.mqtt.heard["event"][:]}

    await observe(station, sky(), 0, 15, {}, until=all_sent)
    assert [message["end"] for message in station.mqtt.heard["event"]] == [None]
    await observe(station, sky(), 15.05, 28, EDITED, until=all_sent)
    assert len(station.mqtt.heard["event"]) >= 4
    heard = list(
        {m["seq"]: validate("event", json.dumps(m)) for m in station.mqtt.heard["event"]}.values()
    )
    assert [m["seq"] for m in heard] == list(range(1, len(heard) + 1))
    assert [(m["id"], m["end"] is None) for m in heard[:2]] == [
        (heard[0]["id"], b) for b in (True, False)
    ]
    assert heard[-1]["period_min"] == pytest.approx(20, rel=0.1)
    assert from_iso(heard[-1]["start"]) == pytest.approx(at(22), abs=3600)

    station.start(**AT_REST, **EDITED)
    await station.seen(lambda: station.mqtt.last("availability") == "online")
    assert (await station.command("events"))["result"] == {"rows": heard, "next_after_seq": None}
    page = (await station.command("events", after_seq=1, limit=1))["result"]
    assert page == {"rows": heard[1:2], "next_after_seq": 2}
    ranged = await station.command("events", **{"from": to_iso(at(23)), "to": to_iso(at(23.1))})
    assert ranged["result"]["rows"] == heard[-2:]
    logged = (await station.command("log", kinds=["settings"]))["result"]["rows"]
    assert [row["kind"] for row in logged] == ["settings"] * 2
    printed = await asyncio.to_thread(rtm10, "ctl", "events", "--config", station.config_path)
    assert list(map(json.loads, printed.stdout.splitlines())) == heard
    await station.stop()
    exported = table("export", "events", "--data-dir", station.data_dir)
    assert exported == table("events", station.data_dir, "--method", "live")
    assert [row["end"] for row in exported] == [m["end"] for m in heard if m["end"]]


def test_kills_lose_no_event_and_double_none(tmp_path):
    def stored(folder, hours):
        """Start once for each stretch of hours, and die with or without a commit."""
        for first_h, last_h, committed in hours:
            taken = sky().readings[between(sky().readings, first_h, last_h)]
            readings = map(StoredReading.of, taken.time_s, taken.angle_deg, taken.signal_mv)
            with Archive(folder, station="s", simulated=True, setup=SETUP, time_s=0) as archive:
                pipeline = Pipeline(archive, asdict(SETUP), at(first_h))
                pipeline.add([QueuedReading(row, False) for row in readings])
                if committed:
                    pipeline.buffer.commit()
        with ArchiveReader(folder) as reader:
            return list(reader.events())

    whole = stored(tmp_path / "whole", [(0, 19, True)])
    pieces = [(hour, hour + 1, committed) for hour in range(12, 19) for committed in (False, True)]
    assert len(whole) == 2 and stored(tmp_path / "killed", [(0, 12, True), *pieces]) == whole


def test_the_quiet_day_curve_and_an_open_storm_come_back_from_the_archive(tmp_path):
    made, finder = rows(8, storm(8)), EventFinder(ROWS_SETUP)
    stored = [row for row in made if row.time_s < START_S + 168 * 3600]
    (begun,) = (event for row in stored for event in finder.add(row))
    with Archive(tmp_path, station="s", simulated=True, setup=ROWS_SETUP, time_s=0) as archive:
        archive.store(
            Batch(results=[*enumerate(stored, 1)], latest_events=[*finder.latest.values()])
        )
    with ArchiveReader(tmp_path) as reader:
        resumed = resume_events(reader, ROWS_SETUP)
    later = [[e for row in made[len(stored) :] for e in one.add(row)] for one in (finder, resumed)]
    assert later[0] == later[1] and [event.start_s for event in later[0]] == [begun.start_s]
