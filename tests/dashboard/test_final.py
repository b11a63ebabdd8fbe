"""The final series and the amendments: in the page's data, in the download and in HAPI."""

import asyncio
import csv
import io

import aiohttp
import numpy as np
import pytest
from hapiclient import hapi

from rtm10.analysis.final_series import update_final_series
from rtm10.dashboard import client as station_client
from rtm10.dashboard import final_series
from rtm10.formats.result_columns import FINAL_HEADER, HEADER
from rtm10.runtime.times import from_iso
from tests.support.archivist import (
    LIVE_WAYS,
    Archivist,
    amendment,
    entry,
    finalised,
    lines,
    served,
)
from tests.support.commands import rtm10
from tests.support.long_record import STEP_S, day, sky, view
from tests.support.running import dashboard, eventually, fetch, state
from tests.support.station import open_station

pytestmark = pytest.mark.usefixtures("unpaced")

EVER = "/hapi/data?dataset=north/final&start=1900Z&stop=2100Z"
MADE, REMADE = "2026-01-02T03:04:05.000Z", "2026-02-01T00:00:00.000Z"


def station_of(count_days, first_day, end_day):
    """The final series is 100 TECU above the live one."""
    rows = sky(count_days)
    return Archivist(rows, final=finalised(rows[int(96 * first_day) : int(96 * end_day)], 100))


def asked(archivist, name):
    return sum(each == name for each, _ in archivist.asked)


async def test_means_are_final_within_the_series_and_live_beyond_both_its_ends(model):
    archivist = station_of(5, 1.25, 3.52)  # It ends in the middle of a half hour.
    async with served(model, archivist, period_s=STEP_S) as client:
        means = await view(client, "final_means", day(0), day(5) - 1)
        live = await view(client, "means", day(0), day(5) - 1)
        picture = await view(client, "final_picture", day(0), day(5) - 1)
    assert means["final"] == {"span": [day(1.25), day(3.5)], "made": [from_iso(MADE)] * 2}
    assert live["final"] is None and picture["final"] == means["final"]
    more_tecu = np.subtract(means["tec_tecu"], live["tec_tecu"]).round()
    assert more_tecu.tolist() == [0] * 60 + [100] * 108 + [0] * 72
    assert np.ravel(picture["tec_tecu"], "F").tolist() == means["tec_tecu"]


async def test_no_daily_mean_is_of_both_series(model):
    async with served(model, station_of(4, 0, 2.5), period_s=STEP_S) as client:
        means = await view(client, "final_means", day(0), day(40))
    assert means["tec_tecu"][:4] == [112, 112.01, 12.02, 12.03]
    assert means["final"]["span"] == [day(0), day(2)]


async def test_final_turns_stop_where_the_series_does_and_break_at_a_gap(model):
    archivist = station_of(3, 0, 1.5)
    del archivist.tables["final"][100]
    archivist.tables["final"][-1]["made"] = REMADE
    async with served(model, archivist, period_s=STEP_S) as client:
        turns = await view(client, "final_turns", day(1), day(2))
    assert turns["final"]["span"] == [day(1) - 7200, day(1.5)]
    assert turns["final"]["made"] == [from_iso(MADE), from_iso(REMADE)]
    assert turns["series"]["tec_tecu"][-1] == 111.885
    breaks = [i for i, joined in enumerate(turns["series"]["joined"]) if not joined]
    assert breaks == [0, 8, 12]  # The second is this sky's jump at midnight.


async def test_final_days_are_fetched_once_until_the_series_is_remade_or_lost(model, monkeypatch):
    async def first_mean():
        picture = await view(client, "final_picture", day(0), day(2))
        return picture["tec_tecu"][0][0], picture["final"] and picture["final"]["made"][0]

    monkeypatch.setattr(final_series, "FRESH_S", 0.0)
    archivist = station_of(3, 0, 3)
    async with served(model, archivist, period_s=STEP_S) as client:
        assert [await first_mean() for _ in range(3)] == [(100.25, from_iso(MADE))] * 3
        assert sum("after_time" in query for _, query in archivist.asked) == 1
        archivist.remake(finalised(archivist.tables["history"], 200, REMADE))
        assert await first_mean() == (200.25, from_iso(REMADE))
        model.send("availability", b"offline")
        assert await first_mean() == (200.25, from_iso(REMADE))
        model.send("availability", b"online")
        archivist.remake([])
        assert await first_mean() == (0.25, None)


async def test_days_that_the_final_series_lacks_are_given_live(model):
    archivist = station_of(5, 0, 5)
    del archivist.tables["final"][96:384]
    async with served(model, archivist, period_s=STEP_S) as client:
        means = await view(client, "final_means", day(2), day(3) - 1)
    assert (means["final"], means["tec_tecu"][0]) == (None, 0.27)


@pytest.mark.parametrize("why", ["too old", "access list"])
async def test_a_station_without_the_query_is_asked_once(model, monkeypatch, why):
    archivist = station_of(2, 0, 1)
    if why == "too old":
        del archivist.tables["final"]
    else:
        archivist.barred = {"final"}
        monkeypatch.setattr(station_client, "TIMEOUT_S", 0.01)
    async with served(model, archivist, period_s=STEP_S) as client:
        for _ in range(2):
            assert why in (await view(client, "final_extent", 0, 1))["problem"]
        status = (await (await client.get(EVER)).json())["status"]
        assert status["code"] == 1501 and why in status["message"]
        assert (await client.get("/tec.csv?station=north&from=0&to=4e9&series=final")).status == 503
    assert asked(archivist, "final") == 1


async def test_a_download_tells_each_rows_series_and_is_live_unless_asked(model):
    async def saved(from_s, to_s, **series):
        query = {"station": "north", "from": from_s, "to": to_s, **series}
        response = await client.get("/tec.csv", params=query)
        rows = list(csv.DictReader(io.StringIO(await response.text())))
        return response.content_disposition.filename, rows

    async with served(model, station_of(8, 1, 7), period_s=STEP_S) as client:
        plain_name, live = await saved(day(0), day(8))
        both_name, both = await saved(day(0), day(8), series="final")
        final_name, inside = await saved(day(2), day(3), series="final")
        assert (await client.get("/tec.csv?station=north&from=0&to=1&series=x")).status == 400
    assert (",".join(live[0]), ",".join(both[0])) == (HEADER, f"{FINAL_HEADER},series")
    assert [row["time"] for row in both] == [row["time"] for row in live]
    origins = [(r["series"], r["made"], r["version"], float(r["tec_tecu"]) > 99) for r in both]
    ends = [("live", "", "", False)] * 96
    assert origins == ends + [("final", MADE, "0.3.0", True)] * 576 + ends
    assert inside == both[192:288]
    assert "final" not in plain_name and "_final-and-live_" in both_name and "_final_" in final_name


async def test_hapi_serves_only_final_rows_and_none_before_they_are_made(model):
    archivist = station_of(2, 0, 0)
    async with served(model, archivist) as client:
        assert "HAPI 1201" in (await client.get(f"{EVER}&include=header")).reason
        rows = finalised(archivist.tables["history"][:2], 100)
        rows[1] |= {"tec_tecu": None, "flags": ["excluded"], "version": "=1,2"}
        archivist.remake(rows)
        assert await lines(client, f"{EVER}&parameters=tec_tecu,flags,plain,made,version") == [
            f"2020-01-31T21:07:30.000Z,100.1250,none,1,{MADE},0.3.0",
            f"2020-01-31T21:22:30.000Z,NaN,excluded,0,{MADE},unknown",
        ]
        info = await (await client.get("/hapi/info?dataset=north/final")).json()
    assert (info["startDate"], info["stopDate"]) == (rows[0]["time"], "2020-01-31T21:22:31.000Z")


async def test_a_series_that_is_lost_in_a_download_never_gives_a_short_table(model):
    class Losing(Archivist):
        def answer(self, name, query):
            if len(self.asked) == 2:
                self.remake([])
            return super().answer(name, query)

    async with served(model, Losing(rows := sky(6), final=finalised(rows, 1))) as client:
        with pytest.raises(aiohttp.ClientPayloadError):
            await lines(client, EVER)


async def test_amendments_are_found_by_their_stretch_unless_withdrawn(model):
    async def in_force(from_s, to_s):
        model.network.plot_data("north")._amendments.expire()
        found = await view(client, "marks", from_s, to_s)
        return [(one["id"], one["kind"]) for one in found["amendments"]], found["amended_id"]

    log = [
        amendment(1, day(1), day(2), "Welding", exclude=True),
        amendment(2, day(1), day(2), "Mistaken", tau_s=20),
        entry(3, day(1), "amendment", **{"from": "never"}),
        amendment(4, day(5), day(6), "Clock", **{"clock.offset_s": 86400}),
        *(amendment(id_, day(8), day(9), "Snow") for id_ in range(5, 300)),
        entry(300, day(50), "amendment", undo=2, why=""),
    ]
    archivist = Archivist(sky(1), log)
    async with served(model, archivist) as client:
        assert await in_force(day(0), day(3)) == ([(1, "excluded")], 300)
        assert await in_force(day(4), day(4.5)) == ([(4, "corrected")], 4)
        assert await in_force(day(8), day(9)) == ([(id_, "note") for id_ in range(5, 300)], 0)
        del archivist.tables["log"][2:]  # As when a backup is restored.
        assert await in_force(day(0), day(9)) == ([(1, "excluded"), (2, "corrected")], 2)


async def test_hapiclient_and_the_download_give_what_the_daily_job_made(broker, tmp_path):
    def read(url):
        eventually(lambda: (state(url)["station"] or {}).get("condition") == "live")
        options = {"cache": False, "cachedir": str(tmp_path)}
        info = hapi(f"{url}hapi", "sim/final", **options)
        whole = f"{url}hapi", "sim/final", "", info["startDate"], info["stopDate"]
        saved = fetch(f"{url}tec.csv?station=sim&from=0&to=4e9&series=final")
        return saved, [hapi(*whole, **options, **more)[0] for more in LIVE_WAYS]

    async with open_station(tmp_path, broker) as station:
        station.start()
        await station.observe(3)
        await asyncio.to_thread(update_final_series, station.data_dir)
        with dashboard(tmp_path, "--broker", broker.address) as process:
            saved, tables = await asyncio.to_thread(read, process.url)
    exported = rtm10("export", "final", "--data-dir", station.data_dir).stdout
    assert [line.rpartition(",")[0] for line in saved.splitlines()] == exported.splitlines()
    stored = list(csv.DictReader(io.StringIO(exported)))
    assert len(stored) >= 3
    for table in tables:
        assert table.dtype.names == ("Time", *FINAL_HEADER.split(",")[1:])
        for name in ("Time", "made"):
            assert table[name].astype(str).tolist() == [row[name.lower()] for row in stored]
        assert table["version"].tolist() == [row["version"] for row in stored]
        for name in set(table.dtype.names) - {"Time", "flags", "made", "version"}:
            np.testing.assert_allclose(table[name], [float(row[name] or "nan") for row in stored])
