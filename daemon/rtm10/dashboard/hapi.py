"""The endpoints of HAPI, the Heliophysics Application Programmer's Interface."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from aiohttp import web

from rtm10 import __version__
from rtm10.dashboard.client import Unavailable
from rtm10.dashboard.download import Busy, ConcurrencyLimit, Windows, stream
from rtm10.dashboard.hapi_request import (
    FORMATS,
    STATUSES,
    HapiError,
    arguments_of,
    columns_of,
    range_of,
)
from rtm10.dashboard.network import Network
from rtm10.dashboard.station import Station
from rtm10.dashboard.table import COLUMNS, FINAL_COLUMNS, TEXT_BYTES, binary_rows, csv_rows
from rtm10.formats.netcdf import VARIABLES
from rtm10.mqtt.messages import Result
from rtm10.runtime.times import to_iso
from rtm10.science.sky import DAY_S

VERSION = "3.2"
DEFAULT_CONTACT = "The operator of this dashboard"
FILL = "NaN"

_INFO = ("dataset", "parameters", "resolve_references")
_ARGUMENTS = {
    "": (),
    "/about": (),
    "/capabilities": (),
    "/catalog": (),
    "/info": _INFO,
    "/data": (*_INFO, "start", "stop", "include", "format"),
}
_FLAGS = (
    "why a value is missing or deserves less trust, joined by |; "
    "any but uncalibrated and no_previous casts doubt on the TEC"
)
# HAPI allows neither _ nor . in an id. No station's name has : or /, so no two ids can meet.
_VALID_ID = str.maketrans("_.", ":/")
# Clients of `tec` may count on its records' length, so it gets no new column.
_TEC_COLUMNS = COLUMNS[: COLUMNS.index("tec_gps_sigma_tecu") + 1]


@dataclass(frozen=True, slots=True, kw_only=True)
class Dataset:
    name: str
    title: str
    columns: tuple[str, ...] = COLUMNS
    is_final: bool = False
    time_name: str = "Time"  # hapiclient's `n_chunks` fails on any other.
    no_flags: str = "none"  # HAPI's verifier refuses an empty cell.
    valid_id: bool = True

    @property
    def parameters(self) -> dict[str, str]:
        """Give the column of each parameter, in order."""
        return {self.time_name if column == "time" else column: column for column in self.columns}

    def id_at(self, station: str) -> str:
        return f"{station.translate(_VALID_ID) if self.valid_id else station}/{self.name}"


DATASETS = (
    Dataset(
        name="tec", title="TEC", columns=_TEC_COLUMNS, time_name="time", no_flags="", valid_id=False
    ),
    Dataset(name="live", title="Live TEC"),
    Dataset(name="final", title="Final TEC", columns=FINAL_COLUMNS, is_final=True),
)


class Hapi:
    def __init__(self, network: Network, downloads: ConcurrencyLimit, contact: str) -> None:
        self._network, self._downloads, self._contact = network, downloads, contact

    async def answer(self, request: web.Request) -> web.StreamResponse:
        try:
            return await self._route(request, request.match_info["endpoint"])
        except HapiError as error:
            return _json({}, error.code, error.detail)
        except Unavailable as error:
            return _json({}, 1500 if isinstance(error, Busy) else 1501, str(error))

    async def _route(self, request: web.Request, endpoint: str) -> web.StreamResponse:
        if endpoint.endswith("/") and endpoint[:-1] in _ARGUMENTS:
            # Relative, so that it holds behind a proxy.
            query = request.rel_url.raw_query_string
            place = f"..{endpoint[:-1] or '/hapi'}{'?' if query else ''}{query}"
            return web.Response(status=301, headers={"Location": place})
        if endpoint not in _ARGUMENTS:
            raise HapiError(1400, "there is no such endpoint")
        arguments = arguments_of(request.query.items(), _ARGUMENTS[endpoint])
        match endpoint:
            case "":
                return web.Response(text=_landing_page(self._datasets()), content_type="text/html")
            case "/about":
                title = "RTM-10 ionospheric TEC"
                return _json({"id": "rtm10", "title": title, "contact": self._contact})
            case "/capabilities":
                return _json({"outputFormats": list(FORMATS)})
            case "/catalog":
                entries = [_catalog_entry(*each) for each in self._datasets().values()]
                return _json({"catalog": entries})
        if "dataset" not in arguments:
            raise HapiError(1400, "dataset is missing")
        if not (found := self._datasets().get(arguments["dataset"])):
            raise HapiError(1406)
        if endpoint == "/info":
            return _json(await self._info(*found, arguments))
        return await self._data(request, *found, arguments)

    def _datasets(self) -> dict[str, tuple[Station, Dataset]]:
        return {
            dataset.id_at(name): (self._network.stations[name], dataset)
            for name in sorted(self._network.stations)
            for dataset in DATASETS
        }

    async def _info(
        self, station: Station, dataset: Dataset, arguments: dict[str, str]
    ) -> dict[str, Any]:
        columns = columns_of(arguments, dataset.parameters)
        times_s = await self._known_times_s(station, dataset) or [station.time_s() or 0.0]
        start_s = min(times_s)
        stop_s = math.floor(max(times_s)) + 1  # A request up to it includes the last result.
        title = _catalog_entry(station, dataset)["title"]
        info = {
            "startDate": to_iso(start_s),
            "stopDate": to_iso(stop_s),
            "sampleStartDate": to_iso(max(start_s, stop_s - DAY_S)),
            "sampleStopDate": to_iso(stop_s),
            "cadence": f"PT{station.period_s:g}S",
            "timeStampLocation": "center",
            "description": f"{title}: vertical total electron content "
            "from the Faraday rotation of the north celestial pole, at each turn of the feed.",
            "x_simulated": station.shows_simulated,
            "parameters": [{"name": name} | _parameter(c, dataset) for name, c in columns.items()],
        }
        if station.site:
            info["x_latitude_deg"], info["x_longitude_deg"] = station.site
        return info

    async def _known_times_s(self, station: Station, dataset: Dataset) -> list[float]:
        """List some times of the dataset, with its first and its last among them."""
        plot_data = self._network.plot_data(station.name)
        if dataset.is_final:
            extent = await plot_data.final.extent(fresh=True)
            ends = (extent.series.first, extent.series.last) if extent else ()
            return [end.timestamp() for end in ends]
        first_s = await plot_data.days.first_s()
        times_s = [row.time_s for row in station.results.rows] or [station.time_s() or 0.0]
        return times_s if first_s is None else [first_s, *times_s]

    async def _data(
        self, request: web.Request, station: Station, dataset: Dataset, arguments: dict[str, str]
    ) -> web.StreamResponse:
        columns = list(columns_of(arguments, dataset.parameters).values())
        span_s = range_of(arguments)
        client = self._network.clients[station.name]
        final = self._network.plot_data(station.name).final if dataset.is_final else None
        form = arguments.get("format", "csv")
        info = await self._info(station, dataset, arguments) if "include" in arguments else None

        def begin(any_rows: bool) -> tuple[web.StreamResponse, bytes]:
            code = 1200 if any_rows else 1201
            headers = {"Content-Type": FORMATS[form]}
            response = web.StreamResponse(reason=_reason(code), headers=headers)
            if info is None:
                return response, b""
            lines = json.dumps(_head(code) | info | {"format": form}, indent=1).splitlines()
            return response, "".join(f"#{line}\n" for line in lines).encode()

        def encode(rows: Sequence[Result]) -> bytes:
            if form == "csv":
                return csv_rows(rows, columns, FILL, dataset.no_flags)
            return binary_rows(rows, columns, dataset.no_flags)

        async with self._downloads.take():
            windows: Windows = (
                final.pages(await final.extent(fresh=True), *span_s)
                if final
                else client.results_in_time_order(*span_s)
            )
            return await stream(request, windows, begin, encode)


def _catalog_entry(station: Station, dataset: Dataset) -> dict[str, str]:
    mark = " (SIMULATED)" if station.shows_simulated else ""
    return {"id": dataset.id_at(station.name), "title": f"{dataset.title} at {station.name}{mark}"}


def _parameter(column: str, dataset: Dataset) -> dict[str, Any]:
    if column in TEXT_BYTES:
        flags = _FLAGS + f"; {dataset.no_flags} if there is no flag" * bool(dataset.no_flags)
        kind, units, description = {
            "time": ("isotime", "UTC", "middle of the turn"),
            "flags": ("string", None, flags),
            "made": ("isotime", "UTC", VARIABLES["made"][1]),
            "version": ("string", None, VARIABLES["version"][1]),
        }[column]
        form = {"type": kind, "length": TEXT_BYTES[column], "fill": None}
    else:
        units, description = VARIABLES[column]
        units = "TECU" if column.endswith("_tecu") else units
        form = {"type": "double", "fill": FILL}
    return {**form, "units": units, "description": description}


def _head(code: int, detail: str = "") -> dict[str, Any]:
    message = STATUSES[code][1] + (f": {detail}" if detail else "")
    return {"HAPI": VERSION, "status": {"code": code, "message": message}}


def _reason(code: int) -> str:
    return f"HAPI {code} {STATUSES[code][1]}"


def _json(body: dict[str, Any], code: int = 1200, detail: str = "") -> web.Response:
    status = STATUSES[code][0]
    return web.json_response(_head(code, detail) | body, status=status, reason=_reason(code))


def _landing_page(datasets: dict[str, tuple[Station, Dataset]]) -> str:
    """List the endpoints as HTML. A dataset's id has no character that needs escaping."""
    links = ["about", "capabilities", "catalog"]
    for id_, (station, dataset) in datasets.items():
        links.append(f"info?dataset={id_}")
        if not dataset.is_final and (newest := station.results.latest):
            stop_s = math.floor(newest.time.timestamp()) + 1
            last_day = f"start={to_iso(stop_s - DAY_S)}&amp;stop={to_iso(stop_s)}"
            links.append(f"data?dataset={id_}&amp;{last_day}")
    items = "".join(f'<li><a href="hapi/{link}">{link}</a></li>' for link in links)
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>RTM-10 HAPI server</title>'
        f"<h1>HAPI {VERSION} server</h1><p>Ionospheric TEC, served by rtm10 {__version__}. "
        "Each <code>data</code> link gives a station's latest day.</p>"
        f'<ul>{items}</ul><p><a href="./">The dashboard</a></p>'
    )
