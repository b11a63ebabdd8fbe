"""The final series and the amendments in headless Chromium, against stations played here."""

from playwright.sync_api import expect

from tests.support.archivist import amendment, entry, finalised
from tests.support.browser import (
    INJECTED,
    MARKUP,
    THIRD_DAY,
    browse,
    day,
    forty_days,
    playing,
    saved,
    trace,
)
from tests.support.running import eventually


def amended_station():
    """Its final series is half a TECU above the live one, and lacks the last 12 hours."""
    station = forty_days()
    station.tables["log"] += [
        amendment(10, day(2.25), day(2.5), MARKUP, exclude=True),
        amendment(11, day(2.6), day(2.7), "Mistaken", tau_s=20) | {"time": "2020-02-03T20:00:00Z"},
        entry(12, day(39), "amendment", "Amendment 11 is withdrawn.", undo=11, why=""),
    ]
    station.remake(finalised(station.tables["history"][:-24], 0.5), log_id=11)
    return station


def drawn(page):
    """The TEC of the final line and of the live one."""
    return [set(trace(page, "tec", name)) - {None} for name in ("final-line", "line")]


def the_newest_hours_are_live(page):
    expect(page.locator("#series-note")).to_have_text(
        "Final series, made 2026-01-02 03:04 UTC. Live from 2020-03-11 12:00 UTC on."
    )
    eventually(lambda: drawn(page) == [{39.5, 40.5}, {40}])
    assert trace(page, "tec", "line", "x")[0] == "2020-03-11 12:15:00.000"
    expect(page.locator("#picture-series")).to_contain_text("Final series, made 2026-01-02")
    eventually(lambda: (z := trace(page, "picture", "picture", "z")) and z[24][0] == 12.5)
    texts = trace(page, "picture", "picture", "text")
    assert (texts[24][0][-5:], texts[0][-1][-4:]) == ("final", "live")


def an_amended_day(page, url):
    page.goto(f"{url}#{THIRD_DAY}")
    eventually(lambda: drawn(page) == [{2.5, 3.5, 4.5}, set()])
    expect(page.locator("#series-note")).to_have_text(
        "Final series, made 2026-01-02 03:04 UTC. "
        "The latest amendments here are not yet in the final series."
    )
    stretches = "(plot) => plot.layout.shapes.filter((shape) => shape.name === 'amendment')"
    (stretch,) = page.locator("#tec-plot").evaluate(stretches)
    assert (stretch["x0"][:16], stretch["x1"][:16]) == ("2020-02-03 06:00", "2020-02-03 12:00")
    expect(page.locator("#tec-plot .annotation")).to_have_text(f"Excluded: {MARKUP}")
    expect(page.locator("#log-list li")).to_have_text(
        [f"2020-02-03 06:00Amendment 10. Amended. {MARKUP}", f"2020-02-03 12:00{MARKUP}"]
    )
    expect(page.locator(INJECTED)).to_have_count(0)
    assert [(row[3], row[-1]) for row in saved(page)] == [("3.5000", "final")] * 48


def the_live_one_instead(page):
    page.get_by_role("button", name="Live", exact=True).click()
    eventually(lambda: drawn(page) == [set(), {2, 3, 4}])
    assert page.url.endswith(f"#{THIRD_DAY}&station=north&series=live")
    expect(page.locator("#series-note")).to_have_text(
        "Live series, as it was published. Amendments do not change it."
    )
    expect(page.locator("#picture-series")).to_have_text("Live series, as it was published.")
    eventually(lambda: (z := trace(page, "picture", "picture", "z")) and z[24][0] == 12)
    assert [row[3] for row in saved(page)] == ["3.0000"] * 48
    page.get_by_role("button", name="Final", exact=True).click()


def test_the_page_says_which_series_it_shows_and_follows_a_remade_one(browser, broker, tmp_path):
    station = amended_station()
    with playing(broker, tmp_path) as played, browse(browser, url := played.url) as page:
        played.add("north", station)
        the_newest_hours_are_live(page)
        an_amended_day(page, url)
        the_live_one_instead(page)
        eventually(lambda: drawn(page) == [{2.5, 3.5, 4.5}, set()])

        station.remake(finalised(station.tables["history"], 0.25, "2026-02-01T00:00:00.000Z"), 12)
        expect(page.locator("#series-note")).to_have_text(
            "Final series, made 2026-02-01 00:00 UTC."
        )
        assert drawn(page) == [{2.25, 3.25, 4.25}, set()]
        eventually(lambda: trace(page, "picture", "picture", "z")[24][0] == 12.25)
        page.get_by_role("button", name="30 days").click()
        eventually(lambda: 20.25 in drawn(page)[0] and not drawn(page)[1])


def test_a_station_with_no_final_series_is_shown_live_with_the_reason(browser, broker, tmp_path):
    reasons = {"new": "no final series yet", "old": "too old", "barred": "access list may bar it"}
    stations = {name: forty_days() for name in reasons}
    del stations["old"].tables["final"]
    stations["barred"].barred = {"final"}
    with playing(broker, tmp_path) as played, browse(browser, url := played.url) as page:
        for name, reason in reasons.items():
            played.add(name, stations[name])
            page.goto(f"{url}#station={name}&{THIRD_DAY}")
            expect(page.locator("#name")).to_have_text(name)
            eventually(lambda: drawn(page) == [set(), {2, 3, 4}])
            for part in ("#series-note", "#picture-series"):
                expect(page.locator(part)).to_contain_text(reason)
                expect(page.locator(f"{part} b")).to_have_text("Live series")
            assert "series=" not in page.locator("#download").get_attribute("href")

        # Nor does the live one wait for a dashboard that never tells.
        page.route("**/past/final_extent*", lambda _: None)
        page.goto(f"{url}#station=new&from=2020-02-06T00:00Z&to=2020-02-07T00:00Z")
        eventually(lambda: drawn(page) == [set(), {5, 6, 7}])
        expect(page.locator("#series-note b")).to_have_text("Live series")
        page.unroute_all(behavior="ignoreErrors")
