"""The report as one HTML page, with nothing to fetch and no script."""

import base64
import html
import re
from collections import Counter
from collections.abc import Sequence
from importlib import resources

from matplotlib import style
from matplotlib.figure import Figure

from rtm10 import __version__
from rtm10.analysis.sky_check import SkyCheck
from rtm10.report import daily, drawing, figures, tables
from rtm10.report.catalogue import FIGURES
from rtm10.report.cautions import cautions, scope
from rtm10.report.contents import Contents
from rtm10.science.quiet_day import LEAST_DAYS

_SUBSCRIPT = re.compile(r"\b(χ|T)_(eq|bp)\b")
_UNFOLDED_ROWS = 16
_RANGE = (
    "Each day's highest and lowest TEC (half-hour means of the plain turns), and its mean. "
    "A day that lacks more than two hours is left out."
)
_NO_FIT = "There are too few usable turns for this; a circle needs about three hours."


def render(contents: Contents, sources: Sequence[str], sky_check: SkyCheck | None = None) -> str:
    station = contents.provenance.station
    span = tables.span_text(contents.time_s[0], contents.time_s[-1])
    title = "Ionospheric TEC" + (f" at {station}" if station else "")
    names = ", ".join(sources[:3]) + (f" and {len(sources) - 3} more" if sources[3:] else "")
    tiles = "".join(
        f"<div><span>{_text(label)}</span><b>{_text(value)}</b><span>{_text(remark)}</span></div>"
        for label, value, remark in tables.headline(contents)
    )
    warnings = "".join(f'<p class="caution">{_text(text)}</p>' for text in cautions(contents))
    method = html.escape(contents.method or "not stated")
    banner = '<p class="simulated">Simulated data: this is no measurement of the sky.</p>'
    with style.context("default"):  # Whatever the user's own settings.
        body = "\n".join(_sections(contents))
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{html.escape(title)}, {span}</title>
<style>{resources.files(__package__).joinpath("page.css").read_text("utf-8")}</style>
</head>
<body>
{banner if contents.provenance.simulated else ""}
<h1>{html.escape(title)}</h1>
<p class="lead">{span} UTC · method {method} · {html.escape(names)}</p>
{_verdicts(sky_check)}
<div class="tiles">{tiles}</div>
<p class="scope">{_text(scope(contents))}</p>
{warnings}
{body}
<footer>Made by rtm10 {__version__}. “The paper” is E. N. Vinyaikin, Measurements of total electron
content of the ionosphere by the radioastronomy Faraday method (2012).</footer>
</body>
</html>
"""


def _verdicts(done: SkyCheck | None) -> str:
    if done is None:
        return '<p class="scope">The station\'s setup is not checked: that needs its readings.</p>'
    items = "".join(
        f'<dt>{one.check}</dt><dd class="{one.verdict}">{one.verdict}</dd>'
        f"<dd>{_text(one.message)}</dd>\n"
        for one in done.findings
    )
    warning = '<p class="caution">The station is set up wrongly, so distrust the figures below.</p>'
    return (
        f'<dl class="verdicts">{items}</dl><p class="scope">As in <code>rtm10 check-sky</code>, '
        f"{_text(done.scope)}.</p>{warning if done.wrong else ''}"
    )


def _sections(contents: Contents) -> list[str]:
    flags = tables.flags_table(contents)
    return [
        *_tec(contents),
        *_amendments(contents),
        *_days(contents),
        *_events(contents),
        *(_maps(contents) if contents.centres else ()),
        *_circle(contents),
        *(_sessions(contents) if contents.centres or contents.scale_is_measured else ()),
        *_paper7(contents),
        "<h2>Error budget</h2>",
        _table(tables.budget_table(contents), "One standard deviation; the plain turns' medians."),
        '<div class="pair"><div><h2>Setup</h2>',
        _table(tables.setup_table(contents)),
        "</div><div><h2>Flags</h2>",
        _table(flags) if flags[1:] else "<p>No turn is flagged.</p>",
        "</div></div>",
    ]


def _tec(contents: Contents) -> list[str]:
    heading = "<h2>Total electron content</h2>"
    if contents.is_long and (figure := daily.range_figure(contents)):
        return [
            heading,
            _figure(figure, f"{_RANGE} Report on a month or less to see each turn."),
        ]
    return [
        heading,
        _figure(
            figures.tec_figure(contents),
            "Each turn's own TEC, and its running median over six (the paper's figure 4). The "
            "band lies about the method's TEC, and covers noise and the spurious signal, but not "
            "the offset from χ_eq.",
            "No turn has a TEC; the flags below say why.",
        ),
    ]


def _amendments(contents: Contents) -> list[str]:
    if not contents.amendments:
        return []
    caption = "Entries of the station's log. Their stretches are marked in the figure above."
    if any(not one.is_note for one in contents.provenance.not_applied):
        caption += (
            " The method live gives what was published, and ignores them."
            if contents.method == "live"
            else " The rows were made before those that are not applied."
        )
    table = _table(
        tables.amendments_table(contents), caption, f"{len(contents.amendments):,} entries"
    )
    return ["<h2>Amendments</h2>", f'<div class="prose">{table}</div>']


def _days(contents: Contents) -> list[str]:
    table = tables.days_table(contents)
    if not table[1:]:
        return []
    parts = ["<h2>Day by day</h2>"]
    if picture := FIGURES["local-time"](contents):
        caption = (
            "Local time against date (half-hour means of the plain turns). Grey has none. "
            "Local time is mean solar time at the site."
        )
        parts.append(_figure(picture, caption))
        if figure := FIGURES["daily-range"](contents):
            parts.append(_figure(figure, _RANGE))
    caption = (
        "The lowest and highest half-hour mean of each day's plain turns, at mean solar time. "
        "A part of a day may lack its true minimum or maximum."
    )
    return [*parts, _table(table, caption, f"The minima and maxima of {len(table[1:]):,} days")]


def _events(contents: Contents) -> list[str]:
    if not len(contents.measured.time_s):
        return []
    storms = (
        f"A storm can be told only after {LEAST_DAYS} days of plain turns; "
        "in a report on an archive, those before this range count too."
    )
    if not contents.events:
        return ["<h2>Events</h2>", f"<p>None was found. {storms}</p>"]
    counts = Counter(event.kind.replace("_", " ") for event in contents.events)
    summary = ", ".join(f"{n:,} {kind}{'s' if n > 1 else ''}" for kind, n in counts.most_common())
    caption = f"A storm's amplitude is its distance from the quiet-day curve. {storms}"
    return ["<h2>Events</h2>", _table(tables.events_table(contents), caption, summary)]


def _maps(contents: Contents) -> list[str]:
    if contents.is_long:
        what = "Daily means of the maps at the pierce point, and of the plain turns."
    else:
        what = (
            "The maps at the pierce point, and the plain turns' TEC smoothed over two hours (the "
            "paper's figures 5 and 6)."
        )
    return [
        "<h2>Against GPS maps</h2>",
        _figure(
            FIGURES["maps"](contents),
            f"{what} Maps include the plasmasphere, which Faraday rotation hardly sees.",
            "The maps do not cover the time of the measurements.",
        ),
        _table(
            tables.centres_table(contents),
            "The plain turns' TEC minus the maps', at their epochs, and the χ_eq that would make "
            "the mean zero.",
        ),
    ]


def _circle(contents: Contents) -> list[str]:
    if contents.is_long:
        caption = "The circle's centre against time (each day's mean, and its range)."
    else:
        caption = (
            "The circle's centre against time (the paper's figure 3b). A constant centre is "
            "the paper's fit of 3 parameters to a session."
        )
    spurious = _figure(FIGURES["spurious"](contents), caption, _NO_FIT)
    return [
        "<h2>The Stokes plane</h2>",
        _figure(
            FIGURES["stokes"](contents),
            "One point a turn (the paper's figure 2), as measured and with a centre taken off. "
            "The sky's signal runs round a circle of radius T_bp, whose centre is the spurious "
            "signal. Excluded turns and points beyond three radii of a fit are left out, and very "
            "many are thinned.",
            _NO_FIT,
        ),
        "<h2>The spurious signal</h2>",
        spurious,
    ]


def _sessions(contents: Contents) -> list[str]:
    caption = ["The paper's table 1, with a constant centre. A session ends at sunrise or sunset."]
    if contents.scale_is_measured:
        caption.append(
            "T_bp is the radius of each fit ± the points' scatter about it, which is no error "
            "bar; over all sessions, ± the error of the mean. That leaves out fits that failed: "
            "those under half or over twice the median of the constant fits. F is the sum of the "
            "points' squared distances from the circle (the paper's equation 13); the paper's "
            "night of 14 hours has 3.0 K², and 1.2 K² with a quadratic centre."
        )
    if contents.centres:
        caption.append(
            "Mean and RMS are of the plain turns against the maps: read about the session's "
            "circle, and as this report's rows have them."
        )
    return ["<h2>Sessions</h2>", *_session_tables(contents, 3, " ".join(caption))]


def _session_tables(contents: Contents, parameters: int, caption: str) -> list[str]:
    table = tables.sessions_table(contents, parameters)
    overall = [_table([table[0], table[-1]])] if len(table[1:]) > _UNFOLDED_ROWS else []
    return [*overall, _table(table, caption, f"Each of {len(contents.sessions):,} sessions")]


def _paper7(contents: Contents) -> list[str]:
    """Fold the quadratic centre away, unless it was asked for: it looks better than it is."""
    if not (stokes := FIGURES["stokes-paper7"](contents)):
        return []
    parts = [
        "<p>It always leaves less scatter and a smaller F than a constant centre, but may do so by "
        "following the data, and its TEC is then the worse.</p>",
        _figure(stokes, "The points with each centre taken off (the paper's figures 2b and 3a)."),
    ]
    if spurious := FIGURES["spurious-paper7"](contents):
        parts.append(_figure(spurious, "Each centre against time (the paper's figure 3b)."))
    if contents.centres or contents.scale_is_measured:
        parts += _session_tables(contents, 7, "The paper's table 1, with a quadratic centre.")
    return [
        "<details open>" if contents.method == "paper7" else "<details>",
        "<summary>The paper's quadratic centre, of 7 parameters (paper7)</summary>",
        *parts,
        "</details>",
    ]


def _text(plain: str) -> str:
    return _SUBSCRIPT.sub(r"\1<sub>\2</sub>", html.escape(plain))


def _figure(figure: Figure | None, caption: str, if_none: str = "") -> str:
    if figure is None:
        return f'<p class="missing">{_text(if_none)}</p>'
    data = base64.b64encode(drawing.as_svg(figure)).decode()
    return (
        f'<figure><div class="wide"><img alt="{html.escape(caption.partition(" (")[0])}" '
        f'src="data:image/svg+xml;base64,{data}"></div>'
        f"<figcaption>{_text(caption)}</figcaption></figure>"
    )


def _table(table: tables.Table, caption: str = "", summary: str = "") -> str:
    """Format a table as HTML. A long one is folded behind its `summary`, if it has one."""
    heading = "".join(f"<th>{_text(cell)}</th>" for cell in table[0])
    rows = "\n".join(
        "<tr>" + "".join(f"<td>{_text(cell)}</td>" for cell in row) + "</tr>" for row in table[1:]
    )
    note = f"<figcaption>{_text(caption)}</figcaption>" if caption else ""
    whole = (
        f'<figure><div class="wide"><table><thead><tr>{heading}</tr></thead>'
        f"<tbody>{rows}</tbody></table></div>{note}</figure>"
    )
    if summary and len(table[1:]) > _UNFOLDED_ROWS:
        return f"<details><summary>{_text(summary)}</summary>{whole}</details>"
    return whole
