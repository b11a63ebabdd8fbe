import numpy as np
import pytest

from rtm10.science.branch import Branch, follow_with_hindsight
from rtm10.science.records import TecHint
from tests.science.runs import SETUP, at

HOURS = np.arange(0, 100, 282 / 3600)


def turns(tec_tecu, wrap_tecu=33.0):
    tec_tecu = np.broadcast_to(tec_tecu, HOURS.shape)
    return [
        (at(h), tec % wrap_tecu, 0.5, wrap_tecu) for h, tec in zip(HOURS, tec_tecu, strict=True)
    ]


def follow(*args, hint=None):
    branch = Branch(hint)
    return [branch.follow(SETUP, *turn) for turn in turns(*args)]


@pytest.mark.parametrize("tec_tecu", [-2.0, 3.0, 26.0])
def test_the_night_settles_the_branch_even_just_below_zero(tec_tecu):
    last = follow(tec_tecu)[-1]
    assert (last.tec_tecu, last.ambiguous) == (pytest.approx(tec_tecu), False)


def test_a_high_night_that_is_still_falling_is_never_taken_for_a_low_one():
    truth = np.interp(HOURS, [0, 8, 11], [60, 32, 22])  # 32 at 02:00 local time.
    for placed, tec_tecu in zip(follow(truth), truth, strict=True):
        assert placed.ambiguous or placed.tec_tecu == pytest.approx(tec_tecu)
    assert not placed.ambiguous


def test_a_wrap_smaller_than_a_high_night_stays_ambiguous():
    assert all(placed.ambiguous for placed in follow(4.0, 15.6))


def test_a_hint_that_leads_below_zero_is_given_up():
    placed = follow(np.interp(HOURS, [0, 5], [45, 8]), hint=10.0)
    assert not placed[0].ambiguous
    assert any(each.ambiguous for each in placed)
    assert (placed[-1].tec_tecu, placed[-1].ambiguous) == (pytest.approx(8), False)


def test_a_slip_upwards_is_flagged_and_mended_after_three_nights():
    placed = follow(np.interp(HOURS, [14, 15], [5, 38]))
    assert placed[int(np.searchsorted(HOURS, 40))].ambiguous
    assert (placed[-1].tec_tecu, placed[-1].ambiguous) == (pytest.approx(5), False)


def test_an_angle_that_runs_backwards_ends_ambiguous():
    assert all(placed.ambiguous for placed in follow(-5.5 * HOURS)[-600:])


def test_hindsight_lets_each_hint_rule_from_its_own_time():
    hints = [TecHint(at(20), 40), TecHint(at(60), 70)]
    tec = np.array([placed.tec_tecu for placed in follow_with_hindsight(SETUP, hints, turns(5.0))])
    assert tec[HOURS < 59] == pytest.approx(38)
    assert tec[HOURS > 60] == pytest.approx(71)
