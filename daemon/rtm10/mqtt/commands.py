"""Commands from the broker: checked, carried out once, and answered."""

import asyncio
import json
import time
from collections import OrderedDict
from typing import Any

import structlog
from pydantic import ValidationError

from rtm10.acquisition.calibration import Refused
from rtm10.acquisition.observer import Observer
from rtm10.archive.reader import ArchiveError
from rtm10.config.load import describe_mistakes
from rtm10.mqtt import messages
from rtm10.mqtt.messages import COMMANDS, MAX_COMMAND_BYTES, Reply
from rtm10.mqtt.outbox import Outbox

log = structlog.get_logger()

REMEMBER_WALL_S = 600.0
# Any dashboard may ask for history; one page at a time keeps a crowd from starving the sampling.
HISTORY_GAP_WALL_S = 0.02
_REMEMBERED = 1024


class Commands:
    def __init__(
        self, observer: Observer, outbox: Outbox, *, allowed: bool, simulated: bool
    ) -> None:
        self._observer, self._outbox = observer, outbox
        self._allowed, self._simulated = allowed, simulated
        self._history_turn = asyncio.Lock()
        self._seen: OrderedDict[tuple[str, str], tuple[float, Reply | None]] = OrderedDict()

    async def answer(self, name: str, payload: bytes) -> Reply | None:
        """None for the repeat of a command that is still running: its one reply serves both."""
        try:
            command = self._parse(name, payload)
        except Refused as refusal:
            return self.refusal(name, payload, str(refusal))
        if isinstance(command, messages.HistoryCommand):
            return await self._reply(name, command)
        key = (name, command.model_dump_json())
        seen_s, reply = self._seen.get(key, (-REMEMBER_WALL_S, None))
        if key in self._seen and time.monotonic() - seen_s < REMEMBER_WALL_S:
            return reply
        self._seen[key] = (time.monotonic(), None)
        self._seen.move_to_end(key)
        reply = await self._reply(name, command)
        log.info("command", command=name, id=command.id, ok=reply.ok, error=reply.error)
        self._seen[key] = (time.monotonic(), reply)
        while len(self._seen) > _REMEMBERED:
            self._seen.popitem(last=False)
        return reply

    def refusal(self, name: str, payload: bytes, error: str) -> Reply:
        return Reply(
            simulated=self._simulated,
            id=_salvage_id(payload),
            command=name[:64],
            ok=False,
            error=error[:500],
        )

    def _parse(self, name: str, payload: bytes) -> messages.Command:
        if len(payload) > MAX_COMMAND_BYTES:
            raise Refused(f"a command may have at most {MAX_COMMAND_BYTES} bytes")
        if name not in COMMANDS:
            raise Refused(f"unknown command; the commands are {', '.join(COMMANDS)}")
        try:
            command = COMMANDS[name].model_validate_json(payload)
        except ValidationError as error:
            raise Refused("; ".join(describe_mistakes(error, COMMANDS[name]))) from error
        if command.simulated not in (None, self._simulated):
            raise Refused(f"this station is {'simulated' if self._simulated else 'real'}")
        if name != "history" and not self._allowed:
            raise Refused("commands that change anything are off; see mqtt.allow_commands")
        return command

    async def _reply(self, name: str, command: messages.Command) -> Reply:
        result, error = None, None
        try:
            result = await self._carry_out(name, command)
        except (Refused, ArchiveError) as refusal:
            error = str(refusal)
        return Reply(
            simulated=self._simulated,
            id=command.id,
            command=name,
            ok=error is None,
            result=result,
            error=error,
        )

    async def _carry_out(self, name: str, command: messages.Command) -> dict[str, Any]:
        observer = self._observer
        match command:
            case messages.HistoryCommand():
                return await self._history(command)
            case messages.CalibrateCommand():
                return await observer.calibrate(command.step)
            case messages.HintCommand():
                await observer.hint(command.tec_tecu)
            case _:
                {"start": observer.start, "stop": observer.stop, "reset": observer.reset}[name]()
        return {}

    async def _history(self, command: messages.HistoryCommand) -> dict[str, Any]:
        from_s, to_s = (t.timestamp() if t else None for t in (command.from_time, command.to_time))
        async with self._history_turn:
            await asyncio.sleep(HISTORY_GAP_WALL_S)
            rows = await self._outbox.results(command.after_seq, command.limit + 1, from_s, to_s)
        page = rows[: command.limit]
        next_after_seq = page[-1].seq if len(rows) > len(page) else None
        return messages.HistoryPage(rows=page, next_after_seq=next_after_seq).model_dump(
            mode="json"
        )


def _salvage_id(payload: bytes) -> str | int | None:
    """Even a refused command is answered with its id, if that can be read."""
    if len(payload) > messages.MAX_MESSAGE_BYTES:
        return None
    try:
        return messages.Command.model_validate_json(
            json.dumps({"id": json.loads(payload)["id"]})
        ).id
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
