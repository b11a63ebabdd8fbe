"""The station's state, its devices' health and its alarms, in one place."""

import asyncio
import time
from collections.abc import Callable
from enum import StrEnum

import structlog

from rtm10.clock import Clock
from rtm10.config.devices import ROLES
from rtm10.mqtt.messages import Alarm, DeviceHealth, State
from rtm10.times import to_datetime

log = structlog.get_logger()

_AT_REST = {State.CONNECTING, State.STOPPED, State.FAULT, State.CALIBRATING}
TRANSITIONS = {
    State.CONNECTING: _AT_REST | {State.SPINNING_UP},
    State.SPINNING_UP: _AT_REST | {State.SETTLING},
    State.SETTLING: _AT_REST | {State.OBSERVING},
    State.OBSERVING: _AT_REST,
    State.CALIBRATING: {State.CONNECTING, State.STOPPED},
    State.STOPPED: {State.CONNECTING, State.CALIBRATING},
    State.FAULT: {State.CONNECTING, State.STOPPED, State.CALIBRATING},
}


class AlarmCode(StrEnum):
    """docs/alarms.md says what to do about each."""

    FEED_OFFLINE = "feed_offline"
    SYNCHRO_OFFLINE = "synchro_offline"
    VOLTMETER_OFFLINE = "voltmeter_offline"
    SWITCHES_OFFLINE = "switches_offline"
    FEED_FAULT = "feed_fault"
    ZERO_DOUBTFUL = "zero_doubtful"
    BAD_SIGNAL = "bad_signal"
    CLOCK_DOUBTFUL = "clock_doubtful"
    DISK_LOW = "disk_low"
    STORAGE_FAILED = "storage_failed"
    BROKER_UNREACHABLE = "broker_unreachable"
    CALIBRATION_ABANDONED = "calibration_abandoned"
    TRACKER_RESTARTED = "tracker_restarted"


class Health:
    """Used from the event loop only. `on_change` is called after every change."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.state = State.CONNECTING
        self.devices = {role: DeviceHealth(health="unknown") for role in ROLES}
        self.alarms: dict[AlarmCode, Alarm] = {}
        self.on_change: Callable[[], None] = lambda: None

    def enter(self, state: State) -> None:
        if state is self.state:
            return
        if state not in TRANSITIONS[self.state]:
            raise RuntimeError(f"no transition from {self.state} to {state}")
        self.state = state
        log.info("state", state=state.value)
        self.on_change()

    def set_device(self, role: str, failure: str | None) -> None:
        health = DeviceHealth(health="failed" if failure else "ok", detail=failure)
        if health != self.devices[role]:
            self.devices[role] = health
            message = failure and f"The {role} cannot be used: {failure}"
            self.set_alarm(AlarmCode(f"{role}_offline"), message)
            self.on_change()

    def set_alarm(self, code: AlarmCode, message: str | None) -> None:
        """Raise or reword an alarm, or clear it with None."""
        old = self.alarms.get(code)
        if message == (old.message if old else None):
            return
        if message is None:
            del self.alarms[code]
            log.info("alarm cleared", code=code.value)
        else:
            since = old.since if old else to_datetime(self._clock.utc_s())
            self.alarms[code] = Alarm(code=code.value, message=message, since=since)
            log.warning("alarm", code=code.value, message=message)
        self.on_change()


class Pulse:
    """Proof that a loop makes progress: before each wait, it says how long that can last."""

    GRACE_S = 5.0

    def __init__(self) -> None:
        self.allow(0)

    def allow(self, wall_s: float) -> None:
        self._deadline_s = time.monotonic() + wall_s + self.GRACE_S

    @property
    def alive(self) -> bool:
        return time.monotonic() < self._deadline_s


async def wait_for(event: asyncio.Event, wall_s: float) -> bool:
    """Whether the event is set, after waiting at most this long."""
    try:
        async with asyncio.timeout(wall_s):
            await event.wait()
    except TimeoutError:
        pass
    return event.is_set()
