"""The entries of the station's log. With the readings, they are all that a result is made from."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from rtm10.runtime.times import from_iso, to_iso
from rtm10.science.branch import Decision
from rtm10.science.gps.maps import Grade, Maps
from rtm10.science.records import Calibration, TecHint
from rtm10.science.setup import Setup
from rtm10.science.sky import HOUR_S

Details = Mapping[str, Any]

MAX_WHY_CHARS = 300  # Of an amendment. Escaped as JSON, it must fit into one command.
RELEARN_DAYS = 3  # Of observing. Bounded, so start-up does not slow with age.


class Kind(StrEnum):
    """The kinds of entry. Their values are stored and published, so none may change."""

    START = "start"
    EXIT = "exit"
    SETTINGS = "settings"
    HINT = "hint"
    CALIBRATION = "calibration"
    COMMAND = "command"
    STATE = "state"
    ALARM_RAISED = "alarm_raised"
    ALARM_CLEARED = "alarm_cleared"
    CLOCK_STEP = "clock_step"
    RESTORE = "restore"
    MAPS = "maps"
    BRANCH = "branch"
    FRESH_START = "fresh_start"
    AMENDMENT = "amendment"


# These are few, and of use however old.
STANDING = (Kind.SETTINGS, Kind.HINT, Kind.CALIBRATION, Kind.FRESH_START)
REPLAYED = (*STANDING, Kind.MAPS)  # The kinds that bear on results.
# A change of these moves the TEC by an amount that is not known, or not constant.
_LEVEL_SETTINGS = {
    *("frequency_mhz", "k_tecu_per_deg"),
    *("synchro.zero_deg", "synchro.direction", "acquisition.signal_sign"),
}

_TEXTS = {
    Kind.START: "Started rtm10 {version}.",
    Kind.EXIT: "Ended in order.",
    Kind.HINT: "Hint: the TEC is about {tec_tecu:g} TECU.",
    Kind.CALIBRATION: "Calibrated: Cas A gives {cas_a_mv:.5g} mV, so {kelvin_per_mv:.5g} K/mV.",
    Kind.STATE: "State: {state}.",
    Kind.ALARM_RAISED: "Alarm {code}: {message}",
    Kind.ALARM_CLEARED: "Alarm {code} cleared.",
    Kind.CLOCK_STEP: "The clock stepped by {step_s:+.1f} s.",
    Kind.RESTORE: "Restored from the backup {backup}.",
    Kind.FRESH_START: "The tracker began afresh, from {relearn_days:g} days of readings: {reason}.",
}


@dataclass(frozen=True, slots=True)
class Entry:
    time_s: float
    kind: Kind
    details: Details = field(default_factory=dict)

    def describe(self) -> str:
        """Say what happened, in a sentence."""
        details = self.details
        if self.kind is Kind.SETTINGS:
            changes = ", ".join(f"{key} = {details.get(key)}" for key in details["changed"])
            text = f"Settings changed: {changes}." if changes else "Settings noted."
        elif self.kind is Kind.MAPS:
            times = details["time"]
            text = f"Maps of {details['source']}, from {times[0]} to {times[-1]}."
        elif self.kind is Kind.BRANCH:
            known = [tecu for tecu in details["tec_tecu"] if tecu is not None]
            text = f"Branch: the usual day runs from {min(known):z.0f} to {max(known):.0f} TECU."
        elif self.kind is Kind.AMENDMENT:
            text = _describe_amendment(details)
        elif self.kind is Kind.COMMAND:
            arguments = "".join(f" {key}={value}" for key, value in details["arguments"].items())
            outcome = f"refused: {details['error']}" if details["error"] else "accepted"
            text = f"Command {details['command']}{arguments}, by {details['via']}, {outcome}."
        else:
            text = _TEXTS[self.kind].format_map(details)
        skipped = details.get("skipped")
        return (
            f"{text} ({skipped} more like it came before, and were not kept.)" if skipped else text
        )


def amendment_facts(settings: Mapping[str, float], exclude: bool) -> str:
    """Say what an amendment changes. The text is empty for a note."""
    facts = [f"{key} was {value:.10g}" for key, value in settings.items()]
    return ", ".join(facts + ["excluded"] * exclude)


def _describe_amendment(details: Details) -> str:
    why = f" {details['why']}" if details["why"] else ""
    if "undo" in details:
        return f"Amendment {details['undo']:d} is withdrawn.{why}"
    facts = amendment_facts(details["set"], details["exclude"])
    span = f"{details['from']} to {details['to']}"
    return f"Amended {span}: {facts}.{why}" if facts else f"Note on {span}.{why}"


class Logged(NamedTuple):
    """An entry with its ids, which give an order that no step of the clock can upset."""

    id: int
    reading_id: int  # Of the last reading before it.
    entry: Entry


def entry_of(event: Calibration | TecHint) -> Entry:
    details = asdict(event)
    kind = Kind.HINT if isinstance(event, TecHint) else Kind.CALIBRATION
    return Entry(details.pop("time_s"), kind, details)


def event_of(entry: Entry) -> Calibration | TecHint:
    """Read an entry of the kind `calibration` or `hint`."""
    return _hint_of(entry) if entry.kind is Kind.HINT else calibration_of(entry)


def calibration_of(entry: Entry) -> Calibration:
    return Calibration(entry.time_s, **entry.details)


def hints_in(log: list[Logged]) -> list[TecHint]:
    return [_hint_of(entry) for *_, entry in log if entry.kind is Kind.HINT]


def _hint_of(entry: Entry) -> TecHint:
    return TecHint(entry.time_s, **entry.details)


def maps_entry(time_s: float, maps: Maps, **more: str) -> Entry:
    known = np.isfinite(maps.tec_tecu)
    times = [to_iso(epoch_s) for epoch_s in maps.times_s[known]]
    values = {"time": times, "tec_tecu": maps.tec_tecu[known].tolist()}
    return Entry(
        time_s, Kind.MAPS, {"source": maps.source, "grade": maps.grade.value, **more, **values}
    )


def maps_of(entry: Entry) -> Maps:
    """Read an entry of the kind `maps`."""
    details = entry.details
    hours = np.array([round(from_iso(time) / HOUR_S) for time in details["time"]])
    tec_tecu = np.full(np.ptp(hours) + 1, np.nan)
    tec_tecu[hours - hours[0]] = details["tec_tecu"]
    return Maps(details["source"], Grade(details.get("grade", "final")), int(hours[0]), tec_tecu)


def branch_entry(decision: Decision) -> Entry:
    hours = [round(tecu, 1) if np.isfinite(tecu) else None for tecu in decision.tec_tecu.tolist()]
    return Entry(decision.time_s, Kind.BRANCH, {"tec_tecu": hours})


def decision_of(entry: Entry) -> Decision:
    """Read an entry of the kind `branch`."""
    return Decision(entry.time_s, np.array(entry.details["tec_tecu"], np.float64).reshape(24))


def fresh_start_entry(time_s: float, reason: str, relearn_days: float = RELEARN_DAYS) -> Entry:
    return Entry(time_s, Kind.FRESH_START, {"reason": reason, "relearn_days": relearn_days})


def ends_level(entry: Entry) -> bool:
    """Whether the offset from the maps that was found before this entry is void after it."""
    return entry.kind is Kind.SETTINGS and not _LEVEL_SETTINGS.isdisjoint(entry.details["changed"])


def setup_of(entry: Entry) -> Setup:
    """Read an entry of the kind `settings`, which also holds keys that the reduction ignores."""
    names = {column.name for column in fields(Setup)}
    return Setup(**{key: value for key, value in entry.details.items() if key in names})


def settings_entries(time_s: float, old: Details, new: Details) -> list[Entry]:
    """Log a start with the settings `new`, if they differ from the last ones.

    `tec_hint_tecu` is a hint for the moment at which it gets its value, and for no later one.
    """
    changed = [key for key in {**old, **new} if key != "changed" and old.get(key) != new.get(key)]
    if not changed:
        return []
    # A key that an older version did not log has not changed.
    known = [key for key in changed if key in old]
    entries = [Entry(time_s, Kind.SETTINGS, {**new, "changed": known})]
    if "tec_hint_tecu" in changed and new["tec_hint_tecu"] is not None:
        entries.append(entry_of(TecHint(time_s, new["tec_hint_tecu"])))
    return entries
