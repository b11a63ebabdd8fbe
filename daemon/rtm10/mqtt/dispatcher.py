"""Starts a task for each command from the broker, with rate limits that protect `stop`.

A flood is more commands on one topic than those limits allow. An order is any known command but a
query or a valid `stop`.

All come on one connection, which keeps their order. A topic that is flooded is unsubscribed for a
while, so that the broker does the discarding. `command/stop` never is.
"""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Callable

from rtm10.mqtt.commands import COMMANDS, Query, Reply, StopCommand
from rtm10.mqtt.handler import CommandHandler
from rtm10.mqtt.queries import shortened
from rtm10.mqtt.transport.session import KEPT_BYTES, OutgoingMessage, Session
from rtm10.recording.health import Health
from rtm10.station.alarms import AlarmCode

BURST, PER_S = 200, 50  # Commands on one topic; more are a flood.
OVERSIZE_COST = 90  # A truncated payload counts as this many commands: it may have been megabytes.
MUTE_WALL_S = 5.0
MAX_RUNNING = 32  # Commands under way, in each queue.
SMALL_BYTES = 256  # If a reply of this size is refused, shorter pages will not help.

_PREFIX = "command/"
_STOP, _ANY = f"{_PREFIX}stop", f"{_PREFIX}+"
_EXACT = [_PREFIX + name for name in COMMANDS]
FILTERS = [*_EXACT, _ANY]


class _TokenBucket:
    """A token bucket that limits the rate of commands."""

    def __init__(self) -> None:
        self._left, self._at_s = float(BURST), time.monotonic()

    def spend(self, cost: int = 1) -> bool:
        now_s = time.monotonic()
        self._left, self._at_s = min(BURST, self._left + PER_S * (now_s - self._at_s)), now_s
        if self._left < cost:
            return False
        self._left -= cost
        return True


class CommandQueue:
    """The running tasks and unsent replies of stops, orders or queries. Each has its own limit."""

    def __init__(self, max_replies: int) -> None:
        self.running: set[asyncio.Task[None]] = set()
        self._replies: deque[Reply] = deque()
        self._max_replies = max_replies
        self._filled, self._emptied = asyncio.Event(), asyncio.Event()

    def put(self, reply: Reply) -> None:
        if len(self._replies) < self._max_replies:
            self._replies.append(reply)
            self._filled.set()
            self._emptied.clear()

    async def drained(self) -> None:
        await self._emptied.wait()

    async def send(self, session: Session) -> None:
        """Send replies until the connection fails. An unsent one waits for the next connection."""
        while True:
            self._filled.clear()
            while self._replies:
                reply = self._replies[0]
                passed = await session.send(
                    OutgoingMessage("reply", reply.model_dump_json().encode())
                )
                refusal = None if passed else session.limits.refusals.get("reply")
                if refusal and refusal.size_bytes > SMALL_BYTES and (shorter := shortened(reply)):
                    self._replies[0] = shorter
                else:
                    self._replies.popleft()
            self._emptied.set()
            await session.client.watch(self._filled)


class CommandDispatcher:
    """Sorts incoming commands into stops, orders and queries, and limits their rate."""

    def __init__(
        self,
        handler: CommandHandler,
        health: Health,
        tasks: asyncio.TaskGroup,
        on_query: Callable[[], None],
    ) -> None:
        self._handler, self._health, self._tasks = handler, health, tasks
        self._on_query = on_query
        self._stops, self._orders, self._queries = (
            CommandQueue(BURST),
            CommandQueue(BURST),
            CommandQueue(2 * MAX_RUNNING),
        )
        self.queues = (self._stops, self._orders, self._queries)
        self._buckets: defaultdict[str, _TokenBucket] = defaultdict(_TokenBucket)
        self._stop_bucket = _TokenBucket()
        self._flooded_until_s: dict[str, float] = {}
        self._flood_began = asyncio.Event()
        self._filters: list[str] = []

    def dispatch(self, topic: str, payload: bytes, retained: bool) -> None:
        """Start the command in a message, or drop it. Every message comes here, so it is quick."""
        # A retained command is an old one, handed over again at every subscription.
        if retained or not payload or not topic.startswith(_PREFIX):
            return
        name = topic.removeprefix(_PREFIX)
        if topic == _STOP and (stop := self._handler.valid_stop(payload)):
            self._dispatch_stop(payload, stop)
            return
        known = COMMANDS.get(name)
        source, cost = topic if known else _ANY, OVERSIZE_COST if len(payload) >= KEPT_BYTES else 1
        if not self._buckets[source].spend(cost):
            self._note_flood(source)
            return
        is_order = known and not issubclass(known, Query)
        queue = self._orders if is_order else self._queries
        # Running stops count too, or alternating `start` and `stop` could pile up without end.
        if len(queue.running) + (len(self._stops.running) if is_order else 0) >= MAX_RUNNING:
            queue.put(self._handler.refusal(name, payload, "too many commands"))
            return
        if not is_order:
            self._on_query()
        self._begin(queue, name, payload)

    async def subscribe(self, session: Session) -> None:
        """Subscribe to commands. Each filter is tried now, since in a flood that is too late."""
        session.on_message = self.dispatch
        self._filters = [name for name in FILTERS if await session.subscribe(name)]
        await self._resubscribe(session)

    async def mute_floods(self, session: Session) -> None:
        """Unsubscribe flooded topics for a while, and keep the alarm `command_flood` up to date."""
        while True:
            self._flood_began.clear()
            now_s = time.monotonic()
            flooded = {name: s for name, s in self._flooded_until_s.items() if s > now_s}
            self._flooded_until_s = flooded
            await self._resubscribe(session)
            names = ", ".join(sorted(flooded))
            message = f"Too many commands on {names}: they get no reply. A valid stop is obeyed."
            self._health.set_alarm(AlarmCode.COMMAND_FLOOD, message if flooded else None)
            wait_s = min(flooded.values()) - time.monotonic() if flooded else None
            await session.client.watch(self._flood_began, wait_s)

    def _dispatch_stop(self, payload: bytes, stop: StopCommand) -> None:
        """Start a task for a `stop`; or, past the limits, only record it and send no reply.

        A stop that changes something has higher limits than one that repeats the last.
        """
        if self._handler.repeats_last_stop(stop):
            has_room = len(self._stops.running) < MAX_RUNNING and self._stop_bucket.spend()
        else:
            has_room = len(self._stops.running) < MAX_RUNNING * (3 if stop.hold else 2)
        if has_room:
            self._begin(self._stops, "stop", payload)
        else:
            # Deferred, so that it follows earlier commands whose tasks have yet to begin.
            asyncio.get_running_loop().call_soon(self._handler.stop_without_reply, stop)
            self._note_flood(_STOP)

    def _begin(self, queue: CommandQueue, name: str, payload: bytes) -> None:
        async def answer() -> None:
            if reply := await self._handler.answer(name, payload):
                queue.put(reply)

        task = self._tasks.create_task(answer(), name="command")  # Tasks begin in this order.
        queue.running.add(task)
        task.add_done_callback(queue.running.discard)

    def _note_flood(self, source: str) -> None:
        if source not in self._flooded_until_s:
            self._flood_began.set()
        self._flooded_until_s[source] = time.monotonic() + MUTE_WALL_S

    def _filters_wanted(self, session: Session) -> list[str]:
        closed, muted = session.limits.refused_filters, self._flooded_until_s.keys() - {_STOP}
        # The wildcard lets a misspelt command get its error.
        if _ANY not in closed and (not muted or _STOP in closed):
            return [_ANY]
        return [name for name in _EXACT if name not in muted]

    async def _resubscribe(self, session: Session) -> None:
        """Ask for all changes at once, since the answers may be queued behind the flood."""
        old, new = self._filters, self._filters_wanted(session)
        self._filters = new
        additions = [session.subscribe(name) for name in new if name not in old]
        removals = [session.unsubscribe(name) for name in old if name not in new]
        for outcome in await asyncio.gather(*additions, *removals, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome
