"""Streaming a range of results to a client, one window of them in memory at a time."""

import asyncio
import contextlib
import socket
import struct
from collections.abc import AsyncIterator, Callable, Sequence

from aiohttp import web

from rtm10.dashboard.client import StationClient, Unavailable
from rtm10.dashboard.final_series import FinalSeriesReader
from rtm10.dashboard.table import COLUMNS, FINAL_COLUMNS, csv_rows
from rtm10.mqtt.messages import Result
from rtm10.runtime.times import to_datetime

QUEUE_S = 20.0
STALLED_S = 60.0

Windows = AsyncIterator[Sequence[Result]]


class Busy(Unavailable):
    """Too many clients are being served."""


class ConcurrencyLimit:
    """Lets only so many requests work at once. The others wait, holding no data."""

    def __init__(self, count: int) -> None:
        self._free = asyncio.Semaphore(count)

    @contextlib.asynccontextmanager
    async def take(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(QUEUE_S):
                await self._free.acquire()
        except TimeoutError:
            raise Busy("the dashboard is busy with other requests; try again later") from None
        try:
            yield
        finally:
            self._free.release()


async def stream(
    request: web.Request,
    windows: Windows,
    begin: Callable[[bool], tuple[web.StreamResponse, bytes]],
    encode: Callable[[Sequence[Result]], bytes],
) -> web.StreamResponse:
    """Send the rows. `begin` is told whether there are any, and gives the response and its head.

    A failure before the first row raises Unavailable. A later one cuts the connection, so that
    no client can take a part for the whole.
    """
    rows = await anext(windows, None)
    response, head = begin(rows is not None)
    if request.method == "HEAD":
        return response
    if "gzip" in request.headers.get("Accept-Encoding", ""):
        response.enable_compression(web.ContentCoding.gzip)
    try:
        await response.prepare(request)
        await response.write(head)
        while rows is not None:
            async with asyncio.timeout(STALLED_S):
                await response.write(encode(rows))
            rows = await anext(windows, None)
    except (Unavailable, TimeoutError, ConnectionError):
        if request.transport:
            _reset(request.transport)
    return response


def _reset(transport: asyncio.Transport) -> None:
    """Abort the connection. To a proxy that speaks HTTP/1.0, a close would mean a whole body."""
    with contextlib.suppress(OSError):
        no_linger = struct.pack("ii", 1, 0)
        transport.get_extra_info("socket").setsockopt(
            socket.SOL_SOCKET, socket.SO_LINGER, no_linger
        )
    transport.abort()


async def csv_download(
    request: web.Request,
    client: StationClient,
    final: FinalSeriesReader | None,
    from_s: float,
    to_s: float,
) -> web.StreamResponse:
    """Send the table that `rtm10 export tec` would write, sorted by time.

    With `final`, it is that of `export final`, with live rows beyond that series' ends, and a last
    column that tells the two apart.
    """
    station = client.station
    columns = (*FINAL_COLUMNS, "series") if final else COLUMNS
    parts: list[Windows] = [client.results_in_time_order(from_s, to_s)]
    marks = ["simulated"] if station.shows_simulated else []  # A CSV has no other place for it.
    if final and (extent := await final.extent(fresh=True)):
        first_s, last_s = (min(max(round(end_s, 3), from_s), to_s) for end_s in extent[:2])
        parts = [
            client.results_in_time_order(from_s, first_s),
            final.pages(extent, first_s, last_s),
            client.results_in_time_order(last_s, to_s),
        ]
        if first_s < last_s:
            marks.append("final" if (first_s, last_s) == (from_s, to_s) else "final-and-live")
    ends = [f"{to_datetime(end_s):%Y%m%dT%H%MZ}" for end_s in (from_s, to_s)]
    name = "_".join([station.name, *marks, *ends])
    headers = {
        "Content-Type": "text/csv; charset=utf-8",
        "Content-Disposition": f'attachment; filename="{name}.csv"',
    }
    return await stream(
        request,
        (rows for part in parts async for rows in part),
        lambda _: (web.StreamResponse(headers=headers), f"{','.join(columns)}\n".encode()),
        lambda rows: csv_rows(rows, columns),
    )
