import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Before numpy loads.

import pytest
from hypothesis import HealthCheck, settings

from rtm10_sim.mosquitto import Mosquitto
from tests.support.needs import program

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def broker(tmp_path):
    program("mosquitto")
    with Mosquitto(tmp_path) as mosquitto:
        yield mosquitto


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("RTM10_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"a skip is not allowed here: {report.longrepr}"
    return report
