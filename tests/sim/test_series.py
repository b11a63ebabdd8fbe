"""`--tec` and `--trouble` on the command line."""

import gzip

import numpy as np
import pandas as pd
import pytest

from rtm10.errors import UserError
from rtm10.runtime.times import from_iso
from rtm10_sim.model.ionosphere import tec_tecu
from rtm10_sim.model.run import simulate
from rtm10_sim.model.scenario import TROUBLE_NAMES, Scenario, Troubles
from rtm10_sim.series import with_series
from tests.support.commands import assert_refused, rtm10_sim, run_record

HEADER = "time,tec_tecu\n"
RAMP = HEADER + "2024-07-27T00:00Z,10\n2024-07-27T04:00Z,18\n2024-07-27T02:00Z,14\n"
START_S = from_iso("2024-07-27")


@pytest.fixture
def ramp(tmp_path):
    path = tmp_path / "ramp.csv.gz"
    path.write_bytes(gzip.compress(RAMP.encode()))
    return path


def test_record_follows_the_series_with_no_waves(tmp_path, ramp):
    result = run_record("--hours", 3, "--interval", 8, "--tec", ramp, "-o", tmp_path / "a.csv")
    assert "repeats" not in result.stderr
    assert pd.read_csv(tmp_path / "a.csv").time[0].startswith("2024-07-27T00:00:00")
    truth = pd.read_csv(tmp_path / "a.truth.csv")[10:]
    hours = (truth.time.map(from_iso) - START_S) / 3600
    np.testing.assert_allclose(truth.tec_tecu, 10 + 2 * hours, atol=1e-3)


def test_past_its_end_the_series_repeats_without_a_jump(tmp_path, ramp):
    result = run_record("--hours", 5, "--interval", 60, "--tec", ramp, "-o", tmp_path / "a.csv")
    assert "After 2024-07-27T04:00:00.000Z the series' last day repeats" in result.stderr
    values_tecu = tec_tecu(with_series(Scenario(), ramp, print), START_S + 60 * np.arange(4320))
    assert np.abs(np.diff(values_tecu)).max() < 0.04
    np.testing.assert_allclose(values_tecu[241:1681], values_tecu[1681:3121])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("time,vtec\n2024-07-27T00:00Z,10\n", "no column tec_tecu.*should look like"),
        (HEADER + "01/02/2024 00:00,10\n01/02/2024 01:00,11\n", "should look like"),
        (HEADER + "2024-07-27T00:00Z,10\n2024-07-27T01:00Z,\n", "two times or more"),
        (RAMP + "2024-07-27T05:00Z,-5\n", "is -5 at 2024-07-27T05:00"),
        (RAMP + "2024-07-27T05:00Z,600\n", "is 600 at 2024-07-27T05:00"),
        (RAMP + "2024-07-27T07:01Z,9\n", "between 2024-07-27T04:00.* and 2024-07-27T07:01"),
    ],
)
def test_a_bad_series_is_refused_without_advising_options_that_do_not_exist(tmp_path, text, words):
    (tmp_path / "tec.csv").write_text(text)
    with pytest.raises(UserError, match=words) as refusal:
        with_series(Scenario(), tmp_path / "tec.csv", print)
    assert " --" not in str(refusal.value)


def test_a_fill_value_is_left_out_of_a_series(tmp_path, ramp):
    (path := tmp_path / "fills.csv").write_text(RAMP + "2024-07-27T05:00Z,-999\n")
    notices, times_s = [], START_S + 600 * np.arange(36)
    found = tec_tecu(with_series(Scenario(), path, notices.append), times_s)
    assert found.tolist() == tec_tecu(with_series(Scenario(), ramp, print), times_s).tolist()
    assert "fill value" in notices[0]


def test_record_refuses_another_start_and_spares_the_series(tmp_path, ramp):
    with pytest.raises(UserError, match="leave out --start"):
        run_record("--hours", 1, "--tec", ramp, "--start", "2024-07-27", "-o", tmp_path / "a.csv")
    with pytest.raises(UserError, match="is an input"):
        run_record("--hours", 1, "--tec", ramp, "-o", ramp)


@pytest.mark.parametrize(
    "command", [["demo"], ["serve", "--write-config", "a"], ["record", "--hours", 1, "-o", "a"]]
)
def test_a_series_and_maps_exclude_each_other(tmp_path, ramp, command):
    result = rtm10_sim(*command, "--trouble", "all", "--tec", ramp, "--ionex", ramp, cwd=tmp_path)
    assert_refused(result, "--tec and --ionex")


@pytest.mark.parametrize(
    ("given", "names"), [(["worn-gear", "shell"], ["worn_gear", "shell"]), (["all"], TROUBLE_NAMES)]
)
def test_record_has_the_troubles_asked_for(tmp_path, given, names):
    run_record("--hours", 1, *(f"--trouble={name}" for name in given), "-o", tmp_path / "a.csv")
    readings = simulate(Scenario(troubles=Troubles.usual(names)), 1).readings
    assert len(readings) == 3600
    table = pd.read_csv(tmp_path / "a.csv")
    np.testing.assert_allclose(table.signal_mv, readings.signal_mv, atol=1e-6)
