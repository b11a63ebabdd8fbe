"""What the report's figures share: colours, the time axis, the legend and the file form."""

import io
from collections.abc import Container
from datetime import UTC
from typing import Any

import numpy as np
from matplotlib import dates, rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from rtm10.report.contents import Contents
from rtm10.science.events import EventKind
from rtm10.science.records import Floats

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, RED, GREEN, AMBER, PINK, SKY = (
    "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9",
)  # fmt: skip
INK, GREY = "#1b2530", "#8793a0"
WIDTH_IN = 10.0
GAP = complex(np.nan, np.nan)
_LEGEND_LETTERS = 110  # That fit in one row, on the page and in print.
_EVENT_MARKS = {
    EventKind.WAVE: ("D", GREEN),
    EventKind.SUDDEN_INCREASE: ("^", PINK),
    EventKind.STORM: ("s", RED),
}


def as_svg(figure: Figure) -> bytes:
    """Render a figure as SVG, with the same bytes for the same figure."""
    file = io.BytesIO()
    with rc_context({"svg.hashsalt": "rtm10"}):
        figure.savefig(file, format="svg", dpi=170, metadata={"Date": None, "Creator": None})
    return file.getvalue()


def time_axes(contents: Contents, label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(WIDTH_IN, 3.9), layout="constrained")
    axes = figure.subplots()
    mark_times(axes.xaxis)
    first_s, last_s = limits_s(contents)
    axes.set(xlabel="Time (UTC)", ylabel=label, xlim=(as_days(first_s), as_days(last_s)))
    style(axes)
    return figure, axes


def mark_times(axis: Axis, whole_days: bool = False) -> None:
    untyped: Any = dates
    locator = untyped.AutoDateLocator(UTC, minticks=4, maxticks=13)
    locator.intervald[untyped.DAILY] = [1, 7, 14]  # In steps of 2, the 31st meets the 1st.
    if whole_days:
        locator = untyped.DayLocator(tz=UTC)
    axis.set_major_locator(locator)
    # For ticks from a year to a second apart. A day's bare number would pass for an hour.
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    at_zero = ["%Y", "%b %Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]
    axis.set_major_formatter(
        untyped.ConciseDateFormatter(locator, UTC, formats, zero_formats=at_zero, show_offset=False)
    )


def limits_s(contents: Contents) -> tuple[float, float]:
    margin_s = max(600.0, 0.01 * float(np.ptp(contents.time_s)))
    return contents.time_s[0] - margin_s, contents.time_s[-1] + margin_s


def style(axes: Axes) -> None:
    axes.grid(color="#e4e8ec", lw=0.7)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def with_legend(figure: Figure) -> Figure:
    _, labels = figure.axes[0].get_legend_handles_labels()
    widths = [len(label) + 8 for label in labels]
    columns = len(labels) if sum(widths) < _LEGEND_LETTERS else _LEGEND_LETTERS // max(widths) or 1
    figure.legend(loc="outside upper center", ncols=columns, frameon=False, fontsize="small")
    return figure


def as_days(time_s: ArrayLike) -> Floats:
    """Convert times to Matplotlib's dates, which are days since 1970."""
    return np.asarray(time_s, np.float64) / 86400


def broken(time_s: Floats, *columns: NDArray[Any]) -> list[NDArray[Any]]:
    """Insert a NaN into the series at each gap, so that no line is drawn across it."""
    steps_s = np.diff(time_s)
    gaps = np.flatnonzero(steps_s > 2.5 * (np.median(steps_s) if len(steps_s) else 0)) + 1
    return [np.insert(c, gaps, GAP if np.iscomplexobj(c) else np.nan) for c in (time_s, *columns)]


def mark_events(
    axes: Axes, contents: Contents, shaded: Container[EventKind] = _EVENT_MARKS
) -> None:
    """Put a symbol above each event. Shade the spans of these kinds, if wide enough to see."""
    last_s, narrowest_s = contents.time_s[-1], np.ptp(contents.time_s) / 400
    for kind, (marker, colour) in _EVENT_MARKS.items():
        spans_s = [(e.start_s, e.end_s or last_s) for e in contents.events if e.kind is kind]
        if spans_s:
            axes.plot(
                as_days(np.mean(spans_s, axis=1)), np.ones(len(spans_s)), marker, ms=4.5,
                color=colour, label=kind.replace("_", " "), clip_on=False,
                transform=axes.get_xaxis_transform(),
            )  # fmt: skip
        for start_s, end_s in spans_s:
            if kind in shaded and end_s - start_s > narrowest_s:
                axes.axvspan(*as_days([start_s, end_s]), color=colour, alpha=0.13, lw=0)


def mark_amendments(axes: Axes, contents: Contents) -> None:
    """Mark the amended stretches along the foot of the axes, and hatch the excluded ones."""
    labelled = set[str]()
    look: dict[str, Any]
    for one in contents.amendments:
        applied = one in contents.provenance.applied
        offset_s = one.clock_offset_s if applied else 0.0
        span = as_days(np.clip([one.from_s - offset_s, one.to_s - offset_s], *limits_s(contents)))
        if one.is_note:
            label, look = "note", {"color": GREY, "ymax": 0.012}
        elif not applied:
            label, look = "amendment, not applied", {"color": RED, "ymax": 0.025}
        elif one.exclude:
            label, look = "excluded", {"edgecolor": GREY, "fill": False, "hatch": "//"}
        else:
            label, look = "corrected", {"color": GREY, "ymax": 0.025}
        axes.axvspan(*span, lw=0.5, label=None if label in labelled else label, **look)
        labelled.add(label)
