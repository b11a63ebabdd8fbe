"""The detectors, on rows that are made here with a known point on a known circle."""

from dataclasses import replace

import numpy as np
import pytest

from rtm10.science.events import EventFinder, find_events
from rtm10.science.records import Flag, Rotation
from rtm10.science.sky import HOUR_S
from tests.support.event_rows import SETUP, START_S, rows, storm


def at(hours):
    return START_S + hours * HOUR_S


def train(period_min, start_h=10):
    def tecu(hours):
        cycles = (hours - start_h) * 60 / period_min
        return np.sin(2 * np.pi * cycles) * ((cycles > 0) & (cycles < 6))

    return tecu


def flare(start_h):
    def tecu(hours):
        age_min = (hours - start_h) * 60
        return 3 * np.clip(age_min / 8, 0, 1) * np.exp(-np.maximum(age_min - 8, 0) / 40)

    return tecu


def test_a_quiet_week_has_no_event():
    assert find_events(rows(8), SETUP) == []


@pytest.mark.parametrize("period_min", [15, 30, 45, 60])
def test_a_wave_has_its_time_period_and_amplitude(period_min):
    found = find_events(rows(1, train(period_min)), SETUP)
    wave, *others = sorted(found, key=lambda event: event.kind != "wave")
    # Before there is a wave, its first full rise can pass for a flare; no later one may.
    assert all(event.start_s < at(10 + period_min / 60) for event in others)
    assert (wave.kind, wave.period_min) == ("wave", pytest.approx(period_min, rel=0.1))
    assert wave.amplitude_tecu == pytest.approx(1, abs=0.3)
    span_s = at(10), at(10 + period_min / 10)
    assert (wave.start_s, wave.end_s) == pytest.approx(span_s, abs=60 * period_min)


@pytest.mark.parametrize("period_min", [8, 11.5, 85])
def test_a_wave_beyond_the_search_is_not_given_the_period_of_its_edge(period_min):
    found = find_events(rows(1, lambda hours: train(period_min, 1)(hours)), SETUP)
    assert [event for event in found if event.kind == "wave"] == []


def weak_train(hours):
    return 0.5 * train(45)(hours)


def carrier(size_tecu):
    return lambda hours: size_tecu * (abs(hours - 12) < 0.4)


TROUBLES = {
    "carrier": lambda: rows(1, lambda h: weak_train(h) + carrier(2)(h), carrier(-2)),
    "hole": lambda: [row for row in rows(1, weak_train) if abs(row.time_s - at(12)) > 900],
    "slow swing": lambda: rows(1, weak_train, lambda hours: np.sin(1.5 * hours)),
    "flags": lambda: [replace(row, flags=(Flag.DISTURBED,)) for row in rows(1, weak_train)],
}


@pytest.mark.parametrize("made", TROUBLES.values(), ids=TROUBLES)
def test_a_weak_wave_is_found_through_a_trouble(made):
    (wave,) = find_events(made(), SETUP)
    assert (wave.period_min, wave.amplitude_tecu) == pytest.approx((45, 0.5), rel=0.2)


@pytest.mark.parametrize("period_s", [60.0, 500.0])
def test_other_lengths_of_turn_find_the_same_events(period_s):
    made = rows(1, lambda hours: train(45, 1)(hours) + flare(11)(hours), period_s=period_s)
    wave, increase = find_events(made, replace(SETUP, period_s=period_s))
    assert (wave.period_min, wave.amplitude_tecu) == pytest.approx((45, 1), rel=0.15)
    assert increase.start_s == pytest.approx(at(11), abs=900)


def test_a_small_flare_is_found_on_the_steep_rise_of_the_morning():
    def morning(hours):
        return 8 * np.tanh(hours - 8) + 2 / 3 * flare(8)(hours)

    (found,) = find_events(rows(1, morning), SETUP)
    assert (found.kind, found.start_s) == ("sudden_increase", pytest.approx(at(8), abs=600))


def test_a_flare_is_a_sudden_increase_in_sunlight_only():
    (found,) = find_events(rows(1, flare(11)), SETUP)
    assert (found.kind, found.period_min) == ("sudden_increase", None)
    assert found.start_s == pytest.approx(at(11), abs=600)
    assert found.amplitude_tecu == pytest.approx(3, abs=0.7)
    assert at(11.2) < found.end_s < at(12.1)
    assert find_events(rows(2, flare(24)), SETUP) == []


@pytest.mark.parametrize("period_min", [30, 45, 60])
@pytest.mark.parametrize("size_tecu", [1.0, -1.0, 2.5])
def test_a_waves_first_crest_is_no_sudden_increase(period_min, size_tecu):
    found = find_events(rows(1, lambda hours: size_tecu * train(period_min)(hours)), SETUP)
    assert [event.kind for event in found] == ["wave"]


def test_a_flare_is_found_though_the_tracker_took_it_for_a_step_of_the_centre():
    def absorbed(row, usual):
        moved = complex(row.q_k - usual.q_k, row.u_k - usual.u_k)
        centre = {"spurious_q_k": 1 + moved.real, "spurious_u_k": moved.imag}
        return replace(row, tec_turn_tecu=usual.tec_tecu, flags=(Flag.SPURIOUS_JUMP,), **centre)

    pairs = zip(rows(1, lambda hours: 4.0 * (hours > 11)), rows(1), strict=True)
    made = [absorbed(row, usual) if row.time_s > at(11) else row for row, usual in pairs]
    (found,) = find_events(made, SETUP)
    assert (found.kind, found.amplitude_tecu) == ("sudden_increase", pytest.approx(4, abs=0.7))


@pytest.mark.parametrize("size_tecu", [8, -8])
def test_a_storm_has_its_hours_and_its_sign(size_tecu):
    (found,) = find_events(rows(8, storm(size_tecu)), SETUP)
    assert (found.kind, found.amplitude_tecu) == ("storm", pytest.approx(size_tecu, abs=0.5))
    assert (found.start_s, found.end_s) == pytest.approx((at(163), at(173)), abs=HOUR_S)


def test_a_storm_lasts_through_hours_that_have_no_curve():
    def kept(row):
        return row.time_s > at(160) or not 1 < (row.time_s - START_S) / HOUR_S % 24 < 5

    (found,) = find_events(filter(kept, rows(8, storm(-8))), SETUP)
    assert found.amplitude_tecu == pytest.approx(-8, abs=0.5)
    assert (found.start_s, found.end_s) == pytest.approx((at(163), at(173)), abs=HOUR_S)


@pytest.mark.parametrize("change", [train(30), flare(11), storm(8)], ids=["wave", "flare", "storm"])
def test_a_change_that_also_leaves_the_circle_is_no_event(change):
    made = rows(8, change, lambda hours: 0.7 * change(hours))
    flagged = [
        replace(row, flags=(Flag.DISTURBED,)) if row.time_s > at(160) else row for row in made
    ]
    assert find_events(flagged, SETUP) == []


def test_a_change_of_branch_or_a_step_at_a_restart_is_no_event():
    made = rows(1, lambda hours: 32.4 * (hours > 9) + 3 * (hours > 13))
    assert find_events([row for row in made if abs(row.time_s - at(13)) > 200], SETUP) == []


def test_an_event_has_no_end_until_it_is_over_or_the_rows_break_off():
    made = rows(2, train(60))
    during = [row for row in made if row.time_s < at(15.5)]
    (lasting,) = find_events(during, SETUP)
    (ended,) = find_events([*during, made[-1]], SETUP)
    assert lasting.end_s is None and ended == replace(lasting, end_s=during[-1].time_s)


def test_a_finder_made_anew_at_any_row_goes_on_alike():
    made = rows(7.6, lambda hours: storm(8)(hours) + train(45, 165)(hours) / 2 + flare(179)(hours))
    made.insert(2000, Rotation(time_s=5.0, flags=(Flag.CLOCK_DOUBTFUL,)))
    unbroken, restarted = EventFinder(SETUP), EventFinder(SETUP)
    messages = []
    for index, row in enumerate(made):
        if index > 2050 and index % 9 == 0:
            restarted = EventFinder(SETUP, made[:index], restarted.latest.values())
        messages += (news := unbroken.add(row))
        assert restarted.add(row) == news
    kinds = sorted((event.kind, event.end_s is None) for event in messages)
    assert kinds == [(k, b) for k in ("storm", "sudden_increase", "wave") for b in (False, True)]
