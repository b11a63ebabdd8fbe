"""What is wrong at one station, as far as its messages show. No two clocks need agree."""

from collections.abc import Iterable

from rtm10.mqtt.messages import Status
from rtm10.notifier.notices import Problem, alarm_problem, silence_problem

FIRST_STATUS_S = 60.0  # Four heartbeats. A station with no status by then is stale.
MAX_ALARMS = 32  # More than a daemon has.
_SILENCE, _ALARM = "silence", "alarm "  # The keys of problems; an alarm's ends with its code.

Findings = dict[str, Problem | None]  # None: it is known to be absent. No key: it is not known.


class WatchedStation:
    """Follows a station during one connection to the broker. Times are monotonic."""

    def __init__(self, name: str, now_s: float) -> None:
        self._name = name
        self._status: Status | None = None
        self._offline = self._alive = False
        self._heard_s = now_s

    @property
    def label(self) -> str:
        simulated = self._status and self._status.simulated
        return f"{self._name} (simulated)" if simulated else self._name

    def take_availability(self, offline: bool) -> None:
        self._offline = offline
        self._alive &= not offline

    def take_status(self, status: Status, retained: bool, now_s: float) -> None:
        # What a broker has kept, or a bridge sends again, may be a dead daemon's.
        if not retained and status != self._status:
            self._alive, self._heard_s = True, now_s
        self._status = status

    def findings(self, known_keys: Iterable[str], now_s: float) -> Findings:
        """Return the problems that are present, and which of the known ones are absent."""
        status, silent_s = self._status, now_s - self._heard_s
        if self._offline or (status.is_stale(silent_s) if status else silent_s > FIRST_STATUS_S):
            return {_SILENCE: silence_problem(self.label, self._offline)}
        if status is None:
            return {}
        found: Findings = {key: None for key in known_keys if self._alive or key != _SILENCE}
        return found | {
            _ALARM + alarm.code[:100]: alarm_problem(self.label, alarm)
            for alarm in status.alarms_by_urgency()[:MAX_ALARMS]
        }
