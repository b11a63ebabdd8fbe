"""The accuracy command, its stations, and its scoring of tracks whose errors are known."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from click.testing import CliRunner

from rtm10.errors import UserError
from rtm10.runtime.times import to_datetime
from rtm10.science.records import Flag, Readings, Rotation
from rtm10_sim.model.ionosphere import tec_tecu, turn_tec_tecu
from rtm10_sim.model.scenario import TROUBLE_NAMES, Troubles
from tests.support.needs import shared
from tools.accuracy import cases, changes, plan, scores, stations, trials, waves
from tools.accuracy.__main__ import main
from tools.accuracy.summaries import rms
from tools.accuracy.tracks import PIECEWISE_PAPER3, Track, track
from tools.accuracy.trials import Trial

DAY_S = 86400
STATION = cases.station(0, 10, "none")
TIME_S = STATION.start_s + np.arange(0, 10 * DAY_S, 282)
LATE = STATION.start_s + DAY_S <= TIME_S
TRUE_TECU = turn_tec_tecu(STATION, TIME_S)
NOISE = np.random.default_rng(0).standard_normal(len(TIME_S))
LIMIT = stations.LIMITS[0]


def made(true_tecu=TRUE_TECU, flagged=(), **columns):
    """A track with these columns, and a harmful flag on some rows."""
    table = {name: np.broadcast_to(values, TIME_S.shape) for name, values in columns.items()}
    rows = [
        Rotation(
            time_s=time_s,
            flags=(Flag.OUTLIER,) if row in flagged else (Flag.UNCALIBRATED, Flag.NO_PREVIOUS),
            **{name: values[row] for name, values in table.items()},
        )
        for row, time_s in enumerate(TIME_S)
    ]
    return Track.of(cases.Case(Readings.of(TIME_S, TIME_S, TIME_S), lambda _: true_tecu), rows)


def station_trial(error_tecu, sigma_tecu=1.0, flagged=(), name="a"):
    live = made(flagged=flagged, tec_tecu=TRUE_TECU + error_tecu, tec_sigma_tecu=sigma_tecu)
    paper3 = made(tec_tecu=TRUE_TECU + live.wrap_tecu + 3)
    return Trial(name, {"live": live, PIECEWISE_PAPER3: paper3})


@pytest.mark.parametrize("measured", [False, True])
def test_stations_take_the_seasons_in_turn_and_ripple_as_the_sky_does(measured):
    folder = shared("tec") if measured else None
    noons_tecu = {0: (30, 85), 1: (6, 20), 2: (17, 50)}
    for seed in range(9):
        station = cases.station(seed, 49 if seed < 3 else 10, "none", folder)
        values_tecu = tec_tecu(station, station.start_s + np.arange(0, 10 * DAY_S, 60))
        assert noons_tecu[seed % 3][0] < values_tecu.max() < noons_tecu[seed % 3][1]
        assert seed % 3 != 2 or 5 <= to_datetime(station.start_s).month <= 7
        relative = np.log(values_tecu)
        assert np.abs(np.diff(relative)).max() < 0.03  # No step where days are joined.
        minutes = 1 / np.fft.rfftfreq(len(relative))[1:]
        spectrum = np.fft.rfft((relative - relative.mean()) * np.hanning(len(relative)))[1:]
        band = np.linalg.norm(spectrum[(minutes > 30) & (minutes < 60)]) / len(relative)
        assert 0.003 < band * np.sqrt(2 / 0.375) < 0.009  # 0.1 TECU at 20.


def test_a_folder_without_enough_series_is_refused(tmp_path):
    with pytest.raises(UserError, match="no series jpl_"):
        cases.station(0, 10, "none", tmp_path)
    with pytest.raises(UserError, match="too short"):
        cases.station(0, 60, "none", shared("tec"))


def test_stations_differ_in_troubles_pole_and_direction():
    assert STATION.troubles == Troubles()
    assert cases.station(0, 1, "all").troubles == Troubles.usual(TROUBLE_NAMES)
    mixed = [cases.station(seed, 1, "mixed") for seed in range(100)]
    factors = np.array([pair for one in mixed for pair in astuple(one.troubles) if pair])
    assert len(factors) == pytest.approx(0.6 * 800, rel=0.1)
    assert (factors.min(), factors.max()) == pytest.approx((0.5, 2), rel=0.03)
    assert np.std([one.pole_scale for one in mixed]) == pytest.approx(0.07, rel=0.2)
    assert {one.direction for one in mixed} == {-1, 1}


@pytest.mark.parametrize(("name", "paper3_tecu"), [("rough-summer", 3.01), ("calm", 1.69)])
def test_paper3_is_as_the_recordings_makers_found_it(name, paper3_tecu):
    case = cases.recordings(name, shared("recordings"))[0].case()
    error_tecu = track(case, PIECEWISE_PAPER3).branch_free_error_tecu
    assert rms(error_tecu) == pytest.approx(paper3_tecu, rel=0.02)


def test_only_plain_rows_after_the_first_day_count():
    error_tecu = np.where(LATE, 0.5, 30)
    error_tecu[1000:1100], error_tecu[1100:1200] = 30, np.nan
    good = station_trial(error_tecu, flagged=range(1000, 1100), name="good")
    result = stations.score_trials(LIMIT, [good, station_trial(-1.0, name="poor")])
    assert (result.rms_tecu, result.paper3_tecu) == pytest.approx((0.8, 3), abs=0.005)
    assert result.plain == pytest.approx(1 - 100 / LATE.sum())
    assert (result.worst_station, result.worst_station_tecu) == ("poor", pytest.approx(1))


@pytest.mark.parametrize(
    ("given", "met"),
    [
        ({}, True),
        ({"error_tecu": 1.3 * NOISE, "sigma_tecu": 1.3}, False),
        ({"sigma_tecu": 0.7}, False),
        ({"sigma_tecu": 1.8}, False),
        ({"flagged": range(2000, 2800)}, False),
        ({"flagged": range(4000)}, False),
        ({"error_tecu": np.where(TIME_S[-3] < TIME_S, 7.9, NOISE)}, True),
        ({"error_tecu": np.where(TIME_S[-4] < TIME_S, 5.1, NOISE)}, False),
        ({"error_tecu": np.where(TIME_S[-2] < TIME_S, -8.1, NOISE)}, False),
    ],
)
def test_each_limit_of_a_station_can_be_missed(given, met):
    trial = station_trial(**{"error_tecu": NOISE} | given)
    assert stations.score_trials(LIMIT, [trial]).met is met


def test_the_response_is_the_share_of_a_train_that_comes_through_in_phase():
    wavy = replace(STATION, wave_trains=cases.wave_trains(STATION, 10))
    wave_tecu = turn_tec_tecu(wavy, TIME_S) - TRUE_TECU
    base_tecu = TRUE_TECU + NOISE
    without = made(tec_tecu=base_tecu, tec_turn_tecu=base_tecu)
    within = made(
        TRUE_TECU + wave_tecu,
        tec_tecu=base_tecu + np.roll(wave_tecu, 1),
        tec_turn_tecu=base_tecu + 0.9 * wave_tecu,
    )
    pair = Trial("", {"live": without}), Trial("", {"live": within})
    responses = waves.score_trials("live", [pair])
    assert tuple(response.period_min for response in responses) == cases.TRAIN_PERIODS_MIN
    assert sum(len(response.kept["tec_tecu"]) for response in responses) == len(wavy.wave_trains)
    for response in responses:
        late = np.cos(2 * np.pi * 282 / (60 * response.period_min))
        assert response.kept["tec_tecu"] == pytest.approx(late, abs=0.03)
        assert response.kept["tec_turn_tecu"] == pytest.approx(0.9)
    assert [response.met for response in responses] == [False] * 3 + [True] * 2 + [None] * 3


@pytest.mark.parametrize(
    ("error_tecu", "sigma_tecu", "met"),
    [
        (0.15 * NOISE, 0.15, True),
        (0.2 * NOISE, 0.2, False),
        (0.15 * NOISE, 0.1, False),
        (0.15 * NOISE, np.nan, False),
        (np.where(TIME_S[-2] < TIME_S, 1, 0.15 * NOISE), 0.15, False),
    ],
)
def test_changes_are_held_against_the_true_change(error_tecu, sigma_tecu, met):
    live = made(
        dtec_tecu=np.diff(TRUE_TECU, prepend=np.nan) + error_tecu,
        dtec_sigma_tecu=sigma_tecu,
        tec_turn_tecu=TRUE_TECU + 3 * np.sin(TIME_S / DAY_S) + 0.16 * NOISE,
        tec_turn_sigma_tecu=0.16,
    )
    result = changes.score_trials("live", [Trial("", {"live": live})])
    assert result.met is met
    assert result.turn_noise_tecu == pytest.approx(0.16, rel=0.04)
    assert result.turn_within_2_sigma == pytest.approx(0.954, abs=0.015)


@pytest.mark.parametrize(
    ("most_tecu", "verdict", "code", "workers"), [(0.1, "yes", 0, "2"), (1e-6, "**no**", 1, "1")]
)
def test_the_command_rewrites_its_table_and_reports_a_miss(
    tmp_path, monkeypatch, most_tecu, verdict, code, workers
):
    monkeypatch.setattr(scores, "LIMITS", [replace(scores.LIMITS[-1], tecu=most_tecu)])
    page = tmp_path / "accuracy.md"
    page.write_text("<!-- simulated -->\nold\n<!-- end -->\n<!-- waves -->\nkept\n<!-- end -->\n")
    options = ["--only", "simulated", "--count", "1", "--workers", workers, "--page", str(page)]
    assert CliRunner().invoke(main, options, catch_exceptions=False).exit_code == code
    text = page.read_text("utf-8")
    assert f"| {verdict} |\n<!-- end -->\n<!-- waves -->\nkept\n" in text
    assert "old" not in text


def test_the_tables_share_their_reductions_and_the_worst_are_drawn(tmp_path, monkeypatch):
    reduced = []

    def exact(case, method):
        reduced.append(method)
        time_s = case.readings.time_s[::35]
        values = zip(time_s, case.true_tec_tecu(time_s) + 0.5, strict=True)
        return Track.of(case, [Rotation(time_s=t, tec_tecu=tec) for t, tec in values])

    monkeypatch.setattr(trials, "track", exact)
    monkeypatch.setattr(plan, "STATION_COUNTS", {("none", 2): 1})
    monkeypatch.setattr(stations, "LIMITS", [replace(one, days=2) for one in stations.LIMITS[-2:]])
    page = tmp_path / "accuracy.md"
    markers = ("stations", "waves", "changes")
    page.write_text("".join(f"<!-- {marker} -->\n<!-- end -->\n" for marker in markers))
    options = [f"--only={marker}" for marker in markers]
    options += ["--workers=1", f"--page={page}", f"--plots={tmp_path / 'plots'}"]
    assert CliRunner().invoke(main, options, catch_exceptions=False).exit_code == 1
    assert sorted(reduced) == ["live", "live", PIECEWISE_PAPER3, "smooth", "smooth"]
    text = page.read_text("utf-8")
    assert text.count("| Met |") == 3
    assert "| No troubles, 10 days (1) | `live` | 0.50 | 0.50 | 1.00 | 100.0% |" in text
    drawn = sorted(path.name for path in (tmp_path / "plots").iterdir())
    assert drawn == ["seed-21000-live.png", "seed-21000-smooth.png"]
