"""Records what a broker states or has been found to refuse, and words it for the alarm."""

import time
from dataclasses import dataclass, field

from rtm10.mqtt.transport.connection import KEEPALIVE_S
from rtm10.runtime.backoff import Backoff

FIRST_RETRY_WALL_S, LONGEST_RETRY_WALL_S = 30.0, 3600.0
# Sizes on one topic vary a little, and each test of the limit can cost the connection.
SIZE_MARGIN = 0.75
HANGS_UP, NOT_PASSED_BACK = "hangs up on", "does not pass back"


@dataclass(slots=True)
class Refusal:
    """The broker does not pass on one topic's messages, from some size up."""

    size_bytes: int
    cause: str  # HANGS_UP, NOT_PASSED_BACK, or the broker's own words.
    backoff: Backoff
    retry_at_s: float = 0.0


@dataclass(slots=True)
class BrokerLimits:
    """What the broker is known to accept. Topics are named without `rtm10/<station>/`."""

    qos: int = 1
    retain: bool = True
    will: tuple[int, bool] | None = (1, True)  # Its QoS, and whether it is retained.
    keepalive_s: int = KEEPALIVE_S
    refused_filters: set[str] = field(default_factory=set)
    refusals: dict[str, Refusal] = field(default_factory=dict)
    passed_bytes: dict[str, int] = field(default_factory=dict)

    def waiting(self, name: str) -> Refusal | None:
        """Return the topic's refusal, unless it is time to try again."""
        refusal = self.refusals.get(name)
        return refusal if refusal and time.monotonic() < refusal.retry_at_s else None

    def refusal_for(self, name: str, size_bytes: int, exactly: bool) -> Refusal | None:
        """Return the refusal that this size would meet or, unless `exactly`, come close to."""
        refusal = self.waiting(name)
        if refusal and size_bytes > self.passed_bytes.get(name, -1):
            least_bytes = refusal.size_bytes * (1 if exactly else SIZE_MARGIN)
            return refusal if size_bytes >= least_bytes else None
        return None

    def note_refused(self, name: str, size_bytes: int, cause: str) -> None:
        backoff = Backoff(FIRST_RETRY_WALL_S, LONGEST_RETRY_WALL_S)
        refusal = self.refusals.setdefault(name, Refusal(size_bytes, cause, backoff))
        refusal.size_bytes, refusal.cause = min(refusal.size_bytes, size_bytes), cause
        if not self.waiting(name):
            refusal.retry_at_s = time.monotonic() + refusal.backoff.take_s()
        if self.passed_bytes.get(name, -1) >= size_bytes:
            del self.passed_bytes[name]  # The broker's rules have changed.

    def note_passed(self, name: str, size_bytes: int) -> None:
        self.passed_bytes[name] = max(self.passed_bytes.get(name, 0), size_bytes)
        if name in self.refusals and size_bytes >= self.refusals[name].size_bytes:
            del self.refusals[name]

    def describe(self) -> list[str]:
        """Return a clause for each limit, to follow "The broker"."""
        refused = []
        if not self.retain:
            refused.append("retained messages")
        if not self.qos:
            refused.append("QoS 1")
        if self.will is None:
            refused.append("a last will")
        elif self.will[0] < self.qos or self.will[1] < self.retain:
            refused.append("a last will at QoS 1" if self.will[1] else "a retained last will")
        if self.keepalive_s < KEEPALIVE_S:
            refused.append(f"a keep-alive of {KEEPALIVE_S} s")
        if self.refused_filters:
            refused.append(f"subscriptions to {', '.join(sorted(self.refused_filters))}")
        clauses = [f"refuses {what}" for what in refused]
        for cause in sorted({each.cause for each in self.refusals.values()}):
            names = sorted(name for name, each in self.refusals.items() if each.cause == cause)
            what = ", ".join(map(self._extent, names))
            is_verb = cause in (HANGS_UP, NOT_PASSED_BACK)
            clauses.append(f"{cause} {what}" if is_verb else f"refuses {what} ({cause})")
        return clauses

    def _extent(self, name: str) -> str:
        size_bytes = self.refusals[name].size_bytes
        if size_bytes <= max(self.passed_bytes.values(), default=0):
            return f"the topic {name}"
        return f"{name} at {size_bytes:,} bytes"
