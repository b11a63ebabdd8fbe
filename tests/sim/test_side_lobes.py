"""The side lobes from physics, against values worked out apart."""

from dataclasses import replace

import numpy as np
import pytest

from rtm10.runtime.times import from_iso
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, sun_elevation_sine
from rtm10_sim.model import side_lobes
from rtm10_sim.model.scenario import Scenario, SideLobes

WINTER = Scenario(seed=1, start_s=from_iso("2009-12-18T00:00:00Z"))
TIME_S = WINTER.start_s + np.arange(0, 2 * DAY_S, 120)


def signal_k(**lobes):
    return side_lobes.side_lobes_k(WINTER.with_side_lobes(SideLobes(**lobes)), TIME_S)


def test_18_flux_units_give_five_and_a_half_kelvin():
    assert side_lobes.sun_temperature_k(Setup(), 18) == pytest.approx(5.5, abs=0.06)


def test_the_ground_polarises_nothing_from_above_and_reflects_one_plane_at_brewsters_angle():
    dry, _ = side_lobes.polarising(np.array([0.0, 1.0, 8**-0.5]))
    assert dry == pytest.approx([0, 0, (6 / 8) ** 2 / 2], abs=1e-9)  # R_h = ((ε - 1)/(ε + 1))².


def test_the_simulators_sun_stands_where_the_daemons_does():
    time_s = WINTER.start_s + np.arange(0, 400 * DAY_S, 40_000)
    up = side_lobes.sun_direction(Setup(), time_s)[:, 2]
    assert up == pytest.approx(sun_elevation_sine(time_s, Setup()), abs=1e-3)


def test_the_sun_gives_sharp_peaks_by_day_that_return_and_scale_with_its_flux():
    sun_k = signal_k(solar_flux_sfu=18) - signal_k(solar_flux_sfu=0)
    assert np.abs(sun_k[sun_elevation_sine(TIME_S, Setup()) < -0.01]).max() < 1e-9
    assert 0.5 < np.abs(sun_k).max() < 4
    first, second = sun_k.reshape(2, -1)
    assert np.vdot(first, second).real > 0.98 * np.linalg.norm(first) * np.linalg.norm(second)
    assert signal_k(solar_flux_sfu=36) - signal_k(solar_flux_sfu=18) == pytest.approx(sun_k)


def test_each_seed_is_another_dish_and_a_scenario_has_none_by_default():
    assert not side_lobes.side_lobes_k(WINTER, TIME_S).any()
    other = replace(WINTER, seed=2).with_side_lobes(SideLobes())
    assert np.abs(side_lobes.side_lobes_k(other, TIME_S) - signal_k()).mean() > 0.1
