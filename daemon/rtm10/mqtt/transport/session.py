"""Publishes and subscribes on one connection, within the broker's limits.

A broker refuses a message by hanging up, or by acknowledging it and passing it to nobody. So each
new kind of message is read back, and stays a suspect until then.
"""

import asyncio
from dataclasses import dataclass, replace

from rtm10.mqtt.transport.client import Client
from rtm10.mqtt.transport.limits import BrokerLimits
from rtm10.mqtt.transport.packet_filter import OnMessage

ECHO_WALL_S = 3.0
LINGER_WALL_S = 0.1  # A hosted broker may answer a later packet before it hangs up; a guess.
KEPT_BYTES = 1 << 14  # Of each payload that comes in.


@dataclass(frozen=True, slots=True)
class OutgoingMessage:
    """One message to publish. Its `name` is the topic under the station's prefix."""

    name: str
    payload: bytes
    qos: int = 1
    retain: bool = False


Suspect = OutgoingMessage | str  # A string is a subscription's filter.


class Session:
    """Publishes and subscribes under `prefix`. Each call raises MqttError if the link fails."""

    def __init__(self, client: Client, prefix: str, limits: BrokerLimits, read_back: bool) -> None:
        self.client, self.limits = client, limits
        self.suspects: list[Suspect] = []
        self.take: OnMessage | None = None
        self._prefix, self._read_back = prefix, read_back
        self._subscribed: set[str] = set()
        self._tested_bytes: dict[str, int] = {}
        self._echoes: dict[asyncio.Event, OutgoingMessage] = {}
        client.divert(self._hear, KEPT_BYTES)

    async def send(self, message: OutgoingMessage, confirm: bool = False) -> bool:
        """Publish, and return whether the broker passes on messages of this topic and size.

        With `confirm`, this very message is read back.
        """
        limits, name, size_bytes = self.limits, message.name, len(message.payload)
        message = replace(message, qos=min(message.qos, limits.qos))
        message = replace(message, retain=message.retain and limits.retain)
        if refusal := limits.barring(name, size_bytes, exactly=confirm):
            if not refusal.hangs_up:  # Perhaps it is only we who may not read it.
                await self.publish(message)
            return False
        if not confirm and size_bytes <= self._tested_bytes.get(name, 0):
            await self.publish(message)
            return True
        if not await self._test(message, stay_subscribed=confirm):
            limits.note_refused(name, size_bytes, hangs_up=False)
            return False
        self._tested_bytes[name] = max(self._tested_bytes.get(name, 0), size_bytes)
        limits.note_passed(name, size_bytes)
        return True

    async def publish(self, message: OutgoingMessage) -> None:
        topic = self._prefix + message.name
        await self.client.publish(topic, message.payload, message.qos, message.retain)

    async def subscribe(self, name: str) -> bool:
        """Subscribe unless the filter is known to be refused, and return whether it is granted."""
        if name not in self._subscribed and name not in self.limits.closed_filters:
            self.suspects.append(name)
            # At QoS 1 a broker sends only a few ahead, and drops the rest of a burst sooner.
            (granted,) = await self.client.subscribe(self._prefix + name, qos=0)
            self.suspects.remove(name)
            refused = getattr(granted, "is_failure", False)
            (self.limits.closed_filters if refused else self._subscribed).add(name)
        return name in self._subscribed

    async def unsubscribe(self, name: str) -> None:
        self._subscribed.discard(name)
        await self.client.unsubscribe(self._prefix + name)

    async def settle(self, name: str) -> None:
        """Wait until the broker has dealt with all that was sent, and could have hung up."""
        await self.unsubscribe(name)
        await self.client.watch(asyncio.Event(), LINGER_WALL_S)

    async def _test(self, message: OutgoingMessage, stay_subscribed: bool) -> bool:
        """Publish, and return whether the message came back. With no `read_back`, assume so."""
        name, echo = message.name, asyncio.Event()
        self._echoes[echo] = message
        readable = self._read_back and await self.subscribe(name)
        self.suspects.append(message)
        await self.publish(message)
        if readable and not await self.client.watch(echo, ECHO_WALL_S):
            await self.client.unsubscribe(f"{self._prefix}none")  # A late echo precedes this ack.
        elif not readable and not message.qos:
            await self.settle(name)
        self.suspects.remove(message)
        del self._echoes[echo]
        awaited = any(other.name == name for other in self._echoes.values())
        if readable and not stay_subscribed and not awaited:
            await self.unsubscribe(name)
        return echo.is_set() or not self._read_back

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        if not topic.startswith(self._prefix):
            return
        name = topic.removeprefix(self._prefix)
        for echo, message in self._echoes.items():
            if name == message.name and not retained and payload == message.payload[:KEPT_BYTES]:
                echo.set()
        if self.take:
            self.take(name, payload, retained)
