"""Rows of results with their provenance: reduced now, or read from a file or an archive."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rtm10.analysis import provenance as provenances
from rtm10.analysis.observations import Observations, Retuned, Stage, read_and_reduce, unwatched
from rtm10.analysis.request import Request
from rtm10.archive.reader import is_archive
from rtm10.errors import UserError
from rtm10.formats.discovery import Description
from rtm10.formats.provenance import Provenance, unchanging, values_of
from rtm10.formats.result_files import UNEDITED, format_of_results, mentions_tec, read_results
from rtm10.formats.results import TITLE
from rtm10.formats.table.schema import MissingColumn, Notify, TableOptions
from rtm10.runtime.times import to_iso
from rtm10.science.events import Event, find_events
from rtm10.science.faraday import k_tecu_per_deg
from rtm10.science.planning import noise_tecu
from rtm10.science.records import Rotation, Span
from rtm10.science.setup import Setup
from rtm10.station.final import FinalRow


@dataclass(frozen=True, slots=True)
class Series:
    rows: Sequence[Rotation]  # In the order taken.
    provenance: Provenance
    events: Callable[[], list[Event]]
    observations: Observations | None = None  # Only if the rows were reduced just now.
    assumed: bool = False  # Whether some settings are not the rows' own, which nothing tells.
    final: Sequence[FinalRow] = ()  # The same rows, if they are an archive's final series.


def _with_noise(row: Rotation, setup: Setup) -> Rotation:
    """Give a table's row a noise of Q and U, without which noise would pass for waves.

    It is a little too large, since the turn's sigma also holds the spurious signal's flicker.
    """
    if row.stokes_sigma_k is not None or not row.t_bp_k or row.tec_turn_sigma_tecu is None:
        return row
    tecu_per_k = noise_tecu(float(k_tecu_per_deg(setup, row.time_s)), 1.0, row.t_bp_k)
    return replace(row, stokes_sigma_k=row.tec_turn_sigma_tecu / tecu_per_k)


def description_of_method(method: str, command: str, citation: Mapping[str, str]) -> Description:
    level = f"reduced from the readings by the method {method}"
    title = f"{TITLE}, method {method}"
    return Description(title=title, level=level, command=command, citation=citation)


def span_of(rows: Sequence[Rotation]) -> Span | None:
    times_s = [row.time_s for row in rows]
    return (min(times_s), max(times_s)) if rows else None


def is_results(path: Path) -> bool:
    return not is_archive(path) and format_of_results(path) is not None


def load_series(
    request: Request, method: str | None, notify: Notify, stage: Stage = unwatched
) -> Series:
    """Reduce readings, by default with `smooth`, or else read a file of results."""
    if not (tables := [path for path in request.sources if is_results(path)]):
        try:
            observations, rows = read_and_reduce(request, method or "smooth", notify, stage)
        except MissingColumn:
            if mentions_tec(path := request.sources[0]):
                raise UserError(f"{path} is an edited table of results; {UNEDITED}") from None
            raise
        found = provenances.of_reduction(observations, method or "smooth", span_of(rows))

        def events() -> list[Event]:
            return find_events(rows, found.setup, observations.results_before(rows[0].time_s))

        return Series(rows, found, events, observations)
    if len(request.sources) > 1:
        raise UserError(f"{tables[0]} holds results; give one such file, and no readings with it")
    options = replace(request, setup=None, map_paths=())
    if method or options.overrides or request.table != TableOptions():
        raise UserError(
            f"{tables[0]} is reduced already, so it takes no method, scale, hint or column option"
        )
    series = read_series(request, notify)
    if not series.rows:
        ranged = " in that range" if (request.from_s, request.to_s) != (None, None) else ""
        raise UserError(f"{tables[0]}: there are no rows{ranged}")
    return series


def read_series(request: Request, notify: Notify) -> Series:
    """Read a range of a file of results. Its own settings outrank those of the request."""
    (path,), (from_s, to_s) = request.sources, request.span
    every, own = read_results(path)
    by_time: dict[float, Rotation] = {}
    for row in every:
        if from_s <= row.time_s < to_s and by_time.setdefault(row.time_s, row) != row:
            raise UserError(f"{path}: two different rows are of {to_iso(row.time_s)}")
    rows = list(by_time.values())
    given = values_of(request.setup or Setup(frequency_mhz=own.setup.frequency_mhz))
    found = replace(own, settings={**unchanging(given), **own.settings})
    found = found.between(*span) if (span := span_of(rows)) else found
    assumed = "chi_eq_deg" not in own.settings
    if assumed and not request.setup:
        lacks = "χ_eq" if own.settings else "site or settings"
        notify(f"{path} does not state its {lacks}, so the defaults are taken; give --config")
    used = values_of(found.setup)
    if request.setup and (differing := [key for key in given if given[key] != used[key]]):
        notify(f"{path} brings its own {', '.join(differing)}, which --config does not change")
    if "frequency_mhz" in found.changed:
        raise Retuned(found.changed["frequency_mhz"][1].from_s)
    if found.simulated:
        notify(f"{path}: the data is simulated")
    if assumed:
        guess = "the defaults" if request.setup is None else "those of the configuration given"
        found = replace(found, remarks=[f"The input lacks settings, so these are {guess}."])
    setup = found.setup

    def events() -> list[Event]:
        return find_events([_with_noise(row, setup) for row in rows], setup)

    return Series(rows, found, events, assumed=assumed)
