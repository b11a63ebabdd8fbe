import numpy as np
import pytest

from rtm10.science.circle import fit_circle
from rtm10.science.records import Flag
from tests.support.runs import Table, assert_explained, run

TIME_S = np.linspace(0, 50_000, 180)
SKY = 0.83 * np.exp(2j * np.pi * TIME_S / 43_082)


def test_three_parameters_find_a_circle_from_a_short_arc():
    circle = fit_circle(TIME_S[:40], (2 - 1j + SKY)[:40])
    assert (circle.centre(0), circle.radius) == pytest.approx((2 - 1j, 0.83))


def test_seven_parameters_follow_a_quadratic_centre():
    centre = 1j + 0.1 * (TIME_S / 50_000) - 0.15j * (TIME_S / 50_000) ** 2
    assert fit_circle(TIME_S, centre + SKY, 7).centre(TIME_S) == pytest.approx(centre, abs=1e-4)
    assert fit_circle(TIME_S, centre + SKY, 3).scatter > 0.01


@pytest.mark.parametrize("z", [SKY[:3], np.ones(20)])
def test_too_few_different_points_are_refused(z):
    with pytest.raises(ValueError, match="different points"):
        fit_circle(TIME_S[: len(z)], z)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("method", ["paper3", "paper7"])
def test_the_paper_methods_are_exact_without_noise(method, direction):
    table = Table.of(run(14, noise=0.0, waves_tecu=0.0, direction=direction), method)
    assert table.rms() < 0.05
    assert_explained(table.rows)


def test_a_long_recording_is_fitted_in_pieces_of_about_12_hours():
    table = Table.of(run(38, noon_tecu=60.0, night_tecu=10.0), "paper3")
    assert len(set(table["spurious_q_k"])) == table.has(Flag.NO_PREVIOUS).sum() == 3
    assert table.rms() < 0.4
