"""Starting the chain, showing its results, and ending it."""

import asyncio
import contextlib
import importlib.util
import signal
import tempfile
from asyncio.subprocess import Process
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path

import aiomqtt
import click
from pydantic import ValidationError

from rtm10.archive.reader import ArchiveReader, archive_file
from rtm10.cli.helpers.terminal import progress_bar
from rtm10.config.model import Config, MqttConfig
from rtm10.errors import UserError
from rtm10.mqtt import messages
from rtm10.mqtt.transport.connection import connect
from rtm10.science.records import Readings
from rtm10.science.sky import DAY_S
from rtm10_sim import session
from rtm10_sim.clocks import SteppedClock
from rtm10_sim.demo import table
from rtm10_sim.demo.children import child, end, first_line
from rtm10_sim.demo.history import record_history
from rtm10_sim.model.scenario import Scenario
from rtm10_sim.mosquitto import Mosquitto, find_mosquitto, free_port
from rtm10_sim.observatory import Observatory
from rtm10_sim.wiring import STATION, Wiring

USUAL_MQTT_PORT, USUAL_HTTP_PORT = 1883, 8010
_QUIET = ("--log-level", "warning")
# A busy laptop can hold a process up for longer than a real Tic's second.
_WIRING = Wiring(timeout_s=2.0, watchdog_s=5.0)


@dataclass(frozen=True, slots=True)
class Demo:
    scenario: Scenario
    speed: float
    history_days: int
    rotations: int | None
    data_dir: Path | None
    broker: tuple[str, int] | None
    http_port: int | None


async def run_demo(demo: Demo) -> None:
    """Run the demo until its turns are done, or a signal comes."""
    show = asyncio.create_task(_run(demo))

    def cancel() -> None:
        if not show.cancelling():  # A second signal must not cut the clean-up short.
            show.cancel()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, cancel)
    with contextlib.suppress(asyncio.CancelledError):
        await show


async def _run(demo: Demo) -> None:
    async with contextlib.AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rtm10-demo-")))
        data_dir = demo.data_dir or folder / "data"
        host, port = broker = demo.broker or await stack.enter_async_context(_own_broker(folder))
        mqtt = MqttConfig(host=host, port=port)
        try:
            async with connect(mqtt):
                pass
        except aiomqtt.MqttError as error:
            raise UserError(f"broker {mqtt.address}: {error}") from error
        http_port = free_port(USUAL_HTTP_PORT) if demo.http_port is None else demo.http_port
        where = ("--broker", mqtt.address, "--http-port", str(http_port))
        dashboard = await stack.enter_async_context(child("rtm10", "dashboard", *where, *_QUIET))
        config = folder / "rtm10.toml"
        daemon = await stack.enter_async_context(
            child("rtm10_sim.demo.daemon", "run", "--config", str(config), *_QUIET)
        )
        history = await _add_history(demo, data_dir, folder)
        last_seq = _last_seq(data_dir)
        results = await stack.enter_async_context(_results(mqtt))
        address = await first_line(dashboard, "dashboard")
        await first_line(daemon, "daemon")

        # All is ready, so the clock may start.
        clock = session.make_clock(demo.scenario, demo.speed, data_dir)
        observatory = stack.enter_context(Observatory(clock, demo.scenario, folder, _WIRING))
        stack.push_async_callback(end, daemon)  # Before its instruments vanish.
        if history:
            observatory.telescope.turn_by_hand(history.angle_deg.item(-1))
        session.write_config(config, observatory.config(data_dir, broker))
        if demo.history_days and last_seq:  # In the background; the page shows it when it is made.
            await stack.enter_async_context(child("rtm10_sim.demo.final", str(data_dir)))
        assert daemon.stdin
        daemon.stdin.write(b"start\n")
        click.echo(
            f"A simulated RTM-10, at {demo.speed:g} times real time. Ctrl-C ends it.\n{address}\n"
            f"Subscribe: mosquitto_sub -h {host} -p {port} -v -t '{messages.topic(STATION, '#')}'\n"
            f"{_outlook(history, last_seq)}\n\n{table.HEADING}"
        )
        await _show(results, daemon, observatory, last_seq, demo.rotations)


async def _add_history(demo: Demo, data_dir: Path, folder: Path) -> Readings | None:
    """Record whatever part of the history lies after the archive's last reading."""
    scenario = demo.scenario
    from_s = max(scenario.start_s - demo.history_days * DAY_S, session.resume_time_s(data_dir))
    if scenario.start_s - from_s < scenario.setup.period_s:
        return None
    # With the devices' settings too, or the daemon would log their change when it starts.
    with Observatory(SteppedClock(from_s), scenario, folder, _WIRING) as observatory:
        config = Config.model_validate(observatory.config(data_dir))
    with progress_bar("Reducing the history") as progress:
        return await record_history(config, scenario, from_s, progress)


def _outlook(history: Readings | None, last_seq: int) -> str:
    if history:
        return "It starts with a history, which has an outage and a wave in its last 9 hours."
    if last_seq:
        return "It goes on from the archive in --data-dir."
    return "The TEC comes once the sky has turned far enough to tell it from the spurious signal."


@contextlib.asynccontextmanager
async def _own_broker(folder: Path) -> AsyncIterator[tuple[str, int]]:
    """Run Mosquitto if it is installed and starts, or else the embedded broker."""
    if find_mosquitto():
        mosquitto = Mosquitto(folder, port=USUAL_MQTT_PORT)
        with contextlib.ExitStack() as stack:
            stack.callback(mosquitto.stop)
            with contextlib.suppress(RuntimeError):  # As when it may not read our folder.
                mosquitto.start(tethered=True)
            if mosquitto.process:
                yield "127.0.0.1", mosquitto.port
                return
    if importlib.util.find_spec("amqtt") is None:
        raise UserError("the demo needs Mosquitto, the extra rtm10[demo], or --broker")
    port = free_port(USUAL_MQTT_PORT)
    async with child("rtm10_sim.demo.broker", str(port)) as process:
        await first_line(process, "embedded broker")
        yield "127.0.0.1", port


def _last_seq(data_dir: Path) -> int:
    if not (data_dir.is_dir() and archive_file(data_dir).exists()):
        return 0
    with ArchiveReader(data_dir) as archive:
        return archive.last_seq()


@contextlib.asynccontextmanager
async def _results(mqtt: MqttConfig) -> AsyncIterator[asyncio.Queue[messages.Tec]]:
    """Give a queue of the station's new results, which outlasts any restart of the broker."""
    results: asyncio.Queue[messages.Tec] = asyncio.Queue()
    subscribed, ended = asyncio.Event(), asyncio.Event()

    async def listen() -> None:
        while not ended.is_set():
            with contextlib.suppress(aiomqtt.MqttError):
                async with connect(mqtt) as client:
                    await client.subscribe(topic := messages.topic(STATION, "tec"), qos=1)
                    subscribed.set()
                    async for message in client.messages:
                        # A retained one would be an earlier run's.
                        if message.topic.value == topic and not message.retain:
                            with contextlib.suppress(ValidationError):
                                results.put_nowait(
                                    messages.Tec.model_validate_json(message.payload)
                                )
            await asyncio.sleep(1)

    listener = asyncio.create_task(listen())
    try:
        await subscribed.wait()
        yield results
    finally:
        ended.set()
        listener.cancel()
        await asyncio.wait([listener], timeout=1)


async def _show(
    results: asyncio.Queue[messages.Tec],
    daemon: Process,
    observatory: Observatory,
    seq: int,
    rotations: int | None,
) -> None:
    last_seq = None if rotations is None else seq + rotations
    while last_seq is None or seq < last_seq:
        if daemon.returncode is not None:
            raise UserError(f"the daemon ended with status {daemon.returncode}")
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(0.5):
                result = await results.get()
            if result.seq > seq:
                seq = result.seq
                click.echo(table.row(result, observatory.true_tec_tecu(result.time.timestamp())))
