"""`rtm10 run`, with a clock that the soak can step: `python -m tools.soak.daemon FILE run ...`.

FILE holds two float64: the clock's error in seconds, and 1 if it says that it is synchronised.
"""

import sys

import numpy as np

from rtm10.cli import main
from rtm10.config.model import ClockConfig
from rtm10.runtime.clock import Clock
from rtm10_sim.clocks import FaultyClock

_SETTING = np.memmap(sys.argv.pop(1), np.float64, "r")
_true_clock = ClockConfig.build


class _SharedClock(FaultyClock):
    def utc_offset_s(self) -> float:
        return super().utc_offset_s() + _SETTING.item(0)

    def synchronised(self) -> bool:
        return bool(_SETTING[1])


def _build(config: ClockConfig) -> Clock:
    return _SharedClock(_true_clock(config))


ClockConfig.build = _build  # type: ignore[method-assign]
main()
