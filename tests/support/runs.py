"""Simulated runs, and their results as columns."""

from dataclasses import replace
from functools import cache

import numpy as np

from rtm10.science.records import Flag, Readings
from rtm10.science.reduction import reduce
from rtm10.science.setup import Setup
from rtm10_sim.model.run import simulate
from rtm10_sim.model.scenario import PAPER_EVENING_S, Scenario

HOUR_S = 3600.0
SETUP = Setup(kelvin_per_mv=0.01)
WRAP_TECU = 32.9


def at(hours):
    return PAPER_EVENING_S + hours * HOUR_S


@cache
def run(hours, steady=True, **changes):
    """Steady unless asked, so that a fault's effect stands out of the ordinary error."""
    scenario = Scenario(**{"seed": 1, "interval_s": 6.0} | changes)
    return simulate(scenario.steady() if steady else scenario, hours)


def between(readings, first_h, last_h):
    return (readings.time_s >= at(first_h)) & (readings.time_s < at(last_h))


def with_signal(readings, signal_mv):
    return replace(readings, signal_mv=signal_mv)


def pure_turns(z_mv, angle_deg, period_s=282.0, tau_s=16.0):
    """A steady RC filter's answer to Q + iU, for a feed at constant speed."""
    angle_deg = np.asarray(angle_deg, float)
    lag = 4 * np.pi * tau_s / period_s
    signal_mv = (np.conj(z_mv) * np.exp(2j * np.radians(angle_deg)) / (1 + 1j * lag)).real
    time_s = at(0) + (angle_deg - angle_deg[0]) / 360 * period_s
    return Readings.of(time_s, angle_deg % 360, signal_mv + 200)


class Table:
    """Results by column, with NaN for None."""

    def __init__(self, rows, truth=None):
        self.rows = rows
        self.hours = (self["time_s"] - at(0)) / HOUR_S
        if truth:
            self.error = self["tec_tecu"] - truth.true_tec_tecu(self["time_s"])

    @classmethod
    def of(cls, truth, method, readings=None, setup=SETUP, **more):
        readings = truth.readings if readings is None else readings
        return cls(reduce(readings, setup, method, **more), truth)

    def __getitem__(self, name):
        return np.array([getattr(row, name) for row in self.rows], float)

    def has(self, flag):
        return np.array([flag in row.flags for row in self.rows])

    @property
    def plain(self):
        harmless = {Flag.UNCALIBRATED, Flag.NO_PREVIOUS}
        return np.array([r.tec_tecu is not None and harmless >= set(r.flags) for r in self.rows])

    def during(self, first_h, last_h=np.inf):
        chosen = (self.hours >= first_h) & (self.hours < last_h)
        assert chosen.any()
        return chosen

    def rms(self, first_h=-np.inf, last_h=np.inf):
        """NaN, which fails any comparison, if a turn has no TEC."""
        return np.sqrt(np.mean(self.error[self.during(first_h, last_h)] ** 2))


def assert_explained(rows):
    """No NaN, and each None has its flag."""
    no_tec = {Flag.BAD_TURN, Flag.WARMING_UP, Flag.OUTLIER}
    for row in rows:
        flags = set(row.flags)
        assert len(flags) == len(row.flags)
        values = [getattr(row, name) for name in row.__dataclass_fields__ if name != "flags"]
        assert all(
            value is None or (type(value) is float and np.isfinite(value)) for value in values
        )
        assert (row.tec_tecu is None) == bool(flags & no_tec), row
        assert (row.tec_turn_tecu is None) == (row.tec_turn_sigma_tecu is None), row
        assert (row.tec_turn_tecu is None) == (row.tec_tecu is None), row
        assert (row.dtec_sigma_tecu is None) == (row.dtec_tecu is None), row
        assert (row.q_mv is None) == (Flag.BAD_TURN in flags), row
        assert (row.q_k is None) == bool(flags & {Flag.BAD_TURN, Flag.NO_SCALE}), row
        assert (row.dtec_tecu is None) == bool(flags & (no_tec | {Flag.NO_PREVIOUS})), row
