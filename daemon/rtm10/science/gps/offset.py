"""The slowly changing offset of the maps' level from the radio TEC, and its jumps."""

import bisect
import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise

from rtm10.science import settings
from rtm10.science.gps.maps import Grade, Maps, of_best_grade
from rtm10.science.gps.matching import Match
from rtm10.science.records import Flag, Rotation
from rtm10.science.sky import DAY_S

FIRM_HOURS = 10  # Of agreement, before maps set a live level.
LASTS_S = 30 * DAY_S  # With no maps for so long, there is no level.
_JUMP_SPREADS = 5.0  # Times the median departure of the last days, if that is more.
_RECENT_DAYS = 7
_ESTABLISHED_DAYS = 3  # A level that rests on fewer days is replaced without a jump.

# The final maps of different centres lie about 1 TECU from their mean; predictions, up to 2.2.
_MAPS_SIGMA_TECU, _PREDICTED_SIGMA_TECU = 1.0, 2.5
_DAY_SIGMA_TECU = 0.5  # The least that is assumed of one day's offset. Simulation.
_DRIFT_TECU = 0.25  # In a day, and growing as the root of the time. A guess.


@dataclass(frozen=True, slots=True)
class Offset:
    """What to add to `tec_tecu` to put it on the maps' level."""

    time_s: float  # Of the nearest day of maps.
    offset_tecu: float
    bias_tecu: float  # Its part that does not grow with the TEC.
    sigma_tecu: float
    scatter_tecu: float  # Of an hour about it.
    half_wrap_off: bool = False  # The radio TEC lies between two of the maps' branches.

    def applied_to(self, row: Rotation, wrap_tecu: float, near: Sequence[Maps]) -> Rotation:
        """Fill in `tec_gps_tecu`, unless the offset is stale or the row is off the maps' branch.

        A row that the maps put about half a wrap off is flagged instead. `near` are the maps of
        the nearest days.
        """
        age_s = abs(row.time_s - self.time_s)
        if row.tec_tecu is None or age_s > LASTS_S:
            return row
        if self.half_wrap_off:
            return replace(row, flags=tuple(dict.fromkeys((*row.flags, Flag.IMPLAUSIBLE))))
        if abs(self.bias_tecu) > wrap_tecu / 3:
            return row
        tec_tecu = row.tec_tecu + self.offset_tecu
        if near and all(_a_wrap_from(maps, row.time_s, tec_tecu, wrap_tecu) for maps in near):
            return row
        own_tecu = max(row.tec_sigma_tecu or 0.0, self.scatter_tecu)
        sigma_tecu = math.hypot(own_tecu, self.sigma_tecu, _DRIFT_TECU * math.sqrt(age_s / DAY_S))
        return replace(row, tec_gps_tecu=tec_tecu, tec_gps_sigma_tecu=sigma_tecu)


@dataclass(slots=True)
class Spell:
    """A run of days whose offsets agree, between two jumps."""

    days: list[Match]  # Their offsets are less `excess` × the maps' TEC.
    excess: float  # The share of the maps' TEC that the radio does not see.
    jump_tecu: float = 0.0  # From the spell before, if that was established.
    strays: list[Match] = field(default_factory=list)  # Later days that do not share it.

    @property
    def hours(self) -> int:
        return sum(day.hours for day in self.days)

    def offset(self, time_s: float, doubt_tecu: float, wrap_tecu: float) -> Offset:
        """Average the days, with most weight near this time. `doubt_tecu` widens the sigma."""
        nearest = min(self.days, key=lambda day: abs(day.time_s - time_s))
        from_s = abs(nearest.time_s - time_s)
        weights = [
            _weight(d) * math.exp((from_s - abs(d.time_s - time_s)) / settings.OFFSET_MEMORY_S)
            for d in self.days
        ]

        def mean(values: Iterable[float]) -> float:
            return sum(w * v for w, v in zip(weights, values, strict=True)) / sum(weights)

        offset_tecu = mean(day.offset_tecu for day in self.days)
        spread2 = max(
            mean((d.offset_tecu - offset_tecu) ** 2 for d in self.days), _DAY_SIGMA_TECU**2
        )
        maps_tecu = _PREDICTED_SIGMA_TECU if nearest.grade is Grade.PREDICTED else _MAPS_SIGMA_TECU
        sigma2 = spread2 * mean(weights) / sum(weights) + maps_tecu**2 + doubt_tecu**2
        scatter_tecu = mean(day.scatter_tecu for day in self.days)
        mapped_tecu = mean(day.mapped_tecu for day in self.days)
        whole_tecu = offset_tecu + self.excess * mapped_tecu
        # The fitted scale can be wrong, so no scale that maps may have must explain the offset.
        reach_tecu = (1 - settings.LEAST_MAPS_SHARE) * mapped_tecu / 2
        beyond_tecu = abs(math.remainder(whole_tecu - reach_tecu, wrap_tecu)) - reach_tecu
        firm = any(day.hours >= FIRM_HOURS for day in self.days)
        off = abs(math.remainder(offset_tecu, wrap_tecu)) > wrap_tecu / 3
        off &= beyond_tecu > wrap_tecu / (8 if firm else 4)
        return Offset(nearest.time_s, whole_tecu, offset_tecu, math.sqrt(sigma2), scatter_tecu, off)


def offset_at(found: Sequence[Spell], time_s: float, wrap_tecu: float) -> Offset:
    """Return the offset at a time. It is in doubt wherever a jump may have fallen."""
    between = [(old.days[-1], new.days[0]) for old, new in pairwise(found)]
    index = bisect.bisect([(last.time_s + first.time_s) / 2 for last, first in between], time_s)
    doubts = [(a, b) for a, b in between if a.time_s < time_s < b.time_s + DAY_S / 2]
    if found[-1].strays and time_s > found[-1].days[-1].time_s:  # It may be the first of a jump.
        doubts.append((found[-1].days[-1], found[-1].strays[-1]))
    away_tecu = (abs(math.remainder(b.offset_tecu - a.offset_tecu, wrap_tecu)) for a, b in doubts)
    return found[index].offset(time_s, max(away_tecu, default=0.0) / 2, wrap_tecu)


def spells(matches: Iterable[Match], wrap_tecu: float) -> list[Spell]:
    """Split the days at each jump. A jump takes two days, so one wrong map moves nothing."""
    found, days = list[Spell](), _days(matches)
    # Hours that span too little of a day say nothing of the scale.
    excess = 1 - statistics.median([d.share for d in days if d.hours >= FIRM_HOURS] or [1.0])
    for day in (replace(d, offset_tecu=d.offset_tecu - excess * d.mapped_tecu) for d in days):
        if not found:
            found.append(Spell([day], excess))
            continue
        spell = found[-1]
        recent_tecu = [one.offset_tecu for one in spell.days[-_RECENT_DAYS:]]
        level_tecu = statistics.median(recent_tecu)
        usual_tecu = statistics.median(abs(tecu - level_tecu) for tecu in recent_tecu)
        # Among fewer days, the first of a slip would widen the limit enough to hide the others.
        spreads = _JUMP_SPREADS if len(recent_tecu) == _RECENT_DAYS else 0.0
        limit_tecu = max(settings.JUMP_TECU, spreads * usual_tecu)
        away_tecu = math.remainder(day.offset_tecu - level_tecu, wrap_tecu)
        before = spell.strays[-1] if spell.strays else None
        apart_tecu = (
            math.remainder(day.offset_tecu - before.offset_tecu, wrap_tecu) if before else 0
        )
        if before and abs(apart_tecu) < min(limit_tecu, abs(away_tecu) / 2):
            measured = len(spell.days) >= _ESTABLISHED_DAYS and day.grade is not Grade.PREDICTED
            pair = [before, replace(day, offset_tecu=before.offset_tecu + apart_tecu)]
            found.append(Spell(pair, excess, away_tecu - apart_tecu / 2 if measured else 0.0))
            if len(spell.days) == 1:  # It was a wrong map, not a level.
                found.remove(spell)
        elif abs(away_tecu) > limit_tecu and spell.hours < min(FIRM_HOURS, day.hours):
            found[-1] = Spell([day], excess)  # A new station's first hours can be 3 TECU off.
        elif abs(away_tecu) > limit_tecu:
            spell.strays.append(day)
        else:
            spell.days.append(replace(day, offset_tecu=level_tecu + away_tecu))
            spell.strays.clear()
    return found


def _a_wrap_from(maps: Maps, time_s: float, tec_tecu: float, wrap_tecu: float) -> bool:
    """Whether a TEC is on another branch than the maps' at that time of day."""
    mapped_tecu = maps.at(maps.time_s + (time_s - maps.time_s) % DAY_S)
    return abs(tec_tecu - mapped_tecu) > wrap_tecu * 2 / 3 + settings.DAY_TO_DAY * mapped_tecu


def _weight(day: Match) -> float:
    """Favour whole days, over which the radio's daily error cancels, and days of little scatter."""
    return day.hours**2 / (day.scatter_tecu**2 + _DAY_SIGMA_TECU**2)


def _days(matches: Iterable[Match]) -> list[Match]:
    """Take the median of each day's best grade. Predictions count only if there is nothing else."""
    ordered = sorted(matches, key=lambda one: (one.day, one.source))
    measured = [one for one in ordered if one.grade is not Grade.PREDICTED]
    days = []
    for _, group in groupby(measured or ordered, lambda one: one.day):
        first, *others = of_best_grade(list(group))
        # Two offsets near half a wrap can have opposite signs, and must not be averaged.
        near = [
            o for o in others if abs(o.offset_tecu - first.offset_tecu) < 3 * settings.JUMP_TECU
        ]
        offset_tecu = statistics.median(one.offset_tecu for one in (first, *near))
        days.append(replace(first, offset_tecu=offset_tecu))
    return days
