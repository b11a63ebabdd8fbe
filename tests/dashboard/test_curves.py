import numpy as np
import pytest
from scipy.signal import savgol_filter

from tests.support.messages import PERIOD_S, status, tec

HOURS = np.arange(1, 200) * PERIOD_S / 3600


def shown(model, values, skip=()):
    rows = [tec(seq, value) for seq, value in enumerate(list(values), 1) if seq not in skip]
    model.send("tec", *rows)
    model.send("status", status(len(values)))
    return model.page()


def test_the_trend_is_the_slope_of_the_last_hour(model):
    values = np.where(HOURS < 14, 30 - HOURS, 16 + 2.5 * (HOURS - 14))
    assert shown(model, values)["station"]["trend"]["tecu_per_h"] == pytest.approx(2.5)


def test_detrending_keeps_a_wave_and_removes_the_day(model):
    wave = 0.3 * np.sin(2 * np.pi * HOURS / 0.6)
    values = 10 + 8 * np.sin(2 * np.pi * HOURS / 24) + wave
    fast = np.array(shown(model, values)["series"]["detrended_tecu"])
    assert fast == pytest.approx(values - savgol_filter(values, 27, 2), abs=1e-5)
    assert np.abs(fast - wave)[13:-13].max() < 0.06


def test_a_corrected_branch_is_neither_a_disturbance_nor_a_trend(model):
    page = shown(model, [5.0] * 196 + [38.0] * 3)
    assert page["station"]["trend"] is None
    assert page["series"]["detrended_tecu"][:-3] == pytest.approx([0] * 196, abs=1e-9)
    assert page["series"]["detrended_tecu"][-3:] == [None] * 3
    assert page["series"]["joined"][-4:] == [True, False, True, True]


def test_a_short_gap_is_bridged_but_not_drawn(model):
    series = shown(model, 5 + HOURS, skip={100, 101})["series"]
    assert series["detrended_tecu"] == pytest.approx([0] * 197, abs=1e-9)
    assert series["joined"].count(False) == 2


@pytest.mark.parametrize("step_deg", [45, -45])
def test_eight_readings_are_drawn_with_their_whole_sine(model, step_deg):
    def sine(angle_deg):
        return (3 + 2 * np.cos(np.radians(2 * np.array(angle_deg) - 50))).tolist()

    angles = [(135 + step_deg * i) % 360 for i in range(8)]
    model.send("turn", tec(1, angle_deg=angles, signal_mv=sine(angles), fit_mv=sine(angles)))
    curve = model.page()["station"]["curve"]
    assert len(curve["angle_deg"]) > 100
    assert curve["fit_mv"] == pytest.approx(sine(curve["angle_deg"]))


def test_a_turn_without_a_fit_has_no_curve(model):
    model.send("turn", tec(1, angle_deg=[0, 45], signal_mv=[1, None], fit_mv=[None, None]))
    assert model.page()["station"]["curve"] == {"angle_deg": [], "fit_mv": []}


def test_an_unknown_tec_has_no_trend(model):
    page = shown(model, [5.0] * 40 + [None])
    assert page["station"]["trend"] is None
    assert page["series"]["detrended_tecu"][-1] is None


def test_provisional_rows_make_no_trend(model):
    falling = [tec(seq, 20.0 - seq, flags=["provisional"]) for seq in range(1, 15)]
    model.send("tec", *falling)
    model.send("status", status(14))
    assert model.page()["station"]["trend"] is None
    model.send("tec", *(tec(seq, 5.0, flags=["uncalibrated"]) for seq in range(15, 23)))
    model.send("status", status(22))
    assert model.page()["station"]["trend"]["tecu_per_h"] == pytest.approx(0, abs=1e-9)


def test_disturbances_are_drawn_from_each_turn_s_own_tec(model):
    wave = 0.5 * np.sin(2 * np.pi * HOURS / 0.3)
    own = [{"tec_turn_tecu": 5 + value, "tec_turn_sigma_tecu": 0.15} for value in wave.tolist()]
    model.send("tec", *(tec(seq, 5.0, **more) for seq, more in enumerate(own, 1)))
    series = model.page()["series"]
    assert series["detrended_tecu"][13:-13] == pytest.approx(wave[13:-13].tolist(), abs=0.06)
    assert set(series["tec_turn_sigma_tecu"]) == {0.15}


@pytest.mark.parametrize("way", [1, -1])
def test_a_drifting_turn_with_a_long_gap_is_drawn_as_one_closed_sine(model, way):
    turned_deg = np.array([*range(0, 80, 2), *range(280, 360, 2)])
    angle_deg = (200 + way * turned_deg) % 360
    fit_mv = (3 + (turned_deg - 179) / 360 + np.cos(np.radians(2 * angle_deg))).tolist()
    model.send("turn", tec(1, angle_deg=angle_deg.tolist(), signal_mv=fit_mv, fit_mv=fit_mv))
    curve = model.page()["station"]["curve"]
    assert curve["angle_deg"] == list(range(0, 361, 3))
    assert curve["fit_mv"] == pytest.approx(3 + np.cos(np.radians(np.arange(0, 722, 6))))
