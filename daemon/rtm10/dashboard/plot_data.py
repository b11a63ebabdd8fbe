"""The data of the page's plots and lists for a range of time, as JSON that only the page reads."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from typing import Any, TypeVar

import numpy as np

from rtm10.dashboard.client import StationClient, Unavailable, at_most
from rtm10.dashboard.day_means import DayMeans, FinalDayMeans, Grid
from rtm10.dashboard.final_series import FinalSeriesReader
from rtm10.dashboard.marks import (
    CRASH,
    CRASH_MESSAGE,
    MAX_MESSAGE_CHARS,
    Amendments,
    Events,
    MapValues,
    Outages,
)
from rtm10.dashboard.results import Row
from rtm10.dashboard.series import DETREND_S, series_of
from rtm10.mqtt.messages import LogEntry, Result
from rtm10.science import quiet_day
from rtm10.science.day_grid import (
    WHOLE_DAY_SLOTS,
    DayGrid,
    daily_range,
    days_between,
    midnight_s,
    slot_times_s,
    whole_days,
)
from rtm10.science.records import Floats
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, sun_elevation_sine

HALF_HOURS_UP_TO_S = 35 * DAY_S  # Beyond this a day is too narrow to show its course.
MAX_ROWS = 5000  # The most turns that are fetched to be plotted singly.
MAX_MARKED_EVENTS = 1000
MAX_KEPT_LOG_LINES = 1000
_NIGHT_STEP_S = 120.0

View = dict[str, Any]
R = TypeVar("R", bound=Result)


class PlotData:
    """Holds what has been fetched from one archive, for one site.

    A view with final values says in `final` between which times they are, and when they were made.
    """

    def __init__(self, client: StationClient) -> None:
        self._client, self._station = client, client.station
        self._made_for = self._identity()
        self._longitude_deg = self._station.site[1] if self._station.site else 0.0
        self.days = DayMeans(client, self._longitude_deg)
        self.events, self._maps = Events(client), MapValues(client)
        self.final, self._amendments = FinalSeriesReader(client), Amendments(client)
        self._final_days: FinalDayMeans | None = None
        self._outages = Outages(client)
        self._log_lines: list[View] = []

    @property
    def outdated(self) -> bool:
        return self._made_for != self._identity()

    def _identity(self) -> object:
        return self._station.results.archive, self._station.site

    async def turns(self, from_s: float, to_s: float) -> View:
        """Give every result, with enough on either side to detrend the ends."""
        results = await _drawable(self._client.results(from_s - DETREND_S, to_s + DETREND_S))
        rows = [Row.of(result, result.seq) for result in results]
        return {"series": series_of(rows, self._station.period_s)}

    async def final_extent(self, _from_s: float, _to_s: float) -> View:
        """Tell where there is a final series. Only this view waits on a station that gives none."""
        if (extent := await self.final.extent()) is None:
            return {"span": None}
        series = extent.series
        return {"span": extent[:2], "revision": series.revision, "log_id": series.log_id}

    async def final_turns(self, from_s: float, to_s: float) -> View:
        """Give the final series as `turns` gives the live one. The page puts the two together."""
        if (extent := await self.final.extent()) is None:
            return {}
        ends_s = max(from_s - DETREND_S, extent.from_s), min(to_s + DETREND_S, extent.to_s)
        results = await _drawable(self.final.pages(extent, *ends_s))
        rows = [Row.of(result, seq) for seq, result in enumerate(results)]
        made_s = [row.made.timestamp() for row in results if from_s <= row.time.timestamp() < to_s]
        return {"series": series_of(rows, self._station.period_s), "final": _final(ends_s, made_s)}

    async def means(self, from_s: float, to_s: float, final: bool = False) -> View:
        """Give half-hour means with the quiet-day curve and the nights, or else daily ranges."""
        days = days_between(from_s, to_s, self._longitude_deg)
        daily = to_s - from_s > HALF_HOURS_UP_TO_S
        earlier = 0 if daily else quiet_day.DAYS
        wanted = range(days.start - earlier, days.stop)
        grid, view = await self._grid(wanted, days, final, daily)
        view["daily"] = daily
        if daily:
            low, mean, high = map(_listed, daily_range(whole_days(grid.plain_tecu)))
            return view | {"time": self._noons_s(days), "tec_tecu": mean, "low": low, "high": high}
        time_s, plain = slot_times_s(wanted, self._longitude_deg), grid.plain_tecu
        quiet = [
            quiet_day.quiet_day(time_s[before], plain[before], self._longitude_deg).tec_tecu
            for before in (slice(day, day + earlier) for day in range(len(days)))
        ]
        return view | {
            "time": _listed(time_s[earlier:].ravel()),
            "tec_tecu": _listed(plain[earlier:].ravel()),
            "doubted_tecu": _listed(np.where(np.isnan(plain), grid.doubted_tecu, np.nan)[earlier:]),
            "quiet_tecu": _listed(np.concatenate(quiet)),
            "nights": self._nights(from_s, to_s),
        }

    async def picture(self, from_s: float, to_s: float, final: bool = False) -> View:
        """Give the plain TEC by local date and half hour."""
        days = days_between(from_s, to_s, self._longitude_deg)
        grid, view = await self._grid(days, days, final, daily=False)
        return view | {
            "first_day": days.start,
            "first_midnight": midnight_s(days.start, self._longitude_deg),
            "tec_tecu": [_listed(half_hour) for half_hour in grid.plain_tecu.T],
        }

    async def _grid(
        self, wanted: range, shown: range, final: bool, daily: bool
    ) -> tuple[Grid, View]:
        """Return the means, and what the page must say of them. They are live if none is final."""
        final_problem = None
        if final and (extent := await self.final.extent()):
            if self._final_days is None or self._final_days.extent != extent:
                self._final_days = FinalDayMeans(self._client, self.days, self.final, extent)
            days = self._final_days
            grid = await days.with_live(wanted, daily)
            if (made_s := days.made_s(shown)) or (grid.missing_days and not grid.problem):
                return grid, _progress(grid) | {"final": _final(days.span_s(daily), made_s)}
            final_problem = grid.problem
        grid = await self.days.grid(wanted)
        return grid, _progress(grid) | {"final": None, "final_problem": final_problem}

    async def marks(self, from_s: float, to_s: float) -> View:
        """Give the events, the amendments and the maps' values. Each may fail on its own."""
        events, amendments, maps = self.events, self._amendments, self._maps
        await asyncio.gather(events.catch_up(), amendments.catch_up(), maps.catch_up())
        found = events.between(from_s, to_s)
        if to_s - from_s > HALF_HOURS_UP_TO_S:
            days = days_between(from_s, to_s, self._longitude_deg)
            grid = DayGrid(days, self._longitude_deg)
            grid.add(*maps.between(from_s - DAY_S, to_s + DAY_S))
            means = grid.means()
            whole = 2 * np.isfinite(means).sum(axis=1) >= WHOLE_DAY_SLOTS  # The values are hourly.
            time_s = self._noons_s(days)
            tec_tecu = _listed(np.where(whole, daily_range(means)[1], np.nan))
        else:
            time_s, tec_tecu = map(_listed, maps.between(from_s, to_s))
        return {
            "events": [mark._asdict() for mark in found[-MAX_MARKED_EVENTS:]],
            "events_left_out": len(found[:-MAX_MARKED_EVENTS]),
            "events_problem": events.problem,
            "maps": {"time": time_s, "tec_tecu": tec_tecu},
            "maps_problem": maps.problem,
            "amendments": amendments.in_force(from_s, to_s),
            "withdrawn_ids": list(amendments.withdrawn_by),
            "amended_id": amendments.last_change_id(from_s, to_s),
            "amendments_problem": amendments.problem,
            "pending": events.pending or amendments.pending or maps.pending,
        }

    async def log(self, from_s: float, to_s: float) -> View:
        """Give the latest entries, and the outages that reach into the range from before it.

        If the station cannot be asked, the entries are those that were fetched earlier.
        """
        inside = [line for line in self._log_lines if from_s <= line["time"] < to_s]
        lines, cut, problem = sorted(inside, key=lambda line: line["id"]), False, None
        try:
            entries, cut = await self._client.latest_entries(from_s, to_s)
            crashed = await self._outages.starts_after_crashes(entries)
            lines = [_log_line(entry, entry.id in crashed) for entry in entries]
            others = [line for line in self._log_lines if not from_s <= line["time"] < to_s]
            self._log_lines = [*others, *lines][-MAX_KEPT_LOG_LINES:]
        except Unavailable as error:
            problem = str(error)
        return {
            "entries": lines,
            "cut": cut,
            "outages": [one._asdict() for one in self._outages.reaching(from_s)],
            "pending": self._outages.pending,
            "problem": problem or self._outages.problem,
        }

    def _noons_s(self, days: range) -> list[float | None]:
        return [midnight_s(day, self._longitude_deg) + DAY_S / 2 for day in days]

    def _nights(self, from_s: float, to_s: float) -> list[list[float]]:
        """List each sunset with the sunrise after it."""
        if self._station.site is None:
            return []
        latitude_deg, longitude_deg = self._station.site
        site = Setup(latitude_deg=latitude_deg, longitude_deg=longitude_deg)
        steps = np.arange(from_s // _NIGHT_STEP_S, to_s // _NIGHT_STEP_S + 2, dtype=np.float64)
        dark = sun_elevation_sine(steps * _NIGHT_STEP_S, site) < 0
        edges = np.flatnonzero(np.diff(dark, prepend=False, append=False))
        nights: list[list[float]] = ((steps[0] + edges) * _NIGHT_STEP_S).reshape(-1, 2).tolist()
        return nights


async def _drawable(pages: AsyncIterator[list[R]]) -> list[R]:
    if (results := await at_most(MAX_ROWS, pages)) is None:
        raise Unavailable("this range has too many turns to draw; zoom in")
    return results


def _log_line(entry: LogEntry, after_crash: bool) -> View:
    kind, message = entry.kind, entry.message[:MAX_MESSAGE_CHARS]
    if after_crash:
        kind, message = CRASH, f"{message} {CRASH_MESSAGE}"
    return {"id": entry.id, "time": entry.time.timestamp(), "kind": kind, "message": message}


def _progress(grid: Grid) -> View:
    return {"pending": grid.missing_days, "problem": grid.problem}


def _final(span_s: tuple[float, float], made_s: Sequence[float]) -> View:
    return {"span": span_s, "made": [min(made_s), max(made_s)] if made_s else None}


def _listed(values: Floats) -> list[float | None]:
    return [value if value == value else None for value in np.round(values, 3).ravel().tolist()]
