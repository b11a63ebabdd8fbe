"""Cutting turns, and Q and U from each."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtm10.science import paper
from rtm10.science.records import Flag, Readings
from rtm10.science.screening import Screen
from rtm10.science.stokes import fit_turns, fitted_curve_mv, rc_delay_deg, rc_gain_loss
from rtm10.science.turns import TurnCutter, wrap_deg
from tests.support.runs import SETUP, at, between, pure_turns, run, with_signal

Z_MV = 60 - 80j


def cut(readings):
    return TurnCutter().add(readings, 282.0)


def fits(readings):
    return fit_turns(cut(readings), 16.0)


def test_alpha_and_the_exact_delay():
    assert rc_gain_loss(282, 16) == pytest.approx(1.22815, abs=5e-6)
    assert rc_delay_deg(282, 16) == pytest.approx(17.744, abs=5e-4)
    assert rc_delay_deg(-282, 16) == pytest.approx(-17.744, abs=5e-4)


def test_on_the_marks_the_paper_fit_is_equations_11_and_12():
    v = np.array([3.0, 1, -4, 1, 5, -9, 2, 6])
    turn = with_signal(pure_turns(0, np.arange(0, 361, 45)), np.append(v, 0))
    tilde = 1.22815 * complex(v[0] - v[2] + v[4] - v[6], v[1] - v[3] + v[5] - v[7]) / 4
    expected = tilde * np.exp(-2j * np.radians(17.744))
    assert paper.measure(SETUP, turn).z_mv == pytest.approx(expected, rel=1e-4)


@given(st.floats(0, 360), st.sampled_from([1.3, 5.1, 10.2, 45.0]), st.sampled_from([-1, 1]))
def test_both_fits_undo_the_filter_from_any_angle_either_way(first_deg, step_deg, direction):
    angle_deg = first_deg + direction * np.arange(0, 420, step_deg)
    readings = pure_turns(Z_MV, angle_deg, direction * 282.0)
    harmonic_mv = 15 * np.cos(np.radians(angle_deg + 20))
    (turn,) = cut(with_signal(readings, readings.signal_mv + harmonic_mv))
    assert fit_turns([turn], 16.0)[0].z_mv == pytest.approx(Z_MV, abs=0.01)
    assert paper.measure(SETUP, turn).z_mv == pytest.approx(Z_MV, abs=0.01)
    assert fitted_curve_mv(turn, 16.0) == pytest.approx(turn.signal_mv, abs=0.01)


@given(st.floats(-1e4, 1e4))
def test_wrapping_keeps_the_direction(angle_deg):
    wrapped = wrap_deg(np.array(angle_deg))
    assert abs(wrapped) <= 180 + 1e-9
    assert np.exp(1j * np.radians(wrapped)) == pytest.approx(np.exp(1j * np.radians(angle_deg)))


def test_a_turn_closes_at_its_mark_even_if_missed_and_turns_do_not_creep():
    missed_deg = np.random.default_rng(0).uniform(-1.9, 1.9, 401)
    turns = cut(pure_turns(Z_MV, 45 * np.arange(401) + missed_deg))
    assert [len(turn) for turn in turns] == [9] * 50


@pytest.mark.parametrize("step_s", [200.0, 3e7, -5000.0])
def test_turns_count_afresh_after_a_gap_or_a_step_back(step_s):
    readings = pure_turns(Z_MV, np.arange(0, 1300, 5))
    readings.time_s[100:] += step_s
    assert [turn.angle_deg[0] for turn in cut(readings)] == [0, 140, 140]


def test_a_stopped_feed_gives_flagged_turns_and_a_bounded_state():
    count, cutter = 5000, TurnCutter()
    noise_mv = np.random.default_rng(0).normal(size=count)
    turns = cutter.add(Readings.of(np.arange(count), np.full(count, 33.0), noise_mv), 282.0)
    assert [fit.flags for fit in fit_turns(turns, 16.0)] == [(Flag.INCOMPLETE, Flag.BAD_TURN)] * 4
    assert len(cutter.open) <= 4 * 282 + 1


def test_uneven_speed_and_a_reversal_cost_nothing():
    time_s = np.arange(0, 2000, 0.05)
    speed = 360 / 282 * (1 + 0.3 * np.sin(time_s / 30)) * np.where(time_s < 700, 1, -1)
    angle_deg = np.cumsum(speed) * 0.05
    kernel = np.exp(-np.arange(0, 250, 0.05) / 16)
    kernel[0] /= 2
    signal_mv = np.convolve(
        (Z_MV * np.exp(-2j * np.radians(angle_deg))).real, kernel / kernel.sum()
    )
    found = fits(Readings.of(time_s, angle_deg % 360, signal_mv[: len(time_s)])[::20])
    assert len(found) >= 5
    assert [fit.z_mv for fit in found] == pytest.approx([Z_MV] * len(found), abs=0.1)


def test_a_drifting_offset_does_not_leak():
    readings = pure_turns(Z_MV, np.arange(0, 1100, 5))
    drift_mv = 100 * (readings.time_s - readings.time_s[0]) / 282
    found = fits(with_signal(readings, readings.signal_mv + drift_mv))
    assert [fit.z_mv for fit in found] == pytest.approx([Z_MV] * 3, abs=0.05)


def test_a_glitch_of_the_synchro_is_dropped():
    readings = pure_turns(Z_MV, np.arange(0, 400, 2))
    readings.angle_deg[40] += 97
    assert fits(readings)[0].z_mv == pytest.approx(Z_MV, abs=0.01)


@pytest.mark.parametrize("interval_s", [1.0, 7.0, 35.25])
def test_the_fits_are_the_same_to_the_bit_however_the_turns_are_batched(interval_s):
    readings = run(9, interval_s=interval_s, interference_per_hour=10.0).readings
    signal_mv = np.where(between(readings, 2, 2.2), 321.0, readings.signal_mv)
    signal_mv[between(readings, 3, 3.02)] = np.nan
    # Towards the end readings go missing, so that turns have many lengths.
    lost = np.random.default_rng(0).random(len(readings)) < (readings.time_s - at(6)) / 20_000
    turns = cut(with_signal(readings, signal_mv)[~lost])
    singly = []
    for turn in turns:
        singly += fit_turns([turn], 16.0, singly[-1] if singly else None)
    assert fit_turns(turns, 16.0) == singly
    assert fit_turns(turns[37:], 16.0, singly[36]) == singly[37:]


def test_bursts_are_cut_out_and_flagged():
    quiet = fits(run(3, interval_s=1.0).readings)
    dirty = fits(run(3, interval_s=1.0, interference_per_hour=10.0).readings)
    moved_mv = np.array([abs(a.z_mv - b.z_mv) for a, b in zip(quiet, dirty, strict=True)])
    flagged = np.array([Flag.INTERFERENCE in fit.flags for fit in dirty])
    assert flagged.sum() >= 10
    assert moved_mv.max() < 5
    assert not any(fit.flags for fit in quiet)


@pytest.mark.parametrize(("interval_s", "sigma_mv"), [(1.0, 2.4), (8.0, 2.4), (35.25, 3.1)])
def test_the_stated_noise_is_the_real_one(interval_s, sigma_mv):
    def measure(**changes):
        screen = Screen()
        return [screen.add(f) for f in fits(run(14, interval_s=interval_s, **changes).readings)]

    noisy, exact = measure(), measure(noise=0.0)
    errors = [abs(a.z_mv - b.z_mv) ** 2 / 2 for a, b in zip(noisy, exact, strict=True) if a.z_mv]
    assert np.mean(errors) ** 0.5 == pytest.approx(sigma_mv, rel=0.15)
    stated_mv = np.median([turn.variance_mv2 for turn in noisy]) ** 0.5
    assert stated_mv == pytest.approx(sigma_mv, rel=0.15)


def test_hours_of_noise_alone_never_become_a_signal():
    readings, screen = run(8).readings, Screen()
    noise_mv = np.random.default_rng(0).normal(200, 5, len(readings))
    dead = with_signal(readings, np.where(between(readings, 2, 7), noise_mv, readings.signal_mv))
    turns = [screen.add(fit) for fit in fits(dead)]
    assert all(turn.z_mv is None for turn in turns if at(2.1) < turn.time_s < at(6.9))
    assert all(not turn.flags for turn in turns if turn.time_s > at(7.1))
