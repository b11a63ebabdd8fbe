"""A Kalman filter and smoother for states that each decay at their own rate (equations 7-9).

Points are taken a block at a time, which leaves the work to a few large matrix products. The
backward pass is Durbin and Koopman's disturbance smoother, with their names r and N.
"""

from dataclasses import dataclass

import numpy as np

from rtm10.science.records import Floats
from rtm10.science.sky import DAY_S

_SHORT_BLOCK, _LONG_BLOCK = 16, 40  # In points. Long ones are faster, but leave fewer beliefs.


@dataclass(frozen=True, slots=True)
class Belief:
    """The state's mean and covariance at a time. A prior's time lies in the distant past."""

    time_s: float
    mean: Floats
    covariance: Floats

    def resized(self, rms: Floats) -> "Belief":
        """Drop the last states, or append new ones of this RMS, to have one for each RMS."""
        if len(rms) == len(self.mean):
            return self
        kept = min(len(rms), len(self.mean))
        mean, covariance = np.zeros(len(rms)), np.diag(rms**2)
        mean[:kept], covariance[:kept, :kept] = self.mean[:kept], self.covariance[:kept, :kept]
        return Belief(self.time_s, mean, covariance)


@dataclass(frozen=True, slots=True)
class System:
    """A linear model of points in a plane.

    The first states are quick: a source of unit white noise drives each, at every point, and two
    states may share a source. The others are slow, and change only between blocks.
    """

    time_s: Floats
    memory_s: Floats  # By state.
    source: Floats  # Quick state by source; 1 where it drives it.
    quick_rms: Floats  # Point by quick state: the RMS that its present drive would sustain.
    kick_rms: Floats  # Point by quick state: a step of unknown size just before the point.
    slow_rms: Floats
    observation: Floats  # Point by axis by state.
    measured: Floats  # Point by axis.
    variance: Floats  # By point, for one axis.


@dataclass(frozen=True, slots=True)
class Smoothed:
    """The smoother's estimates at each point, given all the points.

    A disturbance's energy is its squared estimate over its prior variance, and its freedom the
    share of that variance which the points have removed. With a right prior, they agree on average.
    """

    states: Floats  # Point by state.
    expected: Floats  # The same, from the blocks before the point's own.
    quick_energy: Floats  # Point by source.
    quick_freedom: Floats
    slow_energy: Floats  # Point by slow state; a block's is given at its first point.
    slow_freedom: Floats
    covariance: Floats  # Point by axis by axis, of the functions in `wanted`.
    log_evidence: Floats  # Of each point, given those before it.
    beliefs: list[Belief]  # The filter's, after each block.


def predict(system: System, start: Belief, wanted: Floats) -> tuple[Floats, Floats]:
    """Return the states at each point and the covariance of `wanted`, ignoring the measurements."""
    prior = _Prior(system, slice(None), start)
    a, b = prior.matrices(wanted)
    return prior.fade * prior.mean, _by_point(prior.times_p(a) @ a.T + b @ b.T)


def smooth(system: System, start: Belief, wanted: Floats | None = None) -> Smoothed:
    """Estimate every state. `wanted` is laid out like `observation`, and gets a covariance."""
    time_s, blocks, beliefs, first = system.time_s, [], [start], 0
    while first < len(time_s):
        within_a_day = int(time_s.searchsorted(time_s[first] + DAY_S))
        points = _LONG_BLOCK if len(time_s) - first > 2 * _LONG_BLOCK else _SHORT_BLOCK
        span = slice(first, min(first + points, within_a_day))
        blocks.append(_Block(system, span, beliefs[-1]))
        beliefs.append(blocks[-1].after)
        first = span.stop
    count, size, quick = len(time_s), len(start.mean), len(system.source)
    quick_energy, quick_freedom = np.empty((2, count, system.source.shape[1]))
    slow_energy, slow_freedom = np.zeros((2, count, size - quick))
    result = Smoothed(
        np.empty((count, size)),
        np.empty((count, size)),
        quick_energy,
        quick_freedom,
        slow_energy,
        slow_freedom,
        np.zeros((count, 2, 2)),
        np.concatenate([block.log_evidence for block in blocks]),
        beliefs[1:],
    )
    r, n = np.zeros(size), np.zeros((size, size))
    for block in reversed(blocks):
        if wanted is not None:
            result.covariance[block.span] = block.covariance_of(wanted[block.span], n)
        r = block.step_back(r, n, result)
    return result


class _Prior:
    """What is expected of a few points: y = A·x + B·w, where x has the covariance P.

    x is the state before them, once the slow states have faded and been driven. P is never
    formed, since a pass over so large a matrix costs as much as a product with it.
    """

    def __init__(self, system: System, span: slice, before: Belief) -> None:
        self.source, self._before = system.source, before.covariance
        time_s, quick = system.time_s[span], len(system.source)
        rate = 1 / system.memory_s
        self.slow_fade = np.exp((before.time_s - time_s[-1]) * rate)
        self.slow_fade[:quick] = 1.0
        self.slow_drive = np.append(np.zeros(quick), system.slow_rms**2) * (1 - self.slow_fade**2)
        self.mean = self.slow_fade * before.mean

        self.fade = np.ones((len(time_s), len(rate)))
        self.fade[:, :quick] = np.exp((before.time_s - time_s)[:, None] * rate[:quick])
        step_s = time_s - np.append(before.time_s, time_s[:-1])
        drive = system.quick_rms[span] * np.sqrt(-np.expm1(-2 * step_s[:, None] * rate[:quick]))
        drive += system.kick_rms[span]
        lag_s = time_s[:, None] - time_s
        self.response = np.exp(-np.abs(lag_s)[:, :, None] * rate[:quick]) * drive
        self.response[lag_s < 0] = 0.0

    def times_p(self, rows: Floats) -> Floats:
        faded = (rows * self.slow_fade) @ self._before * self.slow_fade
        return np.asarray(faded + rows * self.slow_drive)

    def matrices(self, observation: Floats) -> tuple[Floats, Floats]:
        """Return A and B."""
        count, quick = len(observation), len(self.source)
        b = self.response[:, None] @ (observation[:, :, :quick, None] * self.source)
        return (observation * self.fade[:, None]).reshape(2 * count, -1), b.reshape(2 * count, -1)


class _Block:
    """Runs the filter over a few points, after which the state is D·x + C·w."""

    def __init__(self, system: System, span: slice, before: Belief) -> None:
        self.span, quick = span, len(system.source)
        self._prior = prior = _Prior(system, span, before)
        self._d = d = prior.fade[-1]
        self._c = c = (prior.response[-1].T[:, :, None] * prior.source[:, None]).reshape(quick, -1)
        self._a, self._b = a, b = prior.matrices(system.observation[span])

        ap = prior.times_p(a)
        spread = ap @ a.T + b @ b.T
        spread.flat[:: len(a) + 1] += np.repeat(system.variance[span], 2)
        whiten = np.linalg.inv(root := np.linalg.cholesky(spread))
        surprise = whiten @ (system.measured[span].ravel() - a @ prior.mean)
        self._weight, self._weighted = whiten.T @ whiten, surprise @ whiten
        each = -np.log(root.diagonal()) - surprise**2 / 2
        self.log_evidence = each[0::2] + each[1::2]

        cross = ap * d
        cross[:, :quick] += b @ c.T
        cross = whiten @ cross
        self._gain = cross.T @ whiten
        self._fades = np.outer(d * prior.slow_fade, d * prior.slow_fade)
        covariance = before.covariance * self._fades  # Each of its terms is exactly symmetric.
        covariance -= cross.T @ cross
        covariance[:quick, :quick] += c @ c.T
        covariance.flat[:: len(d) + 1] += prior.slow_drive
        mean = d * prior.mean + surprise @ cross
        self.after = Belief(system.time_s[span].item(-1), mean, covariance)

    def covariance_of(self, wanted: Floats, n: Floats) -> Floats:
        """Return the smoothed covariance of two linear functions of each point's state."""
        a, b = self._prior.matrices(wanted)
        ap = self._prior.times_p(a)
        with_points = ap @ self._a.T + b @ self._b.T
        with_next = ap * self._d - with_points @ self._gain.T
        with_next[:, : len(self._c)] += b @ self._c.T
        full = ap @ a.T + b @ b.T
        full -= with_points @ self._weight @ with_points.T + with_next @ n @ with_next.T
        return _by_point(full)

    def step_back(self, r: Floats, n: Floats, result: Smoothed) -> Floats:
        """Fill in this block's part of the result. Return r from before it, and so update N."""
        prior, a, b, c, d, quick = self._prior, self._a, self._b, self._c, self._d, len(self._c)
        by_point = (len(prior.fade), -1)
        adjoint = self._weighted - r @ self._gain
        kn = self._gain.T @ n
        information = self._weight + kn @ self._gain
        w = (adjoint @ b + r[:quick] @ c).reshape(by_point)
        freedom = np.einsum("ij,ij->j", b, information @ b - 2 * kn[:, :quick] @ c)
        freedom += np.einsum("ij,ij->j", c, n[:quick, :quick] @ c)
        result.quick_energy[self.span] = w**2
        result.quick_freedom[self.span] = freedom.reshape(by_point)

        r = adjoint @ a + d * r
        states = prior.fade * (prior.mean + prior.times_p(r))
        states[:, :quick] += np.einsum("tsq,sq->tq", prior.response, w @ prior.source.T)
        result.states[self.span], result.expected[self.span] = states, prior.fade * prior.mean
        change = information @ a / 2 - kn * d  # N grows by Aᵀ·change, and by its transpose.
        known = n.diagonal() + 2 * np.einsum("ij,ij->j", a, change)
        result.slow_energy[self.span.start] = (prior.slow_drive * r**2)[quick:]
        result.slow_freedom[self.span.start] = (prior.slow_drive * known)[quick:]
        if self.span.start:
            half = (a * prior.slow_fade).T @ (change * prior.slow_fade)
            n *= self._fades
            n += half
            n += half.T
        return np.asarray(prior.slow_fade * r)


def _by_point(covariance: Floats) -> Floats:
    """Return the 2 × 2 blocks of the diagonal."""
    each = np.arange(len(covariance) // 2)
    return np.asarray(covariance.reshape(len(each), 2, len(each), 2)[each, :, each])
