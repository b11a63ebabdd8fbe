"""What a check says, and the change of a setting that it proposes."""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto


class Check(StrEnum):
    SIGNAL = "signal"
    DIRECTION = "direction"
    TAU = "tau"
    TIME = "time"
    LEVEL = "level"


class Verdict(StrEnum):
    OK = "ok"
    WRONG = "wrong"
    UNKNOWN = "unknown"


class Mistake(Enum):
    """A mistake that a setting mends. Each comment says what its `Finding.value` is."""

    DIRECTION = auto()
    SIGNAL_SIGN = auto()
    ZERO = auto()  # By how many degrees the angles are too large.
    TAU = auto()  # The true τ, in seconds.
    LONGITUDE = auto()  # The true longitude, in degrees.
    CLOCK = auto()  # By how many seconds the clock is ahead.


@dataclass(frozen=True, slots=True)
class Finding:
    check: Check
    verdict: Verdict
    message: str  # Whole sentences: what was measured, and its likely cause or what is lacking.
    mistake: Mistake | None = None
    value: float = 0.0
