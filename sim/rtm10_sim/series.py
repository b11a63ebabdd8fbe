"""A scenario whose ionosphere follows a measured series of TEC."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtm10.errors import UserError
from rtm10.formats.results import TecSeries, read_tec
from rtm10.formats.table.schema import Notify, TableOptions
from rtm10.runtime.times import to_iso
from rtm10.science.sky import HOUR_S
from rtm10_sim.model.ionosphere import Tabulated
from rtm10_sim.model.scenario import Scenario

_LONGEST_GAP_H = 3  # Maps come every 2 h; a straight line over much more is no measurement.
_MOST_TECU = 500
# The table reader advises options of `rtm10` that the simulator does not have.
_ADVICE = re.compile(r";[^;]* --[a-z][^;]*$")
_OWN_ADVICE = "; the table should look like time,tec_tecu and then 2024-07-27T00:00:00Z,17.7"


def with_series(scenario: Scenario, path: Path, notify: Notify) -> Scenario:
    """Start at the first row of a `time,tec_tecu` table and follow it, with no modelled waves."""
    notices: list[str] = []
    try:
        series = read_tec(path, TableOptions(), notices.append)
    except UserError as error:
        raise UserError(_ADVICE.sub(_OWN_ADVICE, str(error))) from None
    _check(series, path)
    for notice in notices:
        notify(_ADVICE.sub(_OWN_ADVICE, notice))
    return replace(
        scenario,
        start_s=float(series.time_s[0]),
        background_tecu=Tabulated(series.time_s, series.tec_tecu),
        waves_tecu=0.0,
    )


def _check(series: TecSeries, path: Path) -> None:
    time_s, tec_tecu = series.time_s, series.tec_tecu
    if len(time_s) < 2:
        raise UserError(f"{path}: a series needs a TEC at two times or more")
    if (wrong := np.flatnonzero((tec_tecu < 0) | (tec_tecu > _MOST_TECU))).size:
        raise UserError(
            f"{path}: tec_tecu must be from 0 to {_MOST_TECU}, "
            f"but is {tec_tecu[wrong[0]]:g} at {to_iso(time_s[wrong[0]])}"
        )
    if (gaps := np.flatnonzero(np.diff(time_s) > _LONGEST_GAP_H * HOUR_S)).size:
        raise UserError(
            f"{path}: no TEC between {to_iso(time_s[gaps[0]])} and {to_iso(time_s[gaps[0] + 1])}; "
            f"only gaps of up to {_LONGEST_GAP_H} h are bridged, so fill it or cut the file there"
        )
