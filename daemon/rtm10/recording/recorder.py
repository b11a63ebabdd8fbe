"""Reduces the queued readings, commits them, and then hands the results to the publisher.

If the commit fails, they are published all the same, and `storage_failed` is raised.
"""

import shutil
from collections.abc import Callable
from functools import partial

import structlog

from rtm10.archive.schema import SPAN_BITS
from rtm10.archive.store import StorageError
from rtm10.config.model import Config
from rtm10.recording.health import Health
from rtm10.recording.inbox import MARK_DEG, Inbox, Item
from rtm10.recording.pipeline import Pipeline, PipelineOutput
from rtm10.recording.plain_watch import PlainRowWatch
from rtm10.runtime.clock import Clock
from rtm10.runtime.waiting import WatchdogDeadline, finish_in_thread, wait_for
from rtm10.science.records import Flag
from rtm10.station.alarms import AlarmCode
from rtm10.station.log import Entry

log = structlog.get_logger()

COMMIT_S = 10.0  # Readings come in batches of 10-15 s, so a power cut costs less than 35 s.
WORK_LIMIT_WALL_S = 120.0  # Work that takes longer, as on a dead disk, counts as a hang.
SILENT_TURNS = 3  # With no result for so long, beyond spinning up and settling, an alarm is raised.
_IDLE_WALL_S = 2.0
_BAD_SIGNALS = {
    Flag.OVERLOAD: "The voltmeter overloaded during the last turn.",
    Flag.FLAT_SIGNAL: "The radiometer's signal is dead or flat.",
}


class Recorder:
    """Empties the inbox on a thread, so that neither the disk nor the maths delays a reading."""

    def __init__(
        self,
        config: Config,
        clock: Clock,
        health: Health,
        inbox: Inbox,
        pipeline: Pipeline,
        publish: Callable[[PipelineOutput], None],
    ) -> None:
        self._config, self._clock, self._health = config, clock, health
        self._inbox, self._pipeline, self._publish = inbox, pipeline, publish
        self._buffer = pipeline.buffer
        self.deadline = WatchdogDeadline()
        self._closing = False
        self._committed_s = self._result_s = clock.monotonic_s()
        self._stored_seq = self._buffer.results.last_seq
        self._pruned_span: int | None = None
        self._free_mb = self._measure_space()
        self._plain_rows = PlainRowWatch(self._buffer.archive.path, config.instrument.period_s)
        health.set_alarm(AlarmCode.NO_PLAIN_ROWS, self._plain_rows.message)

    def close(self) -> None:
        """Make `run` store what is left, and return."""
        self._closing = True
        self._inbox.filled.set()

    async def run(self) -> None:
        self.deadline.watch_this_task()
        while True:
            closing, taken_s = self._closing, self._clock.monotonic_s()
            self._health.station_log.flush(everything=closing)
            items = self._inbox.get()
            self.deadline.renew(WORK_LIMIT_WALL_S)
            output = await finish_in_thread(partial(self._process, items, closing))
            self._report(output)
            self._watch_for_silence(taken_s)
            self._publish(output)
            if closing:
                return
            await wait_for(self._inbox.filled, _IDLE_WALL_S)

    def _process(self, items: list[Item], closing: bool) -> PipelineOutput:
        output = self._pipeline.add(items)
        has_entry = any(isinstance(item, Entry) for item in items)
        overdue = self._clock.monotonic_s() - self._committed_s >= COMMIT_S
        if output.samples or output.results or has_entry or overdue or closing:
            self._committed_s = self._clock.monotonic_s()
            self._buffer.commit()
            self._free_mb = self._measure_space()
        if output.samples:
            self._prune()
        return output

    def _measure_space(self) -> float:
        try:
            return shutil.disk_usage(self._config.archive.data_dir).free / 1e6
        except OSError:
            return 0.0

    def _prune(self) -> None:
        days, span = self._config.archive.retention_days, self._buffer.last_reading_id >> SPAN_BITS
        if days is None or span == self._pruned_span:
            return
        mark_gap_s = self._config.instrument.period_s * MARK_DEG / 360
        try:
            if self._buffer.archive.prune(days * 86400, mark_gap_s):
                self._pruned_span = span
        except StorageError as error:
            log.debug("pruning failed", reason=str(error))

    def _report(self, output: PipelineOutput) -> None:
        alarm, failure = self._health.set_alarm, self._buffer.failure
        lost = "; the oldest readings are being lost" if self._buffer.dropped_readings else ""
        alarm(AlarmCode.STORAGE_FAILED, failure and f"Nothing can be stored: {failure}{lost}.")
        limit_mb = self._config.archive.low_space_mb
        low = f"Less than {limit_mb:g} MB is free for the archive."
        alarm(AlarmCode.DISK_LOW, low if self._free_mb < limit_mb else None)
        if self._buffer.damage:
            alarm(AlarmCode.ARCHIVE_DAMAGED, self._buffer.damage)
            self._buffer.damage = None
        if self._pipeline.crash:
            alarm(AlarmCode.TRACKER_RESTARTED, self._pipeline.crash)
            self._pipeline.crash = None
        jump_tecu = output.offset_jump_tecu
        jumped = f"The TEC has moved by {-(jump_tecu or 0):+.0f} TECU against the GPS maps."
        alarm(
            AlarmCode.OFFSET_JUMPED,
            f"{jumped} The synchro may have slipped." if jump_tecu else None,
        )
        self._plain_rows.add(output.results)
        alarm(AlarmCode.NO_PLAIN_ROWS, self._plain_rows.message)
        for seq, event in output.events:
            log.info("event", seq=seq, kind=event.kind.value, ended=event.end_s is not None)
        for seq, rotation in output.results:
            bad = [message for flag, message in _BAD_SIGNALS.items() if flag in rotation.flags]
            alarm(AlarmCode.BAD_SIGNAL, " ".join(bad) or None)
            log.info(
                "rotation", seq=seq, tec_tecu=rotation.tec_tecu, flags="|".join(rotation.flags)
            )

    def _watch_for_silence(self, taken_s: float) -> None:
        """Raise an alarm when results are due and none is stored, whatever the cause."""
        if self._buffer.results.last_seq > self._stored_seq and not self._buffer.failure:
            self._stored_seq, self._result_s = self._buffer.results.last_seq, taken_s
        instrument, acquisition = self._config.instrument, self._config.acquisition
        limit_s = SILENT_TURNS * instrument.period_s + acquisition.spin_up_s
        limit_s += acquisition.settle_taus * instrument.tau_s
        silent = taken_s - max(self._result_s, self._health.results_due_from_s) > limit_s
        message = f"No result has been stored for over {limit_s / 60:.0f} min."
        self._health.set_alarm(AlarmCode.NO_RESULTS, message if silent else None)
