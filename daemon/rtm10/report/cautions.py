"""What a reader must know before trusting the top of the page."""

from collections.abc import Iterator

import numpy as np

from rtm10.report.contents import Contents
from rtm10.science.comparison import SHORTEST_SESSION_S

_FEW_SHARE = 0.5  # Of all turns; with less, the median is not that of the whole range.


def cautions(contents: Contents) -> Iterator[str]:
    plain, count = len(contents.plain.time_s), len(contents.rows)
    if not plain:
        yield "No turn is plain, so these figures are empty; the flags below say why."
    elif plain < _FEW_SHARE * count or plain * contents.setup.period_s < SHORTEST_SESSION_S:
        yield (
            f"Few turns are plain, {plain:,} of {count:,}, so these figures say little of the "
            "whole range."
        )
    if any(not one.is_note for one in contents.provenance.not_applied):
        yield "These rows do not obey every amendment; see Amendments."
    if not contents.series.observations:
        yield _left_out(contents)
    if contents.series.assumed:
        yield (
            "The file does not state all its settings. Those under Setup are assumed, and local "
            "times, the maps' values and the implied χ_eq depend on them."
        )


def scope(contents: Contents) -> str:
    source = "reduction" if contents.series.observations else "search of the table"
    return (
        "These figures are of the plain turns alone: those with a TEC and no harmful flag. "
        f"Events come from this report's own {source}, and may differ from those that the station "
        "published."
    )


def _left_out(contents: Contents) -> str:
    lacking = ["the number of readings"]
    if not np.isfinite(contents.column("stokes_sigma_k")).any():
        lacking += ["the noise of one turn", "the weakest waves"]
    if not np.isfinite(contents.column("spurious_q_k")).any():
        lacking[2:] = ["waves", "sudden increases", "the method's T_bp and spurious signal"]
    if contents.centres and not contents.fit_agreements[3]:
        lacking.append("the TEC of the paper's fits")
    return (
        "This report is made from a table of results, and leaves out what needs the raw "
        f"readings: {', '.join(lacking)}. Maps are only overlaid, and choose no branch."
    )
