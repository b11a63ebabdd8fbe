"""The HTTP side: the page, its data, HAPI and the metrics. Nothing here changes anything."""

import functools
import importlib.util
import json
from collections.abc import Awaitable, Callable
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client.exposition import choose_encoder

from rtm10.dashboard.client import Unavailable
from rtm10.dashboard.date_boxes import read_range
from rtm10.dashboard.day_means import MAX_SPAN_DAYS
from rtm10.dashboard.download import ConcurrencyLimit, csv_download
from rtm10.dashboard.hapi import DEFAULT_CONTACT, Hapi
from rtm10.dashboard.metrics import make_registry
from rtm10.dashboard.network import Network
from rtm10.dashboard.page_state import page_state
from rtm10.dashboard.plot_data import PlotData, View
from rtm10.errors import UserError
from rtm10.science.sky import DAY_S

STATIC = Path(__file__).with_name("static")
HEADERS = {
    # Plotly writes its own styles. Nothing may load from, or be sent to, another host.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
COMPRESS_FROM_BYTES = 16_384
DOWNLOADS_AT_ONCE = 8  # Further requests wait for `download.QUEUE_S`, and are then refused.
VIEWS_AT_ONCE = 32
LAST_TIME_S = 7_258_118_400.0  # The year 2200.
_VIEWS: dict[str, Callable[[PlotData, float, float], Awaitable[View]]] = {
    "turns": PlotData.turns,
    "means": PlotData.means,
    "picture": PlotData.picture,
    "marks": PlotData.marks,
    "log": PlotData.log,
    "final_extent": PlotData.final_extent,
    "final_turns": PlotData.final_turns,
    "final_means": functools.partial(PlotData.means, final=True),
    "final_picture": functools.partial(PlotData.picture, final=True),
}

_dumps = functools.partial(json.dumps, allow_nan=False, separators=(",", ":"))


def make_app(network: Network, contact: str = DEFAULT_CONTACT) -> web.Application:
    registry = make_registry(network)
    downloads, views = ConcurrencyLimit(DOWNLOADS_AT_ONCE), ConcurrencyLimit(VIEWS_AT_ONCE)

    async def state(request: web.Request) -> web.Response:
        query = request.query
        return _json(page_state(network, query.get("station"), query.get("revision")))

    async def dates(request: web.Request) -> web.Response:
        try:
            return _json({"range": read_range(*(request.query.get(e, "") for e in ("from", "to")))})
        except UserError as mistake:
            return _json({"mistake": str(mistake)})

    async def plot_data(request: web.Request) -> web.Response:
        name, from_s, to_s = _range_asked(request, network)
        if to_s - from_s > MAX_SPAN_DAYS * DAY_S:
            raise web.HTTPBadRequest(text=f"A plot spans at most {MAX_SPAN_DAYS} days.")
        view, known = _VIEWS[request.match_info["view"]], network.plot_data(name)
        try:
            async with views.take():
                return _json(await view(known, from_s, to_s))
        except Unavailable as error:
            return _json({"problem": str(error)})

    async def download(request: web.Request) -> web.StreamResponse:
        name, from_s, to_s = _range_asked(request, network)
        if (series := request.query.get("series", "live")) not in ("live", "final"):
            raise web.HTTPBadRequest(text="`series` is `live` or `final`.")
        client = network.clients[name]
        final = network.plot_data(name).final if series == "final" else None
        try:
            async with downloads.take():
                return await csv_download(request, client, final, from_s, to_s)
        except Unavailable as error:
            raise web.HTTPServiceUnavailable(text=f"No download: {error}.") from None

    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)

    app = web.Application()
    app.on_response_prepare.append(add_headers)
    app.router.add_get("/", _file(STATIC / "index.html"))
    app.router.add_get("/state", state)
    app.router.add_get(f"/past/{{view:{'|'.join(_VIEWS)}}}", plot_data)
    app.router.add_get("/dates", dates)
    app.router.add_get("/tec.csv", download)
    app.router.add_get("/hapi{endpoint:(/.*)?}", Hapi(network, downloads, contact).answer)
    app.router.add_get("/metrics", metrics)
    app.router.add_get("/plotly.min.js", _file(_plotly_js()))
    app.router.add_static("/static", STATIC)
    return app


def _json(data: object) -> web.Response:
    text = _dumps(data)
    response = web.json_response(text=text)
    if len(text) >= COMPRESS_FROM_BYTES:
        response.enable_compression()
    return response


def _range_asked(request: web.Request, network: Network) -> tuple[str, float, float]:
    name = request.query.get("station", "")
    if name not in network.stations:
        raise web.HTTPNotFound(text="There is no such station.")
    try:
        from_s, to_s = float(request.query["from"]), float(request.query["to"])
    except (KeyError, ValueError):
        from_s = to_s = 0.0
    if not -LAST_TIME_S <= from_s < to_s <= LAST_TIME_S:
        raise web.HTTPBadRequest(text="Give `from` and a later `to`, in Unix seconds.")
    return name, from_s, to_s


def _file(path: Path) -> Handler:
    async def handler(_: web.Request) -> web.FileResponse:
        return web.FileResponse(path)

    return handler


def _plotly_js() -> Path:
    """Find plotly's script without importing plotly, of which nothing else is used."""
    spec = importlib.util.find_spec("plotly")
    if spec and spec.origin:
        path = Path(spec.origin).parent / "package_data" / "plotly.min.js"
        if path.is_file():
            return path
    raise UserError("the plotly package or its plotly.min.js is missing; install rtm10 again")
