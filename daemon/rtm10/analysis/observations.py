"""Readings with all that their reduction needs, and their reduction by any method."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise
from pathlib import Path

from rtm10.analysis import notices
from rtm10.analysis.request import Request
from rtm10.analysis.sources import Archived, Recorded
from rtm10.analysis.stretches import LoggedSettings, measure
from rtm10.archive.reader import ArchiveReader, is_archive
from rtm10.errors import UserError
from rtm10.formats.map_days import read_days
from rtm10.formats.recording import spool_recording
from rtm10.formats.results import read_calibrations, read_hints
from rtm10.formats.table.schema import Notify
from rtm10.formats.unpack import part_of
from rtm10.runtime.times import to_datetime, to_iso
from rtm10.science.branch import Decision
from rtm10.science.events.finder import MEMORY_S
from rtm10.science.faraday import igrf_warning
from rtm10.science.gps.maps import Maps
from rtm10.science.gps.offline import disbelieved
from rtm10.science.hindsight import Known, solve
from rtm10.science.live import LiveReducer
from rtm10.science.records import Calibration, Progress, Readings, Rotation, TecHint
from rtm10.science.reduction import MEASURING_SHARE, in_chunks
from rtm10.science.replay import ColdStart, Dated, Relearning, Step, by_time, replay
from rtm10.science.setup import Setup
from rtm10.science.sky import HOUR_S
from rtm10.station.amendments import Amendment, amended_setup, settings_at
from rtm10.station.log import hints_in, setup_of

# Takes the label of a long step, and gives a block within which its progress may be told.
Stage = Callable[[str], AbstractContextManager[Progress | None]]
HINT_LIFE_S = HOUR_S  # TEC can change by most of a wrap in an hour.


@dataclass(frozen=True, slots=True)
class Observations:
    """A source of readings, and what the request gives in the place of its log.

    It holds no readings: each reduction takes them from the source again.
    """

    request: Request
    source: Archived | Recorded
    given_calibrations: list[Calibration] | None = None
    given_hints: list[TecHint] | None = None
    first_hint: TecHint | None = None
    map_files: Mapping[Maps, Path] = field(default_factory=dict)

    @property
    def archived(self) -> Archived | None:
        return self.source if isinstance(self.source, Archived) else None

    @property
    def setup(self) -> Setup:
        """The settings at the range's last reading, as amended."""
        if not self.archived:
            return self.request.setup_over(Setup())
        logged = self.request.setup_over(setup_of(self.archived.settings[-1].entry))
        return amended_setup(logged, settings_at(self.amendments, self.source.last_s))

    @property
    def all_amendments(self) -> list[Amendment]:
        """All that are in force. A recording has none."""
        return self.archived.amendments if self.archived else []

    @property
    def amendments(self) -> list[Amendment]:
        """Those that reach into the range."""
        return [one for one in self.all_amendments if one.overlaps(*self.request.span)]

    @property
    def calibrations(self) -> list[Calibration]:
        if self.given_calibrations is not None:
            return self.given_calibrations
        return self.archived.calibrations if self.archived else []

    @property
    def reading_count(self) -> int:
        return self.source.reading_count

    def maps_between(self, first_s: float, last_s: float) -> list[Maps]:
        """Return the days of maps that reach into a span, in the order of their issue."""
        issues = list(self.map_files)
        if self.archived and not self.request.map_paths:
            issues = self.archived.maps_between(first_s, last_s)
        return [maps for maps in issues if maps.time_s < last_s and maps.times_s[-1] > first_s]

    def results_before(self, time_s: float) -> list[Rotation]:
        """Return the archive's results of the weeks before a time, for the quiet-day curve."""
        if not self.archived:
            return []
        doubted = [one for one in self.archived.amendments if not one.is_note]
        with ArchiveReader(self.archived.path) as archive:
            rows = (row for _, row in archive.results(time_s - MEMORY_S, time_s - 1))
            return [r for r in rows if not any(a.from_s <= r.time_s < a.to_s for a in doubted)]

    def steps_since(self, from_s: float) -> Iterator[Step]:
        """Return the readings and settings from a time, even one before the range, to its end."""
        source, span = self.source, (from_s, self.request.span[1])
        if isinstance(source, Archived):
            source = Archived.of(source.path, span)
        else:
            source = Recorded.of(source.chunks, span)
        return self._with_given(source.excerpt("paper3", False).steps)  # It reads nothing more.

    def reduce(self, method: str, progress: Progress | None = None) -> list[Rotation]:
        """Return the range's rows. Raises UserError if there are none."""
        if not (rows := self.rows(method, progress)):
            raise UserError(f"the {self.reading_count} readings hold no full turn of the feed")
        return rows

    def rows(self, method: str, progress: Progress | None = None) -> list[Rotation]:
        report, (from_s, to_s) = progress or (lambda _: None), self.request.span
        rows = self._replayed(report) if method == "live" else self._solved(method, report)
        # By the time as it is written, so that `export` would choose the same rows.
        return [row for row in rows if from_s <= round(row.time_s * 1000) / 1000 < to_s]

    def _replayed(self, report: Progress) -> Iterator[Rotation]:
        as_published = bool(self.archived) and not self.request.overrides
        steps, count, *_ = self.source.excerpt("live", as_published)
        if not as_published:
            given: list[Dated] = [*(self.given_calibrations or ()), *self.map_files]
            steps = _with_cold_starts(by_time(self._with_given(steps), given), self._branch_at)
        return replay(LiveReducer(self.setup), in_chunks(steps, count, report))

    def _solved(self, method: str, report: Progress) -> Iterator[Rotation]:
        steps, count, extent, origin_deg, maps = self.source.excerpt(method, False)
        maps = list(self.map_files) if self.request.map_paths else maps
        steps = in_chunks(self._with_given(steps), count, lambda f: report(MEASURING_SHARE * f))
        stretches = measure(steps, method, self.all_amendments, origin_deg)
        done, turns = MEASURING_SHARE, sum(len(stretch.meter.turns) for stretch in stretches)
        # A recording has no log, so its branch must be carried from its first fit on.
        from_s, to_s = self.request.span
        wanted = (from_s - 1 if self.archived else -math.inf), to_s + 1
        for meter, calibrations, hints in stretches:
            start, done = done, done + (1 - MEASURING_SHARE) * len(meter.turns) / turns
            known = Known(calibrations, hints, maps, self._branch_at, extent, wanted)
            yield from solve(meter, known, part_of(report, start, done) or report)

    def _with_given(self, steps: Iterable[Step]) -> Iterator[Step]:
        """Put the request's settings and hints in the place of the log's, and drop the rest."""
        replaced = {
            Calibration: self.given_calibrations is not None,
            TecHint: self.given_hints is not None,
            Maps: bool(self.request.map_paths),
            Relearning: True,
        }
        hints = [*filter(None, [self.first_hint]), *(self.given_hints or ())]

        def kept() -> Iterator[Step]:
            for step in steps:
                if isinstance(step, LoggedSettings):
                    step = replace(step, setup=self.request.setup_over(step.setup))
                    if self.given_calibrations is not None:
                        step = replace(step, calibration=None, calibrations=self.given_calibrations)
                    yield step
                elif not replaced.get(type(step)):
                    yield step

        return _without_stale_hints(by_time(kept(), hints))

    def _branch_at(self, time_s: float) -> Decision | None:
        archived = self.archived
        return archived.branch_at(time_s) if archived and self.given_hints is None else None


def _without_stale_hints(steps: Iterable[Step]) -> Iterator[Step]:
    """Drop the hints from long before the first reading."""
    steps, early = iter(steps), list[Step]()
    for step in steps:
        early.append(step)
        if isinstance(step, Readings) and len(step):
            from_s = step.time_s.item(0) - HINT_LIFE_S
            early = [one for one in early if not isinstance(one, TecHint) or one.time_s > from_s]
            break
    yield from chain(early, steps)


def _with_cold_starts(
    steps: Iterable[Step], branch_at: Callable[[float], Decision | None]
) -> Iterator[Step]:
    """Start the live tracker on its branch at first, and under settings that its state misfits."""
    last = None
    for step in steps:
        if not isinstance(step, LoggedSettings):
            yield step
            continue
        # A calibration that an option gave is in no step of settings, and must outlast them.
        if not last or (step.setup, step.calibrations) != (last.setup, last.calibrations):
            yield step
        if not last or last.setup.unfit_for(step.setup):
            yield ColdStart(branch_at(step.time_s))
        last = step


def unwatched(_label: str) -> AbstractContextManager[None]:
    """Run a stage without showing its progress."""
    return nullcontext()


def read_and_reduce(
    request: Request, method: str, notify: Notify, stage: Stage
) -> tuple[Observations, list[Rotation]]:
    with stage("Reading") as progress:
        observations = load_observations(request, method, notify, progress)
    with stage("Reducing") as progress:
        rows = observations.reduce(method, progress)
    if files := observations.map_files:
        for maps in sorted(disbelieved(observations.setup, rows, [*files]), key=lambda m: m.key):
            notify(
                f"{files[maps]}: its maps of {to_datetime(maps.time_s).date()} do not follow the "
                "measured TEC, and give no branch and no level"
            )
    return observations, rows


def load_observations(
    request: Request, method: str, notify: Notify, progress: Progress | None
) -> Observations:
    source: Archived | Recorded
    dated: list[TecHint] = []
    if not any(map(is_archive, request.sources)):
        chunks = spool_recording(request.sources, request.table, notify, progress)
        source = Recorded.of(chunks, request.span)
    elif len(request.sources) == 1:
        source = Archived.of(request.sources[0], request.span)
        dated = hints_in(source.log)
        _refuse_retuning(source, request)
        for notice in notices.of_settings(source, request, method):
            notify(notice)
        if source.simulated:
            notify(f"{request.sources[0]}: the data is simulated")
    else:
        raise UserError("give either one archive or folder, or recordings, but not several or both")
    found = Observations(request, source)
    if path := request.calibrations_path:
        found = replace(found, given_calibrations=read_calibrations(path, request.table, notify))
    if path := request.hints_path:
        dated = read_hints(path, request.table, notify)
        found = replace(found, given_hints=dated)
    site = found.setup
    files = {day: path for path in request.map_paths for day in read_days([path], site, notify)}
    hint = _first_hint(request, source.first_s, dated, notify)
    if found.calibrations and request.kelvin_per_mv is not None:
        notify("--kelvin-per-mv holds only where no calibration on Cas A sets the scale")
    if outdated := igrf_warning(site, [source.first_s, source.last_s]):
        notify(outdated)
    return replace(found, map_files=files, first_hint=hint)


class Retuned(UserError):
    """The range spans two frequencies, and a table, a figure or a file of netCDF has one."""

    def __init__(self, time_s: float) -> None:
        super().__init__(
            f"frequency_mhz changed at {to_iso(time_s)}; "
            "take each side by itself, with --from and --to"
        )


def _refuse_retuning(source: Archived, request: Request) -> None:
    for old, new in () if request.setup else pairwise(entry for *_, entry in source.settings):
        if setup_of(old).frequency_mhz != setup_of(new).frequency_mhz:
            raise Retuned(new.time_s)


def _first_hint(
    request: Request, first_s: float, dated: list[TecHint], notify: Notify
) -> TecHint | None:
    """Return the undated hint of the options or the configuration, for the range's start."""
    if request.tec_hint_tecu is not None:
        return TecHint(first_s, request.tec_hint_tecu)
    hint_tecu = request.setup.tec_hint_tecu if request.setup else None
    if hint_tecu is None or any(hint.tec_tecu == hint_tecu for hint in dated):
        return None
    notify(f"tec_hint_tecu = {hint_tecu:g} is taken for the TEC at {to_iso(first_s)}")
    return TecHint(first_s, hint_tecu)
