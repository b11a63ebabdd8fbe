"""The paper's figures 2 to 6, drawn from a reduction. Each is None if it has nothing to show."""

import io
from datetime import UTC
from typing import Any

import numpy as np
from matplotlib import dates, rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from rtm10.report.contents import Contents
from rtm10.science.comparison import running_median, smoothed_tecu
from rtm10.science.records import Complexes, Flag, Floats

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_BLUE, _RED, _GREEN, _AMBER, _PINK, _SKY = (
    "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9",
)  # fmt: skip
_INK, _GREY = "#1b2530", "#8793a0"
_DOUBTED: dict[str, str] = {
    Flag.IMPLAUSIBLE: _INK,
    Flag.AMBIGUOUS: _RED,
    Flag.CLOCK_DOUBTFUL: _PINK,
    Flag.DISTURBED: _GREEN,
    Flag.PROVISIONAL: _AMBER,
}
_WIDTH_IN = 10.0
_LEGEND_LETTERS = 125  # That fit in one row.
_FEW_SESSIONS = 4  # With more, the paper's fits would hide the tracker's line.
_MANY = 1500  # More points than this are drawn as an image, to keep the file small.
_TURN = np.exp(1j * np.linspace(0, 2 * np.pi, 181))
_GAP = complex(np.nan, np.nan)


def tec_figure(contents: Contents) -> Figure | None:
    if not len(contents.measured.time_s):
        return None
    figure, axes = _time_axes(contents, "Vertical TEC (TECU)")
    time_s, tec = contents.time_s, contents.column("tec_tecu")
    many = len(time_s) > _MANY
    band_s, middle, sigma = _broken(time_s, tec, contents.column("tec_sigma_tecu"))
    if np.isfinite(sigma).any():
        low, high = middle - 2 * sigma, middle + 2 * sigma
        axes.fill_between(
            _days(band_s), low, high, color=_SKY, alpha=0.3, lw=0, label="±2σ", rasterized=many
        )
    own = contents.column("tec_turn_tecu")
    own = np.where(np.isnan(own), tec, own)
    if not np.array_equal(own, tec, equal_nan=True):
        axes.plot(_days(band_s), middle, color=_SKY, lw=1, label="tracker", rasterized=many)
    first_flag = [next((f for f in _DOUBTED if f in row.flags), "") for row in contents.rows]
    for flag, colour in {"": _GREY, **_DOUBTED}.items():
        which = (np.array(first_flag) == flag) & np.isfinite(tec)
        if which.any():
            label, size = flag.replace("_", " ") or "each rotation", 1.5 if many else 3.5
            axes.plot(
                _days(time_s[which]), own[which], "x", ms=size, mew=0.9, color=colour,
                label=label, rasterized=many,
            )  # fmt: skip
    at_s, medians = running_median(time_s[np.isfinite(tec)], own[np.isfinite(tec)])
    width = 0.8 if many else 1.8
    axes.plot(_days(at_s), medians, color=_BLUE, lw=width, label="median of 6", rasterized=many)
    _draw_mean_map(axes, contents, "none")
    return _with_legend(figure)


def maps_figure(contents: Contents) -> Figure | None:
    if not (contents.mean_map and _shown(contents, contents.mean_map.epochs_s).any()):
        return None
    figure, axes = _time_axes(contents, "Vertical TEC (TECU)")
    colours = (_AMBER, _GREEN, _PINK, _RED, _SKY)
    for index, (name, values) in enumerate(contents.centres.items()):
        if len(contents.centres) > 1 and (shown := _shown(contents, values.epochs_s)).any():
            at_s, tec = _broken(values.epochs_s[shown], values.tec_tecu[shown])
            axes.plot(
                _days(at_s), tec, marker="^vDo<>"[index % 6], ms=3.5, mfc="white", lw=0.7,
                color=colours[index % len(colours)], label=name,
            )  # fmt: skip
    _draw_mean_map(axes, contents, "-")
    time_s = contents.measured.time_s
    at_s, tec = _broken(time_s, smoothed_tecu(time_s, contents.measured.tec_tecu, time_s))
    axes.plot(_days(at_s), tec, color=_BLUE, lw=2, label="measured, mean over 2 h")
    return _with_legend(figure)


def stokes_figure(contents: Contents) -> Figure | None:
    if not np.isfinite(contents.points).any():
        return None
    clouds = {"As measured": (contents.time_s, contents.points, 0.0)}
    for parameters, title in ((3, "Constant centre taken off"), (7, "Quadratic centre taken off")):
        if fitted := [
            (s, s.circles[parameters]) for s in contents.sessions if parameters in s.circles
        ]:
            clouds[title] = (
                np.concatenate([s.time_s for s, _ in fitted]),
                np.concatenate([s.points - circle.centre(s.time_s) for s, circle in fitted]),
                float(np.median([circle.radius for _, circle in fitted])),
            )
    sky = contents.points - contents.complex_column("spurious_q_k", "spurious_u_k")
    if contents.method in ("smooth", "live") and np.isfinite(sky).any():
        clouds["Tracker's centre taken off"] = (
            contents.time_s,
            sky,
            contents.median("t_bp_k") or 0,
        )

    columns = 2 if len(clouds) == 4 else len(clouds)
    figure = Figure(figsize=(_WIDTH_IN, 8.4 if len(clouds) == 4 else 3.9), layout="constrained")
    panels = figure.subplots(len(clouds) // columns, columns, squeeze=False).ravel()
    for axes, (title, (time_s, points, radius)) in zip(panels, clouds.items(), strict=True):
        many = len(points) > _MANY
        dots = axes.scatter(
            points.real, points.imag, c=_days(time_s), s=3 if many else 13, lw=0, cmap="viridis",
            vmin=_days(contents.time_s[0]), vmax=_days(contents.time_s[-1]), rasterized=many,
        )  # fmt: skip
        if radius:
            _draw_circle(axes, 0j, radius)
        elif len(contents.sessions) == 1 and (circle := contents.sessions[0].circles.get(3)):
            _draw_circle(axes, complex(circle.centre(0.0)), circle.radius)
        axes.set_aspect("equal", "datalim")
        axes.locator_params(nbins=6)
        axes.set(title=title, xlabel=f"Q ({contents.unit})", ylabel=f"U ({contents.unit})")
        _style(axes)
    _mark_times(figure.colorbar(dots, ax=list(panels), aspect=40, label="Time (UTC)").ax.yaxis)
    return figure


def spurious_figure(contents: Contents) -> Figure | None:
    lines: dict[str, tuple[Floats, Complexes, str]] = {}
    tracked = contents.complex_column("spurious_q_k", "spurious_u_k")
    if contents.method in ("smooth", "live") and np.isfinite(tracked).any():
        at_s, centres = _broken(contents.time_s, tracked)
        lines["tracker"] = (at_s, centres, "-")
    for parameters, label, dashes in ((7, "quadratic", "--"), (3, "constant", ":")):
        parts = [
            (np.append(s.time_s, np.nan), np.append(s.circles[parameters].centre(s.time_s), _GAP))
            for s in contents.sessions
            if parameters in s.circles
        ]
        if parts and (len(parts) <= _FEW_SESSIONS or "tracker" not in lines):
            times_s, centres = map(np.concatenate, zip(*parts, strict=True))
            lines[label] = (times_s, centres, dashes)
    if not lines:
        return None
    figure, axes = _time_axes(contents, f"Spurious signal ({contents.unit})")
    for label, (time_s, centre, dashes) in lines.items():
        for name, values, colour in (("Q", centre.real, _BLUE), ("U", centre.imag, _RED)):
            width = 1.8 if dashes == "-" else 1.1
            axes.plot(
                _days(time_s), values, dashes, color=colour, lw=width, label=f"{name}, {label}"
            )
    return _with_legend(figure)


def as_svg(figure: Figure) -> bytes:
    """The same figure gives the same bytes."""
    file = io.BytesIO()
    with rc_context({"svg.hashsalt": "rtm10"}):
        figure.savefig(file, format="svg", dpi=170, metadata={"Date": None, "Creator": None})
    return file.getvalue()


def _time_axes(contents: Contents, label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(_WIDTH_IN, 3.9), layout="constrained")
    axes = figure.subplots()
    _mark_times(axes.xaxis)
    first_s, last_s = _limits_s(contents)
    axes.set(xlabel="Time (UTC)", ylabel=label, xlim=(_days(first_s), _days(last_s)))
    _style(axes)
    return figure, axes


def _mark_times(axis: Axis) -> None:
    untyped: Any = dates
    locator = untyped.AutoDateLocator(UTC, minticks=4)
    axis.set_major_locator(locator)
    axis.set_major_formatter(untyped.ConciseDateFormatter(locator, UTC, show_offset=False))


def _limits_s(contents: Contents) -> tuple[float, float]:
    margin_s = max(600.0, 0.01 * float(np.ptp(contents.time_s)))
    return contents.time_s[0] - margin_s, contents.time_s[-1] + margin_s


def _shown(contents: Contents, epochs_s: Floats) -> NDArray[np.bool_]:
    first_s, last_s = _limits_s(contents)
    return (epochs_s >= first_s) & (epochs_s <= last_s)


def _draw_mean_map(axes: Axes, contents: Contents, line: str) -> None:
    if (mean := contents.mean_map) and (shown := _shown(contents, mean.epochs_s)).any():
        names = list(contents.centres)
        label = "mean of the maps" if len(names) > 1 else f"maps ({names[0]})"
        at_s, tec = _broken(mean.epochs_s[shown], mean.tec_tecu[shown])
        size = 5 if len(at_s) < 50 else 2.5
        axes.plot(_days(at_s), tec, marker="s", ls=line, ms=size, lw=0.9, color=_INK, label=label)


def _draw_circle(axes: Axes, centre: complex, radius: float) -> None:
    rim = centre + radius * _TURN
    axes.plot(rim.real, rim.imag, color=_INK, lw=0.9)
    axes.plot(centre.real, centre.imag, "+", color=_RED, ms=10)


def _style(axes: Axes) -> None:
    axes.grid(color="#e4e8ec", lw=0.7)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _with_legend(figure: Figure) -> Figure:
    _, labels = figure.axes[0].get_legend_handles_labels()
    columns = len(labels) if sum(len(label) + 8 for label in labels) < _LEGEND_LETTERS else 3
    figure.legend(loc="outside upper center", ncols=columns, frameon=False, fontsize=9)
    return figure


def _days(time_s: ArrayLike) -> Floats:
    """Matplotlib's dates are days since 1970."""
    return np.asarray(time_s, np.float64) / 86400


def _broken(time_s: Floats, *columns: NDArray[Any]) -> list[NDArray[Any]]:
    """With a NaN in each gap, so that no line is drawn across it."""
    steps_s = np.diff(time_s)
    gaps = np.flatnonzero(steps_s > 2.5 * (np.median(steps_s) if len(steps_s) else 0)) + 1
    return [np.insert(c, gaps, _GAP if np.iscomplexobj(c) else np.nan) for c in (time_s, *columns)]
