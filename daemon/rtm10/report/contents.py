"""The numbers that a report shows."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rtm10.analysis.maps import MapValues, mean_of_centres
from rtm10.analysis.observations import Observations
from rtm10.formats.ionex import MapSeries
from rtm10.formats.results import column_of, series_of
from rtm10.formats.unpack import Progress, part_of
from rtm10.science.circle import Circle, fit_circle
from rtm10.science.comparison import Agreement, session_of, sessions
from rtm10.science.records import Complexes, Floats, Rotation

PAPER_METHODS = {3: "paper3", 7: "paper7"}
_SHORTEST_FIT_S = 3 * 3600.0  # A quarter of the circle; a shorter arc does not fix its centre.


@dataclass(frozen=True, slots=True)
class Session:
    """About half a day of points Q + iU, and the paper's circles, by number of parameters."""

    span_s: tuple[float, float]
    time_s: Floats
    points: Complexes
    circles: dict[int, Circle]


class Contents:
    def __init__(
        self,
        observations: Observations,
        method: str,
        rows: Sequence[Rotation],
        centres: Mapping[str, MapSeries],
        progress: Progress | None = None,
    ) -> None:
        self.observations, self.method, self.setup = observations, method, observations.setup
        self.rows = sorted(rows, key=lambda row: row.time_s)
        self.time_s = self.column("time_s")
        self.measured = series_of(self.rows)
        in_kelvin, in_mv = (self.complex_column(f"q_{u}", f"u_{u}") for u in ("k", "mv"))
        self.unit = "K" if np.isfinite(in_kelvin).any() else "mV"
        self.points = in_kelvin if self.unit == "K" else in_mv
        self.scale_is_measured = bool(observations.calibrations or self.setup.kelvin_per_mv)
        spans = sessions(self.time_s)
        which = np.where(np.isfinite(self.points), session_of(spans, self.time_s), -1)
        self.sessions = [
            _session(span, self.time_s[which == index], self.points[which == index])
            for index, span in enumerate(spans)
        ]

        self.centres = {name: MapValues.of(series) for name, series in centres.items()}
        self.mean_map = mean_of_centres(centres) if centres else None
        # For each method, each session's agreement with the maps, and last that of them all.
        self.agreements: dict[str, list[Agreement | None]] = {}
        methods = list(dict.fromkeys([method, *PAPER_METHODS.values()]))
        for done, name in enumerate(methods):
            if self.mean_map:
                share = part_of(progress, done / len(methods), (done + 1) / len(methods))
                series = series_of(
                    self.rows if name == method else observations.reduce(name, share)
                )
                self.agreements[name] = [
                    *self.mean_map.by_session(series, self.setup, spans),
                    self.mean_map.agreement(series, self.setup),
                ]

    def column(self, name: str) -> Floats:
        return column_of(self.rows, name)

    def complex_column(self, q_name: str, u_name: str) -> Complexes:
        return np.asarray(self.column(q_name) + 1j * self.column(u_name), np.complex128)

    def median(self, name: str) -> float | None:
        values = self.column(name)
        return float(np.nanmedian(values)) if np.isfinite(values).any() else None


def _session(span_s: tuple[float, float], time_s: Floats, points: Complexes) -> Session:
    circles = {}
    if len(time_s) and np.ptp(time_s) >= _SHORTEST_FIT_S:
        for parameters in PAPER_METHODS:
            with suppress(ValueError):  # Too few points.
                circles[parameters] = fit_circle(time_s, points, parameters)
    return Session(span_s, time_s, points, circles)
