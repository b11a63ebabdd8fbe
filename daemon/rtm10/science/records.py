"""The values that go into the reduction and come out of it. Times are Unix seconds, UTC."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntFlag, StrEnum
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Mask = NDArray[np.bool_]
Span = tuple[float, float]  # The times at which something begins and ends.
Progress = Callable[[float], None]  # Called with the fraction done.


class ReadingFlag(IntFlag):
    """What is wrong with a reading. Archives store the values, and exports the names: keep both."""

    OVERLOAD = 1
    CLOCK_DOUBTFUL = 2


@dataclass(frozen=True, slots=True)
class Readings:
    """Readings in the order taken. The signal is NaN where, and only where, it overloaded."""

    time_s: Floats
    angle_deg: Floats
    signal_mv: Floats
    flags: NDArray[np.uint8]

    @classmethod
    def of(
        cls,
        time_s: ArrayLike,
        angle_deg: ArrayLike,
        signal_mv: ArrayLike,
        flags: ArrayLike | None = None,
    ) -> Self:
        times = np.asarray(time_s, dtype=np.float64)
        return cls(
            times,
            np.asarray(angle_deg, dtype=np.float64),
            np.asarray(signal_mv, dtype=np.float64),
            np.zeros(len(times), np.uint8) if flags is None else np.asarray(flags, dtype=np.uint8),
        )

    @classmethod
    def join(cls, parts: Sequence["Readings"]) -> Self:
        if not parts:
            return cls.of([], [], [])
        return cls(*(np.concatenate([getattr(p, name) for p in parts]) for name in cls.__slots__))

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, which: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Readings":
        return Readings(
            self.time_s[which], self.angle_deg[which], self.signal_mv[which], self.flags[which]
        )


class Flag(StrEnum):
    """Why a value is missing, or deserves less trust. Add at the end: netCDF's bits go by order."""

    WARMING_UP = "warming_up"
    PROVISIONAL = "provisional"
    AMBIGUOUS = "ambiguous"
    UNCALIBRATED = "uncalibrated"
    NO_SCALE = "no_scale"
    NO_PREVIOUS = "no_previous"
    INCOMPLETE = "incomplete"
    INTERFERENCE = "interference"
    OVERLOAD = "overload"
    FLAT_SIGNAL = "flat_signal"
    BAD_TURN = "bad_turn"
    OUTLIER = "outlier"
    SPURIOUS_JUMP = "spurious_jump"
    CLOCK_DOUBTFUL = "clock_doubtful"
    DISTURBED = "disturbed"
    IMPLAUSIBLE = "implausible"
    EXCLUDED = "excluded"


HARMLESS_FLAGS = frozenset({Flag.UNCALIBRATED, Flag.NO_PREVIOUS})


@dataclass(frozen=True, slots=True, kw_only=True)
class Stokes:
    """Sky plus spurious signal over one turn, at its middle, with the RC filter undone."""

    time_s: float
    q_k: float | None = None
    u_k: float | None = None
    q_mv: float | None = None
    u_mv: float | None = None
    flags: tuple[Flag, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Rotation(Stokes):
    """One turn's result. What is not known is None, never NaN, and a flag says why."""

    tec_tecu: float | None = None
    dtec_tecu: float | None = None
    tec_sigma_tecu: float | None = None
    tec_sigma_abs_tecu: float | None = None
    rm_rad_m2: float | None = None
    stokes_sigma_k: float | None = None
    spurious_q_k: float | None = None
    spurious_u_k: float | None = None
    t_bp_k: float | None = None
    tec_turn_tecu: float | None = None  # This turn's own TEC, with no smoothing over time.
    tec_turn_sigma_tecu: float | None = None  # Its noise from turn to turn.
    dtec_sigma_tecu: float | None = None
    tec_gps_tecu: float | None = None  # On the level of GPS maps; None, unflagged, without maps.
    tec_gps_sigma_tecu: float | None = None

    @property
    def plain(self) -> bool:
        """Whether it has a TEC, and no flag that would stop a user from publishing it."""
        return self.tec_tecu is not None and HARMLESS_FLAGS.issuperset(self.flags)

    @property
    def rm_sigma_rad_m2(self) -> float | None:
        """The rotation measure's error: `tec_sigma_tecu`, in its units."""
        return rm_sigma_rad_m2(self.rm_rad_m2, self.tec_tecu, self.tec_sigma_tecu)


def rm_sigma_rad_m2(
    rm_rad_m2: float | None, tec_tecu: float | None, tec_sigma_tecu: float | None
) -> float | None:
    if rm_rad_m2 is None or not tec_tecu or tec_sigma_tecu is None:
        return None
    return abs(rm_rad_m2 / tec_tecu) * tec_sigma_tecu


@dataclass(frozen=True, slots=True)
class TurnTrace:
    """A turn's readings beside the curve fitted to them."""

    readings: Readings
    fit_mv: Floats


@dataclass(frozen=True, slots=True)
class TrackerProgress:
    """How far the tracker has come from a cold start."""

    phase: Literal["warming_up", "provisional", "tracking"]
    fraction: float  # Of the way to a first TEC; an estimate, and 1 from then on.


@dataclass(frozen=True, slots=True)
class Calibration:
    """One measurement of Cassiopeia A, and the scale that it gives at the observing gain."""

    time_s: float
    cas_a_mv: float
    kelvin_per_mv: float


@dataclass(frozen=True, slots=True)
class TecHint:
    """A rough TEC at one time, good to half a wrap; it only picks the 180° branch."""

    time_s: float
    tec_tecu: float
