"""`rtm10 amend`, and what `reduce` makes of it."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from rtm10.archive.reader import ArchiveReader
from rtm10.cli import group
from rtm10.errors import UserError
from rtm10.runtime.times import to_iso
from rtm10.station.amendments import wiring_of
from rtm10.station.log import Entry, Kind, Logged
from rtm10.station.states import State
from tests.support.commands import rtm10, table
from tests.support.observed import column, hours, observe, plain_errors, within
from tests.support.runs import at, between
from tests.support.station import open_station

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")

WHY = "--why", "Found later"


def invoke(*arguments):
    return CliRunner().invoke(group, list(map(str, arguments)), catch_exceptions=False)


def amend(data_dir, *arguments):
    return int(invoke("amend", "--data-dir", data_dir, *arguments).stdout.partition(":")[0])


@pytest.fixture(scope="module")
def days(truth):
    return truth.readings[between(truth.readings, 0, 50)]


@pytest.fixture(scope="module")
def right(days, tmp_path_factory):
    return table("reduce", observe(tmp_path_factory.mktemp("right"), days))


def spoilt(readings, chosen, **changes):
    new = {
        k: np.where(chosen, f(getattr(readings, k)), getattr(readings, k))
        for k, f in changes.items()
    }
    return replace(readings, **new)


@pytest.mark.parametrize(
    ("setting", "changes", "tables"),
    [
        ("zero_deg=50", {"angle_deg": lambda deg: (deg + 40) % 360}, {}),
        ("synchro.direction=-1", {"angle_deg": lambda deg: -deg % 360}, {}),
        ("signal_sign=-1", {"signal_mv": np.negative}, {}),
        ("clock.offset_s=10800", {"time_s": lambda s: s + 10800}, {}),
        ("tau_s=16", {}, {"instrument": {"tau_s": 8.0, "kelvin_per_mv": 0.01}}),
        ("site.longitude_deg=43.625", {}, {"site": {"longitude_deg": -43.625}}),
        ("chi_eq_deg=172", {}, {"sky": {"chi_eq_deg": 140.0}}),
    ],
)
def test_an_amended_mistake_gives_the_rows_of_a_station_without_it(
    tmp_path, days, right, setting, changes, tables
):
    observe(tmp_path, spoilt(days, True, **changes), **tables)
    published = table("export", "tec", "--data-dir", tmp_path)
    assert not np.allclose(
        column(published, "tec_tecu")[-99:], column(right, "tec_tecu")[-99:], atol=2
    )
    amend(tmp_path, *hours(-1, 60), "--set", setting, *WHY)
    rows = table("reduce", tmp_path)
    assert [row["time"] for row in rows] == [row["time"] for row in right]
    np.testing.assert_allclose(column(rows, "tec_tecu"), column(right, "tec_tecu"), atol=0.01)
    assert table("export", "tec", "--data-dir", tmp_path) == published


def test_an_exclusion_is_flagged_and_can_be_withdrawn(tmp_path, days, truth):
    stray_mv = 25 * np.cos(2 * np.radians(days.angle_deg))
    observe(tmp_path, spoilt(days, between(days, 26, 32), signal_mv=lambda mv: mv + stray_mv))
    before, published = table("reduce", tmp_path), table("export", "tec", "--data-dir", tmp_path)
    id_ = amend(tmp_path, *hours(26, 32), "--exclude", *WHY)
    rows = table("reduce", tmp_path)
    for row in within(rows, 26, 32):
        assert "excluded" in row["flags"] and row["q_k"] and not row["tec_tecu"]
    assert sum("excluded" in row["flags"] for row in rows) <= len(within(rows, 26, 32)) + 2
    assert np.abs(plain_errors(rows, truth)[0]).max() < 2.5
    assert table("reduce", tmp_path, "--method", "live") == published
    assert "amendment(s)" in invoke("reduce", tmp_path, "--method", "paper3").stderr
    assert invoke("amend", "--data-dir", tmp_path, "--list").stdout.startswith(f"{id_}: Amended")

    amend(tmp_path, "--undo", id_)
    amend(tmp_path, *hours(1, 2), "--why", "Only a note: гроза")
    assert table("reduce", tmp_path) == before
    with pytest.raises(UserError, match="withdrawn already"):
        amend(tmp_path, "--undo", id_)
    *_, undone, note = table("export", "log", "--data-dir", tmp_path)
    assert undone["message"] == f"Amendment {id_} is withdrawn." and "гроза" in note["message"]


def test_each_side_of_a_logged_change_has_its_own_zero_until_it_is_amended(tmp_path, days, truth):
    early = days[between(days, 0, 25)]
    observe(tmp_path, spoilt(early, True, angle_deg=lambda deg: (deg + 40) % 360))
    observe(tmp_path, days[between(days, 25.1, 50)], synchro={"zero_deg": 50.0})
    assert "synchro.zero_deg changed at" in invoke("reduce", tmp_path, "--method", "paper3").stderr
    later = plain_errors(within(table("reduce", tmp_path), 26, 50), truth)[0]
    assert len(later) > 250 and np.abs(later).max() < 3
    amend(tmp_path, *hours(-1, 25.05), "--set", "zero_deg=50", *WHY)
    result = invoke("reduce", tmp_path, "--method", "paper3")
    assert "changed at" not in result.stderr
    error = plain_errors(table("reduce", tmp_path), truth)[0]
    assert len(error) > 0.9 * 50 * 3600 / 282 and np.abs(error).max() < 2.5


def test_a_log_that_lacks_the_sign_had_none_but_one_that_lacks_the_zero_had_the_next():
    new = {"synchro.zero_deg": 7.0, "synchro.direction": -1, "acquisition.signal_sign": -1}
    log = [Logged(n, n, Entry(0, Kind.SETTINGS, details)) for n, details in enumerate([{}, new])]
    assert wiring_of(log) == new | {"acquisition.signal_sign": 1} and wiring_of(log[1:]) == new


def test_a_configuration_names_what_it_overrides_and_what_it_cannot(tmp_path, days):
    observe(tmp_path, days[between(days, 0, 5)], site={"latitude_deg": 52.0})
    (path := tmp_path / "few.toml").write_text(
        "[instrument]\ntau_s = 20.0\n[synchro]\nzero_deg = 3.0"
    )
    told = invoke("reduce", tmp_path, "--config", path, "--method", "paper3").stderr
    assert "latitude_deg (52 to 55.65), tau_s (16 to 20), kelvin_per_mv (0.01 to unset)" in told
    assert "cannot change the stored readings' synchro.zero_deg (10 to 3)" in told


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (hours(1, 2), "--why"),
        (("--from", to_iso(at(1)), *WHY), "--to"),
        ((*hours(2, 1), *WHY), "earlier"),
        ((*hours(-9, -8), "--exclude", *WHY), "no readings"),
        ((*hours(1, 2), "--set", "tau=3", *WHY), "tau_s"),
        ((*hours(1, 2), "--set", "tau_s=-3", *WHY), "greater than 0"),
        ((*hours(1, 2), "--set", "tau_s=nan", *WHY), "NUMBER"),
        ((*hours(1, 2), "--set", "zero_deg", *WHY), "NUMBER"),
        ((*hours(1, 2), "--set", "direction=0", *WHY), "1 or -1"),
        ((*hours(1, 2), "--set", "tau_s=3", "--set", "tau_s=4", *WHY), "twice"),
        ((*hours(1, 2), "--why", "x" * 301), "300"),
        ((*hours(1, 2), "--why", "\x1b[2J"), "printable"),
        (("--undo", 1), "does not exist"),
        (("--undo", 1, "--exclude"), "only with --why"),
    ],
)
def test_a_mistake_is_refused_and_adds_nothing(tmp_path, days, arguments, words):
    observe(tmp_path, days[between(days, 0, 3)])
    with pytest.raises(UserError, match=words):
        amend(tmp_path, *arguments)
    with ArchiveReader(tmp_path) as archive:
        assert archive.log_of(["amendment"]) == []


async def test_a_running_daemon_stores_it_and_takes_none_from_the_broker(tmp_path, broker):
    async with open_station(tmp_path, broker) as station:
        station.start(mqtt={"allow_commands": True}, acquisition={"signal_sign": -1})
        await station.observe(1)
        arguments = "amend", "--data-dir", station.data_dir, *hours(-24, 24), "--exclude"
        result = await asyncio.to_thread(rtm10, *arguments, "--why", "🌩" * 300)
        assert result.returncode == 0, result.stderr
        assert not (await station.command("amend", details={"undo": 1, "why": ""}))["ok"]
        await station.observe(1)
        assert station.health.state is State.OBSERVING
    with ArchiveReader(station.data_dir) as archive:
        (stored,), ids = archive.amendments(), [logged.id for logged in archive.log()]
    assert result.stdout.startswith(f"{stored.id}: ") and ids == list(range(1, len(ids) + 1))
    served_mv = {round(one.value, 5) for one in station.served if one.device == "voltmeter"}
    assert np.isin(np.round(-station.readings().signal_mv, 5), [*served_mv]).mean() > 0.8
