"""`report` and `compare` read what `reduce` and `export` wrote."""

import json
import re

import pytest

from rtm10.analysis.request import Request
from rtm10.analysis.series import load_series
from rtm10.formats.netcdf import dataset_class
from rtm10.formats.results import HEADER, rotation_lines
from rtm10.report import tables
from rtm10.report.cautions import cautions
from rtm10.report.contents import Contents
from rtm10.science.events import EventKind
from tests.support.amended import at
from tests.support.commands import assert_refused
from tests.support.needs import shared
from tests.support.samples import saved, two_days


@pytest.fixture
def export(cli, archive, tmp_path):
    def run(name, table="final"):
        assert cli("export", table, "--data-dir", archive, "-o", tmp_path / name).returncode == 0
        return tmp_path / name

    return run


def contents_of(path, **range_s):
    return Contents(load_series(Request(sources=[path], **range_s), None, print), {})


@pytest.mark.parametrize("name", ["x.csv", "x.csv.gz", "x.jsonl", "x.nc"])
def test_the_final_series_gives_the_report_of_its_archive(name, export, archive):
    own, read = contents_of(archive), contents_of(export(name))
    assert tables.headline(read) == tables.headline(own)
    assert tables.sessions_table(read) == tables.sessions_table(own)
    assert (read.method, read.events) == ("smooth", own.events)
    said = " ".join(cautions(read))
    assert "leaves out what needs the raw readings" in said
    assert ("are assumed" in said) == (name != "x.nc")
    assert read.provenance.simulated is (None if "csv" in name else True)
    if name == "x.nc":
        assert tables.amendments_table(read) == tables.amendments_table(own)
        assert (read.setup, read.provenance.changed) == (own.setup, own.provenance.changed)


@pytest.mark.parametrize("columns", [9, 14])
def test_an_older_table_says_what_it_lacks(columns, cli, export, tmp_path):
    lines = export("x.csv", "tec").read_text().splitlines()
    saved(tmp_path / "old.csv", "".join(",".join(x.split(",")[:columns]) + "\n" for x in lines))
    result = cli("report", tmp_path / "old.csv", *two_days(tmp_path), "--from", at(8))
    assert "give --config" in result.stderr and "method not stated" in result.stdout
    assert "waves, sudden increases" in result.stdout and "TEC of the paper" in result.stdout
    assert not re.search(r"\b(nan|None(?! was))\b", re.sub(r'src="[^"]*"', "", result.stdout))


def test_a_table_shows_the_waves_of_its_readings_and_no_others(tmp_path):
    own = load_series(Request(sources=[shared("recordings/calm-waves.csv.gz")]), None, print)
    path = saved(tmp_path / "x.csv", f"{HEADER}\n{rotation_lines(own.rows)}")
    waves, again = (
        [event.start_s for event in series.events() if event.kind is EventKind.WAVE]
        for series in (own, load_series(Request(sources=[path]), None, print))
    )
    assert waves and again == pytest.approx(waves, abs=1800, rel=0)


@pytest.mark.parametrize("plain", [[], ["--plain"]])
def test_compare_gives_the_same_from_every_form(plain, cli, export, archive, tmp_path):
    config = "--config", saved(tmp_path / "c.toml", "[sky]\nchi_eq_deg = 171.0")
    sources = [[archive], [export("x.nc", "tec")]]
    sources += [[export(name, "tec"), *config] for name in ("x.csv", "x.jsonl")]
    results = [cli("compare", *one, *two_days(tmp_path), *plain, "--json") for one in sources]
    first, *others = (json.loads(result.stdout) for result in results)
    for other in others:
        for key in ("n", "mean_tecu", "rms_tecu", "chi_eq_deg"):
            assert other[key] == pytest.approx(first[key], abs=0.011)
    assert ("as published" in results[0].stderr) == (not plain)  # No amendment has a plain row.


def test_netcdf_keeps_its_own_settings(cli, export, tmp_path):
    arguments = "compare", export("x.nc"), *two_days(tmp_path)
    other = cli(*arguments, "--config", saved(tmp_path / "c.toml", "[sky]\nchi_eq_deg = 100.0"))
    assert other.rows == cli(*arguments).rows
    assert re.search("brings its own .*chi_eq_deg", other.stderr)
    assert cli(*arguments, "--tec-column", "tec_turn_tecu").rows != other.rows
    assert_refused(cli(*arguments, "--timezone", "+03:00"), "--tec-column")


def test_older_netcdf_brings_its_site_and_says_that_the_rest_is_assumed(export):
    with dataset_class()(path := export("x.nc"), "a") as file:
        for name in {*file.ncattrs()} - {"source", "simulated", "frequency_mhz"}:
            file.delncattr(name)
        file["latitude"].assignValue(52.0)
    contents = contents_of(path)
    assert contents.setup.latitude_deg == 52 and contents.series.assumed


def test_refusals(cli, export, night_file, tmp_path):
    table, netcdf = export("x.csv"), export("x.nc")
    assert_refused(cli("report", table, night_file), "one such file")
    assert_refused(cli("report", table, "--method", "smooth"), "reduced already")
    assert_refused(cli("report", netcdf, "--kelvin-per-mv", 1), "reduced already")
    assert_refused(cli("report", netcdf, "--from", "2020-01-01"), "no rows in that range")
    assert_refused(cli("report", export("r.nc", "readings")), "not the netCDF of")
    assert_refused(cli("report", export("r.jsonl", "readings")), "line 1", "no result")
    assert_refused(cli("report", saved(tmp_path / "cut", netcdf.read_bytes()[:5000])), "cannot be")
    text = table.read_text()
    for wrong, words in {
        text[:-40]: "cells do not match",
        text.replace("Z,", ",", 1): "no zone",
        text.replace("excluded", "haunted"): "haunted",
        text + export("live.csv", "tec").read_text(): "two different rows",
    }.items():
        assert_refused(cli("report", saved(tmp_path / "wrong", wrong)), words)
