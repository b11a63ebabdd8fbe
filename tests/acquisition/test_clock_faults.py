"""A host clock that is unsynchronised, or steps."""

import numpy as np
import pytest

from rtm10.acquisition.timekeeper import Timekeeper
from rtm10.recording.health import Health
from rtm10.recording.inbox import Inbox
from rtm10.recording.log_writer import StationLogWriter
from rtm10.science.records import Flag, ReadingFlag
from rtm10_sim.clocks import FaultyClock, SteppedClock

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")


async def test_unsynchronised_at_boot(station):
    station.host_clock.in_sync, station.host_clock.error_s = False, -86400.0 * 365
    station.start()
    await station.observe(turns=1)
    assert "clock_doubtful" in station.health.alarms
    assert "clock_doubtful" in station.mqtt.last("tec")["flags"]
    assert station.mqtt.last("sample")["flags"] == ["clock_doubtful"]

    station.host_clock.in_sync, station.host_clock.error_s = True, 0.0
    await station.observe(turns=3)
    assert station.health.alarms == {}
    assert Flag.CLOCK_DOUBTFUL not in station.results()[-1].flags
    readings = station.readings()
    wrong = readings.time_s < station.sim.scenario.start_s
    assert (readings.flags[wrong] == ReadingFlag.CLOCK_DOUBTFUL).all()


@pytest.mark.parametrize("step_s", [-400.0, 240.0])
async def test_a_step_neither_moves_the_marks_nor_overwrites_anything(station, step_s):
    station.start()
    await station.observe(turns=2)
    before, results = station.readings(), station.results()
    station.host_clock.error_s = step_s
    await station.observe(turns=3)
    await station.stop()

    after = station.readings()
    assert np.array_equal(after.signal_mv[: len(before)], before.signal_mv)
    assert station.results()[: len(results)] == results
    angles_deg = np.unwrap([s["angle_deg"] for s in station.mqtt.heard["sample"]], period=360)
    np.testing.assert_allclose(np.diff(angles_deg), 45, atol=0.3)
    (jump,) = np.flatnonzero(np.abs(np.diff(after.time_s)) > 100)
    assert after.flags[jump + 1] == ReadingFlag.CLOCK_DOUBTFUL
    assert after.flags[jump] == after.flags[-1] == 0


@pytest.mark.parametrize("first_error_s", [0.0, -40 * 365 * 86400.0], ids=["forward", "at boot"])
async def test_no_step_of_the_clock_prunes_anything(station, monkeypatch, first_error_s):
    for module in ("archive.store", "archive.reading_queries", "recording.recorder"):
        monkeypatch.setattr(f"rtm10.{module}.SPAN_BITS", 4)
    station.host_clock.in_sync, station.host_clock.error_s = not first_error_s, first_error_s
    station.start(archive={"retention_days": 365.0})
    await station.observe(turns=1)
    before = station.readings()
    station.host_clock.in_sync = True
    station.host_clock.error_s = first_error_s + 40 * 365 * 86400
    await station.observe(turns=3)
    assert station.health.alarms == {}
    await station.stop()
    station.host_clock.error_s += 2 * 365 * 86400  # Also while no daemon runs.
    station.start(archive={"retention_days": 365.0})
    await station.observe(turns=1)
    assert np.array_equal(station.readings().time_s[: len(before)], before.time_s)


def keeper(**options):
    clock = FaultyClock(SteppedClock(1e9))
    options = {"trusted": False, "newest_s": None, "doubt_s": 282} | options
    return clock, Timekeeper(clock, Health(clock, StationLogWriter(clock, Inbox())), **options)


def test_a_synchronised_clock_is_trusted_through_a_week_without_ntp_but_not_a_month():
    clock, timekeeper = keeper()
    timekeeper.to_utc(0)
    clock.in_sync = False
    assert timekeeper.to_utc(7 * 86400) == (1e9 + 7 * 86400, False)
    assert timekeeper.to_utc(30 * 86400)[1]


def test_a_step_ends_that_trust():
    clock, timekeeper = keeper()
    timekeeper.to_utc(0)
    clock.in_sync, clock.error_s = False, 5.0
    timekeeper.to_utc(1)
    assert timekeeper.to_utc(3600)[1]


@pytest.mark.parametrize(("newest_s", "doubtful"), [(1e9 - 5, False), (1e9 + 5, True)])
def test_a_trusted_clock_must_not_be_behind_the_archive(newest_s, doubtful):
    clock, timekeeper = keeper(trusted=True, newest_s=newest_s)
    clock.in_sync = False
    assert timekeeper.to_utc(0)[1] is doubtful
