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
from rtm10.mqtt.transport.client import Client
from rtm10.mqtt.transport.connection import connect

M = TypeVar("M", bound=messages.Message)

# Both waits grow by some round trips to the broker.
RETAINED_S = 0.2  # For the retained messages that follow a subscription.
ANSWER_S = 1.5  # For a running daemon's first sign of life.
RESEND_STOP_S = 2.0
RETURN_S = 5.0  # For a daemon that has just lost its link.

_OFFLINE = messages.OFFLINE.encode()


class _Line:
    """Collects one station's messages by topic, and sends it commands."""

    def __init__(self, client: Client, station: str) -> None:
        self.heard: dict[str, bytes] = {}
        self.live: set[str] = set()  # The topics that had a message which was not retained.
        self.replies: dict[str, commands.Reply | None] = {}
        self._client, self._station = client, station
        self._names: dict[str, str] = {}
        self._news = asyncio.Event()
        self._qos, self._round_trip_s = 1, 0.0
        client.divert(self._hear, MAX_MESSAGE_BYTES)

    @property
    def offline(self) -> bool:
        return self.heard.get("availability") == _OFFLINE

    async def listen(self, *names: str) -> None:
        topics = {messages.topic(self._station, name): name for name in names}
        self._names |= topics
        began_s = time.monotonic()
        granted: Any = await self._client.subscribe([(topic, 1) for topic in topics])
        self._round_trip_s = time.monotonic() - began_s
        if all(code.is_failure for code in granted):
            raise aiomqtt.MqttError(f"it refuses a subscription to {', '.join(topics)}")
        self._qos = min(1, *(code.value for code in granted))  # It would hang up on a higher one.

    async def ask(self, name: str, arguments: dict[str, Any], id_: str | None = None) -> str:
        id_ = id_ or uuid.uuid4().hex
        self.replies.setdefault(id_, None)
        topic = messages.topic(self._station, f"command/{name}")
        await self._client.publish(topic, json.dumps({"id": id_, **arguments}), self._qos)
        return id_

    async def until(self, condition: Callable[[], object], wall_s: float) -> bool:
        deadline_s = time.monotonic() + wall_s + 4 * self._round_trip_s
        while not condition() and time.monotonic() < deadline_s:
            self._news.clear()
            await self._client.watch(self._news, deadline_s - time.monotonic())
        return bool(condition())

    async def rouse(self) -> bool:
        """Return whether a daemon answers the least of queries. It sends its status too."""
        await self.ask("history", {"limit": 1})
        return await self.until(lambda: self.live & {"status", "reply"}, ANSWER_S)

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        if (name := self._names.get(topic)) is None or not payload:
            return
        self.heard[name] = payload
        if not retained:
            self.live.add(name)
        # Every caller's replies come here, and a page is costly to parse.
        if name == "reply" and any(id_.encode() in payload for id_ in self.replies):
            reply = _parse(commands.Reply, payload)
            if reply and isinstance(reply.id, str) and reply.id in self.replies:
                self.replies[reply.id] = self.replies[reply.id] or reply
        self._news.set()


@contextlib.asynccontextmanager
async def _open_line(config: Config, *names: str) -> AsyncIterator[_Line]:
    try:
        async with connect(config.mqtt) as client:
            line = _Line(client, config.station)
            await line.listen(*names)
            yield line
    except aiomqtt.MqttError as error:
        raise UserError(f"broker {config.mqtt.address}: {error}") from error


async def station_answers(config: Config) -> bool:
    """Return whether a daemon of this name is on the broker now."""
    try:
        async with _open_line(config, "status", "reply") as line:
            return await line.rouse()
    except UserError:
        return False


async def fetch_status(
    config: Config, timeout_s: float
) -> tuple[bool, messages.Status, messages.Tec | None]:
    """Return whether the daemon is online, its last status and its last result.

    What the broker has not retained is asked of the daemon.
    """
    async with _open_line(config, "availability", "status", "tec") as line:

        def last_status() -> messages.Status | None:
            return _parse(messages.Status, line.heard.get("status"))

        await line.until(lambda: len(line.heard) == 3, RETAINED_S)
        if not last_status() and not line.offline:
            await line.ask("history", {"limit": 1})
            # Only a station that the broker knows of is worth the whole wait.
            await line.until(last_status, timeout_s if line.heard else min(timeout_s, ANSWER_S))
        if (status := last_status()) is None:
            raise UserError(f"the broker has no status for the station {config.station}")
        online = not line.offline and ("availability" in line.heard or "status" in line.live)
        tec = _parse(messages.Tec, line.heard.get("tec"))
        if online and status.seq and not tec:
            await line.listen("reply")
            id_ = await line.ask("history", {"after_seq": status.seq - 1, "limit": 1})
            await line.until(lambda: line.replies[id_], ANSWER_S)
            if (reply := line.replies[id_]) and reply.result and reply.result.get("rows"):
                tec = _parse(messages.Tec, json.dumps(reply.result["rows"][0]).encode())
    return online, status, tec


async def send_command(
    config: Config, name: str, arguments: dict[str, Any], timeout_s: float
) -> dict[str, Any]:
    """Return the reply's result. A refusal, or silence, is a UserError."""
    station, id_ = config.station, uuid.uuid4().hex
    async with _open_line(config, "availability", "reply") as line:
        deadline_s = time.monotonic() + timeout_s
        # Only `stop` does no harm if it comes late, twice, or after we have given up.
        if name == "stop":
            await line.ask(name, arguments, id_)
        if not await line.until(lambda: line.heard, RETAINED_S) and not await line.rouse():
            raise UserError(f"{name}: no station {station} is on the broker {config.mqtt.address}")
        if line.offline:
            raise UserError(f"{name}: the station {station} is offline")
        if name != "stop":
            await line.ask(name, arguments, id_)
        while not (reply := line.replies.get(id_)):
            if not await line.until(lambda: not line.offline, RETURN_S):
                raise UserError(f"{name}: the station {station} has gone offline")
            if time.monotonic() > deadline_s:
                raise UserError(f"{name}: no reply from the station {station} in {timeout_s:g} s")
            ended = await line.until(lambda: line.replies.get(id_) or line.offline, RESEND_STOP_S)
            if name == "stop" and not ended:
                await line.ask(name, arguments, id_)
    if not reply.ok:
        raise UserError(f"{name}: {reply.error}")
    return reply.result or {}


def _parse(model: type[M], payload: bytes | None) -> M | None:
    try:
        return model.model_validate_json(payload or b"")
    except ValidationError:
        return None
