"""The report's tables, as rows of text. The first row is the heading."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from rtm10.formats.provenance import TimedValue, history_text
from rtm10.report.contents import Contents
from rtm10.runtime.times import to_datetime
from rtm10.science.comparison import Agreement
from rtm10.science.day_grid import WHOLE_DAY_SLOTS
from rtm10.science.faraday import k_tecu_per_deg
from rtm10.science.planning import noise_tecu
from rtm10.science.quiet_day import SLOTS
from rtm10.science.sky import DAY_S, pierce_latitude_deg
from rtm10.station.log import amendment_facts

Table = list[list[str]]
UNKNOWN = "–"


def number(value: float | None, decimals: int = 2) -> str:
    return UNKNOWN if value is None else f"{value:z.{decimals}f}".replace("-", "−")


def span_text(first_s: float, last_s: float) -> str:
    first, last = to_datetime(first_s), to_datetime(last_s)
    end = f"{last:%H:%M}" if first.date() == last.date() else f"{last:%Y-%m-%d %H:%M}"
    return f"{first:%Y-%m-%d %H:%M} to {end}"


def headline(contents: Contents) -> list[tuple[str, str, str]]:
    """List the label, value and remark of each figure at the top of the page, of the plain rows."""
    tec = contents.plain.tec_tecu
    spread = f"{number(tec.min(), 1)} to {number(tec.max(), 1)} TECU" if len(tec) else "none yet"
    absolute = number(contents.median("tec_sigma_abs_tecu"))
    t_bp_k, with_tec = contents.median("t_bp_k"), len(contents.measured.time_s)
    source = "fitted" if contents.scale_is_measured else "assumed: no kelvin scale given"
    tiles = [
        ("Median TEC", f"{number(contents.median('tec_tecu'), 1)} TECU", spread),
        (
            "Typical error, 1σ",
            f"{number(contents.median('tec_sigma_tecu'))} TECU",
            f"{absolute} TECU absolute",
        ),
        ("The pole's T_bp", f"{number(t_bp_k)} K", "not known" if t_bp_k is None else source),
        ("Plain turns", f"{len(tec):,}", f"of {len(contents.rows):,}; {with_tec:,} have a TEC"),
    ]
    if contents.agreements and (found := contents.agreements[-1]):
        remark = f"RMS of {found.n} epochs"
        tiles.append(("Against the maps", f"{number(found.rms_tecu)} TECU", remark))
    offsets = (contents.column("tec_gps_tecu") - contents.column("tec_tecu"))[contents.is_plain]
    if np.isfinite(offsets).any():
        low, middle, high = map(number, np.nanpercentile(offsets, [0, 50, 100]))
        tiles.append(("Offset of tec_gps_tecu", f"{middle} TECU", f"{low} to {high} TECU"))
    return tiles


def sessions_table(contents: Contents, parameters: int = 3) -> Table:
    """Make the paper's table 1 for one of its fits. T_bp and F need a kelvin scale."""
    sessions = contents.sessions
    circles = [session.circles.get(parameters) for session in sessions]
    columns = {
        "Session (UTC)": [*(span_text(*session.span_s) for session in sessions), "All"],
        "Kind": [*("day" if session.is_day else "night" for session in sessions), ""],
        "Turns": [*(f"{len(session.time_s):,}" for session in sessions), ""],
    }
    if contents.scale_is_measured:
        radii, mean = contents.plausible_radii(parameters), UNKNOWN
        if radii[1:]:
            error = float(np.std(radii, ddof=1)) / math.sqrt(len(radii))
            mean = _plus_minus(float(np.mean(radii)), error)
        each = (_plus_minus(c.radius, c.scatter) if c else UNKNOWN for c in circles)
        columns[f"T_bp ({contents.unit})"] = [*each, mean]
        columns[f"F ({contents.unit}²)"] = [
            *(number(c.sum_of_squares if c else None) for c in circles),
            "",
        ]
    fit = "Constant centre" if parameters == 3 else "Quadratic centre"
    agreements = {fit: contents.fit_agreements[parameters]}
    if parameters == 3:
        agreements[contents.method or "The table"] = contents.agreements
    for name, found in agreements.items():
        if found:
            columns[f"{name}: mean, RMS (TECU)"] = [*map(_mean_rms, found)]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return [list(columns), *(rows if sessions[1:] else rows[:-1])]


def amendments_table(contents: Contents) -> Table:
    table = [["Id", "Span (UTC, by the station's clock)", "What", "Why"]]
    for one in contents.amendments:
        what = amendment_facts(one.settings, one.exclude) or "a note"
        ignored = not one.is_note and one not in contents.provenance.applied
        span = span_text(one.from_s, one.to_s)
        table.append([str(one.id), span, what + " (not applied)" * ignored, one.why])
    return table


def events_table(contents: Contents) -> Table:
    table = [["Event", "Start (UTC)", "End (UTC)", "Amplitude (TECU)", "Period (min)"]]
    for event in contents.events:
        start, end = (
            "not ended" if time_s is None else f"{to_datetime(time_s):%Y-%m-%d %H:%M}"
            for time_s in (event.start_s, event.end_s)
        )
        size = [number(event.amplitude_tecu), number(event.period_min, 0)]
        table.append([event.kind.replace("_", " ").capitalize(), start, end, *size])
    return table


def days_table(contents: Contents) -> Table:
    """List each day's lowest and highest half hour, at the local time of its middle."""
    table = [["Local date", "Hours", "Minimum (TECU)", "at", "Maximum (TECU)", "at"]]
    for day, means in zip(contents.days, contents.half_hours, strict=True):
        if count := int(np.isfinite(means).sum()):
            part = "" if count >= WHOLE_DAY_SLOTS else " (part)"
            row = [f"{to_datetime(day * DAY_S):%Y-%m-%d}{part}", f"{24 * count / SLOTS:.1f}"]
            for slot in (int(np.nanargmin(means)), int(np.nanargmax(means))):
                row += [
                    number(means[slot], 1),
                    f"{to_datetime((slot + 0.5) * DAY_S / SLOTS):%H:%M}",
                ]
            table.append(row)
    return table


def centres_table(contents: Contents) -> Table:
    maps, changed = dict(contents.centres), contents.provenance.changed
    if contents.mean_map and len(maps) > 1:
        maps["Their mean"] = contents.mean_map
    table = [["Maps", "Epochs", "Mean (TECU)", "RMS (TECU)", "Implied χ_eq"]]
    for name, values in maps.items():
        if found := values.agreement(contents.plain, contents.setup):
            set_deg = contents.setup.pole_chi_eq_deg
            nearest_deg = set_deg + math.remainder(found.chi_eq_deg - set_deg, 180)
            figures = [
                number(found.mean_tecu),
                number(found.rms_tecu),
                UNKNOWN if "chi_eq_deg" in changed else f"{number(nearest_deg, 1)}°",
            ]
            table.append([name, str(found.n), *figures])
        else:
            table.append([name, "0", *[UNKNOWN] * 3])
    return table


def budget_table(contents: Contents) -> Table:
    """Tabulate the median errors over the plain turns, beside the paper's own budget."""
    k = float(np.mean(k_tecu_per_deg(contents.setup, contents.time_s)))
    stokes_k, t_bp_k = contents.median("stokes_sigma_k"), contents.median("t_bp_k")
    relative, absolute = contents.median("tec_sigma_tecu"), contents.median("tec_sigma_abs_tecu")
    from_chi = abs(k) * contents.setup.chi_eq_sigma_deg
    from_k = None
    if relative is not None and absolute is not None:
        rest = contents.column("tec_sigma_abs_tecu") ** 2 - contents.column("tec_sigma_tecu") ** 2
        from_k = math.sqrt(max(0.0, float(np.nanmedian(rest[contents.is_plain])) - from_chi**2))
    noise = noise_tecu(k, stokes_k, t_bp_k) if stokes_k is not None and t_bp_k else None
    return [
        ["Source", "Here (TECU)", "The paper (TECU)"],
        ["Noise of one turn on its own", number(noise), "0.125"],
        ["The change between two turns", number(contents.median("dtec_sigma_tecu")), UNKNOWN],
        ["Noise and spurious signal: the relative error", number(relative), "0.5"],
        [f"χ_eq, known to ±{contents.setup.chi_eq_sigma_deg:g}°", number(from_chi), "1.85"],
        ["K, from the thin shell and the field model", number(from_k), UNKNOWN],
        ["The last three in quadrature: the absolute error", number(absolute), "about 2"],
    ]


def flags_table(contents: Contents) -> Table:
    counts = Counter(flag for row in contents.rows for flag in row.flags)
    return [
        ["Flag", "Turns", "Share"],
        *([flag, str(n), f"{n / len(contents.rows):.1%}"] for flag, n in counts.most_common()),
    ]


def setup_table(contents: Contents) -> Table:
    setup, provenance = contents.setup, contents.provenance
    scale = f"{setup.kelvin_per_mv:g} K/mV" if setup.kelvin_per_mv else "from the pole's brightness"
    if provenance.calibrations:
        scale = f"from {len(provenance.calibrations)} calibration(s) on Cas A"
    elif contents.series.assumed and contents.scale_is_measured:
        scale = "not stated"
    observations = contents.series.observations
    k = float(np.mean(k_tecu_per_deg(setup, contents.time_s)))
    return [
        ["Setting", "Value"],
        ["Site", f"{setup.latitude_deg:g}° N, {setup.longitude_deg:g}° E"],
        ["Pierce point", f"{pierce_latitude_deg(setup):.2f}° N, at {setup.shell_height_km:g} km"],
        ["Frequency", f"{setup.frequency_mhz:g} MHz"],
        ["RC time constant", f"{setup.tau_s:g} s"],
        ["χ_eq", f"{setup.pole_chi_eq_deg:.1f}°"],
        ["K", f"{k:.4f} TECU per degree"],
        ["One wrap of 180°", f"{180 * abs(k):.1f} TECU"],
        ["Kelvin scale", scale],
        *([["Readings", f"{observations.reading_count:,}"]] if observations else []),
        *([f"{key} changed", _history(held)] for key, held in provenance.changed.items()),
    ]


def _history(held: Sequence[TimedValue]) -> str:
    return re.sub(r"T(\d\d:\d\d)[\d:.]+Z", r" \1", history_text(held))


def _plus_minus(value: float, error: float) -> str:
    return f"{number(value, 3)} ± {number(error, 3)}"


def _mean_rms(found: Agreement | None) -> str:
    return f"{number(found.mean_tecu)}, {number(found.rms_tecu)}" if found else UNKNOWN
