"""Keeps the connection to the broker, publishes on it, and subscribes the command dispatcher."""

import asyncio
import time

import aiomqtt
import structlog

from rtm10.config.model import Config
from rtm10.errors import UserError
from rtm10.mqtt import messages
from rtm10.mqtt.dispatcher import CommandDispatcher
from rtm10.mqtt.handler import CommandHandler
from rtm10.mqtt.outbox import HEARTBEAT_WALL_S, Outbox
from rtm10.mqtt.remote import station_answers
from rtm10.mqtt.streams import StreamSender
from rtm10.mqtt.transport.client import ConnectionClosed
from rtm10.mqtt.transport.limits import BrokerLimits
from rtm10.mqtt.transport.probe import BrokerProbe, LimitFound
from rtm10.mqtt.transport.session import OutgoingMessage, Session
from rtm10.recording.health import Health
from rtm10.runtime.backoff import Backoff
from rtm10.runtime.waiting import wait_for
from rtm10.station.alarms import AlarmCode

log = structlog.get_logger()

FIRST_PAUSE_WALL_S, LONGEST_PAUSE_WALL_S = 0.25, 15.0
# A connection is steady after this time: a daemon with the same client id would have displaced it.
STEADY_WALL_S = 45.0
ASKED_STATUS_GAP_WALL_S = 1.0

_ONLINE, _OFFLINE = (
    OutgoingMessage("availability", word.encode(), retain=True)
    for word in (messages.ONLINE, messages.OFFLINE)
)


class Publisher:
    """Publishes the outbox and takes commands, over one connection after another."""

    def __init__(
        self, config: Config, health: Health, outbox: Outbox, handler: CommandHandler
    ) -> None:
        self._config, self._health = config, health
        self._outbox, self._handler = outbox, handler
        self._probe = BrokerProbe(
            config.mqtt,
            messages.topic(config.station, ""),
            f"rtm10-{config.station}",
            will=_OFFLINE,
        )
        self._senders = [
            StreamSender("tec", outbox.results, retain=True),
            StreamSender("event", outbox.events, retain=False),
        ]
        self._closing = asyncio.Event()
        self._connected_at_s: float | None = None
        self._status_gap_s = HEARTBEAT_WALL_S

    def close(self) -> None:
        """Ask `run` to send what is left, publish `offline`, and return."""
        self._closing.set()
        self._outbox.changed.set()

    async def run(self) -> None:
        backoff = Backoff(FIRST_PAUSE_WALL_S, LONGEST_PAUSE_WALL_S)
        async with asyncio.TaskGroup() as command_tasks:
            dispatcher = CommandDispatcher(
                self._handler, self._health, command_tasks, self._send_status_soon
            )
            while True:
                self._connected_at_s = None
                try:
                    await self._run_session(dispatcher)
                    return
                except LimitFound:
                    await asyncio.sleep(FIRST_PAUSE_WALL_S)
                    continue
                except (aiomqtt.MqttError, UserError) as error:
                    message = f"No link to the broker {self._config.mqtt.address}: {error}"
                    self._health.set_alarm(AlarmCode.BROKER_UNREACHABLE, message)
                    evicted = (
                        isinstance(error, ConnectionClosed) and self._connected_at_s is not None
                    )
                self._probe.limits = BrokerLimits()  # It may come back with other settings.
                if steady := self._is_steady():
                    backoff.reset()
                if await wait_for(self._closing, backoff.take_s()):
                    return
                if evicted and not steady:
                    await self._check_for_duplicate_name()

    def _is_steady(self) -> bool:
        since_s = self._connected_at_s
        return since_s is not None and time.monotonic() - since_s > STEADY_WALL_S

    async def _check_for_duplicate_name(self) -> None:
        """Raise an alarm if another daemon answers to our name while we are disconnected."""
        if await station_answers(self._config):
            self._health.set_alarm(
                AlarmCode.STATION_NAME_TAKEN,
                f"Another daemon uses the station name {self._config.station} on this broker. "
                "Each throws the other off, and their results are mixed. Rename one.",
            )

    def _send_status_soon(self) -> None:
        """Send a status soon after a query, for a new client of a broker that retains nothing."""
        self._status_gap_s = ASKED_STATUS_GAP_WALL_S
        self._outbox.changed.set()

    async def _run_session(self, dispatcher: CommandDispatcher) -> None:
        async with self._probe.connect() as session:
            self._connected_at_s = time.monotonic()
            await dispatcher.subscribe(session)
            self._health.set_alarm(AlarmCode.BROKER_UNREACHABLE, None)
            log.info("broker connected", dropped_live_messages=self._outbox.dropped)
            tasks = [
                asyncio.create_task(self._send(session, dispatcher), name="send"),
                asyncio.create_task(dispatcher.mute_floods(session), name="mute floods"),
                *(
                    asyncio.create_task(queue.send(session), name="reply")
                    for queue in dispatcher.queues
                ),
            ]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
            done.pop().result()
            await session.send(_OFFLINE)  # A clean disconnection sends no will.

    async def _send(self, session: Session, dispatcher: CommandDispatcher) -> None:
        async def send(name: str, message: messages.Message, qos: int, retain: bool) -> None:
            await session.send(
                OutgoingMessage(name, message.model_dump_json().encode(), qos, retain)
            )

        outbox = self._outbox
        await session.send(_ONLINE)
        for sender in self._senders:
            sender.rewind()
        sent_turn, sent_revision, status_sent_s = None, None, 0.0
        while True:
            outbox.changed.clear()
            closing = self._closing.is_set()
            more = [await sender.send_page(session) for sender in self._senders]
            while outbox.unsent:
                await send(*outbox.unsent.popleft(), qos=0, retain=False)
            if outbox.turn and outbox.turn is not sent_turn:
                await send("turn", sent_turn := outbox.turn, qos=0, retain=True)
            self._update_alarms(session.limits)
            due = time.monotonic() >= status_sent_s + self._status_gap_s
            if due or outbox.revision != sent_revision:
                sent_revision, status_sent_s = outbox.revision, time.monotonic()
                self._status_gap_s = HEARTBEAT_WALL_S
                await send("status", outbox.status(), qos=1, retain=True)
                self._update_alarms(session.limits)
            if any(more):
                continue
            if closing:
                await asyncio.gather(*(queue.drained() for queue in dispatcher.queues))
                return
            await wait_for(outbox.changed, status_sent_s + self._status_gap_s - time.monotonic())

    def _update_alarms(self, limits: BrokerLimits) -> None:
        clauses = limits.describe()
        if "tec" in limits.refusals:
            clauses.append("so results do not count as delivered; see mqtt.read_back")
        message = f"The broker {'; '.join(clauses)}." if clauses else None
        self._health.set_alarm(AlarmCode.BROKER_LIMITED, message)
        if self._is_steady():
            self._health.set_alarm(AlarmCode.STATION_NAME_TAKEN, None)
