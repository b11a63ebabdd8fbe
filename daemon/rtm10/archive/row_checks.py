"""Checks on each row that is read, so that damage is named there and does not spread.

Rows have no checksum. These checks refuse only what rtm10 cannot have written.
"""

import functools
import itertools
from collections.abc import Callable, Collection, Iterable
from dataclasses import astuple, fields
from typing import Any, TypeVar

from rtm10.archive.errors import ArchiveDamaged
from rtm10.runtime.times import from_iso
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S
from rtm10.station.amendments import CLOCK_OFFSET, WIRING_DEFAULTS, Amendment
from rtm10.station.log import Entry, Kind, decision_of, event_of, maps_of, setup_of

T = TypeVar("T")

# The years 1 to 9999, which ISO 8601 can write.
FIRST_MS, LAST_MS = -62_135_596_800_000, 253_402_300_799_999
BAD_VALUE_ERRORS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError)
_LARGEST = 1e30  # Beyond any measurement. A wrong bit in an exponent gives far more.
_LONGEST_MAPS_S = 400 * DAY_S
_SETUP_KEYS = frozenset(field.name for field in fields(Setup))


def naming_damage(subject: str) -> Callable[[Callable[[Any], T]], Callable[[Any], T]]:
    """Make a decoder raise ArchiveDamaged for a row that it cannot read.

    `subject` names the row, with the row's columns as the arguments of `str.format`.
    """

    def decorate(decode: Callable[[Any], T]) -> Callable[[Any], T]:
        @functools.wraps(decode)
        def checked(row: Any) -> T:
            try:
                return decode(row)
            except BAD_VALUE_ERRORS as error:
                raise ArchiveDamaged(f"{subject.format(*row)}: {error!a:.200}") from error

        return checked

    return decorate


def check_times_ms(*times_ms: float) -> None:
    for time_ms in times_ms:
        if not FIRST_MS <= time_ms <= LAST_MS:
            raise ValueError(f"{time_ms} ms is no time")


def check_numbers(values: Iterable[float | None]) -> None:
    for value in values:
        if value is not None and not -_LARGEST < value < _LARGEST:
            raise ValueError(f"{value} is no measurement")


def check_entry(entry: Entry) -> None:
    """Read an entry of the log in each way that its users do."""
    entry.describe()
    if entry.kind is Kind.SETTINGS:
        check_numbers(value for value in astuple(setup_of(entry)) if not isinstance(value, str))
        _check_setup_keys(entry.details.keys())
    elif entry.kind in (Kind.HINT, Kind.CALIBRATION):
        check_numbers(astuple(event_of(entry)))
    elif entry.kind is Kind.BRANCH:
        check_numbers(entry.details["tec_tecu"])
        decision_of(entry)
    elif entry.kind is Kind.AMENDMENT and "undo" not in entry.details:
        settings = Amendment.of(0, entry.details).settings
        check_numbers(settings.values())
        if unknown := settings.keys() - {*_SETUP_KEYS, *WIRING_DEFAULTS, CLOCK_OFFSET}:
            raise ValueError(f"{min(unknown)} is no setting")
    elif entry.kind is Kind.MAPS:
        times_s = [from_iso(time) for time in entry.details["time"]]
        if not all(0 < b - a < _LONGEST_MAPS_S for a, b in itertools.pairwise(times_s)):
            raise ValueError("its times are out of order")
        maps_of(entry)


def _check_setup_keys(keys: Collection[str]) -> None:
    """Refuse a key that is one letter from a missing one, which would silently get its default."""
    for missing, key in itertools.product(_SETUP_KEYS.difference(keys), keys):
        if len(key) == len(missing) and sum(map(str.__ne__, key, missing)) == 1:
            raise ValueError(f"{missing} has become {key}")
