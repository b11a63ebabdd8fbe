"""The link to the broker: listens, asks for history, and reconnects by itself."""

import asyncio
import functools
import itertools

import aiomqtt

from rtm10.config.model import MqttConfig
from rtm10.dashboard.network import Network
from rtm10.dashboard.queries import Unavailable
from rtm10.mqtt.messages import topic
from rtm10.mqtt.subscription import stay_subscribed

ASK_EVERY_S = 0.5
ASK_AT_ONCE = 4  # A page is up to 250 kB: a hundred at once would hold up the live messages.


async def follow(config: MqttConfig, network: Network) -> None:
    """Pass the broker's messages to the network, reconnecting until cancelled."""
    ask = functools.partial(_ask_for_history, network=network)
    await stay_subscribed(config, [topic("+", "+")], network, ask)


async def _ask_for_history(client: aiomqtt.Client, network: Network) -> None:
    network.publish = functools.partial(_send_query, client)
    while True:
        await asyncio.sleep(ASK_EVERY_S)
        due = (
            (name, command)
            for name, backfill in network.backfills.items()
            if (command := backfill.due_command())
        )
        for name, command in list(itertools.islice(due, ASK_AT_ONCE)):
            payload = command.model_dump_json(exclude_none=True)
            await client.publish(topic(name, "command/history"), payload)


async def _send_query(client: aiomqtt.Client, where: str, payload: str) -> None:
    try:
        await client.publish(where, payload)
    except aiomqtt.MqttError:
        raise Unavailable("there is no link to the broker") from None
