"""Q and U from all of a turn's readings, by robust least squares with the RC filter undone.

Between two readings the filter's input averages (V₁ − aV₀)/(1 − a), with a = exp(−Δt/τ). These
averages have independent noise, a burst spoils only those that it falls in, and the model for them
is exact at any spacing and any feed speed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtm10.science.records import Flag, Floats, Mask, ReadingFlag, Readings
from rtm10.science.turns import wrap_deg

_OFFSET, _Q, _U, _DRIFT = 0, 1, 2, 5  # Terms 3 and 4 are the first harmonic.
_TERMS = 6
_CLIP_SIGMAS = 4.0
_CLIP_PASSES = 3
_FEW_READINGS = 16  # With fewer, the residuals cannot say which reading is the wrong one.
_SECTORS = 32
_MAD_TO_SIGMA = 1.4826
_MIN_COVER = 0.5
_FULL_COVER = 0.9
_MAX_DILUTION = 12.0  # The variance of Q and U, over that of evenly spread readings.
_BATCH_READINGS = 20_000


@dataclass(frozen=True, slots=True)
class TurnFit:
    """One turn's fit. `z_mv` is Q + iU, or None with a flag that says why.

    Noise is given as a density at the filter's input, in mV²·s, so that turns can be pooled.
    """

    time_s: float
    duration_s: float
    flags: tuple[Flag, ...]
    z_mv: complex | None = None
    offset_mv: float = 0.0
    noise_mv2_s: float = 0.0
    degrees_of_freedom: int = 0
    variance_per_noise: float = 0.0  # Of Q and of U, in 1/s.


def rc_gain_loss(period_s: float, tau_s: float) -> float:
    """α of the paper's equations 11 and 12."""
    return math.hypot(1, 4 * math.pi * tau_s / period_s)


def rc_delay_deg(period_s: float, tau_s: float) -> float:
    """The exact φ_τ. A feed that turns backwards has a negative period, and a negative delay."""
    return math.degrees(math.atan(4 * math.pi * tau_s / period_s)) / 2


def fit_turns(
    turns: Sequence[Readings], tau_s: float, previous: TurnFit | None = None
) -> list[TurnFit]:
    """Fit turns in the order taken; `previous` is the fit of the turn before the first."""
    fits: list[TurnFit] = []
    start = 0
    while start < len(turns):
        stop, width = start + 1, len(turns[start])
        while stop < len(turns):
            width = max(width, len(turns[stop]))
            if width * (stop - start) > _BATCH_READINGS:
                break
            stop += 1
        batch = _Batch(turns[start:stop], tau_s)
        for index in range(stop - start):
            previous = batch.result(index, previous)
            fits.append(previous)
        start = stop
    return fits


def fitted_curve_mv(turn: Readings, tau_s: float) -> Floats:
    """What the voltmeter would have read with no noise or interference; NaN if there is no fit."""
    batch = _Batch([turn], tau_s)
    if batch.result(0, None).z_mv is None:
        return np.full(len(turn), np.nan)
    terms = batch.terms[0]
    elapsed_s = turn.time_s - turn.time_s[0]
    curve = batch.level_mv[0] + terms[_OFFSET]
    curve = curve + terms[_DRIFT] * ((elapsed_s - tau_s) / elapsed_s[-1] - 0.5)
    for order, (cosine, sine) in ((2, terms[1:3]), (1, terms[3:5])):
        wave = np.exp(1j * order * np.radians(turn.angle_deg))
        wave /= 1 + 1j * order * batch.rate_rad_s[0] * tau_s
        curve = curve + cosine * wave.real + sine * wave.imag
    return np.asarray(curve, dtype=np.float64)


class _Batch:
    """Many turns fitted at once: a row a turn, a column an interval between two readings."""

    def __init__(self, turns: Sequence[Readings], tau_s: float) -> None:
        joined = Readings.join(turns)
        lengths = np.array([len(turn) for turn in turns])
        # Short rows repeat their last reading, and intervals of no length have no weight.
        index = np.minimum(np.arange(lengths.max()), lengths[:, None] - 1)
        index += (np.cumsum(lengths) - lengths)[:, None]
        time_s, angle_deg = joined.time_s[index], joined.angle_deg[index]
        signal_mv = joined.signal_mv[index]
        self.time_s = (time_s[:, 0] + time_s[:, -1]) / 2
        self.duration_s = time_s[:, -1] - time_s[:, 0]
        self.doubtful = (joined.flags[index] & ReadingFlag.CLOCK_DOUBTFUL).any(axis=1)
        readable = np.abs(signal_mv) < 1e30
        self.overloaded = ~readable.all(axis=1)
        signal_mv = np.where(readable, signal_mv, 0.0)

        step_s, step_rad = np.diff(time_s), np.radians(wrap_deg(np.diff(angle_deg)))
        real = step_s > 0
        step_s = np.where(real, step_s, 1.0)
        self.rate_rad_s = _median(step_rad / step_s, real)
        self.typical_rad = _median(np.abs(step_rad), real)
        # A glitch of the synchro or a step of the clock shows as an impossible speed.
        expected_rad = np.abs(self.rate_rad_s[:, None]) * step_s
        moving = real & (np.abs(np.abs(step_rad) - expected_rad) < 0.5 * expected_rad + 0.1)
        stuck = _stuck(signal_mv, real)
        usable = moving & readable[:, 1:] & readable[:, :-1] & ~stuck
        self.flat = (stuck & readable[:, 1:]).sum(axis=1) > 0.2 * real.sum(axis=1)

        fresh = -np.expm1(-step_s / tau_s) if tau_s else np.ones_like(step_s)
        input_mv = signal_mv[:, :-1] + np.diff(signal_mv) / fresh
        self.level_mv = _median(input_mv, usable)
        input_mv -= self.level_mv[:, None]
        # The time over which the filter has averaged; with no filter, over which the reading has.
        weight_s = 2 * tau_s * fresh / (2 - fresh) if tau_s else step_s
        phase = (time_s[:, 1:] - weight_s / 2 - time_s[:, :1]) / np.maximum(
            self.duration_s[:, None], 1e-3
        )
        design = _design(np.radians(angle_deg), step_rad / step_s * tau_s, fresh, phase)
        kept = self._clip(design, input_mv, weight_s, usable)

        self.spoilt = (usable & ~kept).any(axis=1) & self._burst
        reach_rad = np.minimum(np.abs(step_rad), np.maximum(3 * self.typical_rad, 0.3)[:, None])
        self.cover = (reach_rad * kept).sum(axis=1) / (2 * np.pi)
        self.seen = (reach_rad * real).sum(axis=1) / (2 * np.pi)
        self.weight_s = (weight_s * kept).sum(axis=1)
        self._measure_noise(weight_s * kept, phase)

    def _clip(self, design: Floats, input_mv: Floats, weight_s: Floats, usable: Mask) -> Mask:
        """Fit, drop what stands out, and fit again. Returns the intervals that were kept."""
        root_weight = np.sqrt(weight_s)
        spread_mv = _median(np.abs(input_mv), usable)[:, None]
        kept = usable & (
            np.abs(input_mv) <= 8 * spread_mv * np.maximum(1, _ratio(root_weight, usable))
        )
        count = usable.sum(axis=1, keepdims=True)
        few = count < _FEW_READINGS
        # The median of a few residuals is often too small.
        to_sigma = _MAD_TO_SIGMA * (1 + 10 / np.maximum(count - _TERMS, 1))
        self._burst = (usable & ~kept).any(axis=1)
        for _ in range(_CLIP_PASSES):
            self._solve(design, input_mv, weight_s * kept)
            miss = np.abs(self.residual_mv) * root_weight
            # The floor keeps a noiseless turn whole: the sky itself moves a little within it.
            scale = np.maximum(
                to_sigma * _median(miss, kept)[:, None], 0.01 * spread_mv * root_weight
            )
            wild = usable & (miss > _CLIP_SIGMAS * scale) & ~few
            strong = wild & (miss > 1.5 * _CLIP_SIGMAS * scale)
            wild[:, 1:] |= strong[:, :-1]  # A burst begins and ends part-way through an interval.
            wild[:, :-1] |= strong[:, 1:]
            self._burst |= strong.any(axis=1)
            again = np.where(few, kept, usable & ~wild)
            if (again == kept).all():
                return kept
            kept = again
        self._solve(design, input_mv, weight_s * kept)
        return kept

    def _solve(self, design: Floats, input_mv: Floats, weight_s: Floats) -> None:
        weighted = design * weight_s[:, None, :]
        normal = weighted @ design.transpose(0, 2, 1)
        normal += (1e-9 * normal[:, :1, :1] + 1e-30) * np.eye(_TERMS)
        self.inverse = np.linalg.inv(normal)
        self.terms = (self.inverse @ (weighted @ input_mv[:, :, None]))[:, :, 0]
        self.residual_mv = input_mv - (self.terms[:, None, :] @ design)[:, 0]

    def _measure_noise(self, weight_s: Floats, phase: Floats) -> None:
        """From residuals averaged by sector, since noise added after the filter averages away."""
        rows = len(phase)
        sector = np.clip(phase * _SECTORS, 0, _SECTORS - 1).astype(np.intp)
        cell = (sector + _SECTORS * np.arange(rows)[:, None]).ravel()
        weights, sums = (
            np.bincount(cell, values.ravel(), rows * _SECTORS).reshape(rows, _SECTORS)
            for values in (weight_s, weight_s * self.residual_mv)
        )
        self.freedom = (weights > 0).sum(axis=1) - _TERMS
        squares = (sums**2 / np.maximum(weights, 1e-30)).sum(axis=1)
        self.noise_mv2_s = squares / np.maximum(self.freedom, 1)

    def result(self, row: int, previous: TurnFit | None) -> TurnFit:
        time_s, duration_s = float(self.time_s[row]), float(self.duration_s[row])
        causes = {
            Flag.INCOMPLETE: self.seen[row] < _FULL_COVER,
            Flag.INTERFERENCE: self.spoilt[row],
            Flag.OVERLOAD: self.overloaded[row],
            Flag.FLAT_SIGNAL: self.flat[row] and self.cover[row] < _FULL_COVER <= self.seen[row],
            Flag.CLOCK_DOUBTFUL: self.doubtful[row],
        }
        flags = tuple(flag for flag, applies in causes.items() if applies)
        terms, inverse = self.terms[row].tolist(), self.inverse[row].tolist()
        lost = TurnFit(time_s, duration_s, (*flags, Flag.BAD_TURN))
        if self.cover[row] < _MIN_COVER or self.freedom[row] < 1 or Flag.FLAT_SIGNAL in flags:
            return lost
        noise = float(self.noise_mv2_s[row])
        offset_mv = float(self.level_mv[row]) + terms[_OFFSET]

        # A slope fitted within one turn costs Q and U much precision. The offset's change since
        # the last turn gives it almost free, and stands unless this turn contradicts it.
        slope_mv = 0.0
        if previous and previous.z_mv is not None and 0 < time_s - previous.time_s < 2 * duration_s:
            slope_mv = (offset_mv - previous.offset_mv) * duration_s / (time_s - previous.time_s)
        excess_mv, slope_variance = terms[_DRIFT] - slope_mv, inverse[_DRIFT][_DRIFT]
        limit = 9 * (1 + 4 / float(self.freedom[row]))
        held = 1.0 if excess_mv**2 <= limit * noise * slope_variance else 0.0
        q_mv, u_mv = (
            terms[k] - held * excess_mv * inverse[k][_DRIFT] / slope_variance for k in (_Q, _U)
        )
        variance = sum(
            inverse[k][k] - held * inverse[k][_DRIFT] ** 2 / slope_variance for k in (_Q, _U)
        )
        if not 0 < variance * self.weight_s[row] / 4 < _MAX_DILUTION:
            return lost
        z_mv, freedom = complex(q_mv, u_mv), int(self.freedom[row])
        return TurnFit(time_s, duration_s, flags, z_mv, offset_mv, noise, freedom, variance / 2)


def _design(angle_rad: Floats, lag_rad: Floats, fresh: Floats, phase: Floats) -> Floats:
    """Each term as the filter averages it over each interval; `lag_rad` is feed rate times τ."""
    design = np.empty((len(fresh), _TERMS, fresh.shape[1]))
    design[:, _OFFSET], design[:, _DRIFT] = 1.0, phase - 0.5
    once = np.exp(1j * angle_rad)
    for term, order, wave in ((_Q, 2, once * once), (3, 1, once)):
        mean = (wave[:, :-1] + np.diff(wave) / fresh) / (1 + 1j * order * lag_rad)
        design[:, term], design[:, term + 1] = mean.real, mean.imag
    return design


def _stuck(signal_mv: Floats, real: Mask) -> Mask:
    """Intervals within four or more equal readings: a dead input, or one against its rail."""
    same = (np.diff(signal_mv) == 0) & real
    middle = same[:, :-2] & same[:, 1:-1] & same[:, 2:]
    stuck = np.zeros(same.shape, np.bool_)
    for shift in range(3):
        stuck[:, shift : shift + middle.shape[1]] |= middle
    return stuck


def _ratio(values: Floats, mask: Mask) -> Floats:
    """Each row's median over each of its values."""
    return _median(values, mask)[:, None] / values


def _median(values: Floats, mask: Mask) -> Floats:
    """Each row's median over the masked values, or 0 if it has none."""
    ordered = np.sort(np.where(mask, values, np.inf), axis=1)
    count, rows = mask.sum(axis=1), np.arange(len(values))
    return np.where(count > 0, (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2, 0)
