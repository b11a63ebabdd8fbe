"""Properties of the angle arithmetic."""

from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtm10.acquisition.angle_track import AngleTrack, shortest_deg
from rtm10.acquisition.device import Device
from rtm10.archive.store import StoredReading
from rtm10_drivers.base import FeedFault
from rtm10_sim.clocks import SteppedClock

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")

NOMINAL_DEG_S = 360 / 282
angles = st.floats(-1e5, 1e5)
signs = st.sampled_from([1, -1])
shares = st.floats(0.9, 1.1)


def following(start_deg, sign, share=1.0, steps_s=(1.0,) * 30):
    track, time_s = AngleTrack(sign * NOMINAL_DEG_S, 1.0), 0.0

    def true_deg(at_s):
        return (start_deg + sign * share * NOMINAL_DEG_S * at_s) % 360

    for step_s in steps_s:
        time_s += step_s
        track.add(time_s, true_deg(time_s))
    return track, time_s, true_deg


@given(angles)
def test_the_shortest_angle_is_the_same_direction(angle_deg):
    assert abs(shortest_deg(angle_deg)) <= 180
    turns = (angle_deg - shortest_deg(angle_deg)) / 360
    assert turns == pytest.approx(round(turns), abs=1e-9)


@given(angles)
def test_a_stored_angle_lies_in_one_turn(angle_deg):
    stored_mdeg = StoredReading.of(0, angle_deg, 0).angle_mdeg
    assert 0 <= stored_mdeg < 360_000
    assert abs(shortest_deg(stored_mdeg / 1000 - angle_deg)) <= 0.00051


@given(angles, signs, shares, st.lists(st.floats(0.8, 5), min_size=30, max_size=200))
def test_the_next_mark_is_where_the_feed_will_be(start_deg, sign, share, steps_s):
    track, time_s, true_deg = following(start_deg, sign, share, steps_s)
    assert track.steady
    mark_s, mark_deg = track.next_mark(time_s)
    assert mark_deg in range(0, 360, 45)
    assert 0 <= mark_s - time_s <= 45 / (share * NOMINAL_DEG_S) + 1e-6
    assert abs(shortest_deg(true_deg(mark_s) - mark_deg)) < 1e-6


@given(angles, signs, st.floats(1.3, 358.7), st.integers(1, 30))
def test_any_glitch_is_dropped_and_the_track_goes_on(start_deg, sign, error_deg, after):
    track, time_s, true_deg = following(start_deg, sign, steps_s=[1.0] * after)
    assert not track.add(time_s + 1, (true_deg(time_s + 1) + error_deg) % 360)
    verdicts = [track.add(time_s + n, true_deg(time_s + n)) for n in range(2, 30)]
    assert all(verdicts[1:])


@given(angles, signs, st.floats(100, 1e6), st.floats(5, 355))
def test_a_glitch_after_a_blind_spell_is_not_believed(start_deg, sign, blind_s, error_deg):
    track, time_s, true_deg = following(start_deg, sign)
    time_s += blind_s
    assert not track.add(time_s, (true_deg(time_s) + error_deg) % 360)
    assert [track.add(time_s + n, true_deg(time_s + n)) for n in (1, 2)] == [False, True]


@given(angles, signs, st.floats(10, 350))
def test_a_lasting_jump_is_a_fault(start_deg, sign, jump_deg):
    track, time_s, true_deg = following(start_deg, sign)
    with pytest.raises(FeedFault, match="jumped"):
        for n in range(1, 6):
            assert not track.add(time_s + n, (true_deg(time_s + n) + jump_deg) % 360)


@given(angles, signs, st.floats(0.5, 10), st.floats(0.1, 5))
def test_a_frozen_synchro_never_gives_a_stale_angle(start_deg, sign, tolerance_deg, step_s):
    track = AngleTrack(sign * NOMINAL_DEG_S, tolerance_deg)
    for n in range(301):
        track.add(n * step_s, frozen_deg := (start_deg + sign * NOMINAL_DEG_S * n * step_s) % 360)
    with pytest.raises(FeedFault, match="frozen"):
        for n in range(301, 400):
            if track.add(n * step_s, frozen_deg):
                true_deg = start_deg + sign * NOMINAL_DEG_S * n * step_s
                assert abs(shortest_deg(track.angle_at(n * step_s) - true_deg)) < 1e-3


async def test_a_spell_of_slow_replies_stays_in_doubt():
    clock = SteppedClock(0.0)
    device = Device("synchro", Mock(), clock, Mock())
    await device.measure(lambda _: clock.advance(0.02))
    slow = [await device.measure(lambda _: clock.advance(4.02)) for _ in range(40)]
    await device.close()
    assert [timed.uncertainty_s for timed in slow] == pytest.approx([2.0] * 40)
