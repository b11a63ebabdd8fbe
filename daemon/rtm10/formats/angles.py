"""Telling, by how a recording's angles move, that they are not in degrees."""

import numpy as np

from rtm10.formats.spool import Spool, slices
from rtm10.science.records import Floats
from rtm10.science.turns import wrap_deg

_ROWS = 50_000  # Enough to judge by.
_LONGEST_STEP_S = 100
_TURN_S = (18, 4000)  # `instrument.period_s` is from 20 to 3600.
_WRAP_TOLERANCE = 0.04  # Allows for an uneven feed, and a potentiometer's dead band.
_ADVICE = (
    "give --counts-per-turn with the value of a full turn, or --angle-unit rad or turn; "
    "or --angle-unit deg if they are degrees"
)


def why_not_degrees(times_s: Spool[np.float64], angles: Spool[np.float64]) -> str | None:
    """Return the reason why angles, as a file gives them, cannot be degrees; or None."""
    time_s, angle = times_s[:_ROWS], angles[:_ROWS]
    order = np.argsort(time_s, kind="stable")
    time_s, angle = time_s[order], angle[order]
    steps_s, moves = np.diff(time_s), np.diff(angle)
    close = (steps_s > 0) & (steps_s < _LONGEST_STEP_S)
    if close.sum() < max(8, 0.4 * len(steps_s)):
        return None
    steps_s, moves = steps_s[close], moves[close]
    if 0.001 < abs(np.median(wrap_deg(moves) / steps_s)) < 360 / _TURN_S[1]:
        return f"read as degrees, the angles take over an hour for a turn; {_ADVICE}"
    if turn := _full_turn(steps_s, moves, np.ptp(np.percentile(angle, [1, 99]))):
        turns = turn / 360
        # A multi-turn encoder starts again after whole turns; so do whole tenths of a degree.
        whole = max(1, round(turns)) if (angle % 1).any() else 1
        if abs(turns - whole) > _WRAP_TOLERANCE:
            return f"the angles are not degrees: they start again after about {turn:.4g}; {_ADVICE}"
    elif abs(np.median(moves / steps_s)) > 360 / _TURN_S[0]:
        return f"the angles are not degrees: a turn would take under {_TURN_S[0]} s; {_ADVICE}"
    return None


def may_be_counts(angles: Spool[np.float64]) -> bool:
    """Tell whether all angles are whole numbers, which count on for over two turns."""
    fractions = ((angles[part] % 1).any() for part in slices(len(angles)))
    return bool(np.ptp(angles[:]) > 720) and not any(fractions)


def _full_turn(steps_s: Floats, moves: Floats, span: float) -> float | None:
    """Return the value after which the angles start again, if they do so time after time."""
    jumps = np.abs(moves) > span / 2
    if not 1 < jumps.sum() < len(moves) / 3:
        return None
    rate = moves[~jumps].sum() / steps_s[~jumps].sum()
    rates_before = np.roll(np.where(jumps, 0, moves / steps_s), 1)[jumps]
    sizes = (rates_before * steps_s[jumps] - moves[jumps]) * np.sign(rate)
    size = float(np.median(sizes))
    # A glitch jumps there and back, and a count that restarts with its logger does so seldom.
    alike = np.mean(np.abs(sizes - size) < 0.1 * size) > 0.6
    return size if alike and size < abs(rate) * _TURN_S[1] else None
