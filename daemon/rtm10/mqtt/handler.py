"""Checks commands from the broker or the local socket, carries each out once, and answers it."""

import asyncio
import contextlib
import time
from collections import OrderedDict
from collections.abc import AsyncIterator
from typing import Any

import structlog
from pydantic import ConfigDict, ValidationError

from rtm10.acquisition.calibration import Refused
from rtm10.acquisition.desired_state import DesiredState
from rtm10.acquisition.observer import Observer
from rtm10.acquisition.stops import OVERTAKEN
from rtm10.archive.reader import ArchiveError
from rtm10.archive.row_checks import BAD_VALUE_ERRORS, check_entry
from rtm10.config.load import describe_mistakes
from rtm10.mqtt import commands, messages
from rtm10.mqtt.commands import COMMANDS, LOCAL_COMMANDS, MAX_COMMAND_BYTES, Reply
from rtm10.mqtt.queries import QueryHandler
from rtm10.recording.log_writer import StationLogWriter
from rtm10.station.log import Entry, Kind

log = structlog.get_logger()

REMEMBER_WALL_S = 600.0
MAX_READ_FOR_ID_BYTES = 4 * MAX_COMMAND_BYTES
_REMEMBERED = 1024
_COMMANDS_ARE_OFF = (
    "commands that change anything are off; see mqtt.allow_commands, "
    "which `rtm10 ctl --local` at the station does not need"
)


class _AnyCommand(messages.Part):
    model_config = ConfigDict(strict=True)

    id: commands.CommandId


class CommandHandler:
    """Carries out commands, and remembers recent replies so that a repeat has no effect."""

    def __init__(
        self,
        observer: Observer,
        desired: DesiredState,
        queries: QueryHandler,
        station_log: StationLogWriter,
        *,
        allowed: bool,
        simulated: bool,
    ) -> None:
        self._observer, self._queries, self._station_log = observer, queries, station_log
        self._desired = desired
        self._allowed, self._simulated = allowed, simulated
        self._order_lock = asyncio.Lock()
        self._seen: OrderedDict[tuple[str, str], tuple[float, Reply | None]] = OrderedDict()

    async def answer(self, name: str, payload: bytes, local: bool = False) -> Reply | None:
        """Carry out a command, and return its reply.

        A repeat of one that is still running returns None, since one reply serves both.
        """
        try:
            command = self._parse(name, payload, local)
        except Refused as refusal:
            return self.refusal(name, payload, str(refusal))
        is_dry_run = isinstance(command, commands.StartCommand) and command.dry_run
        if isinstance(command, commands.Query) or (is_dry_run and (local or self._allowed)):
            return await self._reply(name, command)
        if isinstance(command, commands.AmendCommand):
            return await self._reply(name, command)  # Its own entry is all that is logged.
        if isinstance(command, commands.StopCommand):
            return await self._execute_and_log(name, command, local)
        key = (name, command.model_dump_json())
        seen_s, reply = self._seen.get(key, (-REMEMBER_WALL_S, None))
        if key in self._seen and time.monotonic() - seen_s < REMEMBER_WALL_S:
            return reply
        self._seen[key] = (time.monotonic(), None)
        self._seen.move_to_end(key)
        reply = await self._execute_and_log(name, command, local)
        self._seen[key] = (time.monotonic(), reply)
        while len(self._seen) > _REMEMBERED:
            self._seen.popitem(last=False)
        return reply

    def valid_stop(self, payload: bytes) -> commands.StopCommand | None:
        """Return the `stop` in a payload from the broker, if it will be obeyed. This is quick."""
        if not self._allowed or len(payload) > MAX_COMMAND_BYTES:
            return None
        try:
            stop = commands.StopCommand.model_validate_json(payload)
        except ValidationError:
            return None
        return stop if stop.simulated in (None, self._simulated) else None

    def repeats_last_stop(self, stop: commands.StopCommand) -> bool:
        return self._desired.is_stopped(stop.hold)

    def stop_without_reply(self, stop: commands.StopCommand) -> None:
        """Record a `stop` from a flood. The observing loop saves it, and stops the motor."""
        self._desired.stop(stop.hold)

    def refusal(self, name: str, payload: bytes, error: str) -> Reply:
        return Reply(
            simulated=self._simulated,
            id=_readable_id(payload),
            command=name[:64],
            ok=False,
            error=error[:500],
        )

    def _parse(self, name: str, payload: bytes, local: bool) -> commands.Command:
        if len(payload) > MAX_COMMAND_BYTES:
            raise Refused(f"a command may have at most {MAX_COMMAND_BYTES} bytes")
        known = LOCAL_COMMANDS if local else COMMANDS
        if name not in known:
            raise Refused(f"unknown command; the commands are {', '.join(COMMANDS)}")
        try:
            command = known[name].model_validate_json(payload)
        except ValidationError as error:
            raise Refused("; ".join(describe_mistakes(error, known[name]))) from error
        if command.simulated not in (None, self._simulated):
            raise Refused(f"this station is {'simulated' if self._simulated else 'real'}")
        return command

    async def _execute_and_log(self, name: str, command: commands.Command, local: bool) -> Reply:
        if local or self._allowed:
            reply = await self._reply(name, command)
        else:
            reply = self.refusal(name, command.model_dump_json().encode(), _COMMANDS_ARE_OFF)
        log.info("command", command=name, id=command.id, ok=reply.ok, error=reply.error)
        self._station_log.write(
            Kind.COMMAND,
            f"{name} {local} {reply.ok}",
            command=name,
            arguments=command.model_dump(
                exclude=set(commands.StartCommand.model_fields), exclude_defaults=True
            ),
            via="ctl --local" if local else "MQTT",
            error=reply.error,
        )
        return reply

    async def _reply(self, name: str, command: commands.Command) -> Reply:
        result, error = None, None
        try:
            result = await self._execute(name, command)
        except (Refused, ArchiveError) as refusal:
            error = str(refusal)
        except Exception as bug:
            if not isinstance(command, commands.Query):
                raise
            # Anyone may send a query, and it changes nothing, so it must not end the daemon.
            log.error("a query failed", command=name, exc_info=bug)
            error = f"the query failed: {bug!r}"[:500]
        return Reply(
            simulated=self._simulated,
            id=command.id,
            command=name,
            ok=error is None,
            result=result,
            error=error,
        )

    async def _execute(self, name: str, command: commands.Command) -> dict[str, Any]:
        observer = self._observer
        match command:
            case commands.Query():
                return await self._queries.answer(command)
            case commands.AmendCommand():
                try:
                    check_entry(Entry(0.0, Kind.AMENDMENT, command.details))
                except BAD_VALUE_ERRORS as error:
                    raise Refused(f"that is no amendment: {error!r}") from error
                self._station_log.write_now(Kind.AMENDMENT, command.details)
            case commands.StopCommand():
                return await observer.stop(command.hold)
            case commands.HintCommand():
                await observer.hint(command.tec_tecu)
            case commands.CalibrateCommand():
                async with self._after_earlier_orders():
                    pass  # A step takes minutes, and must not keep `cancel` waiting.
                return await observer.calibrate(command.step)
            case commands.StartCommand(dry_run=True):
                stops = self._desired.stops
                return {"stop_count": stops.value, "stop_age_s": stops.age_s}
            case commands.StartCommand():
                async with self._after_earlier_orders(command.stop_count):
                    await {"start": observer.start, "reset": observer.reset}[name]()
        return {}

    @contextlib.asynccontextmanager
    async def _after_earlier_orders(self, stop_count: int | None = None) -> AsyncIterator[None]:
        """Wait for any earlier `start` or `reset`, and raise Refused if a `stop` came meanwhile.

        Stops count from when the sender read `stop_count`, or else from this command's arrival.
        """
        stops = self._desired.stops
        given_at = stops.value if stop_count is None else stop_count
        async with self._order_lock:
            if stops.value != given_at:
                raise Refused(OVERTAKEN)
            yield


def _readable_id(payload: bytes) -> str | int | None:
    """Return a refused command's id for its reply, if that can be read cheaply."""
    if len(payload) >= MAX_READ_FOR_ID_BYTES:
        return None
    try:
        return _AnyCommand.model_validate_json(payload).id
    except ValidationError:
        return None
