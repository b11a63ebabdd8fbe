import gzip
import subprocess
import sys

import numpy as np
import pytest

from rtm10.formats.output import text_output
from rtm10.formats.recording import write_recording
from rtm10.runtime.times import from_iso
from tests.support.commands import assert_refused, on_terminal
from tests.support.needs import shared
from tests.support.samples import ionex, saved

COLUMNS = (
    "time,q_k,u_k,tec_tecu,dtec_tecu,tec_sigma_tecu,tec_sigma_abs_tecu,rm_rad_m2,flags,"
    "tec_turn_tecu,tec_turn_sigma_tecu,dtec_sigma_tecu,tec_gps_tecu,tec_gps_sigma_tecu,"
    "plain,rm_sigma_rad_m2,t_bp_k,spurious_q_k,spurious_u_k"
)
QUICK = ("--method", "paper3")


def column(result, name):
    return np.array([float(row[name] or "nan") for row in result.rows])


def times_s(result):
    return np.array([from_iso(row["time"]) for row in result.rows])


def test_the_table_holds_the_true_tec(cli, night, night_file):
    result = cli("reduce", night_file, "--kelvin-per-mv", 0.01)
    assert result.stdout.startswith(COLUMNS + "\n") and result.notices == []
    errors = column(result, "tec_tecu") - night.true_tec_tecu(times_s(result))
    assert np.isfinite(errors).mean() > 0.95 and np.sqrt(np.nanmean(errors**2)) < 0.3
    assert "nan" not in result.stdout.lower() and "None" not in result.stdout
    explained = [name for name in COLUMNS.split(",") if name != "flags" and "gps" not in name]
    assert all(row["flags"] for row in result.rows if "" in [row[name] for name in explained])


def test_paper3_on_the_independent_clean_recording(cli):
    result = cli("reduce", shared("recordings/clean.csv.gz"), *QUICK)
    with gzip.open(shared("recordings/clean.truth.csv.gz"), "rt") as file:
        truth = [line.split(",") for line in file][1:]
    true_tecu = np.interp(
        times_s(result), [from_iso(t) for t, _ in truth], [float(v) for _, v in truth]
    )
    assert np.sqrt(np.mean((column(result, "tec_tecu") - true_tecu) ** 2)) < 0.05


def test_flags_share_one_cell(cli, night_file):
    rows = cli("reduce", night_file, "--method", "live").rows
    assert {"warming_up", "uncalibrated"} <= set(rows[0]["flags"].split("|"))
    assert rows[0]["tec_tecu"] == ""


def test_several_recordings_reduce_as_one(cli, night, night_file, tmp_path):
    write_recording(tmp_path / "a.csv.gz", night.readings[:5000])
    write_recording(tmp_path / "b.csv", night.readings[4000:])
    parts = cli("reduce", tmp_path / "b.csv", tmp_path / "a.csv.gz", *QUICK)
    assert parts.rows == cli("reduce", night_file, *QUICK).rows


def test_timezone_option(cli, night_file, tmp_path):
    naive = saved(tmp_path / "naive.csv", night_file.read_text().replace("Z", ""))
    utc = cli("reduce", naive, *QUICK)
    assert "taken as UTC" in utc.stderr
    for zone, hours in (("Europe/Moscow", 3), ("+03:00", 3), ("UTC-5", -5), ("utc", 0)):
        shifted = cli("reduce", naive, *QUICK, f"--timezone={zone}")
        assert times_s(utc) - times_s(shifted) == pytest.approx(hours * 3600, abs=0.002)


def test_column_and_unit_options(cli, night_file, tmp_path):
    text = night_file.read_text().replace("time,angle_deg,signal_mv", "t,phi,out")
    names = ("--time-column", "t", "--angle-column", "phi", "--signal-column", "out")
    in_volts = cli(
        "reduce", saved(tmp_path / "x", text), *names, "--signal-unit", "v", "--kelvin-per-mv", 1e-5
    )
    plain = cli("reduce", night_file, "--kelvin-per-mv", 0.01)
    assert column(in_volts, "q_k") == pytest.approx(column(plain, "q_k"), abs=2e-5)
    assert "phi is taken to be in deg" in in_volts.stderr


def test_hint_and_configuration(cli, night_file, tmp_path):
    tec = column(cli("reduce", night_file, *QUICK), "tec_tecu")
    hinted = column(cli("reduce", night_file, *QUICK, "--tec-hint", 38), "tec_tecu")
    assert hinted - tec == pytest.approx(180 * 0.183, abs=0.1)
    config = saved(tmp_path / "c.toml", "[sky]\nchi_eq_deg = 170.0\n")
    turned = column(cli("reduce", night_file, *QUICK, "--config", config), "tec_tecu")
    assert turned - tec == pytest.approx(2 * 0.183, abs=0.01)


def test_calibrations_set_the_scale(cli, night_file, tmp_path):
    text = "time;cas_a_mv;kelvin_per_mv\n2009-11-11T14:00Z;276,35;0,02\n"
    result = cli("reduce", night_file, *QUICK, "--calibrations", saved(tmp_path / "cal", text))
    plain = cli("reduce", night_file, *QUICK, "--kelvin-per-mv", 0.01)
    assert column(result, "u_k") == pytest.approx(2 * column(plain, "u_k"), abs=2e-5)
    wrong = saved(tmp_path / "cal", text.replace("0,02", "-0,02"))
    assert_refused(cli("reduce", night_file, "--calibrations", wrong), "above zero")


def test_range(cli, night_file):
    start, end = "2009-11-11T18:00Z", "2009-11-12T04:00+03:00"
    found_s = times_s(cli("reduce", night_file, *QUICK, "--from", start, "--to", end))
    assert 0 < found_s[0] - from_iso(start) < 500 and 0 < from_iso(end) - found_s[-1] < 500
    assert_refused(cli("reduce", night_file, "--from", "2011-01-01"), "2009-11-11T15:00")


def test_output_file(cli, night_file, tmp_path):
    result = cli("reduce", night_file, *QUICK, "-o", tmp_path / "tec.csv.gz")
    assert (result.returncode, result.stdout) == (0, "")
    packed = (tmp_path / "tec.csv.gz").read_bytes()
    assert gzip.decompress(packed).decode() == cli("reduce", night_file, *QUICK).stdout
    assert_refused(cli("reduce", night_file, "-o", tmp_path / "no" / "tec.csv"), "does not exist")


@pytest.mark.parametrize("command", ["reduce", "report", "ionex"])
def test_an_input_is_never_overwritten(command, cli, night_file, tmp_path):
    original = night_file.read_bytes()
    (tmp_path / "link").symlink_to(night_file)
    assert_refused(cli(command, night_file, "-o", tmp_path / "link"), "is an input")
    assert night_file.read_bytes() == original


def test_an_interrupted_output_leaves_the_old_file(tmp_path):
    path = saved(tmp_path / "tec.csv", "old")
    with pytest.raises(KeyboardInterrupt), text_output(path) as write:
        write("new" * 100_000)
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


@pytest.mark.parametrize("command", ["reduce", "ionex", "compare", "report", "plan", "export"])
def test_help_has_an_example(command, cli):
    shown = cli(command, "--help").stdout
    assert f"Example:\n    rtm10 {command} " in shown and "None" not in shown


def test_a_reader_that_stops_early_ends_it_quietly(tmp_path):
    command = [
        sys.executable,
        "-m",
        "rtm10",
        "ionex",
        saved(tmp_path / "m", ionex()),
        "--step=0.05",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"time,tec_tecu,rm_rad_m2\n"
        process.stdout.close()
        (notice,) = process.stderr.readlines()
        assert b"the site is taken to be" in notice and process.wait() == 0


def test_a_terminal_gets_a_progress_bar_and_a_pipe_is_read(cli, night_file, tmp_path):
    output = tmp_path / "tec.csv"
    with subprocess.Popen(["cat", night_file], stdout=subprocess.PIPE) as cat:
        shown = on_terminal("rtm10", "reduce", "/dev/stdin", *QUICK, "-o", output, stdin=cat.stdout)
    assert "Reducing" in shown
    assert output.read_text() == cli("reduce", night_file, *QUICK).stdout
