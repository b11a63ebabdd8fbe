"""The HTTP side: the page, its data and the metrics. Nothing here changes anything."""

import functools
import importlib.util
import json
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client.exposition import choose_encoder

from rtm10.dashboard.metrics import make_registry
from rtm10.dashboard.network import Network
from rtm10.dashboard.view import page_state
from rtm10.errors import UserError

STATIC = Path(__file__).with_name("static")
HEADERS = {
    # Plotly writes its own styles. Nothing may load from, or be sent to, another host.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
COMPRESS_FROM_BYTES = 16_384

_dumps = functools.partial(json.dumps, allow_nan=False, separators=(",", ":"))


def make_app(network: Network) -> web.Application:
    registry = make_registry(network)

    async def state(request: web.Request) -> web.Response:
        query = request.query
        text = _dumps(page_state(network, query.get("station"), query.get("revision")))
        response = web.json_response(text=text)
        if len(text) >= COMPRESS_FROM_BYTES:
            response.enable_compression()
        return response

    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)

    app = web.Application()
    app.on_response_prepare.append(add_headers)
    app.router.add_get("/", _file(STATIC / "index.html"))
    app.router.add_get("/state", state)
    app.router.add_get("/metrics", metrics)
    app.router.add_get("/plotly.min.js", _file(_plotly_js()))
    app.router.add_static("/static", STATIC)
    return app


def _file(path: Path) -> Handler:
    async def handler(_: web.Request) -> web.FileResponse:
        return web.FileResponse(path)

    return handler


def _plotly_js() -> Path:
    """Found without importing plotly, of which only this file is used."""
    spec = importlib.util.find_spec("plotly")
    if spec and spec.origin:
        path = Path(spec.origin).parent / "package_data" / "plotly.min.js"
        if path.is_file():
            return path
    raise UserError("the plotly package or its plotly.min.js is missing; install rtm10 again")
