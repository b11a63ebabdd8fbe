"""Steps and checks for the tests of what may move the motor."""

import asyncio
import contextlib
from unittest.mock import patch

from rtm10.acquisition import observer
from rtm10.acquisition.rig import Rig
from rtm10.runtime.waiting import wait_for
from rtm10_sim.faults import Fault
from tests.support.commands import rtm10

RETRIES = 9  # Enough for the observer's pauses to grow to their longest.


def motor_is_told_to_turn(station):
    station.clock.advance(10)
    return station.sim.telescope.motor()[1] != 0


async def ctl(station, *arguments):
    return await asyncio.to_thread(rtm10, "ctl", *arguments, "--config", station.config_path)


async def rests_in(station, state):
    """It comes to rest in this state, and is still there when every retry would have come.

    The observing loop's pauses are cut short and counted, and so are the polls of the interlock.
    """
    pauses, polls, look_for_interlock = 0, 0, Rig.look_for_interlock

    async def short_pause(event, wall_s):
        nonlocal pauses
        pauses += 1
        return await wait_for(event, 0 if pauses <= RETRIES else wall_s)

    async def counted_poll(rig):
        nonlocal polls
        await look_for_interlock(rig)
        polls += 1

    await station.until(lambda: station.health.state == state)
    with (
        patch.object(observer, "wait_for", short_pause),
        patch.object(Rig, "look_for_interlock", counted_poll),
    ):
        await station.until(
            lambda: station.health.state != state or (pauses > RETRIES and polls >= 2)
        )
    assert station.health.state == state
    assert not motor_is_told_to_turn(station)


async def restart(station, **config):
    await station.stop()
    count = station.mqtt.heard["availability"].count("online")
    station.start(**config)
    await station.seen(lambda: station.mqtt.heard["availability"].count("online") > count)


def press(station, name):
    station.sim.set_fault(Fault(name))
    station.sim.set_fault(Fault(name), on=False)


async def crash(station):
    """End the daemon with no orderly exit. What it writes on its way out is undone."""
    latches = station.data_dir / "latches"
    before = latches.read_bytes()
    task, station.task = station.task, None
    task.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        await task
    latches.write_bytes(before)
