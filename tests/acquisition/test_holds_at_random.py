"""Seeded runs of orders, delays, holds, interlocks, crashes and restarts, beside a model."""

import asyncio
import random

import pytest

from rtm10.cli import ctl
from rtm10_sim.faults import Fault
from tests.support.motor import crash, press, restart

STEPS = 80


class Run:
    """Takes random steps. `holds` is what the manual says now holds the feed.

    A hold enters it once it has been confirmed, and leaves it before its release is sent. Any
    order that the motor gets in between is a fault.
    """

    def __init__(self, station, seed):
        self.station, self.chance = station, random.Random(seed)
        self.holds, self.pressed, self.history, self.faults = set(), set(), [], []
        self.under_way = []  # Orders in the network: each name, its arguments, and if it is void.
        drive = station.sim.telescope.drive

        def watched(rate_deg_s, *more):
            if rate_deg_s and self.holds:
                self.faults.append(set(self.holds))
            drive(rate_deg_s, *more)

        station.sim.telescope.drive = watched

    async def step(self):
        running = [self.start, self.reset, self.delay, self.arrive, self.stop, self.crash] * 2
        running += [self.hold, self.push, self.exit]
        # One hold hides the failure of another, so each is soon lifted.
        running += [self.release] * 8 * bool(self.pressed)
        running += [self.reset if "interlock" in self.holds else self.start] * 2 * len(self.holds)
        ended = [self.boot] * 5 + [self.hold_offline, self.lose_latches, self.tap]
        action = self.chance.choice(running if self.station.task else ended)
        self.history.append(action.__name__)
        await action()
        await self.settle()
        assert not self.faults, self.history

    async def settle(self):
        station = self.station
        if not station.task:
            return
        if self.holds:
            await station.reach("fault" if "interlock" in self.holds else "stopped")
            self.assert_standing()
        else:  # Or a station that never turns would pass.
            await station.until(lambda: station.sim.telescope.motor()[1] != 0)

    def assert_standing(self):
        self.station.clock.advance(0.2)
        assert self.station.sim.telescope.motor()[1] == 0, self.history

    def add_hold(self, name):
        self.holds.add(name)
        self.void_orders()

    def void_orders(self):
        self.under_way = [(name, arguments, True) for name, arguments, _ in self.under_way]

    async def order(self, name, arguments, void=False):
        refused = void or bool("interlock" in self.holds if name == "start" else self.pressed)
        if not refused:
            self.holds -= {"stop", "hold"} if name == "start" else {"interlock"}
        reply = await self.station.command(name, **arguments)
        assert reply["ok"] != refused, (reply, self.history)

    async def start(self):
        await self.order("start", {})

    async def reset(self):
        await self.order("reset", {})

    async def delay(self):
        if self.pressed:  # The daemon may have yet to count that press.
            return
        name = self.chance.choice(["start", "reset"])
        count = (await self.station.command(name, dry_run=True))["result"]["stop_count"]
        self.under_way.append((name, {"stop_count": count}, False))

    async def arrive(self):
        if self.under_way:
            await self.order(*self.under_way.pop(self.chance.randrange(len(self.under_way))))

    async def stop(self):
        assert (await self.station.command("stop"))["ok"]
        self.add_hold("stop")
        self.assert_standing()

    async def hold(self):
        assert (await self.station.command("stop", hold=True))["ok"]
        self.add_hold("hold")
        self.assert_standing()

    async def hold_offline(self):
        arguments = ["stop", "--hold", "--local", "--config", str(self.station.config_path)]
        await asyncio.to_thread(ctl.command, arguments, standalone_mode=False)
        self.add_hold("hold")

    async def push(self):
        self.pressed.add(fault := self.chance.choice([Fault.KILL_SWITCH, Fault.ERR_LINE]))
        self.station.sim.set_fault(fault)
        if "interlock" not in self.holds:
            self.add_hold("interlock")
        else:  # The daemon may or may not look before it is released. The model cannot tell.
            self.under_way = [order for order in self.under_way if order[2]]

    async def release(self):
        while self.pressed:
            self.station.sim.set_fault(self.pressed.pop(), on=False)

    async def tap(self):
        if Fault.KILL_SWITCH not in self.pressed:
            press(self.station, "kill-switch")
            self.add_hold("interlock")

    async def lose_latches(self):
        path = self.station.data_dir / "latches"
        path.unlink(missing_ok=True)
        if (content := self.chance.choice([None, b"", b"held", bytes(128)])) is not None:
            path.write_bytes(content)
        self.add_hold("hold")
        self.add_hold("interlock")

    async def crash(self):
        if "interlock" in self.holds:  # It is written a moment after the state shows it.
            latches = self.station.data_dir / "latches"
            await self.station.seen(lambda: "interlock" in latches.read_text())
        await crash(self.station)

    async def exit(self):
        await self.station.stop()
        self.holds.discard("stop")

    async def boot(self):
        self.void_orders()
        await restart(self.station)


@pytest.mark.parametrize("seed", range(6))
async def test_nothing_moves_while_anything_holds_the_feed(station, seed):
    run = Run(station, seed)
    await run.boot()
    await run.settle()
    for _ in range(STEPS):
        await run.step()
