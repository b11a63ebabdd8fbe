"""Opening the page in headless Chromium, reading its plots, and stations for it to show."""

import contextlib
import json
import time

from playwright.sync_api import expect

from rtm10.runtime.times import from_iso
from tests.support.archivist import Archivist, entry, event, maps_entry
from tests.support.messages import OWN_TURN, tec
from tests.support.running import PATIENCE_S, Peer, dashboard

MARKUP = "<img src=x onerror=alert(1)><a href='x'>link</a>"
INJECTED = "main img, main a:not(#download), #banners img, #earlier img"
DAY_S = 86400
FIRST_S = from_iso("2020-02-01T00:00Z")
THIRD_DAY = "from=2020-02-03T00:00Z&to=2020-02-04T00:00Z"

expect.set_options(timeout=PATIENCE_S * 1000)


@contextlib.contextmanager
def browse(browser, url, width=1280, height=720):
    """Fails on any script error, and on any request that leaves the dashboard."""
    errors, requests = [], set()
    # A zone far from UTC, so that a local time anywhere would show.
    size = {"width": width, "height": height}
    with browser.new_page(timezone_id="Asia/Tokyo", viewport=size) as page:
        page.set_default_timeout(PATIENCE_S * 1000)
        page.on("pageerror", lambda error: errors.append(error.message))
        page.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
        page.on("request", lambda request: requests.add(request.url))
        page.goto(url)
        yield page
    assert errors == []
    assert all(request.startswith(url.partition("#")[0]) for request in requests)


def trace(page, plot, name, axis="y"):
    found = "plot.data?.find((each) => [each.uid, each.name].includes(name))"
    script = f"(plot, [name, axis]) => {found}?.[axis] ?? []"
    return page.locator(f"#{plot}-plot").evaluate(script, [name, axis])


def hours_shown(page, plot="tec"):
    script = "({ layout: { xaxis: { range } } }) => range.map((end) => Date.parse(`${end}Z`))"
    start_ms, end_ms = page.locator(f"#{plot}-plot").evaluate(script)
    return round((end_ms - start_ms) / 3.6e6, 2)


def saved(page):
    with page.expect_download() as saving:
        page.get_by_role("link", name="CSV").click()
    return [line.split(",") for line in saving.value.path().read_text().splitlines()[1:]]


def day(number):
    return FIRST_S + number * DAY_S


def forty_days():
    """A result each half hour, whose TEC is the day's number."""
    rows = [
        tec(n + 1, n // 48 + 1.0, time_s=FIRST_S + 1800 * n + 900, **OWN_TURN) for n in range(1920)
    ]
    noon_s = FIRST_S + 2.5 * DAY_S
    log = [
        entry(1, noon_s, message=MARKUP, state="observing"),
        maps_entry(2, noon_s + 9 * DAY_S, {noon_s: 4.5}),
    ]
    events = [event(1, "wave", noon_s, noon_s + 7200, 0.6, 30.0), event(2, MARKUP, noon_s, noon_s)]
    for id_ in range(3, 10):  # The last week.
        hours_s = (FIRST_S + (30 + id_) * DAY_S + 3600 * hour for hour in range(24))
        log.append(maps_entry(id_, FIRST_S + 39.9 * DAY_S, dict.fromkeys(hours_s, 36.0)))
    events.append(event(3, "sudden_increase", noon_s, noon_s + 3666, 2.0))
    return Archivist(rows, log, events)


class Stations:
    """Plays stations to the dashboard at `url`. Their clocks show the end of the fortieth day."""

    def __init__(self):
        self.url = self.peer = None
        self._by_name = {}

    def add(self, name, archivist, **status):
        self._by_name[name] = archivist
        self.send_status(name, **status)

    def send_status(self, name, **changes):
        now = {"time_s": day(40), "sent_s": time.time(), "period_s": 1800.0}
        self.peer.send(f"{name}/status", self._by_name[name].status(**now | changes), retain=True)

    def retire_all(self):
        for name in self._by_name:
            self.peer.send(f"{name}/status", b"", retain=True)

    def answer(self, message):
        _, name, _, query = message.topic.split("/")
        if reply := self._by_name[name].answer(query, json.loads(message.payload)):
            self.peer.send(f"{name}/reply", reply)


@contextlib.contextmanager
def playing(broker, folder):
    stations = Stations()
    with (
        Peer(broker.port, "rtm10/+/command/#", stations.answer) as stations.peer,
        dashboard(folder, "--broker", broker.address) as process,
    ):
        stations.url = process.url
        yield stations
