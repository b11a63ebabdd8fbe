"""The notifier's process, from its first connection to a signal."""

import asyncio
from collections.abc import Sequence
from pathlib import Path

from rtm10.config.model import MqttConfig
from rtm10.mqtt.subscription import stay_subscribed, stop_signal, subscribed
from rtm10.mqtt.transport.connection import make_client
from rtm10.notifier.destinations import Destination
from rtm10.notifier.outbox import Outbox
from rtm10.notifier.state_file import StateFile, open_state
from rtm10.notifier.watcher import Options, Watcher
from rtm10.runtime.clock import SystemClock
from rtm10.runtime.waiting import wait_for

POLL_EVERY_WALL_S = 0.5


async def serve(
    mqtt: MqttConfig, options: Options, destinations: Sequence[Destination], state_dir: Path | None
) -> None:
    make_client(mqtt)  # A missing secret is a mistake to report now, not an outage to wait out.
    stop = stop_signal()
    with open_state(state_dir, mqtt.address, options.station) as file:
        watcher = Watcher(mqtt.address, options, destinations, file.state, SystemClock())
        subscription = stay_subscribed(mqtt, options.topics, watcher)
        # A delivery that is under way ends and is noted first, or a restart would repeat it.
        async with subscribed(subscription, stop), asyncio.TaskGroup() as tasks:
            for outbox in watcher.outboxes:  # Each apart, so that a dead one delays no other.
                tasks.create_task(_keep_delivering(outbox, file, stop), name="deliver")
            while not await wait_for(stop, POLL_EVERY_WALL_S):
                watcher.poll()
                file.save()
        file.save()


async def _keep_delivering(outbox: Outbox, file: StateFile, stop: asyncio.Event) -> None:
    while not await wait_for(stop, POLL_EVERY_WALL_S):
        if await outbox.deliver():
            file.save()
