"""The watchdog deadline, and work on a thread under a task that is cancelled."""

import asyncio
import threading

from rtm10.runtime.waiting import WatchdogDeadline, finish_in_thread


async def test_another_task_cannot_hide_a_hung_loop(monkeypatch):
    async def command():
        deadline.renew(120)

    monkeypatch.setattr(WatchdogDeadline, "GRACE_S", 0)
    deadline = WatchdogDeadline()
    deadline.watch_this_task()
    await asyncio.create_task(command())
    assert not deadline.alive
    deadline.renew(120)
    assert deadline.alive


async def test_no_number_of_cancels_ends_the_task_before_its_thread():
    loop, began, may_end = asyncio.get_running_loop(), asyncio.Event(), threading.Event()

    def work():
        loop.call_soon_threadsafe(began.set)
        may_end.wait()

    task = asyncio.create_task(finish_in_thread(work))
    await began.wait()
    for _ in range(10):
        task.cancel()
        await asyncio.sleep(0)
    ended_early = task.done()
    may_end.set()
    await asyncio.wait([task])
    assert task.cancelled() and not ended_early
