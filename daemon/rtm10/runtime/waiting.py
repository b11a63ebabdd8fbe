"""Bounds waits, and tells the watchdogs whether a loop still makes progress."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class WatchdogDeadline:
    """A watchdog deadline that a loop renews before each wait. If it passes, the loop has hung."""

    GRACE_S = 5.0

    def __init__(self) -> None:
        self._task: asyncio.Task[object] | None = None
        self._deadline_s = time.monotonic() + self.GRACE_S

    def watch_this_task(self) -> None:
        """Let only the calling task renew the deadline, so that no other can hide its hang."""
        self._task = asyncio.current_task()

    def renew(self, wall_s: float) -> None:
        """Set the deadline to this many real seconds from now, plus `GRACE_S`."""
        if asyncio.current_task() is self._task:
            self._deadline_s = time.monotonic() + wall_s + self.GRACE_S

    @property
    def alive(self) -> bool:
        return time.monotonic() < self._deadline_s


async def wait_for(event: asyncio.Event, wall_s: float) -> bool:
    """Wait at most this long, and return whether the event is set."""
    try:
        async with asyncio.timeout(wall_s):
            await event.wait()
    except TimeoutError:
        pass
    return event.is_set()


async def finish_in_thread(work: Callable[[], T]) -> T:
    """Run `work` on a thread. A cancel takes effect only once the work has ended.

    A thread cannot be stopped, so it would otherwise write on while its caller closes the file.
    """
    running = asyncio.get_running_loop().run_in_executor(None, work)
    try:
        return await asyncio.shield(running)
    finally:
        while not running.done():
            with contextlib.suppress(asyncio.CancelledError):
                await asyncio.wait([running])
