"""Fits the turns with the signal that the maps predict, at each offset of the station's clock.

    z = A·exp(2i·(s + share·TEC/K)) + spurious signal

The sidereal time s and the maps' TEC are taken at the corrected time. The angle of A gives the
level. The spurious signal is a Gaussian process, and bins that miss the fit lose their weight.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rtm10.science import faraday, settings, sky
from rtm10.science.checks.ring import Ring
from rtm10.science.gps.maps import Grade, Maps, of_best_grade
from rtm10.science.records import Complexes, Floats
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, HOUR_S

_BIN_S = 1200.0
_OFFSETS_H = np.arange(-48, 48) / 4
# Maps of a wrong longitude can be of any scale, so the time is sought more widely than the level.
_ANY_SHARES = np.linspace(0.5, 1.5, 21)
_LIKELY_SHARES = np.linspace(settings.LEAST_MAPS_SHARE, 1.0, 11)
# The maps' error: a constant, a share of their TEC, and its memory. These are estimates.
_MAPS_TECU, _OF_MAPS, _MAPS_MEMORY_S = 0.5, 0.03, 3 * HOUR_S
_DRIFT_RMS, _BIN_RMS, _FIRST_BIN_RMS = 0.1, 0.08, 0.2  # In radii. Simulation.
_LEVEL_SIGMA_DEG = 10.0
MOST_LEVEL_COST = 9.0  # A wrong level speaks against an offset only so far: the zero may be wrong.
_DAY_FOLLOWS = 0.4  # A day's coherence, if its bins that are off the ring count as none.
_PASSES = 3
_BRIDGED_S = 3 * HOUR_S  # Some products have no map between 23:00 and 01:00.


@dataclass(frozen=True, slots=True)
class Timing:
    """How well the maps fit if the station's clock is taken to be ahead by each offset."""

    ahead_h: Floats
    cost: Floats  # χ², less the best. It counts the daily curve, and the level.
    coherence: float  # Of the turns' angles with the best fit's: 1 is perfect, and chance is 0.3.

    @property
    def best_h(self) -> float:
        return self.ahead_h.item(self.cost.argmin())

    def least_cost(self, from_h: float, to_h: float) -> float:
        """Return the best cost among the offsets whose size is in a range."""
        size_h = np.abs(self.ahead_h)
        return float(self.cost[(size_h >= from_h) & (size_h <= to_h)].min())


@dataclass(frozen=True, slots=True)
class LevelError:
    """The measured position angle minus that of the maps, in ±90°."""

    angle_deg: float
    sigma_deg: float
    daily_deg: list[float | None]  # None for a day that does not follow the maps.


class MappedTec:
    """The mean of each day's best measured maps, at any time."""

    def __init__(self, issues: Sequence[Maps]) -> None:
        latest = {maps.key: maps for maps in issues if maps.grade is not Grade.PREDICTED}
        days = groupby((latest[key] for key in sorted(latest)), lambda maps: maps.key[0])
        best = [maps for _, day in days for maps in of_best_grade(list(day))]
        time_s, tec_tecu = np.hstack([np.empty((2, 0)), *((m.times_s, m.tec_tecu) for m in best)])
        known = np.isfinite(tec_tecu)
        self._hours_s, hour = np.unique(time_s[known], return_inverse=True)
        self._tec_tecu = np.bincount(hour, tec_tecu[known]) / np.bincount(hour)

    def at(self, time_s: Floats) -> Floats:
        """Interpolate; NaN where there are no maps."""
        if not len(self._hours_s):
            return np.full(time_s.shape, np.nan)
        gaps = np.cumsum(np.diff(self._hours_s, prepend=self._hours_s[0]) > _BRIDGED_S)
        tec_tecu = np.interp(time_s, self._hours_s, self._tec_tecu, np.nan, np.nan)
        return np.where(np.interp(time_s, self._hours_s, gaps) % 1 == 0, tec_tecu, np.nan)

    def near(self, time_s: Floats) -> Floats:
        """Interpolate, and where there are no maps take the same time of a nearby day."""
        tec_tecu = self.at(time_s)
        for days in (1, -1, 2, -2, 3, -3):
            tec_tecu = np.where(np.isnan(tec_tecu), self.at(time_s + days * DAY_S), tec_tecu)
        return np.nan_to_num(tec_tecu, nan=self._tec_tecu.mean())


class _Fit(NamedTuple):
    """The fits at each offset (rows) and each share (columns)."""

    cost: Floats
    amplitude: Complexes
    variance_rad2: Floats  # Of the amplitude's angle.
    spokes: Complexes  # Each bin's direction from the best fit's; 0 if it is off the ring.


class MapComparison:
    """Compares turns with maps. The turns are in the order of time, and the maps cover them."""

    def __init__(
        self, setup: Setup, ring: Ring, time_s: Floats, z_mv: Complexes, maps: MappedTec
    ) -> None:
        starts = np.unique(time_s // _BIN_S, return_index=True)[1]
        counts = np.diff(starts, append=len(time_s))
        self._time_s = np.add.reduceat(time_s, starts) / counts
        self._z = (np.add.reduceat(z_mv, starts) / counts - ring.centre_mv) / ring.radius_mv
        self._setup, self._maps = setup, maps

    def timing(self) -> Timing:
        fit = self._fit(_OFFSETS_H, _ANY_SHARES)
        # A wrong clock turns the level by 15° an hour, which shows it where the day is flat.
        level_sigmas = np.degrees(np.angle(fit.amplitude)) / 2 / _LEVEL_SIGMA_DEG
        share_sigmas = (_ANY_SHARES - _LIKELY_SHARES.mean()) / (np.ptp(_LIKELY_SHARES) / 2)
        cost = (fit.cost + np.minimum(level_sigmas**2 + share_sigmas**2, MOST_LEVEL_COST)).min(1)
        coherence = abs(fit.spokes.sum()) / max(np.count_nonzero(fit.spokes), 1)
        return Timing(_OFFSETS_H, cost - cost.min(), float(coherence))

    def level(self) -> LevelError:
        """Take the clock to be right, and average over the shares that the radio may see."""
        fit = self._fit(np.zeros(1), _LIKELY_SHARES)
        weights = np.exp(-fit.cost / 2)
        level = np.average(np.exp(1j * np.angle(fit.amplitude)), weights=weights)
        variances_rad2 = np.angle(fit.amplitude * level.conj()) ** 2 + fit.variance_rad2
        days = np.array_split(fit.spokes, max(round(len(self._z) * _BIN_S / DAY_S), 1))
        return LevelError(
            math.degrees(np.angle(level)) / 2,
            math.degrees(math.sqrt(np.average(variances_rad2, weights=weights))) / 2,
            [
                math.degrees(np.angle(level * mean)) / 2 if abs(mean) > _DAY_FOLLOWS else None
                for mean in (day.mean() for day in days)
            ],
        )

    def _fit(self, ahead_h: Floats, shares: Floats) -> _Fit:
        setup, z, time_s = self._setup, self._z, self._time_s
        true_s = time_s - HOUR_S * ahead_h[:, None, None]
        k, mapped_tecu = faraday.k_tecu_per_deg(setup, time_s), self._maps.near(true_s)
        sky_deg = setup.pole_chi_eq_deg + sky.sidereal_time_deg(true_s, setup.longitude_deg)
        models = np.exp(2j * np.radians(sky_deg + shares[:, None] * mapped_tecu / k))
        error_rad = 2 * math.radians(math.hypot(_MAPS_TECU, _OF_MAPS * mapped_tecu.mean()) / k[0])
        of_maps = error_rad**2 * np.exp(-np.abs(time_s - time_s[:, None]) / _MAPS_MEMORY_S)
        spurious, off_ring = _spurious_covariance(time_s), np.abs(np.abs(z) - 1)
        variance = _FIRST_BIN_RMS**2 + off_ring**2
        covariance = spurious + np.diag(variance)
        for _ in range(_PASSES):
            inverse = np.linalg.inv(covariance)
            weighted = (models.reshape(-1, len(z)).conj() @ inverse).reshape(models.shape)
            norm = (weighted * models).sum(axis=-1).real
            amplitude = weighted @ z / norm
            explained = np.abs(amplitude) ** 2 * norm
            best = np.unravel_index(explained.argmax(), explained.shape)
            fitted = amplitude[best] * models[best]
            miss = np.abs(variance * (inverse @ (z - fitted))) ** 2
            variance = _BIN_RMS**2 + np.convolve(miss, [0.5, 1.0, 0.5], "same")
            turned = np.outer(models[best], models[best].conj())
            covariance = spurious + np.diag(variance) + of_maps * turned
        spokes = (off_ring < settings.OFF_CIRCLE) * np.exp(1j * np.angle(z * fitted.conj()))
        return _Fit(2 * (explained.max() - explained), amplitude, 0.5 / norm, spokes)


def _spurious_covariance(time_s: Floats) -> Floats:
    """Return the covariance of the spurious Q + iU between times, in radii²."""
    apart_s = np.abs(time_s - time_s[:, None])
    daily = sum(
        np.cos(math.tau * order * apart_s / sky.SIDEREAL_DAY_S) / order for order in range(1, 13)
    )
    drift = np.exp(-apart_s / settings.DRIFT_MEMORY_S)
    return np.asarray(1.0 + 2 * settings.GALAXY_RMS**2 * daily + 2 * _DRIFT_RMS**2 * drift)
