"""A scenario whose ionosphere follows real maps."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from rtm10.errors import UserError
from rtm10.formats.ionex import read_ionex
from rtm10.runtime.times import to_iso
from rtm10_sim.model.ionosphere import Tabulated
from rtm10_sim.model.scenario import Scenario

_STEP_S = 300.0


def with_maps(scenario: Scenario, paths: Sequence[Path]) -> Scenario:
    """Make the scenario follow maps from their start, if any. Cells with no value are bridged."""
    if not paths:
        return scenario
    maps = read_ionex(paths, scenario.setup)
    spans_s = maps.spans_s
    for (_, end_s), (start_s, _) in pairwise(spans_s):
        if start_s - end_s > 6 * 3600:
            raise UserError(
                f"no map between {to_iso(end_s)} and {to_iso(start_s)}; give consecutive days"
            )
    time_s = np.arange(spans_s[0][0], spans_s[-1][1] + 1, _STEP_S)
    tec_tecu = maps.tec_tecu(time_s)
    known = np.isfinite(tec_tecu)
    if not known.any():
        raise UserError(f"{paths[0]}: the maps hold no value at the pierce point")
    background = Tabulated(time_s[known], tec_tecu[known])
    return replace(scenario, start_s=float(background.time_s[0]), background_tecu=background)
