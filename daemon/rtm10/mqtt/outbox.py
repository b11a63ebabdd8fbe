"""Holds the messages that wait for the broker. Results wait in the archive, so this stays small."""

import math
import time
from collections import deque

from rtm10 import __version__
from rtm10.archive.reader import readings_of
from rtm10.config.model import Config
from rtm10.mqtt import messages
from rtm10.mqtt.streams import MessageStream
from rtm10.recording.health import Health
from rtm10.recording.pipeline import PipelineOutput
from rtm10.recording.write_buffer import WriteBuffer
from rtm10.runtime.clock import Clock
from rtm10.runtime.times import to_datetime
from rtm10.science.records import Floats, ReadingFlag, TrackerProgress, TurnTrace

HEARTBEAT_WALL_S = 15.0
MAX_UNSENT = 512  # `sample` and `stokes` messages. When the broker lags, the oldest are dropped.
TURN_POINTS = 144


class Outbox:
    """Makes messages from the pipeline's output, the archive and the station's health."""

    def __init__(
        self,
        config: Config,
        clock: Clock,
        health: Health,
        buffer: WriteBuffer,
        progress: TrackerProgress,
    ) -> None:
        self._config, self._clock, self._health = config, clock, health
        self._progress = progress
        self.changed = health.changed  # Wakes the publisher for new messages and for new health.
        self.unsent: deque[tuple[str, messages.Message]] = deque(maxlen=MAX_UNSENT)
        self.dropped = 0
        self.turn: messages.Turn | None = None
        simulated = clock.simulated
        self.results = MessageStream(
            buffer.results, lambda row: messages.Tec.of(row[1], seq=row[0], simulated=simulated)
        )
        self.events = MessageStream(
            buffer.events, lambda row: messages.Event.of(row[1], seq=row[0], simulated=simulated)
        )
        self.log = MessageStream(buffer.log, messages.LogEntry.of)

    @property
    def revision(self) -> tuple[int, int]:
        """A value that changes whenever a new status is due."""
        return self._health.revision, self.results.newest_seq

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
            seq=self.results.newest_seq,
            backlog=self.results.newest_seq - self.results.stored.delivered_seq,
            period_s=self._config.instrument.period_s,
            speed=self._clock.speed,
            heartbeat_s=HEARTBEAT_WALL_S,
            version=__version__,
            held=health.held,
            latitude_deg=self._config.site.latitude_deg,
            longitude_deg=self._config.site.longitude_deg,
        )

    def put(self, output: PipelineOutput) -> None:
        """Queue `sample` and `stokes`, keep the `turn`, and let the new rows be published."""
        simulated, self._progress = self._clock.simulated, output.progress
        for stored in output.samples:
            reading = readings_of([stored])
            sample = messages.Sample(
                simulated=simulated,
                time=to_datetime(reading.time_s[0]),
                angle_deg=reading.angle_deg[0],
                signal_mv=_numbers(reading.signal_mv, 6)[0],
                flags=[str(flag.name).lower() for flag in ReadingFlag(stored.flags)],
            )
            self._queue("sample", sample)
        for stokes in output.stokes:
            self._queue("stokes", messages.Stokes.of(stokes, simulated=simulated))
        if output.turn:
            self.turn = _turn_message(*output.turn, simulated)
        for stream in (self.results, self.events, self.log):
            stream.release()
        if output.results:
            self.changed.set()

    def _queue(self, name: str, message: messages.Message) -> None:
        self.dropped += len(self.unsent) == MAX_UNSENT
        self.unsent.append((name, message))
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
