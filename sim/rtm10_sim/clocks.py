"""Clocks for runs that must not depend on the machine's speed, and for clock faults."""

import asyncio

from rtm10.runtime.clock import Clock


class SteppedClock(Clock):
    """Stands still until someone sleeps on it, then jumps to the time asked for."""

    def __init__(self, start_s: float) -> None:
        self.start_s = start_s
        self._now_s = 0.0

    def monotonic_s(self) -> float:
        return self._now_s

    def utc_offset_s(self) -> float:
        return self.start_s

    def advance(self, seconds: float) -> None:
        self._now_s += seconds

    async def sleep_until(self, monotonic_s: float) -> None:
        self._now_s = max(self._now_s, monotonic_s)
        await asyncio.sleep(0)


class FaultyClock(Clock):
    """Shows a true clock as a host sees it: perhaps wrong, stepped or unsynchronised."""

    def __init__(self, true_clock: Clock) -> None:
        self._true = true_clock
        self.speed = true_clock.speed
        self.error_s = 0.0
        self.in_sync = True

    def monotonic_s(self) -> float:
        return self._true.monotonic_s()

    def utc_offset_s(self) -> float:
        return self._true.utc_offset_s() + self.error_s

    def synchronised(self) -> bool:
        return self.in_sync

    async def sleep_until(self, monotonic_s: float) -> None:
        await self._true.sleep_until(monotonic_s)
