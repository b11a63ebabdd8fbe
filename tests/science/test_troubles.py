"""A station left alone: no plain row may be far wrong, and waves must come through."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from rtm10.formats.recording import read_recording
from rtm10.science.events import find_events
from rtm10.science.records import Flag, Readings
from rtm10.science.reduction import reduce
from rtm10.science.setup import Setup
from rtm10.science.tracker import model
from rtm10.science.tracker.window import Window
from rtm10_sim.model.scenario import Span
from tests.support.needs import shared
from tests.support.runs import HOUR_S, SETUP, Table, assert_explained, at, between, run, with_signal
from tools.accuracy import cases, changes, lobes, maps, stations, waves
from tools.accuracy.tracks import track

both = pytest.mark.parametrize("method", ["smooth", "live"])
DAYS = {"steady": False, "interval_s": 12.0, "noon_tecu": 25.0, "night_tecu": 6.0}


@both
def test_rough_stations_from_a_separate_model_keep_the_limits(trials, method):
    (limit,) = (
        limit
        for limit in stations.LIMITS
        if (limit.troubles, limit.days, limit.method) == ("all", 10, method)
    )
    result = stations.score_trials(limit, trials("rough-* transmitter noise-storm", limit.methods))
    assert result.met, result


@both
def test_waves_from_a_separate_model_come_through(trials, method):
    results = waves.score_trials(method, [trials("calm calm-waves", [method])])
    assert [result.met for result in results] == [True] * 5, results


def test_live_changes_have_no_steps_and_honest_error_bars(trials):
    result = changes.score_trials("live", trials("calm week-*", ["live"]))
    assert result.met, result


@cache
def without_a_carrier(method):
    return Table.of(run(50, **DAYS), method)


@cache  # The same function again finds its run in the cache.
def carrier(size_k, first_h, last_h):
    return lambda time_s: size_k * ((time_s >= at(first_h)) & (time_s < at(last_h)))


@both
@pytest.mark.parametrize("size_k", [0.7, 1.6j, -1.6, -3j])
def test_a_carrier_is_flagged_and_leaves_no_lasting_harm(method, size_k):
    truth = run(50, extra_spurious_k=carrier(size_k, 40, 40.7), **DAYS)
    table, clear = Table.of(truth, method), without_a_carrier(method)
    assert not table.plain[table.during(40.05, 40.65)].any()
    after = table.during(43.7)  # A failed check is held for up to 3 h.
    assert table.plain[after].mean() > 0.9
    assert (np.abs(table.error - clear.error) < table["tec_sigma_tecu"])[after].all()
    assert_explained(table.rows)


def wild_sun(time_s):
    hours = (time_s - at(0)) / HOUR_S
    risen = np.maximum(np.cos((hours - 18) * np.pi / 12) - 0.4, 0) * (abs(hours - 78) < 24)
    return 4 * risen * np.exp(0.6j * hours) * (1 + 0.3 * np.sin(9 * hours))


@both
def test_after_two_days_of_a_wild_sun_the_old_circle_holds(method):
    table = Table.of(run(125, extra_spurious_k=wild_sun, **DAYS), method)
    assert table.plain[table.during(64, 68) | table.during(88, 92)].mean() < 0.05
    assert np.abs(table.error[table.plain & table.during(24)]).max() < 5
    assert table.plain[table.during(102)].mean() > 0.95
    assert table.rms(102) < 1


@both
@pytest.mark.parametrize("change", ["a jump in a gap", "a step of gain"])
def test_an_old_circle_that_fails_is_replaced(method, change):
    if change == "a jump in a gap":
        gaps = (Span(at(76), 5 * HOUR_S),)
        truth = run(125, gaps=gaps, extra_spurious_k=carrier(2.0, 78, 999), **DAYS)
        readings = truth.readings
    else:
        truth = run(125, **DAYS)
        gain = np.where(between(truth.readings, 78, 999), 2.0, 1)
        readings = with_signal(truth.readings, truth.readings.signal_mv * gain)
    table = Table.of(truth, method, readings, Setup())
    assert np.abs(table.error[table.plain & table.during(24)]).max() < 5
    assert table.plain[table.during(115)].mean() > 0.8


@both
def test_a_gain_that_fades_over_weeks_is_followed(method):
    truth = run(20 * 24, **DAYS)
    gain = np.interp(truth.readings.time_s, [at(72), at(480)], [1, 0.75])
    table = Table.of(truth, method, with_signal(truth.readings, truth.readings.signal_mv * gain))
    late = table.plain & table.during(400)
    assert late.sum() > 0.9 * table.during(400).sum()
    assert np.sqrt(np.mean(table.error[late] ** 2)) < 1


@both
def test_a_radius_far_from_the_known_one_is_implausible(method):
    table = Table.of(run(8), method, setup=replace(SETUP, kelvin_per_mv=0.02))
    assert table.has(Flag.IMPLAUSIBLE)[table.during(5)].all()
    assert not Table.of(run(8), method).has(Flag.IMPLAUSIBLE).any()


@both
def test_a_flare_is_kept(method):
    def flare(time_s):
        return 10 + np.interp(time_s, [at(17), at(17.15), at(18.5)], [0, 4, 0])

    table = Table.of(run(22, background_tecu=flare), method)
    assert table.rms(17.3, 18.4) < 0.5
    # Its onset cannot be told from a step of the spurious signal.
    assert table.has(Flag.SPURIOUS_JUMP)[table.during(16) & (np.abs(table.error) > 1)].all()


@both
def test_a_trusted_clock_that_steps_back_is_survived(method):
    truth = run(14)
    readings = Readings.join(
        [truth.readings[between(truth.readings, *hours)] for hours in ((0, 10), (9, 14))]
    )
    table = Table.of(truth, method, readings)
    assert table.rms(11) < 0.4
    assert_explained(table.rows)


def test_the_radius_holds_over_months_of_live_tracking():
    station = cases.Station(1601, 100, "none").case()
    table = Table(reduce(station.readings, SETUP, "live"))
    true_k = 0.83 * cases.station(1601, 100, "none").pole_scale
    assert np.nanmean(table["t_bp_k"][-3000:]) == pytest.approx(true_k, rel=0.06)


@pytest.mark.parametrize("limit", lobes.LIMITS[:2], ids=lambda limit: limit.method)
def test_side_lobes_from_a_separate_model_keep_the_limits(trials, limit):
    result = lobes.score_trials(limit, trials("lobes-*", [limit.method]))
    assert result.met and result.stations == 4, result


def lobes_station(seed, troubles, setup=None):
    sky = shared("tec"), shared("sky/haslam408.csv.gz")
    return cases.LobesStation(seed, 10, troubles, *sky, setup).case()


@pytest.mark.parametrize(
    ("seed", "troubles", "method"), [(390024, "warmth", "live"), (290326, "mixed", "smooth")]
)
def test_neither_a_steep_morning_nor_an_early_noise_storm_is_learnt_as_the_sun(
    seed, troubles, method
):
    rows = track(lobes_station(seed, troubles).first(4.5), method).after(2.5 * 24)
    assert rows.plain.mean() > 0.85
    assert np.abs(rows.error_tecu[rows.plain]).max() < 5


def test_a_day_of_carriers_leaves_no_plain_row_a_wrap_off(trials):
    rows = stations.plain_rows(trials("wrong-day", ["smooth"])[0].tracks["smooth"])
    assert len(rows.age_h) > 1800 and np.abs(rows.error_tecu).max() < 5


@both
@pytest.mark.parametrize("fault", ["no pole", "the angle runs backwards"])
def test_a_station_that_cannot_work_gives_no_plain_row_and_no_event(method, fault):
    name = "no-pole" if fault == "no pole" else "first-light"
    readings = read_recording(shared(f"recordings/{name}.csv.gz"))
    if name == "first-light":
        readings = replace(readings, angle_deg=-readings.angle_deg % 360)
    rows = reduce(readings, Setup(), method)
    assert not any(row.plain for row in rows)
    assert find_events(rows, Setup()) == []


@pytest.mark.parametrize("seed", [1104000, 1104008])
def test_a_backward_angle_is_not_explained_by_a_huge_spurious_signal(seed):
    case = cases.Station(seed, 10, "none", shared("tec")).case().first(3)
    backwards = replace(case.readings, angle_deg=-case.readings.angle_deg % 360)
    assert not any(row.plain for row in reduce(backwards, Setup(), "smooth"))


def test_a_noise_storm_in_the_first_days_puts_no_later_night_a_wrap_off():
    rows = track(cases.Station(21008, 10, "all").case().first(5.5), "live").after(3.5 * 24)
    assert rows.plain.mean() > 0.5
    assert np.nanmax(np.abs(rows.error_tecu)) < 8


def test_quiet_days_overrule_a_pattern_that_was_learnt_from_three_stormy_ones():
    rows = stations.plain_rows(track(lobes_station(490306, "mixed"), "smooth"))
    assert len(rows.age_h) > 1800 and np.abs(rows.error_tecu).max() < 5


@both
def test_a_steep_noon_is_followed_through_a_noise_storm_of_days(method):
    rows = track(cases.Station(30006, 5, "all").case(), method).after(72)
    assert rows.plain.mean() > 0.5 and np.abs(rows.error_tecu[rows.plain]).max() < 8


def test_the_sun_does_not_take_the_place_of_the_daily_curve():
    rows = track(cases.LobesStation(30318, 10, "mixed").case(), "smooth").after(72)
    assert rows.plain.mean() > 0.5 and np.abs(rows.error_tecu[rows.plain]).max() < 8


def test_a_sun_that_has_taken_its_place_is_flagged():
    rows = track(cases.LobesStation(30324, 10, "mixed").case(), "smooth").after(72)
    assert np.nanmax(np.abs(rows.error_tecu)) > 8 and not rows.plain.any()


def test_neither_the_flux_nor_the_gain_runs_high_under_strong_lobes(monkeypatch):
    factors, forecast = [], Window.forecast

    def noting(window, *arguments):
        factors.append(window.latest.mean[[model.FLUX, model.GAIN.start]])
        return forecast(window, *arguments)

    monkeypatch.setattr(Window, "forecast", noting)
    track(cases.LobesStation(30006, 5, "warmth").case(), "live")
    flux, gain = np.mean(factors[-72:], axis=0)  # The simulator varies them by 10% and 2%.
    assert abs(flux) < 0.2 and abs(gain) < 0.04


def test_a_new_circle_is_not_proved_by_the_points_that_it_was_fitted_to():
    case = cases.Station(83013, 10, "mixed", shared("tec")).case()
    rows = stations.plain_rows(track(case.first(3), "live"))
    assert len(rows.age_h) > 300 and np.abs(rows.error_tecu).max() < 5


def test_a_circle_of_days_is_not_given_up_for_one_fitted_to_a_shower():
    case = cases.Station(83010, 10, "mixed", shared("tec")).case()
    rows = stations.plain_rows(track(case, "live")).after(6 * 24)
    assert len(rows.age_h) > 400 and np.abs(rows.error_tecu).max() < 5


@pytest.mark.parametrize(
    ("seed", "troubles", "day", "least_plain"),
    [(810029, "warmth", 4, 0.85), (1010006, "warmth", 4, 0.5), (810304, "mixed", 5, 0.93)],
    ids=["an implausible branch", "a wrong usual day", "a last rival"],
)
def test_a_wrong_first_circle_does_no_harm_on_later_days(seed, troubles, day, least_plain):
    rows = track(lobes_station(seed, troubles).first(day), "live").after((day - 1) * 24)
    assert rows.plain.mean() > least_plain
    assert np.abs(rows.error_tecu[rows.plain]).max() < 5


def test_carriers_in_the_first_day_do_not_enlarge_the_circle():
    case = lobes_station(1110305, "mixed").first(3.75)
    table = Table.of(case, "live", case.readings, SETUP)
    later = table["time_s"] > case.readings.time_s[0] + 2.5 * 86400
    true_k = 0.83 * cases.station(1110305, 10, "mixed").pole_scale
    assert np.nanmean(table["t_bp_k"][later]) == pytest.approx(true_k, rel=0.2)
    assert np.abs(table.error[later & table.plain]).max() < 5


@pytest.mark.parametrize(
    ("seed", "troubles", "method"), [(1103017, "mixed", "live"), (1101023, "all", "smooth")]
)
def test_carriers_in_the_first_day_put_no_plain_row_half_a_wrap_off(seed, troubles, method):
    case = cases.Station(seed, 10, troubles, shared("tec")).case().first(3.5)
    rows = stations.plain_rows(track(case, method))
    assert len(rows.age_h) > 100 and np.abs(rows.error_tecu).max() < 5


def test_with_hindsight_a_circle_that_was_beaten_while_young_gives_no_plain_row():
    case = cases.Station(83013, 10, "mixed", shared("tec")).case().first(4)
    rows = stations.plain_rows(track(case, "smooth"))
    assert len(rows.age_h) > 500 and np.abs(rows.error_tecu).max() < 5


def test_the_narrower_lobes_of_400_mhz_are_learnt_and_not_taken_for_steps():
    case = lobes_station(1011501, "warmth", Setup(frequency_mhz=400)).first(5)
    rows = track(case, "live").after(3 * 24)
    assert rows.plain.mean() > 0.8
    assert np.mean([Flag.SPURIOUS_JUMP in flags for flags in rows.flags]) < 0.01


def test_a_steep_morning_is_no_step_while_the_radius_is_unknown():
    (outcome,) = maps.outcomes(128020, "noon", "none", None).values()
    assert np.abs(outcome.error_tecu).max() < 8
