"""Holds the messages that wait for the broker. Results wait in the archive, so this stays small."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Iterator

from rtm10 import __version__
from rtm10.archive.reader import readings_of
from rtm10.config.model import Config
from rtm10.mqtt import commands, messages
from rtm10.mqtt.final_reading import read_final
from rtm10.recording.health import Health
from rtm10.recording.pipeline import StoredBatch
from rtm10.recording.write_buffer import WriteBuffer
from rtm10.runtime.clock import Clock
from rtm10.runtime.times import to_datetime
from rtm10.science.records import Floats, ReadingFlag, Rotation, TrackerProgress, TurnTrace

HEARTBEAT_WALL_S = 15.0
MAX_LIVE = 512  # `sample` and `stokes` messages. When the broker lags, the oldest are dropped.
TURN_POINTS = 144
_PAGE = 100


class Outbox:
    """Makes messages from stored batches, the archive and the station's health."""

    def __init__(
        self,
        config: Config,
        clock: Clock,
        health: Health,
        buffer: WriteBuffer,
        progress: TrackerProgress,
    ) -> None:
        self._config, self._clock, self._health = config, clock, health
        self._buffer, self._progress = buffer, progress
        self.changed = health.changed  # One event wakes the link for either.
        self.live: deque[tuple[str, messages.Message]] = deque(maxlen=MAX_LIVE)
        self.dropped_live = 0
        self.turn: messages.Turn | None = None
        # Not the journal's own count, which runs ahead of what has been stored.
        self.newest_seq = self._buffer.last_seq
        self.newest_event_seq = self._buffer.last_event_seq
        self._recent: deque[tuple[int, Rotation]] = deque(maxlen=_PAGE)

    @property
    def revision(self) -> tuple[int, int]:
        """A value that changes whenever a new status is due."""
        return self._health.revision, self.newest_seq

    @property
    def delivered_seq(self) -> int:
        return self._buffer.delivered_seq

    def acknowledge(self, seq: int) -> None:
        self._buffer.delivered_seq = max(self._buffer.delivered_seq, seq)

    async def results(
        self,
        after_seq: int,
        limit: int = _PAGE,
        from_s: float | None = None,
        to_s: float | None = None,
        skip_damaged: bool = False,
    ) -> list[messages.Tec]:
        if from_s is None and to_s is None and self._recent and self._recent[0][0] <= after_seq + 1:
            found = [result for result in self._recent if result[0] > after_seq][:limit]
        else:
            found = await asyncio.to_thread(
                self._buffer.results, after_seq, limit, from_s, to_s, skip_damaged
            )
        return [
            messages.Tec.of(rotation, seq=seq, simulated=self._clock.simulated)
            for seq, rotation in found
            if seq <= self.newest_seq
        ]

    @property
    def delivered_event_seq(self) -> int:
        return self._buffer.delivered_event_seq

    def acknowledge_event(self, seq: int) -> None:
        self._buffer.delivered_event_seq = max(self._buffer.delivered_event_seq, seq)

    async def events(
        self,
        after_seq: int,
        limit: int = _PAGE,
        from_s: float | None = None,
        to_s: float | None = None,
        skip_damaged: bool = False,
    ) -> list[messages.Event]:
        found = await asyncio.to_thread(
            self._buffer.events, after_seq, limit, from_s, to_s, skip_damaged
        )
        return [
            messages.Event.of(event, seq=seq, simulated=self._clock.simulated)
            for seq, event in found
            if seq <= self.newest_event_seq
        ]

    async def entries(
        self,
        after_id: int,
        limit: int,
        from_s: float | None,
        to_s: float | None,
        kinds: list[str] | None = None,
    ) -> list[messages.LogEntry]:
        found = await asyncio.to_thread(self._buffer.entries, after_id, limit, from_s, to_s, kinds)
        return [messages.LogEntry.of(logged) for logged in found]

    async def final(
        self, limit: int, from_s: float | None, to_s: float | None
    ) -> tuple[Iterator[messages.FinalTec], commands.FinalSeries | None]:
        """Read rows of the final series. Each message is made only when it is taken."""
        first = await asyncio.to_thread(self._buffer.entries, 0, 1)
        rows, series = await asyncio.to_thread(
            read_final,
            self._config.archive.data_dir,
            (from_s, to_s),
            limit,
            archive_s=first[0].entry.time_s if first else None,
            now_s=self._clock.utc_s(),
        )
        return (messages.FinalTec.of_row(row, self._clock.simulated) for row in rows), series

    def status(self) -> messages.Status:
        health, progress = self._health, self._progress
        return messages.Status(
            simulated=self._clock.simulated,
            time=to_datetime(self._clock.utc_s()),
            sent=to_datetime(time.time()),
            state=health.state,
            devices={
                role: messages.DeviceHealth(**device._asdict())
                for role, device in health.devices.items()
            },
            alarms=[
                messages.Alarm(code=code, message=alarm.message, since=to_datetime(alarm.since_s))
                for code, alarm in health.alarms.items()
            ],
            tracker=messages.Tracker(phase=progress.phase, fraction=progress.fraction),
            seq=self.newest_seq,
            backlog=self.newest_seq - self.delivered_seq,
            period_s=self._config.instrument.period_s,
            speed=self._clock.speed,
            heartbeat_s=HEARTBEAT_WALL_S,
            version=__version__,
            held=health.held,
            latitude_deg=self._config.site.latitude_deg,
            longitude_deg=self._config.site.longitude_deg,
        )

    def put(self, batch: StoredBatch) -> None:
        simulated, self._progress = self._clock.simulated, batch.progress
        for stored in batch.samples:
            reading = readings_of([stored])
            sample = messages.Sample(
                simulated=simulated,
                time=to_datetime(reading.time_s[0]),
                angle_deg=reading.angle_deg[0],
                signal_mv=_numbers(reading.signal_mv, 6)[0],
                flags=[str(flag.name).lower() for flag in ReadingFlag(stored.flags)],
            )
            self._queue("sample", sample)
        for stokes in batch.stokes:
            self._queue("stokes", messages.Stokes.of(stokes, simulated=simulated))
        if batch.turn:
            self.turn = _turn_message(*batch.turn, simulated)
        if batch.events:
            self.newest_event_seq = batch.events[-1][0]
        if batch.results:
            self._recent.extend(batch.results)
            self.newest_seq = batch.results[-1][0]
            self.changed.set()

    def _queue(self, name: str, message: messages.Message) -> None:
        self.dropped_live += len(self.live) == MAX_LIVE
        self.live.append((name, message))
        self.changed.set()


def _turn_message(time_s: float, trace: TurnTrace, simulated: bool) -> messages.Turn:
    thinned = slice(None, None, max(1, math.ceil(len(trace.readings) / TURN_POINTS)))
    return messages.Turn(
        simulated=simulated,
        time=to_datetime(time_s),
        angle_deg=trace.readings.angle_deg[thinned].tolist(),
        signal_mv=_numbers(trace.readings.signal_mv[thinned], 4),
        fit_mv=_numbers(trace.fit_mv[thinned], 4),
    )


def _numbers(values: Floats, decimals: int) -> list[float | None]:
    return [round(value, decimals) if math.isfinite(value) else None for value in values.tolist()]
