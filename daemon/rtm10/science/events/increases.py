"""Sudden increases: a rise within minutes, in sunlight, that leaves the point on the circle."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from rtm10.science.events.event import Event, EventKind
from rtm10.science.events.noise import LEAST_SCATTER, MoveNoise, turns_per_bin, whitened
from rtm10.science.events.points import Point
from rtm10.science.records import Floats
from rtm10.science.setup import Setup
from rtm10.science.sky import HOUR_S, sun_elevation_sine

# These were chosen on simulated stations.
LEAST_SIGMAS = 4.8  # Of the rise, against the scatter that the fit leaves, along or across.
OVER_ACROSS = 2.5  # The rise, over the step across the circle that came with it.
MOST_ACROSS_TECU = 1.6  # Of that step, however large the rise.
BEFORE_S, RISE_S = 3400.0, 850.0  # The turns of the rise itself are not fitted.
# The time that is fitted after a rise, and the least rise. A small one may be a wave's crest, so
# it waits for that to pass.
WAITS = ((1100.0, 2.8), (2000.0, 1.4))
FADE_S = 2400.0
_NOISE_TECU2 = 0.02  # Of a bin, with the paper's radiometer. More shows in the scatter.
LONGEST_S = HOUR_S  # The earlier trend says nothing of later times.
SUNLIT_SINE = -0.1  # The Sun is less than 6° below the horizon.


class _FlareFit:
    """Fits a step that fades to the latest turns, along the circle and across it."""

    def __init__(self, period_s: float, after_s: float, least_tecu: float) -> None:
        self._least_tecu, self._binned = least_tecu, turns_per_bin(period_s)
        bin_s = self._binned * period_s
        before = max(round(BEFORE_S / bin_s), 6)
        rise, after = (max(round(span_s / bin_s), 2) for span_s in (RISE_S, after_s))
        bins = np.r_[1 - before : 1, rise : rise + after]  # From the last one before the rise.
        self._whitening = _whitening(bins, bin_s)
        fading = np.exp(-(bins - rise + 0.5) * bin_s / FADE_S)
        self._flare = self._whitening @ np.where(bins > 0, fading, 0)
        self._waves = np.array(
            [np.linalg.qr(self._whitening @ w)[0] for w in _trains(bins * bin_s)]
        )
        ago = self._binned * (bins[-1] + 1 - bins)[:, None] - np.arange(self._binned)
        self.ago, self.before = ago.ravel().tolist(), self._binned * before  # In turns.

    def find(self, run: deque[Point | None]) -> Event | None:
        """Return an increase, if it explains the turns better than any wave does."""
        if len(run) < self.ago[0]:
            return None
        points = [point for ago in self.ago if (point := run[-ago])]
        if len(points) < len(self.ago):
            return None
        last = points[self.before - 1]
        if _place(points[self.before], last).real < self._least_tecu / 4:  # A slower fall.
            return None
        places = np.array([_place(point, last) for point in points]).reshape(-1, self._binned)
        data, weight = self._whitening @ places.mean(axis=1), self._flare @ self._flare
        step_tecu = complex(data @ self._flare / weight)
        left = data - step_tecu * self._flare
        scatter = max(left.real @ left.real, left.imag @ left.imag) / (len(left) - 2)
        sigma_tecu = math.sqrt(max(scatter, LEAST_SCATTER) / weight)
        if (
            step_tecu.real < max(self._least_tecu, LEAST_SIGMAS * sigma_tecu)
            or abs(step_tecu.imag) > min(step_tecu.real / OVER_ACROSS, MOST_ACROSS_TECU)
            or ((data.real @ self._waves) ** 2).sum(axis=1).max() > step_tecu.real**2 * weight
        ):
            return None
        return Event(last.time_s, None, EventKind.SUDDEN_INCREASE, step_tecu.real)


@lru_cache(maxsize=4)
def _flare_fits(period_s: float) -> tuple[_FlareFit, ...]:
    return tuple(_FlareFit(period_s, *wait) for wait in WAITS)


class Increases:
    """Keeps the latest unbroken run of turns. A restart breaks it, since TEC may step there."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._fits = setup, _flare_fits(setup.period_s)
        self._before, longest_turns = self._fits[0].before, 1.5 * LONGEST_S / setup.period_s
        self._run = deque[Point | None](maxlen=self._fits[-1].ago[0] + math.ceil(longest_turns))
        self._time_s = self._before_s = -math.inf

    def remember(self, time_s: float, point: Point | None) -> None:
        if not 0 < time_s - self._time_s < 1.25 * self._setup.period_s:
            self._run.clear()
        self._run.append(point)
        self._before_s, self._time_s = self._time_s, time_s

    def judge(self, latest: Event | None) -> Event | None:
        """Return the latest increase, as it stands after the turn that was remembered last."""
        if latest and latest.end_s is None:
            return self._follow(latest)
        for found in filter(None, (fit.find(self._run) for fit in self._fits)):
            new = not (latest and found.start_s < (latest.end_s or 0))
            if new and sun_elevation_sine(np.array(found.start_s), self._setup) >= SUNLIT_SINE:
                return found
        return latest

    def _follow(self, lasting: Event) -> Event:
        """End it once the TEC is less than half of the rise above the earlier trend."""
        before = [point for point in self._run if point and point.time_s <= lasting.start_s]
        if len(before) < self._before:
            return replace(lasting, end_s=max(self._before_s, lasting.start_s))
        over = self._time_s - lasting.start_s > LONGEST_S
        if newest := self._run[-1]:
            points = [*before[-self._before :], newest]
            ahead_s = [point.time_s - newest.time_s for point in points]
            tec_tecu = [_place(point, before[-1]).real for point in points]
            _, trend_tecu = np.polyfit(ahead_s[:-1], tec_tecu[:-1], 1)
            over |= tec_tecu[-1] - trend_tecu < lasting.amplitude_tecu / 2
        return replace(lasting, end_s=self._time_s) if over else lasting


def _place(point: Point, origin: Point) -> complex:
    """Return how far a point lies from another along the circle, plus i times that across it.

    Both are read about one centre, since the tracker may take a large flare for a step of it.
    """
    point = point.about(origin.centre)
    return complex(point.change_since(origin), point.off_tecu - origin.off_tecu)


def _trains(time_s: Floats) -> Iterator[Floats]:
    """Yield the cosine and sine of each wave whose crest could pass for a flare at time 0."""
    for period_s, cycles in product(60 * np.geomspace(25, 75, 20), [*np.arange(0, 1, 1 / 8), 9]):
        phase = math.tau * time_s[:, None] / period_s
        yield np.hstack([np.cos(phase), np.sin(phase)]) * (phase > -math.tau * cycles)


def _whitening(bins: Floats, bin_s: float) -> Floats:
    """Return the matrix that makes the moves between these bins independent, of variance 1."""
    each = np.arange(bins[0], bins[-1]) + 0.5
    summing = (each > bins[:-1, None]) & (each < bins[1:, None])
    noise = MoveNoise(len(each), bin_s)
    covariance = noise.covariance(_NOISE_TECU2, noise.least_drift_tecu2)
    return whitened(summing @ covariance @ summing.T, np.diff(np.eye(len(bins)), axis=0))
