"""The station's log: what goes into it, and the ways to read it."""

import asyncio
import csv
import io
import json
import shutil

import pytest

from rtm10 import __version__
from rtm10.archive import schema
from rtm10.archive.reader import ArchiveReader
from rtm10.recording.inbox import Inbox
from rtm10.recording.log_writer import BURST, SPACING_S, StationLogWriter
from rtm10.station.log import Kind
from rtm10_sim.clocks import SteppedClock
from rtm10_sim.faults import Device
from tests.support.archives import FORMAT_1, open_archive
from tests.support.commands import assert_refused, rtm10

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")


def exported(data_dir, *options):
    result = rtm10("export", "log", "--data-dir", data_dir, *options)
    assert result.returncode == 0, result.stderr
    return list(csv.DictReader(io.StringIO(result.stdout)))


async def test_all_that_happens_is_logged_exported_and_served(station):
    station.start()
    await station.reach("observing")
    await station.command("hint", tec_tecu=7.0)
    station.sim.unplug(Device.VOLTMETER)
    await station.until(lambda: station.health.state == "connecting")
    station.sim.replug(Device.VOLTMETER)
    station.host_clock.error_s = -500.0
    await station.reach("observing")
    await station.stop()
    station.start(
        instrument={"tau_s": 15.0}, synchro={"zero_deg": 3.0}, mqtt={"allow_commands": False}
    )
    await station.seen(lambda: station.mqtt.heard["availability"].count("online") == 2)
    await station.command("stop", hold=True)

    rows = await asyncio.to_thread(exported, station.data_dir)
    messages = iter(row["message"] for row in rows)
    for words in [
        f"Started rtm10 {__version__}",
        "State: observing",
        "Command hint tec_tecu=7.0, by MQTT, accepted",
        "Alarm voltmeter_offline: The voltmeter cannot be used",
        "stepped by -500.0 s",
        "Alarm voltmeter_offline cleared",
        "Ended in order",
        "Settings changed: tau_s = 15.0, synchro.zero_deg = 3.0",
        "Command stop hold=True, by MQTT, refused",
    ]:
        assert any(words in message for message in messages), words  # In this order.
    assert [row["details"] for row in rows if row["kind"] == "hint"] == ['{"tec_tecu": 7.0}']
    assert str(station.folder) not in str([row for row in rows if row["kind"] == "settings"])

    page = (await station.command("log", after_id=2, limit=3))["result"]
    assert [row["message"] for row in page["rows"]] == [row["message"] for row in rows[2:5]]
    assert page["next_after_id"] == 5
    printed = await asyncio.to_thread(rtm10, "ctl", "log", "--config", station.config_path)
    served = [json.loads(line)["message"] for line in printed.stdout.splitlines()]
    assert served[: len(rows)] == [row["message"] for row in rows]


def test_format_1_has_the_same_log_before_and_after_its_migration(tmp_path):
    shutil.copy(FORMAT_1, tmp_path / schema.FILE_NAME)
    before = exported(tmp_path)
    assert sorted(row["kind"] for row in before) == ["calibration", "hint", "settings"]
    with open_archive(tmp_path):
        assert exported(tmp_path) == before
    hint = next(row for row in before if row["kind"] == "hint")
    assert hint in exported(tmp_path, "--from", hint["time"])
    assert hint not in exported(tmp_path, "--to", hint["time"])
    assert_refused(rtm10("export", "log", "--data-dir", tmp_path, "-o", tmp_path / "x.nc"), "CSV")


def test_a_flapping_alarm_is_thinned_and_its_last_word_is_kept():
    clock, inbox = SteppedClock(0.0), Inbox()
    station_log = StationLogWriter(clock, inbox)
    for second in range(3600):
        station_log.write((Kind.ALARM_RAISED, Kind.ALARM_CLEARED)[second % 2], "a", code="a")
        clock.advance(1)
    station_log.write(Kind.STATE, state="fault")
    clock.advance(SPACING_S)
    station_log.flush()
    entries = inbox.get()
    flaps = [entry for entry in entries if entry.kind is not Kind.STATE]
    assert len(flaps) == len(entries) - 1 <= BURST + 3600 / SPACING_S + 2
    assert sum(1 + entry.details.get("skipped", 0) for entry in flaps) == 3600
    assert (flaps[-1].kind, flaps[-1].time_s) == (Kind.ALARM_CLEARED, 3599)


async def test_a_missing_zero_is_an_alarm_and_finding_it_a_change(station, monkeypatch):
    tables = station.sim.config(station.data_dir, ("127.0.0.1", station.broker.port))
    del tables["synchro"]["zero_deg"]
    with monkeypatch.context() as without:
        without.setattr(station.sim, "config", lambda *_: tables)
        station.start()
    await station.seen(lambda: "zero_unknown" in station.health.alarms)
    assert "zero_deg is not set" in rtm10("check-config", station.config_path).stderr
    await station.stop()
    station.start()
    await station.seen(lambda: station.service.health.revision)
    await station.stop()
    assert "zero_unknown" not in station.health.alarms
    with ArchiveReader(station.data_dir) as archive:
        assert archive.log_of([Kind.SETTINGS])[-1].entry.details["changed"] == ["synchro.zero_deg"]
