"""Amendments: what a station's owner has since learnt about a stretch of its readings."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from rtm10.runtime.times import from_iso
from rtm10.science.setup import Setup
from rtm10.station.log import Details, Kind, Logged

CLOCK_OFFSET = "clock.offset_s"  # By how much the station's clock was ahead.
ZERO, DIRECTION, SIGNAL_SIGN = "synchro.zero_deg", "synchro.direction", "acquisition.signal_sign"
# These act before a reading is stored. A log that lacks one had this value.
WIRING_DEFAULTS = {ZERO: 0.0, DIRECTION: 1, SIGNAL_SIGN: 1}


@dataclass(frozen=True, slots=True)
class Amendment:
    """Times are by the station's clock, as the readings were stored. The end is not included."""

    id: int  # Of its entry in the log.
    from_s: float
    to_s: float
    why: str
    settings: Mapping[str, float] = field(default_factory=dict)  # By their names in the log.
    exclude: bool = False

    @classmethod
    def of(cls, id_: int, details: Details) -> "Amendment":
        from_s, to_s = from_iso(details["from"]), from_iso(details["to"])
        settings = {key: float(value) for key, value in details["set"].items()}
        return cls(id_, from_s, to_s, details["why"], settings, bool(details["exclude"]))

    @property
    def is_note(self) -> bool:
        return not (self.settings or self.exclude)

    @property
    def clock_offset_s(self) -> float:
        return self.settings.get(CLOCK_OFFSET, 0.0)

    def overlaps(self, from_s: float | None, to_s: float | None) -> bool:
        """Tell whether it reaches into a range, by the stored times or by the corrected ones."""
        return any(
            (from_s is None or from_s < self.to_s - offset_s)
            and (to_s is None or self.from_s - offset_s < to_s)
            for offset_s in (0.0, self.clock_offset_s)
        )


def made(log: Iterable[Logged]) -> dict[int, Amendment]:
    """Return every amendment among these entries by its id, the withdrawn ones too."""
    return {
        id_: Amendment.of(id_, entry.details)
        for id_, _, entry in log
        if entry.kind is Kind.AMENDMENT and "undo" not in entry.details
    }


def in_force(log: list[Logged]) -> list[Amendment]:
    """Return the amendments that have not been withdrawn, oldest first."""
    withdrawn = {entry.details.get("undo") for *_, entry in log if entry.kind is Kind.AMENDMENT}
    return [amendment for id_, amendment in made(log).items() if id_ not in withdrawn]


def settings_at(amendments: Iterable[Amendment], time_s: float) -> dict[str, float]:
    """Return the amended settings at a time. Where two amendments set a key, the later holds."""
    covering = (one for one in amendments if one.from_s <= time_s < one.to_s)
    return {key: value for one in covering for key, value in one.settings.items()}


def wiring_of(log: list[Logged]) -> dict[str, float]:
    """Return the wiring at the first of these entries.

    Version 0.1.0 did not log the synchro's settings, so the first that were logged stand for them.
    """
    return {
        key: next((e.details[key] for *_, e in entries if key in e.details), WIRING_DEFAULTS[key])
        for key, entries in ((ZERO, log), (DIRECTION, log), (SIGNAL_SIGN, log[:1]))
    }


def amended_setup(logged: Setup, settings: Mapping[str, Any]) -> Setup:
    """Put amended settings into a setup. Those with a table's name are not part of one."""
    return replace(logged, **{key: value for key, value in settings.items() if "." not in key})


def last_rewiring(log: list[Logged], over_deg: float) -> Logged | None:
    """Return the last entry whose new wiring turned the position angle by more than this."""
    settings = [logged for logged in log if logged.entry.kind is Kind.SETTINGS]
    found = None
    for old, new in pairwise(settings):
        changed = new.entry.details["changed"]
        turned_deg = 90.0 if DIRECTION in changed or SIGNAL_SIGN in changed else 0.0
        if ZERO in changed and not turned_deg:
            before, after = (one.entry.details.get(ZERO) or 0.0 for one in (old, new))
            turned_deg = abs(math.remainder(after - before, 180))
        if turned_deg > over_deg:
            found = new
    return found
