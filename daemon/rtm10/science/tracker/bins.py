"""The tracker's tables: the bins of a few turns to which it is fitted, and the circle's path."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtm10.science import settings
from rtm10.science.records import Complexes, Floats, Mask
from rtm10.science.setup import MEASURED_MHZ, Setup
from rtm10.science.tracker import model, sun_pattern
from rtm10.science.tracker.steps import Turn


@dataclass(slots=True)
class _Table:
    """Arrays with a row for each time."""

    time_s: Floats
    run_s: Floats  # The time, but for steps of the clock backwards: it always rises.

    @classmethod
    def join(cls, *parts: Self) -> Self:
        columns = ([getattr(part, column.name) for part in parts] for column in fields(cls))
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, which: slice) -> Self:
        """Return a copy of some rows."""
        return type(self)(*(getattr(self, column.name)[which].copy() for column in fields(self)))

    def count_before(self, run_s: float) -> int:
        return int(self.run_s.searchsorted(run_s))


@dataclass(slots=True)
class Bins(_Table):
    """The means of a few turns each, and the estimate about which each is linearised."""

    z_mv: Complexes
    variance_mv2: Floats  # Of the receiver's noise.
    spread_s: Floats  # The RMS spread of its turns' times.
    jump_mv: Complexes
    angle_rad: Floats  # θ
    radius: Floats  # R
    arc: Floats  # u
    sun: Complexes  # The Sun's signal at the usual flux, as earlier bins foretold it.
    activity: Floats  # a, by part.
    storm_mv2: Floats  # The variance that a solar noise storm adds.
    off: Floats  # Its distance from the circle that was forecast, in radii.
    broken: Mask  # The count of whole wraps is lost just before it.

    @property
    def unjumped_mv(self) -> Complexes:
        """The points, less the lasting jumps since the first bin."""
        return self.z_mv - np.cumsum(self.jump_mv)

    @classmethod
    def empty(cls, time_s: Floats, run_s: Floats) -> Self:
        """Make bins without a measurement, at which the fit gives a forecast."""
        count = len(time_s)
        z_mv, jump_mv, sun = np.zeros((3, count), np.complex128)
        spread_s, angle_rad, arc, storm_mv2, off = np.zeros((5, count))
        measured = (z_mv, np.full(count, 1e60), spread_s, jump_mv)
        activity, broken = np.ones((count, model.QUICK_PARTS)), np.zeros(count, np.bool_)
        estimate = (angle_rad, np.ones(count), arc)
        return cls(time_s, run_s, *measured, *estimate, sun, activity, storm_mv2, off, broken)

    @classmethod
    def of(cls, setup: Setup, turns: Sequence[Turn]) -> Self:
        """Average turns. A bin spans no gap or jump."""
        starts, end_s = [], -np.inf
        span_s = bin_span_s(setup) - setup.period_s / 2
        for index, turn in enumerate(turns):
            if turn.run_s > end_s or turn.jump_mv:
                starts.append(index)
                end_s = turn.run_s + span_s
        time_s, run_s, weight = np.array([(t.time_s, t.run_s, 1 / t.variance_mv2) for t in turns]).T
        total = np.add.reduceat(weight, starts)
        since_s = run_s - np.repeat(run_s[starts], np.diff([*starts, len(turns)]))
        middle_s = np.add.reduceat(weight * since_s, starts) / total
        bins = cls.empty(time_s[starts] + middle_s, run_s[starts] + middle_s)
        z_mv = np.array([turn.z_mv for turn in turns], np.complex128)
        bins.z_mv[:] = np.add.reduceat(weight * z_mv, starts) / total
        bins.variance_mv2 = 1 / total
        bins.spread_s = (
            np.abs(np.add.reduceat(weight * since_s**2, starts) / total - middle_s**2) ** 0.5
        )
        bins.jump_mv = np.array([turns[start].jump_mv for start in starts], np.complex128)
        return bins


def bin_span_s(setup: Setup) -> float:
    """Return a bin's length, in whole turns. It is less below 290 MHz, as the point is faster."""
    bin_s = settings.BIN_S * min(1.0, setup.frequency_mhz / MEASURED_MHZ)
    return max(1, round(bin_s / setup.period_s)) * setup.period_s


class Circle(NamedTuple):
    """The circle at one time. Variances are for one axis, in squared radii.

    The centre's variance in the direction α is `variance` + Re(`skew`·exp(−2iα)).
    """

    centre_mv: complex
    rate_rad_s: float  # Of the angle θ.
    radius_mv: float
    variance: float
    skew: complex
    flicker: float  # The variance of f, which is left out of the centre.
    passing: float
    angle_rad: float = math.nan  # θ, as the fit expects it.


@dataclass(slots=True)
class Path(_Table):
    """The fitted circle at the bins' times, with the point's place on it."""

    angle_rad: Floats
    arc: Floats
    centre_mv: Complexes  # Without the sharp part of the Sun's pattern,
    lobes_mv: Complexes  # which is this, by bump.
    rate_rad_s: Floats
    radius_mv: Floats
    variance: Floats
    skew: Complexes
    flicker: Floats
    passing: Floats

    def at(self, name: str, run_s: Floats) -> NDArray[Any]:
        """Interpolate a column."""
        return np.asarray(np.interp(run_s, self.run_s, getattr(self, name)))

    def lobes_at(
        self, setup: Setup, time_s: Floats | float, run_s: Floats | float, spread_s: ArrayLike = 0.0
    ) -> Complexes:
        """Return the Sun's sharp pattern, which changes too fast to be interpolated."""
        place = self._place(run_s)
        heights = sun_pattern.heights(setup, time_s, self.lobes_mv.shape[1], spread_s)
        before, after = (
            np.vecdot(heights, self.lobes_mv[near(place).astype(int)])
            for near in (np.floor, np.ceil)
        )
        return np.asarray(before + place % 1 * (after - before))

    def sun_at(self, setup: Setup, turn: Turn) -> tuple[complex, float]:
        """Return the Sun's sharp pattern at a turn, and the error of the centre with it."""
        sun_mv = complex(self.lobes_at(setup, turn.time_s, turn.run_s)) if turn.risen else 0j
        sigma_mv = self.radius_mv * np.sqrt(self.variance + np.abs(self.skew))
        return sun_mv, float(np.interp(turn.run_s, self.run_s, sigma_mv)) + 0.2 * abs(sun_mv)

    def circle_of(self, turn: Turn) -> Circle:
        """Return the circle at a turn whose `sun_mv` came from this path."""
        before, share = divmod(float(self._place(turn.run_s)), 1)
        pairs = (getattr(self, name)[int(before) :][:2].tolist() for name in Circle._fields)
        centre_mv, *rest = (pair[0] + share * (pair[-1] - pair[0]) for pair in pairs)
        return Circle(centre_mv + turn.sun_mv, *rest)

    def circles(self, setup: Setup, time_s: Floats, run_s: Floats) -> list[Circle]:
        columns = [self.at(name, run_s) for name in Circle._fields]
        columns[0] = columns[0] + self.lobes_at(setup, time_s, run_s)
        return [Circle(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]

    def angle_sigma_rad(self, setup: Setup) -> Floats:
        """Return the angle's error, from the centre's variance along the circle and flicker."""
        direction_rad = self.angle_rad + model.sky_turn_rad(setup, self.time_s)
        along = (self.skew * np.exp(-2j * direction_rad)).real
        return np.asarray(np.sqrt(np.abs(self.variance - along) + self.flicker))

    def _place(self, run_s: Floats | float) -> Floats:
        """Return the number of the row at a time, with a fraction between two rows."""
        return np.asarray(np.interp(run_s, self.run_s, np.arange(float(len(self)))))
