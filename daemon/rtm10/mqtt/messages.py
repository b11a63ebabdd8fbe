"""The JSON messages that a station publishes. The AsyncAPI document is made from these."""

from dataclasses import asdict
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    WithJsonSchema,
    computed_field,
)

from rtm10.runtime.times import to_datetime, to_iso
from rtm10.science import events, records
from rtm10.station.alarms import urgency_rank
from rtm10.station.final import FinalRow
from rtm10.station.log import Logged
from rtm10.station.states import State

ROOT = "rtm10"
ONLINE, OFFLINE = "online", "offline"
STALE_HEARTBEATS = 3
TRANSIT_S = 5.0  # Real time allowed for a message to arrive; a guess.

Time = Annotated[
    AwareDatetime,
    PlainSerializer(lambda moment: to_iso(moment.timestamp()), when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]


def topic(station: str, name: str) -> str:
    return f"{ROOT}/{station}/{name}"


class Part(BaseModel):
    # Unknown fields are ignored, so that an old subscriber can read a newer daemon.
    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
        cache_strings="keys",  # Or pydantic would keep 16,384 of a flood's ids for good.
    )


class Message(Part):
    schema_version: Literal[1] = Field(1, alias="schema")
    simulated: bool = Field(description="True if the station runs on a simulated clock.")


class Sample(Message):
    """The reading at a mark: a feed angle that is a multiple of 45°."""

    time: Time
    angle_deg: float = Field(description="The feed's position angle at that instant.")
    signal_mv: float | None = Field(description="Null for overload.")
    flags: list[str]


class Stokes(Message):
    """Sky plus spurious signal over the last full turn, with the RC filter undone."""

    time: Time = Field(description="The middle of the turn.")
    q_k: float | None
    u_k: float | None
    q_mv: float | None = Field(description="Q at the voltmeter, known even with no kelvin scale.")
    u_mv: float | None
    flags: list[str] = Field(description="Why a value is null, or deserves less trust.")

    @classmethod
    def of(cls, result: records.Stokes, **more: Any) -> Self:
        fields = asdict(result)
        return cls(time=to_datetime(fields.pop("time_s")), **fields, **more)


class Result(Stokes):
    """What the live and the final series both hold of a turn."""

    tec_tecu: float | None = Field(description="Vertical TEC at the pierce point.")
    dtec_tecu: float | None = Field(description="The change since the previous turn.")
    tec_sigma_tecu: float | None = Field(description="TEC's error from noise and spurious signal.")
    tec_sigma_abs_tecu: float | None = Field(description="That error, with those of χ_eq and K.")
    rm_rad_m2: float | None
    stokes_sigma_k: float | None = Field(description="The noise of q_k, and of u_k.")
    spurious_q_k: float | None = Field(description="Q of the spurious signal: the circle's centre.")
    spurious_u_k: float | None
    t_bp_k: float | None = Field(
        description="The pole's polarised brightness: the circle's radius."
    )
    # Older stations do not send these, so each needs a default.
    tec_turn_tecu: float | None = Field(None, description="This turn's own TEC, not smoothed.")
    tec_turn_sigma_tecu: float | None = Field(None, description="Its noise from turn to turn.")
    dtec_sigma_tecu: float | None = Field(None, description="The error of dtec_tecu.")
    tec_gps_tecu: float | None = Field(
        None, description="tec_tecu on the level of GPS maps; null while the station has none."
    )
    tec_gps_sigma_tecu: float | None = Field(None, description="The error of tec_gps_tecu.")

    # These two follow from the others, so that an older station's messages have them too.
    @computed_field(description="True if it has a TEC, and no flag that should stop its use.")  # type: ignore[prop-decorator]
    @property
    def plain(self) -> bool:
        return self.tec_tecu is not None and records.HARMLESS_FLAGS.issuperset(self.flags)

    @computed_field(description="tec_sigma_tecu, in the units of rm_rad_m2.")  # type: ignore[prop-decorator]
    @property
    def rm_sigma_rad_m2(self) -> float | None:
        return records.rm_sigma_rad_m2(self.rm_rad_m2, self.tec_tecu, self.tec_sigma_tecu)


class Tec(Result):
    """One turn's result."""

    seq: int = Field(ge=1, description="Counts up by one, across restarts.")


class FinalTec(Result):
    """One turn of the final series, which is made later, with hindsight and the amendments."""

    made: Time = Field(description="When this row was made.")
    version: str = Field(description="Of the rtm10 that made it.")

    @classmethod
    def of_row(cls, row: FinalRow, simulated: bool) -> Self:
        made = to_datetime(row.made_s)
        return cls.of(row.rotation, made=made, version=row.version, simulated=simulated)


class Event(Message):
    """A wave, a sudden increase or a storm. It is sent when it begins, and again when it ends."""

    seq: int = Field(ge=1, description="Counts these messages, across restarts.")
    id: str = Field(description="The same in both messages of one event.")
    kind: str = Field(description="wave, sudden_increase or storm; later versions may add more.")
    start: Time
    end: Time | None = Field(description="Null in the message of its beginning.")
    amplitude_tecu: float = Field(description="Negative for a storm that lowers the TEC.")
    period_min: float | None = Field(description="Null unless it is a wave.")

    @classmethod
    def of(cls, event: events.Event, **more: Any) -> Self:
        return cls(
            id=f"{event.kind}-{to_iso(event.start_s)}",
            kind=event.kind.value,
            start=to_datetime(event.start_s),
            end=None if event.end_s is None else to_datetime(event.end_s),
            amplitude_tecu=event.amplitude_tecu,
            period_min=event.period_min,
            **more,
        )


class Turn(Message):
    """The last turn's readings, thinned, beside the curve fitted to them."""

    time: Time
    angle_deg: list[float]
    signal_mv: list[float | None]
    fit_mv: list[float | None]


class DeviceHealth(Part):
    health: Literal["unknown", "ok", "failed"]
    detail: str | None = Field(None, description="Why it failed.")


class Alarm(Part):
    code: str
    message: str
    since: Time


class Tracker(Part):
    phase: Literal["warming_up", "provisional", "tracking"]
    fraction: float = Field(ge=0, le=1, description="Estimated progress to a first TEC.")


class Status(Message):
    """The daemon's state and health."""

    time: Time = Field(description="By the station's clock, which may be simulated.")
    sent: Time = Field(description="By the station's real clock.")
    state: State
    devices: dict[str, DeviceHealth]
    alarms: list[Alarm]
    tracker: Tracker
    seq: int = Field(description="The newest result's `seq`; 0 before the first.")
    backlog: int = Field(description="The number of results not yet delivered to the broker.")
    period_s: float = Field(gt=0, description="The time of one turn of the feed.")
    speed: float = Field(gt=0, description="Station seconds in a real second.")
    heartbeat_s: float = Field(gt=0, description="The longest real time between two statuses.")
    version: str
    held: bool = Field(False, description="Stopped by `stop` with `hold`, until `start`.")
    latitude_deg: float | None = Field(None, ge=-90, le=90, description="The site's, north.")
    longitude_deg: float | None = Field(None, ge=-360, le=360, description="The site's, east.")

    def is_stale(self, age_s: float) -> bool:
        """Tell whether the daemon has gone silent, given the age of this, its last status."""
        return age_s > STALE_HEARTBEATS * self.heartbeat_s + TRANSIT_S

    def alarms_by_urgency(self) -> list[Alarm]:
        return sorted(self.alarms, key=lambda alarm: urgency_rank(alarm.code, alarm.message))


class LogEntry(Part):
    """Something that happened at the station."""

    id: int
    time: Time
    kind: str
    message: str
    details: dict[str, Any]

    @classmethod
    def of(cls, logged: Logged) -> Self:
        entry = logged.entry
        return cls(
            id=logged.id,
            time=to_datetime(entry.time_s),
            kind=entry.kind.value,
            message=entry.describe(),
            details=dict(entry.details),
        )
