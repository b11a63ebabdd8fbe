"""`reduce` with IONEX files, and `events`."""

from dataclasses import replace

import numpy as np
import pytest

from rtm10.formats.recording import write_recording
from rtm10.runtime.times import from_iso
from rtm10_sim.maps import with_maps
from rtm10_sim.model.run import simulate
from rtm10_sim.model.scenario import Scenario
from tests.support.commands import assert_refused
from tests.support.needs import shared
from tests.support.samples import ionex, saved, titled, true_maps


def errors(rows, name, truth):
    known = [row for row in rows if row[name]]
    return [float(row[name]) for row in known] - truth([from_iso(row["time"]) for row in known])


def test_maps_among_the_arguments_give_the_level(cli, night, night_file, tmp_path):
    first, second = true_maps(tmp_path, night, (0, 1), more_tecu=3.0)
    rows = cli("reduce", first, night_file, second).rows
    assert errors(rows, "tec_gps_tecu", night.true_tec_tecu).mean() == pytest.approx(3, abs=0.3)
    assert [row["tec_tecu"] for row in rows] == [
        r["tec_tecu"] for r in cli("reduce", night_file).rows
    ]
    assert_refused(cli("reduce", first, second), "all maps")
    assert_refused(cli("events", night_file, first, "-o", first), "is an input")


def test_a_model_gives_no_level_even_if_it_is_right(cli, night, night_file, tmp_path):
    maps = true_maps(tmp_path, night, (0, 1))
    for path in maps:
        saved(path, titled(path.read_text(), "BROADCAST IONOSPHERE MODEL"))
    result = cli("reduce", night_file, *maps)
    assert result.rows == cli("reduce", night_file).rows
    assert "is a model, and no measurement of that day; it gives no branch" in result.stderr
    page = cli("report", night_file, *maps)
    assert page.returncode == 0 and "TEST 60 min" not in page.stdout


def test_maps_that_are_of_no_use_get_a_notice_and_change_nothing(cli, night_file, tmp_path):
    maps = {
        "cut off": ionex()[:5000],
        "no ionosphere has a day of 40 to 40": ionex(lambda *_: 40.0),
        "no value": ionex(lambda *_: None),
        "the maps give no level": ionex(lambda hour, *_: 5.0 + 6 * hour),
    }
    paths = [saved(tmp_path / f"{n}.i", text) for n, text in enumerate(maps.values())]
    result = cli("reduce", night_file, *paths)
    assert result.rows == cli("reduce", night_file).rows
    assert [words for words in maps if words not in result.stderr] == []


@pytest.mark.parametrize("command", ["reduce", "events", "report"])
def test_a_file_whose_maps_do_not_follow_the_tec_is_named(
    command, cli, night, night_file, tmp_path
):
    good = true_maps(tmp_path, night, (0, 1))
    wrong = saved(tmp_path / "wrong.i", ionex(lambda hour, *_: 5.0 + 6 * hour, agency="OTHER"))
    notices = cli(command, night_file, *good, wrong, "--method", "paper3").stderr.splitlines()
    (notice,) = (line for line in notices if "do not follow" in line)
    assert "wrong.i: its maps of 2009-11-11" in notice


def test_real_maps_put_five_hours_around_a_high_noon_on_their_branch(cli, tmp_path):
    maps = shared("ionex/jplg3320.00i.Z")
    scenario = with_maps(Scenario(seed=2, interval_s=6), [maps])
    noon = simulate(replace(scenario, start_s=from_iso("2000-11-27T06:30:00Z")), hours=5)
    write_recording(tmp_path / "noon.csv", noon.readings)
    rows = cli("reduce", tmp_path / "noon.csv", maps).rows
    assert not any("ambiguous" in row["flags"] for row in rows)
    assert np.abs(errors(rows, "tec_tecu", noon.true_tec_tecu)).max() < 8
    assert max(float(row["tec_tecu"] or 0) for row in rows) > 45


def test_events_lists_the_trains_of_an_independent_recording(cli):
    result = cli("events", shared("recordings/calm-waves.csv.gz"))
    assert result.stdout.startswith("start,end,kind,amplitude_tecu,period_min\n")
    waves = [row for row in result.rows if row["kind"] == "wave"]
    assert 7 <= len(waves) <= 9, "it has eight, of 0.5 TECU"
    assert np.median([float(row["amplitude_tecu"]) for row in waves]) == pytest.approx(0.5, abs=0.1)


def test_events_says_when_the_data_is_too_short_for_storms(cli, night_file):
    assert "needs 5 days" in cli("events", night_file, "--method", "live").stderr
