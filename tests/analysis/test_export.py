import json
import sys

import numpy as np
import pytest
import xarray

from rtm10.archive.reader import ArchiveReader
from rtm10.archive.store import Archive, Batch, StoredReading
from rtm10.errors import UserError
from rtm10.mqtt.messages import Sample, Tec
from rtm10.report.writing import write_archive_report
from rtm10.runtime.times import to_iso
from rtm10.science.records import Calibration, Flag, ReadingFlag, Readings, Rotation, TecHint
from rtm10.science.reduction import reduce
from rtm10.science.setup import Setup
from tests.support.archives import placed
from tests.support.commands import assert_refused
from tests.support.samples import NIGHT_START_S, saved, two_days

SETUP = Setup(chi_eq_deg=171.0)
CALIBRATIONS = [
    Calibration(NIGHT_START_S + h * 3600, 552.7 + h, 1 / (100 + h / 3)) for h in (-1, 6)
]
HINTS = [TecHint(NIGHT_START_S + 8 * 3600, 36.0)]


@pytest.fixture(scope="module")
def archive(night, tmp_path_factory):
    """A night with overloads, a doubtful clock, and steps of the clock both large and small."""
    readings = night.readings[np.arange(len(night.readings))]
    readings.signal_mv[3000:3020] = np.nan
    readings.flags[3000:3020] = ReadingFlag.OVERLOAD
    readings.flags[:300] = ReadingFlag.CLOCK_DOUBTFUL
    readings.time_s[:300] += 1000
    readings.time_s[7000:] -= 8
    stored = [
        StoredReading.of(t, angle, None if np.isnan(mv) else mv, ReadingFlag(flags))
        for t, angle, mv, flags in zip(
            *(getattr(readings, name).tolist() for name in readings.__slots__), strict=True
        )
    ]
    folder = tmp_path_factory.mktemp("archive")
    with Archive(folder, station="pustyn", simulated=True, setup=SETUP, time_s=0) as store:
        store.store(Batch(readings=stored, log=placed(readings, [*CALIBRATIONS, *HINTS])))
        with ArchiveReader(folder) as reader:
            kept = Readings.join(list(reader.readings()))
        results = reduce(kept, SETUP, "live", CALIBRATIONS, HINTS)
        store.store(Batch(results=list(enumerate(results, 1))))
        yield folder  # Still open, as under a running daemon.


def test_reducing_an_archive_gives_its_results(cli, archive):
    exported = cli("export", "tec", "--data-dir", archive)
    assert exported.rows == cli("reduce", archive, "--method", "live").rows
    assert float(exported.rows[-1]["tec_tecu"]) > 30  # The hint has moved the branch.
    assert "simulated" in exported.stderr


@pytest.mark.parametrize("method", ["live", "smooth"])
def test_exported_readings_reduce_as_the_archive_does(method, cli, archive, tmp_path):
    for table in ("hints", "calibrations", "readings"):
        result = cli("export", table, "--data-dir", archive, "-o", tmp_path / f"{table}.csv.gz")
    assert "give --config and --calibrations and --hints" in result.stderr
    again = cli(
        *("reduce", tmp_path / "readings.csv.gz", "--method", method),
        *("--config", saved(tmp_path / "c.toml", "[sky]\nchi_eq_deg = 171.0")),
        *("--calibrations", tmp_path / "calibrations.csv.gz", "--hints", tmp_path / "hints.csv.gz"),
    )
    assert again.rows == cli("reduce", archive, "--method", method).rows
    assert again.notices == []
    assert "overload" in again.stdout and "clock_doubtful" in again.stdout


def test_readings_as_csv(cli, archive):
    rows = cli("export", "readings", "--data-dir", archive).rows
    assert list(rows[0]) == ["time", "angle_deg", "signal_mv", "flags"]
    assert (rows[3000]["signal_mv"], rows[3000]["flags"]) == ("", "overload")
    assert [i for i, row in enumerate(rows) if "clock_step" in row["flags"]] == [300, 7000]


def test_an_export_sorted_across_a_clock_step_is_refused(cli, archive, tmp_path):
    header, *lines = cli("export", "readings", "--data-dir", archive).stdout.splitlines(True)
    path = saved(tmp_path / "sorted.csv", "".join([header, *sorted(lines)]))
    assert_refused(cli("reduce", path), "sorted across")


def test_a_configuration_outranks_the_archives_setup(cli, archive, tmp_path):
    own = cli("reduce", archive, "--method", "paper3").rows[50]
    other = cli("reduce", archive, "--method", "paper3", "--config", saved(tmp_path / "c", ""))
    assert float(own["tec_tecu"]) - float(other.rows[50]["tec_tecu"]) == pytest.approx(0.183, 0.02)


def test_a_range_goes_on_from_the_branch_that_a_hint_gave_the_station(cli, archive, tmp_path):
    ranged = ("reduce", archive, "--method", "paper3", "--from", "2009-11-12T00:30")
    assert float(cli(*ranged).rows[-1]["tec_tecu"]) > 30
    # A table's hint has no results to lead from its moment to the range.
    cli("export", "hints", "--data-dir", archive, "-o", tmp_path / "hints.csv")
    assert float(cli(*ranged, "--hints", tmp_path / "hints.csv").rows[-1]["tec_tecu"]) < 20


@pytest.mark.parametrize("table", ["readings", "tec"])
def test_netcdf_is_in_order_of_time_across_clock_steps(table, cli, archive, tmp_path):
    cli("export", table, "--data-dir", archive, "-o", tmp_path / "all.nc")
    rows = cli("export", table, "--data-dir", archive).rows
    times = [np.datetime64(row["time"].rstrip("Z")) for row in rows]
    assert times != sorted(times)
    with xarray.open_dataset(tmp_path / "all.nc") as data:
        assert list(data.time.values) == sorted(times)
        hour = data.sel(time=slice("2009-11-11T15:10", "2009-11-11T16:10"))
        assert hour["flags"].resample(time="10min").count().sum() == hour.sizes["time"] > 0


def test_range_is_half_open(cli, archive):
    rows = cli("export", "tec", "--data-dir", archive).rows
    span = ("--from", rows[10]["time"], "--to", rows[20]["time"])
    assert cli("export", "tec", "--data-dir", archive, *span).rows == rows[10:20]
    assert (
        len(cli("export", "calibrations", "--data-dir", archive, "--to", "2009-11-11T15:00").rows)
        == 1
    )
    empty = cli("export", "readings", "--data-dir", archive, "--from", "2020-01-01")
    assert empty.rows == [] and "no readings in that range" in empty.stderr


def test_json_lines_are_the_mqtt_messages(cli, archive, tmp_path):
    cli("export", "readings", "--data-dir", archive, "-o", tmp_path / "r.jsonl")
    samples = [
        Sample.model_validate_json(x) for x in (tmp_path / "r.jsonl").read_text().splitlines()
    ]
    assert (samples[3000].signal_mv, samples[3000].flags) == (None, ["overload"])
    lines = cli("export", "tec", "--data-dir", archive, "--format", "jsonl").stdout.splitlines()
    results = [Tec.model_validate_json(line) for line in lines]
    assert [row.seq for row in results] == list(range(1, len(lines) + 1))
    assert results[0].tec_tecu is None and results[0].simulated and samples[0].simulated
    hint = json.loads(cli("export", "hints", "--data-dir", archive, "--format", "jsonl").stdout)
    assert hint == {
        "schema": 1,
        "simulated": True,
        "time": "2009-11-11T23:00:00.000Z",
        "tec_tecu": 36,
    }


@pytest.mark.parametrize("table", ["readings", "tec", "calibrations"])
def test_netcdf_holds_what_the_csv_does(table, cli, archive, tmp_path):
    rows = sorted(cli("export", table, "--data-dir", archive).rows, key=lambda row: row["time"])
    assert cli("export", table, "--data-dir", archive, "-o", tmp_path / "x.nc").returncode == 0
    with xarray.open_dataset(tmp_path / "x.nc") as data:
        assert data.attrs["simulated"] == "true" and data.station.item() == "pustyn"
        assert data.latitude.item() == 55.65
        assert data.pierce_latitude.item() == pytest.approx(58.07, abs=0.01)
        assert (data.time.values == np.array([r["time"][:-1] for r in rows], "M8[ms]")).all()
        for name in set(rows[0]) - {"time", "flags"}:
            values = [float(row[name] or "nan") for row in rows]
            np.testing.assert_allclose(data[name], values, atol=1e-4)
            assert data[name].units
        if "flags" in rows[0]:
            masks = dict(zip(data.flags.flag_meanings.split(), data.flags.flag_masks, strict=True))
            bits = [sum(masks[f] for f in row["flags"].split("|") if f) for row in rows]
            assert data.flags.values.tolist() == bits


def test_every_format_has_the_turns_own_tec_and_each_flag_keeps_its_bit(cli, tmp_path):
    values = {"tec_turn_tecu": 5.5, "tec_turn_sigma_tecu": 0.125, "dtec_sigma_tecu": 0.25}
    values |= {"tec_gps_tecu": 7.5, "tec_gps_sigma_tecu": 1.5}
    flags = (Flag.CLOCK_DOUBTFUL, Flag.DISTURBED, Flag.IMPLAUSIBLE)
    with Archive(tmp_path, station="s", simulated=True, setup=SETUP, time_s=0) as store:
        store.store(Batch(results=[(1, Rotation(time_s=NIGHT_START_S, flags=flags, **values))]))
    export = ("export", "tec", "--data-dir", tmp_path)
    assert cli(*export).stdout.endswith(
        "|disturbed|implausible,5.5000,0.1250,0.2500,7.5000,1.5000,0,,,,\n"
    )
    assert json.loads(cli(*export, "--format", "jsonl").stdout).items() >= values.items()
    cli(*export, "-o", tmp_path / "x.nc")
    with xarray.open_dataset(tmp_path / "x.nc") as data:
        assert {name: data[name].item() for name in values} == values
        assert data.flags.item() == 0b111 << 13


def test_refusals(cli, archive, tmp_path, monkeypatch):
    export = ("export", "tec", "--data-dir", archive)
    assert_refused(cli("export", "tec", "--data-dir", tmp_path), "no archive")
    assert_refused(cli(*export, "--format", "netcdf"), "-o")
    assert_refused(cli("reduce", archive, archive), "one archive")
    for own_file in archive.glob("*.sqlite*"):
        assert_refused(cli(*export, "-o", own_file), "choose another name")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    assert_refused(cli(*export, "-o", tmp_path / "x.nc"), "extra")


def test_the_report_of_a_range_is_the_commands(cli, archive, tmp_path):
    from_s, to_s, maps = NIGHT_START_S + 3600, NIGHT_START_S + 8 * 3600, two_days(tmp_path)
    path, notices = tmp_path / "day.html", []
    write_archive_report(archive, from_s, to_s, maps, path, notices.append)
    result = cli("report", archive, *maps, "--from", to_iso(from_s), "--to", to_iso(to_s))
    assert path.read_text() == result.stdout and "Against GPS maps" in result.stdout
    assert notices[0] in result.stderr
    with pytest.raises(UserError, match="no readings"):
        write_archive_report(archive, 1.0, 2.0, [], tmp_path / "none.html", notices.append)
    assert not (tmp_path / "none.html").exists()


def test_reduce_marks_a_simulated_archive_in_netcdf_and_sorts_it(cli, archive, tmp_path):
    cli("reduce", archive, "--method", "paper3", "-o", tmp_path / "x.nc")
    with xarray.open_dataset(tmp_path / "x.nc") as data:
        assert data.attrs["simulated"] == "true" and data.station.item() == "pustyn"
        assert data.indexes["time"].is_monotonic_increasing


def test_report_and_compare_take_an_archive(cli, archive, tmp_path):
    page = cli("report", archive).stdout
    assert "Simulated data" in page and "pustyn" in page
    result = cli("compare", archive, *two_days(tmp_path), "--json")
    assert json.loads(result.stdout)["n"] >= 3 and "simulated" in result.stderr
