"""HAPI and the CSV download. Section numbers are those of the HAPI specification 3.1.1."""

import asyncio
import csv
import io
import json
import re
import struct
import time

import aiohttp
import numpy as np
import pytest
from hapiclient import hapi

from rtm10.dashboard import client as station_client
from rtm10.dashboard import download, web
from rtm10.formats.results import HEADER
from rtm10.runtime.times import to_iso
from tests.support.archivist import LIVE_WAYS, Archivist, lines, served
from tests.support.commands import rtm10
from tests.support.messages import OWN_TURN, PERIOD_S, START_S, status, tec
from tests.support.running import dashboard, eventually, fetch, state
from tests.support.station import PATIENCE_S, open_station

pytestmark = pytest.mark.usefixtures("unpaced")

DATA = "/hapi/data?dataset=north/tec"
EVER = f"{DATA}&start=1900Z&stop=2100Z"
RELEASED_HEADER = (
    "time,q_k,u_k,tec_tecu,dtec_tecu,tec_sigma_tecu,tec_sigma_abs_tecu,rm_rad_m2,flags,"
    "tec_turn_tecu,tec_turn_sigma_tecu,dtec_sigma_tecu,tec_gps_tecu,tec_gps_sigma_tecu"
)
ISOTIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z"


def station_of(count):
    return Archivist([tec(seq) for seq in range(1, count + 1)])


async def test_hapiclient_and_the_download_give_what_the_daemon_stored(broker, tmp_path):
    def read(url):
        eventually(lambda: (state(url)["station"] or {}).get("condition") == "live")
        options = {"cache": False, "cachedir": str(tmp_path)}
        dataset, live, _ = (each["id"] for each in hapi(f"{url}hapi", **options)["catalog"])
        info = hapi(f"{url}hapi", dataset, **options)
        asked = f"{url}hapi", dataset, "", info["startDate"], info["stopDate"]
        tables = [hapi(*asked, format=form, **options)[0] for form in ("binary", "csv")]
        saved = fetch(f"{url}tec.csv?station={dataset.removesuffix('/tec')}&from=0&to=4e9")
        asked = f"{url}hapi", live, *asked[2:]
        return info, tables, saved, [hapi(*asked, **options, **more)[0] for more in LIVE_WAYS]

    async with open_station(tmp_path, broker) as station:
        station.start()
        await station.observe(3)
        with dashboard(tmp_path, "--broker", broker.address) as process:
            info, tables, saved, live_tables = await asyncio.to_thread(read, process.url)
    exported = rtm10("export", "tec", "--data-dir", station.data_dir).stdout
    assert saved == exported
    assert info["x_simulated"] and info["x_longitude_deg"] == station.config.site.longitude_deg
    stored = list(csv.DictReader(io.StringIO(exported)))
    assert len(stored) >= 3
    for table in tables:
        assert ",".join(table.dtype.names) == RELEASED_HEADER
        assert [each.decode() for each in table["time"]] == [row["time"] for row in stored]
        assert table["flags"].tolist() == [row["flags"] for row in stored]
        for name in set(table.dtype.names) - {"time", "flags"}:
            np.testing.assert_allclose(table[name], [float(row[name] or "nan") for row in stored])
    for table in live_tables:
        assert table.dtype.names == ("Time", *HEADER.split(",")[1:])
        assert table["Time"].tolist() == tables[0]["time"].tolist()
        for name in set(table.dtype.names) - {"Time", "flags"}:
            np.testing.assert_allclose(table[name], [float(row[name] or "nan") for row in stored])


async def test_the_metadata_has_the_required_keys_and_no_others(model):
    async def get(endpoint, *keys):
        response = await client.get(f"/hapi/{endpoint}")
        assert (response.status, response.content_type) == (200, "application/json")
        body = await response.json()
        assert (body["HAPI"], body["status"]) == ("3.2", {"code": 1200, "message": "OK"})
        assert {key for key in body if not key.startswith("x_")} == {"HAPI", "status", *keys}
        return body

    async with served(model, station_of(1000)) as client:
        assert (await get("about", "id", "title", "contact"))["contact"] == "a@example.org"
        assert "csv" in (await get("capabilities/", "outputFormats"))["outputFormats"]
        catalog = (await get("catalog", "catalog"))["catalog"]
        assert catalog == [
            {"id": "north/tec", "title": "TEC at north"},
            {"id": "north/live", "title": "Live TEC at north"},
            {"id": "north/final", "title": "Final TEC at north"},
        ]
        dates = "startDate", "stopDate", "sampleStartDate", "sampleStopDate"
        others = "parameters", "cadence", "timeStampLocation", "description"
        info = await get("info?dataset=north/tec", *dates, *others)
        part = await get("info?id=north/tec&parameters=tec_tecu", *dates, *others)
        assert "info?dataset=north/tec" in await (await client.get("/hapi/")).text()
        assert (await client.post("/hapi/catalog")).status == 405

    assert all(re.fullmatch(ISOTIME, info[name]) for name in dates)
    assert info["startDate"] == to_iso(START_S + PERIOD_S)
    assert info["stopDate"] == to_iso(START_S + 1000 * PERIOD_S + 1)
    assert info["cadence"] == "PT282S"
    assert ",".join(each["name"] for each in info["parameters"]) == RELEASED_HEADER
    for each in info["parameters"]:
        length = {"length"} if each["type"] in ("isotime", "string") else set()
        assert set(each) == {"name", "type", "units", "fill", "description"} | length
    first, second = part["parameters"]
    assert (first["type"], first["units"], first["fill"]) == ("isotime", "UTC", None)
    assert (second["name"], second["units"], second["fill"]) == ("tec_tecu", "TECU", "NaN")


async def test_each_mistake_gets_its_status_and_is_not_echoed(model):
    """Sections 4.2, 5.2 and 8.3."""
    mistakes = {
        "/hapi/oops": (400, 1400),
        "/hapi/info": (400, 1400),
        f"{EVER}&time.min=2000Z": (400, 1400),
        "/hapi/catalog?oops=1": (400, 1401),
        f"{EVER}&oops=5s": (400, 1401),
        f"{DATA}&stop=2010Z": (400, 1402),
        **{
            f"{DATA}&stop=2100Z&start={start}": (400, 1402)
            for start in ("oops", "2009-02-30Z", "2009-366Z", "2009-000Z", "0000Z", "2009-11T01Z",
                          "2009-11-11T24:01Z", "2009-11-11T12:00%2B03:00", "20091111")
        },
        f"{DATA}&start=2009Z&stop=oops": (400, 1403),
        f"{DATA}&start=2009Z&stop=2009-001T00:00:00.0000Z": (400, 1404),
        "/hapi/info?dataset=oops/tec": (404, 1406),
        "/hapi/info?dataset=north": (404, 1406),
        f"{EVER}&parameters=oops": (404, 1407),
        f"{EVER}&format=oops": (400, 1409),
        f"{EVER}&include=oops": (400, 1410),
        f"{EVER}&parameters=u_k,q_k": (400, 1411),
        f"{EVER}&parameters=q_k,q_k": (400, 1411),
        f"{EVER}&resolve_references=oops": (400, 1412),
    }  # fmt: skip
    async with served(model, station_of(2)) as client:
        for url, (http, code) in mistakes.items():
            response = await client.get(url)
            body = await response.json()
            assert (response.status, body["status"]["code"]) == (http, code), url
            assert set(body) == {"HAPI", "status"} and f"HAPI {code}" in response.reason
            assert "oops" not in json.dumps(body)


async def test_start_is_included_and_stop_is_not_in_every_form_of_time(model):
    """Section 3.7.6. The results are at 15:04:42, 15:09:24 and 15:14:06."""
    ranges = {
        "start=2009-11-11T15:04:42.000Z&stop=2009-11-11T15:14:06Z": 2,
        "start=2009-315T15:04:42.000000000001&stop=2009-315T15:14:06.0000001Z": 2,
        "start=2009-11-11T15:04:42Z&stop=2009-11-11T15:04:42.0001Z": 1,
        "time.min=2009-11-11T15Z&time.max=2009-11-11T15:05": 1,
        "start=2009-11Z&stop=2009-11-11T24:00Z": 3,
        "start=0001Z&stop=9999-12-31T23:59:60Z": 3,
        "start=2009&stop=2009-11-11": 0,
    }
    async with served(model, station_of(3)) as client:
        for asked, count in ranges.items():
            assert len(await lines(client, f"{DATA}&{asked}")) == count, asked


async def test_the_bytes_of_both_formats_and_of_the_header(model):
    """Sections 3.7.2, 3.7.4 and 3.7.6.3."""
    rows = [tec(1, None, flags=["warming_up", "no_scale"]), tec(2, -0.5, **OWN_TURN)]
    url = f"{EVER}&parameters=tec_tecu,flags,tec_turn_tecu"
    async with served(model, Archivist(rows)) as client:
        assert await lines(client, url) == [
            "2009-11-11T15:04:42.000Z,NaN,warming_up|no_scale,NaN",
            "2009-11-11T15:09:24.000Z,-0.5000,,5.2500",
        ]
        packed = await (await client.get(f"{url}&format=binary")).read()
        assert len(packed) == 2 * 295
        assert packed[295:] == struct.pack(
            "<24sd255sd", b"2009-11-11T15:09:24.000Z", -0.5, b"", 5.25
        )
        for asked, code, count in ((url, 1200, 2), (f"{DATA}&start=2000Z&stop=2001Z", 1201, 0)):
            text = await lines(client, f"{asked}&include=header")
            header = json.loads("".join(line[1:] for line in text[: len(text) - count]))
            assert all(line.startswith("#") for line in text[: len(text) - count])
            assert (header["status"]["code"], header["format"]) == (code, "csv")
        assert (await client.head(url)).content_type == "text/csv"


async def test_the_live_dataset_has_a_word_in_every_cell_and_its_time_is_called_time(model):
    rows = [tec(1, None, flags=["warming_up"]), tec(2, -0.5)]
    url = EVER.replace("north/tec", "north/live")
    async with served(model, Archivist(rows)) as client:
        assert await lines(client, f"{url}&parameters=Time,tec_tecu,flags,plain") == [
            "2009-11-11T15:04:42.000Z,NaN,warming_up,0",
            "2009-11-11T15:09:24.000Z,-0.5000,none,1",
        ]
        packed = await (await client.get(f"{url}&parameters=flags&format=binary")).read()
        assert packed[279:] == struct.pack("24s255s", b"2009-11-11T15:09:24.000Z", b"none")
        assert (await client.get(f"{url}&parameters=time")).status == 404


async def test_any_stations_name_gives_a_valid_id_of_its_own(model):
    """Section 3.5 allows letters, digits and , : / - + and section 8.2 takes away the comma."""
    names = ["a-b", "a.b", "a_b", "a__b", "a._b", "a_.b", "north", "north.live"]
    async with served(model, station_of(2)) as client:
        for name in set(names) - {"north"}:
            model.send("status", status(0), station=name)
        catalog = (await (await client.get("/hapi/catalog")).json())["catalog"]
    ids = {each["id"] for each in catalog}
    live = {each for each in ids if re.fullmatch("[A-Za-z0-9:/-]+/live", each)}
    final = {f"{each.removesuffix('/live')}/final" for each in live}
    assert len(live) == len(names) and ids - live == final | {f"{name}/tec" for name in names}
    assert {"id": "a:b/live", "title": "Live TEC at a_b"} in catalog


async def test_results_come_in_order_of_time_across_gaps_steps_and_a_faster_feed(model):
    times_s = [START_S + PERIOD_S * n for n in range(600)]
    times_s += [times_s[300] + 1 + PERIOD_S * n for n in range(400)]  # The clock went back.
    times_s += [86400.0 + PERIOD_S * n for n in range(5)]  # And once began in 1970.
    times_s += [START_S + 3e8 + 10 * n for n in range(2500)]
    archivist = Archivist([tec(seq, time_s=at_s) for seq, at_s in enumerate(times_s, 1)])
    async with served(model, archivist) as client:
        assert await lines(client, f"{EVER}&parameters=time") == sorted(map(to_iso, times_s))
        assert len(archivist.asked) < 50
        info = await (await client.get("/hapi/info?dataset=north/tec")).json()
        assert info["startDate"] == "1970-01-02T00:00:00.000Z"


async def test_no_text_from_a_station_can_be_a_formula_or_a_cell(model):
    flags = [
        ["=1+1"],
        ["+x", "outlier"],
        ["-1"],
        ["@x"],
        ["\t=x"],
        ["a,=x"],
        ["a\n=x"],
        ["x" * 999],
    ]
    archivist = Archivist([tec(seq, flags=each) for seq, each in enumerate(flags, 1)])
    async with served(model, archivist) as client:
        saved = await lines(client, "/tec.csv?station=north&from=0&to=4e9")
        for text in (saved, [HEADER, *await lines(client, EVER)]):
            cells = [row["flags"] for row in csv.DictReader(text)]
            assert cells == ["unknown", "unknown|outlier", *["unknown"] * 6]


async def test_a_download_is_named_for_its_range_and_says_if_it_is_simulated(model):
    async with served(model, Archivist([]), simulated=True) as client:
        response = await client.get("/tec.csv?station=north&from=0&to=86400")
        name = "north_simulated_19700101T0000Z_19700102T0000Z.csv"
        assert response.content_disposition.filename == name
        assert await response.text() == f"{HEADER}\n"
        for query, http in (("north&from=nan&to=1", 400), ("north&from=2&to=1", 400), ("x", 404)):
            assert (await client.get(f"/tec.csv?station={query}")).status == http


async def test_a_station_that_fails_gives_an_error_and_never_a_short_table(model):
    class Failing(Archivist):
        def answer(self, name, query):
            failure = {"ok": False, "error": "disk gone"} if len(self.asked) >= 5 else {}
            return super().answer(name, query) | failure

    async with served(model, Failing([tec(seq) for seq in range(1, 3000)])) as client:
        with pytest.raises(aiohttp.ClientPayloadError):
            await lines(client, EVER)
        response = await client.get(EVER)
        status = (await response.json())["status"]
        assert (response.status, status["code"]) == (500, 1501) and "disk gone" in status["message"]


async def test_a_crowd_gets_no_more_pages_a_second_than_one_client(model, monkeypatch):
    monkeypatch.setattr(station_client, "PAGE_EVERY_S", 0.02)
    archivist, began_s = station_of(3), time.monotonic()
    async with served(model, archivist) as client:
        url = f"{DATA}&start=2009-11-11Z&stop=2009-11-12Z"
        tables = await asyncio.gather(*(lines(client, url) for _ in range(40)))
    assert [len(table) for table in tables] == [3] * 40
    assert time.monotonic() - began_s >= 0.02 * (len(archivist.asked) - 1)


async def test_downloads_beyond_the_limit_wait_and_are_then_turned_away(model, monkeypatch):
    turned_away, send = asyncio.Event(), station_client.StationClient.send

    async def held_send(*arguments, **keywords):
        """The first downloads keep their places until all the others have had their answer."""
        await turned_away.wait()
        return await send(*arguments, **keywords)

    monkeypatch.setattr(station_client.StationClient, "send", held_send)
    monkeypatch.setattr(download, "QUEUE_S", 0.05)
    monkeypatch.setattr(station_client, "TIMEOUT_S", 0.01)
    archivist = station_of(3)
    archivist.barred = {"history"}
    async with served(model, archivist) as client:
        requests = [asyncio.ensure_future(client.get(EVER)) for _ in range(20)]
        answers = asyncio.as_completed(requests, timeout=PATIENCE_S)
        try:
            for _ in range(20 - web.DOWNLOADS_AT_ONCE):
                await next(answers)
        finally:
            turned_away.set()
        responses = await asyncio.gather(*requests)
    assert sum("HAPI 1500" in each.reason for each in responses) == 20 - web.DOWNLOADS_AT_ONCE
    assert [each.status for each in responses].count(500) == 20
    assert len(archivist.asked) == 1


async def test_a_failure_shows_in_http_1_0_too_which_has_no_chunks(model):
    archivist = station_of(3000)
    async with served(model, archivist) as client:
        reader, writer = await asyncio.open_connection(client.host, client.port)
        writer.write(f"GET {EVER} HTTP/1.0\r\n\r\n".encode())
        assert b" 200 " in await reader.readline()
        model.send("availability", b"offline")
        with pytest.raises(ConnectionResetError):
            await reader.read()
        writer.close()
