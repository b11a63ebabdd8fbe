"""The model against values worked out apart from it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from rtm10.runtime.times import from_iso
from rtm10.science.setup import Setup
from rtm10_sim.maps import with_maps
from rtm10_sim.model import chance
from rtm10_sim.model.antenna import spurious_k
from rtm10_sim.model.feed import FeedModel
from rtm10_sim.model.ionosphere import Tabulated, tec_tecu
from rtm10_sim.model.radiometer import Radiometer, rc_filter
from rtm10_sim.model.run import simulate
from rtm10_sim.model.scenario import Jump, Scenario, Span
from tests.support.bare_model import BARE, DAY_S, HOUR_S, START_S, harmonics
from tests.support.needs import shared


def read_shared(name):
    table = pd.read_csv(shared(f"recordings/{name}.csv.gz"))
    return table.assign(time=table.time.map(from_iso))


@pytest.mark.parametrize("step_taus", [0.001, 0.25])
def test_the_filter_against_scipy(step_taus):
    inputs = np.random.default_rng(0).normal(3, 1, 9000)
    kept = np.exp(-step_taus)
    expected = lfilter([1 - kept], [1, -kept], inputs, zi=[kept * 7])[0]
    np.testing.assert_allclose(rc_filter(inputs, 7, step_taus), expected, rtol=1e-10)


@pytest.mark.parametrize("direction", [1, -1])
def test_the_filter_gives_the_papers_loss_and_delay(direction):
    scenario = replace(
        BARE,
        setup=Setup(t_bp_k=1e-9),
        direction=direction,
        extra_spurious_k=lambda time_s: np.ones_like(time_s, complex),
    )
    stokes = harmonics(simulate(scenario, 1).readings)[2]
    assert 1 / abs(stokes) == pytest.approx(1.22815, abs=2e-4)
    assert np.angle(stokes, deg=True) / 2 == pytest.approx(direction * 17.744, abs=0.01)


def test_the_position_angle_on_the_papers_evening():
    """χ_eq 172°, sidereal time 319.51°, 10 TECU at 0.183 TECU per degree, and the delay."""
    flat = replace(BARE, start_s=START_S - 141, night_tecu=10, noon_tecu=10, day_to_day=0)
    stokes = harmonics(simulate(flat, 282 / HOUR_S).readings)[2]
    assert abs(stokes) * 1.22815 == pytest.approx(0.83, abs=0.005)
    expected_deg = (172 + 319.51 + 10 / 0.183 + 17.744) % 180
    assert np.angle(stokes, deg=True) / 2 % 180 == pytest.approx(expected_deg, abs=0.3)


def test_the_sky_matches_a_recording_made_elsewhere():
    """Given their TEC and angles, all that differs is their constant spurious signal."""
    theirs, truth = read_shared("clean"), read_shared("clean.truth")
    time_s = theirs.time.to_numpy()
    turned_deg = np.unwrap(theirs.angle_deg, period=360)
    scenario = replace(BARE, background_tecu=Tabulated(*truth.to_numpy().T))
    feed = FeedModel(scenario, time_s[0])
    feed.place(time_s[0], turned_deg[0])
    feed.drive(time_s[0], (turned_deg[-1] - turned_deg[0]) / np.ptp(time_s), np.inf)
    left_mv = theirs.signal_mv - Radiometer(scenario, feed, time_s[0]).output_mv(time_s)
    angle_rad = np.radians(turned_deg)
    terms = np.column_stack([f(n * angle_rad) for n in (0, 1, 2) for f in (np.cos, np.sin)])[50:]
    unexplained_mv = left_mv[50:] - terms @ np.linalg.lstsq(terms, left_mv[50:])[0]
    assert unexplained_mv.std() < 0.1  # Of a sky signal of 68 mV: 0.01 TECU.


@pytest.mark.parametrize("tau_s", [1, 16])
def test_noise_has_its_size_and_the_filters_memory(tau_s):
    quiet = replace(BARE, setup=Setup(tau_s=tau_s))
    noisy = simulate(replace(quiet, noise=1), 48).readings
    noise_k = (noisy.signal_mv - simulate(quiet, 48).readings.signal_mv) / 100
    assert noise_k.std() == pytest.approx(0.05, rel=0.04)
    assert np.corrcoef(noise_k[tau_s:], noise_k[:-tau_s])[0, 1] == pytest.approx(0.368, abs=0.04)


def test_imbalance_first_harmonic_and_gain_drift():
    scenario = replace(BARE, setup=Setup(t_bp_k=1e-9), imbalance_k=2, first_harmonic_k=0.15)
    offset_k, first_k, _ = harmonics(simulate(scenario, 1).readings)
    assert offset_k == pytest.approx(2)
    assert abs(first_k) == pytest.approx(0.15 / np.hypot(1, 2 * np.pi * 16 / 282), rel=1e-3)
    drifting = replace(scenario, first_harmonic_k=0, gain_drift=0.05, interval_s=6 * HOUR_S)
    assert simulate(drifting, 1500).readings.signal_mv.std() / 200 == pytest.approx(0.05, rel=0.2)


def test_one_seed_gives_one_run_however_it_is_asked_for():
    scenario = Scenario(seed=5, interference_per_hour=20, lost_fraction=0.1)
    short, long = simulate(scenario, 2).readings, simulate(scenario, 15).readings
    np.testing.assert_array_equal(short.signal_mv, simulate(scenario, 2).readings.signal_mv)
    np.testing.assert_allclose(short.signal_mv, long.signal_mv[: len(short)], rtol=1e-9)
    assert simulate(replace(scenario, seed=6), 2).readings.signal_mv[0] != short.signal_mv[0]

    feed = FeedModel(scenario, START_S)
    feed.drive(START_S, 1.3)
    time_s = START_S + np.cumsum(np.random.default_rng(0).lognormal(0, 3, 500))
    at_once = Radiometer(scenario, feed, START_S).output_mv(time_s)
    singly = Radiometer(scenario, feed, START_S)
    np.testing.assert_allclose([singly.output_mv(t[None])[0] for t in time_s], at_once, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_default_ionosphere_is_the_papers(seed):
    local_midnight_s = from_iso("2009-11-11T21:05Z")
    before_dawn, after_noon = tec_tecu(
        Scenario(seed=seed), local_midnight_s + np.r_[4, 13] * HOUR_S
    )
    assert 1 < before_dawn < 3
    assert 7 < after_noon < 13


def test_travelling_disturbances_have_their_size_and_periods():
    flat = Scenario(night_tecu=10, noon_tecu=10, day_to_day=0)
    waves_tecu = tec_tecu(flat, START_S + np.arange(0, 30 * DAY_S, 60.0)) - 10
    assert waves_tecu.std() == pytest.approx(0.25, rel=0.1)
    power, per_hour = np.abs(np.fft.rfft(waves_tecu)) ** 2, np.fft.rfftfreq(len(waves_tecu), 1 / 60)
    assert power[(per_hour > 0.4) & (per_hour < 4)].sum() > 0.95 * power.sum()


def test_each_part_of_the_spurious_signal():
    time_s = START_S + np.arange(0, DAY_S, 60.0)
    assert np.abs(spurious_k(replace(BARE, ground_k=0.9), time_s)) == pytest.approx(0.9)
    galaxy = replace(BARE, galaxy_k=0.26)
    today_k = spurious_k(galaxy, time_s)
    assert today_k.std() == pytest.approx(0.26, rel=0.02)
    assert spurious_k(galaxy, time_s + 10 * 86164.0905) == pytest.approx(today_k, abs=1e-4)
    sunlit_s = time_s[spurious_k(replace(BARE, sun_k=1), time_s) != 0]
    assert sunlit_s.mean() == pytest.approx(from_iso("2009-11-12T09:05Z"), abs=1200)
    assert np.ptp(sunlit_s) / HOUR_S == pytest.approx(8.29, abs=0.2)
    jumped_k = spurious_k(replace(BARE, jumps=(Jump(time_s[2], 0.5j),)), time_s[:4])
    assert list(jumped_k) == [0, 0, 0.5j, 0.5j]


def test_a_drift_has_unit_variance_and_its_time_constant():
    values = chance.drift(0, "x", np.arange(-50_000, 50_000, 1.0), 16)
    assert values.std() == pytest.approx(1, rel=0.05)
    assert np.corrcoef(values[16:], values[:-16])[0, 1] == pytest.approx(0.368, abs=0.05)


def test_the_feed_accelerates_wobbles_and_is_read_in_counts():
    even = FeedModel(BARE, 0)
    even.drive(0, 2, 0.5)
    assert even.angle_deg([2, 4, 10]) - even.angle_deg(0) == pytest.approx([1, 4, 16])
    feed = FeedModel(Scenario(), 0)
    feed.drive(0, 1, np.inf)
    time_s = np.arange(50_000.0)
    assert np.diff(feed.angle_deg(time_s)).std() == pytest.approx(0.006, rel=0.05)
    counts = feed.synchro_deg(time_s) * 16384 / 360
    assert (counts == counts.round()).all()
    error_deg = (feed.synchro_deg(time_s) - feed.angle_deg(time_s) + 180) % 360 - 180
    assert np.abs(error_deg).max() == pytest.approx(180 / 16384, rel=0.01)


def test_a_dirty_recording():
    gap, burst = Span(START_S + HOUR_S, 1500), Span(START_S + 2 * HOUR_S, 600)
    scenario = replace(
        BARE, gaps=(gap,), lost_fraction=0.1, solar_bursts=(burst,), solar_burst_k=300
    )
    readings = simulate(scenario, 3).readings
    assert len(readings) == pytest.approx(0.9 * (3 * HOUR_S - 1500), rel=0.02)
    assert not gap.holds(readings.time_s).any()
    overloaded = np.isnan(readings.signal_mv)
    assert overloaded.any()
    assert (overloaded == readings.flags).all()
    assert Span(burst.start_s, 700).holds(readings.time_s[overloaded]).all()
    assert (
        np.abs(simulate(replace(BARE, interference_per_hour=9), 3).readings.signal_mv).max() > 300
    )


def test_real_maps_set_the_date_and_the_tec():
    scenario = with_maps(BARE, [shared("ionex/igrg3380.10i.gz")])
    assert scenario.start_s == from_iso("2010-12-04")
    expected = pd.read_csv(shared("ionex/expected.csv"))
    expected = expected[expected.iloc[:, 0].str.contains("igrg3380")]
    found_tecu = tec_tecu(scenario, expected.time.map(from_iso))
    assert len(expected) >= 24
    assert found_tecu == pytest.approx(expected.tec_tecu.to_numpy(), abs=0.05)
    beyond_tecu = tec_tecu(scenario, scenario.start_s + np.arange(0, 4 * DAY_S, 10.0))
    assert np.abs(np.diff(beyond_tecu)).max() < 0.02
    assert np.ptp(beyond_tecu[-DAY_S // 10 :]) > 4
