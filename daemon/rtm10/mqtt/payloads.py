"""Reading payloads that anyone on the broker may have written."""

from typing import TypeVar

from pydantic import BaseModel, ValidationError

from rtm10.mqtt.messages import OFFLINE, ONLINE, Part, Status, Turn
from rtm10.mqtt.transport import MAX_MESSAGE_BYTES

# Far beyond any measurement, yet small enough that no sum or product of a few overflows.
MAX_MAGNITUDE = 1e12
MIN_PERIOD_S = 1.0
MAX_SPEED = 1e5
MAX_HEARTBEAT_S = 3600.0

P = TypeVar("P", bound=Part)


class Malformed(Exception):
    """The payload is not the message that its topic promises."""


def parse_online(payload: bytes) -> bool:
    """Read a message of `availability`."""
    if payload not in (ONLINE.encode(), OFFLINE.encode()):
        raise Malformed(f"neither {ONLINE} nor {OFFLINE}")
    return payload == ONLINE.encode()


def parse(kind: type[P], payload: bytes) -> P:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise Malformed(f"longer than {MAX_MESSAGE_BYTES} bytes")
    try:
        # Strict, so that `true` or "7" is never taken for a TEC.
        message = kind.model_validate_json(payload, strict=True)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        raise Malformed(f"{'.'.join(map(str, first['loc']))}: {first['msg']}"[:200]) from None
    if not _within_reason(message):
        raise Malformed("holds an absurd number")
    if isinstance(message, Status) and not (
        message.period_s >= MIN_PERIOD_S
        and message.speed <= MAX_SPEED
        and message.heartbeat_s <= MAX_HEARTBEAT_S
    ):
        raise Malformed("absurd period_s, speed or heartbeat_s")
    if isinstance(message, Turn) and not (
        len(message.angle_deg) == len(message.signal_mv) == len(message.fit_mv)
    ):
        raise Malformed("lists of different lengths")
    return message


def _within_reason(value: object) -> bool:
    if isinstance(value, int | float):
        return abs(value) <= MAX_MAGNITUDE
    if isinstance(value, list):
        return all(map(_within_reason, value))
    return not isinstance(value, BaseModel) or all(map(_within_reason, vars(value).values()))
