"""One life of the recorder and the archive, fed readings with no wire, in a process of its own."""

import asyncio
import logging
import time
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np
import psutil
import structlog

from rtm10.archive.store import StoredReading
from rtm10.config.model import Config
from rtm10.recording.health import Health
from rtm10.recording.inbox import Inbox, QueuedReading
from rtm10.recording.log_writer import StationLogWriter
from rtm10.recording.pipeline import Pipeline, PipelineOutput
from rtm10.recording.recorder import Recorder
from rtm10.recording.resume import open_archive
from rtm10.science.records import Readings, Rotation
from rtm10.station.log import Kind
from rtm10_sim.clocks import SteppedClock

MOST_AT_ONCE = 400  # Readings in a commit. A real one has fewer, and the year would take hours.


class Started(NamedTuple):
    cpu_s: float


class Published(NamedTuple):
    sample_s: float
    results: list[tuple[int, Rotation]]
    alarms: list[str]
    private_mb: float


def log_errors_only() -> None:
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))


def live(config: Config, readings: Readings, start_s: float, pipe: Connection) -> None:
    """Record the readings, and send all that is published down the pipe."""
    log_errors_only()
    began_s, settings = time.process_time(), config.logged_settings()
    with open_archive(config, start_s, simulated=True) as archive:
        pipeline = Pipeline(archive, settings, start_s)
        pipe.send(Started(time.process_time() - began_s))
        asyncio.run(_record(config, readings, SteppedClock(start_s), pipeline, pipe))


async def _record(
    config: Config, readings: Readings, clock: SteppedClock, pipeline: Pipeline, pipe: Connection
) -> None:
    inbox, stored, process = Inbox(), asyncio.Event(), psutil.Process()
    health = Health(clock, StationLogWriter(clock, inbox))

    def publish(batch: PipelineOutput) -> None:
        if batch.samples:
            private_mb = process.memory_full_info().uss / 1e6
            sample_s = batch.samples[-1].time_ms / 1000
            pipe.send(Published(sample_s, batch.results, [*health.alarms], private_mb))
            stored.set()

    recorder = Recorder(config, clock, health, inbox, pipeline, publish)
    health.station_log.write(Kind.START, version="soak")
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(recorder.run())
        chance, first = np.random.default_rng(int(clock.utc_s())), 0
        while first < len(readings):
            part = readings[first : (first := first + int(chance.integers(1, MOST_AT_ONCE)))]
            signals_mv = [mv if mv == mv else None for mv in part.signal_mv.tolist()]
            columns = part.time_s.tolist(), part.angle_deg.tolist(), signals_mv, part.flags
            rows = list(map(StoredReading.of, *columns))
            clock.advance(part.time_s[-1] - clock.utc_s())
            stored.clear()
            inbox.put([QueuedReading(row, row is rows[-1]) for row in rows])
            await stored.wait()
        recorder.close()
