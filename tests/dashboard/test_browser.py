"""The page in headless Chromium: against the running demo, and against a station played here."""

import contextlib
import json
import re
import time

import pytest
from playwright.sync_api import expect, sync_playwright

from rtm10_sim.mosquitto import free_port
from tests.dashboard.messages import OWN_TURN, PERIOD_S, START_S, alarm, status, tec
from tests.dashboard.running import PATIENCE_S, Peer, dashboard, demo, eventually
from tests.support.needs import program

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
MARKUP = "<img src=x onerror=alert(1)><a href='x'>link</a>"

expect.set_options(timeout=PATIENCE_S * 1000)


@contextlib.contextmanager
def browse(url, **options):
    """Fails on any script error, and on any request that leaves the dashboard."""
    chromium = program("chromium")
    errors, requests = [], set()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        # A zone far from UTC, so that a local time anywhere would show.
        page = browser.new_page(timezone_id="Asia/Tokyo", **options)
        page.set_default_timeout(PATIENCE_S * 1000)
        page.on("pageerror", lambda error: errors.append(error.message))
        page.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
        page.on("request", lambda request: requests.add(request.url))
        page.goto(url)
        yield page
        browser.close()
    assert errors == []
    assert all(request.startswith(url) for request in requests)


def trace(page, plot, name, axis="y"):
    script = "(plot, [name, axis]) => plot.data?.find((each) => each.name === name)?.[axis] ?? []"
    return page.locator(f"#{plot}-plot").evaluate(script, [name, axis])


def hours_shown(page, plot="tec"):
    script = "({ layout: { xaxis: { range } } }) => range.map((end) => Date.parse(`${end}Z`))"
    start_ms, end_ms = page.locator(f"#{plot}-plot").evaluate(script)
    return round((end_ms - start_ms) / 3.6e6, 2)


def test_the_page_opens_on_the_running_demo_with_its_history(broker, tmp_path):
    program("chromium")
    with (
        Peer(broker.port, "rtm10/+/tec") as peer,
        demo(tmp_path, broker, "--speed", 800) as running,
    ):
        results = []
        while sum(result["tec_tecu"] is not None for result in results) < 2:
            results.append(json.loads(peer.heard.get(timeout=PATIENCE_S).payload))
        known = next(result for result in results if result["tec_tecu"] is not None)

        with browse(running.url, viewport={"width": 1920, "height": 1080}) as page:
            expect(page.locator("#simulated")).to_contain_text("SIMULATED")
            expect(page.locator("#condition")).to_have_text("LIVE")
            expect(page.locator("#tec")).to_have_text(re.compile(r"\d+\.\d"))
            expect(page.locator("#clock")).to_contain_text(known["time"][:4])
            expect(page.locator("#angle")).to_have_text(re.compile(r"\d+\.\d°"))
            eventually(lambda: trace(page, "turn", "Fitted sine"))
            assert trace(page, "tec", "line")[0] == pytest.approx(known["tec_tecu"], rel=1e-5)
            assert trace(page, "tec", "line", "x")[0] == known["time"].replace("T", " ")[:-1]
            for name in ("Turns", "Sky circle", "Spurious"):
                assert trace(page, "stokes", name)
            titles = page.locator(".xtitle, .ytitle").all_text_contents()
            assert len(titles) == 8
            assert all(re.search(r"\((TECU|UTC|K|mV|°)\)", title) for title in titles)
            assert page.evaluate("document.documentElement.scrollHeight <= innerHeight")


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
    expect(page.locator("#tec-plot .js-line")).to_have_count(3 + 3)  # The line, and its band.
    assert len(trace(page, "detrended", "line")) == 40 + 1


def zooming(page):
    assert hours_shown(page) == 24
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
    page.get_by_role("button", name="back to now").click()
    eventually(lambda: hours_shown(page) == 6)


def text_stays_text(page, peer):
    devices = {MARKUP: {"health": "failed", "detail": MARKUP}}
    now_s = START_S + 70 * PERIOD_S
    peer.send("north/tec", tec(61, 8.8, time_s=now_s, flags=[MARKUP]))
    send_status(peer, 61, time_s=now_s, alarms=[alarm("x", MARKUP)], devices=devices)
    for part in ("#banners", "#alarms", "#devices", "#flags"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    point = page.locator("#tec-plot .point").last.bounding_box()
    page.mouse.move(point["x"] + point["width"] / 2, point["y"])
    expect(page.locator("#tec-plot .hovertext")).to_contain_text(MARKUP)
    expect(page.locator("main img, main a, #banners img")).to_have_count(0)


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


def test_every_state_of_a_station_and_of_the_links(broker, tmp_path):
    program("chromium")
    options, port = ["--broker", broker.address], free_port()
    with (
        Peer(broker.port, "unused") as peer,
        dashboard(tmp_path, *options, port=port) as first,
        browse(first.url, viewport={"width": 1280, "height": 720}) as page,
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
