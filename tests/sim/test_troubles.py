"""Each trouble's size and shape, measured as the difference that it makes."""

from dataclasses import replace

import numpy as np
import pytest

from rtm10.science.setup import Setup
from rtm10_drivers.base import DeviceError
from rtm10_sim import console
from rtm10_sim.model.antenna import position_angle_deg, spurious_k
from rtm10_sim.model.ionosphere import tec_tecu
from rtm10_sim.model.run import simulate
from rtm10_sim.model.scenario import TROUBLE_NAMES, Scenario, Severity, Troubles, WaveTrain
from rtm10_sim.model.troubles import outages
from tests.support.bare_model import BARE, DAY_S, HOUR_S, START_S, harmonics
from tests.support.instruments import Station, eventually

SIDEREAL_DAY_S = 86164.09
SEVERITIES = pytest.mark.parametrize(("size", "rate"), [(1, 1), (2, 0.4)])
NO_SKY = replace(BARE, pole_scale=0.0)


def having(name, size=1, rate=1, scenario=BARE, **changes):
    return replace(scenario, troubles=Troubles(**{name: Severity(size, rate)}), **changes)


def times_s(days, step_s=60):
    return START_S + np.arange(0, days * DAY_S, step_s)


def stretches(mask):
    """The start and stop of each whole run of true values."""
    edges = np.flatnonzero(np.diff(mask)) + 1
    edges = edges[1:] if mask[0] else edges
    return edges[: len(edges) // 2 * 2].reshape(-1, 2)


def local_hour(time_s):
    return (time_s % DAY_S / HOUR_S + 43.625 / 15) % 24


@SEVERITIES
def test_a_transmitter_is_steady_while_it_is_on(size, rate):
    carrier_k = spurious_k(having("transmitter", size, rate), times_s(300))
    spans = stretches(carrier_k != 0)
    assert len(spans) == pytest.approx(300 * rate, rel=0.2)
    alone = [(a, b) for a, b in spans if (carrier_k[a:b] == carrier_k[a]).all()]
    assert len(alone) > 0.9 * len(spans)
    minutes, sizes_k = np.array([(b - a, abs(carrier_k[a]) / size) for a, b in alone]).T
    assert (minutes.min(), minutes.max()) == pytest.approx((10, 60), abs=2)
    assert (sizes_k.min(), sizes_k.max()) == pytest.approx((0.3, 3), rel=0.1)


@SEVERITIES
def test_a_noise_storm_multiplies_the_sun_and_flickers(size, rate):
    quiet, time_s = replace(BARE, sun_k=0.15), times_s(1500, 600)
    quiet_k = spurious_k(quiet, time_s)
    stormy_k = spurious_k(having("noise_storm", size, rate, quiet), time_s)
    day = quiet_k != 0
    assert not stormy_k[~day].any()
    excess = stormy_k[day] / quiet_k[day] - 1
    raging = np.abs(excess) > 1e-9
    assert raging.mean() == pytest.approx(rate * 2 / 14, rel=0.4)  # Of 43 storms, or 107.
    assert excess[raging].mean() == pytest.approx(4 * size, rel=0.05)
    flicker = np.angle(excess[raging])
    assert flicker.std() == pytest.approx(0.4, rel=0.1)
    assert np.corrcoef(flicker[2:], flicker[:-2])[0, 1] == pytest.approx(1 / np.e, abs=0.08)


def test_sharp_sources_last_an_hour_and_repeat_each_sidereal_day():
    time_s = times_s(SIDEREAL_DAY_S / DAY_S)
    one_k = np.abs(spurious_k(having("sharp_galaxy", 2, 0.2), time_s))
    assert one_k.max() == pytest.approx(0.5, rel=0.01)
    assert 40 < np.sum(one_k > 0.25) < 80
    five = [having("sharp_galaxy", seed=seed) for seed in range(30)]
    power_k2 = np.mean([np.abs(spurious_k(scenario, time_s)) ** 2 for scenario in five])
    assert power_k2 == pytest.approx(5 * 0.25**2 * 0.753 / 24, rel=0.1)  # Of Gaussians 1 h wide.
    later_k = spurious_k(five[0], time_s + 30 * SIDEREAL_DAY_S)
    np.testing.assert_allclose(later_k, spurious_k(five[0], time_s), atol=1e-3)


@SEVERITIES
def test_rain_comes_quickly_and_dries_slowly(size, rate):
    wet_k = np.abs(spurious_k(having("rain", size, rate), times_s(1000, 300))) / size
    onsets = np.flatnonzero((wet_k[:-300] == 0) & (wet_k[1:-299] > 0))
    # Only a rain that follows four dry days shows its onset.
    assert len(onsets) == pytest.approx(250 * rate * np.exp(-rate), rel=0.25)
    showers_k = np.array([wet_k[onset : onset + 300] for onset in onsets])
    peaks = showers_k[:, :30].argmax(axis=1)
    peaks_k = showers_k[:, :30].max(axis=1)
    assert np.percentile(peaks * 5, [10, 90]) == pytest.approx([68, 116], abs=10)
    assert np.percentile(peaks_k, [10, 90]) == pytest.approx([0.24, 0.56], abs=0.05)
    assert 0.1 < np.median(showers_k[:, 14 * 12] / peaks_k) < 0.35


@pytest.mark.parametrize("size", [1, 2])
def test_gain_and_offset_follow_the_air(size):
    def gain_and_offset_k(seed, start_s):
        steady = replace(NO_SKY, seed=seed, start_s=start_s, ground_k=1.0, interval_s=8.0)
        warm, usual = (
            harmonics(simulate(scenario, 0.1).readings)
            for scenario in (having("warmth", size, 1, steady), steady)
        )
        gain = abs(warm[2] / usual[2])
        return np.log(gain), warm[0] / gain

    three_pm_s = START_S + (15 - local_hour(START_S)) * HOUR_S
    day, night = (
        np.array([gain_and_offset_k(seed, start_s) for seed in range(40)])
        for start_s in (three_pm_s, three_pm_s + DAY_S / 2)
    )
    assert (day - night).mean(axis=0) / 2 == pytest.approx([-0.04 * size, 0.4 * size], rel=0.1)
    assert (day + night).std(axis=0) / 2 == pytest.approx([0.04 * size, 0.4 * size], rel=0.25)


@SEVERITIES
def test_outages_have_their_length_and_rate(size, rate):
    spans = outages(having("outages", size, rate), times_s(2000, DAY_S))
    hours = [span.duration_s / HOUR_S / size for span in spans]
    assert len(spans) == pytest.approx(400 * rate, abs=3 * (400 * rate) ** 0.5)
    assert (min(hours), max(hours)) == pytest.approx((2, 20), abs=0.5)


def first_outage(scenario):
    return min(outages(scenario, times_s(60, DAY_S)[2:]), key=lambda span: span.start_s)


def test_an_outage_takes_its_readings_and_changes_no_other():
    outage = first_outage(having("outages"))
    usual = Scenario(start_s=outage.start_s - HOUR_S, interval_s=30.0)
    hours = outage.duration_s / HOUR_S + 2
    whole, cut = (simulate(s, hours).readings for s in (usual, having("outages", 1, 1, usual)))
    np.testing.assert_array_equal(cut.signal_mv, whole.signal_mv[~outage.holds(whole.time_s)])


@pytest.mark.parametrize(("size", "tau_s"), [(1, 14.72), (2, 13.54)])
def test_worn_gear_turns_unevenly_behind_a_quicker_filter(size, tau_s):
    one_k = replace(NO_SKY, extra_spurious_k=lambda time_s: np.ones_like(time_s, complex))
    readings = simulate(having("worn_gear", size, 1, one_k), 282 * 10 / HOUR_S).readings
    even_deg = (readings.time_s - START_S) * 360 / 282
    ahead_deg = np.unwrap(readings.angle_deg, period=360) - even_deg
    once_a_turn = np.mean((ahead_deg - ahead_deg.mean()) * np.exp(1j * np.radians(even_deg)))
    assert 2 * abs(once_a_turn) == pytest.approx(0.7 * size, rel=0.01)
    delay_rad = np.angle(harmonics(readings)[2])
    assert np.tan(delay_rad) * 282 / (4 * np.pi) == pytest.approx(tau_s, abs=0.03)


def test_the_shell_changes_k_from_day_to_night():
    fixed = replace(
        BARE, setup=Setup(k_tecu_per_deg=0.2), background_tecu=lambda time_s: 0 * time_s + 20
    )
    time_s = times_s(1)
    moving = having("shell", 1, 1, fixed)
    faraday_deg = 100 + position_angle_deg(moving, time_s) - position_angle_deg(fixed, time_s)
    true_k = 20 / faraday_deg
    assert (true_k.min(), true_k.max()) == pytest.approx((0.196, 0.204), abs=1e-5)
    assert local_hour(time_s[true_k.argmin()]) == pytest.approx(13, abs=0.1)


def test_the_pole_can_be_brighter_than_the_setup_says():
    usual, bright = (simulate(replace(BARE, pole_scale=s), 0.2).readings for s in (1, 1.07))
    np.testing.assert_allclose(bright.signal_mv, 1.07 * usual.signal_mv, atol=1e-9)


def test_a_wave_train_is_added_and_all_else_stays():
    usual = Scenario()
    wavy = replace(usual, wave_trains=(WaveTrain(START_S + 2 * HOUR_S, 1200, 0.4, 6),))
    time_s = times_s(0.25, 10) + 5
    wave_tecu = tec_tecu(wavy, time_s) - tec_tecu(usual, time_s)
    crests_s = time_s[stretches(wave_tecu > 0.15).mean(axis=1).astype(int)] - START_S
    assert crests_s == pytest.approx(2 * HOUR_S + 300 + 1200 * np.arange(6), abs=40)
    assert wave_tecu.max() == pytest.approx(0.4, rel=0.01)
    change_mv = simulate(wavy, 6).readings.signal_mv - simulate(usual, 6).readings.signal_mv
    assert np.abs(change_mv[np.r_[:5400, 16200:21600]]).max() < 1e-4
    assert np.abs(change_mv).max() > 3


def test_troubles_do_not_depend_on_how_time_is_cut():
    rough = Scenario(troubles=Troubles(**dict.fromkeys(TROUBLE_NAMES, Severity(1, 8))))
    time_s = times_s(8, 300)
    pieces_k = [spurious_k(rough, piece) for piece in np.array_split(time_s, 200)[::-1]]
    np.testing.assert_allclose(np.concatenate(pieces_k[::-1]), spurious_k(rough, time_s), atol=1e-9)


def test_on_the_wire_a_carrier_is_read_and_an_outage_is_silent(tmp_path):
    scenario = replace(NO_SKY, troubles=Troubles.usual(["transmitter", "outages"]))
    time_s = times_s(10)
    on, _ = stretches(spurious_k(scenario, time_s) != 0)[0]
    outage = first_outage(replace(scenario, start_s=time_s[on]))
    assert time_s[on] + 600 < outage.start_s
    with Station(tmp_path, scenario) as station:
        meter, clock = station.opened("voltmeter"), station.clock

        def go_to(moment_s):
            clock.advance(moment_s - station.telescope.now_s())

        station.telescope.turn_by_hand(0)
        go_to(time_s[on] - 120)
        assert meter.read_mv() == 0
        go_to(time_s[on] + 400)
        q_k = spurious_k(scenario, time_s[on : on + 1])[0].real
        assert meter.read_mv() == pytest.approx(100 * q_k, rel=1e-3)
        meter.close()

        go_to(outage.start_s + 1)
        assert "outage" in console.obey(station.sim, "show")
        for role in ("feed", "synchro", "voltmeter", "switches"):
            driver = station.driver(role, timeout_s=0.05)
            with pytest.raises(DeviceError):
                driver.open()
            driver.close()
        go_to(outage.start_s + outage.duration_s + 1)
        assert eventually(lambda: station.opened("synchro").read_deg() is not None)
