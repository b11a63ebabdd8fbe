"""Commands over MQTT, and the shell commands that send them."""

import asyncio
import json
import sys
from asyncio.subprocess import PIPE
from dataclasses import replace

import pytest

from rtm10.archive.reader import ArchiveReader
from rtm10.cli import ctl, status
from rtm10.runtime.times import to_iso
from rtm10.science.records import Flag
from rtm10.station.states import State
from rtm10_drivers.base import Gain, Mode
from rtm10_sim.model.radiometer import Target
from rtm10_sim.model.scenario import Scenario
from tests.support.commands import shell


async def test_stop_and_start(station):
    station.start()
    await station.reach(State.OBSERVING)
    assert (await shell(station, ctl, "stop")).exit_code == 0
    await station.reach(State.STOPPED)
    station.clock.advance(10)
    assert station.sim.telescope.rate_deg_s() == 0
    reply = await station.command("start", '{"id": 7}')
    assert (reply["id"], reply["ok"], reply["schema"], reply["simulated"]) == (7, True, 1, True)
    await station.observe(turns=1)


async def test_changes_are_off_until_allowed(station):
    station.start(mqtt={"allow_commands": False})
    await station.reach(State.OBSERVING)
    arguments = {"hint": {"tec_tecu": 40.0}, "calibrate": {"step": "begin"}}
    for name in ("stop", "start", "reset", "hint", "calibrate"):
        reply = await station.command(name, **arguments.get(name, {}))
        assert (reply["ok"], "allow_commands" in reply["error"]) == (False, True)
    assert (await station.command("history"))["ok"]
    await station.run_for(10)
    assert station.health.state is State.OBSERVING


async def test_retained_and_repeated_commands_do_nothing(station):
    station.mqtt.publish("command/stop", '{"id": "old"}', retain=True)
    station.start()
    await station.reach(State.OBSERVING)
    first = await station.command("start", '{"id": "a"}')
    await station.command("stop")
    assert await station.command("start", '{"id": "a"}') == first
    await station.reach(State.STOPPED)
    assert "old" not in [reply["id"] for reply in station.mqtt.heard["reply"]]


async def test_bad_commands_are_refused_with_their_id(station):
    station.start()
    await station.reach(State.OBSERVING)
    for name, payload, id_, words in [
        ("stop", b"\xff\xfe", None, "JSON"),
        ("stop", "[" * 4000, None, "JSON"),
        ("stop", "[]", None, "object"),
        ("stop", "{}", None, "id: required"),
        ("stop", '{"id": "\\ud800"}', None, "JSON"),
        ("stop", '{"id": "a", "simulated": false}', "a", "simulated"),
        ("stop", json.dumps({"id": "b", "pad": "x" * 5000}), "b", "4096 bytes"),
        ("stop", b" " * 3_000_000, None, "4096 bytes"),
        ("halt", '{"id": "c"}', "c", "unknown command"),
        ("hint", '{"id": "d", "tec": 3}', "d", "did you mean tec_tecu"),
        ("hint", '{"id": "e", "tec_tecu": NaN}', "e", "tec_tecu"),
        ("history", '{"id": "f", "limit": 100000}', "f", "limit"),
        ("calibrate", '{"id": "g", "step": "finish"}', "g", "no calibration"),
    ]:
        reply = await station.command(name, payload)
        assert (reply["id"], reply["ok"]) == (id_, False)
        assert words in reply["error"]
    for edge in ("0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59.9999-14:00"):
        assert (await station.command("history", **{"from": edge}))["ok"]
    assert (await station.command("history", after_seq=2**63 - 1))["result"]["rows"] == []
    await station.run_for(10)
    assert station.health.state is State.OBSERVING


async def test_history_by_seq_and_by_time_and_status(station):
    station.start()
    await station.observe(turns=5)
    live = station.mqtt.heard["tec"]
    page = (await station.command("history", after_seq=1, limit=2))["result"]
    assert page == {"rows": live[1:3], "next_after_seq": 3}
    times = {"from": live[2]["time"], "to": live[4]["time"]}
    page = (await station.command("history", **times))["result"]
    assert page == {"rows": live[2:4], "next_after_seq": None}
    page = (await station.command("history", newest_first=True, limit=2, to=times["to"]))["result"]
    assert page == {"rows": [live[3], live[2]], "next_after_seq": 3}
    page = (await station.command("history", newest_first=True, after_seq=3))["result"]
    assert page == {"rows": [live[1], live[0]], "next_after_seq": None}
    entries = (await station.command("log"))["result"]["rows"]
    page = (await station.command("log", newest_first=True, limit=2))["result"]
    assert page == {"rows": entries[:-3:-1], "next_after_id": entries[-2]["id"]}
    printed = await shell(station, ctl, "history", "--to", to_iso(station.results()[2].time_s))
    assert [json.loads(line) for line in printed.stdout.splitlines()] == live[:2]

    shown = await shell(station, status)
    assert shown.exit_code == 0
    assert "sim: online, simulated" in shown.stdout
    assert "observing" in shown.stdout
    await station.stop()
    shown = await shell(station, status, "--json")
    assert (shown.exit_code, json.loads(shown.stdout)["availability"]) == (1, "offline")
    assert "offline" in str((await shell(station, ctl, "reset")).exception)


ODD_GAIN = Scenario(setup=replace(Scenario().setup, kelvin_per_mv=0.004)).steady()


@pytest.mark.parametrize(
    "station",
    [{"scenario": ODD_GAIN}, {"scenario": ODD_GAIN, "switches": "manual"}],
    ids=["relays", "manual"],
    indirect=True,
)
async def test_calibrate_leads_through_cas_a_and_sets_the_scale(station):
    station.start(instrument={"kelvin_per_mv": 0.01})  # Wrong by 2.5.
    await station.observe(turns=1)
    telescope = station.sim.telescope
    obey = {
        "20° from Cas A": lambda: telescope.point(Target.OFF_SOURCE),
        "dish at Cas A": lambda: telescope.point(Target.CAS_A),
        "at the pole": lambda: telescope.point(Target.POLE),
        "intensity X": lambda: telescope.select(Gain.LOW, Mode.INTENSITY_X),
        "intensity Y": lambda: telescope.select(Gain.LOW, Mode.INTENSITY_Y),
        "to polarisation": lambda: telescope.select(Gain.HIGH, Mode.POLARISATION),
    }
    command = ["-m", "rtm10", "calibrate", "--config", station.config_path]
    program = await asyncio.create_subprocess_exec(
        sys.executable, *command, stdin=PIPE, stdout=PIPE
    )
    station.clock.hold = lambda: station.health.state is State.SETTLING
    said = prompt = ""
    while "at the pole" not in prompt:
        prompt = (await program.stdout.readuntil(b"press Enter: ")).decode()
        said += prompt
        (action,) = [action for words, action in obey.items() if words in prompt]
        action()
        program.stdin.write(b"\n")
    said += (await program.communicate())[0].decode()
    assert program.returncode == 0
    assert "Cas A is at azimuth" in said
    assert "Stored" in said

    await station.observe(turns=1)
    with ArchiveReader(station.data_dir) as archive:
        (calibration,) = archive.calibrations()
    assert calibration.kelvin_per_mv == pytest.approx(0.004, rel=0.005)
    await station.stop()
    station.start(instrument={"kelvin_per_mv": 0.01})
    await station.observe(turns=1)
    for result in station.results()[-2:]:
        assert result.u_k / result.u_mv == pytest.approx(0.004, rel=0.005)
        assert Flag.UNCALIBRATED not in result.flags


async def test_a_calibration_that_missed_cas_a_is_refused(station):
    station.start(acquisition={"autostart": False})
    await station.command("calibrate", step="begin")
    assert "off_x" in (await station.command("calibrate", step="finish"))["error"]
    assert "calibration" in (await station.command("start"))["error"]
    station.sim.telescope.point(Target.OFF_SOURCE)
    for step in ("off_x", "off_y", "on_x", "on_y"):
        assert (await station.command("calibrate", step=step))["ok"]
    assert "pointing" in (await station.command("calibrate", step="finish"))["error"]
    await station.command("calibrate", step="cancel")
    await station.reach(State.STOPPED)
    with ArchiveReader(station.data_dir) as archive:
        assert archive.calibrations() == []


async def test_an_abandoned_calibration_does_not_resume_on_the_wrong_sky(station, monkeypatch):
    monkeypatch.setattr("rtm10.acquisition.observer.CALIBRATION_IDLE_WALL_S", 0)
    station.start()
    await station.reach(State.OBSERVING)
    await station.command("calibrate", step="begin")
    await station.reach(State.STOPPED)
    assert "calibration_abandoned" in station.health.alarms


async def test_nor_does_a_restart_in_the_middle_of_one(station):
    station.start()
    await station.command("calibrate", step="begin")
    await station.stop()
    station.start()
    await station.reach(State.STOPPED)
    assert "calibration_abandoned" in station.health.alarms
    await station.seen(lambda: station.mqtt.heard["availability"].count("online") == 2)
    await station.command("start")
    await station.stop()
    station.start()
    await station.reach(State.OBSERVING)
