"""A turn's fitted curve, at enough angles to draw it."""

import numpy as np

from rtm10.mqtt.messages import Turn
from rtm10.science.records import Floats

SMOOTH_FROM_POINTS = 60
MIN_POINTS = 6  # One for each term.
DRAWN_POINTS = 121


def fitted_curve(turn: Turn) -> dict[str, list[float]]:
    """A message gives the fit only at its readings, and the paper's 8 do not look like a sine."""
    known = [(a, v) for a, v in zip(turn.angle_deg, turn.fit_mv, strict=True) if v is not None]
    angle_deg, fit_mv = np.array(known).reshape(-1, 2).T
    if MIN_POINTS <= len(known) < SMOOTH_FROM_POINTS:
        angle_rad = np.unwrap(np.radians(angle_deg))
        weights = np.linalg.lstsq(_terms(angle_rad), fit_mv)[0]
        drawn_rad = np.linspace(angle_rad[0], angle_rad[-1], DRAWN_POINTS)
        angle_deg, fit_mv = np.degrees(drawn_rad) % 360, _terms(drawn_rad) @ weights
    return {"angle_deg": angle_deg.tolist(), "fit_mv": fit_mv.tolist()}


def _terms(angle_rad: Floats) -> Floats:
    """An offset, its drift, and the first two harmonics."""
    waves = [wave(order * angle_rad) for order in (1, 2) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones_like(angle_rad), angle_rad, *waves])
