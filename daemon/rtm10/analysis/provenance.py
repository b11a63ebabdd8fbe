"""Finds out which settings, inputs and amendments made a reduction, or a table of an archive."""

import math
from collections.abc import Sequence
from dataclasses import replace

from rtm10.analysis.observations import Observations
from rtm10.analysis.request import Request
from rtm10.archive.final_file import FINAL_FILE, FinalFile
from rtm10.archive.reader import ArchiveReader
from rtm10.formats.provenance import (
    Provenance,
    Settings,
    TimedValue,
    Value,
    name_of,
    stored_span,
    unchanging,
    values_of,
)
from rtm10.recording.replay_steps import calibrations_by_entry
from rtm10.runtime.times import to_iso
from rtm10.science.fit_spans import FIT_DAYS
from rtm10.science.records import ReadingFlag, Span
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S
from rtm10.station import amendments
from rtm10.station.amendments import CLOCK_OFFSET, WIRING_DEFAULTS, Amendment
from rtm10.station.log import Kind, Logged, hints_in, setup_of

# These shape the readings. A device's own keys stay out, since a driver's may be secret.
_ACQUISITION = ("between_marks", "interval_s", "angle_tolerance_deg", "rotation", "settle_taus")
_NO_OPTIONS = Request(sources=[])


def of_reduction(observations: Observations, method: str, span: Span | None) -> Provenance:
    request, source = observations.request, observations.source
    span = span or (source.first_s, source.last_s)
    if archived := observations.archived:
        with ArchiveReader(archived.path) as archive:
            applied = [] if method == "live" else archived.amendments
            found = _of_archive(archive, method, span, applied, request)
    else:
        found = Provenance(
            settings=unchanging(values_of(_with_options(Setup(), request))),
            method=method,
            inputs=[*map(name_of, request.sources)],
            remarks=["A recording does not tell its zero_deg, direction or signal_sign."],
        )
    tables = filter(None, [request.calibrations_path, request.hints_path])
    calibrations, hints = observations.given_calibrations, observations.given_hints
    first_hint = filter(None, [observations.first_hint])
    return replace(
        found,
        inputs=[*found.inputs, *map(name_of, tables)],
        maps=[*map(name_of, request.map_paths)] or found.maps,
        calibrations=found.calibrations if calibrations is None else calibrations,
        hints=[*first_hint, *(found.hints if hints is None else hints)],
    )


def of_table(
    archive: ArchiveReader, table: str, span: Span | None, to_s: float | None = None
) -> Provenance:
    """Describe the rows of one of `export`'s tables. With no rows, the time is `to_s`, or now."""
    if span is None:
        logged_s = (entry.time_s for *_, entry in archive.log_of([Kind.SETTINGS]))
        end_s = max([*logged_s, archive.last_time_s() or 0.0]) if to_s is None else to_s - 1e-3
        span = end_s, end_s
    if table == "final":
        return _of_final(archive, span)
    found = _of_archive(archive, "live", span, [])
    if table == "tec":
        return found
    return replace(found, method=None, maps=(), calibrations=(), hints=())


def _of_final(archive: ArchiveReader, span: Span) -> Provenance:
    """The series knows the log only as far as the daily job last read it."""
    with FinalFile(archive.path.parent) as final:
        seen, stale_days = final.seen(), final.stale_days()
    seen_id = seen.log_id if seen else 0
    applied = amendments.in_force([e for e in archive.log_of([Kind.AMENDMENT]) if e.id <= seen_id])
    found = _of_archive(archive, "smooth", span, applied, seen_id=seen_id)
    remarks, standing = [], archive.amendments()
    if withdrawn := [str(one.id) for one in found.applied if one not in standing]:
        remarks.append(f"The amendment(s) {', '.join(withdrawn)} have since been withdrawn.")
    if stale := [day for day in stale_days if span[0] // DAY_S <= day <= span[1] // DAY_S]:
        remarks.append(
            f"{len(stale)} day(s) from {to_iso(stale[0] * DAY_S)} wait to be made again, and may "
            "lack the latest amendments."
        )
    if archive.first_reading_id() > 1 and (kept := next(archive.readings(), None)):
        whole_s = math.ceil(kept.time_s[0] / DAY_S) * DAY_S
        if found.applied and span[0] < whole_s:
            remarks.append(
                f"Rows before {to_iso(whole_s)} lack any amendment that was made after their "
                "readings had been pruned."
            )
    return replace(found, inputs=[*found.inputs, FINAL_FILE], remarks=remarks)


def _of_archive(
    archive: ArchiveReader,
    method: str,
    span: Span,
    applied: Sequence[Amendment],
    request: Request = _NO_OPTIONS,
    seen_id: float = math.inf,
) -> Provenance:
    first_s, last_s = stored_span(applied, *span)
    log = [logged for logged in archive.log_of() if logged.id <= seen_id] or archive.log_of()
    dated = [(_start_s(archive, one), one) for one in log if one.entry.kind is Kind.SETTINGS]
    borders_s = [time_s for time_s, _ in dated] + [t for a in applied for t in (a.from_s, a.to_s)]
    times_s = sorted({first_s, *(time_s for time_s in borders_s if first_s < time_s <= last_s)})
    in_force = [[dated[0], *(d for d in dated if d[0] <= time_s)][-1][1] for time_s in times_s]
    values = [
        _values(log, logged, amendments.settings_at(applied, time_s), request)
        for time_s, logged in zip(times_s, in_force, strict=True)
    ]
    known_s = last_s if method == "live" else math.inf  # The daemon could use nothing later.
    held = calibrations_by_entry(log)
    calibrations = dict.fromkeys(one for logged in in_force for one in held[logged.id])
    maps = [
        entry.details["source"]
        for id_, _, entry in archive.maps_of_days(span[0] - DAY_S, span[1])
        if id_ <= seen_id and entry.time_s <= known_s
    ]
    return Provenance(
        settings=_changes(times_s, values),
        station=archive.station,
        simulated=archive.simulated,
        method=method,
        inputs=[archive.path.name],
        maps=sorted(set(maps)),
        calibrations=[one for one in calibrations if one.time_s <= known_s],
        hints=[
            hint for hint in hints_in(log) if hint.time_s <= min(known_s, last_s + FIT_DAYS * DAY_S)
        ],
        applied=applied,
        not_applied=[one for one in archive.amendments() if one not in applied],
    ).between(*span)


def _start_s(archive: ArchiveReader, logged: Logged) -> float:
    """Date an entry no earlier than the reading before it: at a start the clock may be behind."""
    if logged.reading_id >= max(archive.first_reading_id(), 1):
        for before in archive.readings(after_id=logged.reading_id - 1, last_id=logged.reading_id):
            if not before.flags[0] & ReadingFlag.CLOCK_DOUBTFUL:
                return max(logged.entry.time_s, float(before.time_s[0]))
    return logged.entry.time_s


def _values(
    log: list[Logged], logged: Logged, amended: dict[str, float], request: Request
) -> dict[str, Value]:
    setup = amendments.amended_setup(_with_options(setup_of(logged.entry), request), amended)
    wiring = amendments.wiring_of([one for one in log if one.id >= logged.id]) | amended
    values = values_of(setup)
    values |= {key.partition(".")[2]: float(wiring[key]) for key in WIRING_DEFAULTS}
    values["clock_offset_s"] = amended.get(CLOCK_OFFSET, 0.0)
    for key in _ACQUISITION:
        if (value := logged.entry.details.get(f"acquisition.{key}")) is not None:
            values[key] = str(value).lower() if isinstance(value, bool) else value
    return values


def _with_options(logged: Setup, request: Request) -> Setup:
    setup, hint_tecu = request.setup_over(logged), request.tec_hint_tecu
    return setup if hint_tecu is None else replace(setup, tec_hint_tecu=hint_tecu)


def _changes(times_s: Sequence[float], values: Sequence[dict[str, Value]]) -> Settings:
    settings: dict[str, list[TimedValue]] = {}
    for time_s, each in zip(times_s, values, strict=True):
        for key, value in each.items():
            held = settings.setdefault(key, [])
            if not held or held[-1].value != value:
                held.append(TimedValue(time_s, value))
    return settings
