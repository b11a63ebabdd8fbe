"""Times `stop`, keep-alives and readings under floods: `python -m tools.flood_trial [KIND...]`."""

import contextlib
import json
import math
import multiprocessing
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from rtm10.runtime.clock import ScaledClock
from rtm10_drivers.tic_protocol import Command
from rtm10_sim.faults import Device
from rtm10_sim.model.scenario import Scenario
from rtm10_sim.mosquitto import Mosquitto
from rtm10_sim.observatory import Observatory
from rtm10_sim.session import write_config
from rtm10_sim.telescope import Served
from rtm10_sim.wiring import Wiring
from tools.flood import FLOODS, flood
from tools.subscriber import Subscriber

SPEED = 10
READING_WALL_S = 0.1
STOP_AFTER_S = (2.5, 0.02, 0.1, 0.5)  # A flood's onset, before anything is shed, is the worst.
PATIENCE_S = 5.0


@dataclass(frozen=True)
class Outcome:
    stop_s: float  # From publishing to the Tic's getting the order; infinite if it never did.
    reply: dict | None
    keep_alive_gap_s: float
    reading_gap_s: float
    missed_readings: int


class Trial:
    def __init__(self, folder: Path, stack: contextlib.ExitStack) -> None:
        self.broker = stack.enter_context(Mosquitto(folder))
        # In a thread, the flood would hold up the simulated instruments.
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        self._flooder = stack.enter_context(pool)
        self._flooder.submit(flood, self.broker.port, "history", 0).result()
        self._fed_s: list[float] = []
        self._halted_s: list[float] = []
        self._read_s: list[float] = []
        scenario = Scenario()
        clock = ScaledClock(scenario.start_s, SPEED)
        self.sim = stack.enter_context(Observatory(clock, scenario, folder, Wiring(), self._served))
        self._tap_the_tic()
        tables = self.sim.config(folder / "data", ("127.0.0.1", self.broker.port))
        tables["acquisition"]["interval_s"] = READING_WALL_S * SPEED
        tables["acquisition"]["settle_taus"] = 0.0
        write_config(folder / "rtm10.toml", tables)
        self.mqtt = stack.enter_context(Subscriber(self.broker.port, ("reply", "status")))
        command = [sys.executable, "-m", "rtm10", "run", "--config", folder / "rtm10.toml"]
        self.daemon = stack.enter_context(psutil.Popen(command, stderr=subprocess.DEVNULL))
        stack.callback(self.daemon.kill)

    def await_calm(self) -> None:
        """Wait until the daemon listens on every topic again, as it would before a first flood."""
        _wait(lambda: "command_flood" not in str(self.mqtt.last("status")), 30)

    def run(self, kind: str | None, stop_after_s: float) -> Outcome:
        """Get the feed turning, begin a flood, and send `stop` in the midst of it."""
        self._start()
        began_s, id_ = time.monotonic(), uuid.uuid4().hex
        flooding = kind and self._flooder.submit(flood, self.broker.port, kind, stop_after_s + 0.5)
        time.sleep(stop_after_s)
        sent_s = began_s if kind == "stops" else time.monotonic()  # Time that flood's first stop.
        self.mqtt.publish("command/stop", json.dumps({"id": id_}))
        _wait(lambda: self._reply(id_), PATIENCE_S)
        if flooding:
            flooding.result()
        _wait(lambda: self.mqtt.last("status")["state"] == "stopped", PATIENCE_S)
        halted_s = next((at_s for at_s in self._halted_s if at_s > sent_s), math.inf)
        readings_s = _gaps_s(self._read_s, began_s, sent_s)
        return Outcome(
            halted_s - sent_s,
            self._reply(id_),
            _gaps_s(self._fed_s, began_s, sent_s).max(),
            readings_s.max(),
            int(np.maximum(np.round(readings_s / READING_WALL_S) - 1, 0).sum()),
        )

    def _start(self) -> None:
        def ready() -> bool:
            return self.mqtt.last("status").get("state") == "observing"

        for _ in range(60):
            self.mqtt.publish("command/start", json.dumps({"id": uuid.uuid4().hex}))
            if _wait(ready, 1.0):
                time.sleep(0.3)
                return
        raise TimeoutError(f"the station did not start: {self.mqtt.last('status')}")

    def _reply(self, id_: str) -> dict | None:
        return next((reply for reply in self.mqtt.heard["reply"][:] if reply["id"] == id_), None)

    def _served(self, served: Served) -> None:
        if served.device is Device.VOLTMETER:
            self._read_s.append(time.monotonic())

    def _tap_the_tic(self) -> None:
        obey = self.sim.tic._obey

        def tapped(message: bytes) -> bytes:
            if message == bytes([Command.KEEP_ALIVE]):
                self._fed_s.append(time.monotonic())
            elif message == bytes([Command.TARGET_VELOCITY, 0, 0, 0, 0, 0]):
                self._halted_s.append(time.monotonic())
            return obey(message)

        self.sim.tic._obey = tapped


@contextlib.contextmanager
def open_trial(folder: Path) -> Iterator[Trial]:
    with contextlib.ExitStack() as stack:
        yield Trial(folder, stack)


def _gaps_s(times_s: list[float], from_s: float, to_s: float) -> np.ndarray:
    before = max((at_s for at_s in times_s if at_s <= from_s), default=from_s)
    return np.diff([before, *(at_s for at_s in times_s if from_s < at_s < to_s), to_s])


def _wait(condition: Callable[[], object], seconds: float) -> bool:
    deadline_s = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline_s:
        time.sleep(0.02)
    return bool(condition())


def main(kinds: list[str]) -> None:
    print("flood            stop: median, worst  ok  keep-alive gap  reading gap  missed  memory")
    for kind in kinds or ["quiet", *FLOODS]:
        with tempfile.TemporaryDirectory() as folder, open_trial(Path(folder)) as trial:
            runs = []
            for at_s in STOP_AFTER_S:
                trial.await_calm()
                runs.append(trial.run(None if kind == "quiet" else kind, at_s))
            status = Path(f"/proc/{trial.daemon.pid}/status").read_text()
        peak_mb = int(status.partition("VmHWM:")[2].split()[0]) / 1000
        stops_ms = [1000 * run.stop_s for run in runs]
        print(
            f"{kind:16} {np.median(stops_ms):9.0f} {max(stops_ms):6.0f} ms"
            f" {sum(bool(run.reply and run.reply['ok']) for run in runs)}/{len(runs)}"
            f" {1000 * max(run.keep_alive_gap_s for run in runs):12.0f} ms"
            f" {1000 * max(run.reading_gap_s for run in runs):9.0f} ms"
            f" {sum(run.missed_readings for run in runs):7} {peak_mb:4.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
