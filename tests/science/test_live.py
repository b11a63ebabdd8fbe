"""What the daemon relies on."""

import zlib
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtm10.science.live import LiveReducer
from rtm10.science.records import Calibration, Flag, Readings, TecHint
from rtm10.science.reduction import METHODS, reduce
from rtm10_sim.model.scenario import Jump, Span
from tests.support.runs import SETUP, assert_explained, at, between, run


@pytest.fixture(scope="module")
def trained():
    reducer = LiveReducer(SETUP)
    reducer.add(run(11).readings[between(run(11).readings, 0, 9)])
    return reducer.snapshot()


def later():
    return run(11).readings[between(run(11).readings, 9.5, 11)]


def test_batches_restarts_and_later_data_never_change_a_row():
    readings = run(
        8,
        steady=False,
        interference_per_hour=2.0,
        jumps=(Jump(at(6), 1j),),
        gaps=(Span(at(7), 500),),
    ).readings
    calibration, hint = Calibration(at(2), 550, 0.011), TecHint(at(5), 38)
    expected = reduce(readings, SETUP, "live", [calibration], [hint])
    events = np.searchsorted(readings.time_s, [at(2), at(5)], "right")
    cuts = {0, len(readings), *events, *range(100, 160), *range(37, len(readings), 89)}
    reducer, rows = LiveReducer(SETUP), []
    for start, stop in pairwise(sorted(cuts)):
        if start == events[0]:
            reducer.calibrate(calibration)
        if start == events[1]:
            reducer.hint(hint)
        rows += reducer.add(readings[start:stop])
        reducer.rolling_stokes()
        reducer = LiveReducer.restore(SETUP, reducer.snapshot())
    assert rows == expected
    assert rows[-1].tec_tecu > 30


def test_a_restart_gives_a_tec_at_the_first_full_turn(trained):
    (row,) = LiveReducer.restore(SETUP, trained).add(later()[:49])
    assert row.tec_tecu == pytest.approx(run(11).true_tec_tecu(row.time_s), abs=0.6)


def test_a_new_chi_eq_or_k_keeps_what_was_learnt(trained):
    def tec(**changes):
        return LiveReducer.restore(replace(SETUP, **changes), trained).add(later())[0].tec_tecu

    usual = tec(k_tecu_per_deg=0.2)
    assert tec(k_tecu_per_deg=0.1) == pytest.approx(usual / 2)
    assert tec(k_tecu_per_deg=0.2, chi_eq_deg=2.0) == pytest.approx(usual - 2)


@pytest.mark.parametrize("change", [{"frequency_mhz": 300}, {"longitude_deg": 10}, {"tau_s": 8}])
def test_another_instruments_snapshot_is_refused(trained, change):
    with pytest.raises(ValueError, match=next(iter(change))):
        LiveReducer.restore(replace(SETUP, **change), trained)


def test_a_damaged_or_foreign_snapshot_is_refused(trained):
    flipped = bytearray(trained)
    flipped[len(flipped) // 2] ^= 1
    version = zlib.decompress(trained).partition(b",")[0]
    states = (b"3", b'{"Popen":["ls"]}', b'{"array":["<f8",[9],false]}')
    texts = (*(b"%s,%s]" % (version, state) for state in states), b"7")
    for damaged in (b"", trained[:-1], bytes(flipped), *map(zlib.compress, texts)):
        with pytest.raises(ValueError, match="damaged"):
            LiveReducer.restore(SETUP, damaged)
    with pytest.raises(ValueError, match="version 99"):
        LiveReducer.restore(SETUP, zlib.compress(b"[99,null]"))


def test_the_state_stops_growing_and_the_phases_follow_in_order():
    readings, reducer = run(168, steady=False, interval_s=12.0).readings, LiveReducer(SETUP)
    sizes, phases = [], []
    for hour in range(0, 168, 2):
        rows = reducer.add(readings[between(readings, hour, hour + 2)])
        sizes.append(len(zlib.decompress(reducer.snapshot())))
        phases.append(reducer.progress().phase)
    assert max(sizes[40:]) < max(sizes[:40]) < 400_000  # It is stored once an hour.
    assert list(dict.fromkeys(phases)) == ["warming_up", "provisional", "tracking"]
    assert all(Flag.PROVISIONAL not in row.flags for row in rows)


def test_rolling_stokes_covers_the_last_turn_and_waits_after_a_gap():
    readings, reducer = run(1, noise=0.0).readings, LiveReducer(SETUP)
    reducer.add(readings[:40])
    assert reducer.rolling_stokes() is None
    assert reducer.last_turn() is None
    (first,) = reducer.add(readings[40:72])
    rolling = reducer.rolling_stokes()
    (second,) = reducer.add(readings[72:100])
    assert rolling.time_s == pytest.approx(readings.time_s[71] - 141, abs=4)
    assert rolling.q_k == pytest.approx((first.q_k + second.q_k) / 2, abs=0.01)
    assert rolling.u_k == pytest.approx((first.u_k + second.u_k) / 2, abs=0.01)
    reducer.add(readings[200:230])
    assert reducer.rolling_stokes() is None


def ruin(readings, random):
    """One stretch spoilt in one of the ways that hardware and loggers find."""
    time_s, angle_deg, signal_mv = (
        column.copy() for column in (readings.time_s, readings.angle_deg, readings.signal_mv)
    )
    start = random.integers(len(readings))
    part = slice(start, start + int(10 ** random.uniform(0, 3.3)))
    size, noise = 10 ** random.uniform(-6, 6), random.normal(size=len(time_s[part]))
    column, values = [
        (signal_mv, signal_mv[part] * size),
        (signal_mv, signal_mv[part] + size * noise),
        (signal_mv, random.choice([0, np.nan, np.inf, 9e29])),
        (signal_mv, size * np.cos(np.radians(2 * angle_deg[part]))),
        (angle_deg, (angle_deg[part] + size * noise) % 360),
        (angle_deg, random.choice([0, np.nan])),
        (angle_deg, 360 - angle_deg[part]),
        (time_s, time_s[part] + size * 100 * noise[0]),
        (time_s, time_s[start]),
    ][random.integers(9)]
    column[part] = values
    return Readings(time_s, angle_deg, signal_mv, readings.flags)


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_any_readings_give_finite_values_or_flags(seed):
    readings, random = run(6, interval_s=12.0).readings, np.random.default_rng(seed)
    for _ in range(4):
        readings = ruin(readings, random)
    for method in METHODS:
        assert_explained(reduce(readings, SETUP, method))
