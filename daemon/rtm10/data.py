"""The public functions that give results to pandas and xarray. See docs/python.md."""

import os
import re
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from rtm10.analysis.request import Request, configured
from rtm10.analysis.series import Series, description_of_method, load_series, span_of
from rtm10.analysis.stored import STORED, stored_series
from rtm10.config.file import ConfigFile
from rtm10.errors import UserError
from rtm10.formats import netcdf
from rtm10.formats.discovery import global_attributes
from rtm10.formats.results import HEADER, NUMBERS, rotation_columns
from rtm10.formats.table.schema import warn
from rtm10.runtime.times import from_iso
from rtm10.science.records import HARMLESS_FLAGS, Flag
from rtm10.science.reduction import METHODS

if TYPE_CHECKING:
    import xarray

__all__ = ["is_plain", "load_dataframe", "load_dataset", "load_events"]

_YEAR_1971_S = 365 * 86400.0  # A smaller number is more likely a date, like 20091111.

File = str | os.PathLike[str]
Files = File | Iterable[File]
Time = str | datetime | np.datetime64 | float | None


def load_dataframe(
    source: Files,
    *,
    maps: Files = (),
    method: str | None = None,
    start: Time = None,
    end: Time = None,
    config: File | None = None,
) -> pd.DataFrame:
    """Return the columns of `rtm10 reduce`, a row a turn, indexed and sorted by time in UTC.

    `source` is an archive, recordings, or a file of results. `method` is one of `reduce`'s, by
    default `smooth`; or `published` or `final`, for those series of an archive. `end` is not
    included. Raises UserError; notices are warnings.
    """
    config_file = _config_file(config)
    series = _load(source, maps, method, start, end, config_file)
    rows = sorted(series.rows, key=lambda row: row.time_s)
    columns: dict[str, Any] = rotation_columns(rows)
    columns["flags"] = pd.array(["|".join(row.flags) for row in rows], dtype="string")
    columns["plain"] = columns["plain"] == 1
    index = pd.DatetimeIndex(_times(columns["time_s"]), name="time", tz="UTC")
    frame = pd.DataFrame({name: columns[name] for name in HEADER.split(",")[1:]}, index)
    if series.final:
        frame["made"] = pd.DatetimeIndex(_times([row.made_s for row in series.final]), tz="UTC")
        frame["version"] = pd.array([row.version for row in series.final], dtype="string")
    frame.attrs.update(_attributes(series, config_file, "load_dataframe"))
    return frame


def load_dataset(
    source: Files,
    *,
    maps: Files = (),
    method: str | None = None,
    start: Time = None,
    end: Time = None,
    config: File | None = None,
) -> "xarray.Dataset":
    """Return what `load_dataframe` does, with the variables and attributes of rtm10's netCDF."""
    try:
        import xarray
    except ImportError:
        raise UserError(
            "load_dataset needs the package xarray: install the extra `xarray`, "
            "or use load_dataframe"
        ) from None
    config_file = _config_file(config)
    series = _load(source, maps, method, start, end, config_file)
    columns = rotation_columns(sorted(series.rows, key=lambda row: row.time_s))
    columns["plain"] = np.asarray(columns["plain"], np.int8)
    variables = {n: ("time", columns[n], netcdf.variable_attributes(n)) for n in NUMBERS}
    bits = np.asarray(columns["flags"], np.int32)
    variables["flags"] = "time", bits, netcdf.flag_attributes(tuple(Flag))
    if series.final:
        variables["made"] = "time", _times([row.made_s for row in series.final]), {}
        variables["version"] = "time", [row.version for row in series.final], {}
    place = {name: ((), *both) for name, both in netcdf.place_variables(series.provenance).items()}
    time = "time", _times(columns["time_s"]), {"standard_name": "time", "axis": "T"}
    attributes = _attributes(series, config_file, "load_dataset")
    dataset = xarray.Dataset(variables | place, {"time": time}, attributes)
    dataset["time"].encoding = {"units": netcdf.TIME_UNITS, "calendar": "standard", "dtype": "i8"}
    return dataset.set_coords(["latitude", "longitude", "station"])


def load_events(
    source: Files,
    *,
    maps: Files = (),
    method: str | None = None,
    start: Time = None,
    end: Time = None,
    config: File | None = None,
) -> pd.DataFrame:
    """Search the rows of `load_dataframe`, and return the columns of `rtm10 events`.

    For `published`, they are the events that the daemon found at the time.
    """
    events = _load(source, maps, method, start, end, _config_file(config)).events()

    def column(name: str) -> NDArray[np.float64]:
        return np.array([getattr(event, name) for event in events], np.float64)

    return pd.DataFrame(
        {
            "start": pd.DatetimeIndex(_times(column("start_s")), tz="UTC"),
            "end": pd.DatetimeIndex(_times(column("end_s")), tz="UTC"),
            "kind": pd.array([event.kind.value for event in events], dtype="string"),
            "amplitude_tecu": column("amplitude_tecu"),
            "period_min": column("period_min"),
        }
    )


def is_plain(table: "pd.DataFrame | xarray.Dataset") -> NDArray[np.bool_]:
    """Tell which rows have a TEC and no harmful flag, from `tec_tecu` and `flags` alone.

    It serves for any table or netCDF file of rtm10. A flag that it does not know is harmful.
    """
    if missing := [name for name in ("tec_tecu", "flags") if name not in table]:
        raise UserError(f"the table has no {' and no '.join(missing)}")
    flags, known = table["flags"], np.isfinite(np.asarray(table["tec_tecu"], np.float64))
    cells = np.asarray(flags)
    if cells.dtype.kind in "iuf":  # Bits; or NaN, as pandas reads a column of empty cells.
        names = flags.attrs.get("flag_meanings", " ".join(Flag)).split()
        harmless = sum(1 << bit for bit, name in enumerate(names) if name in HARMLESS_FLAGS)
        return np.asarray(known & (np.nan_to_num(cells).astype(np.int64) & ~harmless == 0))
    words = (re.findall(r"\w+", str(cell)) for cell in pd.Series(cells.ravel()).fillna(""))
    return np.asarray(known & np.fromiter(map(HARMLESS_FLAGS.issuperset, words), bool))


def _load(
    source: Files, maps: Files, method: str | None, start: Time, end: Time, config_file: ConfigFile
) -> Series:
    if method not in (None, *METHODS, *STORED):
        raise UserError(f"no method {method!r}; there are {', '.join([*METHODS, *STORED])}")
    setup, wiring = configured(config_file)
    request = Request(
        sources=_paths(source),
        map_paths=_paths(maps),
        setup=setup,
        wiring=wiring,
        from_s=_seconds(start),
        to_s=_seconds(end),
    )
    if not request.sources:
        raise UserError("give an archive, recordings or a file of results")
    if not request.span[0] < request.span[1]:
        raise UserError("start must be earlier than end")
    if method in STORED:
        return stored_series(request, method, warn)
    series = load_series(request, method, warn)
    if request.map_paths and not series.observations:
        raise UserError(f"{request.sources[0]} is reduced already, so it takes no maps")
    return series


def _config_file(config: File | None) -> ConfigFile:
    return ConfigFile(None if config is None else Path(config))


def _paths(files: Files) -> list[Path]:
    try:
        return [Path(files)] if isinstance(files, str | os.PathLike) else [*map(Path, files)]
    except TypeError:
        raise UserError(f"{files!r:.80} is not a path, or a list of them") from None


def _seconds(time: Time) -> float | None:
    """A time with no zone is UTC, and a number is Unix seconds."""
    if time is None:
        return None
    if isinstance(time, int | float | np.number):
        if not _YEAR_1971_S <= float(time) < 1e11:
            raise UserError(f"{time} is not in Unix seconds; give a time like '2009-11-11'")
        return float(time)
    try:
        return from_iso(str(time))
    except ValueError:
        raise UserError(f"{time!r} is not a time like 2009-11-11T15:00:00Z") from None


def _times(time_s: ArrayLike) -> NDArray[np.datetime64]:
    """Round to the millisecond, as files do. NaN becomes NaT."""
    return np.asarray(np.rint(np.asarray(time_s) * 1000).astype("M8[ms]"), "M8[ns]")


def _attributes(series: Series, config_file: ConfigFile, function: str) -> dict[str, Any]:
    citation = config_file.config.citation.stated()
    method = series.provenance.method or "unknown"
    description = description_of_method(method, f"{__name__}.{function}", citation)
    step_s = netcdf.usual_step_s(sorted(row.time_s for row in series.rows))
    return global_attributes(description, series.provenance, span_of(series.rows), step_s)
