"""A running daemon as seen from a shell: its status, and commands with their replies."""

import asyncio
import contextlib
import json
import uuid
from collections.abc import AsyncIterator
from typing import Any, TypeVar

import aiomqtt
from pydantic import ValidationError

from rtm10.config.model import Config
from rtm10.errors import UserError
from rtm10.mqtt import messages
from rtm10.mqtt.connection import connect

M = TypeVar("M", bound=messages.Message)


@contextlib.asynccontextmanager
async def _subscribed(config: Config, *names: str) -> AsyncIterator[aiomqtt.Client]:
    try:
        async with connect(config.mqtt) as client:
            await client.subscribe([(messages.topic(config.station, name), 1) for name in names])
            yield client
    except aiomqtt.MqttError as error:
        raise UserError(f"broker {config.mqtt.host}:{config.mqtt.port}: {error}") from error


async def fetch_status(
    config: Config, timeout_s: float
) -> tuple[bool, messages.Status, messages.Tec | None]:
    """Whether the daemon is online, its last status and its last result."""
    seen: dict[str, bytes] = {}
    status = None
    async with _subscribed(config, "availability", "status", "tec") as client:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                async for message in client.messages:
                    seen[message.topic.value.rpartition("/")[2]] = message.payload
                    status = _parse(messages.Status, seen.get("status"))
                    if status and "availability" in seen and ("tec" in seen or not status.seq):
                        break
    if status is None:
        raise UserError(f"the broker has no status for the station {config.station}")
    online = seen.get("availability") == messages.ONLINE.encode()
    return online, status, _parse(messages.Tec, seen.get("tec"))


async def send_command(
    config: Config, name: str, arguments: dict[str, Any], timeout_s: float
) -> dict[str, Any]:
    """The reply's result. A refusal, or silence, is a UserError."""
    id_ = uuid.uuid4().hex
    problem = f"no reply from the station {config.station} in {timeout_s:g} s"
    async with _subscribed(config, "availability", "reply") as client:
        topic = messages.topic(config.station, f"command/{name}")
        await client.publish(topic, json.dumps({"id": id_, **arguments}), qos=1)
        reply = None
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                async for message in client.messages:
                    if message.payload == messages.OFFLINE.encode():
                        problem = f"the station {config.station} is offline"
                        break
                    candidate = _parse(messages.Reply, message.payload)
                    if candidate and candidate.id == id_:
                        reply = candidate
                        break
    if reply is None or not reply.ok:
        raise UserError(f"{name}: {reply.error if reply else problem}")
    return reply.result or {}


def _parse(model: type[M], payload: bytes | None) -> M | None:
    try:
        return model.model_validate_json(payload or b"")
    except ValidationError:
        return None
