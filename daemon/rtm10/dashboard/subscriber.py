"""The link to the broker: listens, asks for history, and reconnects by itself."""

import asyncio
import functools

import aiomqtt
import structlog

from rtm10.config.model import MqttConfig
from rtm10.dashboard.client import Unavailable
from rtm10.dashboard.network import Network
from rtm10.errors import UserError
from rtm10.mqtt.messages import topic
from rtm10.mqtt.transport.connection import connect
from rtm10.runtime.backoff import Backoff

FIRST_RETRY_S = 0.5
LAST_RETRY_S = 10.0
ASK_EVERY_S = 0.5
ASK_AT_ONCE = 4  # A page is up to 250 kB: a hundred at once would hold up the live messages.

log = structlog.get_logger()


async def follow(config: MqttConfig, network: Network) -> None:
    """Pass the broker's messages to the network, reconnecting until cancelled."""
    backoff = Backoff(FIRST_RETRY_S, LAST_RETRY_S)
    while True:
        try:
            async with connect(config) as client, asyncio.TaskGroup() as tasks:
                if any(map(_refused, await client.subscribe(topic("+", "+"), qos=1))):
                    raise aiomqtt.MqttError("the broker refused the subscription")
                network.publish = functools.partial(_send_query, client)
                network.set_broker_problem(None)
                log.info("broker connected", host=config.host, port=config.port)
                tasks.create_task(_ask_for_history(client, network), name="history")
                async for message in client.messages:
                    backoff.reset()
                    network.take(message.topic.value, message.payload, message.retain)
        except* (aiomqtt.MqttError, UserError) as errors:
            problem = _describe(errors)
            if problem != network.broker_problem:
                log.warning("broker unreachable", host=config.host, port=config.port, why=problem)
            network.set_broker_problem(problem)
        await asyncio.sleep(backoff.take_s())


async def _ask_for_history(client: aiomqtt.Client, network: Network) -> None:
    async with asyncio.TaskGroup() as tasks:
        while True:
            await asyncio.sleep(ASK_EVERY_S)
            started = 0
            for backfill in network.backfills.values():
                if started < ASK_AT_ONCE and backfill.fetch_if_due(tasks):
                    started += 1


async def _send_query(client: aiomqtt.Client, where: str, payload: str) -> None:
    try:
        await client.publish(where, payload)
    except aiomqtt.MqttError:
        raise Unavailable("there is no link to the broker") from None


def _refused(granted: object) -> bool:
    return bool(getattr(granted, "is_failure", False))


def _describe(error: BaseException) -> str:
    if isinstance(error, BaseExceptionGroup):
        return _describe(error.exceptions[0])
    return str(error).replace("Disconnected during message iteration", "the connection was lost")
