"""The alarms for a daily job that fails or no longer runs, and for what its checks find."""

import asyncio
import time
from pathlib import Path

from rtm10.archive.daily_note import DailyRun, last_run
from rtm10.archive.sky_check_note import last_sky_mistakes
from rtm10.recording.health import Health
from rtm10.station.alarms import AlarmCode

POLL_EVERY_WALL_S = 5.0
OVERDUE_WALL_S = 50 * 3600.0  # Two runs missed. Counted here, so that no clock step can upset it.


async def watch_daily_job(data_dir: Path, health: Health) -> None:
    seen: DailyRun | None = None
    seen_s = time.monotonic()
    while True:
        try:
            run = await asyncio.to_thread(last_run, data_dir)
            mistakes = await asyncio.to_thread(last_sky_mistakes, data_dir)
            health.set_alarm(AlarmCode.SKY_CHECK_FAILED, mistakes)
        except OSError:  # The job is running; or the disk has failed, which has its own alarm.
            run = seen
        if run != seen:
            seen, seen_s = run, time.monotonic()
        message = None
        if run and run.failure:
            message = f"The daily job of {run.time} failed: {run.failure}"
        elif run and time.monotonic() - seen_s > OVERDUE_WALL_S:
            message = f"The daily job has not run since {run.time}."
        health.set_alarm(AlarmCode.DAILY_JOB_FAILED, message)
        await asyncio.sleep(POLL_EVERY_WALL_S)
