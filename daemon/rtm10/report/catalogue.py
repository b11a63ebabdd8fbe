"""Which figures a report has. Their names are those of the files of `--figures`."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from rtm10.report import daily, figures
from rtm10.report.contents import Contents

_FEWEST_DAYS = 3  # For the figures of whole days.


def _tec(contents: Contents) -> Figure | None:
    by_day = daily.range_figure(contents) if contents.is_long else None
    return by_day or figures.tec_figure(contents)


def _local_time(contents: Contents) -> Figure | None:
    return daily.picture(contents) if _has_days(contents) else None


def _daily_range(contents: Contents) -> Figure | None:
    return daily.range_figure(contents) if _has_days(contents) and not contents.is_long else None


def _maps(contents: Contents) -> Figure | None:
    return daily.maps_figure(contents) if contents.is_long else figures.maps_figure(contents)


def _spurious(contents: Contents) -> Figure | None:
    if contents.is_long:
        return daily.spurious_figure(contents)
    return figures.spurious_figure(contents)


def _spurious_paper7(contents: Contents) -> Figure | None:
    return None if contents.is_long else figures.spurious_figure(contents, quadratic=True)


def _has_days(contents: Contents) -> bool:
    return int(np.isfinite(contents.half_hours).any(axis=1).sum()) >= _FEWEST_DAYS


# Each gives None if it has nothing to show.
FIGURES: dict[str, Callable[[Contents], Figure | None]] = {
    "tec": _tec,
    "local-time": _local_time,
    "daily-range": _daily_range,
    "maps": _maps,
    "stokes": figures.stokes_figure,
    "spurious": _spurious,
    "stokes-paper7": partial(figures.stokes_figure, quadratic=True),
    "spurious-paper7": _spurious_paper7,
}
