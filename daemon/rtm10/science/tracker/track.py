"""A run of turns in the Stokes plane, with what the tracker believes of each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from rtm10.science.records import Complexes, Floats, Mask
from rtm10.science.screening import Measurement
from rtm10.science.setup import Setup

FEWEST_TURNS = 12


def turns_in(setup: Setup, duration_s: float) -> int:
    return max(math.ceil(duration_s / setup.period_s), FEWEST_TURNS)


@dataclass(slots=True)
class Track:
    """Lengths are in mV, so that no kelvin scale can touch a TEC.

    The model is z = radius·exp(i(angle + 2s)) + centre, with s the sidereal time. The angle is
    2(χ_eq + φ_ion), unwrapped, on whichever branch the track began.
    """

    time_s: Floats
    z: Complexes
    variance: Floats  # Of Q, and of U.
    rejected: Mask
    step: Complexes  # A jump of the spurious signal just before the turn, as the bare points show.
    jump_variance: Floats  # Allowed for a jump that only the model can see.
    gain_jump_variance: Floats  # Relative; allowed because a calibration says the gain changed.
    activity: Floats  # How much livelier than usual the ionosphere is.
    angle_rad: Floats
    angle_sigma_rad: Floats
    radius: Floats
    centre: Complexes

    @classmethod
    def of(cls, turns: Sequence[Measurement] = ()) -> Self:
        count = len(turns)
        return cls(
            time_s=np.array([turn.time_s for turn in turns], np.float64),
            z=np.array([turn.z_mv for turn in turns], np.complex128),
            variance=np.array([turn.variance_mv2 for turn in turns], np.float64),
            rejected=np.zeros(count, np.bool_),
            step=np.zeros(count, np.complex128),
            jump_variance=np.zeros(count),
            gain_jump_variance=np.zeros(count),
            activity=np.ones(count),
            angle_rad=np.zeros(count),
            angle_sigma_rad=np.full(count, np.inf),
            radius=np.zeros(count),
            centre=np.zeros(count, np.complex128),
        )

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, which: slice) -> "Track":
        """A copy."""
        return Track(*(getattr(self, name)[which].copy() for name in _COLUMNS))

    def __add__(self, later: "Track") -> "Track":
        return Track(*(np.concatenate([getattr(self, n), getattr(later, n)]) for n in _COLUMNS))

    @property
    def jumped(self) -> Mask:
        return np.asarray((self.step != 0) | (self.jump_variance > 0))


_COLUMNS = tuple(column.name for column in fields(Track))
