"""What waits for the broker. Results wait in the archive, so this stays small."""

import asyncio
import math
import time
from collections import deque

from rtm10 import __version__
from rtm10.acquisition.health import Health
from rtm10.acquisition.recorder import News, Recorder
from rtm10.archive.reader import readings_of
from rtm10.clock import Clock
from rtm10.config.model import Config
from rtm10.mqtt import messages
from rtm10.science.records import Floats, ReadingFlag, Rotation, TurnTrace
from rtm10.times import to_datetime

HEARTBEAT_WALL_S = 15.0
MAX_LIVE = 512  # Samples and Stokes are of the moment: when the broker lags, the oldest go.
TURN_POINTS = 144
_PAGE = 100


class Outbox:
    def __init__(self, config: Config, clock: Clock, health: Health, recorder: Recorder) -> None:
        self._config, self._clock, self._health = config, clock, health
        self._recorder, self._journal = recorder, recorder.journal
        self.changed = asyncio.Event()
        self.live: deque[tuple[str, messages.Message]] = deque(maxlen=MAX_LIVE)
        self.dropped_live = 0
        self.turn: messages.Turn | None = None
        self.status_due = True
        # Not the journal's own count, which runs ahead of what has been stored.
        self.newest_seq = self._journal.last_seq
        self._recent: deque[tuple[int, Rotation]] = deque(maxlen=_PAGE)
        recorder.on_news = self._take
        health.on_change = self._note_change

    @property
    def delivered_seq(self) -> int:
        return self._journal.delivered_seq

    def acknowledge(self, seq: int) -> None:
        self._journal.delivered_seq = max(self._journal.delivered_seq, seq)

    async def results(
        self,
        after_seq: int,
        limit: int = _PAGE,
        from_s: float | None = None,
        to_s: float | None = None,
    ) -> list[messages.Tec]:
        if from_s is None and to_s is None and self._recent and self._recent[0][0] <= after_seq + 1:
            found = [result for result in self._recent if result[0] > after_seq][:limit]
        else:
            found = await asyncio.to_thread(self._journal.results, after_seq, limit, from_s, to_s)
        return [
            messages.Tec.of(rotation, seq=seq, simulated=self._clock.simulated)
            for seq, rotation in found
            if seq <= self.newest_seq
        ]

    def status(self) -> messages.Status:
        progress = self._recorder.progress
        return messages.Status(
            simulated=self._clock.simulated,
            time=to_datetime(self._clock.utc_s()),
            sent=to_datetime(time.time()),
            state=self._health.state,
            devices=self._health.devices,
            alarms=list(self._health.alarms.values()),
            tracker=messages.Tracker(phase=progress.phase, fraction=progress.fraction),
            seq=self.newest_seq,
            backlog=self.newest_seq - self.delivered_seq,
            period_s=self._config.instrument.period_s,
            speed=self._clock.speed,
            heartbeat_s=HEARTBEAT_WALL_S,
            version=__version__,
        )

    def _note_change(self) -> None:
        self.status_due = True
        self.changed.set()

    def _take(self, news: News) -> None:
        simulated = self._clock.simulated
        for stored in news.samples:
            reading = readings_of([stored])
            sample = messages.Sample(
                simulated=simulated,
                time=to_datetime(reading.time_s[0]),
                angle_deg=reading.angle_deg[0],
                signal_mv=_numbers(reading.signal_mv, 6)[0],
                flags=[str(flag.name).lower() for flag in ReadingFlag(stored.flags)],
            )
            self._queue("sample", sample)
        for stokes in news.stokes:
            self._queue("stokes", messages.Stokes.of(stokes, simulated=simulated))
        if news.turn:
            self.turn = _turn_message(*news.turn, simulated)
        if news.results:
            self._recent.extend(news.results)
            self.newest_seq = news.results[-1][0]
            self._note_change()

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
