"""IONEX files, as the days of hourly TEC that the reduction takes."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from rtm10.errors import UserError
from rtm10.formats.ionex import MapSeries, model_notice, product_of
from rtm10.formats.ionex_file import read_map_file
from rtm10.formats.table.schema import Notify
from rtm10.science.gps.maps import Maps
from rtm10.science.setup import Setup
from rtm10.science.sky import HOUR_S, pierce_latitude_deg

_MOST_DAYS = 400  # In one file; more is a damaged epoch.


def read_file(path: Path, setup: Setup, max_bytes: int | None = None) -> list[Maps]:
    """Return each UTC day in a file. Raises UserError if it is damaged, wrong or a model."""
    file = read_map_file(path, pierce_latitude_deg(setup), setup.longitude_deg, max_bytes)
    if (grade := file.kind.grade) is None:
        raise UserError(model_notice(file))
    first, last = math.ceil(file.epochs_s[0] / HOUR_S), math.floor(file.epochs_s[-1] / HOUR_S)
    if not 0 < last - first <= 24 * _MOST_DAYS:
        raise UserError(f"{path}: its maps span {max(last - first, 0)} hours")
    series, days = MapSeries([file], setup.longitude_deg), []
    for midnight in range(first // 24 * 24, last, 24):
        hours = np.arange(max(midnight, first), min(midnight + 24, last) + 1)
        tec_tecu = series.tec_tecu(hours * HOUR_S).round(2)
        days.append(Maps(product_of(file), grade, int(hours[0]), tec_tecu))
    if usable := [maps for maps in days if not maps.fault()]:
        return usable
    raise UserError(f"{path}: {days[0].fault()}")


def read_days(paths: Iterable[Path], setup: Setup, notify: Notify) -> list[Maps]:
    """Return the days in all the files. One that cannot be used only gets a notice."""
    days = []
    for path in paths:
        try:
            days += read_file(path, setup)
        except UserError as error:
            notify(f"{error}; it gives no branch and no level")
    return days
