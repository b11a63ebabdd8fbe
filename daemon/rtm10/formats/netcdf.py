"""Time series as CF netCDF, written a chunk at a time."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtm10 import __version__
from rtm10.errors import UserError
from rtm10.formats.output import replacing
from rtm10.science.setup import Setup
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
    *,
    title: str,
    station: str | None,
    simulated: bool | None,
    setup: Setup,
) -> None:
    """Write chunks that hold `time_s`, each of `names`, and with flag names, `flags` as bits.

    A recording tells neither its station nor whether it is simulated; give None for those.
    """
    title += f", station {station}" if station else ""
    title += " (SIMULATED)" if simulated else ""
    with replacing(path) as partial:
        try:
            with dataset_class()(partial, "w") as file:
                file.setncatts(
                    {
                        "Conventions": "CF-1.11",
                        "featureType": "timeSeries",
                        "title": title,
                        "source": f"rtm10 {__version__}",
                        "simulated": "unknown" if simulated is None else str(simulated).lower(),
                        "frequency_mhz": setup.frequency_mhz,
                    }
                )
                _describe_place(file, station or "unknown", setup)
                _define_series(file, names, flag_names)
                for chunk in chunks:
                    start = len(file.dimensions["time"])
                    file["time"][start:] = np.rint(np.asarray(chunk["time_s"]) * 1000)
                    for name in [*names, "flags"] if flag_names else names:
                        file[name][start:] = np.asarray(chunk[name])
        except RuntimeError as error:  # How the library reports a full disk.
            raise UserError(f"{path}: {error}") from None


def _describe_place(file: Any, station: str, setup: Setup) -> None:
    name = file.createVariable("station", str)
    name.setncatts({"cf_role": "timeseries_id", "long_name": "name of the station"})
    name[0] = station
    north, east = "degrees_north", "degrees_east"
    for key, value, units, long_name in (
        ("latitude", setup.latitude_deg, north, "geodetic latitude of the site"),
        ("longitude", setup.longitude_deg, east, "longitude of the site"),
        ("site_height", setup.height_m, "m", "height of the site above the ellipsoid"),
        ("pierce_latitude", pierce_latitude_deg(setup), north, "geocentric, of the pierce point"),
        ("pierce_longitude", setup.longitude_deg, east, "longitude of the pierce point"),
        ("shell_height", setup.shell_height_km, "km", "height of the ionospheric shell"),
    ):
        variable = file.createVariable(key, "f8")
        variable.setncatts({"units": units, "long_name": long_name})
        variable.assignValue(value)
    file["latitude"].standard_name, file["longitude"].standard_name = "latitude", "longitude"


def _define_series(file: Any, names: Sequence[str], flag_names: Sequence[str]) -> None:
    file.createDimension("time", None)

    def define(name: str, kind: str, **attributes: object) -> None:
        fill = np.nan if kind == "f8" else False
        file.createVariable(
            name, kind, ("time",), compression="zlib", chunksizes=[_CHUNK_ROWS], fill_value=fill
        ).setncatts(attributes)

    epoch = "milliseconds since 1970-01-01 00:00:00"
    define("time", "i8", standard_name="time", units=epoch, calendar="standard", axis="T")
    place = "latitude longitude station"
    for name in names:
        units, long_name = VARIABLES[name]
        if name == "version":
            variable = file.createVariable(name, str, ("time",))
            variable.setncatts({"long_name": long_name, "coordinates": place})
            continue
        kind = {"seq": "i8", "plain": "i1"}.get(name, "f8")
        define(name, kind, units=units, long_name=long_name, coordinates=place)
    if flag_names:
        define(
            "flags",
            "i4",
            long_name="why a value is missing, or deserves less trust",
            flag_masks=1 << np.arange(len(flag_names), dtype=np.int32),
            flag_meanings=" ".join(flag_names),
            coordinates=place,
        )
