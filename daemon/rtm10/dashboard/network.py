"""Every station on the broker, fed by its messages, in bounded memory."""

import math
from collections import OrderedDict

import structlog

from rtm10.dashboard.backfill import Backfill
from rtm10.dashboard.client import Publish, StationClient, Unavailable
from rtm10.dashboard.plot_data import PlotData
from rtm10.dashboard.station import Condition, Station
from rtm10.mqtt.messages import Event, Sample, Status, Stokes, Tec, Turn
from rtm10.mqtt.payloads import Malformed, parse, parse_online
from rtm10.mqtt.subscription import STATION_TOPIC
from rtm10.runtime.clock import Clock

MAX_STATIONS = 250
MAX_ROWS = 600_000  # Shared equally: a week of the paper's turns for each of MAX_STATIONS.
MAX_PLOTTED_STATIONS = 24  # Stations whose plot data is kept: those looked at last.
WARN_EVERY_S = 60.0

_KINDS: dict[str, type[Status | Tec | Stokes | Sample | Turn | Event]] = {
    "status": Status,
    "tec": Tec,
    "stokes": Stokes,
    "sample": Sample,
    "turn": Turn,
    "event": Event,
}

log = structlog.get_logger()


class Network:
    def __init__(self, clock: Clock) -> None:
        self.stations: dict[str, Station] = {}
        self.backfills: dict[str, Backfill] = {}
        self.clients: dict[str, StationClient] = {}
        self.publish: Publish | None = None  # Set by the subscriber, for each connection.
        self._plot_data: OrderedDict[str, PlotData] = OrderedDict()
        self.broker_problem: str | None = "not connected yet"
        self.received = 0
        self.skipped = 0
        self._clock = clock
        self._warned_at_s = self._broker_lost_at_s = -math.inf

    def set_broker_problem(self, problem: str | None) -> None:
        """Note why the broker cannot be reached, or None once it can."""
        self.broker_problem = problem
        if problem is not None:
            self._broker_lost_at_s = self._clock.monotonic_s()
        for name, station in self.stations.items():
            station.broker_connected = problem is None
            station.broker_lost_at_s = self._broker_lost_at_s
            self.backfills[name].retry_now()
            self.clients[name].retry_now()

    def plot_data(self, name: str) -> PlotData:
        """Return the plot data of a known station, with all that has been fetched for it."""
        data = self._plot_data.pop(name, None)
        if data is None or data.outdated:
            data = PlotData(self.clients[name])
        self._plot_data[name] = data
        if len(self._plot_data) > MAX_PLOTTED_STATIONS:
            self._plot_data.popitem(last=False)
        return data

    def take(self, topic: str, payload: bytes, retained: bool = False) -> None:
        match = STATION_TOPIC.fullmatch(topic)
        if match is None:
            return
        self.received += 1
        try:
            self._route(match[1], match[2], payload, retained)
        except Malformed as error:
            self.skipped += 1
            if self._clock.monotonic_s() - self._warned_at_s >= WARN_EVERY_S:
                self._warned_at_s = self._clock.monotonic_s()
                log.warning("message skipped", topic=topic, why=str(error), so_far=self.skipped)

    def _route(self, name: str, kind: str, payload: bytes, retained: bool) -> None:
        if not payload:
            # Clearing the retained status is how a station is retired.
            if kind == "status":
                self._forget(name)
        elif kind == "availability":
            self._station(name).online = parse_online(payload)
            self.backfills[name].retry_now()
            self.clients[name].retry_now()
        elif kind == "reply" and name in self.clients:
            self.clients[name].take_reply(payload)
        elif kind in _KINDS:
            message = parse(_KINDS[kind], payload)
            station = self._station(name)
            match message:
                case Status():
                    station.take_status(message, retained)
                case Tec():
                    station.results.add(message)
                case Stokes():
                    station.stokes = message
                case Sample():
                    station.sample = message
                case Turn():
                    station.turn = message
                case Event():
                    station.event_seq = message.seq
                    if name in self._plot_data:
                        self._plot_data[name].events.expire()

    def _station(self, name: str) -> Station:
        if name not in self.stations:
            if len(self.stations) >= MAX_STATIONS:
                self._make_room()
            station = self.stations[name] = Station(name, self._clock, MAX_ROWS)
            station.broker_lost_at_s = self._broker_lost_at_s
            self.clients[name] = StationClient(station, self._send)
            self.backfills[name] = Backfill(self.clients[name], self._clock)
            for each in self.stations.values():
                each.allow_rows(MAX_ROWS // len(self.stations))
        return self.stations[name]

    def _make_room(self) -> None:
        silent = [each for each in self.stations.values() if each.condition() is not Condition.LIVE]
        if not silent:
            raise Malformed(f"more than {MAX_STATIONS} live stations")
        self._forget(max(silent, key=Station.silent_s).name)

    def _forget(self, name: str) -> None:
        self.stations.pop(name, None)
        self.backfills.pop(name, None)
        self.clients.pop(name, None)
        self._plot_data.pop(name, None)

    async def _send(self, topic: str, payload: str) -> None:
        if self.publish is None:
            raise Unavailable("there is no link to the broker")
        await self.publish(topic, payload)
