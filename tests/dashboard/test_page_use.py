"""The page as an operator uses it: in trouble, by link, by typed dates, and by keyboard."""

import csv
import re
import time

import pytest
from playwright.sync_api import expect

from rtm10.runtime.times import to_iso
from rtm10.station.alarms import advice_for
from rtm10_sim.mosquitto import Mosquitto
from tests.support.archivist import Archivist, entry
from tests.support.browser import (
    THIRD_DAY,
    browse,
    day,
    forty_days,
    hours_shown,
    playing,
    saved,
    trace,
)
from tests.support.messages import alarm, status, tec
from tests.support.needs import program
from tests.support.running import Peer, dashboard, eventually, fetch, state

KILL_SWITCH = "The feed's kill switch or ERR line has stopped it (kill switch active)."
ALARMS = [
    alarm("disk_low", "Only 90 MB are free."),
    alarm("voltmeter_offline", "The voltmeter does not answer."),
    alarm("feed_fault", KILL_SWITCH),
]


@pytest.fixture(scope="module")
def opened(browser, tmp_path_factory):
    """One broker, dashboard and tab for most tests, since the plots' library is slow to load."""
    program("mosquitto")
    folder = tmp_path_factory.mktemp("page")
    with (
        Mosquitto(folder) as broker,
        playing(broker, folder) as played,
        browse(browser, played.url) as page,
    ):
        yield played, page


@pytest.fixture
def played(opened):
    played, page = opened
    yield played
    played.retire_all()
    expect(page.locator("main")).to_be_hidden()
    eventually(lambda: not state(played.url)["stations"])
    page.set_viewport_size({"width": 1280, "height": 720})


@pytest.fixture
def page(opened):
    return opened[1]


@pytest.fixture
def show(played, page):
    """Play a station called north, and open the page on it with these settings."""

    def show(archivist=None, settings="", **status):
        played.add("north", archivist or forty_days(), **status)
        page.goto(f"{played.url}#station=north&{settings}")
        expect(page.locator("main")).to_be_visible()

    return show


def one_result(value=5.0, **changes):
    return Archivist([tec(1, value, time_s=day(40) - 900, **changes)])


def with_outage(*log):
    """It has no results from the 20th day to the 23rd."""
    rows = forty_days().tables["history"]
    rows = [row | {"seq": seq} for seq, row in enumerate(rows[: 20 * 48] + rows[23 * 48 :], 1)]
    return Archivist(rows, [entry(1, day(0), "start", "Started."), *log])


def type_dates(page, from_text, to_text):
    page.locator("#from").fill(from_text)
    page.locator("#to").fill(to_text)


def expect_shown(page, from_text, to_text):
    """The boxes hold what the plot shows, and nothing that is only typed."""
    expect(page.locator("#dates .typed")).to_have_count(0)
    expect(page.locator("#from")).to_have_value(from_text)
    expect(page.locator("#to")).to_have_value(to_text)
    ends = page.locator("#tec-plot").evaluate("(plot) => plot.layout.xaxis.range")
    assert ends[0].startswith(from_text) and ends[1].startswith(to_text)


def test_each_alarm_says_what_to_do_and_the_most_urgent_leads(show, page):
    show(one_result(), alarms=ALARMS)
    advice = [advice_for(one["code"], one["message"]).replace("`", "") for one in ALARMS[::-1]]
    expect(page.locator("#alarms .advice")).to_have_text(advice)
    expect(page.locator("#banners")).to_have_text(
        f"Alarm: {KILL_SWITCH} (and 2 more, under Health){advice[0]}"
    )


def test_a_phone_shows_the_whole_banner(show, page):
    page.set_viewport_size({"width": 320, "height": 640})
    show(one_result(), alarms=ALARMS)
    banner = page.locator("#banners p", has_text="kill switch")
    assert banner.evaluate("(p) => p.scrollHeight <= p.clientHeight")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_station_that_is_held_or_has_no_usable_tec_has_an_amber_tab_before_the_others(
    show, played, page
):
    played.add("a", one_result(flags=["uncalibrated"]))
    played.add("p", one_result(), state="stopped", held=True)
    played.add("q", one_result(None))
    played.add("r", one_result(flags=["ambiguous"]))
    played.add("z", one_result(), alarms=ALARMS)
    show(one_result())
    tabs = page.locator("#stations a")
    troubled = ["z 5.0 TECU, alarm", "p 5.0 TECU, held", "q no TEC", "r 5.0 TECU, flagged"]
    expect(tabs).to_have_text([*troubled, "a 5.0 TECU", "north 5.0 TECU"])
    expect(tabs).to_have_class(["dot bad", *["dot warn"] * 3, *["dot good"] * 2])


def test_a_tab_keeps_the_focus_through_a_new_tec_and_a_new_order(show, played, page):
    played.add("south", south := one_result())
    show(one_result())
    expect(page.locator("#stations a")).to_have_text(["north 5.0 TECU", "south 5.0 TECU"])
    page.get_by_role("link", name="south").focus()
    south.tables["history"].append(tec(2, 6.0, time_s=day(40)))
    played.peer.send("south/tec", south.tables["history"][-1])
    expect(page.get_by_role("link", name="south 6.0")).to_be_focused()
    played.send_status("south", alarms=ALARMS)
    expect(page.locator("#stations a").first).to_contain_text("south")
    page.keyboard.press("Enter")
    expect(page.locator("#name")).to_have_text("south")


def test_the_last_known_tec_keeps_its_flags(show, played, page):
    show(one_result(38.0, flags=["ambiguous", "uncalibrated"]))
    expect(page.locator("#tec")).to_have_text("38.0")
    played.peer.send("north/availability", b"offline")
    expect(page.locator("#facts .warn")).to_have_text(
        ["38.0 TECU", "Ambiguous: may be off by whole 180° wraps"]
    )


def test_a_stale_turn_is_faded_once_and_has_its_date(show, played, page):
    show(one_result())
    turn = tec(1, time_s=day(38), angle_deg=[0, 45], signal_mv=[1, 2], fit_mv=[1, 2])
    played.peer.send("north/turn", turn)
    played.peer.send("north/sample", tec(1, time_s=day(38), angle_deg=90.0, signal_mv=1.0))
    expect(page.locator("#turn-time")).to_have_text("2020-03-10 00:00 UTC")
    expect(page.locator("#angle-note")).to_have_text("at 2020-03-10 00:00 UTC")
    opacity = "function of(e) { return e ? getComputedStyle(e).opacity * of(e.parentElement) : 1 }"
    assert page.locator("#turn-plot svg").first.evaluate(opacity) == 0.6
    played.peer.send("north/availability", b"offline")
    expect(page.locator("#condition")).to_have_text("OFFLINE")
    assert page.locator("#turn-plot svg").first.evaluate(opacity) == 0.6


def test_no_broker_at_the_start_and_a_daemon_that_died_while_the_broker_was_away(
    browser, broker, tmp_path
):
    def beat():
        with Peer(broker.port, "unused") as peer:
            eventually(lambda: state(process.url)["broker_problem"] is None)
            fresh = status(0, sent_s=time.time(), heartbeat_s=600.0)
            peer.send("north/status", fresh).wait_for_publish()

    broker.stop()
    with (
        dashboard(tmp_path, "--broker", broker.address) as process,
        browse(browser, process.url) as page,
    ):
        badge = page.locator("#condition")
        expect(badge).to_have_text("NO BROKER")
        broker.start()
        beat()
        expect(badge).to_have_text("LIVE")
        broker.stop()
        expect(badge).to_have_text("NO BROKER")
        broker.start()
        expect(badge).not_to_have_text("NO BROKER")
        assert badge.text_content() == "STALE"
        beat()
        expect(badge).to_have_text("LIVE")


def test_the_log_and_the_plot_stay_when_the_station_goes_offline(show, played, page):
    show(settings=THIRD_DAY)
    expect(page.locator("#log-list li")).to_have_count(1)
    eventually(lambda: trace(page, "tec", "line").count(3) == 48)
    played.peer.send("north/availability", b"offline")
    expect(page.locator("#log-note")).to_contain_text("the station is not live")
    expect(page.locator("#history-notes")).to_contain_text("These results cannot be fetched")
    assert page.locator("#log-list li").count() == 1
    assert trace(page, "tec", "line").count(3) == 48

    page.reload()  # The dashboard keeps the log, but not an earlier day's turns.
    expect(page.locator("#log-list li")).to_have_count(1)
    for plot in ("#tec-plot", "#detrended-plot"):
        expect(page.locator(f"{plot} .annotation")).to_have_text("This range cannot be fetched now")


def test_a_crash_is_told_in_words_in_the_log_and_in_the_gap_that_it_left(show, played, page):
    log = [
        entry(2, day(1), "exit", "Ended in order."),
        entry(3, day(1.5), "start", "Started."),
        entry(4, day(23), "start", "Started."),
    ]
    show(with_outage(*log), "from=2020-02-02&to=2020-02-26")
    crash = "The run before ended without warning: a crash, a kill or a power cut."
    expect(page.locator("#log-list span")).to_have_text(
        [f"Started. {crash}", "Started.", "Ended in order."]
    )
    expect(page.locator("#history-notes")).not_to_contain_text("without warning")
    page.goto(f"{played.url}#station=north&from=2020-02-22&to=2020-02-23")
    expect(page.locator("#history-notes")).to_contain_text(
        "The daemon ended without warning, and started again at 2020-02-24 00:00 UTC."
    )


def test_a_range_inside_an_outage_shows_its_alarm(show, page):
    log = [
        entry(2, day(5), "alarm_raised", "Alarm disk_low: full", code="disk_low"),
        entry(3, day(20), "alarm_raised", "Alarm feed_offline: no reply", code="feed_offline"),
        entry(4, day(20.5), "alarm_cleared", "Cleared.", code="disk_low"),
        entry(5, day(23), "alarm_cleared", "Cleared.", code="feed_offline"),
    ]
    show(with_outage(*log), "from=2020-02-22&to=2020-02-23")
    expect(page.locator("#log-list li")).to_have_text(
        ["2020-02-21 00:00Alarm feed_offline: no reply (Still so when this range begins.)"]
    )
    expect(page.locator("#history-notes .bad")).to_have_text(
        "From 2020-02-21 00:00 UTC to 2020-02-24 00:00 UTC: Alarm feed_offline: no reply."
    )


@pytest.mark.parametrize("others", [with_outage, lambda: one_result(None)], ids=["gap", "no TEC"])
def test_a_blank_day_of_the_picture_can_be_clicked(show, page, others):
    show(others())
    hover_texts = eventually(lambda: trace(page, "picture", "picture", "customdata"))
    assert hover_texts[24][10] == "No unflagged TEC"
    plot = page.locator("#picture-plot .nsewdrag")
    place = {"x": plot.bounding_box()["width"] * 10.5 / 30, "y": 50}
    # A click is lost if more days arrive just then, and the picture is drawn again.
    eventually(lambda: plot.click(position=place) or "from=" in page.evaluate("location.hash"))
    expect_shown(page, "2020-02-21 21:00", "2020-02-22 21:00")  # Local midnight.


def test_a_copied_link_names_its_station(played, page):
    played.add("north", one_result())
    page.goto(f"{played.url}#hours=6")
    expect(page).to_have_url(f"{played.url}#hours=6&station=north")
    played.add("a-south", one_result(9.0))
    expect(page.locator("#stations a")).to_have_count(2)
    page.reload()
    expect(page.locator("#tec")).to_have_text("5.0")


def test_a_link_that_cannot_be_read_says_so(show, played, page):
    show()
    for settings, words in {
        "from=2020-02-30&to=2020-03-02": "this is the present. “2020-02-30” is not a date.",
        "from=2020-02-03": "this is the present. Give two dates.",
        "from=2020-02-03&to=2020-02-01": "this is the present. The end must be later",
        "hours=5": "“hours=5” is ignored: it may be 6, 24,",
    }.items():
        page.goto(f"{played.url}#station=north&{settings}")
        expect(page.locator("#range-mistake")).to_contain_text(words)
        assert hours_shown(page) == 24
    page.goto(f"{played.url}#station=north&from=3 Feb 2020&to=3 Feb 2020")
    expect_shown(page, "2020-02-03 00:00", "2020-02-04 00:00")
    expect(page.locator("#range-mistake")).to_be_empty()


def test_csv_takes_dates_that_are_typed_but_not_yet_shown(show, page):
    show()
    type_dates(page, "2020-02-05", "2020-02-31")
    page.get_by_role("link", name="CSV").click()
    expect(page.locator("#range-mistake")).to_contain_text("“2020-02-31” is not a date.")
    type_dates(page, "2020-02-05", "2020-02-06")
    assert [(row[0][:10], row[3]) for row in saved(page)] == [("2020-02-05", "5.0000")] * 48
    expect_shown(page, "2020-02-05 00:00", "2020-02-06 00:00")


def test_the_boxes_follow_the_plot_unless_they_are_being_typed_in(show, played, page):
    show(settings=THIRD_DAY)
    page.get_by_role("button", name="6 h").click()
    page.locator("#from").fill("2020-02-1")
    page.go_back()
    expect_shown(page, "2020-02-03 00:00", "2020-02-04 00:00")

    page.go_forward()
    expect(page.locator("#to")).to_have_value(re.compile("2020-03-12 00:"))
    page.locator("#from").fill("2020-02-1")
    page.locator("#to").focus()
    played.send_status("north", time_s=day(41))
    expect(page.locator("#to")).to_have_value(re.compile("2020-03-13 00:"))
    expect(page.locator("#from.typed")).to_have_value("2020-02-1")
    page.keyboard.press("Escape")
    expect(page.locator("#from")).to_have_value(re.compile("2020-03-12 18:"))


def test_the_boxes_take_the_usual_forms_and_refuse_an_ambiguous_one(show, page):
    show(settings=THIRD_DAY)
    eventually(lambda: trace(page, "tec", "line").count(3) == 48)
    page.locator("#tec-plot .nsewdrag").hover()
    hover = page.locator("#tec-plot .hoverlayer .legendtitletext").text_content()
    exported = saved(page)[0][0]
    for typed, shown in {
        (exported, hover): ("2020-02-03 00:15", hover.removesuffix(" UTC")),
        ("2020-02-11 6:00", "13.02.2020"): ("2020-02-11 06:00", "2020-02-13 00:00"),
        ("11 Feb 2020", "2020-02-12T06:00+03:00"): ("2020-02-11 00:00", "2020-02-12 03:00"),
        ("2020-02-07", "2020-02-07"): ("2020-02-07 00:00", "2020-02-08 00:00"),
    }.items():
        type_dates(page, *typed)
        page.keyboard.press("Enter")
        expect_shown(page, *shown)
    type_dates(page, "02/03/2020", "02/04/2020")
    page.keyboard.press("Enter")
    expect(page.locator("#range-mistake")).to_contain_text("The day or the month may come first")


def test_the_page_leads_to_hapi_and_hapi_to_data(show, played, page):
    show()
    expect(page.locator("#tec")).to_have_text("40.0")
    page.get_by_role("link", name="HAPI").click()
    link = page.get_by_role("link", name="data?dataset=north/live").evaluate("(a) => a.href")
    rows = list(csv.reader(fetch(link).splitlines()))
    assert len(rows) == 48 and (rows[-1][0], rows[-1][3]) == (to_iso(day(40) - 900), "40.0000")
    page.get_by_role("link", name="The dashboard").click()
    expect(page.locator("#name")).to_have_text("north")
