"""Finds by trial why a broker has hung up, and connects again within that limit.

An MQTT 5 broker states most of its limits. This is for the rest, and for MQTT 3.1.1.
"""

import contextlib
from collections.abc import AsyncIterator
from dataclasses import replace

import aiomqtt

from rtm10.config.model import MqttConfig
from rtm10.mqtt.transport.client import ConnectionClosed
from rtm10.mqtt.transport.connection import connect
from rtm10.mqtt.transport.limits import HANGS_UP, BrokerLimits
from rtm10.mqtt.transport.session import OutgoingMessage, Request, Session

_QOS_AND_RETAIN = [(1, True), (1, False), (0, True), (0, False)]  # The best first.
_TRIALS = 2  # One hang-up could be the network's.


class LimitFound(Exception):
    """The broker has hung up, and `limits` now says why. Connect again."""


class BrokerProbe:
    """Opens connections, and keeps what it has learnt of the broker's limits between them."""

    def __init__(
        self, config: MqttConfig, prefix: str, identifier: str | None, will: OutgoingMessage
    ) -> None:
        self.limits = BrokerLimits()
        self._mqtt, self._prefix = config, prefix
        self._identifier, self._will = identifier, will

    @contextlib.asynccontextmanager
    async def connect(self) -> AsyncIterator[Session]:
        """Connect, and yield a session. Raises LimitFound, or MqttError for any other failure."""
        session = None
        try:
            async with self._open(self.limits.will) as session:
                self.limits.keepalive_s = session.client.keepalive_s
                yield session
        except (ConnectionClosed, aiomqtt.MqttCodeError):
            if await (
                self._find_cause(session.unconfirmed) if session else self._find_will_limit()
            ):
                raise LimitFound from None
            raise

    @contextlib.asynccontextmanager
    async def _open(self, form: tuple[int, bool] | None) -> AsyncIterator[Session]:
        will = form and aiomqtt.Will(self._prefix + self._will.name, self._will.payload, *form)
        connection = connect(self._mqtt, identifier=self._identifier, will=will, declare_size=True)
        async with connection as client:
            yield Session(client, self._prefix, self.limits, self._mqtt.read_back)

    async def _find_will_limit(self) -> bool:
        """Find the best last will that the broker accepts, and return whether it is a new one."""
        used = self.limits.will
        if used is None or not await self._accepts_will(None):
            return False
        self.limits.will = None
        for form in _QOS_AND_RETAIN[_QOS_AND_RETAIN.index(used) :]:
            if await self._accepts_will(form):
                self.limits.will = form
                break
        return self.limits.will != used

    async def _accepts_will(self, will: tuple[int, bool] | None) -> bool:
        try:
            async with self._open(will):
                return True
        except (ConnectionClosed, aiomqtt.MqttCodeError):
            return False

    async def _find_cause(self, unconfirmed: list[Request]) -> bool:
        """Find the request that makes the broker hang up, and return whether there is one."""
        for request in unconfirmed:
            if not await self._hangs_up_on(request):
                continue
            if isinstance(request, str):
                self.limits.refused_filters.add(request)
            else:
                await self._find_message_limit(request)
            return True
        return False

    async def _find_message_limit(self, message: OutgoingMessage) -> None:
        """Find the best QoS and retention at which the broker takes a message, if there is any."""
        limits, used = self.limits, (message.qos, message.retain)
        for qos, retain in _QOS_AND_RETAIN:
            weaker = qos <= message.qos and retain <= message.retain and (qos, retain) != used
            if weaker and not await self._hangs_up_on(replace(message, qos=qos, retain=retain)):
                limits.qos = qos if qos < message.qos else limits.qos
                limits.retain = retain if message.retain else limits.retain
                return
        limits.note_refused(message.name, len(message.payload), HANGS_UP)

    async def _hangs_up_on(self, request: Request) -> bool:
        """Return whether the broker hangs up on this request alone, on new connections.

        They have no will. If one cannot be opened, that raises.
        """
        for _ in range(_TRIALS):
            async with self._open(None) as session:
                try:
                    if isinstance(request, str):
                        await session.subscribe(request)
                    else:
                        await session.publish(request)
                        await session.settle(request.name)
                    return False
                except aiomqtt.MqttError:
                    if not session.client.lost:
                        raise
        return True
