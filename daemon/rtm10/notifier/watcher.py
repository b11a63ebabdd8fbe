"""Turns the broker's messages, and the passing of time, into notices in the outboxes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import structlog

from rtm10.mqtt import messages
from rtm10.mqtt.payloads import Malformed, parse, parse_online
from rtm10.mqtt.subscription import STATION_TOPIC
from rtm10.notifier import notices
from rtm10.notifier.destinations import Destination
from rtm10.notifier.incidents import Incident
from rtm10.notifier.outbox import Outbox, PendingNotices
from rtm10.notifier.state_file import State, StationState
from rtm10.notifier.station import MAX_ALARMS, WatchedStation
from rtm10.runtime.clock import Clock

MAX_STATIONS = 250
MAX_INCIDENTS = 2 * MAX_ALARMS  # Of one station, with those that have lately ended.
KEPT_EVENT_IDS = 20
WARN_EVERY_S = 60.0

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Options:
    station: str | None  # None for every station on the broker.
    after_s: float
    events: bool

    @property
    def topics(self) -> list[str]:
        kinds = ["availability", "status", *(["event"] if self.events else [])]
        return [messages.topic(self.station or "+", kind) for kind in kinds]


class Watcher:
    """Listens to a subscription. Call `poll` often; it keeps in `state` what has been told."""

    def __init__(
        self,
        broker: str,
        options: Options,
        destinations: Sequence[Destination],
        state: State,
        clock: Clock,
    ) -> None:
        self._broker, self._options, self._state, self._clock = broker, options, state, clock
        self._connected = False
        self._broker_problem: str | None = None
        self._watched: dict[str, WatchedStation] = {}  # Empty while there is no connection.
        self._polled_s = clock.monotonic_s()
        self._warned_s = -math.inf
        if options.station:  # It is missed even if the broker has never heard of it.
            state.stations.setdefault(options.station, StationState())
        state.waiting = {
            each.key: state.waiting.get(each.key) or self._open_problems() for each in destinations
        }
        self.outboxes = [Outbox(each, state.waiting[each.key], clock) for each in destinations]

    def set_broker_problem(self, problem: str | None) -> None:
        self._connected, self._broker_problem = problem is None, problem
        names, now_s = self._state.stations if self._connected else {}, self._clock.monotonic_s()
        self._watched = {name: WatchedStation(name, now_s) for name in names}

    def take(self, topic: str, payload: bytes, retained: bool) -> None:
        match = STATION_TOPIC.fullmatch(topic)
        if match is None or self._options.station not in (None, match[1]):
            return
        try:
            self._route(match[1], match[2], payload, retained)
        except Malformed as error:
            if self._clock.monotonic_s() - self._warned_s >= WARN_EVERY_S:
                self._warned_s = self._clock.monotonic_s()
                log.warning("message skipped", topic=topic, why=str(error))

    def poll(self) -> None:
        """Count the time since the last poll towards each problem, or towards its end."""
        now_s = self._clock.monotonic_s()
        step_s, self._polled_s = now_s - self._polled_s, now_s
        timing = step_s, self._options.after_s, self._clock.utc_s()
        if why := self._broker_problem:
            lost = notices.broker_problem(self._broker, why, sorted(self._state.stations))
            self._notify(self._state.broker.advance(lost, *timing))
        elif self._connected:
            self._notify(self._state.broker.advance(None, *timing))
            if self._state.broker.is_over:
                self._state.broker = Incident()
        for name, station in self._watched.items():
            incidents = self._state.stations[name].incidents
            for key, problem in station.findings(incidents, now_s).items():
                if key in incidents or len(incidents) < MAX_INCIDENTS:
                    self._notify(incidents.setdefault(key, Incident()).advance(problem, *timing))
                    if incidents[key].is_over:
                        del incidents[key]

    def _route(self, name: str, kind: str, payload: bytes, retained: bool) -> None:
        if not payload:
            # Clearing the retained status is how a station is retired.
            if kind == "status" and not self._options.station:
                self._watched.pop(name, None)
                self._state.stations.pop(name, None)
        elif kind == "availability":
            offline = not parse_online(payload)
            self._station(name).take_availability(offline)
        elif kind == "status":
            status = parse(messages.Status, payload)
            self._station(name).take_status(status, retained, self._clock.monotonic_s())
        elif kind == "event" and self._options.events:
            self._take_event(name, parse(messages.Event, payload))

    def _take_event(self, name: str, event: messages.Event) -> None:
        """Tell of an event once, though its end has a message too, and any can come twice."""
        notice = notices.event_notice(self._station(name).label, event)
        told, id_ = self._state.stations[name].event_ids, event.id[:100]
        if id_ not in told:
            told[:] = [*told, id_][-KEPT_EVENT_IDS:]
            self._notify(notice)

    def _station(self, name: str) -> WatchedStation:
        if name not in self._watched:
            if len(self._watched) >= MAX_STATIONS:
                raise Malformed(f"more than {MAX_STATIONS} stations")
            self._state.stations.setdefault(name, StationState())
            self._watched[name] = WatchedStation(name, self._clock.monotonic_s())
        return self._watched[name]

    def _notify(self, notice: notices.Notice | None) -> None:
        if notice:
            for outbox in self.outboxes:
                outbox.put(notice)

    def _open_problems(self) -> PendingNotices:
        """Return what a new destination has missed, such as one whose URL has been corrected."""
        state, now_s = self._state, self._clock.utc_s()
        incidents = [one for each in state.stations.values() for one in each.incidents.values()]
        told = [incident.told for incident in (state.broker, *incidents) if incident.told]
        return PendingNotices(notices=[notices.problem_notice(problem, now_s) for problem in told])
