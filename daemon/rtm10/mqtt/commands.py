"""The commands that a station takes, and their replies. The AsyncAPI document has these too."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from rtm10.mqtt.messages import Event, FinalTec, LogEntry, Message, Part, Tec, Time

MAX_COMMAND_BYTES = 4096
MAX_HISTORY_ROWS = 500
MAX_LOG_ROWS = 200  # An entry can take 4 kB.

CommandId = Annotated[str, Field(min_length=1, max_length=128)] | int


class Command(Part):
    """A request that needs nothing but its id."""

    # A misspelt argument must not be quietly ignored.
    model_config = ConfigDict(extra="forbid", strict=True)

    schema_version: Literal[1] = Field(1, alias="schema")
    simulated: bool | None = Field(None, description="If given, the station must match.")
    id: CommandId = Field(
        description="Echoed in the reply. A command that is repeated with the same id gets the "
        "first reply again, unless it is stop or a query."
    )


class StartCommand(Command):
    """A `start` or `reset`, which can be made void by any stop that comes before it arrives."""

    dry_run: bool = Field(
        False, description="Change nothing; return `stop_count`, and its age as `stop_age_s`."
    )
    stop_count: int | None = Field(
        None,
        description="From a dry run. If given, a stop, an interlock or a restart of the daemon "
        "since then makes this command void.",
    )


class StopCommand(Command):
    """Stop the feed. It is obeyed in every state, and whatever its id."""

    hold: bool = Field(False, description="Stay stopped through restarts, until `start`.")


class HintCommand(Command):
    """Pick the 180° branch nearest to this TEC."""

    tec_tecu: float = Field(ge=0, le=500)


class CalibrateCommand(Command):
    """One step of a calibration on Cas A."""

    step: Literal["begin", "off_x", "off_y", "on_x", "on_y", "finish", "cancel"]


class AmendCommand(Command):
    """An entry for the log from `rtm10 amend`. It is taken on the local socket only."""

    details: dict[str, Any]


class Query(Command):
    """A request for a page of the archive. It changes nothing."""

    from_time: Time | None = Field(None, alias="from")
    to_time: Time | None = Field(None, alias="to", description="Exclusive.")
    limit: int = Field(MAX_HISTORY_ROWS, ge=1, le=MAX_HISTORY_ROWS)


class StreamQuery(Query):
    """A query of numbered rows, which can be read from either end."""

    # Null by default, so that a client which leaves out nulls can still ask an older station.
    newest_first: bool | None = Field(
        None,
        description="Begin with the newest row. `after_seq` or `after_id` then goes on to older "
        "rows. Version 0.2.0 refuses this argument.",
    )


class HistoryCommand(StreamQuery):
    """A page of stored results, in order of `seq`. The reply's result is a `HistoryPage`."""

    after_seq: int = Field(0, ge=0, lt=1 << 63)


class LogCommand(StreamQuery):
    """A page of the station's log, in order of `id`. The reply's result is a `LogPage`."""

    after_id: int = Field(0, ge=0, lt=1 << 63)
    limit: int = Field(MAX_LOG_ROWS, ge=1, le=MAX_LOG_ROWS)
    kinds: list[str] | None = Field(None, max_length=32, description="Only entries of these kinds.")


class EventsCommand(StreamQuery):
    """A page of `event` messages, in order of `seq`. The reply's result is an `EventsPage`.

    `from` and `to` choose the events that overlap that time.
    """

    after_seq: int = Field(0, ge=0, lt=1 << 63)


class FinalCommand(Query):
    """A page of the final series, in order of time. The reply's result is a `FinalPage`."""

    after_time: Time | None = None


class LogPage(Part):
    rows: list[LogEntry]
    next_after_id: int | None = Field(description="Ask again with this; null on the last page.")


class HistoryPage(Part):
    rows: list[Tec]
    next_after_seq: int | None = Field(description="Ask again with this; null on the last page.")


class EventsPage(Part):
    rows: list[Event]
    next_after_seq: int | None = Field(description="Ask again with this; null on the last page.")


class FinalSeries(Part):
    """The whole final series, as it stood when a page of it was read."""

    first: Time = Field(description="The time of its first row.")
    last: Time = Field(description="The time of its last row before the station's present.")
    revision: str = Field(max_length=64, description="Changes whenever any row may have.")
    log_id: int | None = Field(
        description="It obeys the log up to this entry. Null while some days are still to be made."
    )


class FinalPage(Part):
    rows: list[FinalTec]
    next_after_time: Time | None = Field(description="Ask again with this; null on the last page.")
    series: FinalSeries | None = Field(description="Null if the station has none yet.")


class Reply(Message):
    """The answer to a command."""

    id: str | int | None = Field(description="Null if the command had no readable id.")
    command: str
    ok: bool
    result: dict[str, Any] | None = None
    error: str | None = None


COMMANDS: dict[str, type[Command]] = {
    "start": StartCommand,
    "stop": StopCommand,
    "reset": StartCommand,
    "calibrate": CalibrateCommand,
    "hint": HintCommand,
    "history": HistoryCommand,
    "log": LogCommand,
    "events": EventsCommand,
    "final": FinalCommand,
}
LOCAL_COMMANDS: dict[str, type[Command]] = {**COMMANDS, "amend": AmendCommand}
