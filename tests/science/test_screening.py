"""Telling a sky that cancels the spurious signal from a signal that is lost."""

import numpy as np
import pytest
from scipy.signal import lfilter

from rtm10.science.records import Flag, Readings
from rtm10.science.screening import Screen
from rtm10.science.stokes import fit_turns
from rtm10.science.turns import TurnCutter

PERIOD_S, TAU_S, STEP_S = 282.0, 16.0, 2.0
RADIUS_MV, SIGMA_MV = 83.0, 2.4  # The paper's, at 0.01 K/mV.
WRAP_TECU = 32.9
STILL_TECU_H = -WRAP_TECU / 12  # This stops the sky's turning.
HOURS = np.arange(-3 * 3600, 5 * 3600, STEP_S) / 3600


def sky_mv(tec_tecu):
    """Q + iU of a sky that cancels the spurious signal at hour 0, if the TEC is 0 then."""
    return RADIUS_MV * (np.exp(2j * np.pi * (tec_tecu / WRAP_TECU + HOURS / 12)) - 1)


def screened(z_mv, kept=slice(None), seed=0):
    """Each turn's hour, and whether it is flagged flat. The noise is the same throughout."""
    rng, time_s = np.random.default_rng(seed), HOURS * 3600
    angle_deg = 360 * time_s / PERIOD_S
    input_mv = (z_mv * np.exp(-2j * np.radians(angle_deg))).real
    input_mv += rng.normal(0, SIGMA_MV * np.sqrt(PERIOD_S / STEP_S / 2), len(time_s))
    decay = np.exp(-STEP_S / TAU_S)
    readings = Readings.of(
        time_s, angle_deg % 360, 200 + lfilter([1 - decay], [1, -decay], input_mv)
    )
    turns = TurnCutter().add(readings[kept][rng.integers(PERIOD_S / STEP_S) :], PERIOD_S)
    screen = Screen()
    found = [screen.add(fit) for fit in fit_turns(turns, TAU_S)]
    flat = [Flag.FLAT_SIGNAL in turn.flags for turn in found]
    return np.array([turn.time_s / 3600 for turn in found]), np.array(flat)


@pytest.mark.parametrize("rate_tecu_h", [-30, -20, -10, -4, 0, 5, 10, 20, 30])
def test_a_point_that_passes_through_zero_is_not_flat(rate_tecu_h):
    z_mv = sky_mv(rate_tecu_h * np.maximum(HOURS, -1))
    for seed in range(8):
        hours, flat = screened(z_mv, seed=seed)
        assert not flat[hours > -2].any()


def test_a_point_may_linger_at_zero_but_not_for_ever():
    hours, flat = screened(sky_mv(STILL_TECU_H * np.maximum(HOURS, 0)))
    assert not flat[hours < 2.5].any()
    assert flat[hours > 3.2].all()


@pytest.mark.parametrize("rate_tecu_h", [-30, 0, 30])
@pytest.mark.parametrize("turns_before", [0, 1, 2])
def test_a_point_at_zero_just_after_a_gap_is_not_flat(rate_tecu_h, turns_before):
    back_h = -(turns_before + 0.5) * PERIOD_S / 3600
    _, flat = screened(
        sky_mv(rate_tecu_h * np.maximum(HOURS, -0.5)), (HOURS < -2) | (back_h < HOURS)
    )
    assert not flat.any()


@pytest.mark.parametrize("rate_tecu_h", [0, 10])
def test_a_signal_lost_at_any_point_of_a_turn_is_flat_until_it_returns(rate_tecu_h):
    z_mv = sky_mv(rate_tecu_h * HOURS) + 2 * RADIUS_MV * 1j
    for lost_h in np.arange(10) / 10 * PERIOD_S / 3600:
        hours, flat = screened(np.where((lost_h < HOURS) & (HOURS < 4), 0, z_mv))
        assert flat[(hours > lost_h + 0.04) & (hours < 3.96)].all()
        assert not flat[(hours < -0.04) | (hours > 4.04)].any()


def test_a_signal_lost_during_a_gap_is_flat_after_an_hour():
    hours, flat = screened(np.where(HOURS > -1, 0, 100.0), (HOURS < -2) | (HOURS > 0))
    assert flat[hours > 1.1].all()


def test_a_signal_lost_while_its_point_heads_for_zero_is_flat_after_an_hour():
    hours, flat = screened(np.where(HOURS > 0, 0, sky_mv(20 * HOURS)))
    assert flat[hours > 1.2].all()


def test_noise_from_the_start_is_flat_at_once():
    assert screened(np.zeros(len(HOURS)))[1].all()
