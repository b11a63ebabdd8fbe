"""Random quantities as fixed functions of the seed and the time.

Nothing depends on what was asked before. So a run is the same however it is cut into requests, a
restarted simulator carries on where it stopped, and memory does not grow.
"""

import zlib
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from rtm10.science.records import Floats
from rtm10.science.sky import DAY_S
from rtm10_sim.model.scenario import Complexes

_BLOCK = 1024
_KNOTS_PER_TAU = 16
_AGES = np.arange(8 * _KNOTS_PER_TAU) / _KNOTS_PER_TAU


def generator(seed: int, name: str, index: int = 0) -> np.random.Generator:
    """Return a name's own random stream, so that switching one effect off changes no other."""
    return np.random.default_rng([seed, zlib.crc32(name.encode()), index % 2**64])


def drift(seed: int, name: str, time_s: Floats, tau_s: float, *, smooth: bool = False) -> Floats:
    """Return white noise through one filter of `tau_s`, or two if smooth, at unit variance."""
    if not time_s.size:
        return np.zeros_like(time_s)
    knots = time_s * (_KNOTS_PER_TAU / tau_s)
    first = (int(np.floor(knots.min())) - len(_AGES)) // _BLOCK
    last = (int(np.floor(knots.max())) + 1) // _BLOCK
    filtered = _filtered(seed, name, range(first, last + 1), smooth)
    places = knots - first * _BLOCK - len(_AGES) + 1
    return np.asarray(np.interp(places, np.arange(len(filtered)), filtered), np.float64)


def vector_drift(
    seed: int, name: str, time_s: Floats, tau_s: float, *, smooth: bool = False
) -> Complexes:
    """Return a drift in the plane, of unit mean square."""
    q, u = (drift(seed, name + axis, time_s, tau_s, smooth=smooth) for axis in "qu")
    return np.asarray((q + 1j * u) / np.sqrt(2), np.complex128)


def pattern(seed: int, name: str, angle_rad: Floats, harmonics: int) -> Complexes:
    """Return a closed random curve of zero mean and unit mean square, as side lobes give."""
    orders = np.array([order for order in range(-harmonics, harmonics + 1) if order])
    parts = generator(seed, name).standard_normal((2, len(orders)))
    weights = (parts[0] + 1j * parts[1]) / np.abs(orders) ** 0.8
    curve = np.exp(1j * np.multiply.outer(angle_rad, orders)) @ (weights / np.linalg.norm(weights))
    return np.asarray(curve, np.complex128)


def direction(seed: int, name: str) -> complex:
    return complex(np.exp(2j * np.pi * generator(seed, name).random()))


def events(
    seed: int, name: str, per_day: float, time_s: Floats, longest_s: float
) -> Iterator[tuple[float, list[float]]]:
    """Yield the events of a Poisson process that begin at most `longest_s` before these times.

    Each is its start, and four numbers drawn evenly from 0-1 to decide what it is like.
    """
    if not time_s.size:
        return
    from_s, to_s = time_s.min() - longest_s, time_s.max()
    for day in range(int(from_s // DAY_S), int(to_s // DAY_S) + 1):
        for when, *draws in _events_of_day(seed, name, per_day, day).tolist():
            if from_s <= (start_s := (day + when) * DAY_S) <= to_s:
                yield start_s, draws


@lru_cache(maxsize=256)
def _events_of_day(seed: int, name: str, per_day: float, day: int) -> Floats:
    random = generator(seed, name, day)
    return random.random((random.poisson(per_day), 5))


@lru_cache(maxsize=32)  # One for each name: a run asks for the same blocks hour after hour.
def _filtered(seed: int, name: str, blocks: range, smooth: bool) -> Floats:
    kernel = np.exp(-_AGES) * (_AGES if smooth else 1)
    white = np.concatenate([_white(seed, name, block) for block in blocks])
    return np.convolve(white, kernel / np.linalg.norm(kernel), mode="valid")


@lru_cache(maxsize=256)
def _white(seed: int, name: str, block: int) -> Floats:
    return generator(seed, name, block).standard_normal(_BLOCK)
