"""The numbers that a report shows."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rtm10.analysis.maps import MapValues, logged_centres, mean_of_centres, mean_of_logged
from rtm10.analysis.series import Series
from rtm10.formats.ionex import MapSeries
from rtm10.formats.results import TecSeries, column_of, series_of
from rtm10.science.circle import Circle, fit_circle
from rtm10.science.comparison import SHORTEST_SESSION_S, Agreement, nights_and_days, session_of
from rtm10.science.day_grid import DayGrid, days_between
from rtm10.science.faraday import k_tecu_per_deg
from rtm10.science.records import Complexes, Flag, Floats, Mask
from rtm10.science.sky import DAY_S, sun_elevation_sine
from rtm10.station.amendments import Amendment

LONG_S = 35 * DAY_S  # Beyond this a day is too narrow to show its course.
PAPER_METHODS = {3: "paper3", 7: "paper7"}

Agreements = list[Agreement | None]  # Each session's with the maps, and last that of them all.


@dataclass(frozen=True, slots=True)
class Session:
    """Holds a night's or a day's points Q + iU, and the paper's circles by number of parameters."""

    span_s: tuple[float, float]
    is_day: bool
    time_s: Floats
    points: Complexes
    circles: dict[int, Circle]


class Contents:
    def __init__(self, series: Series, centres: Mapping[str, MapSeries]) -> None:
        self.series, self.provenance = series, series.provenance
        self.method, self.setup = series.provenance.method, series.provenance.setup
        self.is_tracked = self.method not in PAPER_METHODS.values()
        self.rows = sorted(series.rows, key=lambda row: row.time_s)
        self.time_s = self.column("time_s")
        self.is_plain: Mask = np.array([row.plain for row in self.rows], bool)
        self.measured = series_of(self.rows)
        self.plain = series_of([row for row in self.rows if row.plain])
        in_kelvin, in_mv = (self.complex_column(f"q_{u}", f"u_{u}") for u in ("k", "mv"))
        self.unit = "K" if np.isfinite(in_kelvin).any() else "mV"
        self.points = in_kelvin if self.unit == "K" else in_mv
        self.points[[Flag.EXCLUDED in row.flags for row in self.rows]] = np.nan
        self.scale_is_measured = any(Flag.UNCALIBRATED not in row.flags for row in self.rows)
        self.is_long = np.ptp(self.time_s) > LONG_S
        self.events = series.events()
        self.days = days_between(self.time_s[0], self.time_s[-1], self.setup.longitude_deg)
        self.half_hours = self.by_half_hour(self.plain.time_s, self.plain.tec_tecu)

        self._spans = nights_and_days(self.time_s, self.setup)
        points, self.has_one_scale = self.points, self.scale_is_measured
        if not self.scale_is_measured and (both := np.abs(in_mv * points) > 0).any():
            # The assumed scale follows the method's own radius, which would bend a circle.
            points = np.where(both, in_mv * np.median(np.abs(points[both] / in_mv[both])), np.nan)
            self.has_one_scale = True
        known = np.isfinite(points)
        time_s, points = self.time_s[known], points[known]
        ends = session_of(self._spans, time_s).searchsorted(range(1, len(self._spans)))
        parts = self._spans, np.split(time_s, ends), np.split(points, ends)
        self.sessions = list(map(self._session, *parts))
        self._in_session = np.flatnonzero(known)  # The rows of the sessions' points.

        self.centres = {name: MapValues.of(maps) for name, maps in centres.items()}
        self.mean_map = mean_of_centres(centres) if centres else None
        span = self.time_s[0], self.time_s[-1]
        if (
            not centres
            and series.observations
            and (logged := series.observations.maps_between(*span))
        ):
            self.centres, self.mean_map = logged_centres(logged), mean_of_logged(logged)
        self.agreements = self._against_maps(self.plain)
        self.fit_agreements = {n: self._against_maps(self._tec_by_fit(n)) for n in PAPER_METHODS}

    @property
    def amendments(self) -> list[Amendment]:
        both = [*self.provenance.applied, *self.provenance.not_applied]
        return sorted(both, key=lambda one: one.id)

    def by_half_hour(self, time_s: Floats, values: Floats) -> Floats:
        """Average values over each half hour of local time, in a row for each of the days."""
        grid = DayGrid(self.days, self.setup.longitude_deg)
        grid.add(time_s, values)
        return grid.means()

    def plausible_radii(self, parameters: int) -> list[float]:
        """List the sessions' radii by one of the paper's fits, but for those where it failed."""
        radii = {
            count: [s.circles[count].radius for s in self.sessions if count in s.circles]
            for count in (3, parameters)
        }
        usual = float(np.median(radii[3])) if radii[3] else 0.0
        return [radius for radius in radii[parameters] if usual / 2 <= radius <= 2 * usual]

    def column(self, name: str) -> Floats:
        return column_of(self.rows, name)

    def complex_column(self, q_name: str, u_name: str) -> Complexes:
        return np.asarray(self.column(q_name) + 1j * self.column(u_name), np.complex128)

    def median(self, name: str, plain: bool = True) -> float | None:
        values = self.column(name)[self.is_plain | (not plain)]
        return float(np.nanmedian(values)) if np.isfinite(values).any() else None

    def _session(self, span_s: tuple[float, float], time_s: Floats, points: Complexes) -> Session:
        circles = {}
        if len(time_s) and np.ptp(time_s) >= SHORTEST_SESSION_S:
            for parameters in PAPER_METHODS:
                with suppress(ValueError):  # Too few points.
                    circles[parameters] = fit_circle(time_s, points, parameters)
        sunlit = sun_elevation_sine(np.linspace(*span_s, 49), self.setup) > 0
        return Session(span_s, bool(sunlit.mean() > 0.5), time_s, points, circles)

    def _tec_by_fit(self, parameters: int) -> TecSeries | None:
        """Read the plain turns about their session's circle, on the branch nearest the method's.

        None if the rows do not tell the centre about which their own TEC was read.
        """
        arms = np.full(len(self.rows), np.nan, np.complex128)
        arms[self._in_session] = np.concatenate(
            [
                s.points
                - (s.circles[parameters].centre(s.time_s) if parameters in s.circles else np.nan)
                for s in self.sessions
            ]
        )
        own_arms = self.points - self.complex_column("spurious_q_k", "spurious_u_k")
        if not (self.has_one_scale and np.isfinite(own_arms).any()):
            return None
        turned_deg = np.degrees(np.angle(arms * own_arms.conj())) / 2
        tec_tecu = (
            self.column("tec_turn_tecu") + k_tecu_per_deg(self.setup, self.time_s) * turned_deg
        )
        tec_tecu = tec_tecu[self.is_plain]
        known = np.isfinite(tec_tecu)
        return TecSeries(self.plain.time_s[known], tec_tecu[known], self.plain.doubt_bits[known])

    def _against_maps(self, tec: TecSeries | None) -> Agreements:
        if tec is None or self.mean_map is None:
            return []
        each = self.mean_map.by_session(tec, self.setup, self._spans)
        return [*each, self.mean_map.agreement(tec, self.setup)]
