"""Reads back the results that `reduce` and `export` wrote, as CSV, JSON Lines or netCDF."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from rtm10.errors import UserError
from rtm10.formats.netcdf import TIME_UNITS, dataset_class
from rtm10.formats.provenance import PLACE_KEYS, Provenance, name_of, provenance_in, unchanging
from rtm10.formats.results import TEC
from rtm10.formats.suffixes import CSV, JSON_LINES, NETCDF, Format
from rtm10.formats.table.reader import MAX_BYTES
from rtm10.formats.unpack import text_blocks
from rtm10.science.records import Flag, Rotation

UNEDITED = "give the file as rtm10 wrote it, since only `compare` takes an edited table"
_HDF = b"\x89HDF"
_FIRST_COLUMNS = b"time,q_k,u_k,tec_tecu,"  # In every version.
_NUMBERS = [column.name for column in fields(Rotation) if column.name not in ("time_s", "flags")]
_PLACE_VARIABLES = ("latitude", "longitude", "site_height", "shell_height")
_LATEST_S = 253_000_000_000  # About the year 9990.
_MISTAKES = (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError)


def is_netcdf(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_HDF)) == _HDF


def format_of_results(path: Path) -> Format | None:
    """Tell a file of results by its content. A pipe is none, since it can be read only once."""
    if is_netcdf(path):
        return NETCDF
    start = next(text_blocks(path, MAX_BYTES), b"") if path.is_file() else b""
    if start.startswith(b'{"') and b'"schema"' in start[:4096]:
        return JSON_LINES
    return CSV if start.startswith(_FIRST_COLUMNS) else None


def mentions_tec(path: Path) -> bool:
    """Tell whether a file looks like a table of results, in whatever form it was saved."""
    start = next(text_blocks(path, MAX_BYTES), b"") if path.is_file() else b""
    return b"tec_tecu" in start[:4096].lower() and not is_netcdf(path)


def read_results(path: Path) -> tuple[list[Rotation], Provenance]:
    """Return the rows in the file's order, and what the file says of itself."""
    file_format = format_of_results(path)
    if file_format is NETCDF:
        rows, provenance = _read_netcdf(path)
    else:
        rows, provenance = _read_text(path, file_format is JSON_LINES)
    return rows, replace(provenance, inputs=[name_of(path)])


def _read_text(path: Path, as_json: bool) -> tuple[list[Rotation], Provenance]:
    rows, header, simulated, methods = list[Rotation](), list[str](), set[Any](), set[str | None]()
    for number, line in _lines(path):
        try:
            if as_json:
                cells = json.loads(line)
            elif line.startswith(_FIRST_COLUMNS):  # Tables that were joined repeat it.
                header = line.decode().split(",")
                continue
            elif "flags" not in header:
                raise ValueError("the table has no column flags")
            elif line.count(b",") + 1 != len(header):
                raise ValueError(f"its cells do not match the header's {len(header)}")
            else:
                cells = dict(zip(header, line.decode().split(","), strict=True))
                cells["flags"] = filter(None, cells["flags"].split("|"))
            if "tec_tecu" not in cells or "flags" not in cells:
                raise ValueError("this is no result of `reduce`, `export tec` or `export final`")
            time = datetime.fromisoformat(cells["time"])
            if time.tzinfo is None:
                raise ValueError("its time has no zone")
            rows.append(_rotation(time.timestamp(), cells))
            if rows[-1].plain and cells.get("plain") in ("0", False):
                raise ValueError("it is marked as not plain, but has lost the flags that say why")
            simulated.add(cells.get("simulated"))
            methods.add("smooth" if "made" in cells else "live" if "seq" in cells else None)
        except (*_MISTAKES, RecursionError) as error:
            why = f"line {number} cannot be read: {str(error)[:200]}"
            raise UserError(f"{path}: {why}; {UNEDITED}") from None
    return rows, Provenance(
        settings={},
        simulated=True if True in simulated else False if simulated == {False} else None,
        method=methods.pop() if len(methods) == 1 else None,
    )


def _lines(path: Path) -> Iterator[tuple[int, bytes]]:
    lines = (line for block in text_blocks(path, MAX_BYTES) for line in block.splitlines(True))
    for number, line in enumerate(lines, 1):
        if line.strip():
            yield number, line.strip()


def _rotation(time_s: float, cells: Mapping[str, Any]) -> Rotation:
    given = {name: float(cells[name]) for name in _NUMBERS if cells.get(name) not in (None, "")}
    values = {name: value for name, value in given.items() if not math.isnan(value)}
    for name, value in values.items():
        if abs(value) > (TEC.largest if name == "tec_tecu" else 1e12):
            raise ValueError(f"{name} is {value:g}")
    if not 0 <= time_s < _LATEST_S:
        raise ValueError("a time is out of range")
    return Rotation(time_s=time_s, flags=tuple(map(Flag, cells["flags"])), **values)


def _read_netcdf(path: Path) -> tuple[list[Rotation], Provenance]:
    try:
        with dataset_class()(path.absolute()) as file:
            attributes = {name: file.getncattr(name) for name in file.ncattrs()}
            ours = str(attributes.get("source")).startswith("rtm10 ")
            if not (ours and {"tec_tecu", "flags"} <= {*file.variables}):
                raise UserError(
                    f"{path}: this is not the netCDF of `reduce`, `export tec` or `export final`"
                )
            station = str(file["station"][0])
            provenance = provenance_in(attributes, None if station == "unknown" else station)
            # Before 0.3.0, the site was in these variables alone.
            place = [float(file[name][...]) for name in _PLACE_VARIABLES]
            settings = {**unchanging(dict(zip(PLACE_KEYS, place, strict=True)))}
            settings |= provenance.settings
            return list(_netcdf_rows(file)), replace(provenance, settings=settings)
    except (OSError, RuntimeError, *_MISTAKES) as error:
        why = getattr(error, "strerror", None) or error
        raise UserError(f"{path}: the netCDF file cannot be read: {str(why)[:200]}") from None


def _netcdf_rows(file: Any) -> Iterator[Rotation]:
    # xarray writes the same units back without the time of day.
    if file["time"].units not in (TIME_UNITS, TIME_UNITS.removesuffix(" 00:00:00")):
        raise ValueError(f"its times are not in {TIME_UNITS}")
    flags = file["flags"]
    masks = dict(zip(flags.flag_meanings.split(), flags.flag_masks.tolist(), strict=True))
    names = [name for name in _NUMBERS if name in file.variables]
    columns = [np.ma.filled(file[name][:], np.nan).tolist() for name in names]
    times_ms = file["time"][:].tolist()
    for time_ms, bits, *values in zip(times_ms, flags[:].tolist(), *columns, strict=True):
        named = [name for name, mask in masks.items() if bits & mask]
        yield _rotation(time_ms / 1000, dict(zip(names, values, strict=True), flags=named))
