"""Hints, the branch and calibrations, through restarts, edits and `reduce`. Hour 18 is noon."""

from dataclasses import replace

import numpy as np
import pytest

from rtm10.archive.reader import ArchiveReader
from rtm10.runtime.times import to_iso
from rtm10.science.setup import Setup
from rtm10_sim.model.radiometer import Target
from tests.support.commands import rtm10, table
from tests.support.observed import plain_errors
from tests.support.restarts import AT_REST, EDITED, assert_right, observe, sky, stored, visit
from tests.support.runs import SETUP, at

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")

HINTED = {"tracker": {"tec_hint_tecu": 24.0}}


async def high_nights_with_a_hint(station, hint_h, last_h):
    truth = sky(38.0, 55.0)
    hint = ("hint", {"tec_tecu": float(truth.true_tec_tecu(at(hint_h)))})
    await observe(station, truth, 0, hint_h, {})
    await observe(station, truth, hint_h, last_h, {}, hint)
    return truth


async def test_a_hint_left_in_the_file_is_not_used_at_a_later_midnight(station):
    truth = sky(4.0, 24.0)
    await observe(station, truth, 18, 80, HINTED)
    midnight = ("reduce", station.data_dir, "--from", to_iso(at(54)))
    assert_right(table(*midnight), truth, 54)
    assert_right(table(*midnight, "--config", station.config_path), truth, 54)
    (hint,) = table("export", "hints", "--data-dir", station.data_dir)
    assert hint == {"time": to_iso(at(18)), "tec_tecu": "24.0"}


async def test_nor_when_an_edit_makes_the_tracker_learn_again(station):
    truth = sky(4.0, 24.0)
    await observe(station, truth, 18, 102, HINTED)
    await observe(station, truth, 102.1, 125, HINTED | EDITED)
    assert_right(stored(station), truth, 102)


async def test_high_nights_keep_an_old_hints_branch_through_an_edit_and_in_a_range(station):
    truth = await high_nights_with_a_hint(station, 12, 108)
    await observe(station, truth, 108.1, 130, EDITED)
    assert_right(stored(station), truth, 108)
    assert table("reduce", station.data_dir, "--method", "live") == stored(station)
    with ArchiveReader(station.data_dir) as archive:
        (fresh,) = archive.log(kinds=["fresh_start"])
        assert "tau_s changed" in fresh.entry.describe()
        assert min(archive.last_branch(fresh.id).entry.details["tec_tecu"]) > 33
    for hour in (20, 78):
        assert_right(table("reduce", station.data_dir, "--from", to_iso(at(hour))), truth, hour)


@pytest.mark.parametrize("logged_h", [18.5, 20], ids=["no branch is logged", "it has two hours"])
async def test_a_range_on_the_day_of_a_hint_is_on_its_branch(station, logged_h):
    truth = await high_nights_with_a_hint(station, 18, logged_h)
    await observe(station, truth, logged_h, 40, {})
    for hour in (24, 27, 30):
        rows = table("reduce", station.data_dir, "--method", "paper3", "--from", to_iso(at(hour)))
        error, _ = plain_errors(rows, truth)
        assert len(error) > 0.8 * len(rows) and np.abs(error).max() < 16  # Half a wrap.


async def test_an_edit_soon_after_a_hint_keeps_its_branch(station):
    truth = await high_nights_with_a_hint(station, 66, 66.4)
    await observe(station, truth, 66.5, 80, EDITED)
    assert_right(stored(station), truth, 66.4)


async def test_a_restore_does_not_lose_the_hint_in_the_file(station, tmp_path):
    await visit(station, 0, {})
    assert rtm10("backup", "--data-dir", station.data_dir, "-o", tmp_path / "copy").returncode == 0
    await visit(station, 18, HINTED)
    assert rtm10("restore", tmp_path / "copy", "--data-dir", station.data_dir).returncode == 0
    await visit(station, 18.5, HINTED)
    (hint,) = table("export", "hints", "--data-dir", station.data_dir)
    assert hint["tec_tecu"] == "24.0"


async def test_a_changed_hint_is_for_the_start_that_brings_it(station):
    truth = sky(38.0, 55.0)
    await observe(station, truth, 0, 32, {})
    await observe(station, truth, 32.1, 60, {"tracker": {"tec_hint_tecu": 40.0}})
    assert_right(stored(station), truth, 32.2)


async def calibrate(station):
    station.start(**AT_REST)
    await station.command("calibrate", step="begin")
    for step in ("off_x", "off_y", "on_x", "on_y"):
        station.sim.telescope.point(Target.CAS_A if "on" in step else Target.OFF_SOURCE)
        await station.command("calibrate", step=step)
    scale = (await station.command("calibrate", step="finish"))["result"]["kelvin_per_mv"]
    await station.stop()
    return scale


@pytest.mark.parametrize(
    ("edit", "ends"),
    [
        ({"frequency_mhz": 327.0, "kelvin_per_mv": 0.004}, True),
        ({"kelvin_per_mv": 0.004}, True),
        ({"tau_s": 16.1}, False),
    ],
    ids=["retuned", "a new scale", "tau"],
)
async def test_a_calibration_ends_with_the_settings_that_it_was_made_under(station, edit, ends):
    calibrated = await calibrate(station)
    await observe(station, sky(4.0, 24.0), 1, 12, {})
    after = sky(4.0, 24.0, setup=replace(SETUP, **edit))
    await observe(station, after, 12.1, 24, {"instrument": edit})

    results = [result for result in station.results() if result.q_k is not None]
    scales = [result.q_k / result.q_mv for result in (results[0], results[-1])]
    assert scales == pytest.approx([calibrated, 0.004 if ends else calibrated])
    ranged = ("--from", to_iso(at(12.1))) if "frequency_mhz" in edit else ()
    for method in ("smooth", "live"):
        rows = table("reduce", station.data_dir, "--method", method, *ranged)
        q_k = {row["time"]: row["q_k"] for row in rows}
        for result in results[-1:] if ranged else (results[0], results[-1]):
            assert float(q_k[to_iso(result.time_s)]) == pytest.approx(result.q_k, rel=0.01)


def test_removing_the_configured_scale_leaves_a_calibration():
    assert not SETUP.calibration_ends(Setup())
    assert Setup().calibration_ends(SETUP)
