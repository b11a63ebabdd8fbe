"""What the page is told of any range: means, the quiet day, nights, maps, events and the log."""

import asyncio
import math

import numpy as np
import pytest

from rtm10.dashboard import client as station_client
from rtm10.dashboard import day_means, network
from rtm10.runtime.times import from_iso, to_iso
from rtm10.science.quiet_day import quiet_day
from tests.support.archivist import Archivist, entry, event, maps_entry, served
from tests.support.long_record import DAY_S, STEP_S, day, sky, view
from tests.support.messages import status, tec

pytestmark = pytest.mark.usefixtures("unpaced")


async def test_the_picture_has_plain_results_by_local_time_and_is_fetched_once(model):
    rows = sky(40)
    rows[96]["tec_tecu"], rows[96]["flags"] = 33.0, ["ambiguous"]
    archivist = Archivist(rows)
    async with served(model, archivist, period_s=STEP_S) as client:
        pictures = await asyncio.gather(
            *(view(client, "picture", day(-300), day(39.5)) for _ in range(10))
        )
        assert len(archivist.asked) <= 2 + math.ceil(len(rows) / 500) + 1
    assert all(picture == pictures[0] for picture in pictures)
    assert to_iso((pictures[0]["first_day"] + 300) * DAY_S).startswith("2020-02-01")
    tec_tecu = np.array(pictures[0]["tec_tecu"], float)
    expected = np.add.outer(np.arange(0.25, 24, 0.5), np.arange(40) / 100)
    expected[0, 1] = 0.385
    assert np.isnan(tec_tecu[:, :300]).all()
    np.testing.assert_allclose(tec_tecu[:, 300:], expected)


async def test_a_new_result_changes_its_day_and_a_new_archive_every_day(model):
    archivist = Archivist(sky(3)[:-40])
    async with served(model, archivist, period_s=STEP_S) as client:
        assert (await view(client, "picture", day(0), day(2.9)))["tec_tecu"][47][2] is None
        for at_s in (day(3) - 60, day(1) - 60):  # The second, after the clock went back.
            rows = archivist.tables["history"]
            rows.append(tec(len(rows) + 1, 23.75 + 3, time_s=at_s))
            model.send("tec", rows[-1])
        last_half_hour = (await view(client, "picture", day(0), day(2.9)))["tec_tecu"][47]
        assert last_half_hour == [24.75, 23.76, 26.75]
        archivist.tables["history"] = [tec(1, 7.0, time_s=day(1) - 60)]
        model.send("status", archivist.status(period_s=STEP_S))
        model.send("tec", *archivist.tables["history"])
        assert (await view(client, "picture", day(0), day(2.9)))["tec_tecu"][47] == [7, None, None]


async def test_a_month_has_half_hours_nights_and_the_quiet_day_of_the_days_before(model):
    rows = sky(50)
    async with served(model, Archivist(rows), period_s=STEP_S) as client:
        means = await view(client, "means", day(48), day(49) - 1)
        early = await view(client, "means", day(4), day(6) - 1)
    before = rows[: 48 * 96]
    curve = quiet_day([from_iso(r["time"]) for r in before], [r["tec_tecu"] for r in before], 45)
    assert means["quiet_tecu"] == pytest.approx(curve.tec_tecu.tolist())
    assert means["quiet_tecu"][0] == pytest.approx(0.25 + 0.34)
    assert means["time"][0] == day(48) + 900 and means["tec_tecu"][0] == pytest.approx(0.73)
    assert early["quiet_tecu"][47] is None and early["quiet_tecu"][48] == pytest.approx(0.27)
    (_, dawn_s), (dusk_s, _) = means["nights"]  # At the equinox.
    assert (dawn_s, dusk_s) == pytest.approx((day(48.25), day(48.75)), abs=600, rel=0)


async def test_a_longer_range_has_whole_days_only(model, monkeypatch):
    async with served(model, Archivist(sky(40)[:-20]), period_s=STEP_S) as client:
        means = await view(client, "means", day(0), day(40) - 1)
        assert (await client.get("/past/means?station=north&from=0&to=2e9")).status == 400
        monkeypatch.setattr(day_means, "MAX_DAYS", 30)
        model.network.plot_data("north").days._kept.clear()
        await view(client, "picture", day(0), day(19.5))
        await view(client, "picture", day(20), day(39.5))
        assert len(model.network.plot_data("north").days._kept) == 30
    assert (means["low"][1], means["tec_tecu"][1], means["high"][1]) == (0.26, 12.01, 23.76)
    assert means["tec_tecu"][-1] is None and means["tec_tecu"][-2] is not None


async def test_an_earlier_day_comes_turn_by_turn(model):
    async with served(model, Archivist(sky(60)), period_s=STEP_S) as client:
        series = (await view(client, "turns", day(2.25), day(2.75)))["series"]
        assert "zoom in" in (await view(client, "turns", day(0), day(60)))["problem"]
    assert series["tec_tecu"][0] == 4.145 and len(series["time"]) == 16 * 4


async def test_each_day_shows_its_best_and_latest_maps_whenever_they_were_logged(model):
    def noon(id_, number, tec_tecu, *source, **more):
        return maps_entry(id_, day(id_), {day(number + 0.5): tec_tecu}, *source, **more)

    log = [
        maps_entry(1, day(0), {day(1.25): 1.0, day(1.5): 1.0}),
        entry(2, day(1)),
        entry(3, day(2), "maps", time=["no time"], tec_tecu=[]),
        entry(4, day(2), "maps", time=[], tec_tecu=[]),
        maps_entry(5, day(30), {day(1.25): None, day(1.5): 3.0, day(1.75): 2.0}),
        noon(6, 2, 20.0, "A rapid", grade="rapid"),
        noon(7, 2, 4.0, grade="final"),
        noon(8, 2, 30.0, "A predicted", grade="predicted"),
        *(
            noon(id_, 3, tecu, name)
            for id_, tecu, name in [(9, 5, "A"), (10, 1, "B"), (11, 40, "C")]
        ),
    ]
    async with served(model, Archivist(sky(1), log)) as client:
        maps = (await view(client, "marks", day(1), day(4)))["maps"]
    assert maps == {"time": list(map(day, [1.5, 1.75, 2.5, 3.5])), "tec_tecu": [3, 2, 4, 5]}


async def test_only_whole_days_of_maps_have_a_daily_mean(model):
    log = [  # Two UTC days, which begin at 03:00 local time.
        maps_entry(n, day(9), {day(n) + 3600 * (3 + hour): 5.0 for hour in range(24)})
        for n in (1, 2)
    ]
    async with served(model, Archivist(sky(1), log)) as client:
        daily = (await view(client, "marks", day(0), day(100)))["maps"]
    assert daily["tec_tecu"][:5] == [None, None, 5, None, None]


async def test_an_event_s_end_replaces_its_beginning_as_soon_as_it_is_heard(model):
    archivist = Archivist(sky(1), events=[event(1, "storm", day(1), None)])
    async with served(model, archivist) as client:
        (lasting,) = (await view(client, "marks", day(5), day(6)))["events"]
        archivist.tables["events"].append(event(2, "storm", day(1), day(2), -8.0))
        model.send("event", archivist.tables["events"][-1])
        assert (await view(client, "marks", day(5), day(6)))["events"] == []
        (ended,) = (await view(client, "marks", day(0), day(6)))["events"]
    assert (lasting["end"], ended["end"], ended["amplitude_tecu"]) == (None, day(2), -8)


async def test_an_event_whose_end_was_lost_does_not_go_on_for_ever(model):
    begun = [event(n, kind, day(n), None) for n, kind in enumerate(("wave", "storm", "wave"), 1)]
    async with served(model, Archivist(sky(1), events=begun)) as client:
        events = (await view(client, "marks", day(0), day(6)))["events"]
    assert [each["end"] for each in events] == [day(1), None, None]


def long_log(count=30_000):
    return Archivist(sky(1), [entry(n, day(0) + n, "command", str(n)) for n in range(1, count)])


def of_range(archivist):
    return [query for _, query in archivist.asked if "from" in query]


@pytest.mark.parametrize("count", [0, 3, 200, 201, 400, 401, 20_000])
async def test_the_log_shows_the_latest_entries_of_its_range_after_one_query(model, count):
    archivist = long_log()
    async with served(model, archivist) as client:
        log = await view(client, "log", day(0), day(0) + count + 1)
    assert [int(each["message"]) for each in log["entries"]] == list(range(1, count + 1))[-200:]
    assert log["cut"] == (count > 200) and len(of_range(archivist)) == 1
    assert len(archivist.asked) == 2  # The other is for the outages.


@pytest.mark.parametrize("count", [0, 200, 201, 401])
@pytest.mark.parametrize(("newest_first", "page_rows"), [(False, 200), (False, 70), (True, 70)])
async def test_the_log_is_the_same_from_version_0_2_and_in_short_pages(
    model, count, newest_first, page_rows
):
    archivist = long_log(500)
    archivist.reads_newest_first, archivist.page_rows = newest_first, page_rows
    async with served(model, archivist) as client:
        log = await view(client, "log", day(0), day(0) + count + 1)
    assert [int(each["message"]) for each in log["entries"]] == list(range(1, count + 1))[-200:]
    assert (log["cut"], log["problem"]) == (count > 200, None)


async def test_version_0_2_is_not_read_forwards_without_end(model, monkeypatch):
    monkeypatch.setattr(station_client, "MAX_FORWARD_LOG_PAGES", 3)
    archivist = long_log()
    archivist.reads_newest_first = False
    async with served(model, archivist) as client:
        assert "zoom in" in (await view(client, "log", day(0), day(1)))["problem"]
        assert len(of_range(archivist)) == 1 + 3
        assert (await view(client, "log", day(0), day(0) + 601))["problem"] is None


@pytest.mark.parametrize("name", ["log", "turns", "marks"])
async def test_pages_that_do_not_advance_are_not_followed(model, name):
    class Stuck(Archivist):
        def answer(self, name, query):
            result = {"rows": [], "next_after_id": 7, "next_after_seq": 7}
            return super().answer(name, query) | {"result": result}

    async with served(model, Stuck(sky(1))) as client:
        assert "do not advance" in str(await view(client, name, day(0), day(1)))


async def test_only_a_start_with_no_exit_before_it_follows_a_crash(model):
    async def crashes():
        entries = (await view(client, "log", day(0), day(5)))["entries"]
        return [each["id"] for each in entries if each["kind"] == "crash"]

    log = [
        entry(1, day(1), "start"),
        entry(2, day(6), "exit"),
        entry(3, day(2), "start"),  # The clock went back, so the exit is not in the range.
        entry(4, day(3), "restore"),  # Of a backup that was made while the daemon ran.
        entry(5, day(3), "start"),
    ]
    archivist = Archivist(sky(1), log)
    async with served(model, archivist) as client:
        assert await crashes() == []
        archivist.tables["log"] += [entry(6, day(4), "settings"), entry(7, day(4), "start")]
        assert await crashes() == [7]


async def test_an_alarm_or_an_idle_state_lasts_until_it_or_the_daemon_ends(model):
    async def outages(number):
        found = (await view(client, "log", day(number), day(number + 0.1)))["outages"]
        return sorted((each["id"], each["end"]) for each in found)

    log = [
        entry(1, day(0), "start"),
        entry(2, day(1), "alarm_raised", code="a"),
        entry(3, day(1), "alarm_raised", code="b"),
        entry(4, day(2), "alarm_cleared", code="a"),
        entry(5, day(3), "exit"),
        entry(6, day(4), "start"),
        entry(7, day(4), "state", state="stopped"),
        entry(8, day(5), "state", state="observing"),
        entry(9, day(5), "alarm_raised", code="a"),
    ]
    async with served(model, Archivist(sky(1), log)) as client:
        assert [await outages(number + 0.5) for number in range(6)] == [
            [],
            [(2, day(2)), (3, day(3))],
            [(3, day(3))],
            [(5, day(4))],
            [(7, day(5))],
            [(9, None)],
        ]


@pytest.mark.parametrize("why", ["too old", "access list"])
async def test_a_station_that_gives_only_history_says_so_and_is_not_pestered(
    model, monkeypatch, why
):
    async def short_if_barred(client, kind, timeout_s, **arguments):
        scale = 0.001 if kind.name in archivist.barred else 10
        return await send(client, kind, scale * timeout_s, **arguments)

    archivist, send = Archivist(sky(2)), station_client.StationClient.send
    monkeypatch.setattr(station_client.StationClient, "send", short_if_barred)
    if why == "too old":
        del archivist.tables["log"], archivist.tables["events"]
    else:
        archivist.barred = {"log", "events"}
    async with served(model, archivist, latitude_deg=None, longitude_deg=None) as client:
        for _ in range(2):
            marks, log, means = await asyncio.gather(
                *(view(client, name, day(0), day(1)) for name in ("marks", "log", "means"))
            )
    assert why in marks["events_problem"] and why in marks["maps_problem"] and why in log["problem"]
    assert means["problem"] is None and means["nights"] == [] and means["tec_tecu"][-1]
    assert sorted(name for name, _ in archivist.asked if name != "history") == ["events", "log"]


async def test_an_offline_station_keeps_what_was_fetched(model):
    async with served(model, Archivist(sky(4)), period_s=STEP_S) as client:
        await view(client, "picture", day(2), day(3.5))
        model.send("availability", b"offline")
        picture = await view(client, "picture", day(0), day(3.5))
    assert picture["tec_tecu"][0] == [None, None, 0.27, 0.28]
    assert (picture["problem"], picture["pending"]) == ("the station is not live", 2)


def test_only_the_stations_looked_at_last_keep_their_past(model):
    names = [f"s{n}" for n in range(network.MAX_PLOTTED_STATIONS + 1)]
    for name in names:
        model.send("status", status(1), station=name)
    pasts = [model.network.plot_data(name) for name in names]
    assert model.network.plot_data(names[1]) is pasts[1]
    assert model.network.plot_data(names[0]) is not pasts[0]
