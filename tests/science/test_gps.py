"""The branch and the level from maps, live and with hindsight. Hour 18 is noon."""

from dataclasses import replace

import numpy as np
import pytest

from rtm10.science import faraday
from rtm10.science.branch import Branch, Unplaced, follow_with_hindsight
from rtm10.science.gps.live import Level
from rtm10.science.gps.maps import Grade, Maps
from rtm10.science.gps.offline import believed, levelled
from rtm10.science.live import LiveReducer
from rtm10.science.records import Flag, Rotation
from rtm10.science.reduction import reduce
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, HOUR_S
from tests.support.runs import SETUP, Table, at, run
from tools.accuracy.map_cases import maps_of, reduced

FIXED, WRAP_TECU, FIRST_DAY = Setup(longitude_deg=0.0, k_tecu_per_deg=0.18), 32.4, 20_000


def true_tecu(time_s):
    return 15 - 10 * np.cos(2 * np.pi * time_s / DAY_S)


def day_of_maps(day, change=lambda tecu: tecu, source="A", grade=Grade.RAPID):
    hours = 24 * (FIRST_DAY + day) + np.arange(25)
    return Maps(source, grade, int(hours[0]), change(true_tecu(hours * HOUR_S)))


def day_of_rows(day, low_tecu=3.0):
    time_s = (FIRST_DAY + day) * DAY_S + np.arange(100, DAY_S, 282.0)
    pairs = zip(time_s.tolist(), (true_tecu(time_s) - low_tecu).tolist(), strict=True)
    return [Rotation(time_s=time, tec_tecu=tecu, tec_sigma_tecu=0.5) for time, tecu in pairs]


def live(days):
    """Each day is its rows, and the maps that come after them. Yields the level after each."""
    level = Level()
    for rows, issues in days:
        for row in rows:
            level.add(FIXED, row, WRAP_TECU)
        for maps in issues:
            level.take(maps)
        yield level


def turns_of(rows):
    return [Unplaced(row.time_s, row.tec_tecu % WRAP_TECU, 0.5, WRAP_TECU) for row in rows]


def placed(rows, issues, method):
    """Return each row's error of branch, in wraps, and whether it is sure."""
    turns = turns_of(rows)
    if method == "smooth":
        places = follow_with_hindsight(FIXED, Branch(), turns, believed(FIXED, turns, issues))
    else:
        level, branch, places, waiting = Level(), Branch(), [], list(issues)
        for row, turn in zip(rows, turns, strict=True):
            while waiting and waiting[0].time_s + 30 * HOUR_S < row.time_s:
                for one in level.take(waiting.pop(0)):
                    branch.take_maps(one)
            places.append(branch.follow(FIXED, turn))
            level.add(FIXED, row, WRAP_TECU)
    apart = np.array([p.tec_tecu - row.tec_tecu for p, row in zip(places, rows, strict=True)])
    return np.round(apart / WRAP_TECU), np.array([not one.ambiguous for one in places])


both = pytest.mark.parametrize("method", ["smooth", "live"])
WRONG = {
    "doubled": lambda tecu: 2 * tecu,
    "tenfold": lambda tecu: 10 * tecu,
    "half a day late": lambda tecu: np.roll(tecu, 12),
    "8 too high": lambda tecu: tecu + 8,
    "a wrap too high": lambda tecu: tecu + WRAP_TECU,
    "flat": lambda tecu: 0 * tecu + 45,
}


@pytest.mark.parametrize("change", WRONG.values(), ids=WRONG)
def test_a_wrong_day_of_maps_moves_neither_level_nor_branch(change):
    issues = [day_of_maps(day, change) if day == 4 else day_of_maps(day) for day in range(7)]
    for level in live((day_of_rows(day), [maps]) for day, maps in enumerate(issues)):
        assert (level.offset.offset_tecu, level.jump_tecu) == (pytest.approx(3, abs=0.1), None)
    rows = [row for day in range(7) for row in day_of_rows(day)]
    for method in ("live", "smooth"):
        wraps, sure = placed(rows, issues, method)
        assert not wraps.any() and sure[100:].all()
    done = Table(levelled(FIXED, rows, issues))
    np.testing.assert_allclose(done["tec_gps_tecu"], true_tecu(done["time_s"]), atol=0.1)


@both
def test_days_of_maps_move_a_branch_that_earlier_ones_bore_out(method):
    issues = [day_of_maps(day, lambda t, day=day: t + WRAP_TECU * (day > 1)) for day in range(6)]
    wraps, sure = placed([row for day in range(7) for row in day_of_rows(day)], issues, method)
    assert (wraps[-200:] == 1).all() and sure[-200:].all()


@both
@pytest.mark.parametrize("night_tecu", [5.0, 20.0, 38.0])
def test_maps_that_overstate_tec_by_a_third_do_no_harm(method, night_tecu):
    def sky(tecu, day):
        return night_tecu + (tecu - 5) * (2.5, 3.3, 1.8)[day % 3]  # Up to 104 TECU.

    days = [
        (
            [replace(row, tec_tecu=sky(row.tec_tecu, day)) for row in day_of_rows(day, 0.0)],
            [day_of_maps(day, lambda tecu, day=day: sky(tecu, day) * 4 / 3)],
        )
        for day in range(8)
    ]
    rows, issues = [row for one, _ in days for row in one], [maps for _, [maps] in days]
    wraps, sure = placed(rows, issues, method)
    assert not wraps[700:].any() and sure[700:].all()
    assert not any(level.jump_tecu for level in live(days))
    done = Table(levelled(FIXED, rows, issues))
    assert np.nanmean(done["tec_gps_tecu"]) == pytest.approx(
        done["tec_tecu"].mean() * 4 / 3, rel=0.04
    )


def test_rows_that_a_hint_holds_a_wrap_from_the_maps_get_no_level():
    rows, issues = day_of_rows(0, WRAP_TECU + 3)[120:190], [day_of_maps(0)]
    assert {row.tec_gps_tecu for row in levelled(FIXED, rows, issues)} == {None}


def test_a_live_row_that_has_left_the_maps_branch_gets_no_level():
    (level,) = live([(day_of_rows(0), [day_of_maps(0)])])
    lifted, usual = day_of_rows(1, 3 - WRAP_TECU)[20], day_of_rows(1)[21]
    for row, expected in ((lifted, None), (usual, pytest.approx(usual.tec_tecu + 3, abs=0.1))):
        assert level.levelled(row, WRAP_TECU).tec_gps_tecu == expected


def test_maps_that_lie_between_two_branches_settle_neither():
    rows = day_of_rows(0, 0.0)[120:190]
    assert not placed(rows, [day_of_maps(0, lambda tecu: tecu + 22)], "smooth")[1].any()
    wraps, sure = placed(rows, [day_of_maps(0, lambda tecu: tecu + 3)], "smooth")
    assert sure.all() and not wraps.any()


def test_a_slip_is_a_jump_on_its_second_day_and_for_a_week():
    days = [(day_of_rows(day, 3.0 if day < 5 else 0.5), [day_of_maps(day)]) for day in range(15)]
    seen = [(level.jump_tecu, level.offset) for level in live(days)]
    assert [day for day, (jump, _) in enumerate(seen) if jump] == list(range(6, 13))
    assert (seen[6][0], seen[6][1].offset_tecu) == pytest.approx((-2.5, 0.5), abs=0.1)
    assert seen[5][1].sigma_tecu > 1.4 * seen[4][1].sigma_tecu
    done = Table(levelled(FIXED, [r for rows, _ in days for r in rows], [m for _, [m] in days]))
    assert np.mean(np.abs(done["tec_gps_tecu"] - true_tecu(done["time_s"])) < 0.1) > 0.99


def test_a_slip_does_not_hide_behind_the_scatter_of_its_own_first_day():
    lows_tecu = [3.0, 3.6, 3.3, 3.0, 2.3, 1.4, 0.9, 0.9]
    *_, level = live((day_of_rows(d, low), [day_of_maps(d)]) for d, low in enumerate(lows_tecu))
    assert level.jump_tecu == pytest.approx(-2.1, abs=0.1)


def test_the_best_product_sets_the_level_whenever_it_comes():
    def issue(grade, more_tecu):
        return [day_of_maps(0, lambda tecu: tecu + more_tecu, grade.value, grade)]

    days = [
        (day_of_rows(0), issue(Grade.PREDICTED, 2)),
        (day_of_rows(1), issue(Grade.RAPID, 1)),
        (day_of_rows(12), issue(Grade.FINAL, 0)),
        (day_of_rows(13), issue(Grade.RAPID, 1)),
    ]
    offsets_tecu = [level.offset.offset_tecu for level in live(days)]
    assert offsets_tecu == pytest.approx([5, 4, 3, 3], abs=0.1)


def test_a_new_stations_first_few_hours_set_no_level_and_give_way_to_a_whole_day():
    days = [(day_of_rows(0, 6.0)[-60:], [day_of_maps(0)]), (day_of_rows(1), [day_of_maps(1)])]
    first, second = (level.offset for level in live(days))
    assert first is None and second.offset_tecu == pytest.approx(3, abs=0.1)


def test_without_maps_the_error_grows_and_then_the_column_is_empty():
    (level,) = live([(day_of_rows(0), [day_of_maps(0)])])
    soon, later, stale = (level.levelled(day_of_rows(d)[0], WRAP_TECU) for d in (1, 25, 32))
    assert 1 < soon.tec_gps_sigma_tecu < later.tec_gps_sigma_tecu - 0.3
    assert (stale.tec_gps_tecu, stale.tec_gps_sigma_tecu, stale.flags) == (None, None, ())


def test_a_new_chi_eq_leaves_the_level_where_it_was():
    (level,) = live([(day_of_rows(0), [day_of_maps(0)])])
    level.shift(faraday.shift_wraps(FIXED, replace(FIXED, chi_eq_deg=162.0), 0.0))
    assert level.offset.offset_tecu == pytest.approx(3 - 1.8, abs=0.1)


@pytest.mark.parametrize("method", ["smooth", "live", "paper3"])
def test_maps_leave_a_right_branch_and_all_other_columns_alone(method):
    truth = run(30, interval_s=23.5)
    setup, days = replace(SETUP, chi_eq_deg=158.0), maps_of(truth.true_tec_tecu, truth.readings, 1)
    alone, helped = (reduce(truth.readings, setup, method, maps=m) for m in ((), days))
    for one, other in zip(alone[-150:], helped[-150:], strict=True):
        assert one == replace(other, tec_gps_tecu=None, tec_gps_sigma_tecu=None)
    table = Table(helped[-150:], truth)
    assert np.nanmean(table.error) > 1.5
    assert abs(np.nanmean(table.error + table["tec_gps_tecu"] - table["tec_tecu"])) < 0.8


def test_five_hours_around_a_high_noon_get_their_branch():
    truth = run(5, steady=False, start_s=at(15.5), noon_tecu=60.0, night_tecu=15.0)
    days = maps_of(truth.true_tec_tecu, truth.readings, 1)
    alone, helped = (
        Table(reduced(truth.readings, SETUP, "smooth", m).rows, truth) for m in ((), days)
    )
    assert alone.has(Flag.AMBIGUOUS).all() and not helped.has(Flag.AMBIGUOUS).any()
    assert np.abs(helped.error).max() < 8


def test_yesterdays_maps_mend_the_branch_of_high_nights():
    truth = run(80, steady=False, interval_s=23.5, night_tecu=38.0, noon_tecu=55.0, day_to_day=0.02)
    days = maps_of(truth.true_tec_tecu, truth.readings, 1)
    table = Table(reduced(truth.readings, SETUP, "live", days).rows, truth)
    assert np.nanmedian(table.error[table.during(10, 15)]) < -25  # Before the first maps.
    late = table.during(60)
    assert table.plain[late].mean() > 0.8 and np.nanmax(np.abs(table.error[late])) < 5


def test_the_snapshot_holds_the_level_in_a_few_kilobytes():
    reducer = LiveReducer(FIXED)
    empty_bytes = len(reducer.snapshot())
    for day in range(40):
        for row in day_of_rows(day):
            reducer.level.add(FIXED, row, WRAP_TECU)
        reducer.level.take(day_of_maps(day))
    reducer.level.take(day_of_maps(40))
    assert len(reducer.snapshot()) < empty_bytes + 5000
    again = LiveReducer.restore(FIXED, reducer.snapshot())
    assert (again.level.offset, again.snapshot()) == (reducer.level.offset, reducer.snapshot())


def rows_beside_maps(method, low_tecu, share, level, hours=slice(None)):
    """A third day's rows, where the radio sees a share of maps of so many times the usual TEC."""
    issues = [day_of_maps(day, lambda tecu: level * tecu) for day in range(3)]
    days = [
        [replace(r, tec_tecu=share * level * r.tec_tecu - low_tecu) for r in day_of_rows(day, 0.0)]
        for day in range(3)
    ]
    if method == "smooth":
        return levelled(FIXED, days[2][hours], issues)
    *_, known = live((days[day], issues[day : day + 1]) for day in range(2))
    return [known.levelled(row, WRAP_TECU) for row in days[2]]


@pytest.mark.parametrize("method", ["live", "smooth"])
@pytest.mark.parametrize(("share", "level"), [(1.0, 0.4), (0.75, 1.0), (1.0, 2.5), (0.75, 3.0)])
def test_rows_half_a_wrap_from_the_maps_are_not_plain(method, share, level):
    for low_tecu in (-WRAP_TECU / 2, WRAP_TECU / 2 - 2):
        rows = rows_beside_maps(method, low_tecu, share, level)
        assert {(row.flags, row.tec_gps_tecu) for row in rows} == {((Flag.IMPLAUSIBLE,), None)}
    for low_tecu in (-4.0, 0.0, 4.0):  # Two sigmas of χ_eq.
        assert all(row.plain for row in rows_beside_maps(method, low_tecu, share, level))


def test_a_few_hours_at_noon_do_not_mistake_the_maps_scale_for_half_a_wrap():
    rows = rows_beside_maps("smooth", 2.0, 0.75, 2.5, slice(120, 190))
    assert all(row.plain for row in rows)
