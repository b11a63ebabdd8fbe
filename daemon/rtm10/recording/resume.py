"""Brings the tracker up to the end of the archive, under the settings of this start."""

import structlog

from rtm10.archive.database import SeqRange
from rtm10.archive.reader import ArchiveReader
from rtm10.archive.store import Archive
from rtm10.config.model import Config
from rtm10.recording import replay_steps
from rtm10.recording.write_buffer import WriteBuffer
from rtm10.science.events.finder import MEMORY_S, EventFinder
from rtm10.science.live import LiveReducer
from rtm10.science.records import Rotation
from rtm10.science.replay import replay
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S
from rtm10.station.log import Details, Kind, Logged, settings_entries

log = structlog.get_logger()


def open_archive(config: Config, time_s: float, *, simulated: bool) -> Archive:
    """Open the configuration's archive for writing, or create it with these settings."""
    return Archive(
        config.archive.data_dir,
        station=config.station,
        simulated=simulated,
        setup=config.setup(),
        time_s=time_s,
        settings=config.logged_settings(),
    )


def note_settings(
    buffer: WriteBuffer, old: list[Logged], new: Details, time_s: float
) -> list[Logged]:
    """Log these settings if they are new, and return the entries that were added."""
    last = [entry.details for *_, entry in old if entry.kind is Kind.SETTINGS][-1]
    entries = settings_entries(time_s, last, new)
    added = [buffer.add_entry(entry) for entry in entries]
    if (
        replay_steps.settings_after(old).calibration
        and not replay_steps.settings_after(old + added).calibration
    ):
        log.warning("the calibration has ended with the settings that it was made under")
    return added


def resume(
    reader: ArchiveReader, stored: list[Logged]
) -> tuple[LiveReducer, list[Rotation], str | None]:
    """Return the tracker, and any results that stored readings give but the archive lacks.

    If the tracker's state is lost, it comes back cold, with the reason.
    """
    checkpoint, last_seq = reader.checkpoint(), reader.last_seq()
    if not checkpoint and not last_seq:
        reducer = LiveReducer(replay_steps.settings_after(stored[:1]).setup)
        steps = replay_steps.steps(
            reader, replay_steps.with_fresh_starts(stored), 0, reader.last_reading_id()
        )
        return reducer, list(replay(reducer, steps)), None
    setup, (reading_id, snapshot) = (
        replay_steps.settings_after(stored).setup,
        checkpoint or (0, b""),
    )
    try:
        reducer = LiveReducer.restore(setup, snapshot)
    except ValueError as error:
        return LiveReducer(setup), [], str(error)
    # An entry that bears on results is stored with a checkpoint, so only readings can follow one.
    rows = list(replay(reducer, reader.readings(after_id=reading_id)))
    last_s = [row.time_s for _, row in reader.results(seqs=SeqRange(after=max(last_seq - 1, 0)))]
    known = [n for n, row in enumerate(rows, 1) if round(row.time_s * 1000) / 1000 in last_s]
    return reducer, rows[max(known, default=0) :], None


def resume_events(reader: ArchiveReader, setup: Setup) -> EventFinder:
    """Return the search for events, as it stood at the last stored result."""
    # By `seq`, which no clock can upset. The feed never turns a quarter faster than it should.
    turns_per_s, last_seq = 1.25 / setup.period_s, reader.last_seq()
    oldest, recent = (max(last_seq - round(s * turns_per_s), 0) for s in (MEMORY_S, DAY_S))
    rows = (row for _, row in reader.results(seqs=SeqRange(after=recent)))
    return EventFinder(setup, rows, reader.latest_events(), reader.plain_tecs(oldest, recent))
