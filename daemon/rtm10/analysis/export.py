"""An archive's contents as CSV, JSON Lines or netCDF, a chunk at a time."""

import csv
import io
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rtm10.analysis import provenance
from rtm10.archive.final_file import FinalFile
from rtm10.archive.reader import ArchiveReader
from rtm10.formats import events, recording, results
from rtm10.formats.cells import csv_lines, time_cells
from rtm10.formats.discovery import Description
from rtm10.formats.netcdf import write_netcdf
from rtm10.formats.ordering import CLOCK_STEP
from rtm10.formats.output import text_output
from rtm10.formats.result_columns import FINAL_HEADER
from rtm10.formats.suffixes import CSV, JSON_LINES, NETCDF, Format
from rtm10.mqtt.messages import Event as EventMessage
from rtm10.mqtt.messages import FinalTec, LogEntry, Tec
from rtm10.runtime.times import to_iso
from rtm10.science.events import Event
from rtm10.science.records import Calibration, Flag, Floats, Progress, Readings, Rotation, TecHint
from rtm10.station.final import FinalRow
from rtm10.station.log import Logged

_RESULTS_AT_ONCE = 4096
# Each table's title, CSV header and flags.
_TABLES = {
    "readings": ("Radiometer readings", f"{recording.HEADER},flags", recording.FLAG_NAMES),
    "tec": (results.TITLE, results.HEADER, tuple(Flag)),
    "final": (f"{results.TITLE}, final series", FINAL_HEADER, tuple(Flag)),
    "calibrations": ("Calibrations on Cassiopeia A", results.event_header(Calibration), ()),
    "hints": ("TEC hints", results.event_header(TecHint), ()),
    "log": ("The station's log", "time,id,kind,message,details", ()),
    "events": ("Events in the ionosphere", events.HEADER, ()),
}
TABLES = tuple(_TABLES)
_LEVELS = {
    "readings": "raw readings, as stored",
    "tec": "live: each row as it was published, from earlier readings alone",
    "final": "final: made later, with hindsight, the maps and the amendments",
}

Row = TypeVar("Row")


class _Chunk(Protocol):
    """Gives some rows of a table in each format."""

    times_s: Floats

    def csv(self) -> str: ...
    def json_lines(self, simulated: bool) -> str: ...
    def columns(self) -> Mapping[str, ArrayLike]: ...


def formats_of(table: str) -> tuple[Format, ...]:
    """Return the formats that a table can be written in; netCDF holds only time series."""
    return (CSV, JSON_LINES) if table in ("log", "events") else (CSV, JSON_LINES, NETCDF)


def description_of(table: str, command: str, citation: Mapping[str, str]) -> Description:
    level = _LEVELS.get(table, "entries of the station's log")
    return Description(title=_TABLES[table][0], level=level, command=command, citation=citation)


def export(
    archive: ArchiveReader,
    table: str,
    range_s: tuple[float | None, float | None],
    file_format: Format,
    path: Path | None,
    progress: Progress | None,
    plain: bool = False,
    command: str = "rtm10 export",
    citation: Mapping[str, str] | None = None,
) -> int:
    """Write a range of a table in one of its formats, and return the number of rows.

    With `plain`, a table of results keeps only its plain rows. The last two go into netCDF.
    """
    _, header, flag_names = _TABLES[table]
    count = 0

    def chunks() -> Iterator[_Chunk]:
        nonlocal count
        first_s, end_s = math.nan, min(range_s[1] or math.inf, archive.last_time_s() or math.inf)
        for chunk in _chunks(archive, table, *range_s, file_format is NETCDF, plain):
            yield chunk
            first_s = first_s if count else chunk.times_s[0]
            count += len(chunk.times_s)
            if progress and end_s > first_s:
                progress(min(1.0, (chunk.times_s[-1] - first_s) / (end_s - first_s)))

    if path and file_format is NETCDF:
        names = [name for name in header.split(",") if name not in ("time", "flags")]
        write_netcdf(
            path,
            [*names, "seq"] if table == "tec" else names,
            flag_names,
            ({"time_s": chunk.times_s, **chunk.columns()} for chunk in chunks()),
            description_of(table, command, citation or {}),
            lambda span: provenance.of_table(archive, table, span, range_s[1]),
        )
        return count
    with text_output(path) as write:
        if file_format is CSV:
            write(header + "\n")
        for chunk in chunks():
            write(chunk.csv() if file_format is CSV else chunk.json_lines(archive.simulated))
    return count


def _chunks(
    archive: ArchiveReader,
    table: str,
    from_s: float | None,
    to_s: float | None,
    by_time: bool,
    plain: bool,
) -> Iterator[_Chunk]:
    """Yield the rows in the order taken, or else in that of time, as a time axis needs."""
    if table == "readings":
        previous_s = -math.inf
        in_time = archive.readings_by_time(from_s, to_s, CLOCK_STEP)
        for readings in in_time if by_time else archive.readings(from_s, to_s):
            yield _ReadingChunk(readings, previous_s)
            previous_s = readings.time_s[-1]
    elif table == "tec":
        rows = (archive.results_by_time if by_time else archive.results)(from_s, to_s)
        yield from map(_ResultChunk, _pages(row for row in rows if row[1].plain or not plain))
    elif table == "final":
        with FinalFile(archive.path.parent) as final:
            kept = (row for row in final.rows(from_s, to_s) if row.rotation.plain or not plain)
            yield from map(_FinalChunk, _pages(kept))
    elif table == "log":
        yield from map(_LogChunk, archive.log(from_s, to_s))
    elif table == "events":
        if messages := list(archive.events(from_s, to_s)):
            yield _SkyEventChunk(messages)
    else:
        dated: list[results.Event] = [
            *(archive.hints if table == "hints" else archive.calibrations)()
        ]
        for event in sorted(dated, key=lambda event: event.time_s) if by_time else dated:
            if (from_s or -math.inf) <= event.time_s < (math.inf if to_s is None else to_s):
                yield _EventChunk(event)


def _pages(rows: Iterator[Row]) -> Iterator[list[Row]]:
    while page := list(islice(rows, _RESULTS_AT_ONCE)):
        yield page


class _ReadingChunk:
    def __init__(self, readings: Readings, previous_s: float) -> None:
        self.times_s = readings.time_s
        self._readings, self._previous_s = readings, previous_s

    def csv(self) -> str:
        return csv_lines(*recording.reading_cells(self._readings, self._previous_s))

    def json_lines(self, simulated: bool) -> str:
        """Format the rows as `sample` messages, by hand, since there may be tens of millions."""
        columns = recording.reading_cells(self._readings, self._previous_s)
        lists = {cell: json.dumps(cell.split("|") if cell else []) for cell in set(columns[3])}
        head = f'{{"schema":1,"simulated":{json.dumps(simulated)}'
        return "".join(
            f'{head},"time":"{time}","angle_deg":{angle},"signal_mv":{signal or "null"},'
            f'"flags":{lists[flags]}}}\n'
            for time, angle, signal, flags in zip(*columns, strict=True)
        )

    def columns(self) -> Mapping[str, ArrayLike]:
        return {
            "angle_deg": self._readings.angle_deg,
            "signal_mv": self._readings.signal_mv,
            "flags": recording.flag_bits(self._readings, self._previous_s),
        }


class _ResultChunk:
    def __init__(self, page: list[tuple[int, Rotation]]) -> None:
        self._seqs, self._rows = [seq for seq, _ in page], [row for _, row in page]
        self.times_s = results.column_of(self._rows, "time_s")

    def csv(self) -> str:
        return results.rotation_lines(self._rows)

    def json_lines(self, simulated: bool) -> str:
        return "".join(
            Tec.of(row, seq=seq, simulated=simulated).model_dump_json() + "\n"
            for seq, row in zip(self._seqs, self._rows, strict=True)
        )

    def columns(self) -> Mapping[str, ArrayLike]:
        return results.rotation_columns(self._rows) | {"seq": self._seqs}


class _FinalChunk:
    def __init__(self, page: list[FinalRow]) -> None:
        self._page, self._rows = page, [row.rotation for row in page]
        self._made_s, self._versions = [row.made_s for row in page], [row.version for row in page]
        self.times_s = results.column_of(self._rows, "time_s")

    def csv(self) -> str:
        return results.rotation_lines(self._rows, time_cells(self._made_s), self._versions)

    def json_lines(self, simulated: bool) -> str:
        return "".join(
            FinalTec.of_row(row, simulated).model_dump_json() + "\n" for row in self._page
        )

    def columns(self) -> Mapping[str, ArrayLike]:
        made: dict[str, ArrayLike] = {
            "made": self._made_s,
            "version": np.array(self._versions, object),
        }
        return results.rotation_columns(self._rows) | made


class _EventChunk:
    def __init__(self, event: results.Event) -> None:
        self._event, self._values = event, asdict(event)
        self.times_s = np.array([self._values.pop("time_s")])

    def csv(self) -> str:
        return results.event_line(self._event)

    def json_lines(self, simulated: bool) -> str:
        head = {"schema": 1, "simulated": simulated, "time": to_iso(self._event.time_s)}
        return json.dumps(head | self._values, separators=(",", ":")) + "\n"

    def columns(self) -> Mapping[str, ArrayLike]:
        return {name: [value] for name, value in self._values.items()}


class _SkyEventChunk:
    def __init__(self, messages: list[tuple[int, Event]]) -> None:
        self._messages = messages
        self.times_s = np.array([event.start_s for _, event in messages])

    def csv(self) -> str:
        """Write one row for each event, from its last message."""
        last = {(event.start_s, event.kind): event for _, event in self._messages}
        return events.event_lines([last[key] for key in sorted(last)])

    def json_lines(self, simulated: bool) -> str:
        return "".join(
            EventMessage.of(event, seq=seq, simulated=simulated).model_dump_json() + "\n"
            for seq, event in self._messages
        )

    def columns(self) -> Mapping[str, ArrayLike]:
        return {}


class _LogChunk:
    def __init__(self, logged: Logged) -> None:
        self.times_s = np.array([logged.entry.time_s])
        self._row = LogEntry.of(logged).model_dump(mode="json")

    def csv(self) -> str:
        """Write the entry as a row. No cell begins so that a spreadsheet would see a formula."""
        row, text = self._row, io.StringIO()
        cells = row["time"], row["id"], row["kind"], " ".join(row["message"].split())
        csv.writer(text, lineterminator="\n").writerow([*cells, json.dumps(row["details"])])
        return text.getvalue()

    def json_lines(self, simulated: bool) -> str:
        row = {"schema": 1, "simulated": simulated, **self._row}
        return json.dumps(row, separators=(",", ":")) + "\n"

    def columns(self) -> Mapping[str, ArrayLike]:
        return {}
