"""The report's figures of whole days. Each is None if it has nothing to show."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from rtm10.analysis.maps import MapValues
from rtm10.report import drawing
from rtm10.report.contents import Contents
from rtm10.report.drawing import AMBER, BLUE, GREEN, INK, PINK, RED, SKY, as_days
from rtm10.science.day_grid import WHOLE_DAY_SLOTS, daily_range, slot_times_s, whole_days
from rtm10.science.events import EventKind
from rtm10.science.quiet_day import SLOTS
from rtm10.science.records import Floats
from rtm10.science.sky import DAY_S

_NO_DATA = "#e4e8ec"
_TOP_PERCENTILE = 99.5  # One storm must not take the colours from all the other days.


def range_figure(contents: Contents) -> Figure | None:
    low, mean, high = daily_range(whole_days(contents.half_hours))
    if not np.isfinite(mean).any():
        return None
    figure, axes = drawing.time_axes(contents, "Vertical TEC (TECU)")
    noons, size = _noons(contents), 1.5 if contents.is_long else 4
    axes.fill_between(noons, low, high, color=SKY, alpha=0.2, lw=0)
    for label, tec, colour in (
        ("maximum", high, AMBER),
        ("mean", mean, INK),
        ("minimum", low, BLUE),
    ):
        axes.plot(noons, tec, "o-", ms=size, lw=0.9, color=colour, label=f"daily {label}")
    drawing.mark_events(axes, contents, shaded=[EventKind.STORM])  # No other moves a day's range.
    drawing.mark_amendments(axes, contents)
    return drawing.with_legend(figure)


def picture(contents: Contents) -> Figure | None:
    """Draw the TEC in colour, by local date and time."""
    means, days = contents.half_hours, contents.days
    if not np.isfinite(means).any():
        return None
    figure = Figure(figsize=(drawing.WIDTH_IN, 3.6), layout="constrained")
    axes = figure.subplots()
    image = axes.pcolormesh(
        np.arange(days.start, days.stop + 1) - 0.5,  # A date's tick is under its column.
        np.linspace(0, 24, SLOTS + 1), means.T, rasterized=True,
        cmap=colormaps["viridis"].with_extremes(bad=_NO_DATA),
        vmax=np.nanpercentile(means, _TOP_PERCENTILE),
    )  # fmt: skip
    drawing.mark_times(axes.xaxis, whole_days=len(days) < 7)
    axes.set(xlabel="Local date", ylabel="Local solar time (h)", yticks=range(0, 25, 6))
    figure.colorbar(image, label="Vertical TEC (TECU)", extend="max", pad=0.015)
    return figure


def maps_figure(contents: Contents) -> Figure | None:
    mapped = {name: _daily_means(contents, values) for name, values in contents.centres.items()}
    if not np.isfinite(list(mapped.values())).any():
        return None
    figure, axes = drawing.time_axes(contents, "Vertical TEC (TECU)")
    noons, colours = _noons(contents), (AMBER, GREEN, PINK, RED, SKY)
    for index, (name, tec) in enumerate(mapped.items()):
        axes.plot(noons, tec, "s-", ms=2, lw=0.7, color=colours[index % len(colours)], label=name)
    mean = daily_range(whole_days(contents.half_hours))[1]
    axes.plot(noons, mean, "o-", ms=1.5, lw=1.2, color=BLUE, label="measured")
    return drawing.with_legend(figure)


def spurious_figure(contents: Contents) -> Figure | None:
    centres = contents.complex_column("spurious_q_k", "spurious_u_k")
    if not np.isfinite(centres).any():
        return None
    figure, axes = drawing.time_axes(contents, "Spurious signal (K)")
    for name, values, colour in (("Q", centres.real, BLUE), ("U", centres.imag, RED)):
        low, mean, high = daily_range(whole_days(contents.by_half_hour(contents.time_s, values)))
        axes.fill_between(_noons(contents), low, high, color=colour, alpha=0.2, lw=0)
        axes.plot(_noons(contents), mean, "o-", ms=1.5, lw=0.9, color=colour, label=name)
    return drawing.with_legend(figure)


def _daily_means(contents: Contents, maps: MapValues) -> Floats:
    """Average the maps over each day of which they lack at most two hours."""
    means = contents.by_half_hour(maps.epochs_s, maps.tec_tecu)
    step_s = np.median(np.diff(maps.epochs_s)) if len(maps.epochs_s) > 1 else 0.0
    slots = np.isfinite(means).sum(axis=1) * max(step_s * SLOTS / DAY_S, 1)
    return np.where(slots >= WHOLE_DAY_SLOTS, daily_range(means)[1], np.nan)


def _noons(contents: Contents) -> Floats:
    return as_days(slot_times_s(contents.days, contents.setup.longitude_deg).mean(axis=1))
