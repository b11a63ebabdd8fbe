"""A configuration may be a pipe. A second read would find it empty, and take the paper's site."""

import html
import os

import pytest
import xarray

from rtm10 import data
from rtm10.cli import notify
from tests.support.commands import rtm10
from tests.support.samples import ionex, saved

DOI = "10.5281/zenodo.1234"
CONFIG = f"""station = "north"
[site]
latitude_deg = 45.0
longitude_deg = 10.0
[citation]
doi = "{DOI}"
"""
QUICK = ("--method", "paper3")


def piped(*arguments):
    result = rtm10(*arguments, "--config", "/dev/stdin", input=CONFIG)
    assert "the site is taken to be" not in result.stderr
    return result


@pytest.fixture
def pipe():
    reading, writing = os.pipe()
    os.write(writing, CONFIG.encode())
    os.close(writing)
    yield f"/dev/fd/{reading}"
    os.close(reading)


def test_a_report_is_of_the_piped_site(night_file, tmp_path):
    assert piped("report", night_file, *QUICK, "-o", tmp_path / "a.html").returncode == 0
    assert "45° N, 10° E" in html.unescape((tmp_path / "a.html").read_text())


def test_netcdf_has_the_piped_citation(night_file, tmp_path):
    assert piped("reduce", night_file, *QUICK, "-o", tmp_path / "a.nc").returncode == 0
    assert DOI in str(xarray.load_dataset(tmp_path / "a.nc").attrs)


@pytest.mark.parametrize("command", ["events", "check-sky", "ionex"])
def test_a_pipe_gives_what_a_file_does(command, night_file, tmp_path):
    maps = saved(tmp_path / "maps", ionex(latitudes=(55.0, 45.0, -2.5)))
    source = maps if command == "ionex" else night_file
    expected = rtm10(command, source, "--config", saved(tmp_path / "a.toml", CONFIG))
    result = piped(command, source)
    assert (result.returncode, result.stdout) == (0, expected.stdout)


def test_a_dataframe_has_the_piped_citation(night_file, pipe):
    assert DOI in str(data.load_dataframe(night_file, method="paper3", config=pipe).attrs)


def test_the_notifier_watches_the_piped_station(pipe, monkeypatch):
    stations = []

    async def serve(mqtt, options, *_):
        stations.append(options.station)

    monkeypatch.setattr(notify, "serve", serve)
    monkeypatch.setattr(notify, "configure_logs", lambda _: None)
    notify.command.main(["--to", "json://127.0.0.1", "--config", pipe], standalone_mode=False)
    assert stations == ["north"]
