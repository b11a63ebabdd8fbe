"""The notices that wait for one destination: joined, paced, and tried until they arrive."""

import asyncio
import itertools
import math

import structlog
from pydantic import BaseModel

from rtm10.notifier.destinations import Destination, PartlyDelivered, Undelivered
from rtm10.notifier.notices import Notice, digest
from rtm10.runtime.backoff import Backoff
from rtm10.runtime.clock import Clock

FIRST_RETRY_S = 5.0
LAST_RETRY_S = 600.0
PARTIAL_TRIES = 2  # Each try repeats the message to the recipients who already have it.
BURST = 10  # So many messages may go at once,
PACE_S = 300.0  # and then one in this time.
MAX_WAITING = 500
DIGEST_CHARS = 3500  # One message of Telegram or ntfy holds it.

log = structlog.get_logger()


class PendingNotices(BaseModel):
    """The part of an outbox that outlasts a restart."""

    notices: list[Notice] = []
    dropped: int = 0


class Outbox:
    def __init__(self, destination: Destination, waiting: PendingNotices, clock: Clock) -> None:
        self._destination, self._waiting, self._clock = destination, waiting, clock
        self._backoff = Backoff(FIRST_RETRY_S, LAST_RETRY_S)
        self._retry_at_s = self._paced_until_s = -math.inf
        self._partial_tries = 0
        self._in_flight = 0  # The first so many notices are being sent.

    def put(self, notice: Notice) -> None:
        notices = self._waiting.notices
        notices.append(notice)
        if len(notices) > MAX_WAITING:
            unsent = range(self._in_flight, len(notices))
            del notices[next((at for at in unsent if notices[at].kind == "info"), unsent[0])]
            self._waiting.dropped += 1

    async def deliver(self) -> bool:
        """Try one message, if any notice waits and its time has come. Return True after a try."""
        waiting, now_s = self._waiting, self._clock.monotonic_s()
        due_s = max(self._retry_at_s, self._paced_until_s - (BURST - 1) * PACE_S)
        if not waiting.notices or now_s < due_s:
            return False
        sizes = itertools.accumulate(len(each.title) + len(each.body) for each in waiting.notices)
        self._in_flight = max(1, sum(size <= DIGEST_CHARS for size in sizes))
        dropped = waiting.dropped
        if await self._is_done_with(digest(waiting.notices[: self._in_flight], dropped)):
            del waiting.notices[: self._in_flight]
            waiting.dropped -= dropped
            self._backoff.reset()
            self._partial_tries = 0
            self._paced_until_s = max(self._paced_until_s, now_s) + PACE_S
        else:
            self._retry_at_s = self._clock.monotonic_s() + self._backoff.take_s()
        self._in_flight = 0
        return True

    async def _is_done_with(self, message: Notice) -> bool:
        to = self._destination.name
        try:
            await asyncio.to_thread(self._destination.send, message)
        except Undelivered as error:
            self._partial_tries += isinstance(error, PartlyDelivered)
            given_up = self._partial_tries >= PARTIAL_TRIES
            log.warning("not delivered", to=to, why=str(error), will_retry=not given_up)
            return given_up
        log.info("delivered", to=to, title=message.title)
        return True
