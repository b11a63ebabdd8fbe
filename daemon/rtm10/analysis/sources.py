"""Where readings come from: recordings or an archive. Each gives the steps around a range.

A range's rows must be those of the whole, so more than the range is read, and the rest dropped.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from rtm10.analysis.stretches import LoggedSettings
from rtm10.archive.reader import ArchiveReader
from rtm10.errors import UserError
from rtm10.recording import replay_steps
from rtm10.recording.recall import branch_at, last_hint
from rtm10.runtime.times import to_iso
from rtm10.science.branch import Decision
from rtm10.science.fit_spans import fit_span
from rtm10.science.gps.maps import Maps
from rtm10.science.records import Calibration, Readings, Span
from rtm10.science.replay import Settings, Step
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S
from rtm10.science.turns import MAX_TURN_PERIODS, TurnCutter
from rtm10.station.amendments import Amendment, settings_at, wiring_of
from rtm10.station.log import Kind, Logged, maps_of, setup_of

_LEAD_S = DAY_S  # The screening of a turn remembers the hours before it.


class NoReadings(UserError):
    """The range holds no reading."""


class Excerpt(NamedTuple):
    """The steps that a method needs for a range. They can be taken once."""

    steps: Iterable[Step]
    reading_count: int
    extent: Span | None = None  # Of all the readings, if the steps hold only some.
    origin_deg: float | None = None  # At which the turns of the first readings began.
    maps: Sequence[Maps] = ()


@dataclass(frozen=True, slots=True)
class Recorded:
    """Recordings, with a range of them."""

    chunks: Callable[[], Iterable[Readings]]
    whole_count: int
    span: Span
    reading_count: int  # In the range, as are the next two.
    first_s: float
    last_s: float

    @classmethod
    def of(cls, chunks: Callable[[], Iterable[Readings]], span: Span) -> "Recorded":
        whole_count, count, all_s, inside_s = 0, 0, list[float](), list[float]()
        for chunk in chunks():
            time_s = _within(chunk, span).time_s
            whole_count, count = whole_count + len(chunk), count + len(time_s)
            all_s += chunk.time_s.min(), chunk.time_s.max()
            inside_s += time_s[[0, -1]].tolist() if len(time_s) else ()
        if not count:
            ends = f"{to_iso(min(all_s))} to {to_iso(max(all_s))}"
            raise NoReadings(f"no readings between --from and --to; they run from {ends}")
        return cls(chunks, whole_count, span, count, inside_s[0], inside_s[-1])

    def excerpt(self, method: str, _as_published: bool) -> Excerpt:
        """The paper's methods take the range as their session; the others take every reading."""
        whole = method in ("smooth", "live")

        def steps() -> Iterator[Step]:
            yield LoggedSettings(Setup(), None)
            yield from (chunk if whole else _within(chunk, self.span) for chunk in self.chunks())

        return Excerpt(steps(), self.whole_count if whole else self.reading_count)


def _within(readings: Readings, span: Span) -> Readings:
    return readings[(readings.time_s >= span[0]) & (readings.time_s < span[1])]


@dataclass(frozen=True, slots=True)
class Archived:
    """A range of an archive, with what its log says of it."""

    path: Path
    simulated: bool
    span: Span
    ids: tuple[int, int]  # Of the range's first and last reading.
    first_s: float
    last_s: float
    log: list[Logged] = field(repr=False)  # The `STANDING` kinds.
    amendments: list[Amendment]  # All that are in force.

    @classmethod
    def of(cls, path: Path, span: Span) -> "Archived":
        with ArchiveReader(path) as archive:
            amendments = archive.amendments()
            if not (ids := ids_of(archive, span, amendments)):
                ranged = "" if span == (-math.inf, math.inf) else " between --from and --to"
                raise NoReadings(f"{archive.path}: no readings{ranged}")
            first_s, last_s = (_time_s(archive, id_) for id_ in ids)
            known = archive.path, archive.simulated, span, ids, first_s, last_s
            archived = cls(*known, replay_steps.with_fresh_starts(archive.log_of()), amendments)
            setup_of(archived.settings[0].entry)  # Here, where the reader can name any damage.
            return archived

    @property
    def reading_count(self) -> int:
        return self.ids[1] + 1 - self.ids[0]

    @property
    def settings(self) -> list[Logged]:
        """The range's entries of settings, from the one in force at its first reading."""
        return self._settings_among(*self.ids)

    @property
    def calibrations(self) -> list[Calibration]:
        held = replay_steps.calibrations_by_entry(self.log)
        return list(dict.fromkeys(one for logged in self.settings for one in held[logged.id]))

    def wiring(self, logged: Logged) -> dict[str, float]:
        return wiring_of([e for e in self.log if e.id >= logged.id])

    def maps_between(self, first_s: float, last_s: float) -> list[Maps]:
        dated_s = max(first_s - DAY_S, 0.0), min(last_s, 1e11)  # An open end has no date.
        with ArchiveReader(self.path) as archive:
            return [maps_of(e) for *_, e in archive.maps_of_days(*dated_s)]

    def branch_at(self, time_s: float) -> Decision | None:
        """Return the daemon's branch at a time, unless its settings then have been amended."""
        with ArchiveReader(self.path) as archive:
            if not (ids := archive.id_range(time_s, time_s + DAY_S)):
                return None
            earlier = self.log[: replay_steps.count_before(self.log, ids[0])]
            branch = branch_at(archive, earlier, ids[0], time_s)
        times_s = (time_s, branch.time_s) if branch else ()
        return None if any(settings_at(self.amendments, at_s) for at_s in times_s) else branch

    def excerpt(self, method: str, as_published: bool) -> Excerpt:
        with ArchiveReader(self.path) as archive:
            (from_s, to_s), extent, origin_deg = self.span, archive.extent_s(), None
            first_id, last_id = self.ids
            if method == "smooth":
                from_s = fit_span(max(from_s, min(extent[0], to_s)), extent)[0] - _LEAD_S
                to_s = fit_span(min(to_s - 0.001, max(extent[1], from_s)), extent)[1]
            if method in ("smooth", "live"):  # The turns at the ends lie partly outside.
                turn_s = MAX_TURN_PERIODS * setup_of(self.settings[-1].entry).period_s
                wider = (
                    ids_of(archive, (from_s - turn_s, to_s + turn_s), self.amendments) or self.ids
                )
                first_id, last_id = min(*wider, first_id), max(*wider, last_id)
            if method == "smooth":
                origin_deg = self._origin_deg(archive, first_id)
            elif method == "live" and as_published:
                return Excerpt(self._live_steps(first_id, last_id), last_id + 1 - first_id)
            elif method == "live":
                first_id = archive.first_reading_id()  # No snapshot fits other settings.
        steps, maps = self._steps(first_id, last_id), self.maps_between(from_s, to_s)
        return Excerpt(steps, last_id + 1 - first_id, extent, origin_deg, maps)

    def _live_steps(self, first_id: int, last_id: int) -> Iterator[Step]:
        with ArchiveReader(self.path) as archive:
            yield from replay_steps.live_steps(archive, first_id, last_id)

    def _steps(self, first_id: int, last_id: int) -> Iterator[Step]:
        """Yield readings and entries, with each change of settings as `LoggedSettings`."""
        log, entries = self.log, iter(self._settings_among(first_id, last_id))
        earlier, held = (
            log[: replay_steps.count_before(log, first_id)],
            replay_steps.calibrations_by_entry(log),
        )
        with ArchiveReader(self.path) as archive:

            def logged_settings(step: Settings) -> LoggedSettings:
                logged = next(entries)
                next_id = min(max(logged.reading_id + 1, first_id), last_id)
                more = self.wiring(logged), held[logged.id], _time_s(archive, next_id)
                return LoggedSettings(step.setup, step.calibration, step.new_level, *more)

            yield logged_settings(replay_steps.settings_after(earlier))
            yield from filter(None, [last_hint(archive, earlier)])
            until_last = log[: replay_steps.count_before(log, last_id)]
            for step in replay_steps.steps(archive, until_last, first_id, last_id):
                yield logged_settings(step) if isinstance(step, Settings) else step

    def _settings_among(self, first_id: int, last_id: int) -> list[Logged]:
        settings = [logged for logged in self.log if logged.entry.kind is Kind.SETTINGS]
        first, end = (replay_steps.count_before(settings, id_) for id_ in (first_id, last_id))
        return settings[first - 1 : end]

    def _origin_deg(self, archive: ArchiveReader, reading_id: int) -> float:
        """Return the angle at which the turns around a reading begin: the first after a gap."""
        period_s = setup_of(self._settings_among(reading_id, reading_id)[0].entry).period_s
        first_id = last_id = archive.first_reading_id()
        pause_s = archive.last_pause_s(_time_s(archive, reading_id), 1.2 * period_s)
        if pause_s and (ids := archive.id_range(min(pause_s), max(pause_s))):
            first_id, last_id = ids
        cutter = TurnCutter()
        for readings in archive.readings(after_id=first_id - 1, last_id=min(last_id, reading_id)):
            cutter.add(readings, period_s)
        return cutter.origin_deg or 0.0


def ids_of(
    archive: ArchiveReader, span: Span, amendments: Sequence[Amendment]
) -> tuple[int, int] | None:
    """Return the first and last reading that may belong to a range, with its clock amended."""
    stored = [span]
    for one in amendments:
        if offset_s := one.clock_offset_s:
            stored.append((max(span[0] + offset_s, one.from_s), min(span[1] + offset_s, one.to_s)))
    found = [id_ for times_s in stored for id_ in archive.id_range(*times_s) or ()]
    return (min(found), max(found)) if found else None


def _time_s(archive: ArchiveReader, reading_id: int) -> float:
    """Return the time of a reading, or of the next that was stored."""
    return float(next(archive.readings(after_id=reading_id - 1)).time_s.item(0))
