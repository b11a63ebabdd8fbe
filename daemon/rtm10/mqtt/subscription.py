"""A subscriber's link to the broker, which reconnects by itself, and its process's lifetime."""

import asyncio
import contextlib
import re
import signal
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from typing import Any, Protocol

import aiomqtt
import structlog

from rtm10.config.model import STATION_PATTERN, MqttConfig
from rtm10.errors import UserError
from rtm10.mqtt.messages import ROOT
from rtm10.mqtt.transport.client import Client
from rtm10.mqtt.transport.connection import connect
from rtm10.runtime.backoff import Backoff

FIRST_RETRY_S = 0.5
LAST_RETRY_S = 10.0
STATION_TOPIC = re.compile(f"{ROOT}/({STATION_PATTERN.strip('^$')})/([a-z]+)")  # Name, and kind.
_CANCEL_AGAIN_S = 1.0

log = structlog.get_logger()


class Listener(Protocol):
    """What a subscription feeds."""

    def set_broker_problem(self, problem: str | None) -> None:
        """Note why the broker cannot be reached, or None once it can."""

    def take(self, topic: str, payload: bytes, retained: bool) -> None: ...


async def stay_subscribed(
    config: MqttConfig,
    topics: Sequence[str],
    listener: Listener,
    while_connected: Callable[[Client], Coroutine[Any, Any, None]] | None = None,
) -> None:
    """Pass the broker's messages to the listener, reconnecting until cancelled."""
    backoff = Backoff(FIRST_RETRY_S, LAST_RETRY_S)
    logged: str | None = None
    while True:
        try:
            async with connect(config) as client, asyncio.TaskGroup() as tasks:
                granted = await client.subscribe([(topic, 1) for topic in topics])
                if any(code.is_failure for code in granted):
                    raise aiomqtt.MqttError("the broker refused the subscription")
                if while_connected:
                    tasks.create_task(while_connected(client), name="while connected")
                listener.set_broker_problem(logged := None)
                log.info("broker connected", host=config.host, port=config.port)
                async for message in client.messages:
                    backoff.reset()
                    listener.take(message.topic.value, message.payload, message.retain)
        except* (aiomqtt.MqttError, UserError) as errors:
            problem = _describe(errors)
            if problem != logged:
                log.warning("broker unreachable", host=config.host, port=config.port, why=problem)
            listener.set_broker_problem(logged := problem)
        await asyncio.sleep(backoff.take_s())


def stop_signal() -> asyncio.Event:
    """Return an event that SIGINT and SIGTERM set."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        with contextlib.suppress(NotImplementedError):  # Windows.
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


@contextlib.asynccontextmanager
async def subscribed(
    subscription: Coroutine[Any, Any, None], stop: asyncio.Event
) -> AsyncIterator[None]:
    """Run a subscription during the block. If a bug ends it, set `stop`, and raise that."""
    task = asyncio.create_task(subscription, name="subscriber")
    task.add_done_callback(lambda _: stop.set())
    try:
        yield
    finally:
        # A task group can swallow a cancellation that comes just as one of its tasks fails.
        while not task.done():
            task.cancel()
            await asyncio.wait([task], timeout=_CANCEL_AGAIN_S)
    if not task.cancelled():
        task.result()


def _describe(error: BaseException) -> str:
    if isinstance(error, BaseExceptionGroup):
        return _describe(error.exceptions[0])
    return str(error)
