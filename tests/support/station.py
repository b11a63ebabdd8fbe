"""The real daemon, drivers, simulator and broker together, on a clock that the test lets run."""

import asyncio
import contextlib
import json
import subprocess
import sys
import time
import uuid

import numpy as np

from rtm10.archive.reader import ArchiveReader
from rtm10.config.devices import load_station
from rtm10.runtime.waiting import wait_for
from rtm10.science.records import Readings
from rtm10.service import Service
from rtm10.station.states import State
from rtm10_sim.clocks import FaultyClock, SteppedClock
from rtm10_sim.faults import Device
from rtm10_sim.model.scenario import Scenario
from rtm10_sim.observatory import Observatory
from rtm10_sim.session import write_config
from rtm10_sim.wiring import Wiring
from tools.subscriber import Subscriber

PATIENCE_S = 120
TURN_S = 282


class GatedClock(SteppedClock):
    """Stands still from when `hold` is true until it is replaced, so a test sees that moment."""

    def __init__(self, start_s):
        super().__init__(start_s)
        self._replaced = asyncio.Event()
        self.hold = lambda: True

    @property
    def hold(self):
        return self._hold

    @hold.setter
    def hold(self, condition):
        self._hold = condition
        self._replaced.set()

    async def sleep_until(self, monotonic_s):
        while self.hold():
            self._replaced.clear()
            await self._replaced.wait()
        await super().sleep_until(monotonic_s)


def merged(tables, changes):
    for name, keys in changes.items():
        tables[name] = tables.get(name, {}) | keys
    return tables


def _ms(time_s):
    """Round as the archive does. `round(time_s, 3)` can go the other way at half a millisecond."""
    return round(time_s * 1000)


class Station:
    def __init__(self, folder, broker, observatory, subscriber, served):
        self.folder, self.broker, self.sim, self.mqtt = folder, broker, observatory, subscriber
        self.served = served
        self.clock = observatory.clock
        self.host_clock = FaultyClock(self.clock)
        self.data_dir = folder / "data"
        self.config_path = folder / "rtm10.toml"
        self.task = None

    def configure(self, **changes):
        tables = self.sim.config(self.data_dir, ("127.0.0.1", self.broker.port))
        quick = {"acquisition": {"interval_s": 4.0}, "archive": {"low_space_mb": 0.0}}
        write_config(self.config_path, merged(merged(tables, quick), changes))

    def start(self, **changes):
        self.configure(**changes)
        self.config, drivers = load_station(self.config_path)
        self.service = Service(self.config, drivers, self.host_clock)
        self.health = self.service.health
        self.task = asyncio.create_task(self.service.run())

    async def stop(self):
        if self.task:
            task, self.task = self.task, None
            self.service.shutdown_requested.set()
            await asyncio.sleep(0.01)
            self.clock.hold = lambda: False
            await task
            self.clock.hold = lambda: True

    async def seen(self, condition, sooner=None):
        """Wait, while station time stands still. The event `sooner` cuts a pause short."""
        pause_s = 0.001
        async with asyncio.timeout(PATIENCE_S):
            while not condition():
                if self.task and self.task.done():
                    self.task.result()
                await wait_for(sooner or asyncio.Event(), pause_s)
                pause_s = min(1.3 * pause_s, 0.02)  # Looking often would slow what is awaited.

    async def until(self, condition):
        """Let station time run up to the moment at which this is true."""
        reached = asyncio.Event()

        def latched():
            if not reached.is_set() and condition():
                reached.set()
            return reached.is_set()

        self.clock.hold = latched
        await self.seen(latched, sooner=reached)

    async def run_for(self, seconds):
        end_s = self.clock.monotonic_s() + seconds
        await self.until(lambda: self.clock.monotonic_s() >= end_s)

    async def reach(self, state):
        await self.until(lambda: self.health.state == state)

    async def observe(self, turns):
        """Until so many more results have reached the subscriber."""
        await self.reach(State.OBSERVING)
        wanted = len(self.mqtt.seqs()) + turns
        await self.run_for(turns * TURN_S)
        while True:  # In small steps, so that station time cannot run far ahead of the recorder.
            await self._catch_up()
            if len(self.mqtt.seqs()) >= wanted:
                return
            await self.run_for(TURN_S / 8)

    async def _catch_up(self):
        signals = (s for s in reversed(self.served) if s.device is Device.VOLTMETER)
        stored_s = next(signals).time_s + self.host_clock.error_s
        with ArchiveReader(self.data_dir) as archive:
            await self.seen(lambda: abs((archive.last_time_s() or 0) - stored_s) < TURN_S / 4)
            await self.seen(lambda: archive.last_seq() in (0, self.mqtt.last("tec").get("seq")))

    async def command(self, name, payload=None, **arguments):
        count = len(self.mqtt.heard["reply"])
        payload = payload or json.dumps({"id": uuid.uuid4().hex, **arguments})
        await self.seen(lambda: self.mqtt.last("availability") == "online")
        self.mqtt.publish(f"command/{name}", payload)
        wait = self.until if "_" in arguments.get("step", "") else self.seen
        await wait(lambda: len(self.mqtt.heard["reply"]) > count)
        return self.mqtt.heard["reply"][count]

    def readings(self):
        with ArchiveReader(self.data_dir) as archive:
            return Readings.join(list(archive.readings()))

    def results(self):
        with ArchiveReader(self.data_dir) as archive:
            return [rotation for _, rotation in archive.results()]

    def assert_readings_true(self):
        """Each is what the voltmeter gave at its time, with the feed's true angle."""
        signals = {_ms(s.time_s): s.value for s in self.served if s.device is Device.VOLTMETER}
        angles = {_ms(s.time_s): s.true_value for s in self.served if s.device is Device.SYNCHRO}
        readings = self.readings()
        assert len(readings)
        times_ms = [_ms(time_s) for time_s in readings.time_s.tolist()]
        given_mv = np.array([signals[time_ms] for time_ms in times_ms], dtype=float)
        np.testing.assert_allclose(readings.signal_mv, given_mv, atol=2e-6, rtol=1e-8)
        miss_deg = readings.angle_deg - [angles[time_ms] for time_ms in times_ms]
        assert np.abs((miss_deg + 180) % 360 - 180).max() < 0.03


@contextlib.asynccontextmanager
async def open_station(folder, broker, scenario=None, **wiring):
    scenario = scenario or Scenario()
    served = []
    wiring = Wiring(**{"watchdog_s": 60, "timeout_s": 5.0, **wiring})
    with (
        Observatory(GatedClock(scenario.start_s), scenario, folder, wiring, served.append) as sim,
        Subscriber(broker.port) as subscriber,
    ):
        station = Station(folder, broker, sim, subscriber, served)
        try:
            yield station
        finally:
            await station.stop()


def wait_until(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline_s, "the condition never came true"
        time.sleep(0.01)


@contextlib.contextmanager
def process(module, *arguments, **options):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    with subprocess.Popen(command, text=True, **options) as child:
        try:
            yield child
        finally:
            child.kill()
