"""The station's state, its devices' health and its alarms, in one place."""

import asyncio
import math

import structlog

from rtm10.config.devices import ROLES
from rtm10.recording.log_writer import StationLogWriter
from rtm10.runtime.clock import Clock
from rtm10.runtime.sd_notify import sd_notify
from rtm10.station.alarms import Alarm, AlarmCode
from rtm10.station.log import Kind
from rtm10.station.states import TRANSITIONS, DeviceHealth, State

log = structlog.get_logger()


class Health:
    """Holds the state and alarms, and logs and signals each change. For the event loop only."""

    def __init__(self, clock: Clock, station_log: StationLogWriter) -> None:
        self._clock, self.station_log = clock, station_log
        self.state = State.CONNECTING
        self.alarms: dict[AlarmCode, Alarm] = {}
        self.held = False
        self.results_due_from_s = math.inf  # Monotonic; infinite while no result is expected.
        self.revision = 0
        self.changed = asyncio.Event()
        self._links = {role: DeviceHealth("unknown") for role in ROLES}

    @property
    def devices(self) -> dict[str, DeviceHealth]:
        """Each device's health. A feed has failed from a fault until it turns properly again."""
        fault = self.alarms.get(AlarmCode.FEED_FAULT)
        if fault and self.state is not State.OBSERVING and self._links["feed"].health != "failed":
            return self._links | {"feed": DeviceHealth("failed", fault.message)}
        return self._links

    def answers(self, role: str) -> bool:
        return self._links[role].health == "ok"

    def enter(self, state: State) -> None:
        if state is self.state:
            return
        if state not in TRANSITIONS[self.state]:
            raise RuntimeError(f"no transition from {self.state} to {state}")
        self.state = state
        log.info("state", state=state.value)
        self.station_log.write(Kind.STATE, state=state.value)
        self._note_change()

    def set_desired_state(self, held: bool, results_due: bool) -> None:
        due_from_s = min(self.results_due_from_s, self._clock.monotonic_s())
        self.held, self.results_due_from_s = held, due_from_s if results_due else math.inf
        self._note_change()

    def set_device(self, role: str, failure: str | None) -> None:
        health = DeviceHealth("failed" if failure else "ok", failure)
        if health != self._links[role]:
            self._links[role] = health
            message = failure and f"The {role} cannot be used: {failure}"
            self.set_alarm(AlarmCode(f"{role}_offline"), message)
            self._note_change()

    def set_alarm(self, code: AlarmCode, message: str | None) -> None:
        """Raise or reword an alarm, or clear it with None."""
        old = self.alarms.get(code)
        if message == (old.message if old else None):
            return
        if message is None:
            del self.alarms[code]
            log.info("alarm cleared", code=code.value)
            self.station_log.write(Kind.ALARM_CLEARED, code, code=code.value)
        else:
            self.alarms[code] = Alarm(message, old.since_s if old else self._clock.utc_s())
            log.warning("alarm", code=code.value, message=message)
            self.station_log.write(Kind.ALARM_RAISED, code, code=code.value, message=message[:500])
        self._note_change()

    def log_alarm(self, code: AlarmCode, message: str) -> None:
        """Raise an alarm and clear it at once, so that the logs name what may be intended."""
        self.set_alarm(code, message)
        self.set_alarm(code, None)

    def _note_change(self) -> None:
        self.revision += 1
        self.changed.set()
        # At once, since the package's upgrade reads it to learn whether the feed is at rest.
        sd_notify(f"STATUS={', '.join([self.state, *self.alarms])}")
