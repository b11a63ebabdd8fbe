"""From readings to results: reduce, store, and only then publish."""

import asyncio
import itertools
import math
import shutil
from collections.abc import Callable
from dataclasses import astuple, dataclass, field
from typing import TypeVar

import structlog

from rtm10.acquisition.health import AlarmCode, Health, Pulse, wait_for
from rtm10.acquisition.resume import apply, resume
from rtm10.archive.journal import Journal
from rtm10.archive.reader import ArchiveReader, readings_of
from rtm10.archive.store import Archive, StorageError, StoredReading
from rtm10.clock import Clock
from rtm10.config.model import Config
from rtm10.science.live import LiveReducer
from rtm10.science.records import (
    Calibration,
    Flag,
    ReadingFlag,
    Rotation,
    Stokes,
    TecHint,
    TurnTrace,
)

log = structlog.get_logger()

COMMIT_S = 10.0  # Readings come in batches of 10-15 s, so a power cut costs less than 35 s.
WORK_LIMIT_WALL_S = 120.0  # A disk that is silent for longer counts as a hang.
_IDLE_WALL_S = 2.0
_BAD_SIGNALS = {
    Flag.OVERLOAD: "The voltmeter overloaded during the last turn.",
    Flag.FLAT_SIGNAL: "The radiometer's signal is dead or flat.",
}

S = TypeVar("S", bound=Stokes)
Item = tuple[StoredReading, bool] | Calibration | TecHint


@dataclass(slots=True)
class News:
    """What may now be published."""

    samples: list[StoredReading] = field(default_factory=list)
    stokes: list[Stokes] = field(default_factory=list)
    results: list[tuple[int, Rotation]] = field(default_factory=list)
    turn: tuple[float, TurnTrace] | None = None


class Recorder:
    """The work runs on a thread, so that neither a slow disk nor the maths delays a reading."""

    def __init__(self, config: Config, archive: Archive, clock: Clock, health: Health) -> None:
        self._setup, self._settings = config.setup(), config.archive
        self._clock, self._health = clock, health
        with ArchiveReader(archive.path) as reader:
            self.journal = Journal(archive, reader)
            self.newest_s = reader.last_time_s()
            self._calibration = next(reversed(reader.calibrations()), None)
            self._crash: str | None = None
            try:
                self._reducer, missed = resume(self._setup, reader)
            except (ArithmeticError, ValueError, LookupError) as error:
                self._restart_tracker(error)
                missed = []
        for rotation in missed:
            self.journal.add_result(rotation)
        self.journal.set_checkpoint(self._reducer.snapshot())
        self.journal.commit()
        self.progress = self._reducer.progress()
        self.pulse = Pulse()
        self.on_news: Callable[[News], None] = lambda _: None
        self._queue: list[Item] = []
        self._woken = asyncio.Event()
        self._closing = False
        self._committed_s = clock.monotonic_s()
        self._free_mb = math.inf
        self._check_space()

    def add(self, items: list[Item]) -> None:
        self._queue += items
        self._woken.set()

    def close(self) -> None:
        """`run` stores what is left, and returns."""
        self._closing = True
        self._woken.set()

    async def run(self) -> None:
        while True:
            self._woken.clear()
            items, self._queue, closing = self._queue, [], self._closing
            self.pulse.allow(WORK_LIMIT_WALL_S)
            news = await asyncio.to_thread(self._process, items, closing)
            self._report(news)
            self.on_news(news)
            if closing:
                return
            await wait_for(self._woken, _IDLE_WALL_S)

    def _process(self, items: list[Item], closing: bool) -> News:
        news = News()
        has_event = False
        readings: list[StoredReading] = []
        for item, following in itertools.pairwise([*items, None]):
            if isinstance(item, tuple):
                reading, is_mark = item
                readings.append(reading)
                if is_mark or not isinstance(following, tuple):
                    self._reduce(readings, is_mark, news)
                    readings = []
            elif item is not None:
                has_event = True
                self._take_event(item)
        if news.results or has_event:
            self.journal.set_checkpoint(self._reducer.snapshot())
            self.progress = self._reducer.progress()
        overdue = self._clock.monotonic_s() - self._committed_s >= COMMIT_S
        if news.samples or news.results or has_event or overdue or closing:
            self._committed_s = self._clock.monotonic_s()
            self.journal.commit()
            self._check_space()
        if news.samples:
            self._prune(news.samples[-1])
        return news

    def _reduce(self, readings: list[StoredReading], ends_on_mark: bool, news: News) -> None:
        self.journal.add_readings(readings)
        if ends_on_mark:
            news.samples.append(readings[-1])
        try:
            # As stored, so that `reduce` gives the same numbers from the archive.
            rotations = self._reducer.add(readings_of(readings))
            news.results += [(self.journal.add_result(_finite(r)), r) for r in rotations]
            if rotations and (trace := self._reducer.last_turn()):
                news.turn = (rotations[-1].time_s, trace)
            if ends_on_mark and (stokes := self._reducer.rolling_stokes()):
                news.stokes.append(_finite(stokes))
        except (ArithmeticError, ValueError, LookupError) as error:
            self._restart_tracker(error)
            self.journal.set_checkpoint(self._reducer.snapshot())

    def _take_event(self, event: Calibration | TecHint) -> None:
        self.journal.add_event(event)
        apply(self._reducer, event)
        if isinstance(event, Calibration):
            self._calibration = event

    def _restart_tracker(self, error: Exception) -> None:
        """Exiting would replay the same readings into the same failure, and record nothing more."""
        log.error("the tracker failed", exc_info=error)
        self._crash = f"The tracker failed and began afresh: {error!r}"
        self._reducer = LiveReducer(self._setup)
        if self._calibration:
            self._reducer.calibrate(self._calibration)

    def _check_space(self) -> None:
        try:
            self._free_mb = shutil.disk_usage(self._settings.data_dir).free / 1e6
        except OSError:
            self._free_mb = 0.0

    def _prune(self, newest: StoredReading) -> None:
        """Never by a doubtful clock: one that reads years ahead would delete everything."""
        days = self._settings.retention_days
        if days is None or newest.flags & ReadingFlag.CLOCK_DOUBTFUL:
            return
        try:
            self.journal.archive.prune(newest.time_ms / 1000 - days * 86400)
        except StorageError as error:
            log.debug("pruning failed", reason=str(error))

    def _report(self, news: News) -> None:
        alarm, failure = self._health.set_alarm, self.journal.failure
        lost = "; the oldest readings are being lost" if self.journal.dropped_readings else ""
        alarm(AlarmCode.STORAGE_FAILED, failure and f"Nothing can be stored: {failure}{lost}.")
        limit_mb = self._settings.low_space_mb
        low = f"Less than {limit_mb:g} MB is free for the archive."
        alarm(AlarmCode.DISK_LOW, low if self._free_mb < limit_mb else None)
        if self._crash:
            alarm(AlarmCode.TRACKER_RESTARTED, self._crash)
            self._crash = None
        for seq, rotation in news.results:
            bad = [message for flag, message in _BAD_SIGNALS.items() if flag in rotation.flags]
            alarm(AlarmCode.BAD_SIGNAL, " ".join(bad) or None)
            log.info(
                "rotation", seq=seq, tec_tecu=rotation.tec_tecu, flags="|".join(rotation.flags)
            )


def _finite(result: S) -> S:
    """JSON cannot hold NaN or infinity, so one in the archive could never be published."""
    if any(isinstance(value, float) and not math.isfinite(value) for value in astuple(result)):
        raise ArithmeticError("a result is not finite")
    return result
