"""The alarm for a station that observes, but gives no row that could be published."""

import contextlib
import math
from collections import Counter, deque
from collections.abc import Iterable
from pathlib import Path

from rtm10.archive.database import SeqRange
from rtm10.archive.reader import ArchiveError, ArchiveReader
from rtm10.science.records import Flag, Rotation
from rtm10.science.sky import HOUR_S

ALARM_AFTER_H = 12
NEW_STATION_H = 48  # A cold start needs a day and a night for its first plain row.
# Each new wording is an entry in the station's log, so two flags that are about as common must
# not take turns in it. The flag that is named stays while it has this share of the commonest.
_KEPT_SHARE = 0.8

_NO_SKY = (
    "the dish is off the pole, `synchro.direction` is wrong, or interference swamps the pole's "
    "signal"
)
# A cause comes before its effects: a row with no sky is `ambiguous` too, but no hint would help.
_CAUSES: dict[Flag, str] = {
    Flag.FLAT_SIGNAL: "the receiver has no power, or its cable is loose",
    Flag.OVERLOAD: "`voltmeter.range_v` is too small for the signal",
    Flag.INCOMPLETE: "readings are being lost, or come too slowly for the feed's speed",
    Flag.INTERFERENCE: "a transmitter is near, or the Sun has a noise storm",
    Flag.BAD_TURN: "the readings hold no sine wave, since the receiver or the synchro is faulty",
    Flag.CLOCK_DOUBTFUL: "the clock is not synchronised",
    Flag.WARMING_UP: _NO_SKY,
    Flag.NO_SCALE: _NO_SKY,
    Flag.OUTLIER: _NO_SKY,
    Flag.DISTURBED: _NO_SKY,
    Flag.IMPLAUSIBLE: (
        "the dish is off the pole, the voltmeter's leads are reversed, or the site, the clock, the "
        "zero or the kelvin scale is wrong"
    ),
    Flag.SPURIOUS_JUMP: "the spurious signal keeps jumping, as with a loose cable or a wet feed",
    Flag.PROVISIONAL: (
        "the tracker has started afresh, and needs a day; or the dish has left the pole"
    ),
    Flag.AMBIGUOUS: "the 180° branch is in doubt, and needs GPS maps or `rtm10 ctl hint`",
    Flag.EXCLUDED: "an amendment excludes these turns",
}


class PlainRowWatch:
    """Follows the latest results, and words the alarm `no_plain_rows`.

    It measures observing time in stored turns, so no restart, pause or clock step can upset it.
    """

    def __init__(self, archive_path: Path, period_s: float) -> None:
        self._alarm_turns = math.ceil(ALARM_AFTER_H * HOUR_S / period_s)
        self._new_station_turns = math.ceil(NEW_STATION_H * HOUR_S / period_s)
        # The flags of each turn since the last plain row, in the order of `_CAUSES`.
        self._flags: deque[list[Flag]] = deque(maxlen=self._alarm_turns)
        self._named: Flag | None = None
        self._blamed: Flag | None = None
        # Damage has an alarm of its own, and here it only delays this one.
        with contextlib.suppress(ArchiveError), ArchiveReader(archive_path) as reader:
            latest = SeqRange(after=max(0, reader.last_seq() - self._alarm_turns))
            self.add(list(reader.results(seqs=latest, on_damage=lambda _: None)))

    @property
    def message(self) -> str | None:
        """The alarm's message; None if there is no alarm."""
        if self._named is None or self._blamed is None:
            return None
        return (
            f"No row has been plain in {ALARM_AFTER_H} h of observing. The commonest flag is "
            f"`{self._named}`. Likely cause: {_CAUSES[self._blamed]}."
        )

    def add(self, results: Iterable[tuple[int, Rotation]]) -> None:
        """Take new results, each with its `seq`."""
        for seq, rotation in results:
            if rotation.plain:
                self._flags.clear()
            else:
                self._flags.append([flag for flag in _CAUSES if flag in rotation.flags])
            if len(self._flags) < self._alarm_turns or seq < self._new_station_turns:
                self._named = self._blamed = None
                continue
            self._named = _commonest((flag for row in self._flags for flag in row), self._named)
            self._blamed = _commonest((row[0] for row in self._flags if row), self._blamed)


def _commonest(flags: Iterable[Flag], present: Flag | None) -> Flag:
    counts = Counter(flags)
    commonest = max(_CAUSES, key=counts.__getitem__)
    return present if present and counts[present] >= _KEPT_SHARE * counts[commonest] else commonest
