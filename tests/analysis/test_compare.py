import gzip
import json
import threading
import urllib.request
from datetime import date, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from rtm10.analysis import downloads
from rtm10.config.map_templates import addresses_of
from rtm10.formats.results import HEADER, rotation_lines
from rtm10.runtime.times import to_iso
from rtm10.science.comparison import running_median, sessions, smoothed_tecu
from rtm10.science.records import HARMLESS_FLAGS, Flag, Rotation
from tests.support.commands import assert_refused
from tests.support.needs import shared
from tests.support.samples import DAY, NIGHT_START_S, ionex, saved, titled, two_days

TIMES_S = NIGHT_START_S + np.arange(-2, 182) * 282.0


@pytest.fixture
def measured(tmp_path):
    """12 TECU, with a wave that two hours of smoothing take away."""
    tec = 12 + 2 * np.cos(2 * np.pi * TIMES_S / 3600)
    lines = [f"{to_iso(t)},{v:.3f}," for t, v in zip(TIMES_S, tec, strict=True)]
    lines[60] = f"{to_iso(TIMES_S[60])},,bad_turn"
    return saved(tmp_path / "tec.csv", "\n".join(["time,tec_tecu,flags", *lines, ""]))


def test_each_centre_and_their_mean(cli, measured, tmp_path):
    maps = two_days(tmp_path, "A", 10.0) + two_days(tmp_path, "B", 13.0, hours=range(25))
    result = cli("compare", measured, *maps, "--json")
    found = json.loads(result.stdout)
    assert found["n"] == 7 and result.notices == []
    assert (found["mean_tecu"], found["rms_tecu"]) == pytest.approx((0.5, 0.5), abs=0.08)
    assert found["chi_eq_deg"] == pytest.approx(172 + found["mean_tecu"] / 0.183, abs=0.02)
    centres = {one["maps"]: (one["n"], round(one["mean_tecu"])) for one in found["centres"]}
    assert centres == {"A 120 min": (7, 2), "B 60 min": (13, -1)}
    rows = cli("compare", measured, *maps).rows
    assert [row["maps"] for row in rows] == [*centres, "mean"]
    assert float(rows[-1]["rms_tecu"]) == found["rms_tecu"]


def test_a_row_for_each_session(cli, tmp_path):
    hours = [*np.arange(0, 10.1, 0.25), *np.arange(24, 34.1, 0.25)]
    lines = [f"{DAY + timedelta(hours=h):%d.%m.%Y %H:%M};{11 + h // 24 * 2:.0f},0\n" for h in hours]
    path = saved(tmp_path / "t", "time;ПЭС\n".encode("cp1251") + "".join(lines).encode())
    rows = cli("compare", path, *two_days(tmp_path), "--tec-column", "пэс").rows
    assert [(row["maps"], row["mean_tecu"], row["rms_tecu"]) for row in rows[1:]] == [
        ("mean", "2.0", "2.236"),
        ("session", "1.0", "1.0"),
        ("session", "3.0", "3.0"),
    ]


def test_ambiguous_values_and_idle_maps_get_a_notice(cli, measured, tmp_path):
    saved(measured, measured.read_text().replace(",\n", ",provisional|ambiguous\n", 5))
    idle = saved(tmp_path / "idle", ionex(day=DAY.replace(year=2001), agency="IDLE"))
    result = cli("compare", measured, *two_days(tmp_path), idle)
    assert "5 values are flagged ambiguous" in result.stderr and "IDLE" in result.stderr
    assert_refused(cli("compare", measured, idle), "2009-11-11", "2001-11-11")


@pytest.mark.parametrize("columns", [9, 12])
def test_results_are_read_with_or_without_the_columns_after_flags(columns, cli, tmp_path):
    flags = [(Flag.DISTURBED,), (Flag.DISTURBED, Flag.IMPLAUSIBLE), *[()] * 39]
    rows = [
        Rotation(time_s=DAY.timestamp() + 900 * n, tec_tecu=11.0, tec_turn_tecu=50.0, flags=each)
        for n, each in enumerate(flags)
    ]
    lines = [HEADER, *rotation_lines(rows).splitlines()]
    text = "".join(",".join(line.split(",")[:columns]) + "\n" for line in lines)
    result = cli("compare", saved(tmp_path / "tec.csv", text), *two_days(tmp_path))
    assert result.rows[-1]["mean_tecu"] == "1.0"
    assert "2 values are flagged disturbed" in result.stderr
    assert "1 values are flagged implausible" in result.stderr
    assert len(result.notices) == 2


@pytest.mark.parametrize("flag", [f for f in Flag if f not in HARMLESS_FLAGS])
def test_plain_leaves_out_the_rows_with_any_harmful_flag(flag, cli, tmp_path):
    cells = ["11,uncalibrated|no_previous", "11,", f"41,uncalibrated|{flag}"]
    lines = [f"{to_iso(time_s)},{cells[n % 3]}\n" for n, time_s in enumerate(TIMES_S)]
    path = saved(tmp_path / "tec.csv", "time,tec_tecu,flags\n" + "".join(lines))
    result = cli("compare", path, *two_days(tmp_path), "--plain")
    assert (result.rows[-1]["rms_tecu"], result.notices) == ("1.0", [])


def test_plain_with_no_plain_row_is_refused(cli, measured, tmp_path):
    saved(measured, measured.read_text().replace(",\n", ",provisional\n"))
    assert_refused(cli("compare", measured, *two_days(tmp_path), "--plain"), "no row is plain")


def test_refusals(cli, measured, night_file, tmp_path):
    maps = two_days(tmp_path)
    assert_refused(cli("compare", measured), "--download")
    assert_refused(cli("compare", night_file, *maps), "tec_tecu")
    assert_refused(cli("compare", measured, *maps, "--from", "2012-01-01"), "no row has a TEC")
    assert_refused(cli("compare", measured, *maps, "-o", measured), "is an input")


def test_the_clean_recording_agrees_with_its_maps(cli, tmp_path):
    cli("reduce", shared("recordings/clean.csv.gz"), "-o", tmp_path / "tec.csv")
    maps = shared("ionex/igrg3380.10i.gz"), shared("ionex/igrg3390.10i.gz")
    found = json.loads(cli("compare", tmp_path / "tec.csv", *maps, "--json").stdout)
    assert found["n"] == 5 and found["rms_tecu"] <= 0.2


def test_smoothing_never_lends_another_times_tec():
    time_s = np.append(np.arange(0, 20_000, 250.0), np.arange(24_000, 40_000, 250.0))
    at_s = np.arange(0, 40_000, 100.0)
    smoothed = smoothed_tecu(time_s, time_s, at_s)
    assert np.nanmax(np.abs(smoothed - at_s)) <= 900
    assert np.isnan(smoothed[at_s < 3600]).all() and np.isfinite(smoothed[36:160]).all()


def test_median_of_six_stops_at_a_gap():
    time_s = np.array([0, 1, 2, 3, 4, 5, 6, 50.0])
    at_s, medians = running_median(time_s, np.array([1, 2, 99, 4, 5, 6, 7, 8.0]))
    assert at_s[:2].tolist() == [2.5, 3.5]
    np.testing.assert_array_equal(medians, [4.5, 5.5, np.nan])


def test_long_stretches_are_cut_into_half_days():
    assert len(sessions(np.arange(0, 14 * 3600, 282.0))) == 1
    assert len(sessions(np.arange(0, 7 * 86400, 282.0))) == 14


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves `files` on loopback, and notes what was `asked`. A path's `faults` come first."""
    monkeypatch.setattr(downloads, "FIRST_PAUSE_S", 0.0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            web.asked.append(self.path)
            fault = (web.faults.get(self.path) or [None]).pop()
            if fault == "hang up":
                return
            content = web.files.get(self.path, b"")
            self.send_response(fault if isinstance(fault, int) else 200 if content else 404)
            self.send_header("Content-Length", len(content))
            self.end_headers()
            self.wfile.write(content[:99] if fault == "cut off" else content)

        def log_message(self, *_):
            pass

    def configured(*templates):
        urls = [t.replace("HOST", f"http://127.0.0.1:{web.server_port}") for t in templates]
        text = f"[maps]\ncache_dir = 'cache'\nurl_templates = {json.dumps(urls)}\n"
        return "--download", "--config", saved(tmp_path / "rtm10.toml", text)

    with HTTPServer(("127.0.0.1", 0), Handler) as web:
        first, second = (gzip.compress(path.read_bytes()) for path in two_days(tmp_path))
        web.files = {"/2009/091111/315.gz": first, "/2009/091112/316.gz": second}
        web.asked, web.faults, web.configured = [], {}, configured
        thread = threading.Thread(target=web.serve_forever, args=[0.01])
        thread.start()
        yield web
        web.shutdown()
        thread.join()


TEMPLATE = "HOST/{yyyy}/{yy}{mm}{dd}/{ddd}.gz"


def test_download_takes_what_is_cached(cli, measured, server, tmp_path):
    options = server.configured(f"HOST/old/{{ddd}} {TEMPLATE}")
    first = cli("compare", measured, *options)
    assert first.rows == cli("compare", measured, *two_days(tmp_path)).rows
    assert server.asked == ["/old/316", "/2009/091112/316.gz", "/old/315", "/2009/091111/315.gz"]
    assert cli("compare", measured, *options).rows == first.rows
    assert server.asked[4:] == ["/old/316", "/old/315"]  # A better product may have appeared.
    saved(next((tmp_path / "cache").iterdir()), "damaged")
    assert cli("compare", measured, *options).rows == first.rows and len(server.asked) == 9


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"<html>Please log in</html>", "web page"),
        (ionex().encode()[:3000], "cut off"),
        (ionex().encode(), "maps of 2009-11-11"),
        (bytes(200_000), "limit"),
        (titled(ionex(day=DAY + timedelta(days=1)), "KLOBUCHAR-STYLE").encode(), "is a model"),
    ],
    ids=range(5),
)
def test_a_bad_download_is_named_and_not_cached(
    content, words, cli, measured, server, tmp_path, monkeypatch
):
    monkeypatch.setattr(downloads, "MAX_BYTES", 100_000)
    server.files["/2009/091112/316.gz"] = content
    result = cli("compare", measured, *server.configured(TEMPLATE))
    assert result.rows[-1]["n"] == "5" and "1 of 2 maps" in result.stderr and words in result.stderr
    assert len(list((tmp_path / "cache").iterdir())) == 1


@pytest.mark.parametrize("fault", [503, 429, "hang up", "cut off", "silence"])
def test_a_passing_fault_is_tried_again_and_a_lasting_one_costs_one_map(
    fault, cli, measured, server, monkeypatch
):
    def urlopen(request, timeout, real=urllib.request.urlopen):
        if (faults := server.faults.get(request.selector)) and faults[-1] == "silence":
            raise TimeoutError(faults.pop())
        return real(request, timeout=timeout)

    monkeypatch.setattr(urllib.request, "urlopen", urlopen)
    older, newer = server.files
    server.faults = {newer: [fault] * 5, older: [fault] * 2}
    first = cli("compare", measured, *server.configured(TEMPLATE))
    assert first.rows[-1]["n"] == "5" and "1 of 2 maps" in first.stderr
    second = cli("compare", measured, *server.configured(TEMPLATE))
    assert (second.rows[-1]["n"], second.notices) == ("7", [])


def test_a_server_that_fails_three_addresses_in_a_row_is_left_alone(cli, measured, server):
    server.faults = {f"/{name}{day}": [503] * 9 for name in "ab" for day in (315, 316)}
    assert_refused(cli("compare", measured, *server.configured("HOST/a{ddd} HOST/b{ddd}")), "503")
    assert server.asked == ["/a316"] * 3 + ["/b316"] * 3 + ["/a315"] * 3


def test_the_gps_week_begins_on_sunday():
    """The IGS changed to long names with week 2238, on 2022-11-27."""
    weeks = [addresses_of("{wwww}", date(2022, 11, day)) for day in (26, 27)]
    assert weeks == [["2237"], ["2238"]]
    assert addresses_of("{wwww}", date(1998, 6, 1)) == ["0960"]


def test_download_refusals(cli, measured, server):
    assert_refused(cli("compare", measured, *server.configured("HOST/{ddd}")), "HTTP 404")
    assert_refused(cli("compare", measured, *server.configured("HOST/{doy}")), "{doy}", "{ddd}")
    assert_refused(cli("compare", measured, *server.configured("maps/{ddd}")), "http://")


def test_report_downloads_too(cli, night_file, server):
    assert "TEST 120 min" in cli("report", night_file, *server.configured(TEMPLATE)).stdout


def test_a_centres_products_have_their_own_names_and_its_best_counts(cli, measured, tmp_path):
    def product(name, level, title=""):
        return saved(tmp_path / name, titled(ionex(lambda *_: level, agency="AIUB"), title))

    maps = [
        product("codg3150.09i", 11.0),
        product("corg3150.09i", 14.0),
        product("COD0OPSP0D_20093150000_01D_01H_GIM.INX", 17.0),
        product("renamed", 20.0, "CODE'S 2-DAY PREDICTED IONOSPHERE MAPS FOR DAY 315, 2009"),
    ]
    rows = cli("compare", measured, *maps).rows
    assert {row["maps"]: round(float(row["mean_tecu"])) for row in rows} == {
        "AIUB 120 min": 1,
        "AIUB 120 min rapid": -2,
        "AIUB 120 min predicted": -5,
        "AIUB 120 min predicted 2 d": -8,
        "mean": 1,
    }
    assert {row["tec_tecu"] for row in cli("ionex", *maps[1:]).rows} == {"14.000"}


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("JPLG3150.09I", ""),
        ("emrg3150.09i", ""),
        ("ESA0OPSFIN_20093150000_01D_02H_ION.IOX", ""),
        ("JPLR3150.09I", " rapid"),
        ("UPC0OPSR15_20093150000_01D_15M_GIM.INX", " rapid"),
        ("irtg3150.09i", " real-time"),
        ("c1pg3150.09i", " predicted 1 d"),
    ],
)
def test_a_products_kind_is_known_by_its_files_name(name, label, cli, measured, tmp_path):
    rows = cli("compare", measured, saved(tmp_path / name, ionex())).rows
    assert rows[0]["maps"] == f"TEST 120 min{label}"


def test_real_time_maps_rank_between_rapid_and_predicted(cli, tmp_path):
    maps = [
        saved(tmp_path / f"{name}3150.09i", ionex(lambda *_, tec=tec: tec))
        for name, tec in {"uprg": 11, "irtg": 12, "u1pg": 13}.items()
    ]
    assert [cli("ionex", *maps[n:]).rows[0]["tec_tecu"] for n in (0, 1)] == ["11.000", "12.000"]


@pytest.mark.parametrize(
    ("name", "title", "system"),
    [
        ("renamed", "BROADCAST IONOSPHERE MODEL FOR DAY 315, 2009", "GPS"),
        ("renamed", "CODE'S KLOBUCHAR-STYLE IONOSPHERE MODEL FOR DAY 315, 2009", "GPS"),
        ("gpsg3150.09i", "", "GPS"),
        ("CKMG3150.09I", "", "GPS"),
        ("renamed", "", "IRI"),
    ],
)
def test_a_model_is_named_and_never_preferred_or_averaged_in(
    name, title, system, cli, measured, tmp_path
):
    text = titled(ionex(lambda *_: 25.0, hours=range(0, 25, 4)), title).replace("GPS", system, 1)
    model, real = saved(tmp_path / name, text), saved(tmp_path / "c1pg3150.09i", ionex())
    result = cli("compare", measured, model, real)
    assert result.rows[1]["maps"].endswith("model") and "left out of the mean" in result.stderr
    assert result.rows[2] == cli("compare", measured, real).rows[1]
    assert_refused(cli("compare", measured, model), "is a model")
    for maps, tec_tecu in ([model, real], "10.000"), ([model], "25.000"):
        result = cli("ionex", *maps)
        assert {row["tec_tecu"] for row in result.rows} == {tec_tecu}
        assert "is a model" in result.stderr


@pytest.mark.parametrize("agency", ["=SUM(A1)", "+SUM(A1)", "- +SUM(A1)", "@SUM(A1)", "\t-SUM(A1)"])
def test_an_agencys_name_cannot_be_a_formula(agency, cli, measured, tmp_path):
    maps = saved(tmp_path / "maps", ionex(agency=agency))
    assert cli("compare", measured, maps).rows[0]["maps"] == "SUM(A1) 120 min"


def test_fetching_takes_final_maps_else_rapid_else_predicted(cli, server, tmp_path, monkeypatch):
    monkeypatch.setattr("time.time", lambda: DAY.timestamp() + 30 * 3600)
    config = server.configured("HOST/final{ddd} HOST/rapid{ddd} HOST/predicted{ddd}")[2]
    saved(config, config.read_text() + "[archive]\ndata_dir = 'data'\n")
    first, second = server.files.values()

    def fetched(files, notice=None):
        server.files |= files
        result = cli("fetch-maps", "--days", 2, "--config", config)
        assert result.returncode == 0, result.stderr
        assert notice in result.stderr if notice else "later address" not in result.stderr
        return sorted(path.name[9:] for path in (tmp_path / "data" / "maps").iterdir())

    assert_refused(cli("fetch-maps", "--days", 2, "--config", config), "HTTP 404")
    assert fetched({"/predicted315": first}) == ["predicted315"]
    assert fetched({"/rapid315": first, "/predicted316": second}) == ["predicted316", "rapid315"]
    assert fetched({"/final315": second}, "final315: it holds the maps of")[1] == "rapid315"
    cut_off = {"/final315": first, "/rapid316": second[:-300]}
    assert fetched(cut_off, "rapid316: ") == ["final315", "predicted316"]
    server.files.clear()
    assert fetched({}) == ["final315", "predicted316"]
