"""The tracker on runs with known TEC: its start, its range, and what it survives."""

from dataclasses import replace

import numpy as np
import pytest

from rtm10.science.records import Calibration, Flag, ReadingFlag, Readings, TecHint
from rtm10.science.reduction import METHODS, reduce
from rtm10.science.setup import Setup
from rtm10.science.tracker.bins import Circle
from rtm10.science.tracker.readout import Readout
from rtm10.science.tracker.steps import Turn
from rtm10_sim.model.scenario import Jump, Span
from tests.support.runs import (
    HOUR_S,
    SETUP,
    WRAP_TECU,
    Table,
    assert_explained,
    at,
    between,
    run,
    with_signal,
)
from tools.accuracy import maps

both = pytest.mark.parametrize("method", ["smooth", "live"])


@pytest.mark.parametrize("hour", [0, 6, 12, 18])
def test_a_cold_start_at_any_hour_gives_a_provisional_tec_within_6_hours(hour):
    table = Table.of(run(6.2, steady=False, seed=hour, start_s=at(hour)), "live")
    known = np.isfinite(table.error)
    assert known[-1]
    assert not known[:40].any()
    assert table.has(Flag.PROVISIONAL)[known].all()
    assert (np.abs(table.error) < 4 * table["tec_sigma_tecu"])[known].all()
    assert_explained(table.rows)


@both
def test_no_tec_while_falling_tec_holds_the_point_still(method):
    table = Table.of(run(7, background_tecu=lambda t: 27 - 2.75 * (t - at(0)) / HOUR_S), method)
    assert table.has(Flag.WARMING_UP).all()


@both
def test_a_known_spurious_vector_gives_a_tec_at_the_first_turn(method):
    truth = run(1)
    known = truth.true_spurious_k([at(0)])[0]
    setup = replace(SETUP, spurious_q_k=known.real, spurious_u_k=known.imag)
    table = Table.of(truth, method, setup=setup)
    assert table.rms() < 0.6
    assert table.has(Flag.PROVISIONAL).all()


def test_a_wrong_known_vector_is_overruled():
    truth = run(12)
    wrong = truth.true_spurious_k([at(0)])[0] + 0.5j
    setup = replace(SETUP, spurious_q_k=wrong.real, spurious_u_k=wrong.imag)
    assert Table.of(truth, "live", setup=setup).rms(9) < 0.4


def storm(time_s):
    """Up to 100 TECU and down again, at 30 TECU an hour."""
    return np.interp(time_s, [at(59), at(62), at(62.5), at(65.5)], [10, 100, 100, 10])


@both
def test_a_storm_is_followed_through_its_wraps(method):
    # On the third day, since on the first the Sun's pattern could explain as much.
    table = Table.of(run(67, background_tecu=storm), method)
    known = table.during(58) & np.isfinite(table.error)
    assert known.sum() > 0.9 * table.during(58).sum()
    assert np.abs(table.error[known]).max() < 1.5
    assert np.nanmax(table["tec_tecu"]) > 98
    assert not table.has(Flag.AMBIGUOUS)[known].any()


def solar_maximum():
    """From local noon, at twice a wrap."""
    return run(19, start_s=at(-6), noon_tecu=70.0, night_tecu=12.0)


def test_live_is_ambiguous_until_the_night_and_dtec_never_jumps():
    table = Table.of(solar_maximum(), "live")
    known = np.isfinite(table.error)
    assert np.nanmax(np.abs(table.error)) > 0.9 * WRAP_TECU
    assert table.has(Flag.AMBIGUOUS)[known & (np.abs(table.error) > 5)].all()
    assert not table.has(Flag.AMBIGUOUS)[table.during(8.5)].any()
    assert table.rms(8.5) < 0.4
    assert np.nanmax(np.abs(table["dtec_tecu"])) < 3
    steps = np.diff(table["tec_tecu"]) - table["dtec_tecu"][1:]
    assert np.nanmax(np.abs(steps - WRAP_TECU * np.round(steps / WRAP_TECU))) < 0.2


@pytest.mark.parametrize("method", ["smooth", "paper3"])
def test_hindsight_carries_the_nights_branch_back(method):
    table = Table.of(solar_maximum(), method)
    assert np.isnan(table.error).sum() <= 1  # One wave here is so steep as to pass for a step.
    assert np.sqrt(np.nanmean(table.error**2)) < 0.4
    assert not table.has(Flag.AMBIGUOUS).any()


@both
@pytest.mark.parametrize("source", ["setup", "command"])
def test_a_hint_picks_the_branch_by_day(method, source):
    truth = solar_maximum()
    readings = truth.readings[between(truth.readings, -6, 0)]
    assert not Table.of(truth, "smooth", readings).rms() < 20
    if source == "setup":
        table = Table.of(truth, method, readings, replace(SETUP, tec_hint_tecu=60))
    else:
        table = Table.of(truth, method, readings, hints=[TecHint(at(-5), 70)])
    assert table.rms(-0.5) < 1.5
    assert not table.has(Flag.AMBIGUOUS).any()


@both
def test_a_long_gap_loses_the_branch_and_a_short_one_does_not(method):
    truth = run(20, gaps=(Span(at(10), 1500), Span(at(12), 6 * HOUR_S)))
    table = Table.of(truth, method)
    assert not table.has(Flag.AMBIGUOUS)[table.during(9, 12)].any()
    assert table.has(Flag.AMBIGUOUS)[table.during(18)].all()
    assert table.has(Flag.NO_PREVIOUS)[table.during(9)].sum() == 2
    assert table.rms(9) < 0.5


@both
@pytest.mark.parametrize("size_k", [0.5j, -2.0])
def test_a_jump_of_the_spurious_signal_is_flagged_and_leaves_tec_alone(method, size_k):
    table = Table.of(run(14, jumps=(Jump(at(9), size_k),)), method)
    assert table.has(Flag.SPURIOUS_JUMP)[table.during(9.5, 9.9)].all()
    assert not table.has(Flag.SPURIOUS_JUMP)[table.during(0, 8.9)].any()
    assert table.rms(9.5) < 0.6
    assert_explained(table.rows)


@both
def test_an_antenna_that_has_left_the_pole_stays_flagged(method):
    truth = run(14)
    ground_only = run(14, setup=replace(SETUP, t_bp_k=1e-6)).readings.signal_mv
    signal_mv = np.where(between(truth.readings, 0, 9), truth.readings.signal_mv, ground_only)
    table = Table.of(truth, method, with_signal(truth.readings, signal_mv))
    assert (table.has(Flag.SPURIOUS_JUMP) | np.isnan(table.error))[table.during(9.1)].all()


@both
def test_a_jump_hidden_by_a_gap_starts_a_new_circle(method):
    # The gap ends at dusk, since by day a new circle cannot be told from the Sun's pattern.
    table = Table.of(run(32, gaps=(Span(at(19), 5 * HOUR_S),), jumps=(Jump(at(21), 2.0),)), method)
    assert table.rms(31) < 0.8
    wrong = np.abs(table.error) > 3
    assert table.has(Flag.PROVISIONAL)[wrong].all()


@both
@pytest.mark.parametrize("gain", [0.1, 10])
def test_a_gain_switch_left_wrong_never_gives_a_wrong_tec(method, gain):
    truth = run(34)
    signal_mv = truth.readings.signal_mv * np.where(between(truth.readings, 24, 99), gain, 1)
    table = Table.of(truth, method, with_signal(truth.readings, signal_mv))
    assert not table.plain[np.abs(table.error) > 3].any()
    assert table.rms(33.5) < 1.5
    assert table.has(Flag.IMPLAUSIBLE)[table.during(33.5)].all()  # Its radius is not the pole's.


@both
@pytest.mark.parametrize(
    ("fault", "flag"),
    [
        ("overload", Flag.OVERLOAD),
        ("flat", Flag.FLAT_SIGNAL),
        ("dead", Flag.FLAT_SIGNAL),
        ("noise only", Flag.FLAT_SIGNAL),
        ("solar burst", Flag.INTERFERENCE),
    ],
)
def test_a_bad_signal_is_flagged_and_poisons_nothing(method, fault, flag):
    truth = run(11)
    bad, noise = between(truth.readings, 8, 9), np.random.default_rng(0).normal
    signal_mv = {
        "overload": np.nan,
        "flat": 321.0,
        "dead": noise(0, 0.003, len(bad)),
        "noise only": noise(200, 2, len(bad)),
        "solar burst": run(11, solar_bursts=(Span(at(8), HOUR_S),)).readings.signal_mv,
    }[fault]
    readings = with_signal(truth.readings, np.where(bad, signal_mv, truth.readings.signal_mv))
    table = Table.of(truth, method, readings)
    inside = table.during(8.1, 8.9)
    assert table.has(flag)[inside].all()
    assert np.isnan(table.error[inside]).all()
    assert table.rms(9.2) < 0.4
    assert_explained(table.rows)


def test_a_burst_is_flagged_after_only_a_few_good_turns():
    table = Table.of(run(1.6, solar_bursts=(Span(at(0.32), HOUR_S),)), "live")
    assert table.has(Flag.BAD_TURN)[table.during(0.4, 1.25)].all()


@both
def test_a_clock_wrong_by_years_is_flagged_and_poisons_nothing(method):
    truth = run(11)
    readings, doubtful = truth.readings, between(truth.readings, 8, 9.5)
    time_s = readings.time_s - 1.2345e8 * doubtful
    flags = doubtful * int(ReadingFlag.CLOCK_DOUBTFUL)
    rows = reduce(Readings.of(time_s, readings.angle_deg, readings.signal_mv, flags), SETUP, method)
    flagged = [row for row in rows if Flag.CLOCK_DOUBTFUL in row.flags]
    assert len(flagged) >= 18
    without = Table.of(truth, method, readings[~doubtful])
    trusted = Table([row for row in rows if row not in flagged])
    assert trusted["tec_tecu"] == pytest.approx(without["tec_tecu"], abs=0.05, nan_ok=True)


@both
def test_a_hint_under_a_fast_clock_acts_at_its_place_among_the_readings(method):
    truth = run(30, night_tecu=38.0, noon_tecu=70.0)
    readings, doubtful = truth.readings, between(truth.readings, 6, 7)
    time_s, flags = readings.time_s + 12 * HOUR_S * doubtful, doubtful * ReadingFlag.CLOCK_DOUBTFUL
    hint = TecHint(at(18.5), truth.true_tec_tecu(at(6.5)).item())
    readings = Readings.of(time_s, readings.angle_deg, readings.signal_mv, flags)
    table = Table.of(truth, method, readings, hints=[hint])
    later = table.during(7.1) & ~table.has(Flag.CLOCK_DOUBTFUL)
    assert np.nanmax(np.abs(table.error[later])) < 5
    assert not table.has(Flag.AMBIGUOUS)[later & (table.during(7.1, 9) | table.during(14))].any()


def test_what_was_learnt_under_a_doubtful_clock_is_kept_if_it_was_right():
    truth = run(11)
    flags = between(truth.readings, 0, 8) * np.uint8(ReadingFlag.CLOCK_DOUBTFUL)
    assert Table.of(truth, "live", replace(truth.readings, flags=flags)).rms(7) < 0.4


@pytest.mark.parametrize("method", ["smooth", "live", "paper3"])
def test_with_no_scale_the_pole_gives_one_and_tec_is_the_same_at_any_gain(method):
    truth = run(8)
    tiny = with_signal(truth.readings, truth.readings.signal_mv * 1e-4)
    scaled, unscaled = Table.of(truth, method), Table.of(truth, method, tiny, Setup())
    assert unscaled["tec_tecu"] == pytest.approx(scaled["tec_tecu"], abs=1e-4, nan_ok=True)
    assert unscaled.has(Flag.UNCALIBRATED).all()
    assert not scaled.has(Flag.UNCALIBRATED).any()
    assert unscaled["q_k"][-9:] == pytest.approx(scaled["q_k"][-9:], abs=0.1)
    assert_explained(unscaled.rows)


@pytest.mark.parametrize("method", ["smooth", "paper3"])
def test_calibrations_take_out_a_drift_of_the_gain_between_them(method):
    truth = run(14)
    gain = 1 + 0.4 * (truth.readings.time_s - at(0)) / (14 * HOUR_S)
    readings = with_signal(truth.readings, truth.readings.signal_mv * gain)
    calibrations = [Calibration(at(0), 550, 0.01), Calibration(at(14), 770, 0.01 / 1.4)]
    table = Table.of(truth, method, readings, Setup(), calibrations=calibrations)
    assert table["q_k"] == pytest.approx(Table.of(truth, method)["q_k"], abs=0.02)
    assert table["t_bp_k"] == pytest.approx(0.83, abs=0.02)
    assert table.rms() < 0.25


@pytest.mark.parametrize("true_gain", [1.0, 1.25])
def test_a_live_calibration_sets_the_scale_and_tec_does_not_jump(true_gain):
    truth = run(11, gaps=(Span(at(9), 900),))
    gain = np.where(between(truth.readings, 9, 99), true_gain, 1)
    calibrations = [Calibration(at(0), 550, 0.01), Calibration(at(9.1), 690, 0.008)]
    readings = with_signal(truth.readings, truth.readings.signal_mv * gain)
    table = Table.of(truth, "live", readings, Setup(kelvin_per_mv=3), calibrations=calibrations)
    scale = table["q_k"] / table["q_mv"]
    assert scale == pytest.approx(np.where(table.hours > 9, 0.008, 0.01))
    assert table.rms(9) < 0.5


def test_the_absolute_error_adds_chi_eq_and_k_and_rm_follows_tec():
    table = Table.of(run(8), "smooth", setup=replace(SETUP, k_tecu_per_deg=0.185))
    tec, sigma = table["tec_tecu"], table["tec_sigma_tecu"]
    assert table["tec_sigma_abs_tecu"] ** 2 == pytest.approx(sigma**2 + 1.85**2 + (0.04 * tec) ** 2)
    assert table["rm_rad_m2"] == pytest.approx(np.radians(tec / 0.185) / 1.03377**2, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [0, 1, 30, 60, 700])
def test_a_short_recording_gives_no_tec(method, count):
    done = []
    rows = reduce(run(8).readings[:count], Setup(), method, progress=done.append)
    assert len(rows) == count // 47
    assert all(row.tec_tecu is None for row in rows)
    assert done == sorted(done)
    assert done[-1] == 1
    assert_explained(rows)


def test_no_change_is_given_far_inside_the_circle():
    readout, circle = Readout(), Circle(0j, 0.0, 80.0, 0.01, 0j, 0.001, 0.001)
    joined = [
        readout.read(SETUP, Turn(282.0 * n, 282.0 * n, z_mv, 6.0), circle, 0.0).same_circle
        for n, z_mv in enumerate([80, 80, 56, 80, 80, 104])
    ]
    assert joined == [True, True, False, False, True, True]


@pytest.mark.parametrize("doubt", [Flag.PROVISIONAL, Flag.SPURIOUS_JUMP])
def test_a_point_that_moved_during_a_gap_has_proved_nothing(doubt):
    readout, circle = Readout(doubt=doubt), Circle(0j, 0.0, 80.0, 0.01, 0j, 0.001, 0.001)
    turns = [
        Turn(hours * HOUR_S, hours * HOUR_S, 80 * np.exp(1j * np.radians(angle_deg)), 6.0)
        for hours, angle_deg in [(0, 0), (4, 90), (5, 120), (6, 150)]
    ]
    doubted = [doubt in readout.read(SETUP, turn, circle, 0.0).flags for turn in turns]
    assert doubted == [True, True, True, False]


def test_noisy_turns_are_smoothed_even_when_they_surprise():
    def passed(variance_mv2):
        readout, circle = Readout(), Circle(0j, 0.0, 80.0, 0.01, 0j, 0.0, 0.001)
        for n, angle_rad in enumerate([0.3, -0.3] * 6):
            before_rad = readout.angle_rad
            turn = Turn(282.0 * n, 282.0 * n, 80 * np.exp(1j * angle_rad), variance_mv2)
            readout.read(SETUP, turn, circle, 0.0)
        return abs(readout.angle_rad - before_rad)

    assert passed(25.0) < 0.6 * passed(4.0)


def test_a_lead_over_the_fit_counts_as_error_only_where_the_centre_is_unsure():
    def read(variance):
        circle = Circle(0j, 0.0, 80.0, variance, 0j, 0.0, 0.001, angle_rad=0.0)
        return Readout().read(SETUP, Turn(0.0, 0.0, 80 * np.exp(0.6j), 1.0), circle, 0.0)

    unsure, sure = read(0.25**2), read(0.05**2)
    weather_rad = 1.5 / WRAP_TECU * 2 * np.pi
    assert unsure.lead_sigma_rad == pytest.approx(0.6 / (1 + (weather_rad / 0.25) ** 2), rel=0.1)
    assert sure.lead_sigma_rad < 0.03
    assert unsure.angle_rad == sure.angle_rad == pytest.approx(0.6)


def test_five_hours_of_a_steep_morning_find_the_true_circle():
    noon = maps.outcomes(128018, "noon", "none", None)["smooth"]
    assert np.abs(noon.error_tecu).max() < 3
    assert not noon.ambiguous.any()
