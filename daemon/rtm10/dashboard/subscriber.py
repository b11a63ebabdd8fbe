"""The link to the broker: listens, asks for history, and reconnects by itself."""

import asyncio
import functools

import aiomqtt

from rtm10.config.model import MqttConfig
from rtm10.dashboard.client import Unavailable
from rtm10.dashboard.network import Network
from rtm10.mqtt.messages import topic
from rtm10.mqtt.subscription import stay_subscribed
from rtm10.mqtt.transport.client import Client

ASK_EVERY_S = 0.5
ASK_AT_ONCE = 4  # A page is up to 250 kB: a hundred at once would hold up the live messages.


async def follow(config: MqttConfig, network: Network) -> None:
    """Pass the broker's messages to the network, reconnecting until cancelled."""
    ask = functools.partial(_ask_for_history, network=network)
    await stay_subscribed(config, [topic("+", "+")], network, ask)


async def _ask_for_history(client: Client, network: Network) -> None:
    network.publish = functools.partial(_send_query, client)
    async with asyncio.TaskGroup() as tasks:
        while True:
            await asyncio.sleep(ASK_EVERY_S)
            started = 0
            for backfill in network.backfills.values():
                if started < ASK_AT_ONCE and backfill.fetch_if_due(tasks):
                    started += 1


async def _send_query(client: Client, where: str, payload: str) -> None:
    try:
        await client.publish(where, payload)
    except aiomqtt.MqttError:
        raise Unavailable("there is no link to the broker") from None
