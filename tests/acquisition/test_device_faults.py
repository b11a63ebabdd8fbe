"""Devices that vanish, answer badly or move badly, through the real drivers."""

import os
from pathlib import Path

import numpy as np
import pytest

from rtm10.science.records import Flag, ReadingFlag
from rtm10.station.states import State
from rtm10_drivers.base import DeviceError, FeedFault, Gain, Mode
from rtm10_sim.faults import Device, Fault, WireFault
from tests.support.station import TURN_S


def published_alarms(station):
    return {
        alarm["code"]: alarm["message"] for alarm in station.mqtt.last("status").get("alarms", [])
    }


def holds_a_dead_port():
    links = (Path("/proc/self/fd") / name for name in os.listdir("/proc/self/fd"))  # noqa: PTH208
    targets = [str(link.resolve()) for link in links]
    return any(t.startswith("/dev/pts/") and t.endswith("(deleted)") for t in targets)


@pytest.mark.parametrize("device", list(Device))
async def test_a_device_absent_at_boot_and_unplugged_later(station, device):
    station.sim.unplug(device)
    station.start()
    for _ in range(2):
        await station.until(
            lambda: (
                f"{device}_offline" in published_alarms(station)
                and station.health.state is State.CONNECTING
            )
        )
        health = station.mqtt.last("status")["devices"]
        assert health[device]["health"] == "failed"
        assert health[device]["detail"]
        assert not holds_a_dead_port()
        station.sim.power_cycle(device)
        station.sim.replug(device)
        await station.reach(State.OBSERVING)
        await station.run_for(60)
        assert f"{device}_offline" not in station.health.alarms
        station.sim.unplug(device)
        if device is Device.FEED:  # Only its keep-alive, in wall time, can notice.
            await station.seen(lambda: "feed_offline" in station.health.alarms)
    await station.stop()
    station.assert_readings_true()


async def test_retries_back_off(station, monkeypatch):
    waits_s = []

    async def no_wait(event, wall_s):
        waits_s.append(wall_s)
        return event.is_set()

    monkeypatch.setattr("rtm10.acquisition.observer.wait_for", no_wait)
    station.sim.unplug(Device.SYNCHRO)
    station.start()
    await station.seen(lambda: len(waits_s) >= 9)
    assert waits_s[:9] == [0.25, 0.5, 1, 2, 4, 8, 16, 30, 30]
    assert station.sim.telescope.rate_deg_s() == 0


@pytest.mark.parametrize(
    "station",
    [{"timeout_s": 0.1, "voltmeter": "serial", "shared_line": True}, {"timeout_s": 0.1}],
    ids=["serial", "tcp"],
    indirect=True,
)
async def test_no_bad_reply_is_ever_stored(station):
    station.start()
    await station.reach(State.OBSERVING)
    for device in (Device.VOLTMETER, Device.SYNCHRO):
        for fault in WireFault:
            station.sim.set_wire_fault(device, fault, replies=1)
            await station.run_for(20)
            await station.reach(State.OBSERVING)
    await station.observe(turns=1)
    await station.stop()
    station.assert_readings_true()


async def test_relays_that_move_by_themselves_are_set_again(station):
    station.start()
    await station.reach(State.OBSERVING)
    relays = station.service._drivers.switches
    await station.run_for(5)
    relays._unit.write_coil(0, True)
    moved_s = station.clock.utc_s()
    assert station.sim.telescope.controls.gain is Gain.LOW
    await station.reach(State.SETTLING)
    controls = station.sim.telescope.controls
    assert (controls.gain, controls.mode) == (Gain.HIGH, Mode.POLARISATION)
    await station.stop()
    assert station.readings().time_s.max() <= moved_s


async def test_a_slipped_synchro_leaves_an_alarm_until_reset(station):
    station.start()
    await station.reach(State.OBSERVING)
    telescope = station.sim.telescope
    telescope.turn_by_hand(telescope.angle_deg() + 10)  # The daemon cannot tell the two apart.
    await station.until(lambda: "feed_fault" in station.health.alarms)
    await station.until(lambda: "feed_fault" not in station.health.alarms)
    await station.stop()
    station.start()
    await station.reach(State.OBSERVING)
    assert "zero_doubtful" in station.health.alarms
    await station.command("reset")
    assert station.health.alarms == {}


async def test_a_motor_that_timed_out_while_its_link_was_down_is_no_feed_fault(station):
    station.start(acquisition={"feed_retries": 0})
    await station.reach(State.OBSERVING)
    errors = [FeedFault("safe start"), DeviceError("no reply")]

    def keep_alive():
        if errors:
            raise errors.pop()

    station.service._drivers.feed.keep_alive = keep_alive
    await station.until(lambda: station.health.state is not State.OBSERVING)
    await station.reach(State.OBSERVING)
    assert station.health.alarms == {}


@pytest.mark.parametrize("error_deg", [3.0, 97.0, 180.0])
async def test_one_glitch_is_dropped(station, error_deg):
    station.start()
    await station.reach(State.OBSERVING)
    for _ in range(12):  # Some fall on a mark.
        station.sim.telescope.glitch(error_deg)
        await station.run_for(21)
        assert (station.health.state, station.health.alarms) == (State.OBSERVING, {})
    await station.stop()
    station.assert_readings_true()


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (Fault.JAM, "jammed"),
        (Fault.FROZEN, "frozen"),
        (Fault.SLIP, "slips"),
        (Fault.WRONG_WAY, "wrong way"),
    ],
)
async def test_a_feed_fault_stops_the_motor_retries_and_waits_for_reset(station, fault, words):
    station.start(acquisition={"feed_retries": 1, "interval_s": 1.0})
    await station.reach(State.OBSERVING)
    await station.run_for(10)
    station.sim.set_fault(fault)
    fault_s = station.clock.monotonic_s()
    await station.until(lambda: "feed_fault" in station.health.alarms)
    assert station.clock.monotonic_s() - fault_s < 15
    assert "Retry 1 of 1" in station.health.alarms["feed_fault"].message
    await station.until(lambda: station.mqtt.last("status").get("state") == "fault")
    assert words in published_alarms(station)["feed_fault"]
    assert station.mqtt.last("status")["devices"]["feed"]["health"] == "failed"
    station.clock.advance(10)
    assert station.sim.telescope.motor()[1] == 0

    station.sim.set_fault(fault, on=False)
    assert "reset" in (await station.command("start"))["error"]
    assert (await station.command("reset"))["ok"]
    await station.observe(turns=1)
    assert station.health.alarms == {}
    await station.stop()
    station.assert_readings_true()


async def test_a_passing_jam_heals_by_itself(station):
    station.start()
    await station.reach(State.OBSERVING)
    station.sim.set_fault(Fault.JAM)
    await station.until(lambda: "feed_fault" in station.health.alarms)
    station.sim.set_fault(Fault.JAM, on=False)
    await station.until(lambda: not station.health.alarms)
    assert station.health.state is State.OBSERVING


@pytest.mark.parametrize(
    ("fault", "flags"),
    [
        (Fault.OVERLOAD, {Flag.OVERLOAD}),
        (Fault.DEAD, {Flag.FLAT_SIGNAL}),
        (Fault.FLAT, {Flag.FLAT_SIGNAL}),
        (Fault.SOLAR_BURST, {Flag.INTERFERENCE, Flag.BAD_TURN}),
    ],
)
async def test_a_bad_signal_flags_its_turns(station, fault, flags):
    station.start()
    await station.observe(turns=4)
    station.sim.set_fault(fault)
    start_s = station.clock.utc_s()
    await station.run_for(3.2 * TURN_S)
    if fault is not Fault.SOLAR_BURST:
        await station.seen(lambda: "bad_signal" in station.health.alarms)
    station.sim.set_fault(fault, on=False)
    end_s = station.clock.utc_s()
    await station.observe(turns=4)

    results = station.results()
    inside = [r for r in results if start_s + TURN_S < r.time_s < end_s - TURN_S / 2]
    assert inside
    assert all(flags & set(result.flags) for result in inside), inside
    assert not flags & set(results[-1].flags)
    assert "bad_signal" not in station.health.alarms
    readings = station.readings()
    overloaded = readings.flags == ReadingFlag.OVERLOAD
    assert np.array_equal(overloaded, np.isnan(readings.signal_mv))
    assert overloaded.any() == (fault is Fault.OVERLOAD)
    nulls = [s for s in station.mqtt.heard["sample"] if s["signal_mv"] is None]
    assert {tuple(s["flags"]) for s in nulls} == ({("overload",)} if overloaded.any() else set())
