"""The days before the demo starts: simulated readings, put through the daemon's own recorder."""

import asyncio
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from rtm10 import __version__
from rtm10.archive.store import StoredReading
from rtm10.config.model import Config
from rtm10.errors import UserError
from rtm10.formats.unpack import part_of
from rtm10.recording.health import Health
from rtm10.recording.inbox import Inbox, Item, QueuedReading
from rtm10.recording.log_writer import StationLogWriter
from rtm10.recording.pipeline import Pipeline, PipelineOutput
from rtm10.recording.recorder import SILENT_TURNS, Recorder
from rtm10.recording.resume import open_archive
from rtm10.science.records import Floats, Progress, Readings
from rtm10.science.sky import HOUR_S
from rtm10.station.log import Kind
from rtm10_sim.clocks import SteppedClock
from rtm10_sim.model.ionosphere import Tabulated, with_earlier_days
from rtm10_sim.model.run import simulate
from rtm10_sim.model.scenario import Scenario, Span, WaveTrain

# Both lie late in the last day, so that they stay in the dashboard's 24 hours for a while.
# The wave ends early enough for the search for events to see it end.
_OUTAGE_BEFORE_S, _OUTAGE_S = 9 * HOUR_S, HOUR_S
_WAVE_BEFORE_S, _WAVE_PERIOD_S, _WAVE_TECU, _WAVE_CYCLES = 7 * HOUR_S, 35 * 60.0, 1.0, 6
_INTERVAL_S = 12.0  # Between readings. They are correlated over 2τ, so more would add little.
_BATCH_S = 4 * HOUR_S  # A daemon commits every few seconds, which here would take minutes.
_SIMULATING_SHARE = 0.2  # Of the work, for the progress bar.


def with_past(scenario: Scenario) -> Scenario:
    """Put a wave and an outage before the scenario's start, and extend a measured sky back."""
    start_s, background = scenario.start_s, scenario.background_tecu
    if isinstance(background, Tabulated):
        background = partial(with_earlier_days, scenario, background)
    wave = WaveTrain(start_s - _WAVE_BEFORE_S, _WAVE_PERIOD_S, _WAVE_TECU, _WAVE_CYCLES)
    return replace(
        scenario,
        background_tecu=background,
        wave_trains=(*scenario.wave_trains, wave),
        gaps=(*scenario.gaps, Span(start_s - _OUTAGE_BEFORE_S, _OUTAGE_S)),
    )


async def record_history(
    config: Config, scenario: Scenario, from_s: float, progress: Progress | None
) -> Readings:
    """Observe from a time up to the scenario's start, add that to the archive, and return it."""
    past = replace(scenario, start_s=from_s, interval_s=_INTERVAL_S)
    hours, share = (scenario.start_s - from_s) / HOUR_S, part_of(progress, 0, _SIMULATING_SHARE)
    readings = (await asyncio.to_thread(simulate, past, hours, share)).readings
    settings = config.logged_settings()
    with open_archive(config, from_s, simulated=True) as archive:
        pipeline = Pipeline(archive, settings, from_s)
        share = part_of(progress, _SIMULATING_SHARE, 1)
        await _record(config, pipeline, SteppedClock(from_s), readings, share)
        if failure := pipeline.buffer.failure:
            raise UserError(f"the history could not be stored: {failure}")
    return readings


async def _record(
    config: Config,
    pipeline: Pipeline,
    clock: SteppedClock,
    readings: Readings,
    progress: Progress | None,
) -> None:
    """Hand the recorder each batch once it has stored the one before."""
    inbox, buffer = Inbox(), pipeline.buffer
    health = Health(clock, StationLogWriter(clock, inbox))
    batches = _batches(readings, config.instrument.period_s)

    def put_next_batch(_stored: PipelineOutput) -> None:
        # Or the daemon would send days of results to the broker ahead of the first new one.
        for stream in (buffer.results, buffer.events):
            stream.mark_delivered(stream.last_seq)
        if buffer.failure or (batch := next(batches, None)) is None:
            health.station_log.write(Kind.EXIT)  # Or the dashboard would report a crash.
            recorder.close()
            return
        end_s, taken, done = batch
        clock.advance(end_s - clock.utc_s())
        inbox.put(_items(taken))
        if progress:
            progress(done)

    recorder = Recorder(config, clock, health, inbox, pipeline, put_next_batch)
    health.station_log.write(Kind.START, version=__version__)
    health.set_desired_state(held=False, results_due=True)
    await recorder.run()


def _batches(readings: Readings, period_s: float) -> Iterator[tuple[float, Readings, float]]:
    """Yield the time at which each batch ends, its readings, and the share done by then."""
    first = 0
    for end_s in _batch_ends_s(readings.time_s, period_s).tolist() if len(readings) else ():
        last = int(readings.time_s.searchsorted(end_s, "right"))
        yield end_s, readings[first:last], last / len(readings)
        first = last


def _batch_ends_s(time_s: Floats, period_s: float) -> Floats:
    """Cut turn by turn at the edges of an outage, so that its alarm comes and goes on time."""
    gaps = np.flatnonzero(np.diff(time_s) > period_s)
    edges_s = np.concatenate([time_s[gaps], time_s[gaps + 1]])
    near_s = np.add.outer(edges_s, period_s * np.arange(2 * SILENT_TURNS)).ravel()
    regular_s = np.arange(time_s[-1], time_s[0], -_BATCH_S)
    return np.union1d(near_s[near_s < time_s[-1]], [*regular_s, time_s[-1]])


def _items(readings: Readings) -> list[Item]:
    signals_mv = [mv if mv == mv else None for mv in readings.signal_mv.tolist()]
    columns = readings.time_s.tolist(), readings.angle_deg.tolist(), signals_mv, readings.flags
    return [QueuedReading(row, is_mark=False) for row in map(StoredReading.of, *columns)]
