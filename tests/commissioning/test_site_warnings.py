"""Warnings of a site, frequency or date at which the method is weak."""

import asyncio
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from structlog.testing import capture_logs

from rtm10.acquisition import field_watch
from rtm10.cli import check_config, doctor
from rtm10.runtime.times import from_iso
from rtm10.science.branch import Branch, Unplaced
from rtm10.science.branch.evidence import settling_range_tecu
from rtm10.science.faraday import igrf_warning
from rtm10.science.setup import Setup

END_S = from_iso("2030-01-01")
DEVICES = """
feed = {driver = "free-running"}
synchro = {driver = "modbus", port = "/nowhere", counts_per_turn = 1024, zero_deg = 0}
voltmeter = {driver = "scpi", resource = "ASRL/nowhere::INSTR"}
"""
SITE = "site = {latitude_deg = 55.65, longitude_deg = 43.625}\n"
GIVEN_K = "sky = {k_tecu_per_deg = 0.18}\n"


def warnings_of(tmp_path, text):
    (path := tmp_path / "c.toml").write_text(DEVICES + text)
    result = CliRunner().invoke(check_config.command, [str(path)], catch_exceptions=False)
    assert result.exit_code == 0
    return result.stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "the paper's latitude_deg = 55.65 and longitude_deg = 43.625"),
        ("site = {latitude_deg = 52.9}", "the paper's longitude_deg = 43.625"),
        ("site = {latitude_deg = 32.0, longitude_deg = 43.0}", "nearly across"),
        (SITE + "instrument = {frequency_mhz = 205.0}", "every row stays ambiguous"),
        ("clock = {start = 2031-01-01T00:00:00Z}", "IGRF runs"),
    ],
)
def test_check_config_warns(tmp_path, text, words):
    assert words in warnings_of(tmp_path, text)


@pytest.mark.parametrize("text", [SITE, "clock = {start = 2031-01-01T00:00:00Z}"])
def test_check_config_is_silent_with_a_given_k_and_a_known_or_simulated_site(tmp_path, text):
    assert warnings_of(tmp_path, GIVEN_K + text) == ""


def test_doctor_warns(configured):
    path = configured({"instrument": {"frequency_mhz": 205.0}}).path
    result = CliRunner().invoke(doctor.command, ["--config", str(path)], catch_exceptions=False)
    assert result.stdout.startswith("warning site      a wrap is only 16.")


def test_one_time_past_igrf_is_enough():
    assert igrf_warning(Setup(), [END_S - 1, END_S]) is None
    assert "2030" in igrf_warning(Setup(), [END_S - 1, END_S + 1])


@pytest.mark.parametrize("start_s", [END_S - 2, END_S + 2])
async def test_the_daemon_warns_once(monkeypatch, start_s):
    monkeypatch.setattr(field_watch, "POLL_EVERY_S", 0)
    times_s = [start_s + step for step in range(8)]
    clock = SimpleNamespace(utc_s=lambda: times_s.pop(0))
    with capture_logs() as logged:
        watch = asyncio.create_task(field_watch.watch_field_model(Setup(), clock))
        await asyncio.sleep(0)
        assert len(logged) == (start_s > END_S)
        for _ in range(5):
            await asyncio.sleep(0)
        watch.cancel()
    assert ["IGRF" in entry["event"] for entry in logged] == [True]


@pytest.mark.parametrize("wrap_tecu", [15, 16.5, 18, 24, 33])
def test_the_range_that_is_warned_of_is_the_one_in_which_the_branch_settles(wrap_tecu):
    setup = Setup(longitude_deg=0)
    least_tecu, most_tecu = settling_range_tecu(setup, wrap_tecu) or (0, 0)
    for tec_tecu in (n + 0.25 for n in range(32)):
        branch = Branch()
        for turn in range(310):  # A day, from midnight.
            last = branch.follow(setup, Unplaced(turn * 282.0, tec_tecu, 0.1, wrap_tecu))
        right = not last.ambiguous and last.tec_tecu == pytest.approx(tec_tecu)
        assert right == (least_tecu < tec_tecu < most_tecu), tec_tecu
