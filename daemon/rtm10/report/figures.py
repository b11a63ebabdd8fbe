"""The paper's figures 2 to 6, drawn from a reduction. Each is None if it has nothing to show."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rtm10.report.contents import Contents
from rtm10.report.drawing import (
    AMBER,
    BLUE,
    GAP,
    GREEN,
    GREY,
    INK,
    PINK,
    RED,
    SKY,
    WIDTH_IN,
    as_days,
    broken,
    limits_s,
    mark_amendments,
    mark_events,
    mark_times,
    style,
    time_axes,
    with_legend,
)
from rtm10.science.comparison import running_median, smoothed_tecu
from rtm10.science.records import Complexes, Flag, Floats

_DOUBTED: dict[str, str] = {
    Flag.IMPLAUSIBLE: INK,
    Flag.AMBIGUOUS: RED,
    Flag.CLOCK_DOUBTFUL: PINK,
    Flag.DISTURBED: GREEN,
    Flag.PROVISIONAL: AMBER,
}
_OTHER, _BROWN = "other flag", "#8c510a"
_FEW_SESSIONS = 4  # With more, the paper's fits would hide the tracker's line.
_MANY = 1500  # More points than this are drawn as an image, to keep the file small.
_MOST_POINTS = 20_000  # In a Stokes plane; more would only hide each other.
_FARTHEST_RADII = 3  # A fit that failed throws its points a thousand radii away.
_TURN = np.exp(1j * np.linspace(0, 2 * np.pi, 181))


def tec_figure(contents: Contents) -> Figure | None:
    if not len(contents.measured.time_s):
        return None
    figure, axes = time_axes(contents, "Vertical TEC (TECU)")
    time_s, tec = contents.time_s, contents.column("tec_tecu")
    many = len(time_s) > _MANY
    band_s, middle, sigma = broken(time_s, tec, contents.column("tec_sigma_tecu"))
    if np.isfinite(sigma).any():
        low, high = middle - sigma, middle + sigma
        axes.fill_between(
            as_days(band_s), low, high, color=SKY, alpha=0.3, lw=0, label="±1σ", rasterized=many
        )
    own = contents.column("tec_turn_tecu")
    own = np.where(np.isnan(own), tec, own)
    if not np.array_equal(own, tec, equal_nan=True):
        name = "tracker" if contents.method else "tec_tecu"
        axes.plot(as_days(band_s), middle, color=SKY, lw=1, label=name, rasterized=many)
    first_flag = [
        next((f for f in _DOUBTED if f in row.flags), "" if row.plain else _OTHER)
        for row in contents.rows
    ]
    for flag, colour in {"": GREY, **_DOUBTED, _OTHER: _BROWN}.items():
        which = (np.array(first_flag) == flag) & np.isfinite(tec)
        if which.any():
            label, size = flag.replace("_", " ") or "each turn", 1.5 if many else 3.5
            axes.plot(
                as_days(time_s[which]), own[which], "x", ms=size, mew=0.9, color=colour,
                label=label, rasterized=many,
            )  # fmt: skip
    at_s, medians = running_median(time_s[np.isfinite(tec)], own[np.isfinite(tec)])
    width = 0.8 if many else 1.8
    axes.plot(as_days(at_s), medians, color=BLUE, lw=width, label="median of 6", rasterized=many)
    _draw_mean_map(axes, contents, "none")
    mark_events(axes, contents)
    mark_amendments(axes, contents)
    return with_legend(figure)


def maps_figure(contents: Contents) -> Figure | None:
    if not (contents.mean_map and _shown(contents, contents.mean_map.epochs_s).any()):
        return None
    figure, axes = time_axes(contents, "Vertical TEC (TECU)")
    colours = (AMBER, GREEN, PINK, RED, SKY)
    for index, (name, values) in enumerate(contents.centres.items()):
        if len(contents.centres) > 1 and (shown := _shown(contents, values.epochs_s)).any():
            at_s, tec = broken(values.epochs_s[shown], values.tec_tecu[shown])
            axes.plot(
                as_days(at_s), tec, marker="^vDo<>"[index % 6], ms=3.5, mfc="white", lw=0.7,
                color=colours[index % len(colours)], label=name,
            )  # fmt: skip
    _draw_mean_map(axes, contents, "-")
    time_s = contents.plain.time_s
    at_s, tec = broken(time_s, smoothed_tecu(time_s, contents.plain.tec_tecu, time_s))
    axes.plot(as_days(at_s), tec, color=BLUE, lw=2, label="measured, mean over 2 h")
    return with_legend(figure)


def stokes_figure(contents: Contents, quadratic: bool = False) -> Figure | None:
    """Draw the points about the constant centre, and about the tracker's or the quadratic one."""
    if not np.isfinite(contents.points).any():
        return None
    clouds = {} if quadratic else {"As measured": (contents.time_s, contents.points, 0.0)}
    for parameters, title in ((3, "Constant centre"), (7, "Quadratic centre"))[: 1 + quadratic]:
        if fitted := [
            (s, s.circles[parameters]) for s in contents.sessions if parameters in s.circles
        ]:
            clouds[title] = (
                np.concatenate([s.time_s for s, _ in fitted]),
                np.concatenate([s.points - circle.centre(s.time_s) for s, circle in fitted]),
                float(
                    np.median(contents.plausible_radii(parameters) or [c.radius for _, c in fitted])
                ),
            )
    sky = contents.points - contents.complex_column("spurious_q_k", "spurious_u_k")
    if quadratic and len(clouds) < 2:
        return None
    if not quadratic and contents.is_tracked and np.isfinite(sky).any():
        title = "Tracker's centre" if contents.method else "Table's centre"
        clouds[title] = contents.time_s, sky, contents.median("t_bp_k", plain=False) or 0

    figure = Figure(figsize=(WIDTH_IN, 3.3 if len(clouds) == 3 else 4.6), layout="constrained")
    panels = figure.subplots(1, len(clouds), squeeze=False).ravel()
    for index, (title, (all_s, cloud, radius)) in enumerate(clouds.items()):
        axes = panels[index]
        near = np.flatnonzero(np.abs(cloud) < (_FARTHEST_RADII * radius or np.inf))
        shown = near[:: 1 + len(near) // _MOST_POINTS]
        time_s, points = all_s[shown], cloud[shown]
        many = len(points) > _MANY
        dots = axes.scatter(
            points.real, points.imag, c=as_days(time_s), s=3 if many else 13, lw=0, cmap="viridis",
            vmin=as_days(contents.time_s[0]), vmax=as_days(contents.time_s[-1]), rasterized=many,
        )  # fmt: skip
        if radius:
            _draw_circle(axes, 0j, radius)
        elif len(contents.sessions) == 1 and (circle := contents.sessions[0].circles.get(3)):
            _draw_circle(axes, complex(circle.centre(0.0)), circle.radius)
        axes.set_aspect("equal")
        axes.locator_params(nbins=4)
        axes.set_title(f"({'abc'[index]}) {title}", loc="left")
        axes.set(xlabel=f"Q ({contents.unit})", ylabel=f"U ({contents.unit})")
        style(axes)
    _share_scale(panels)
    mark_times(figure.colorbar(dots, ax=list(panels), aspect=40, label="Time (UTC)").ax.yaxis)
    return figure


def spurious_figure(contents: Contents, quadratic: bool = False) -> Figure | None:
    lines: dict[str, tuple[Floats, Complexes, str]] = {}
    tracked = contents.complex_column("spurious_q_k", "spurious_u_k")
    if quadratic and not any(7 in session.circles for session in contents.sessions):
        return None
    if contents.is_tracked and not quadratic and np.isfinite(tracked).any():
        at_s, centres = broken(contents.time_s, tracked)
        lines["tracker" if contents.method else "table"] = (at_s, centres, "-")
    fits = (3, "constant", ":"), (7, "quadratic", "--")
    for parameters, label, dashes in fits[: 1 + quadratic]:
        parts = [
            (np.append(s.time_s, np.nan), np.append(s.circles[parameters].centre(s.time_s), GAP))
            for s in contents.sessions
            if parameters in s.circles
        ]
        if parts and (len(parts) <= _FEW_SESSIONS or quadratic or not lines):
            times_s, centres = map(np.concatenate, zip(*parts, strict=True))
            lines[label] = (times_s, centres, dashes)
    if not lines:
        return None
    figure, axes = time_axes(contents, f"Spurious signal ({contents.unit})")
    for label, (time_s, centre, dashes) in lines.items():
        for name, values, colour in (("Q", centre.real, BLUE), ("U", centre.imag, RED)):
            width = 1.8 if dashes == "-" else 1.1
            axes.plot(
                as_days(time_s),
                values,
                dashes,
                color=colour,
                lw=width,
                label=f"{name}, {label}",
            )
    return with_legend(figure)


def _share_scale(panels: Iterable[Axes]) -> None:
    """Make each panel a square of the same size, so that their scatters can be compared."""
    boxes = {axes: axes.dataLim.frozen() for axes in panels}
    half = 0.55 * max(max(box.size) for box in boxes.values()) or 1.0
    for axes, box in boxes.items():
        if np.isfinite(box.get_points()).all():
            q, u = box.get_points().mean(axis=0)
            axes.set(xlim=(q - half, q + half), ylim=(u - half, u + half))


def _shown(contents: Contents, epochs_s: Floats) -> NDArray[np.bool_]:
    first_s, last_s = limits_s(contents)
    return (epochs_s >= first_s) & (epochs_s <= last_s)


def _draw_mean_map(axes: Axes, contents: Contents, line: str) -> None:
    if (mean := contents.mean_map) and (shown := _shown(contents, mean.epochs_s)).any():
        names = list(contents.centres)
        label = "mean of the maps" if len(names) > 1 else f"maps ({names[0]})"
        at_s, tec = broken(mean.epochs_s[shown], mean.tec_tecu[shown])
        size = 5 if len(at_s) < 50 else 2.5
        axes.plot(as_days(at_s), tec, marker="s", ls=line, ms=size, lw=0.9, color=INK, label=label)


def _draw_circle(axes: Axes, centre: complex, radius: float) -> None:
    rim = centre + radius * _TURN
    axes.plot(rim.real, rim.imag, color=INK, lw=0.9)
    axes.plot(centre.real, centre.imag, "+", color=RED, ms=10)
