"""The daemon on a good day."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from rtm10.archive.reader import ArchiveReader
from rtm10.mqtt.messages import Tec
from rtm10.runtime.times import from_iso
from rtm10.science.records import Rotation
from rtm10.science.reduction import reduce
from rtm10.station.states import State
from rtm10_sim.model.scenario import Scenario

OTHER_WIRING = {
    "scenario": Scenario(direction=-1),
    "synchro": "visa",
    "voltmeter": "serial",
    "switches": "manual",
    "motor_direction": -1,
    "synchro_direction": -1,
}


def off_mark_deg(angles_deg):
    return np.abs((np.asarray(angles_deg) + 22.5) % 45 - 22.5)


@pytest.mark.parametrize(
    "station",
    [
        {"shared_line": True},
        OTHER_WIRING,
        {"feed": "free-running", "scenario": Scenario(wobble=0.03)},
        {
            "modbus": "tcp",
            "encoder": "single-turn",
            "meter": "keithley-2000",
            "voltmeter": "serial",
        },
    ],
    ids=["usual", "reversed", "uneven", "other makes"],
    indirect=True,
)
async def test_samples_fall_on_every_mark_and_every_topic_is_published(station):
    station.start(acquisition={"interval_s": 1.0})
    await station.observe(turns=2)
    await station.stop()
    await station.seen(lambda: station.mqtt.last("availability") == "offline")

    heard = station.mqtt.heard
    angles_deg = [sample["angle_deg"] for sample in heard["sample"]]
    assert off_mark_deg(angles_deg).max() < 0.1
    steps_deg = np.diff(np.unwrap(angles_deg, period=360))
    np.testing.assert_allclose(steps_deg, 45 * station.sim.scenario.direction, atol=0.2)
    assert np.median(np.diff(station.readings().time_s)) == pytest.approx(1, abs=0.05)
    station.assert_readings_true()
    assert len(heard["stokes"]) >= len(heard["sample"]) - 8
    assert station.mqtt.last("status")["state"] == "stopped"
    first = heard["tec"][0]
    assert (first["seq"], first["tec_tecu"]) == (1, None)
    assert "warming_up" in first["flags"]
    assert heard["stokes"][0]["q_k"] == pytest.approx(first["q_k"], abs=0.02)
    for name in ("status", "sample", "stokes", "turn", "tec"):
        assert {(m["schema"], m["simulated"]) for m in heard[name]} == {(1, True)}


async def test_the_first_reading_waits_for_steady_rotation_and_for_the_filter(station):
    station.start()
    await station.reach(State.SETTLING)
    steady_s = station.clock.utc_s()
    assert station.sim.telescope.rate_deg_s() == pytest.approx(360 / 282, rel=0.03)
    await station.observe(turns=1)
    assert station.readings().time_s[0] - steady_s >= 6 * 16 - 4


async def test_the_papers_eight_readings(station):
    station.start(acquisition={"between_marks": False})
    await station.observe(turns=2)
    await station.stop()
    assert off_mark_deg(station.readings().angle_deg).max() < 0.2
    assert station.mqtt.heard["tec"][1]["q_k"] is not None


async def test_tec_is_right_survives_a_restart_and_equals_the_offline_reduction(station):
    sparse = {"acquisition": {"interval_s": 5.0}}
    station.start(**sparse)
    await station.observe(turns=80)
    assert (await station.command("hint", tec_tecu=5.0))["ok"]
    await station.observe(turns=2)
    await station.stop()
    before = len(station.results())
    station.clock.advance(600)
    station.start(**sparse)
    await station.observe(turns=2)
    await station.stop()

    results = station.results()
    await station.seen(lambda: station.mqtt.seqs() == list(range(1, len(results) + 1)))
    for result in (results[before - 1], results[before]):
        error_tecu = result.tec_tecu - station.sim.true_tec_tecu(result.time_s)
        assert abs(error_tecu) < min(4, 4 * result.tec_sigma_tecu)
    with ArchiveReader(station.data_dir) as archive:
        offline = reduce(station.readings(), archive.setup(), "live", hints=archive.hints())
    assert [replace(r, time_s=round(r.time_s * 1000) / 1000) for r in offline] == results
    published = {m["seq"]: Tec.model_validate(m) for m in station.mqtt.heard["tec"]}
    assert published == {
        seq: Tec.of(result, seq=seq, simulated=True) for seq, result in enumerate(results, 1)
    }

    # A snapshot that cannot be used costs no warm-up either.
    with closing(sqlite3.connect(station.data_dir / "rtm10.sqlite3")) as db, db:
        db.execute("UPDATE checkpoint SET snapshot = x'00'")
    station.start(**sparse)
    await station.observe(turns=1)
    assert station.results()[len(results)].tec_tecu is not None


async def test_whatever_is_published_is_already_stored(station):
    station.start()
    await station.reach(State.OBSERVING)
    for _ in range(10):
        count = len(station.mqtt.heard["sample"])
        await station.until(lambda: len(station.mqtt.heard["sample"]) > count)  # noqa: B023
        time_s = from_iso(station.mqtt.last("sample")["time"])
        assert np.abs(station.readings().time_s - time_s).min() < 1e-4


@pytest.mark.parametrize(
    "failure",
    [lambda *_: 1 / 0, lambda *_: [Rotation(time_s=0, q_k=np.inf)]],
    ids=["raises", "inf"],
)
async def test_a_failure_of_the_tracker_does_not_end_the_recording(station, monkeypatch, failure):
    station.start()
    await station.reach(State.OBSERVING)
    with monkeypatch.context() as patch:
        patch.setattr("rtm10.science.live.LiveReducer.add", failure)
        await station.until(lambda: "tracker_restarted" in station.health.alarms)
    await station.observe(turns=1)
    assert np.diff(station.readings().time_s).max() < 6
