"""An archive's readings and log, as the steps that `science.replay` takes."""

import bisect
import heapq
import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

from rtm10.archive.reader import ArchiveReader
from rtm10.recording.recall import branch_at, recall_branch, recall_level
from rtm10.science.live import LiveReducer
from rtm10.science.records import Calibration
from rtm10.science.replay import ColdStart, Relearning, Resume, Settings, Step
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S
from rtm10.station.amendments import last_rewiring
from rtm10.station.log import (
    Entry,
    Kind,
    Logged,
    calibration_of,
    ends_level,
    event_of,
    fresh_start_entry,
    maps_of,
    setup_of,
)

# Readings are stored with the wiring applied. A smaller correction passes for a jump of the centre.
_REWIRED_DEG = 20.0


def why_start_afresh(old: list[Logged], new: list[Logged]) -> str | None:
    """Return why the tracker's state after the `old` entries is unfit for the `new`, if it is."""
    if key := settings_after(old).setup.unfit_for(settings_after(new).setup):
        return f"{key} changed"
    if last_rewiring(old, _REWIRED_DEG) != last_rewiring(new, _REWIRED_DEG):
        return "the synchro's zero or direction, or the signal's sign, changed"
    return None


def settings_after(log: list[Logged]) -> Settings:
    """Return the settings that these entries leave in force, with the calibration that holds."""
    last = next(entry for *_, entry in reversed(log) if entry.kind is Kind.SETTINGS)
    held = calibrations_by_entry(log)[log[-1].id]
    return Settings(setup_of(last), held[-1] if held else None)


def calibrations_by_entry(log: list[Logged]) -> dict[int, list[Calibration]]:
    """For each entry's id, list the calibrations that hold under its settings, earlier or later."""
    found: dict[int, list[Calibration]] = {}
    ends, held = calibration_ends(log), list[Calibration]()
    for id_, _, entry in log:
        found[id_] = held = [] if any(entry is end for end in ends) else held
        if entry.kind is Kind.CALIBRATION:
            held.append(calibration_of(entry))
    return found


def calibration_ends(log: list[Logged]) -> list[Entry]:
    """Return the entries of settings at which calibrations end."""
    settings = [entry for *_, entry in log if entry.kind is Kind.SETTINGS]
    return [new for old, new in pairwise(settings) if setup_of(old).calibration_ends(setup_of(new))]


def count_before(log: list[Logged], reading_id: int) -> int:
    """Count the entries that came before a reading."""
    return bisect.bisect_left(log, reading_id, key=lambda logged: logged.reading_id)


def steps(
    reader: ArchiveReader,
    log: list[Logged],
    first_id: int,
    last_id: int,
    resumed: bool = False,
    held: Setup | None = None,
    last_entry_id: float = math.inf,
) -> Iterator[Step]:
    """Yield the readings between two ids, with `log` and the maps among and just after them.

    A change of settings is taken as the daemon takes it, unless one setup is `held` throughout.
    If the replay is `resumed` just after the first reading, that one is left out.
    """
    after_id = max(first_id - 1 + resumed, 0)
    count = count_before(log, first_id)
    maps = [logged for logged in reader.maps_among(first_id, last_id) if logged.id <= last_entry_id]
    standing = log[count : count_before(log, last_id + 1)]
    for _, reading_id, entry in heapq.merge(standing, maps, key=lambda logged: logged.id):
        yield from reader.readings(after_id=after_id, last_id=reading_id)
        after_id = reading_id
        if entry.kind is Kind.MAPS:
            yield maps_of(entry)
        else:
            count += 1
            yield from steps_of_entry(reader.path, log[:count], held)
    yield from reader.readings(after_id=after_id, last_id=last_id)


def steps_of_entry(path: Path, log: list[Logged], held: Setup | None = None) -> Iterator[Step]:
    """Yield what the last of these entries does to the tracker."""
    entry = log[-1].entry
    if entry.kind is Kind.SETTINGS:
        new = settings_after(log)
        yield Settings(held or new.setup, new.calibration, ends_level(entry))
    elif entry.kind is not Kind.FRESH_START:
        yield event_of(entry)
    elif not held:
        yield Relearning(partial(_last_days, path, log))


def live_steps(reader: ArchiveReader, first_id: int, last_id: int) -> Iterator[Step]:
    """Yield the steps that give the daemon's results between two readings, and some before.

    They begin at the nearest earlier place where the tracker's state is known: a kept snapshot,
    a fresh start, or the archive's first reading.
    """
    log, oldest_id = with_fresh_starts(reader.log_of()), reader.first_reading_id()
    fresh_ids = [e.reading_id for e in log if e.entry.kind is Kind.FRESH_START]
    start_id = max((id_ for id_ in fresh_ids if oldest_id <= id_ < first_id), default=0)
    kept = _usable(log, reader.snapshot_near(first_id))
    if not (start_id or kept) and oldest_id > 1:
        # What came before has been pruned, so the rows differ up to the next snapshot.
        kept = _usable(log, reader.snapshot_near(first_id, later=True))
        earlier = log[: count_before(log, oldest_id)]
        yield from (settings_after(earlier), cold_start(reader, earlier, oldest_id))
        yield from steps(reader, log, oldest_id, min(kept[0] if kept else last_id, last_id))
        if not kept or kept[0] >= last_id:
            return
    if kept and kept[0] > start_id:
        start_id = kept[0]
        yield Resume(kept[1])
    else:
        yield settings_after(log[: max(count_before(log, start_id), 1)])
    yield from steps(reader, log, start_id, last_id, resumed=start_id > 0)


def cold_start(reader: ArchiveReader, earlier: list[Logged], reading_id: int) -> ColdStart:
    """Return the branch and the level that the daemon had at a reading, after these entries."""
    time_s = next(reader.readings(after_id=reading_id - 1)).time_s.item(0)
    setup = settings_after(earlier).setup
    level = recall_level(reader, earlier, setup, time_s, (reading_id, math.inf))
    return ColdStart(branch_at(reader, earlier, reading_id, time_s), level)


def _usable(log: list[Logged], kept: tuple[int, bytes] | None) -> tuple[int, bytes] | None:
    """Return a snapshot unless it is damaged, or of another version of the tracker."""
    try:
        if kept:
            LiveReducer.restore(settings_after(log[: count_before(log, kept[0])]).setup, kept[1])
    except ValueError:
        return None
    return kept


def with_fresh_starts(log: list[Logged]) -> list[Logged]:
    """Add the fresh starts at changes of settings, which releases up to 0.2.0 did not log."""
    settings = [logged for logged in log if logged.entry.kind is Kind.SETTINGS]
    logged_at = {reading_id for _, reading_id, entry in log if entry.kind is Kind.FRESH_START}
    implied = [
        new._replace(entry=fresh_start_entry(new.entry.time_s, f"{key} changed"))
        for old, new in pairwise(settings)
        if (key := setup_of(old.entry).unfit_for(setup_of(new.entry)))
        and new.reading_id not in logged_at
    ]
    return list(heapq.merge(log, implied, key=lambda logged: logged.id))


def _last_days(path: Path, log: list[Logged]) -> Iterator[Step]:
    """Learn the circle from the days before the fresh start that ends these entries."""
    setup, (entry_id, last_id, entry) = settings_after(log).setup, log[-1]
    with ArchiveReader(path) as reader:
        relearn_s = entry.details["relearn_days"] * DAY_S
        first_id = reader.id_observed_before(last_id, relearn_s) if relearn_s else last_id + 1
        rewired = last_rewiring(log, _REWIRED_DEG)
        first_id = (
            max(first_id - 1, _tuned_at(log, setup), rewired.reading_id if rewired else 0) + 1
        )
        earlier = log[: count_before(log, first_id)]
        # After a retuning or rewiring there are no readings to learn from, nor later results.
        ahead = next(reader.readings(after_id=first_id - 1, last_id=min(first_id, last_id)), None)
        before_s = ahead.time_s.item(0) if ahead else entry.time_s
        yield Settings(setup, settings_after(earlier).calibration)
        level = recall_level(reader, earlier, setup, before_s, (first_id, entry_id))
        yield ColdStart(branch := recall_branch(reader, log), level)
        if branch and branch.time_s > before_s:
            # The branch already holds the older hints, which a young circle could misplace.
            recent_id = reader.id_observed_before(last_id, DAY_S)
            log = [e for e in log if e.entry.kind is not Kind.HINT or e.reading_id >= recent_id]
        yield from steps(reader, log, first_id, last_id, held=setup, last_entry_id=entry_id)
    yield settings_after(log)


def _tuned_at(log: list[Logged], setup: Setup) -> int:
    """Return the id of the last reading at another frequency, which saw another sky."""
    reading_id = 0
    for logged in reversed([logged for logged in log if logged.entry.kind is Kind.SETTINGS]):
        if setup_of(logged.entry).frequency_mhz != setup.frequency_mhz:
            return reading_id
        reading_id = logged.reading_id
    return 0
