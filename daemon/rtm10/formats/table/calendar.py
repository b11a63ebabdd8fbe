"""What only a whole file can settle about its times: the date's order, and the zone."""

from collections.abc import Callable, Iterable
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from rtm10.formats.spool import slices
from rtm10.formats.table.lines import Mask
from rtm10.formats.table.schema import TableError
from rtm10.formats.table.stamps import Kind
from rtm10.runtime.times import to_datetime
from rtm10.science.records import Floats
from rtm10.science.sky import DAY_S

_ZONE_STEP_S = 900  # Clocks change on a quarter of an hour.


def settle_order(
    time_s: Floats, kinds: NDArray[np.uint8], swapped: Callable[[], Iterable[tuple[slice, Floats]]]
) -> None:
    """Put the month first where the file's own dates prove it; refuse if nothing settles it.

    `swapped` yields the runs of rows whose order is open, with their times if the month is first.
    """
    for kind in (Kind.DAY_FIRST_AS_A_RULE, Kind.EITHER_FIRST):
        count = only_day_first = only_month_first = 0
        differ: list[float] = []
        for rows, swapped_s in swapped():
            which = (kinds[rows] & kind.value) > 0
            day_first, month_first = time_s[rows][which], swapped_s[which]
            both = np.isfinite(day_first) & np.isfinite(month_first)
            count += len(both)
            only_day_first += int((np.isfinite(day_first) & ~both).sum())
            only_month_first += int((np.isfinite(month_first) & ~both).sum())
            differ = differ or day_first[both & (day_first != month_first)][:1].tolist()
        enough = min(5, count / 10)  # One garbled row proves nothing.
        is_day_first, is_month_first = only_day_first >= enough, only_month_first >= enough
        if is_month_first and not is_day_first:
            for rows, swapped_s in swapped():
                np.copyto(time_s[rows], swapped_s, where=(kinds[rows] & kind.value) > 0)
        elif differ and (is_month_first or (kind is Kind.EITHER_FIRST and not is_day_first)):
            raise TableError(
                f"the date {to_datetime(differ[0]):%d/%m/%Y} is ambiguous: the day or the month "
                "may come first; give --time-format dmy or --time-format mdy"
            )


def to_utc(time_s: Floats, local: Mask, zone: tzinfo) -> None:
    """Convert the `local` rows, which are clock readings in the file's order, to Unix seconds."""
    changing = np.zeros(len(time_s), bool)
    for part in slices(len(time_s)):
        before_s, after_s = _offsets_s(time_s[part][local[part]], zone)
        changing[part][local[part]] = before_s != after_s
        time_s[part][local[part]] -= np.where(before_s == after_s, before_s, 0)
    time_s[changing] = _across_changes(time_s[changing], zone)


def _offsets_s(wall_s: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """Return the zone's offsets before and after a change; they are equal away from one."""
    steps, index = np.unique(wall_s // _ZONE_STEP_S, return_inverse=True)
    moments = [to_datetime(step * _ZONE_STEP_S).replace(tzinfo=zone) for step in steps.tolist()]
    before_s, after_s = (
        (steps * _ZONE_STEP_S - [moment.replace(fold=fold).timestamp() for moment in moments])
        for fold in (0, 1)
    )
    return before_s[index], after_s[index]


def _across_changes(wall_s: Floats, zone: tzinfo) -> Floats:
    """Convert clock readings from the hours in which the clocks changed."""
    offset_s, after_s = _offsets_s(wall_s, zone)
    for day in np.unique(wall_s // DAY_S):
        rows = np.flatnonzero(wall_s // DAY_S == day)
        later_s = after_s[rows[0]]
        skipped = later_s > offset_s[rows[0]]
        ticks_s = np.diff(wall_s[rows])
        forwards = (ticks_s > 0).sum() >= (ticks_s < 0).sum()
        [jumps] = np.nonzero(ticks_s * (1 if forwards else -1) < 0)
        if skipped or len(jumps) != 1:
            raise TableError(
                f"{to_datetime(wall_s[rows[0]]):%Y-%m-%d %H:%M} "
                f"{'never came' if skipped else 'came twice'} in {zone}, where the clocks "
                "changed; give the logger's offset instead, like --timezone +03:00"
            )
        offset_s[rows[jumps[0] + 1 :] if forwards else rows[: jumps[0] + 1]] = later_s
    return np.asarray(wall_s - offset_s, np.float64)
