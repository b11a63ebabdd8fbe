"""Conversions between Unix seconds, used inside, and the ISO 8601 UTC that users see."""

from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_datetime(time_s: float) -> datetime:
    """Convert to UTC, rounded to the millisecond, which is the resolution of every stored time."""
    return _EPOCH + timedelta(milliseconds=round(time_s * 1000))


def to_iso(time_s: float) -> str:
    """Write a time like 2009-11-11T15:00:00.000Z."""
    return to_datetime(time_s).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def from_iso(text: str) -> float:
    """Parse ISO 8601 to Unix seconds; a time with no zone is UTC. Raises ValueError."""
    moment = datetime.fromisoformat(text.strip())
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
