"""The final series: what the daily job makes, and makes again."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from rtm10 import __version__
from rtm10.analysis import final_series
from rtm10.analysis.amending import add_amendment
from rtm10.analysis.final_series import update_final_series
from rtm10.archive.backup import back_up
from rtm10.archive.final_file import FINAL_FILE
from rtm10.archive.restore import restore
from rtm10.archive.store import Archive
from rtm10.errors import UserError
from rtm10.runtime.times import to_iso
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S
from tests.support.commands import rtm10, table
from tests.support.observed import hours, observe, plain_errors, within
from tests.support.once import made_once
from tests.support.runs import at, between

pytestmark = pytest.mark.usefixtures("logs_off_standard_output", "short_fits")


def final(data_dir, *more):
    return table("export", "final", "--data-dir", data_dir, *more)


def days_made(data_dir):
    """Counted from the first day."""
    return [day - int(at(0) // DAY_S) for days in update_final_series(data_dir) for day in days]


def amend(data_dir, first_h, last_h, exclude=False, **settings):
    stretch = {"from": to_iso(at(first_h)), "to": to_iso(at(last_h))}
    return add_amendment(data_dir, stretch | {"set": settings, "exclude": exclude, "why": "Why"}).id


@pytest.fixture
def two_days(truth, tmp_path, tmp_path_factory):
    readings = truth.readings[between(truth.readings, 0, 32)]
    made = made_once(tmp_path_factory, "two days", lambda folder: observe(folder, readings))
    return shutil.copytree(made, tmp_path / "data")


@pytest.fixture
def finished(two_days, short_fits, tmp_path_factory):
    """The two days, with their final series."""

    def finish(folder):
        update_final_series(shutil.copytree(two_days, folder, dirs_exist_ok=True))
        return folder

    shutil.copy(made_once(tmp_path_factory, "two final days", finish) / FINAL_FILE, two_days)
    return two_days


def test_a_slip_and_a_stray_signal_are_mended_and_the_published_rows_stay(tmp_path, truth):
    readings = truth.readings[between(truth.readings, 0, 150)]
    stray_mv = between(readings, 20, 26) * 25 * np.cos(2 * np.radians(readings.angle_deg))
    angle_deg = (readings.angle_deg + 25 * between(readings, 100, 124)) % 360
    observe(
        tmp_path, replace(readings, angle_deg=angle_deg, signal_mv=readings.signal_mv + stray_mv)
    )
    published = table("export", "tec", "--data-dir", tmp_path)
    assert days_made(tmp_path) == list(range(7))
    amend(tmp_path, 20, 26, exclude=True)
    assert "lacks some amendments" in rtm10("export", "final", "--data-dir", tmp_path).stderr
    assert max(days_made(tmp_path)) <= 2
    amend(tmp_path, 100, 124, **{"synchro.zero_deg": 35.0})
    assert min(days_made(tmp_path)) >= 3
    rows = final(tmp_path)
    error, sigmas = plain_errors(rows, truth)
    assert len(error) > 0.9 * len(rows) and np.abs(error).max() < 4
    assert np.mean(np.abs(sigmas) < 2) > 0.85
    assert {row["version"] for row in rows} == {__version__} and len({r["made"] for r in rows}) > 2
    assert final(tmp_path, "--plain") == [row for row in rows if row["plain"] == "1"]
    assert table("export", "tec", "--data-dir", tmp_path) == published


def test_only_what_changes_is_made_again(tmp_path, truth):
    observe(tmp_path, truth.readings[between(truth.readings, 0, 105)])
    update_final_series(tmp_path)
    before = final(tmp_path)
    assert [{**row, "made": 0, "version": 0} for row in table("reduce", tmp_path)] == [
        {**row, "made": 0, "version": 0} for row in before
    ]
    amend(tmp_path, 3, 4)  # A note.
    assert days_made(tmp_path) == []
    observe(tmp_path, truth.readings[between(truth.readings, 105.1, 129)])
    assert days_made(tmp_path) == [4, 5]
    assert within(final(tmp_path), 0, 81) == within(before, 0, 81)


def test_an_amended_clock_moves_rows_to_other_days_and_its_undoing_moves_them_back(finished):
    times = [row["time"] for row in final(finished)]
    id_ = amend(finished, -1, 40, **{"clock.offset_s": 100 * DAY_S})
    update_final_series(finished)
    assert len(final(finished, *hours(-2401, -2360))) == len(final(finished)) == len(times)
    add_amendment(finished, {"undo": id_, "why": ""})
    update_final_series(finished)
    assert [row["time"] for row in final(finished)] == times


@pytest.mark.parametrize("content", [None, b"", b"no database" * 500, "cut"])
def test_a_lost_or_damaged_series_is_named_and_made_again(finished, content):
    path, before = finished / FINAL_FILE, final(finished)
    whole = path.read_bytes()
    path.unlink()
    if content is not None:
        path.write_bytes(whole[: len(whole) // 2] if content == "cut" else content)
    with pytest.raises(UserError, match="rtm10 daily"):
        final(finished)
    assert days_made(finished) == [0, 1]
    assert [row["tec_tecu"] for row in final(finished)] == [row["tec_tecu"] for row in before]


def test_a_run_that_was_cut_short_is_finished_by_the_next(two_days, monkeypatch):
    with monkeypatch.context() as patched, pytest.raises(ZeroDivisionError):
        patched.setattr(final_series, "_rows_by_day", lambda *_: 1 / 0)
        update_final_series(two_days)
    assert days_made(two_days) == [0, 1]


def test_a_restore_takes_back_the_amendments_that_the_backup_lacks(two_days, tmp_path):
    back_up(two_days, tmp_path / "backup.sqlite3")
    amend(two_days, 20, 22, exclude=True)
    update_final_series(two_days)
    restore(tmp_path / "backup.sqlite3", two_days)
    update_final_series(two_days)
    assert not any("excluded" in row["flags"] for row in final(two_days))


def test_pruned_days_keep_their_rows(week):
    update_final_series(week)
    before = final(week)
    with Archive(week, station="s", simulated=True, setup=Setup(), time_s=0) as archive:
        archive.prune(2.5 * DAY_S, 40.0)
    amend(week, 0, 170, chi_eq_deg=160.0)
    assert min(days_made(week)) == 6
    assert within(final(week), 0, 129) == within(before, 0, 129)


def test_the_daily_job_makes_it_and_it_is_exported_in_every_format(two_days, tmp_path):
    (config := tmp_path / "rtm10.toml").write_text(
        f'[archive]\ndata_dir = "{two_days}"\nlow_space_mb = 0.0'
    )
    assert "final series from 2009-11-11 to 2009-11-12" in rtm10("daily", "--config", config).stdout
    for name in ("final.jsonl", "final.nc"):
        table("export", "final", "--config", config, "-o", tmp_path / name)
    message = json.loads((tmp_path / "final.jsonl").read_text().splitlines()[200])
    assert message["plain"] is True and message["version"] == __version__ and "seq" not in message
    assert message["rm_sigma_rad_m2"] == pytest.approx(message["tec_sigma_tecu"] / 11.2, rel=0.03)
    shutil.rmtree(two_days / "backups")
    with pytest.raises(UserError, match="belongs to a database"):
        final(two_days, "-o", two_days / FINAL_FILE)
