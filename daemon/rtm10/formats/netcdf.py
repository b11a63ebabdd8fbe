"""Time series as CF netCDF, written a chunk at a time."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtm10.errors import UserError
from rtm10.formats.discovery import Description, global_attributes
from rtm10.formats.output import replacing
from rtm10.formats.provenance import Provenance
from rtm10.science.records import Span
from rtm10.science.sky import pierce_latitude_deg

_TECU = "1e16 m-2"
VARIABLES = {
    "angle_deg": ("degree", "position angle of the feed, from north through east"),
    "signal_mv": ("mV", "radiometer output"),
    "seq": ("1", "number of the turn"),
    "q_k": ("K", "Stokes Q of the sky plus the spurious signal"),
    "u_k": ("K", "Stokes U of the sky plus the spurious signal"),
    "tec_tecu": (_TECU, "vertical total electron content at the pierce point"),
    "dtec_tecu": (_TECU, "change of TEC since the previous turn"),
    "tec_sigma_tecu": (_TECU, "standard error of TEC from noise and the spurious signal"),
    "tec_sigma_abs_tecu": (_TECU, "standard error of TEC, with those of chi_eq and K"),
    "rm_rad_m2": ("rad m-2", "ionospheric rotation measure towards the pole"),
    "tec_turn_tecu": (_TECU, "TEC of this turn alone, with no smoothing over time"),
    "tec_turn_sigma_tecu": (_TECU, "noise of tec_turn_tecu from one turn to the next"),
    "dtec_sigma_tecu": (_TECU, "standard error of the change of TEC"),
    "tec_gps_tecu": (_TECU, "TEC on the level of GPS maps, which includes the plasmasphere"),
    "tec_gps_sigma_tecu": (_TECU, "standard error of tec_gps_tecu"),
    "plain": ("1", "1 if the row has a TEC and no flag that should stop its use, or else 0"),
    "rm_sigma_rad_m2": ("rad m-2", "standard error of the rotation measure"),
    "t_bp_k": ("K", "fitted polarised brightness of the pole: the circle's radius"),
    "spurious_q_k": ("K", "Stokes Q of the spurious signal: the circle's centre"),
    "spurious_u_k": ("K", "Stokes U of the spurious signal"),
    "made": ("seconds since 1970-01-01 00:00:00", "when the row was made"),
    "version": ("1", "version of rtm10 that made the row"),
    "cas_a_mv": ("mV", "signal of Cassiopeia A at the calibration gain"),
    "kelvin_per_mv": ("K mV-1", "scale at the observing gain"),
}
TIME_UNITS = "milliseconds since 1970-01-01 00:00:00"
_UNIX_TIME = {"calendar": "standard", "units_metadata": "leap_seconds: none"}
_CHUNK_ROWS = 1 << 14


def dataset_class() -> Any:
    """Import netCDF4's `Dataset`, or say how to get the package."""
    try:
        with warnings.catch_warnings():  # Its wheels warn, harmlessly, of numpy's type sizes.
            warnings.filterwarnings("ignore", "numpy.* size changed")
            from netCDF4 import Dataset
    except ImportError:
        raise UserError("netCDF needs the package netCDF4: install the extra `netcdf`") from None
    return Dataset


def write_netcdf(
    path: Path,
    names: Sequence[str],
    flag_names: Sequence[str],
    chunks: Iterable[Mapping[str, ArrayLike]],
    description: Description,
    provenance_of: Callable[[Span | None], Provenance],
) -> None:
    """Write chunks that hold `time_s`, each of `names`, and with flag names, `flags` as bits.

    They are in the order of time. `provenance_of` gets their span once they have been written.
    """
    with replacing(path) as partial:
        try:
            with dataset_class()(partial, "w") as file:
                _define_series(file, names, flag_names)
                for chunk in chunks:
                    start = len(file.dimensions["time"])
                    file["time"][start:] = np.rint(np.asarray(chunk["time_s"]) * 1000)
                    for name in [*names, "flags"] if flag_names else names:
                        file[name][start:] = np.asarray(chunk[name])
                times = file["time"]
                span = (int(times[0]) / 1000, int(times[-1]) / 1000) if len(times) else None
                provenance, step_s = provenance_of(span), usual_step_s(times[:_CHUNK_ROWS] / 1000)
                file.setncatts(global_attributes(description, provenance, span, step_s))
                for name, (value, attributes) in place_variables(provenance).items():
                    variable = file.createVariable(name, str if name == "station" else "f8")
                    variable.setncatts(attributes)
                    variable[0] = value
        except RuntimeError as error:  # How the library reports a full disk.
            raise UserError(f"{path}: {error}") from None


def usual_step_s(time_s: ArrayLike) -> float:
    steps_s = np.diff(np.asarray(time_s))
    return float(np.median(steps_s)) if len(steps_s) else 0.0


def place_variables(provenance: Provenance) -> dict[str, tuple[float | str, dict[str, str]]]:
    """Return the value and the attributes of each variable that does not depend on time."""
    setup, north, east = provenance.setup, "degrees_north", "degrees_east"
    identity = {"cf_role": "timeseries_id", "long_name": "name of the station"}
    found: dict[str, tuple[float | str, dict[str, str]]] = {
        "station": (provenance.station or "unknown", identity)
    }
    for key, value, units, long_name in (
        ("latitude", setup.latitude_deg, north, "geodetic latitude of the site"),
        ("longitude", setup.longitude_deg, east, "longitude of the site"),
        ("site_height", setup.height_m, "m", "height of the site above the ellipsoid"),
        ("pierce_latitude", pierce_latitude_deg(setup), north, "geocentric, of the pierce point"),
        ("pierce_longitude", setup.longitude_deg, east, "longitude of the pierce point"),
        ("shell_height", setup.shell_height_km, "km", "height of the ionospheric shell"),
    ):
        more = {"coverage_content_type": "referenceInformation"}
        if units in (north, east):
            more["standard_name"] = key.removeprefix("pierce_")
        found[key] = value, {"units": units, "long_name": long_name, **more}
    return found


def variable_attributes(name: str) -> dict[str, object]:
    units, long_name = VARIABLES[name]
    kind = "physicalMeasurement"
    if "sigma" in name or name == "plain":
        kind = "qualityInformation"
    elif name in ("seq", "made", "version"):
        kind = "auxiliaryInformation"
    attributes: dict[str, object] = {"long_name": long_name, "coverage_content_type": kind}
    if name != "version":
        attributes["units"] = units
    if units.startswith("K"):  # A polarised brightness is a difference of two temperatures.
        attributes["units_metadata"] = "temperature: difference"
    return attributes | _UNIX_TIME if name == "made" else attributes


def flag_attributes(flag_names: Sequence[str]) -> dict[str, object]:
    return {
        "long_name": "why a value is missing, or deserves less trust",
        "standard_name": "status_flag",
        "coverage_content_type": "qualityInformation",
        "flag_masks": 1 << np.arange(len(flag_names), dtype=np.int32),
        "flag_meanings": " ".join(flag_names),
    }


def _define_series(file: Any, names: Sequence[str], flag_names: Sequence[str]) -> None:
    file.createDimension("time", None)

    def define(name: str, kind: str, attributes: Mapping[str, object]) -> None:
        fill = np.nan if kind == "f8" else False
        file.createVariable(
            name, kind, ("time",), compression="zlib", chunksizes=[_CHUNK_ROWS], fill_value=fill
        ).setncatts(attributes)

    axis = {"standard_name": "time", "long_name": "time", "units": TIME_UNITS, "axis": "T"}
    define("time", "i8", axis | _UNIX_TIME)
    place = {"coordinates": "latitude longitude station"}
    for name in names:
        attributes = variable_attributes(name) | place
        if name == "version":
            file.createVariable(name, str, ("time",)).setncatts(attributes)
        else:
            define(name, {"seq": "i8", "plain": "i1"}.get(name, "f8"), attributes)
    if flag_names:
        define("flags", "i4", flag_attributes(flag_names) | place)
