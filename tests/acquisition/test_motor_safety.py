"""The motor moves only when it should, and the station is never silently at rest."""

import asyncio
import os
import threading

import pytest

from rtm10.config.devices import load_station
from rtm10.mqtt.messages import Status
from rtm10_drivers.base import FeedFault
from rtm10_drivers.tic import TicFeed
from rtm10_sim.faults import Device, Fault, WireFault
from rtm10_sim.model.radiometer import Target
from tests.support.commands import assert_refused
from tests.support.motor import ctl, motor_is_told_to_turn, press, restart, rests_in
from tests.support.station import TURN_S

INTERLOCKS = ["kill-switch", "err-line"]


@pytest.mark.parametrize("name", INTERLOCKS)
async def test_an_interlock_holds_through_restarts_and_power_cuts_until_reset(station, name):
    station.start()
    await station.reach("observing")
    press(station, name)
    await rests_in(station, "fault")
    assert "reset" in (await station.command("start"))["error"]
    await station.stop()
    station.sim.power_cycle(Device.FEED)  # The Tic itself has forgotten.
    await restart(station)
    await rests_in(station, "fault")
    assert "kill switch" in station.health.alarms["feed_fault"].message

    station.sim.set_fault(Fault(name))
    assert not (await station.command("reset"))["ok"]
    station.sim.set_fault(Fault(name), on=False)
    await rests_in(station, "fault")
    assert (await station.command("reset"))["ok"]
    await restart(station)
    await station.reach("observing")


async def test_a_press_while_stopped_is_latched_too(station):
    station.start(acquisition={"autostart": False})
    await station.reach("stopped")
    press(station, "kill-switch")
    await station.reach("fault")
    await station.command("reset")
    await rests_in(station, "stopped")


async def test_the_station_itself_can_reset_with_commands_off_and_no_broker(station):
    station.broker.stop()
    station.start(mqtt={"allow_commands": False})
    await station.reach("observing")
    press(station, "kill-switch")
    await station.reach("fault")
    assert (await ctl(station, "reset", "--local")).stdout == "ok\n"
    await station.reach("observing")
    assert (station.data_dir / "control").stat().st_mode & 0o777 == 0o600
    await station.stop()
    assert_refused(await ctl(station, "reset", "--local"), "no daemon")


async def test_a_hold_outlasts_restarts_and_resets_until_start(station):
    station.start()
    await station.reach("observing")
    assert (await ctl(station, "stop", "--hold")).returncode == 0
    assert not motor_is_told_to_turn(station)  # Already, though the loop has not run since.
    await restart(station)
    for name in ("reset", "stop"):
        await station.command(name)
    await restart(station)
    await rests_in(station, "stopped")
    assert Status.model_validate(station.mqtt.last("status")).held
    await station.command("start")
    await restart(station)
    await station.reach("observing")


async def test_a_hold_can_be_set_before_the_daemon_starts(station):
    station.configure()
    station.data_dir.mkdir()
    assert (await ctl(station, "stop", "--hold", "--local")).returncode == 0
    station.start()
    await rests_in(station, "stopped")


async def test_a_hold_that_cannot_be_stored_still_stops_and_says_so(station, monkeypatch):
    def refuse(*_):
        raise OSError(30, os.strerror(30))

    station.start()
    await station.reach("observing")
    with monkeypatch.context() as patch:
        patch.setattr("rtm10.archive.latches.overwrite_line", refuse)
        assert "Read-only" in (await station.command("stop", hold=True))["error"]
        await station.reach("stopped")
    await station.seen(lambda: "held" in (station.data_dir / "latches").read_text())


@pytest.mark.parametrize("content", [b"\0" * 128, b"held", b"\xff\xfe"])
async def test_damaged_latches_keep_the_motor_still(station, content):
    station.data_dir.mkdir()
    (station.data_dir / "latches").write_bytes(content)
    station.start()
    await rests_in(station, "fault")


async def test_the_released_versions_note_of_a_calibration_still_holds(station):
    station.data_dir.mkdir()
    (station.data_dir / "off-pole").touch()
    station.start()
    await restart(station)
    await rests_in(station, "stopped")
    assert "calibration_abandoned" in station.health.alarms


async def test_stop_is_obeyed_with_an_id_that_was_used_before(station):
    station.start()
    for _ in range(2):
        await station.command("start")
        await station.reach("observing")
        assert (await station.command("stop", '{"id": 1}'))["ok"]
        await station.run_for(0)
        assert not motor_is_told_to_turn(station)
        await station.reach("stopped")


async def test_stop_in_a_fault_is_not_undone_by_reset(station):
    station.start(acquisition={"feed_retries": 0})
    await station.reach("observing")
    station.sim.set_fault(Fault.JAM)
    await station.reach("fault")
    station.sim.set_fault(Fault.JAM, on=False)
    for name in ("stop", "reset"):
        assert (await station.command(name))["ok"]
    await rests_in(station, "stopped")


async def test_stop_and_start_between_two_readings_are_no_fault(station):
    station.start(acquisition={"feed_retries": 0})
    await station.reach("observing")
    for name in ("stop", "start"):
        await station.command(name)
    await station.reach("settling")
    await station.observe(turns=1)
    assert station.health.alarms == {}


@pytest.mark.parametrize("station", [{"timeout_s": 60.0}], indirect=True)
async def test_stop_does_not_wait_for_a_silent_voltmeter(station, monkeypatch):
    def watched():
        try:
            return read_mv()
        finally:
            read_ended.set()

    station.start()
    await station.reach("observing")
    meter = station.service._drivers.voltmeter
    read_ended, read_mv = threading.Event(), meter.read_mv
    monkeypatch.setattr(meter, "read_mv", watched)
    station.sim.set_wire_fault(Device.VOLTMETER, WireFault.SILENT)
    station.served.clear()
    station.clock.hold = lambda: False
    # The meter has been asked, so the loop is in its time-out.
    await station.seen(lambda: any(s.device is Device.VOLTMETER for s in station.served))
    await station.command("stop")
    turning, waited = motor_is_told_to_turn(station), read_ended.is_set()
    station.sim.unplug(Device.VOLTMETER)  # Ends that time-out.
    assert not turning
    assert not waited


async def test_a_feed_fault_does_not_overwrite_a_calibration(station, monkeypatch):
    faults, keep_alive = [], TicFeed.keep_alive

    def watched(feed):
        try:
            keep_alive(feed)
        except FeedFault as fault:
            faults.append(fault)
            raise

    monkeypatch.setattr(TicFeed, "keep_alive", watched)
    station.start(acquisition={"feed_retries": 0})
    await station.reach("observing")
    station.sim.tic.set_watchdog(0.001)  # The motor stops, and the loop has yet to hear of it.
    await station.seen(lambda: faults)
    await station.command("calibrate", step="begin")
    await station.until(lambda: station.health.state != "observing")
    station.sim.tic.set_watchdog(60)
    await station.command("reset")
    await rests_in(station, "calibrating")
    await station.command("calibrate", step="cancel")
    await station.command("reset")
    await rests_in(station, "stopped")


@pytest.mark.parametrize("by_stop", [False, True])
async def test_a_calibration_that_is_interrupted_and_redone_never_ends_in_silence(station, by_stop):
    station.start()
    await station.reach("observing")
    await station.command("calibrate", step="begin")
    await (station.command("stop") if by_stop else station.command("calibrate", step="cancel"))
    assert "calibration_abandoned" in station.health.alarms
    await station.command("calibrate", step="begin")
    for step in ("off_x", "off_y", "on_x", "on_y"):
        station.sim.telescope.point(Target.CAS_A if "on" in step else Target.OFF_SOURCE)
        await station.command("calibrate", step=step)
    station.sim.telescope.point(Target.POLE)
    assert (await station.command("calibrate", step="finish"))["result"]["observing"] != by_stop
    if by_stop:  # That is still obeyed.
        await rests_in(station, "stopped")
        assert "Send start" in station.health.alarms["calibration_abandoned"].message
        await station.command("start")
    await station.seen(lambda: station.health.state not in ("calibrating", "stopped"))
    await station.observe(turns=1)
    assert station.health.alarms == {}


async def test_silence_raises_an_alarm_whatever_its_cause(station, monkeypatch):
    station.start()
    await station.observe(turns=1)
    with monkeypatch.context() as patch:
        patch.setattr("rtm10.science.turns.TurnCutter.add", lambda *_: [])
        await station.run_for(2 * TURN_S)
        assert station.health.alarms == {}
        await station.run_for(2 * TURN_S)
        await station.seen(lambda: list(station.health.alarms) == ["no_results"])
    await station.until(lambda: not station.health.alarms)


async def test_a_station_that_was_stopped_owes_no_results(station):
    station.start(acquisition={"autostart": False})
    await station.reach("stopped")
    station.clock.advance(86400)
    await station.command("start")
    await station.observe(turns=1)
    assert not any(status["alarms"] for status in station.mqtt.heard["status"])


async def test_a_busy_port_is_tried_again(station):
    station.configure()
    _, drivers = load_station(station.config_path)
    await asyncio.to_thread(drivers.feed.open)  # As `rtm10 zero` does.
    try:
        station.start()
        await station.seen(lambda: "feed_offline" in station.health.alarms)
        assert not motor_is_told_to_turn(station)
    finally:
        drivers.feed.close()
    await station.observe(turns=1)
    assert station.health.alarms == {}
