import json
import re

import pytest

from tests.support.commands import assert_refused, on_terminal
from tests.support.samples import saved


def planned(cli, *args):
    return json.loads(cli("plan", "--json", "--date", "2009-11-11", *args).stdout)


def test_the_papers_site(cli):
    result = cli("plan", "--date", "2009-11-11")
    found = {row["quantity"]: float(row["value"]) for row in result.rows}
    expected = {
        "azimuth_deg": 0,
        "elevation_deg": 55.65,
        "pierce_latitude_deg": 58.07,
        "pierce_latitude_spherical_deg": 58.196,
        "t_bp_k": 0.83,
        "t_bp_spectrum_k": 0.979,
        "chi_eq_deg": 172,
        "chi_eq_spectrum_deg": 169.5,
        "alpha": 1.22815,
        "phi_tau_deg": 17.744,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-3)
    assert (round(found["k_tecu_per_deg"], 3), round(found["wrap_tecu"])) == (0.183, 33)
    assert 0.18 < found["noise_8_readings_tecu"] < 0.195
    assert found["noise_tecu"] == pytest.approx(0.155, abs=0.005)
    assert result.stderr == ""


def test_a_terminal_gets_a_table_and_a_file_gets_csv(cli, tmp_path):
    arguments = ("plan", "--date", "2009-11-11")
    shown = re.sub(r"\x1b\[\d+m", "", on_terminal("rtm10", *arguments))
    assert re.search(r"^Elevation +55.65  deg +the site's latitude", shown, re.MULTILINE)
    assert all(f" {row['value']}  " in shown for row in cli(*arguments).rows)
    assert max(map(len, shown.splitlines())) <= 80
    assert on_terminal("rtm10", *arguments, "-o", tmp_path / "plan.csv") == ""
    assert (tmp_path / "plan.csv").read_text() == cli(*arguments).stdout


def test_another_frequency_follows_the_spectra(cli, tmp_path):
    config = saved(tmp_path / "c.toml", "[sky]\nk_tecu_per_deg = 0.185\nchi_eq_deg = 173.0\n")
    assert planned(cli, "--config", config)["k_tecu_per_deg"] == 0.185
    found = planned(cli, "--config", config, "--frequency", 300)
    assert found["k_tecu_per_deg"] * (290 / 300) ** 2 == pytest.approx(0.183, abs=0.0005)
    assert (found["t_bp_k"], found["chi_eq_deg"]) == pytest.approx((0.92, 172.87), abs=0.01)


@pytest.mark.parametrize("latitude", [0.5, 10, 55, 70, 90])
@pytest.mark.parametrize("longitude", [-180, -60, 0, 100])
def test_any_northern_site(latitude, longitude, cli):
    found = planned(cli, "--latitude", latitude, "--longitude", longitude)
    assert latitude <= found["pierce_latitude_deg"] <= 90
    assert (found["k_tecu_per_deg"] > 0) == (latitude > 35)
    assert found["wrap_tecu"] > 0 and found["noise_tecu"] > 0


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("--frequency", 150, "200-400 MHz"),
        ("--frequency", 408, "200-400 MHz"),
        ("--frequency", 200, "every row stays ambiguous\n"),
        ("--frequency", 215, "every row stays ambiguous, unless TEC before dawn is between 10"),
        ("--date", "2031-01-01", "2030"),
        ("--latitude", 5, "ground"),
        ("--latitude", 5, "negative"),
        ("--latitude", 32, "nearly across"),
    ],
)
def test_warnings(option, value, words, cli):
    result = cli("plan", "--date", "2020-01-01", option, value)
    assert result.rows and words in result.stderr


@pytest.mark.parametrize("latitude", [0, -33])
def test_a_site_that_cannot_see_the_pole(latitude, cli):
    assert_refused(cli("plan", "--latitude", latitude), "horizon")
