"""Each turn judged beside those before it: its real noise, and whether it holds a signal at all."""

import math
import statistics
from dataclasses import dataclass, field

from rtm10.science.records import Flag
from rtm10.science.stokes import TurnFit

_POOLED_TURNS = 49
_NEW_NOISE_TURNS = 24  # An unusual noise that lasts so long is the new usual one.
_RUINED_NOISE_RATIO = 100.0  # In variance.
_QUIET_NOISE_RATIO, _QUIET_FREEDOM = 0.08, 12
_NEGLIGIBLE = 0.01  # Noise below this share of the signal is no interference, however sudden.
_LEAST_SIGMA = 0.0015  # Of the signal: the sky's motion within a turn leaves about this much.
_ZERO_CHI2 = 14.0
_APPROACH_CHI2, _APPROACH_TURNS = 225.0, 2  # One turn is not enough: it may be half dead.
_MAX_TURNS_AT_ZERO = 10


@dataclass(frozen=True, slots=True)
class Measurement:
    """One turn's Q + iU, or None with a flag that says why. The variance is of Q, and of U."""

    time_s: float
    flags: tuple[Flag, ...]
    z_mv: complex | None = None
    variance_mv2: float = 0.0


@dataclass(slots=True)
class Screen:
    noises: list[float] = field(default_factory=list)  # Each scaled so that its median is true.
    unusual: list[tuple[float, bool]] = field(default_factory=list)  # Noise; if z stood out of it.
    size_mv: float = 0.0  # The running mean of |z|.
    turns_near_zero: int = 0
    turns_at_zero: int = 0
    flat: bool = False  # The last turn that could be fitted.

    def judge(self, fit: TurnFit) -> Measurement:
        """Changes no state."""
        if fit.z_mv is None:
            return Measurement(fit.time_s, fit.flags)
        own, (usual, noisy) = fit.noise_mv2_s, self._noise(fit)
        floor = (_NEGLIGIBLE * self.size_mv) ** 2 / fit.variance_per_noise
        variance = (own if noisy else usual) * fit.variance_per_noise
        disturbed = noisy and own > floor
        flags = tuple(dict.fromkeys((*fit.flags, Flag.INTERFERENCE))) if disturbed else fit.flags
        if own > _RUINED_NOISE_RATIO * max(usual, floor):
            return Measurement(fit.time_s, (*flags, Flag.BAD_TURN))
        lately = [*self.noises, own][-math.ceil(_QUIET_FREEDOM / fit.degrees_of_freedom) :]
        quiet = usual > floor / 4 and max(lately) < _QUIET_NOISE_RATIO * usual
        if quiet or self._has_no_sine(fit.z_mv, variance):
            return Measurement(fit.time_s, (*flags, Flag.FLAT_SIGNAL, Flag.BAD_TURN))
        if disturbed:
            variance *= own / max(usual, floor)  # What flickers has a steady part too, unseen.
        least = (_LEAST_SIGMA * max(self.size_mv, abs(fit.z_mv))) ** 2
        return Measurement(fit.time_s, flags, fit.z_mv, max(variance, least))

    def add(self, fit: TurnFit) -> Measurement:
        measurement = self.judge(fit)
        if fit.z_mv is not None:
            self._pool(fit, fit.z_mv, measurement)
        if measurement.z_mv is not None:
            size_mv = abs(measurement.z_mv)
            at_zero = size_mv**2 <= _ZERO_CHI2 * measurement.variance_mv2
            self.turns_at_zero = self.turns_at_zero + 1 if at_zero else 0
            self.size_mv += (size_mv - self.size_mv) / max(len(self.noises), 1)
            near_zero = size_mv**2 <= _APPROACH_CHI2 * measurement.variance_mv2
            self.turns_near_zero = self.turns_near_zero + 1 if near_zero else 0
        return measurement

    def _has_no_sine(self, z_mv: complex, variance: float) -> bool:
        """The sky can cancel the spurious signal, but it gets there gradually and soon moves on."""
        if self.flat:
            return abs(z_mv) ** 2 <= 2 * _ZERO_CHI2 * variance
        passing = (
            self.turns_near_zero >= _APPROACH_TURNS and self.turns_at_zero < _MAX_TURNS_AT_ZERO
        )
        return abs(z_mv) ** 2 <= _ZERO_CHI2 * variance and not passing

    def _noise(self, fit: TurnFit) -> tuple[float, bool]:
        """The usual noise, erring high while few turns tell it; and if this turn's exceeds it."""
        freedom = fit.degrees_of_freedom
        pool = [*self.noises, fit.noise_mv2_s / _chi2_quantile(freedom, 0)]
        usual = statistics.median(pool) * (1 + 6 / (freedom * len(pool)))
        return usual, fit.noise_mv2_s > 1.3 * _chi2_quantile(freedom, 3.5) * usual

    def _pool(self, fit: TurnFit, z_mv: complex, measurement: Measurement) -> None:
        noise = fit.noise_mv2_s / _chi2_quantile(fit.degrees_of_freedom, 0)
        own_variance = fit.noise_mv2_s * fit.variance_per_noise
        self.flat = Flag.FLAT_SIGNAL in measurement.flags
        if not self.flat and not self._noise(fit)[1]:
            self.noises, self.unusual = [*self.noises[2 - _POOLED_TURNS :], noise], []
            return
        alive = abs(z_mv) ** 2 > 2 * _ZERO_CHI2 * own_variance
        self.unusual = [*self.unusual[1 - _NEW_NOISE_TURNS :], (noise, alive)]
        if sum(alive for _, alive in self.unusual) >= 0.9 * _NEW_NOISE_TURNS:
            self.noises, self.unusual = [noise for noise, _ in self.unusual], []


def _chi2_quantile(freedom: int, sigmas: float) -> float:
    """Over the degrees of freedom, by Wilson and Hilferty's approximation."""
    spread = 2 / (9 * freedom)
    return float((1 - spread + sigmas * spread**0.5) ** 3)
