"""The limits of docs/accuracy.md."""

import numpy as np
import pytest

from rtm10.science.reduction import reduce
from rtm10_sim.model.run import simulate
from tests.support.runs import SETUP, Table, run
from tools.accuracy import cases, scores

# As the recordings' makers found them.
PAPER3_TECU = {"night": 1.24, "week": 1.41, "steady": 0.18, "dirty": 2.45, "clean": 0.01}


@pytest.mark.parametrize("limit", scores.LIMITS, ids=lambda limit: limit.title)
def test_the_limits_hold_on_recordings_from_a_separate_model(trials, limit):
    result = scores.score_trials(limit, trials(f"{limit.kind}*", limit.methods))
    assert result.met, result
    assert result.paper3_tecu == pytest.approx(PAPER3_TECU[limit.kind], rel=0.1, abs=0.01)


def test_simulated_nights_meet_their_limit():
    runs = [simulate(cases.scenario("night", seed), 14) for seed in range(8)]
    result = scores.score(scores.LIMITS[0], [cases.Case(r.readings, r.true_tec_tecu) for r in runs])
    assert result.met, result


def test_error_bars_hold_across_the_blocks_of_a_long_recording():
    table = Table.of(run(16 * 24, steady=False, seed=3, interval_s=12.0), "smooth")
    assert np.isfinite(table.error).mean() > 0.995
    assert np.sqrt(np.nanmean(table.error**2)) < 0.55
    assert 0.85 < np.mean(np.abs(table.error) < 2 * table["tec_sigma_tecu"]) < 0.995


def test_the_circle_keeps_its_size_over_a_month():
    table = Table.of(run(36 * 24, steady=False, seed=6, interval_s=12.0), "smooth")
    assert np.nanmedian(table["t_bp_k"][-2000:]) == pytest.approx(0.83, rel=0.05)


def test_the_priors_come_from_the_data():
    rows = [reduce(run(14, steady=calm).readings, SETUP)[90] for calm in (1, 0)]
    # Less the parts that are not learnt: 5% of τ, which is 0.124 TECU, and 1.5% of K.
    steady, restless = (r.tec_sigma_tecu**2 - 0.124**2 - (0.015 * r.tec_tecu) ** 2 for r in rows)
    assert restless > 3**2 * steady > 0
