import html
import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from rtm10.analysis.maps import MapValues
from rtm10.analysis.observations import Observations
from rtm10.analysis.request import Request
from rtm10.analysis.series import load_series
from rtm10.analysis.sources import Recorded
from rtm10.formats.recording import write_recording
from rtm10.report import daily, tables
from rtm10.report.cautions import cautions
from rtm10.report.contents import Contents
from rtm10.report.figures import tec_figure
from rtm10.report.page import render
from rtm10.runtime.times import from_iso
from rtm10.science.comparison import nights_and_days
from rtm10.science.events import Event, EventKind
from rtm10.science.faraday import k_tecu_per_deg
from rtm10.science.gps.maps import Grade, Maps
from rtm10.science.records import Flag, Readings, Rotation
from rtm10.science.setup import Setup
from rtm10.science.sky import sidereal_time_deg
from tests.support.amended import WHY, amended_archive, at
from tests.support.commands import assert_refused
from tests.support.needs import program
from tests.support.reports import contents_of, days_of
from tests.support.samples import NIGHT_START_S, two_days


def test_a_night_in_the_browser(cli, night, night_file, tmp_path):
    chromium = program("chromium")
    maps = two_days(tmp_path, "A", 3.0) + two_days(tmp_path, "B", 5.0)
    named = tmp_path / "<b>night.csv"
    named.write_bytes(night_file.read_bytes())
    path = tmp_path / "night.html"
    result = cli("report", named, *maps, "--kelvin-per-mv", 0.01, "-o", path)
    assert (result.returncode, result.stdout) == (0, "")
    assert all("no ionosphere has" in line for line in result.notices)  # Level maps.
    cli("reduce", night_file, "--kelvin-per-mv", 0.01, "-o", tmp_path / "tec.csv")
    compared = cli("compare", tmp_path / "tec.csv", *maps, "--plain").rows[-1]

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.set_viewport_size({"width": 400, "height": 800})
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(path.as_uri())
        assert asked == [path.as_uri()]
        assert page.evaluate("[...document.images].filter(i => i.naturalWidth > 500).length") == 6
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
        text = page.inner_text("body")

    def figure(label):
        return float(re.search(rf"{label}\s+([\d.]+)", text)[1])

    assert "Constant centre: mean" in text and "Quadratic centre: mean" not in text  # Folded.
    assert "<b>night.csv" in text and "Simulated" not in text
    assert figure("The pole's Tbp") == pytest.approx(0.83, abs=0.03)
    assert figure("Against the maps") == pytest.approx(float(compared["rms_tecu"]), abs=0.006)
    assert figure("known to ±10°") == 1.83
    assert figure("one turn on its own") == pytest.approx(0.155, abs=0.03)
    assert figure("the absolute error") > 1.83


def test_with_no_scale_the_brightness_is_not_called_measured(cli, night_file):
    page = cli("report", night_file, "--method", "paper7").stdout
    assert "assumed" in page and page.count("<img") == 5 and "<details open>" in page
    assert "Sessions" not in page


@pytest.mark.parametrize("dead", [False, True])
def test_too_little_data_says_so(dead, cli, night, tmp_path):
    short = night.readings[:100]
    signal_mv = short.signal_mv * (not dead)
    write_recording(tmp_path / "short.csv", Readings.of(short.time_s, short.angle_deg, signal_mv))
    result = cli("report", tmp_path / "short.csv", *two_days(tmp_path))
    assert result.returncode == 0 and "No turn has a TEC" in result.stdout
    assert not re.search(r"\b(nan|None)\b", re.sub(r'src="[^"]*"', "", result.stdout))


def test_the_crosses_are_each_turns_own_tec_and_doubtful_ones_stand_apart():
    flags = [(), (Flag.DISTURBED,), (Flag.DISTURBED, Flag.IMPLAUSIBLE)]
    rows = [
        Rotation(time_s=282.0 * n, tec_tecu=5.0, tec_turn_tecu=6.0 + n, flags=each)
        for n, each in enumerate(flags)
    ]
    contents = contents_of(rows, Setup())
    drawn = {
        line.get_label(): list(line.get_ydata()) for line in tec_figure(contents).axes[0].lines
    }
    assert drawn["tracker"] == [5, 5, 5]
    assert (drawn["each turn"], drawn["disturbed"], drawn["implausible"]) == ([6], [7], [8])


def test_maps_alone_are_refused(cli, tmp_path):
    assert_refused(cli("report", *two_days(tmp_path)), "recording")


@pytest.mark.parametrize("name", ["night.pdf", "night.PNG", "night.csv.gz"])
def test_a_name_that_promises_another_format_is_refused(name, cli, night_file, tmp_path):
    assert_refused(cli("report", night_file, "-o", tmp_path / name), name, "HTML")
    assert not (tmp_path / name).exists()


def test_with_maps_and_no_scale_the_sessions_have_no_brightness(cli, night_file, tmp_path):
    path = tmp_path / "night.2009-11-11"
    assert cli("report", night_file, *two_days(tmp_path), "-o", path).returncode == 0
    sessions = path.read_text().partition("<h2>Sessions")[2].partition("<h2>")[0]
    assert "mean, RMS" in sessions and "<sub>bp" not in sessions


def test_a_week_has_dates_on_its_axis_a_band_of_one_sigma_and_each_day_s_extremes():
    contents = days_of(7)
    figure = tec_figure(contents)
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert [label.get_text() for label in axes.get_xticklabels()][:2] == ["12 Feb", "13 Feb"]
    assert axes.collections[0].get_paths()[0].vertices[:, 1].min() == pytest.approx(4.5)
    _, first, second, *_, last = tables.days_table(contents)
    assert first[:2] == ["2020-02-12", "23.5"] and first[4] == "24.9"  # Not the ambiguous row.
    assert second == ["2020-02-13", "24.0", "5.0", "02:15", "25.0", "14:15"]
    assert last[0] == "2020-02-18 (part)"
    image = daily.picture(contents).axes[0].collections[0].get_array()
    assert image.shape == (48, 7) and image[4, 1] == pytest.approx(5) and image.mask[28, 0]
    maxima = daily.range_figure(contents).axes[0].lines[0].get_ydata()
    assert maxima[1:-1] == pytest.approx(25) and np.isnan(maxima[-1])


def test_a_long_range_is_drawn_by_the_day_and_its_long_tables_are_folded():
    contents = days_of(60, storm_day=40)
    (storm,) = contents.events
    assert storm.kind is EventKind.STORM
    assert tables.events_table(contents)[1][1][:10] in ("2020-03-22", "2020-03-23")
    contents.events += [Event(storm.start_s, None, EventKind.WAVE, 0.5, 30.0)] * 20
    contents.centres = {"A": MapValues(contents.time_s[::4], np.full(715, 17.0))}
    drawn = {
        line.get_label(): line.get_ydata() for line in daily.maps_figure(contents).axes[0].lines
    }
    assert (drawn["A"][5], drawn["measured"][5]) == pytest.approx((17, 15))
    page = render(contents, ["x"])
    assert re.findall("<summary>(.*?)</summary>", page)[:2] == [
        "The minima and maxima of 60 days",
        "20 waves, 1 storm",
    ]
    assert "Each day&#x27;s highest" in page and "running median" not in page


def test_the_daily_figures_shade_no_wave_and_average_no_part_of_a_day_of_maps():
    contents = days_of(7)
    contents.events = [Event(contents.time_s[50], contents.time_s[60], EventKind.WAVE, 0.5, 30.0)]
    assert len(tec_figure(contents).axes[0].patches) == 1
    assert not daily.range_figure(contents).axes[0].patches
    contents.centres = {"A": MapValues(contents.time_s[:52:4], np.full(13, 17.0))}
    means = daily.maps_figure(contents).axes[0].lines[0].get_ydata()
    assert means[0] == 17 and np.isnan(means[1:]).all()


def test_the_maps_of_an_archive_s_log_are_shown_with_their_offset():
    plain = days_of(3)
    rows = [replace(row, tec_gps_tecu=row.tec_tecu - 2.5) for row in plain.rows]
    first_hour = int(from_iso("2020-02-13") // 3600)
    tec_tecu = 15 - 10 * np.cos((np.arange(25) + 3 - 2.25) * np.pi / 12)
    logged = [
        Maps("A", Grade.FINAL, first_hour - 240, tec_tecu),
        Maps("B", Grade.FINAL, first_hour, tec_tecu + 9),
        Maps("B", Grade.FINAL, first_hour, tec_tecu - 2.5),
        Maps("B rapid", Grade.RAPID, first_hour, tec_tecu + 2.5),
    ]
    request = Request(sources=[])
    no_readings = Recorded(list, 0, request.span, 0, 0.0, 0.0)
    observations = Observations(request, no_readings, map_files=dict.fromkeys(logged))
    contents = contents_of(rows, plain.setup, observations=observations)
    _, final, rapid, mean = tables.centres_table(contents)
    assert (final[0], rapid[0], mean[1:]) == ("B", "B rapid", final[1:])
    assert float(final[2]) == pytest.approx(2.5, abs=0.1)
    implied_deg = sorted(float(row[4].rstrip("°")) for row in (final, rapid))
    assert implied_deg == pytest.approx([172 - 14, 172 + 14], abs=1.5)
    assert tables.headline(contents)[-1][:2] == ("Offset of tec_gps_tecu", "−2.50 TECU")


def test_the_headline_is_of_the_plain_rows_and_says_when_they_are_few():
    def turns(plain_count):
        doubtful = {"tec_tecu": 40.0, "tec_sigma_tecu": 9.0, "flags": (Flag.AMBIGUOUS,)}
        plain = {"tec_tecu": 7.0, "tec_sigma_tecu": 0.5}
        rows = [
            Rotation(time_s=NIGHT_START_S + 282 * n, **plain if n < plain_count else doubtful)
            for n in range(120)
        ]
        return contents_of(rows, Setup())

    median, error, _, count = tables.headline(turns(50))
    assert (median[1:], error[1]) == (("7.0 TECU", "7.0 to 7.0 TECU"), "0.50 TECU")
    assert count[1:] == ("50", "of 120; 120 have a TEC")
    assert next(cautions(turns(50))).startswith("Few turns are plain, 50 of 120")
    assert next(cautions(turns(0))).startswith("No turn is plain")
    assert "plain" not in " ".join(cautions(turns(61)))


def test_sessions_are_nights_and_days():
    def hours(start, days, setup):
        time_s = from_iso(start) + np.arange(0, days * 86400, 282.0)
        return [(end - begin) / 3600 for begin, end in nights_and_days(time_s, setup)]

    # The Sun's centre is up from 04:36 to 13:03 UTC. The last hour of light joins its night.
    assert hours("2009-11-10T15:00", 1.6, Setup()) == pytest.approx([13.6, 8.4, 16.3], abs=0.2)
    polar_day = hours("2009-06-20", 2, Setup(latitude_deg=78.0))
    assert polar_day == pytest.approx([12] * 4, abs=0.1)


def test_a_session_has_the_papers_f_and_the_tec_about_its_own_circle():
    """The rows were read about a wrong centre. Each point is 0.1 K off a circle of 0.8 K."""
    setup, time_s = Setup(), NIGHT_START_S + 282.0 * np.arange(152)
    arms = (0.8 + 0.1 * (-1) ** np.arange(152)) * np.exp(
        2j * np.radians(sidereal_time_deg(time_s, setup.longitude_deg))
    )
    read_tecu = 10 + k_tecu_per_deg(setup, time_s) * np.degrees(np.angle((arms + 0.3) / arms)) / 2
    circle = {"spurious_q_k": 0.7, "spurious_u_k": 0.0, "t_bp_k": 0.8}
    rows = [
        Rotation(time_s=t, q_k=z.real, u_k=z.imag, tec_tecu=tec, tec_turn_tecu=tec, **circle)
        for t, z, tec in zip(time_s.tolist(), (arms + 1).tolist(), read_tecu.tolist(), strict=True)
    ]
    rows.append(Rotation(time_s=time_s[-1] + 282, q_k=30.0, u_k=0.0, flags=(Flag.EXCLUDED,)))
    request = Request(sources=[])
    level = Maps("A", Grade.FINAL, int(NIGHT_START_S // 3600), np.full(25, 10.0))
    no_readings = Recorded(list, 0, request.span, 0, 0.0, 0.0)
    observations = Observations(request, no_readings, map_files={level: None})
    session = dict(
        zip(*tables.sessions_table(contents_of(rows, setup, "smooth", observations)), strict=True)
    )
    assert (session["Kind"], session["Turns"]) == ("night", "152")
    assert (session["T_bp (K)"], session["F (K²)"]) == ("0.800 ± 0.100", "1.52")
    assert float(session["Constant centre: mean, RMS (TECU)"].split()[1]) < 0.02
    assert float(session["smooth: mean, RMS (TECU)"].split()[1]) > 1


def test_amendments_are_listed_and_marked(cli, night, tmp_path_factory):
    archive = amended_archive(night, tmp_path_factory)
    contents = Contents(load_series(Request(sources=[archive]), None, print), {})
    page = render(contents, ["x"])
    assert html.escape(WHY) in page and WHY not in page and "own reduction" in page
    assert [row[2] for row in tables.amendments_table(contents)[1:]] == [
        "synchro.zero_deg was 10",
        "excluded",
        "a note",
    ]
    marks = {patch.get_label(): patch for patch in tec_figure(contents).axes[0].patches}
    assert marks["excluded"].get_x() * 86400 == pytest.approx(from_iso(at(12.5)), abs=1)
    assert marks["corrected"].get_width() * 24 == pytest.approx(2)
    assert contents.sessions[0].circles[3].scatter < 0.05  # The stray signal is 3 K.

    live = cli("report", archive, "--method", "live", "--from", at(12)).stdout
    assert "excluded (not applied)" in live and "ignores them" in live
    assert "zero_deg was" not in live and "do not obey" in live
