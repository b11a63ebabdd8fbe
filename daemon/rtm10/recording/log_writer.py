"""Writes the station's log, without letting a flapping fault or a flood of commands fill it."""

from dataclasses import dataclass, replace
from typing import Any

from rtm10.recording.inbox import Inbox
from rtm10.runtime.clock import Clock
from rtm10.station.log import Details, Entry, Kind

BURST = 60  # Entries on one subject that are all kept, however fast they come.
SPACING_S = 60.0  # After that, one in this time: the newest, with a count of those left out.


@dataclass(slots=True)
class _Subject:
    spent_until_s: float
    held: Entry | None = None
    skipped: int = 0


class StationLogWriter:
    """Dates entries and limits their rate by subject. For the event loop only."""

    def __init__(self, clock: Clock, inbox: Inbox) -> None:
        self._clock, self._inbox = clock, inbox
        self._subjects: dict[str, _Subject] = {}

    def write(self, kind: Kind, subject: str = "", /, **details: Any) -> None:
        """Log an entry, dated now. Subjects must be few; by default, the kind is the subject."""
        known = self._subjects.setdefault(subject or kind, _Subject(self._clock.monotonic_s()))
        known.skipped += known.held is not None
        known.held = Entry(round(self._clock.utc_s(), 3), kind, details)
        self.flush()

    def write_now(self, kind: Kind, details: Details) -> None:
        """Log an entry that no limit on the rate may drop."""
        self._inbox.put([Entry(round(self._clock.utc_s(), 3), kind, details)])

    def flush(self, everything: bool = False) -> None:
        """Pass on each entry that was held back, if its subject's rate limit now allows."""
        now_s = self._clock.monotonic_s()
        for known in self._subjects.values():
            entry = known.held
            if entry and (everything or known.spent_until_s < now_s + BURST * SPACING_S):
                if known.skipped:
                    entry = replace(entry, details={**entry.details, "skipped": known.skipped})
                self._inbox.put([entry])
                known.spent_until_s = max(known.spent_until_s, now_s) + SPACING_S
                known.held, known.skipped = None, 0
