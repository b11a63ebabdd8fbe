"""The checks of a station's setup, on two simulated days."""

from dataclasses import replace

import numpy as np
import pytest

from rtm10.science.checks.findings import Mistake
from rtm10.science.checks.time_constant import measure_tau, thinned
from rtm10.science.checks.verdicts import check_sky
from rtm10.science.gps.maps import Grade
from rtm10.science.hindsight import TurnMeter
from rtm10.science.records import Readings
from rtm10.science.setup import Setup
from rtm10.science.turns import TurnCutter
from rtm10_sim.model.radiometer import rc_filter
from tests.support.runs import at, between, run, with_signal
from tools.accuracy import checks
from tools.accuracy.map_cases import maps_of

PAPER = Setup()


def station(**changes):
    return run(48, steady=False, noon_tecu=30.0, night_tecu=6.0, **changes)


def maps():
    return maps_of(station().true_tec_tecu, station().readings, 1)


def checked(readings, days=(), setup=PAPER):
    meter = TurnMeter("smooth")
    meter.add(setup, TurnCutter().add(readings, setup.period_s))
    found = check_sky(setup, [turn.measurement for turn in meter.turns], readings, days)
    return {one.check: one for one in found}


def verdicts(found):
    return " ".join(one.verdict for one in found.values())


@pytest.mark.parametrize("share", [1.0, 0.75])
def test_a_right_station_passes_although_maps_overstate_tec(share):
    days = [replace(one, tec_tecu=one.tec_tecu / share) for one in maps()]
    assert verdicts(checked(station().readings, days)) == "ok ok ok ok ok"


@pytest.mark.parametrize("variant", checks.SPOILT, ids=lambda variant: variant.title)
def test_a_mistake_is_named_and_what_rests_on_it_waits(variant):
    truth = station() if variant.pole else station(pole_scale=0.0)
    found = checks.findings(variant, truth.readings, truth.true_tec_tecu, 1)
    (wrong,) = (one for one in found if one.verdict == "wrong")
    assert (wrong.check, wrong.mistake) == (variant.check, variant.mistake)
    value, within = {
        Mistake.ZERO: (variant.zero_deg, 8),
        Mistake.TAU: (16, 1.6),
        Mistake.CLOCK: (3 * 3600, 0),
        Mistake.LONGITUDE: (43.625, 0),
    }.get(wrong.mistake, (0, 0))
    assert wrong.value == pytest.approx(value, abs=within)
    for one in found:
        assert one.verdict != "unknown" or one.message == f"Mend `{wrong.check}` first."
    assert found[-1].verdict != "ok"


def test_each_unknown_says_what_it_needs():
    readings = station().readings
    assert verdicts(checked(Readings.join([]))) == " ".join(["unknown"] * 5)
    night = checked(readings[between(readings, 0, 14)], maps())
    assert "whole day of usable turns, and there are 13 h" in night["signal"].message
    assert "`signal` first" in night["level"].message
    predicted = [replace(one, grade=Grade.PREDICTED) for one in maps()]
    for days in ([], maps()[:1], predicted):
        found = checked(readings, days)
        assert verdicts(found) == "ok ok ok unknown unknown"
        assert "measured GPS maps" in found["time"].message


def test_a_station_that_was_mended_half_way_is_not_told_to_undo_it():
    readings = station().readings
    early = between(readings, 0, 24)
    slipped = replace(readings, angle_deg=(readings.angle_deg + 60 * early) % 360)
    swapped = with_signal(readings, np.where(early, -1, 1) * readings.signal_mv)
    for mixed in (slipped, swapped, with_signal(swapped, -swapped.signal_mv)):
        found = checked(mixed, maps())
        assert "wrong" not in verdicts(found)
        assert found["level"].verdict == "unknown"


def test_a_dead_receiver_and_a_wrong_kelvin_scale_fail_the_signal():
    readings = station().readings
    dead = checked(with_signal(readings, np.zeros(len(readings))))
    assert verdicts(dead) == "wrong unknown unknown unknown unknown"
    assert "no polarised signal" in dead["signal"].message
    weak = checked(readings, setup=Setup(kelvin_per_mv=0.002))["signal"]
    assert weak.verdict == "wrong"
    assert "kelvin_per_mv" in weak.message


def receiver(tau_s, white=0.0, wander=0.0, step_s=1.0):
    """Two days of a sine wave and filtered noise of about 1 mV, with no sky."""
    random, elapsed_s = np.random.default_rng(1), np.arange(0, 48 * 3600, step_s)
    angle_rad = 2 * np.pi * elapsed_s / 282
    noise, meter, *steps = random.standard_normal((5, len(elapsed_s)))
    offset, q, u = wander * np.cumsum(steps, axis=1)
    input_mv = offset + (20 + q) * np.cos(2 * angle_rad) + u * np.sin(2 * angle_rad)
    signal_mv = rc_filter(input_mv + noise * (2 * tau_s / step_s) ** 0.5, 0.0, step_s / tau_s)
    return Readings.of(at(0) + elapsed_s, np.degrees(angle_rad) % 360, signal_mv + white * meter)


@pytest.mark.parametrize(
    ("tau_s", "more", "within"),
    [
        (16, {}, 1.35),
        (4, {}, 1.35),
        (40, {}, 2),  # Slow noise is mostly taken for signal.
        (16, {"white": 0.6}, 1.5),
        (16, {"wander": 0.08}, 2),
    ],
)
def test_tau_is_measured_whatever_the_setting_and_the_other_noise(tau_s, more, within):
    found = measure_tau(receiver(tau_s, **more), PAPER)
    assert tau_s / within < found.least_s < tau_s < found.most_s < tau_s * within


def test_dense_readings_give_the_same_tau_when_thinned():
    few = thinned(dense := receiver(16, step_s=0.25), PAPER)
    assert len(few) < len(dense) / 5
    assert measure_tau(few, PAPER).tau_s == pytest.approx(16, rel=0.12)


def test_the_range_of_tau_allows_for_a_meter_that_averages_for_two_seconds():
    dense = receiver(16, step_s=0.25)
    averaged = with_signal(dense, np.convolve(dense.signal_mv, np.ones(8) / 8, "same"))
    found = measure_tau(averaged[::16], PAPER)
    assert found.least_s < 16 < found.most_s


def test_tau_is_measured_through_lost_readings_and_a_step_that_follows_the_marks():
    dense = receiver(16, step_s=0.25)
    random = np.random.default_rng(2)
    steps_s = np.repeat(random.normal(35.25, 0.2, 4800) / 7, 7)
    chosen = np.rint(np.cumsum(steps_s) / 0.25).astype(int)[random.random(len(steps_s)) > 0.01]
    assert measure_tau(dense[chosen], PAPER).tau_s == pytest.approx(16, rel=0.12)


def test_a_summer_noise_storm_that_hides_the_ring_is_not_a_missing_pole():
    readings = station().readings
    steps = np.random.default_rng(3).normal(0, 150, (2, len(readings) // 100 + 2))
    q_mv, u_mv = (np.interp(np.arange(len(readings)) / 100, range(len(s)), s) for s in steps)
    angle_rad, sunlit = np.radians(2 * readings.angle_deg), readings.time_s % 86400 < 17 * 3600
    storm_mv = sunlit * (q_mv * np.cos(angle_rad) + u_mv * np.sin(angle_rad))
    assert (
        checked(with_signal(readings, readings.signal_mv + storm_mv))["signal"].verdict != "wrong"
    )


def test_a_noise_storm_of_three_days_is_not_a_missing_pole_with_maps_either():
    (findings,) = checks.outcomes(29051, checks.RIGHT[:1], None).values()
    assert findings[0].verdict == "unknown" and "needs quieter days." in findings[0].message


def test_tau_is_unknown_with_eight_readings_a_turn_or_no_noise():
    for readings in (station().readings[::6], run(14, noise=0.0).readings):
        assert checked(readings)["tau"].verdict == "unknown"


def test_the_accuracy_tables_count_misses_and_misleading_verdicts():
    reversed_, zero = checks.SPOILT[:2]
    truth = station()
    right, named, other = (
        checks.findings(variant, truth.readings, truth.true_tec_tecu, 1)
        for variant in (checks.RIGHT[0], reversed_, zero)
    )
    score = checks.score_spoilt(reversed_, [right, named, other])
    assert [score.cells[name] for name in ("Named", "`ok`", "Another cause named")] == ["1"] * 3
    assert not score.met
    assert checks.score_right(checks.RIGHT[0], [right, named]).met
    assert not checks.score_right(checks.RIGHT[0], [right, named, other]).met
