"""Fits the paper's circles in the Stokes plane (its equations 13 and 18)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rtm10.science.records import Complexes, Floats

_MAX_STEPS = 200


@dataclass(frozen=True, slots=True)
class Circle:
    """A circle whose centre is a polynomial in time. Lengths are in the units of the points."""

    coefficients: Complexes  # Lowest power first, in (time − middle_s)/half_span_s.
    middle_s: float
    half_span_s: float
    radius: float
    scatter: float  # RMS distance of the points from the circle; no error bar.
    count: int  # Of the points.

    @property
    def sum_of_squares(self) -> float:
        """The paper's F, which the fit makes least: the points' squared distances from it."""
        return self.count * self.scatter**2

    def centre(self, time_s: ArrayLike) -> Complexes:
        """Return the centre, which is the spurious signal's Q + iU, at each time."""
        x = (np.asarray(time_s, dtype=np.float64) - self.middle_s) / self.half_span_s
        return np.asarray(np.polyval(self.coefficients[::-1], x), dtype=np.complex128)


def fit_circle(time_s: ArrayLike, z: ArrayLike, parameters: int = 3) -> Circle:
    """Fit a circle to points Q + iU, by least squares of their distances from it.

    The centre is constant with 3 parameters, and quadratic in time with 7. Raises ValueError if
    the points are too few, or all alike.
    """
    if parameters not in (3, 7):
        raise ValueError("a circle has 3 or 7 parameters")
    times, points = np.asarray(time_s, dtype=np.float64), np.asarray(z, dtype=np.complex128)
    size = float(np.std(points)) if len(points) > parameters else 0.0
    if not size > 0:
        raise ValueError(f"the fit needs more than {parameters} different points")
    mean = points.mean()
    points = (points - mean) / size
    middle_s, half_span_s = float(times.min() + times.max()) / 2, float(np.ptp(times)) / 2 or 1.0
    powers = np.vander((times - middle_s) / half_span_s, 3, increasing=True)

    linear = np.column_stack([2 * points.real, 2 * points.imag, np.ones(len(points))])
    q, u, _ = np.linalg.lstsq(linear, np.abs(points) ** 2)[0]
    centre = _descend(points, powers[:, :1], np.array([complex(q, u)]))
    if parameters == 7:
        centre = _descend(points, powers, np.append(centre, [0, 0]))
    distance = size * np.abs(points - powers[:, : len(centre)] @ centre)
    centre *= size
    centre[0] += mean
    radius, scatter = float(distance.mean()), float(distance.std())
    return Circle(centre, middle_s, half_span_s, radius, scatter, len(points))


def _descend(points: Complexes, powers: Floats, centre: Complexes) -> Complexes:
    """Refine the centre by Levenberg-Marquardt. The radius is always the mean distance."""
    damping, terms = 1e-3, len(centre)
    for _ in range(_MAX_STEPS):
        spoke = points - powers @ centre
        distance, outward = np.abs(spoke), np.exp(1j * np.angle(spoke))[:, None]
        slope = np.hstack([outward.real * powers, outward.imag * powers])
        slope -= slope.mean(axis=0)
        normal = slope.T @ slope + damping * np.eye(2 * terms)
        step = np.linalg.solve(normal, slope.T @ (distance - distance.mean()))
        trial = centre + step[:terms] + 1j * step[terms:]
        if np.abs(points - powers @ trial).std() < distance.std():
            centre, damping = trial, max(damping / 5, 1e-9)
        else:
            damping *= 5
        if np.abs(step).max() < 1e-7:
            break
    return centre
