"""A running daemon as seen from a shell: its status, and commands with their replies."""

import asyncio
import contextlib
import json
import time
import uuid
from collections.abc import AsyncIterator, Callable
from typing import Any, TypeVar

import aiomqtt
from pydantic import ValidationError

from rtm10.config.model import Config
from rtm10.errors import UserError
from rtm10.mqtt import commands, messages
from rtm10.mqtt.transport import MAX_MESSAGE_BYTES
from rtm10.mqtt.transport.client import NOT_AUTHORIZED, Client
from rtm10.mqtt.transport.connection import connect

M = TypeVar("M", bound=messages.Message)

# Both waits grow by some round trips to the broker.
RETAINED_S = 0.2  # For the retained messages that follow a subscription.
ANSWER_S = 1.5  # For a running daemon's first sign of life.
RESEND_STOP_S = 2.0
RETURN_S = 5.0  # For a daemon that has just lost its connection.

_OFFLINE = messages.OFFLINE.encode()


class _NotAuthorized(aiomqtt.MqttError):
    """An MQTT 5 broker has refused a command, by its access list."""


class _StationClient:
    """Collects one station's messages by topic, and sends it commands."""

    def __init__(self, client: Client, station: str) -> None:
        self.received: dict[str, bytes] = {}
        self.live: set[str] = set()  # The topics that had a message which was not retained.
        self.replies: dict[str, commands.Reply | None] = {}
        self._client, self._station = client, station
        self._names: dict[str, str] = {}
        self._changed = asyncio.Event()
        self._qos, self._round_trip_s = 1, 0.0
        client.set_message_handler(self._receive, MAX_MESSAGE_BYTES)

    @property
    def offline(self) -> bool:
        return self.received.get("availability") == _OFFLINE

    async def subscribe(self, *names: str) -> None:
        topics = {messages.topic(self._station, name): name for name in names}
        self._names |= topics
        began_s = time.monotonic()
        granted = await self._client.subscribe([(topic, 1) for topic in topics])
        self._round_trip_s = time.monotonic() - began_s
        if all(code.is_failure for code in granted):
            raise aiomqtt.MqttError(f"it refuses a subscription to {', '.join(topics)}")
        self._qos = min(1, *(code.value for code in granted))  # It would hang up on a higher one.

    async def send(self, name: str, arguments: dict[str, Any], id_: str) -> None:
        self.replies.setdefault(id_, None)
        topic = messages.topic(self._station, f"command/{name}")
        refusal = await self._client.publish(topic, json.dumps({"id": id_, **arguments}), self._qos)
        if refusal == NOT_AUTHORIZED:
            raise _NotAuthorized(f"it does not let this account publish to {topic}")

    async def ask_history(self, **arguments: int) -> str:
        """Ask for one result, and return the query's id. Not every account is allowed to."""
        id_ = uuid.uuid4().hex
        with contextlib.suppress(_NotAuthorized):
            await self.send("history", {**arguments, "limit": 1}, id_)
        return id_

    async def until(self, condition: Callable[[], object], wall_s: float) -> bool:
        deadline_s = time.monotonic() + wall_s + 4 * self._round_trip_s
        while not condition() and time.monotonic() < deadline_s:
            self._changed.clear()
            await self._client.watch(self._changed, deadline_s - time.monotonic())
        return bool(condition())

    async def ping(self) -> bool:
        """Return True if the station replies to a small query. It then sends its status too."""
        await self.ask_history()
        return await self.until(lambda: self.live & {"status", "reply"}, ANSWER_S)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if (name := self._names.get(topic)) is None or not payload:
            return
        self.received[name] = payload
        if not retained:
            self.live.add(name)
        # Every caller's replies come here, and a page is costly to parse.
        if name == "reply" and any(id_.encode() in payload for id_ in self.replies):
            reply = _parse(commands.Reply, payload)
            if reply and isinstance(reply.id, str) and reply.id in self.replies:
                self.replies[reply.id] = self.replies[reply.id] or reply
        self._changed.set()


@contextlib.asynccontextmanager
async def _connect_to_station(config: Config, *names: str) -> AsyncIterator[_StationClient]:
    try:
        async with connect(config.mqtt) as client:
            remote = _StationClient(client, config.station)
            await remote.subscribe(*names)
            yield remote
    except aiomqtt.MqttError as error:
        raise UserError(f"broker {config.mqtt.address}: {error}") from error


async def station_answers(config: Config) -> bool:
    """Return whether a daemon of this name is on the broker now."""
    try:
        async with _connect_to_station(config, "status", "reply") as remote:
            return await remote.ping()
    except UserError:
        return False


async def fetch_status(
    config: Config, timeout_s: float
) -> tuple[bool, messages.Status, messages.Tec | None]:
    """Return whether the daemon is online, its last status and its last result.

    What the broker has not retained is asked of the daemon.
    """
    async with _connect_to_station(config, "availability", "status", "tec") as remote:

        def last_status() -> messages.Status | None:
            return _parse(messages.Status, remote.received.get("status"))

        await remote.until(lambda: len(remote.received) == 3, RETAINED_S)
        if not last_status() and not remote.offline:
            await remote.ask_history()
            # Only a station that the broker knows of is worth the whole wait.
            await remote.until(
                last_status, timeout_s if remote.received else min(timeout_s, ANSWER_S)
            )
        if (status := last_status()) is None:
            raise UserError(f"the broker has no status for the station {config.station}")
        online = not remote.offline and (
            "availability" in remote.received or "status" in remote.live
        )
        tec = _parse(messages.Tec, remote.received.get("tec"))
        if online and status.seq and not tec:
            await remote.subscribe("reply")
            id_ = await remote.ask_history(after_seq=status.seq - 1)
            await remote.until(lambda: remote.replies[id_], ANSWER_S)
            if (reply := remote.replies[id_]) and reply.result and reply.result.get("rows"):
                tec = _parse(messages.Tec, json.dumps(reply.result["rows"][0]).encode())
    return online, status, tec


async def send_command(
    config: Config, name: str, arguments: dict[str, Any], timeout_s: float
) -> dict[str, Any]:
    """Return the reply's result. A refusal, or silence, is a UserError."""
    station, id_ = config.station, uuid.uuid4().hex
    async with _connect_to_station(config, "availability", "reply") as remote:
        deadline_s = time.monotonic() + timeout_s
        # Only `stop` does no harm if it comes late, twice, or after we have given up.
        if name == "stop":
            await remote.send(name, arguments, id_)
        if not await remote.until(lambda: remote.received, RETAINED_S) and not await remote.ping():
            raise UserError(f"{name}: no station {station} is on the broker {config.mqtt.address}")
        if remote.offline:
            raise UserError(f"{name}: the station {station} is offline")
        if name != "stop":
            await remote.send(name, arguments, id_)
        while not (reply := remote.replies.get(id_)):
            if not await remote.until(lambda: not remote.offline, RETURN_S):
                raise UserError(f"{name}: the station {station} has gone offline")
            if time.monotonic() > deadline_s:
                raise UserError(f"{name}: no reply from the station {station} in {timeout_s:g} s")
            ended = await remote.until(
                lambda: remote.replies.get(id_) or remote.offline, RESEND_STOP_S
            )
            if name == "stop" and not ended:
                await remote.send(name, arguments, id_)
    if not reply.ok:
        raise UserError(f"{name}: {reply.error}")
    return reply.result or {}


def _parse(model: type[M], payload: bytes | None) -> M | None:
    try:
        return model.model_validate_json(payload or b"")
    except ValidationError:
        return None
