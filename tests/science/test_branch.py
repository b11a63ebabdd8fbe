"""The 180° branch, and the checks that know nothing of the tracker. Hour 6.1 is local midnight."""

import numpy as np
import pytest

from rtm10.science.branch import Branch, Unplaced, follow_with_hindsight
from rtm10.science.records import TecHint
from tests.support.runs import SETUP, at

HOURS = np.arange(0, 130, 282 / 3600)


def day(noon_tecu, night_tecu):
    rise = np.maximum(np.cos((HOURS - 19) * np.pi / 12), 0) ** 2
    return night_tecu + (noon_tecu - night_tecu) * rise


class Run:
    def __init__(
        self, truth, wrap_tecu=33.0, hint=None, hints=None, lost=(0, 0), wild=(0, 0), every_h=np.inf
    ):
        kept = (lost[0] > HOURS) | (lost[1] <= HOURS)
        self.hours, truth = HOURS[kept], np.broadcast_to(truth, HOURS.shape)[kept]
        disturbed = (wild[0] <= self.hours % every_h) & (self.hours % every_h < wild[1])
        turns = [
            Unplaced(at(h), tec % wrap_tecu, 3.5 if bad else 0.5, wrap_tecu, bad)
            for h, tec, bad in zip(self.hours, truth, disturbed, strict=True)
        ]
        branch = Branch([] if hint is None else [TecHint(at(0), hint)])
        if hints is None:
            places = [branch.follow(SETUP, turn) for turn in turns]
        else:
            places = follow_with_hindsight(SETUP, Branch(hints), turns)
        self.tec = np.array([placed.tec_tecu for placed in places])
        self.error = np.abs(self.tec - truth)
        self.sure = np.array([not placed.ambiguous for placed in places])
        self.implausible = np.array([placed.implausible for placed in places])

    def during(self, first_h, last_h=np.inf):
        return (self.hours >= first_h) & (self.hours < last_h)

    def is_right(self, first_h, last_h=np.inf):
        return (self.sure & (self.error < 1e-6))[self.during(first_h, last_h)].all()


@pytest.mark.parametrize("tec_tecu", [-2.0, 3.0, 26.0])
def test_the_night_settles_the_branch_even_just_below_zero(tec_tecu):
    run = Run(tec_tecu)
    assert run.is_right(12)
    assert not run.sure[run.during(0, 7)].any()


def test_a_high_night_that_is_still_falling_is_never_taken_for_a_low_one():
    run = Run(np.interp(HOURS, [0, 8, 11], [60, 32, 22]))  # 32 at 02:00 local time.
    assert (run.error[run.sure] < 1e-6).all()
    assert run.sure[-1]


def test_a_wrap_smaller_than_a_high_night_stays_ambiguous():
    assert not Run(4.0, 15.6).sure.any()


def test_a_hint_that_leads_below_zero_is_given_up():
    run = Run(np.interp(HOURS, [0, 5], [45, 8]), hint=10.0)
    assert run.sure[0]
    assert run.implausible[run.during(3, 6)].all()
    assert run.is_right(12)


def test_a_hint_holds_high_nights_even_across_a_gap():
    run = Run(day(50, 38), hint=40.0, lost=(62, 75))
    assert run.is_right(0, 62)
    assert (run.error[run.sure] < 1e-6).all()
    assert run.sure[-1]


def test_at_low_tec_the_usual_day_carries_the_branch_across_a_gap():
    assert Run(day(12, 3), lost=(58, 65)).is_right(65)


@pytest.mark.parametrize("trouble", ["lost", "wild"])
def test_at_high_tec_the_branch_waits_for_the_evening(trouble):
    run = Run(day(65, 10), **{trouble: (61, 66)})
    assert not run.sure[run.during(63, 69)].any()
    assert (run.error[run.sure] < 1e-6).all()
    assert run.is_right(74)


@pytest.mark.parametrize("slip_tecu", [33, -33])
def test_a_slip_spoils_the_rows_up_to_the_next_good_night_and_no_more(slip_tecu):
    truth = day(20, 5)
    slipped = truth + np.interp(HOURS, [40, 42], [0, slip_tecu])
    live, hindsight = Run(slipped), Run(slipped, hints=[])
    assert live.implausible.any()
    for run in (live, hindsight):
        assert run.sure[run.during(9, 31)].all()
        assert run.sure[run.during(81)].all()
    assert live.tec[live.during(81)] == pytest.approx(truth[live.during(81)])
    assert hindsight.tec[hindsight.sure] == pytest.approx(truth[hindsight.sure])


def test_a_night_that_walks_away_is_implausible_until_a_good_one():
    run = Run(day(20, 5) + np.interp(HOURS, [45, 52, 62, 70], [0, 14, 14, 0]))
    assert run.implausible[run.during(58, 78)].all()
    assert not run.implausible[run.during(0, 54) | run.during(82)].any()


@pytest.mark.parametrize("tecu_h", [-5.5, -2.75, 2.75])
def test_an_angle_that_runs_on_and_on_is_never_sure_again(tecu_h):
    run = Run(20 + tecu_h * HOURS)
    assert not run.sure[run.during(33)].any()


def test_hindsight_lets_each_hint_rule_from_its_own_time():
    run = Run(5.0, hints=[TecHint(at(20), 40), TecHint(at(60), 70)])
    assert run.tec[run.during(0, 59)] == pytest.approx(38)
    assert run.tec[run.during(60)] == pytest.approx(71)


def test_hindsight_never_carries_a_branch_through_a_leap_or_over_good_nights():
    truth = day(20, 5)
    run = Run(truth + np.interp(HOURS, [87, 87.01, 87.5, 87.51], [0, 16.4, 16.6, 33]), hints=[])
    assert run.tec[run.sure] == pytest.approx(truth[run.sure])
    assert run.sure[run.during(0, 86)].all()


def test_the_first_guess_is_the_lowest_tec_that_is_not_negative():
    run = Run(40.0)
    assert run.tec[run.during(0, 6)] == pytest.approx(7)
    assert not run.implausible.any()


def test_a_storm_by_day_is_never_sure_on_a_wrong_branch():
    run = Run(day(20, 5) + np.interp(HOURS, [60, 62, 72, 76], [0, 35, 35, 0]))
    assert (run.error[run.sure] < 1e-6).all()
    assert run.sure[-1]


@pytest.mark.parametrize("wrap_tecu", [15.6, 20.7, 48.0, 63.0])
def test_a_hint_holds_at_any_frequency(wrap_tecu):
    assert Run(day(45, 8), wrap_tecu, hint=9.0).is_right(0)


def test_a_hint_that_no_tec_followed_settles_the_branch_on_the_next_day():
    run = Run(day(9, 2), 15.6, hint=2.0, lost=(0, 9))
    assert not run.sure[run.during(0, 23)].any()
    assert run.is_right(24.5)


@pytest.mark.parametrize("slip_tecu", [-33, 0, 33])
def test_the_usual_day_tells_whether_a_short_wild_stretch_slipped(slip_tecu):
    truth = day(40, 6)
    run = Run(truth + np.interp(HOURS, [64, 65], [0, slip_tecu]), wild=(64, 65))
    later = run.during(65.1)
    assert run.tec[later] == pytest.approx(truth[later])
    assert run.sure[later].mean() > 0.85


def test_a_new_chi_eq_by_night_is_no_fall_of_tec():
    branch, wrap_tecu = Branch(), 32.9
    for turn in range(430):  # To 04:00 of the second night.
        if turn == 400:
            branch.shift(-0.3)
        tec_tecu = 16 - 0.3 * wrap_tecu * (turn >= 400)
        branch.follow(SETUP, Unplaced(at(turn * 282 / 3600), tec_tecu, 0.5, wrap_tecu))
    assert branch.surprise < 1


def test_a_decision_gives_a_fresh_start_its_branch():
    truth, branch = day(55, 38), Branch([TecHint(at(0), 40.0)])
    turns = [Unplaced(at(h), tec % 33, 0.5, 33) for h, tec in zip(HOURS, truth, strict=True)]
    assert branch.decision() is None
    for turn in turns[:900]:
        branch.follow(SETUP, turn)
    again = Branch.from_decision(SETUP, branch.decision())
    places = [again.follow(SETUP, turn) for turn in turns[900:]]
    assert [placed.tec_tecu for placed in places] == pytest.approx(truth[900:])
    assert not any(placed.ambiguous for placed in places[150:])


def test_a_night_that_dips_under_the_limit_only_at_dawn_is_not_put_below_zero():
    run = Run(np.interp(HOURS, [0, 8.1, 10.5, 11.2, 13, 18], [45, 33, 31.6, 28.2, 31, 50]))
    assert (run.error[run.sure & run.during(0, 24)] < 1e-6).all()


def test_the_usual_day_is_learnt_although_each_dawn_is_wild():
    run = Run(day(45, 8), wild=(12.5, 13.5), every_h=24)
    assert not run.sure[run.during(14, 24)].any()
    assert run.is_right(38, 60) and run.is_right(110)


@pytest.mark.parametrize("slip_tecu", [-33, 33])
def test_a_day_whose_count_slipped_at_a_wild_dawn_is_not_learnt(slip_tecu):
    run = Run(
        day(80, 8) + np.interp(HOURS, [12.5, 13.5], [0, slip_tecu]), wild=(12.5, 13.5), every_h=24
    )
    assert run.sure[run.during(112, 126)].all()
    assert np.allclose(run.tec[run.sure], day(80, 8)[run.sure])


def test_a_fast_rise_through_a_wild_stretch_is_not_taken_for_a_fall():
    run = Run(day(33, 5) + np.interp(HOURS, [62.5, 64.4, 70], [0, 17, 0]), wild=(62.5, 64.4))
    assert (run.error[run.sure] < 1e-6).all()


@pytest.mark.parametrize("night_tecu", [2.0, 5.0])
def test_a_night_overrules_a_hint_that_lay_between_two_branches(night_tecu):
    truth = day(24, night_tecu)
    live = Run(truth, hint=24.0)
    assert live.error[0] == pytest.approx(33)
    assert (live.error[live.sure & live.during(11.2)] < 1e-6).all()
    assert live.is_right(33)
    hindsight = Run(truth, hints=[TecHint(at(0), 24.0)])
    assert (hindsight.error[hindsight.sure] < 1e-6).all()


def test_high_nights_are_found_again_after_a_failed_check_or_a_week_off():
    truth = day(55, 38)
    slipped = Run(truth + np.interp(HOURS, [40, 42], [0, -33]), hint=40.0)
    assert slipped.tec[slipped.during(81)] == pytest.approx(truth[slipped.during(81)])
    assert slipped.sure[slipped.during(81)].all()
    branch = Branch([TecHint(at(0), 40.0)])
    for days in (0, 12):
        places = [
            branch.follow(SETUP, Unplaced(at(24 * days + h), tec % 33, 0.5, 33))
            for h, tec in zip(HOURS, truth, strict=True)
        ]
    sure = np.array([not placed.ambiguous for placed in places])
    assert np.array([placed.tec_tecu for placed in places])[sure] == pytest.approx(truth[sure])
    assert sure[-1]


def test_the_hours_before_the_branch_settled_are_part_of_the_usual_day():
    run = Run(day(12, 3), lost=(25, 27))  # The only evening so far came before the first night.
    assert run.is_right(27.5)


def test_a_hint_above_the_tec_is_not_overruled_in_favour_of_a_branch_further_below():
    assert Run(day(55, 38), hint=52.0).is_right(0)


def test_a_night_that_falls_steeply_is_not_judged_against_the_last_ones_dawn():
    falling = np.interp((HOURS - 6.1) % 24, [0, 4, 6, 13, 24], [32, 15, 15, 45, 32])
    run = Run(falling, lost=(0, 9.2))
    assert run.is_right(13)


def test_the_first_days_guess_after_wild_scatter_is_the_branch_before_it():
    run = Run(day(45, 15), wild=(16, 17))
    assert not run.sure[run.during(17.1, 20)].any()
    assert run.error[run.during(12)].max() < 1e-6
