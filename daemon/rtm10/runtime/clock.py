"""Time, injected. Schedules use the monotonic scale; only labels use UTC."""

import asyncio
import ctypes
import sys
import time
from abc import ABC, abstractmethod


class Clock(ABC):
    """The station's time, real or simulated. Time-outs on the wire stay in wall time."""

    simulated: bool = True
    speed: float = 1.0

    @abstractmethod
    def monotonic_s(self) -> float:
        """Return seconds from an arbitrary origin, which never step. Safe from any thread."""

    @abstractmethod
    def utc_offset_s(self) -> float:
        """Return Unix time minus `monotonic_s`; it changes when the clock is set."""

    def utc_s(self) -> float:
        return self.monotonic_s() + self.utc_offset_s()

    def synchronised(self) -> bool:
        return True

    async def sleep_until(self, monotonic_s: float) -> None:
        await asyncio.sleep(max(0.0, (monotonic_s - self.monotonic_s()) / self.speed))


class SystemClock(Clock):
    simulated = False

    def monotonic_s(self) -> float:
        return time.monotonic()

    def utc_offset_s(self) -> float:
        return _wall_offset_s()

    def synchronised(self) -> bool:
        """Ask the kernel, whose answer chrony, ntpd and systemd-timesyncd all keep up to date."""
        if sys.platform != "linux":
            return False
        time_error = 5
        timex = ctypes.create_string_buffer(512)  # All zero: read, change nothing.
        return 0 <= int(ctypes.CDLL(None).adjtimex(timex)) < time_error


class ScaledClock(Clock):
    """Simulated time that read `start_s` at the real Unix time `anchor_s`.

    Processes that are given the same three numbers share it.
    """

    def __init__(self, start_s: float, speed: float, anchor_s: float | None = None) -> None:
        self.start_s = start_s
        self.speed = speed
        self.anchor_s = time.time() if anchor_s is None else anchor_s
        self._origin_s = self.anchor_s - _wall_offset_s()

    def monotonic_s(self) -> float:
        return (time.monotonic() - self._origin_s) * self.speed

    def utc_offset_s(self) -> float:
        return self.start_s


def _wall_offset_s() -> float:
    """Return Unix minus monotonic time, from the quickest try: a pause would look like a step."""
    tries = [(time.monotonic(), time.time(), time.monotonic()) for _ in range(3)]
    before, wall, after = min(tries, key=lambda t: t[2] - t[0])
    return wall - (before + after) / 2
