"""Runs a blocking driver on its own thread; opens it on demand, and closes it after any error."""

import asyncio
import statistics
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Generic, TypeVar

from rtm10.recording.health import Health
from rtm10.runtime.clock import Clock
from rtm10_drivers.base import DeviceError, Driver
from rtm10_drivers.reasons import reason

# Far beyond any driver's own time-outs. A thread cannot be killed, so passing it ends the process.
CALL_LIMIT_S = 120.0
_USUAL_CALLS, _REMEMBERED_CALLS = 15, 300

D = TypeVar("D", bound=Driver)
T = TypeVar("T")


class DriverHung(Exception):
    """A driver did not return. Only a restart of the process can free its thread."""


@dataclass(frozen=True, slots=True)
class Timed(Generic[T]):
    """A value, dated at the middle of the call that fetched it, on the monotonic scale."""

    value: T
    time_s: float
    uncertainty_s: float  # Of `time_s`: half the call's excess over the fastest one.


class Device(Generic[D]):
    """Makes one driver's calls awaitable, times them, and reports their failures to `health`."""

    def __init__(self, role: str, driver: D, clock: Clock, health: Health) -> None:
        self.role = role
        self.driver = driver
        self._clock = clock
        self._health = health
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=role)
        self._is_open = False
        self._durations_s: deque[float] = deque(maxlen=_REMEMBERED_CALLS)
        self.usual_duration_s = 0.0

    async def call(self, action: Callable[[D], T]) -> T:
        try:
            value = await self._on_thread(lambda: self._attempt(action))
        except DeviceError as error:
            self._health.set_device(self.role, str(error) or type(error).__name__)
            raise
        self._health.set_device(self.role, None)
        return value

    async def measure(self, read: Callable[[D], T]) -> Timed[T]:
        def timed(driver: D) -> tuple[float, T, float]:
            return self._clock.monotonic_s(), read(driver), self._clock.monotonic_s()

        start_s, value, end_s = await self.call(timed)
        self._durations_s.append(end_s - start_s)
        self.usual_duration_s = statistics.median_low(list(self._durations_s)[-_USUAL_CALLS:])
        # Compare with the fastest call, since a run of slow replies would raise the median too.
        excess_s = end_s - start_s - min(self._durations_s)
        return Timed(value, (start_s + end_s) / 2, excess_s / 2)

    async def close(self) -> None:
        await self._on_thread(self.driver.close)
        self._thread.shutdown()

    def _attempt(self, action: Callable[[D], T]) -> T:
        try:
            if not self._is_open:
                self.driver.open()
                self._is_open = True
            return action(self.driver)
        except (DeviceError, OSError) as error:
            # Held open, an unplugged USB adapter would come back under another name.
            self._is_open = False
            self.driver.close()
            if isinstance(error, DeviceError):
                raise
            raise DeviceError(reason(error)) from error

    async def _on_thread(self, work: Callable[[], T]) -> T:
        try:
            async with asyncio.timeout(CALL_LIMIT_S):
                return await asyncio.get_running_loop().run_in_executor(self._thread, work)
        except TimeoutError:
            raise DriverHung(f"the {self.role} driver did not return in {CALL_LIMIT_S} s") from None
