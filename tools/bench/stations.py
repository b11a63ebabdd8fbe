"""One Mosquitto and one dashboard, with many stations that publish at the daemon's real rates.

The stations send made-up numbers in real messages, each over its own connection. They answer no
history request, so a lost result cannot be fetched again and hidden.
"""

import asyncio
import contextlib
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import aiohttp
import psutil
from prometheus_client.parser import text_string_to_metric_families

from rtm10 import __version__
from rtm10.config.model import MqttConfig
from rtm10.mqtt import messages
from rtm10.mqtt.outbox import HEARTBEAT_WALL_S, TURN_POINTS
from rtm10.mqtt.transport.client import Client
from rtm10.mqtt.transport.connection import make_client
from rtm10.runtime.times import to_datetime
from rtm10.science.setup import Setup
from rtm10_sim.mosquitto import Mosquitto
from tools.bench.measure import Row

STATIONS = 100
ROTATIONS = 2
PERIOD_S = Setup().period_s
POLL_S = 1.0  # As an open page does.
SCRAPE_EVERY_POLLS = 30
DRAIN_S = 30.0


@dataclass(frozen=True)
class Outcome:
    sent: int
    lost: int
    broker_cores: float
    dashboard_cores: float
    dashboard_mb: float


def measure() -> list[Row]:
    outcome = trial(STATIONS, ROTATIONS)
    return [
        Row(
            f"One broker and dashboard with {STATIONS} simulated stations at real rates",
            "no result lost",
            f"{outcome.lost} of {outcome.sent} lost; Mosquitto {outcome.broker_cores:.2%} of a "
            f"core, dashboard {outcome.dashboard_cores:.2%} and {outcome.dashboard_mb:.0f} MB",
            outcome.lost == 0,
        )
    ]


def trial(stations: int, rotations: int, speed: float = 1.0) -> Outcome:
    command = [sys.executable, "-m", "rtm10", "dashboard", "--http-port", "0", "--broker"]
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder)) as broker,
        subprocess.Popen(
            [*command, broker.address], stdout=subprocess.PIPE, text=True
        ) as dashboard,
    ):
        try:
            assert dashboard.stdout and broker.process
            url = dashboard.stdout.readline().split()[-1]
            watched = [psutil.Process(broker.process.pid), psutil.Process(dashboard.pid)]
            return asyncio.run(_drive(broker.port, url, watched, stations, rotations, speed))
        finally:
            dashboard.terminate()


async def _drive(
    port: int, url: str, watched: list[psutil.Process], stations: int, rotations: int, speed: float
) -> Outcome:
    async with contextlib.AsyncExitStack() as stack:
        http = await stack.enter_async_context(aiohttp.ClientSession(url, raise_for_status=True))
        clients = [
            await stack.enter_async_context(make_client(MqttConfig(port=port)))
            for _ in range(stations)
        ]
        if not await _reaches(http, "rtm10_broker_connected", 1):
            raise RuntimeError("the dashboard did not connect to the broker")

        start_s, cpu_before_s = time.monotonic(), [_cpu_s(each) for each in watched]
        async with asyncio.TaskGroup() as tasks:
            viewer = tasks.create_task(_view(http))
            await asyncio.gather(
                *(
                    _station(client, f"s{i:03}", i / stations, rotations, speed)
                    for i, client in enumerate(clients)
                )
            )
            viewer.cancel()
        elapsed_s = time.monotonic() - start_s
        broker_cores, dashboard_cores = (
            (_cpu_s(each) - before_s) / elapsed_s
            for each, before_s in zip(watched, cpu_before_s, strict=True)
        )

        sent = stations * rotations
        await _reaches(http, "rtm10_results_total", sent)
        lost = sent - await _total(http, "rtm10_results_total")
        return Outcome(
            sent, lost, broker_cores, dashboard_cores, watched[1].memory_info().rss / 1e6
        )


async def _station(client: Client, name: str, phase: float, rotations: int, speed: float) -> None:
    """`phase`, from 0 to 1, staggers the stations."""
    start_s = time.time()
    await client.publish(messages.topic(name, "availability"), messages.ONLINE, 1, retain=True)
    marks = [((8 * phase % 1 + i) * PERIOD_S / 8, "mark") for i in range(8 * rotations)]
    turns = [((phase + i) * PERIOD_S, "turn") for i in range(rotations)]
    beats = math.floor(rotations * PERIOD_S / HEARTBEAT_WALL_S)
    seq = 0
    for offset_s, event in sorted(
        [*marks, *turns, *(((phase + i) * HEARTBEAT_WALL_S, "status") for i in range(beats))]
    ):
        await asyncio.sleep(max(0.0, start_s + offset_s / speed - time.time()))
        seq += event == "turn"
        for kind, message in _messages(event, start_s + offset_s, seq, speed):
            await client.publish(
                messages.topic(name, kind),
                message.model_dump_json(),
                qos=int(kind in ("tec", "status")),
                retain=kind in ("tec", "status", "turn"),
            )


def _messages(
    event: str, time_s: float, seq: int, speed: float
) -> Iterator[tuple[str, messages.Message]]:
    common = {"simulated": True, "time": to_datetime(time_s), "flags": []}
    if event == "mark":
        yield "sample", _filled(messages.Sample, common)
        yield "stokes", _filled(messages.Stokes, common)
    elif event == "turn":
        yield "tec", _filled(messages.Tec, common | {"seq": seq})
        curves = dict.fromkeys(("angle_deg", "signal_mv", "fit_mv"), [math.pi] * TURN_POINTS)
        yield "turn", _filled(messages.Turn, common | curves)
    if event != "mark":
        status = {
            "sent": to_datetime(time.time()),
            "state": "observing",
            "devices": {name: {"health": "ok"} for name in ("feed", "synchro", "voltmeter")},
            "alarms": [],
            "tracker": {"phase": "tracking", "fraction": 1},
            "seq": seq,
            "backlog": 0,
            "period_s": PERIOD_S,
            "speed": speed,
            "heartbeat_s": HEARTBEAT_WALL_S,
            "version": __version__,
        }
        yield "status", _filled(messages.Status, common | status)


def _filled(kind: type[messages.Message], given: dict[str, object]) -> messages.Message:
    """Every other field gets a number with as many digits as a real one."""
    required = {name: math.pi for name, field in kind.model_fields.items() if field.is_required()}
    return kind.model_validate(required | given)


async def _view(http: aiohttp.ClientSession) -> None:
    while True:
        for path in ["/state"] * SCRAPE_EVERY_POLLS + ["/metrics"]:
            async with http.get(path) as response:
                await response.read()
            await asyncio.sleep(POLL_S)


async def _total(http: aiohttp.ClientSession, name: str) -> int:
    async with http.get("/metrics") as response:
        families = text_string_to_metric_families(await response.text())
    return int(sum(s.value for family in families for s in family.samples if s.name == name))


async def _reaches(http: aiohttp.ClientSession, name: str, value: int) -> bool:
    deadline_s = time.monotonic() + DRAIN_S
    while time.monotonic() < deadline_s:
        if await _total(http, name) >= value:
            return True
        await asyncio.sleep(0.1)
    return False


def _cpu_s(process: psutil.Process) -> float:
    times = process.cpu_times()
    return times.user + times.system


if __name__ == "__main__":
    (row,) = measure()
    print(f"{row.work}: {row.measured}")
    sys.exit(0 if row.met else 1)
