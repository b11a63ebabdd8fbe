"""The history that the demo starts with."""

import asyncio

import numpy as np
import pytest

from rtm10.archive.reader import ArchiveReader
from rtm10.config.model import Config
from rtm10.science.events import EventKind
from rtm10.science.records import Readings
from rtm10.science.reduction import reduce
from rtm10.science.sky import DAY_S, HOUR_S
from rtm10.station.log import Kind
from rtm10_sim import session
from rtm10_sim.demo.history import record_history, with_past
from rtm10_sim.model.ionosphere import Tabulated, tec_tecu
from rtm10_sim.model.scenario import Scenario


def config_of(folder):
    return Config(archive={"data_dir": folder}, instrument={"kelvin_per_mv": 0.01})


async def test_it_is_the_real_reduction_with_an_outage_and_a_wave(tmp_path):
    scenario = with_past(Scenario(seed=1))
    start_s = scenario.start_s
    await record_history(config_of(tmp_path), scenario, start_s - 2 * DAY_S, None)
    with ArchiveReader(tmp_path) as archive:
        rows = [row for _, row in archive.results()]
        readings = Readings.join(list(archive.readings()))
        wave = [event for _, event in archive.events() if event.kind is EventKind.WAVE][-1]
        *_, raised, cleared, last = (logged.entry for logged in archive.log())
    replayed = reduce(readings, scenario.setup, "live")
    assert [row.tec_tecu for row in rows] == [row.tec_tecu for row in replayed]
    assert all(row.plain for row in rows if row.time_s > start_s - HOUR_S)
    assert (wave.amplitude_tecu, wave.period_min) == pytest.approx((1, 35), rel=0.2)
    assert (start_s - wave.start_s) / HOUR_S == pytest.approx(7, abs=0.6)
    assert (raised.kind, cleared.kind) == (Kind.ALARM_RAISED, Kind.ALARM_CLEARED)
    assert last.kind is Kind.EXIT
    hours_before = (start_s - np.array([raised.time_s, cleared.time_s])) / HOUR_S
    assert hours_before == pytest.approx([8.7, 7.85], abs=0.1)


async def test_an_interrupted_history_leaves_a_sound_archive_to_go_on_from(tmp_path):
    scenario = Scenario()
    from_s = scenario.start_s - DAY_S

    def interrupt(done):
        if done > 0.4:
            task.cancel()

    task = asyncio.create_task(record_history(config_of(tmp_path), scenario, from_s, interrupt))
    await asyncio.wait([task])
    assert task.cancelled()
    resume_s = session.resume_time_s(tmp_path)
    assert from_s < resume_s < scenario.start_s - HOUR_S
    await record_history(config_of(tmp_path), scenario, resume_s, None)
    with ArchiveReader(tmp_path) as archive:
        archive.verify()
        steps_s = np.diff([row.time_s for _, row in archive.results()])
    assert len(steps_s) > 300 and 0 < steps_s.min() <= steps_s.max() < 700


def test_a_measured_sky_is_unchanged_from_its_start_and_varies_its_first_day_before():
    start_s, hours = Scenario().start_s, np.arange(49.0)
    table = Tabulated(start_s + hours * HOUR_S, 20 + 8 * np.sin(hours * np.pi / 12) + hours / 12)
    measured = Scenario(background_tecu=table, waves_tecu=0.0)
    extended = with_past(measured)
    later_s = start_s + np.arange(0, 4 * DAY_S, 600)
    np.testing.assert_allclose(tec_tecu(extended, later_s), tec_tecu(measured, later_s), atol=1e-9)
    earlier = np.arange(-72.0, 1)
    expected_tecu = 20 + 8 * np.sin(earlier * np.pi / 12)  # The day's rise is tilted away.
    ratio = extended.background_tecu(start_s + earlier * HOUR_S) / expected_tecu
    assert ratio.mean() == pytest.approx(1, abs=0.1) and np.abs(np.diff(ratio)).max() < 0.1
    assert ratio[-1] == 1 and 0.05 < np.std(ratio[24:] - ratio[:-24]) < 0.25
