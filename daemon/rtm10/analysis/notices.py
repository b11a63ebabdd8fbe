"""What a user must be told of the settings under which an archive's range is reduced."""

from collections.abc import Iterator
from dataclasses import asdict
from itertools import pairwise
from typing import Any

from rtm10.analysis.request import Request
from rtm10.analysis.sources import Archived
from rtm10.runtime.times import to_iso
from rtm10.station.log import Logged, setup_of

_AMEND = "`rtm10 amend --set`"


def of_settings(archived: Archived, request: Request, method: str) -> Iterator[str]:
    """Yield a notice of each change of settings, each override, and the amendments."""

    def values(logged: Logged) -> dict[str, Any]:
        both = asdict(setup_of(logged.entry)) | archived.wiring(logged)
        return {key: value for key, value in both.items() if key != "tec_hint_tecu"}

    logged = [values(one) for one in archived.settings]
    given = asdict(request.setup) if request.setup else {}
    amendments = [one for one in archived.amendments if one.overlaps(*archived.span)]
    for (old, new), (*_, entry) in zip(pairwise(logged), archived.settings[1:], strict=True):
        stated = {
            key
            for one in amendments
            if method != "live" and one.overlaps(entry.time_s - 3600, entry.time_s + 3600)
            for key in one.settings
        }
        if keys := [k for k in new if new[k] != old[k] and k not in given and k not in stated]:
            change = f"{', '.join(keys)} changed at {to_iso(entry.time_s)}"
            if method == "live":
                yield f"{change}; as in the daemon, the new value serves from then on"
            else:
                yield f"{change}; each side has its own value, and {_AMEND} corrects a wrong one"
    if overridden := _differences(given, logged):
        yield f"--config overrides the archive's {overridden}"
    if ignored := _differences(dict(request.wiring), logged):
        yield f"--config cannot change the stored readings' {ignored}; {_AMEND} can"
    if ids := ", ".join(str(one.id) for one in amendments if not one.is_note):
        if method == "live":
            yield f"--method live gives what was published, and ignores the amendment(s) {ids}"
        else:
            yield f"the amendment(s) {ids} of the archive's log are applied"


def _differences(given: dict[str, Any], logged: list[dict[str, Any]]) -> str:
    def text(value: object) -> str:
        return "unset" if value is None else f"{value:.10g}"

    return ", ".join(
        f"{key} ({' and '.join(others)} to {text(value)})"
        for key, value in given.items()
        if (
            others := dict.fromkeys(
                text(one[key]) for one in logged if one.get(key, value) != value
            )
        )
    )
