"""Every command with -o writes what the name says, or refuses it before the work."""

import gzip
import json
import sys

import numpy as np
import pytest
import xarray

from rtm10.formats import suffixes
from tests.support.commands import assert_refused
from tests.support.samples import two_days

# The inputs do not exist, so only a refusal before the work can name the output's format.
COMMANDS = {
    "reduce": (["reduce", "none.csv"], ["x.jsonl", "x.json"]),
    "events": (["events", "none.csv"], ["x.nc", "x.json"]),
    "ionex": (["ionex", "none.10i"], ["x.inx"]),
    "compare": (["compare", "none.csv", "none.10i"], ["x.nc"]),
    "compare as JSON": (["compare", "none.csv", "none.10i", "--json"], ["x.csv"]),
    "export": (["export", "tec", "--data-dir", "none"], ["x.json", "x.cdf"]),
    "export of the log": (["export", "log", "--data-dir", "none"], ["x.nc"]),
    "export as CSV": (["export", "tec", "--data-dir", "none", "--format", "csv"], ["x.nc"]),
    "report": (["report", "none.csv"], ["x.csv", "x.txt"]),
    "plan": (["plan"], ["x.nc"]),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_other_formats_are_refused_first(command, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments, own = COMMANDS[command]
    for name in ["x.XLSX", "x.pdf", "x.tsv.gz", "x.csv.xz", "x.zip", *own]:
        assert_refused(cli(*arguments, "-o", name), name, "end its name in")
    assert not list(tmp_path.iterdir())


def test_netcdf_that_cannot_be_written_is_refused_first(cli, monkeypatch):
    assert_refused(cli("reduce", "none.csv", "-o", "x.nc.gz"), "leave out .gz")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    assert_refused(cli("reduce", "none.csv", "-o", "x.nc"), "extra")


@pytest.mark.parametrize("name", ["tec", "tec.txt", "tec.dat", "tec.2026-03-01", "tec.gz", "-"])
def test_a_name_that_promises_nothing_gets_the_usual_format(name, tmp_path):
    assert suffixes.output_format(tmp_path / name, suffixes.CSV, suffixes.NETCDF) is suffixes.CSV


@pytest.mark.parametrize("command", ["reduce", "ionex"])
def test_netcdf_holds_what_the_csv_does(command, cli, night_file, tmp_path):
    inputs = [night_file, "--method", "paper3"] if command == "reduce" else two_days(tmp_path)
    rows = cli(command, *inputs).rows
    assert cli(command, *inputs, "-o", tmp_path / "x.NC").returncode == 0
    with xarray.open_dataset(tmp_path / "x.NC", engine="netcdf4") as data:
        assert data.attrs["simulated"] == ("unknown" if command == "reduce" else "false")
        assert (data.time.values == np.array([r["time"][:-1] for r in rows], "M8[ms]")).all()
        assert np.isfinite(data.tec_tecu).sum() > 40
        for name in set(rows[0]) - {"time", "flags"}:
            values = [float(row[name] or "nan") for row in rows]
            np.testing.assert_allclose(data[name], values, atol=5.1e-4)


def test_a_name_in_json_gets_json(cli, night_file, tmp_path):
    cli("reduce", night_file, "--method", "paper3", "-o", tmp_path / "tec.csv")
    for arguments in (
        ["plan", "--date", "2020-01-01"],
        ["compare", tmp_path / "tec.csv", *two_days(tmp_path)],
    ):
        cli(*arguments, "-o", tmp_path / "x.json.gz")
        written = json.loads(gzip.decompress((tmp_path / "x.json.gz").read_bytes()))
        assert written == json.loads(cli(*arguments, "--json").stdout)
