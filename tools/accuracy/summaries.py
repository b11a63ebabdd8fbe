"""Summaries of errors. Each leaves out NaN, and is NaN if nothing is left, which meets no limit."""

import math

import numpy as np

from rtm10.science.records import Floats, Mask


def rms(errors: Floats) -> float:
    return math.sqrt(mean(errors[np.isfinite(errors)] ** 2))


def largest(errors: Floats) -> float:
    return float(np.fmax.reduce(np.abs(errors), initial=np.nan))


def mean(values: Floats | Mask) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else math.nan


def within_2_sigma(errors: Floats, sigmas: Floats) -> float:
    """Return the share of the errors within twice their sigma; one with no sigma is outside."""
    return mean((np.abs(errors) <= 2 * sigmas)[np.isfinite(errors)])
