"""The maps' offset as the daemon finds it: each turn gets what was known before it."""

import math
from dataclasses import dataclass, field, replace

from rtm10.science.gps.maps import Believed, Maps
from rtm10.science.gps.matching import Match, match, sets_level
from rtm10.science.gps.offset import FIRM_HOURS, Offset, offset_at, spells
from rtm10.science.hourly import KEPT_DAYS, Hourly, hour_of
from rtm10.science.records import Flag, Rotation
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, HOUR_S

JUMP_LASTS_S = 7 * DAY_S
_MOST_WAITING, _MOST_MATCHES = 8, 6 * KEPT_DAYS


@dataclass(slots=True)
class Level:
    """Finds the offset from the maps that have come so far.

    It keeps the radio TEC of each recent hour, since maps come days later.
    """

    radio_tecu: Hourly = field(default_factory=Hourly)
    wrap_tecu: float = math.nan
    waiting: list[Maps] = field(default_factory=list)  # Their day is not over.
    matches: list[Match] = field(default_factory=list)
    latest: list[Maps] = field(default_factory=list)  # The last two that matched.
    offset: Offset | None = None
    jump: tuple[float, float] | None = None  # Its time and size.

    @property
    def jump_tecu(self) -> float | None:
        """By how much the offset has jumped, if it has in the last week."""
        recent = self.jump and abs(self.radio_tecu.hour * HOUR_S - self.jump[0]) < JUMP_LASTS_S
        return self.jump[1] if self.jump and recent else None

    def take(self, maps: Maps) -> list[Believed]:
        """Keep new maps if their day is not over, and return them if they follow the radio TEC."""
        if maps.last_hour >= self.radio_tecu.hour:
            others = [one for one in self.waiting if one.key != maps.key]
            self.waiting = sorted([*others, maps], key=lambda one: one.key)[-_MOST_WAITING:]
        return self._compare([maps])

    def add(self, setup: Setup, row: Rotation, wrap_tecu: float) -> list[Believed]:
        """Note a turn. One that begins an hour returns the waiting maps that follow the TEC."""
        if Flag.CLOCK_DOUBTFUL in row.flags:
            return []
        self.wrap_tecu, hour, believed = wrap_tecu, hour_of(row.time_s), []
        if hour != self.radio_tecu.hour:
            self.radio_tecu.begin(hour, self.radio_tecu.mean)
            believed = self._compare(self.waiting)
            self.waiting = [maps for maps in self.waiting if maps.last_hour >= hour]
        if sets_level(row):
            self.radio_tecu.add(row.tec_tecu or 0.0, wrap_tecu, setup.period_s)
        return believed

    def levelled(self, row: Rotation, wrap_tecu: float) -> Rotation:
        return self.offset.applied_to(row, wrap_tecu, self.latest) if self.offset else row

    def shift(self, wraps: float) -> None:
        """Move the stored hours and offsets, as a new χ_eq moves the TEC."""
        if not abs(by_tecu := wraps * self.wrap_tecu) > 0:
            return
        self.radio_tecu.shift(by_tecu)
        self.matches = [replace(m, offset_tecu=m.offset_tecu - by_tecu) for m in self.matches]
        self._update()

    def forget(self) -> None:
        """Drop the hours and offsets, after a setting that shifts the TEC by an unknown amount."""
        self.radio_tecu, self.matches = Hourly(hour=self.radio_tecu.hour), []
        self._update()

    def _compare(self, issues: list[Maps]) -> list[Believed]:
        """Match maps against the stored hours, in place of any earlier match of theirs."""
        believed = []
        for maps in issues:
            radio_tecu = self.radio_tecu.since(maps.first_hour, len(maps.tec_tecu))
            others = [one for one in self.matches if (one.day, one.source) != maps.key]
            if found := match(maps, radio_tecu, self.wrap_tecu):
                self.matches = [*others, found]
                latest = {one.key: one for one in (*self.latest, maps)}
                self.latest = [latest[key] for key in sorted(latest)[-2:]]
                believed.append(Believed(maps, found.hours))
            elif maps in self.waiting:  # Its first hours agreed by chance.
                self.matches = others
        if issues:
            self._update()
        return believed

    def _update(self) -> None:
        """Drop old matches, and work out the offset and any jump from the rest."""
        newest = max((one.day for one in self.matches), default=0)
        recent = [one for one in self.matches if one.day > newest - KEPT_DAYS]
        self.matches = sorted(recent, key=lambda one: (one.day, one.source))[-_MOST_MATCHES:]
        self.offset = self.jump = None
        if found := spells(self.matches, self.wrap_tecu):
            spell = found[-1]
            offset = offset_at(found, spell.days[-1].time_s + DAY_S, self.wrap_tecu)
            # The error of a few hours must not be passed on, but it is never half a wrap.
            if spell.hours >= FIRM_HOURS or offset.half_wrap_off:
                self.offset = offset
            self.jump = (spell.days[1].time_s, spell.jump_tecu) if spell.jump_tecu else None
