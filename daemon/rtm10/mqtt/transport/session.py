"""Publishes and subscribes on one connection, within the broker's limits.

A broker may refuse a message with a reason code (MQTT 5 at QoS 1), by disconnecting, or by
acknowledging it and passing it to nobody. So a topic's first message, and any larger than those
before it, is read back: the session subscribes to the topic, and waits for its own message.
The same goes for every message that is sent with `confirm`.
"""

import asyncio
from dataclasses import dataclass, replace

from rtm10.mqtt.transport.client import Client
from rtm10.mqtt.transport.limits import HANGS_UP, NOT_PASSED_BACK, BrokerLimits
from rtm10.mqtt.transport.packet_filter import OnMessage

ECHO_WALL_S = 3.0
LINGER_WALL_S = 0.1  # A hosted broker may answer a later packet before it disconnects; a guess.
KEPT_BYTES = 1 << 14  # An incoming payload is truncated to this size.


@dataclass(frozen=True, slots=True)
class OutgoingMessage:
    """One message to publish. Its `name` is the topic under the station's prefix."""

    name: str
    payload: bytes
    qos: int = 1
    retain: bool = False


Request = OutgoingMessage | str  # A string is a subscription's filter.


class Session:
    """Publishes and subscribes under `prefix`. Calls raise MqttError if the connection fails."""

    def __init__(self, client: Client, prefix: str, limits: BrokerLimits, read_back: bool) -> None:
        self.client, self.limits = client, limits
        self.unconfirmed: list[Request] = []  # If the broker hangs up, one may be the cause.
        self.on_message: OnMessage | None = None
        self._prefix, self._read_back = prefix, read_back
        self._subscribed: set[str] = set()
        self._tested_bytes: dict[str, int] = {}
        self._echoes: dict[asyncio.Event, OutgoingMessage] = {}
        limits.qos = min(limits.qos, client.stated.qos)
        limits.retain = limits.retain and bool(client.stated.retain)
        client.set_message_handler(self._receive, KEPT_BYTES)

    async def send(self, message: OutgoingMessage, confirm: bool = False) -> bool:
        """Publish, and return whether the broker passes on messages of this topic and size.

        With `confirm`, this message is read back even if one like it has passed. With
        `mqtt.read_back` off, nothing is, and the broker's acknowledgement is enough.
        """
        limits, name, size_bytes = self.limits, message.name, len(message.payload)
        qos, retain = min(message.qos, limits.qos), message.retain and limits.retain
        message = replace(message, qos=qos, retain=retain)
        if refusal := limits.refusal_for(name, size_bytes, exactly=confirm):
            # The account may be allowed to publish but not to subscribe, so it is worth sending.
            if refusal.cause != HANGS_UP:
                await self.publish(message)
            return False
        if confirm or size_bytes > self._tested_bytes.get(name, 0):
            cause = await self._publish_and_read_back(message, stay_subscribed=confirm)
        elif cause := await self.publish(message):
            self._tested_bytes.pop(name, None)  # The broker's rules have changed.
        else:
            return True
        if cause:
            limits.note_refused(name, size_bytes, cause)
            return False
        self._tested_bytes[name] = max(self._tested_bytes.get(name, 0), size_bytes)
        limits.note_passed(name, size_bytes)
        return True

    async def publish(self, message: OutgoingMessage) -> str | None:
        """Publish a message as it is. Return the broker's reason code, if it refuses."""
        topic = self._prefix + message.name
        return await self.client.publish(topic, message.payload, message.qos, message.retain)

    async def subscribe(self, name: str) -> bool:
        """Subscribe unless the filter is known to be refused, and return whether it is granted."""
        if name not in self._subscribed and name not in self.limits.refused_filters:
            self.unconfirmed.append(name)
            # QoS 0, since at QoS 1 a broker limits the messages in flight, and drops bursts sooner.
            (granted,) = await self.client.subscribe(self._prefix + name, qos=0)
            self.unconfirmed.remove(name)
            (self.limits.refused_filters if granted.is_failure else self._subscribed).add(name)
        return name in self._subscribed

    async def unsubscribe(self, name: str) -> None:
        self._subscribed.discard(name)
        await self.client.unsubscribe(self._prefix + name)

    async def settle(self, name: str) -> None:
        """Unsubscribe, as a round trip, and wait briefly to see whether the broker disconnects."""
        await self.unsubscribe(name)
        await self.client.watch(asyncio.Event(), LINGER_WALL_S)

    async def _publish_and_read_back(
        self, message: OutgoingMessage, stay_subscribed: bool
    ) -> str | None:
        """Publish and read back. Return why the message did not pass, or None if it did."""
        name, echo = message.name, asyncio.Event()
        self._echoes[echo] = message
        readable = self._read_back and await self.subscribe(name)
        self.unconfirmed.append(message)
        if not (cause := await self.publish(message)):
            if readable and not await self.client.watch(echo, ECHO_WALL_S):
                # Only a round trip: a late echo would arrive before the broker's answer.
                await self.client.unsubscribe(f"{self._prefix}none")
            elif not readable and not message.qos:
                await self.settle(name)
        self.unconfirmed.remove(message)
        del self._echoes[echo]
        awaited = any(other.name == name for other in self._echoes.values())
        if readable and not stay_subscribed and not awaited:
            await self.unsubscribe(name)
        return cause or (NOT_PASSED_BACK if self._read_back and not echo.is_set() else None)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if not topic.startswith(self._prefix):
            return
        name = topic.removeprefix(self._prefix)
        for echo, message in self._echoes.items():
            if name == message.name and not retained and payload == message.payload[:KEPT_BYTES]:
                echo.set()
        if self.on_message:
            self.on_message(name, payload, retained)
