"""A whole observation with no wire: readings, and the truth behind them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rtm10.formats.unpack import part_of
from rtm10.science.records import Floats, Progress, ReadingFlag, Readings
from rtm10_sim.model import chance, troubles
from rtm10_sim.model.antenna import spurious_k
from rtm10_sim.model.feed import FeedModel
from rtm10_sim.model.ionosphere import turn_tec_tecu
from rtm10_sim.model.radiometer import Radiometer
from rtm10_sim.model.scenario import Complexes, Scenario

FULL_SCALE_MV = 12_000.0  # The 10 V range, with its 20% over-range.
_CHUNK = 50_000
_JITTER_S = 0.03
_SETTLE_TAUS = 15
_SPIN_UP_S = 60.0


@dataclass(frozen=True, slots=True)
class Run:
    scenario: Scenario
    readings: Readings

    def true_tec_tecu(self, time_s: ArrayLike) -> Floats:
        """Return the true TEC, averaged over the turn centred on each time."""
        return turn_tec_tecu(self.scenario, time_s)

    def true_spurious_k(self, time_s: ArrayLike) -> Complexes:
        return spurious_k(self.scenario, np.asarray(time_s, np.float64))


def simulate(scenario: Scenario, hours: float, progress: Progress | None = None) -> Run:
    return Run(scenario, Readings.join(list(take_readings(scenario, hours, progress))))


def take_readings(
    scenario: Scenario, hours: float, progress: Progress | None = None
) -> Iterator[Readings]:
    """Yield readings in chunks. The feed starts early enough to be steady by the first."""
    setup = scenario.setup
    switched_on_s = scenario.start_s - _SPIN_UP_S - _SETTLE_TAUS * setup.tau_s
    feed = FeedModel(scenario, switched_on_s)
    feed.drive(switched_on_s, scenario.direction * 360 / setup.period_s)
    radiometer = Radiometer(scenario, feed, switched_on_s)
    count = round(hours * 3600 / scenario.interval_s)
    for first in range(0, count, _CHUNK):
        numbers = np.arange(first, min(first + _CHUNK, count))
        late, luck = chance.generator(scenario.seed, "sampling", first).random((len(numbers), 2)).T
        late_s = late * min(_JITTER_S, scenario.interval_s / 2)
        time_s = np.round(scenario.start_s + numbers * scenario.interval_s + late_s, 3)
        share = part_of(progress, first / count, (first + len(numbers)) / count)
        signal_mv = radiometer.output_mv(time_s, share)
        overload = np.abs(signal_mv) > FULL_SCALE_MV
        signal_mv[overload] = np.nan
        kept = luck >= scenario.lost_fraction
        for gap in (*scenario.gaps, *troubles.outages(scenario, time_s)):
            kept &= ~gap.holds(time_s)
        flags = overload * int(ReadingFlag.OVERLOAD)
        yield Readings.of(time_s, feed.synchro_deg(time_s), signal_mv, flags)[kept]
