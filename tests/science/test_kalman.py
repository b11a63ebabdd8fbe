"""The block filter against one dense Gaussian regression, which needs no recursion."""

from dataclasses import replace

import numpy as np
import pytest

from rtm10.science.tracker import kalman, model

COUNT, QUICK, STATES = 47, 3, 5  # Three blocks,
BLOCK_ENDS = {0: 15, 16: 31, 32: 46}  # by their first points.
START_MEAN = np.arange(1.0, STATES + 1)  # For the forecast.


def first_block(system):
    by_point = ("time_s", "quick_rms", "kick_rms", "observation", "measured", "variance")
    return replace(system, **{name: getattr(system, name)[:16] for name in by_point})


@pytest.fixture(scope="module")
def solved():
    random = np.random.default_rng(0)
    time_s = np.cumsum(random.uniform(100, 2000, COUNT))
    source = np.array([[1.0, 0], [1, 0], [0, 1]])
    memory_s = np.array([9000, 2000, 500, 40_000, 1e18])
    kick_rms = np.zeros((COUNT, QUICK))
    kick_rms[30, 2] = 4.0
    system = kalman.System(
        time_s,
        memory_s,
        source,
        random.uniform(0.5, 2, (COUNT, QUICK)),
        kick_rms,
        np.array([0.7, 0.0]),
        random.normal(size=(COUNT, 2, STATES)),
        random.normal(size=(COUNT, 2)),
        random.uniform(0.1, 1, COUNT),
    )
    start = kalman.Belief(0.0, np.zeros(STATES), np.eye(STATES))
    wanted = random.normal(size=(COUNT, 2, STATES))

    # Each state as a linear function of unit normals: the first state, and then every drive.
    now, states = np.eye(STATES, STATES + 2 * COUNT + len(BLOCK_ENDS)), []
    for index, step_s in enumerate(np.diff(time_s, prepend=0)):
        fade = np.exp(-step_s / memory_s[:QUICK])
        drive = system.quick_rms[index] * np.sqrt(1 - fade**2) + kick_rms[index]
        now = np.append(fade, [1, 1])[:, None] * now
        now[:QUICK, STATES + 2 * index :][:, :2] = drive[:, None] * source
        if index in BLOCK_ENDS:
            kept = np.exp((time_s[index] - step_s - time_s[BLOCK_ENDS[index]]) / memory_s[QUICK])
            now[QUICK] *= kept
            now[QUICK, STATES + 2 * COUNT + index // 16] = 0.7 * np.sqrt(1 - kept**2)
        states.append(now)
    states = np.array(states)
    design = (system.observation @ states).reshape(2 * COUNT, -1)
    spread = design @ design.T + np.diag(np.repeat(system.variance, 2))
    gain = design.T @ np.linalg.inv(spread)
    measured = system.measured.ravel()
    dense = {
        "mean": gain @ measured,
        "covariance": np.eye(design.shape[1]) - gain @ design,
        "evidence": -(np.linalg.slogdet(spread)[1] + measured @ np.linalg.solve(spread, measured)),
    }
    moved = replace(start, mean=START_MEAN)
    dense["forecast"] = kalman.predict(first_block(system), moved, wanted[:16])
    return kalman.smooth(system, start, wanted), states, wanted, dense


def test_states_and_their_errors(solved):
    found, states, wanted, dense = solved
    assert found.states == pytest.approx(states @ dense["mean"])
    rows = wanted @ states
    assert found.covariance == pytest.approx(rows @ dense["covariance"] @ rows.transpose(0, 2, 1))


def test_a_forecast_ignores_the_measurements(solved):
    _, states, wanted, dense = solved
    mean, covariance = dense["forecast"]
    rows = (wanted @ states)[:16]
    assert mean == pytest.approx(states[:16, :, :STATES] @ START_MEAN)
    assert covariance == pytest.approx(rows @ rows.transpose(0, 2, 1))


def test_what_learning_needs(solved):
    found, _, _, dense = solved
    energy, freedom = dense["mean"][STATES:] ** 2, 1 - dense["covariance"].diagonal()[STATES:]
    assert found.quick_energy.ravel() == pytest.approx(energy[: 2 * COUNT])
    assert found.quick_freedom.ravel() == pytest.approx(freedom[: 2 * COUNT])
    assert found.slow_energy[list(BLOCK_ENDS), 0] == pytest.approx(energy[2 * COUNT :])
    assert found.slow_freedom[list(BLOCK_ENDS), 0] == pytest.approx(freedom[2 * COUNT :])
    assert found.log_evidence.sum() == pytest.approx(dense["evidence"] / 2)


@pytest.mark.parametrize("states", [model.WEATHER, slice(model.DRIFT.start, model.DRIFT.stop, 2)])
def test_a_smooth_term_has_its_stated_rms_and_no_sharp_start(states):
    rms, memory_s = model.RMS[states], model.MEMORY_S[states]
    drive = rms * np.sqrt(2 / memory_s)
    variance = (np.outer(drive, drive) / np.add.outer(1 / memory_s, 1 / memory_s)).sum()
    stated = model.settings.WEATHER_TECU if states == model.WEATHER else model.settings.DRIFT_RMS
    assert variance**0.5 == pytest.approx(stated)
    assert drive.sum() == pytest.approx(0)
