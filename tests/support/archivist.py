"""A station's side of the queries, answered from lists, and a dashboard in this process."""

import asyncio
import contextlib
import json
import math

from aiohttp.test_utils import TestClient, TestServer

from rtm10.dashboard.web import make_app
from rtm10.runtime.times import to_iso
from tests.support.messages import status

SITE = {"latitude_deg": 56.0, "longitude_deg": 45.0}
LIVE_WAYS = {"format": "binary"}, {"format": "csv"}, {"n_chunks": 2}  # Options of hapiclient.


def event(seq, kind, start_s, end_s, amplitude_tecu=0.6, period_min=None):
    head = {"schema": 1, "simulated": False, "seq": seq, "id": f"{kind}-{start_s}", "kind": kind}
    times = {"start": to_iso(start_s), "end": end_s and to_iso(end_s)}
    return head | times | {"amplitude_tecu": amplitude_tecu, "period_min": period_min}


def entry(id_, time_s, kind="state", message="State: observing.", **details):
    return {"id": id_, "time": to_iso(time_s), "kind": kind, "message": message, "details": details}


def maps_entry(id_, time_s, values, source="A", **more):
    """`values` gives the TEC by time."""
    times, tec_tecu = list(map(to_iso, values)), list(values.values())
    return entry(id_, time_s, "maps", "Maps.", time=times, tec_tecu=tec_tecu, source=source, **more)


def amendment(id_, from_s, to_s, why, exclude=False, **settings):
    """It is made long after its stretch."""
    details = {"from": to_iso(from_s), "to": to_iso(to_s), "set": settings, "exclude": exclude}
    return entry(id_, to_s + 1e8, "amendment", f"Amended. {why}", why=why, **details)


def finalised(results, more_tecu, made="2026-01-02T03:04:05.000Z"):
    """The final rows of these results, with so much more TEC."""
    rows = ({key: value for key, value in row.items() if key != "seq"} for row in results)
    origin = {"made": made, "version": "0.3.0"}
    return [row | origin | {"tec_tecu": row["tec_tecu"] + more_tecu} for row in rows]


class Archivist:
    def __init__(self, results, log=(), events=(), final=()):
        self.tables = {"history": results, "log": list(log), "events": list(events)}
        self.revision = 0
        self.remake(final)
        self.page_rows = 500  # Fewer behind a broker with a small limit on size.
        self.barred = set()  # By an access list, which says nothing.
        self.reads_newest_first = True  # Version 0.2.0 does not.
        self.asked = []

    def remake(self, rows, log_id=0):
        self.tables["final"], self.log_id = list(rows), log_id
        self.revision += 1

    def _final_series(self):
        if not (rows := self.tables["final"]):
            return None
        ends = {"first": rows[0]["time"], "last": rows[-1]["time"]}
        return ends | {"revision": str(self.revision), "log_id": self.log_id}

    def answer(self, name, query):
        self.asked.append((name, query))
        if name in self.barred:
            return None
        head = {"schema": 1, "simulated": False, "id": query["id"], "command": name}
        if name not in self.tables:
            return head | {"ok": False, "error": "unknown command; the commands are start, stop"}
        if "newest_first" in query and not self.reads_newest_first:
            return head | {"ok": False, "error": "newest_first: unknown key; known keys: id, from"}
        backwards = query.get("newest_first")
        key = {"log": "id", "final": "time"}.get(name, "seq")
        after = query.get("after_time", "") if name == "final" else query[f"after_{key}"]
        first, last = query.get("from", ""), query.get("to", "~")
        found = [
            row
            for row in self.tables[name][:: -1 if backwards else 1]
            if (row[key] < (after or math.inf) if backwards else row[key] > after)
            and first <= row.get("time", first) < last
            and ("kinds" not in query or row["kind"] in query["kinds"])
        ]
        rows = found[: min(query["limit"], self.page_rows)]
        more = rows[-1][key] if len(found) > len(rows) else None
        series = {"series": self._final_series()} if name == "final" else {}
        return head | {"ok": True, "result": {"rows": rows, f"next_after_{key}": more} | series}

    def status(self, **changes):
        return status(len(self.tables["history"]), **{"heartbeat_s": 600.0} | SITE | changes)


@contextlib.asynccontextmanager
async def served(model, archivist, **changes):
    """Give an HTTP client of a dashboard that has heard the station's status and last result."""

    async def publish(topic, payload):
        if reply := archivist.answer(topic.rpartition("/")[2], json.loads(payload)):
            asyncio.get_running_loop().call_soon(model.send, "reply", reply)

    model.network.publish = publish
    model.send("tec", *archivist.tables["history"][-1:])
    model.send("status", archivist.status(**changes))
    async with TestClient(TestServer(make_app(model.network, "a@example.org"))) as client:
        yield client


async def lines(client, url):
    response = await client.get(url)
    assert response.status == 200
    return (await response.text()).splitlines()
