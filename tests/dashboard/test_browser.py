"""The page in headless Chromium: against the running demo, and against a station played here."""

import json
import re
import time

import pytest
from playwright.sync_api import expect

from rtm10_sim.mosquitto import free_port
from tests.support.browser import (
    INJECTED,
    MARKUP,
    browse,
    forty_days,
    hours_shown,
    playing,
    trace,
)
from tests.support.messages import OWN_TURN, PERIOD_S, START_S, alarm, status, tec
from tests.support.running import PATIENCE_S, Peer, dashboard, demo, eventually


def test_the_page_opens_on_the_running_demo_with_its_history(browser, broker, tmp_path):
    with (
        Peer(broker.port, "rtm10/+/tec") as peer,
        demo(tmp_path, broker, "--speed", 800) as running,
    ):
        results = []
        while sum(result["tec_tecu"] is not None for result in results) < 2:
            results.append(json.loads(peer.heard.get(timeout=PATIENCE_S).payload))
        known = next(result for result in results if result["tec_tecu"] is not None)

        with browse(browser, running.url, 1920, 1080) as page:
            expect(page.locator("#simulated")).to_contain_text("SIMULATED")
            expect(page.locator("#condition")).to_have_text("LIVE")
            expect(page.locator("#tec")).to_have_text(re.compile(r"\d+\.\d"))
            expect(page.locator("#clock")).to_contain_text(known["time"][:4])
            expect(page.locator("#angle")).to_have_text(re.compile(r"\d+\.\d°"))
            eventually(lambda: trace(page, "turn", "Fitted sine"))
            assert trace(page, "tec", "line")[0] == pytest.approx(known["tec_tecu"], rel=1e-5)
            assert trace(page, "tec", "line", "x")[0] == known["time"].replace("T", " ")[:-1]
            for name in ("Turns", "Sky circle", "Spurious"):
                eventually(lambda name=name: trace(page, "stokes", name))
            titles = page.locator("main .xtitle, main .ytitle").all_text_contents()
            titles = [title for title in titles if title]
            assert len(titles) == 7
            assert all(re.search(r"\((TECU|UTC|K|mV|°)\)", title) for title in titles)
            assert (
                page.locator("main").evaluate("(main) => main.getBoundingClientRect().bottom")
                < 1080
            )


def send_status(peer, seq, station="north", **changes):
    changes = {"sent_s": time.time(), "heartbeat_s": 600.0} | changes
    peer.send(f"{station}/status", status(seq, **changes), retain=True)


def warming_up(page, peer):
    send_status(peer, 1, tracker={"phase": "warming_up", "fraction": 0.4})
    peer.send("north/tec", tec(1, None, q_k=None, u_k=None, flags=["warming_up"]))
    expect(page.locator("#warm-up")).to_contain_text("40%")
    expect(page.locator("#tec")).to_have_text("—")
    expect(page.locator("#stokes .xtitle")).to_have_text("Q (mV)")
    expect(page.locator("#simulated")).to_be_hidden()


def tracking_with_gaps(page, peer):
    for seq in range(2, 61):
        value = None if seq == 10 else 4 + seq * PERIOD_S / 3600
        peer.send("north/tec", tec(seq, value, time_s=START_S + (seq + 9 * (seq > 20)) * PERIOD_S))
    peer.send("north/tec", b"{not json")
    send_status(peer, 60, time_s=START_S + 69.5 * PERIOD_S)
    expect(page.locator("#tec")).to_have_text("8.7")
    expect(page.locator("#sigma")).to_have_text("± 0.20 TECU")
    expect(page.locator("#trend")).to_have_text("↗ Rising, +1.0 TECU/h")
    expect(page.locator("#facts")).to_contain_text("20:24:18 UTC")
    expect(page.locator("#tec-plot .scatterlayer .js-line")).to_have_count(3 + 3)  # Line and band.
    assert len(trace(page, "detrended", "line")) == 40 + 1


def zooming(page):
    assert hours_shown(page) == 5.5  # A first day fills the plot.
    page.get_by_role("button", name="7 days").click()
    eventually(lambda: hours_shown(page) == 168)
    page.get_by_role("button", name="6 h").click()
    eventually(lambda: hours_shown(page) == 6)
    page.get_by_role("button", name="Zoom in").click()
    eventually(lambda: hours_shown(page) == 3)
    box = page.locator("#tec-plot .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 3, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 2 / 3, box["y"] + 50, steps=3)
    page.mouse.up()
    eventually(lambda: hours_shown(page, "detrended") == pytest.approx(1, abs=0.03))
    page.get_by_role("button", name="Back to now").click()
    eventually(lambda: hours_shown(page) == 6)


def text_stays_text(page, peer):
    devices = {MARKUP: {"health": "failed", "detail": MARKUP}}
    now_s = START_S + 70 * PERIOD_S
    peer.send("north/tec", tec(61, 8.8, time_s=now_s, flags=[MARKUP]))
    send_status(peer, 61, time_s=now_s, alarms=[alarm("x", MARKUP)], devices=devices)
    for part in ("#banners", "#alarms", "#devices", "#flags"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    point = page.locator("#tec-plot .scatterlayer .point").last.bounding_box()
    page.mouse.move(point["x"] + point["width"] / 2, point["y"])
    expect(page.locator("#tec-plot .hoverlayer")).to_contain_text(MARKUP)
    expect(page.locator(INJECTED)).to_have_count(0)


def doubtful_turns(page, peer):
    expect(page.locator("#facts")).to_contain_text("This turn aloneunknown")
    for seq, flag in enumerate(("disturbed", "implausible"), 62):
        now_s = START_S + (seq + 9) * PERIOD_S
        peer.send("north/tec", tec(seq, 8.9, time_s=now_s, flags=[flag], **OWN_TURN))
        send_status(peer, seq, time_s=now_s)
        expect(page.locator("#flags .warn")).to_contain_text(f"{flag.title()}: ")
    expect(page.locator("#facts")).to_contain_text("5.25 ± 0.15 TECU")
    expect(page.locator("#facts")).to_contain_text("0.00 ± 0.10 TECU")
    eventually(lambda: trace(page, "tec", "turns") == [5.25, 5.25])
    assert trace(page, "tec", "flagged") == [8.8, 8.9, 8.9]  # The first has an unknown flag.
    eventually(lambda: len(trace(page, "detrended", "flagged")) == 3)


def on_a_phone_in_the_dark(page):
    def ink():
        return page.locator("#tec-plot").evaluate("(plot) => plot.layout.font.color")

    light = ink()
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    eventually(lambda: ink() != light)
    eventually(lambda: page.locator("#tec-plot .main-svg").first.bounding_box()["width"] < 360)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def not_current(page, badge, words):
    expect(page.locator("#condition")).to_have_text(badge)
    expect(page.locator("#banners")).to_contain_text(words)
    assert page.locator("#tec").text_content() == "—"


def test_every_state_of_a_station_and_of_the_links(browser, broker, tmp_path):
    options, port = ["--broker", broker.address], free_port()
    with (
        Peer(broker.port, "unused") as peer,
        dashboard(tmp_path, *options, port=port) as first,
        browse(browser, first.url) as page,
    ):
        expect(page.locator("#banners")).to_contain_text("Waiting for a station")
        warming_up(page, peer)
        tracking_with_gaps(page, peer)
        zooming(page)
        text_stays_text(page, peer)
        doubtful_turns(page, peer)
        on_a_phone_in_the_dark(page)

        first.terminate()
        not_current(page, "DISCONNECTED", "lost the dashboard")
        first.wait()
        peer.send("a-south/tec", tec(1), retain=True)
        send_status(peer, 1, "a-south", sent_s=time.time() - 7200)
        with dashboard(tmp_path, *options, port=port):
            expect(page.locator("#stations a")).to_have_count(2)
            expect(page.locator("#condition")).to_have_text("LIVE")
            expect(page.locator("#name")).to_have_text("north")
            page.get_by_role("link", name="a-south").click()
            not_current(page, "STALE", "Last heard 2 h ago")
            expect(page.locator("#facts")).to_contain_text("5.0 TECU")
            peer.send("a-south/availability", b"offline")
            not_current(page, "OFFLINE", "offline")
            broker.stop()
            not_current(page, "NO BROKER", "No link to the MQTT broker")


def an_earlier_day(page):
    page.get_by_label("From, in UTC").fill("2020-02-30")
    page.get_by_label("To, in UTC").fill("2020-02-04")
    page.get_by_role("button", name="Show").click()
    expect(page.locator("#range-mistake")).to_contain_text("Write each time like")
    page.get_by_label("From, in UTC").fill("2020-02-03")
    page.keyboard.press("Enter")
    eventually(lambda: trace(page, "tec", "line").count(3) == 48)
    assert page.url.endswith("#station=north&from=2020-02-03T00:00Z&to=2020-02-04T00:00Z")
    eventually(lambda: trace(page, "tec", "maps") == [4.5] and trace(page, "tec", "Wave"))
    assert set(trace(page, "detrended", "noise")) == {0.15, -0.15, None}
    nights = "(plot) => plot.layout.shapes.filter((shape) => shape.name === 'night').length"
    eventually(lambda: page.locator("#tec-plot").evaluate(nights) == 2)
    expect(page.locator("#event-list")).to_contain_text("Wave 0.60 TECU, period 30 min, for 2 h")
    expect(page.locator("#event-list")).to_contain_text("+2.0 TECU, for over an hour")
    for part in ("#log-list", "#event-list"):
        expect(page.locator(part)).to_contain_text(MARKUP[:40])
    expect(page.locator("main img, #earlier img")).to_have_count(0)
    with page.expect_download() as saving:
        page.get_by_role("link", name="CSV").click()
    lines = saving.value.path().read_text().splitlines()
    assert len(lines) == 49 and lines[1].startswith("2020-02-03T00:15:00.000Z,0.50000,-0.25000,3.0")


def a_week_of_maps(page):
    page.get_by_role("button", name="7 days").click()
    eventually(lambda: len(trace(page, "tec", "maps")) > 150)
    assert trace(page, "tec", "maps", "marker")["size"] >= 4


def from_the_picture_to_a_day_and_a_year(page):
    eventually(lambda: (z := trace(page, "picture", "picture", "z")) and z[24][0] == 12)
    box = page.locator("#picture-plot .nsewdrag").bounding_box()
    page.locator("#picture-plot .nsewdrag").click(position={"x": box["width"] / 60, "y": 50})
    expect(page.get_by_label("From, in UTC")).to_have_value("2020-02-11 21:00")  # Local midnight.
    page.go_back()
    expect(page.get_by_label("From, in UTC")).to_have_value("2020-02-03 00:00")
    page.get_by_role("button", name="1 year").click()
    expect(page.locator("#tec-note")).to_have_text("daily mean and range")
    eventually(lambda: 2.875 in trace(page, "tec", "line"))  # Three hours were of the day before.
    page.locator("#picture-spans [data-span=year]").click()
    year = page.locator("#picture-plot .xtick", has_text="2019").first
    expect(year).to_be_visible()
    label, plot = year.bounding_box(), page.locator("#picture-plot .main-svg").first.bounding_box()
    assert label["y"] + label["height"] <= plot["y"] + plot["height"]


def test_the_past_of_a_station_and_of_one_that_gives_only_history(browser, broker, tmp_path):
    stations = {"north": forty_days(), "old": forty_days()}
    for query in ("log", "events", "final"):
        del stations["old"].tables[query]

    with playing(broker, tmp_path) as played:
        played.add("north", stations["north"])
        played.peer.send("north/sample", tec(1, angle_deg=90.0, signal_mv=1.0), retain=True)
        with browse(browser, played.url) as page:
            eventually(lambda: 26 in trace(page, "tec", "quiet"))  # The median of days 13 to 39.
            tip, label = (
                each.bounding_box() for each in (page.locator("path.tip"), page.get_by_text("90°"))
            )
            assert label["x"] < tip["x"] < page.locator("circle.tip").bounding_box()["x"]
            an_earlier_day(page)
            from_the_picture_to_a_day_and_a_year(page)
            a_week_of_maps(page)

            played.add("old", stations["old"], latitude_deg=None, longitude_deg=None)
            page.goto(f"{played.url}#station=old&hours=720")
            for part in ("#log-note", "#events-note", "#history-notes"):
                expect(page.locator(part)).to_contain_text("too old")
            expect(page.locator("#history-notes")).to_contain_text("No night shading")
            eventually(lambda: 15 in trace(page, "tec", "line"))
