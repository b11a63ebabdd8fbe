"""The scoring of events and of maps, on outcomes whose score is known."""

from dataclasses import replace

import numpy as np
import pytest

from rtm10.science.events import Event, EventKind
from tools.accuracy import events, maps

WEEK_S = np.arange(0, 7 * 86400, 282.0)
TRAIN = Event(10_000.0, 19_000.0, EventKind.WAVE, 0.5, 30.0)


def outcome(true, reported, time_s=WEEK_S):
    return events.Outcome(time_s, np.full(len(time_s), 10.0), true, reported)


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ({"period_min": 37.0, "end_s": None}, True),
        ({"period_min": 38.0}, False),
        ({"start_s": 20_000.0, "end_s": 29_000.0}, False),
        ({"kind": EventKind.STORM}, False),
    ],
)
def test_a_train_is_found_only_at_its_time_and_period(changes, found):
    assert outcome([TRAIN], [replace(TRAIN, **changes)]).found(TRAIN) == found


@pytest.mark.parametrize(("hits", "false", "met"), [(4, 0, True), (3, 0, False), (5, 2, False)])
def test_both_limits_on_waves_can_be_missed(hits, false, met):
    within = [outcome([TRAIN], [TRAIN] * (index < hits)) for index in range(5)]
    within.append(outcome([TRAIN], [], WEEK_S[60:]))  # It fell into an outage.
    without = [outcome([], [TRAIN] * false)]
    score = events.score_added(EventKind.WAVE, "All troubles", "live", without, within)
    assert (score.share, round(score.false_a_week), score.met) == (hits / 5, false, met)


def test_a_report_is_real_only_if_the_true_tec_holds_half_of_it():
    flare = Event(10_000.0, 12_000.0, EventKind.SUDDEN_INCREASE, 2.0)
    wave_tecu, step_tecu = np.sin(2 * np.pi * WEEK_S / 1800), WEEK_S > 10_300

    def real(event, tecu):
        return replace(outcome([], []), true_tecu=WEEK_S / 500 + tecu).is_real(event)

    assert [real(TRAIN, size * wave_tecu) for size in (0.2, 0.3)] == [False, True]
    assert [real(flare, size * step_tecu) for size in (0.8, 1.2)] == [False, True]


def test_a_storm_on_a_steady_sky_is_false():
    storm = Event(6 * 86400.0, 6.2 * 86400, EventKind.STORM, 5.0)
    steady = outcome([], [storm])
    stormy = replace(steady, true_tecu=steady.true_tecu + 4 * (storm.start_s < WEEK_S))
    assert (steady.is_false_storm(storm), stormy.is_false_storm(storm)) == (True, False)


@pytest.mark.parametrize(("error_tecu", "met"), [(0.3, True), (-0.5, False), (np.nan, False)])
def test_a_weeks_level_must_be_there_and_near(error_tecu, met):
    ones = np.ones(10)
    week = maps.Outcome(ones, 2.5 * ones, error_tecu * ones, ones, ones > 0, ones < 0, [])
    assert maps.score_level("any", "smooth", [week]).met is met
