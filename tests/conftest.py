"""Fixtures that several folders use. None is automatic: a test gets only what it asks for."""

import asyncio
import gc
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Before numpy loads.

import pytest
import structlog
from hypothesis import HealthCheck, settings

from rtm10.cli import main
from rtm10.formats.recording import write_recording
from rtm10_sim.model.run import simulate
from rtm10_sim.model.scenario import Scenario
from rtm10_sim.mosquitto import Mosquitto
from tests.support.amended import amended_archive
from tests.support.commands import Result
from tests.support.needs import program
from tests.support.samples import NIGHT_START_S
from tests.support.station import open_station

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# Without bytecode, each process that a test starts would compile the project again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False


@pytest.fixture
def broker(request, tmp_path):
    """Parametrise it indirectly with Mosquitto's settings."""
    program("mosquitto")
    settings = getattr(request, "param", None) or "allow_anonymous true"
    with Mosquitto(tmp_path, settings) as mosquitto:
        yield mosquitto
        if mosquitto.process:
            mosquitto.process.kill()  # It has nothing to save, and takes 0.1 s over SIGTERM.


@pytest.fixture
def logs_off_standard_output():
    """As in the daemon; in-process commands print their results there."""
    structlog.configure(logger_factory=structlog.stdlib.LoggerFactory())
    yield
    structlog.reset_defaults()


@pytest.fixture
async def station(request, logs_off_standard_output, tmp_path, broker):
    """Parametrise it indirectly with the keywords of `open_station`."""
    before = asyncio.all_tasks()
    async with open_station(tmp_path, broker, **getattr(request, "param", {})) as opened:
        yield opened
    for _ in range(100):  # A cancelled task needs some passes of the event loop to end.
        await asyncio.sleep(0)
    assert asyncio.all_tasks() - before - {asyncio.current_task()} == set(), "a task leaked"


@pytest.fixture
def cli(monkeypatch, capsys):
    """`rtm10`, through its real entry point but in this process."""

    def run(*args):
        monkeypatch.setattr(sys, "argv", ["rtm10", *map(str, args)])
        with pytest.raises(SystemExit) as end:
            main()
        return Result(end.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def night():
    """Fourteen modelled hours from 2009-11-11 15:00 UTC."""
    return simulate(Scenario(seed=5, start_s=NIGHT_START_S, interval_s=6).steady(), hours=14)


@pytest.fixture(scope="session")
def night_file(night, tmp_path_factory):
    path = tmp_path_factory.mktemp("night") / "night.csv"
    write_recording(path, night.readings)
    return path


@pytest.fixture
def archive(night, tmp_path_factory):
    """The night's archive, with amendments and a final series."""
    return amended_archive(night, tmp_path_factory)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Spare the garbage collector the modules, which live for good."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("RTM10_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"a skip is not allowed here: {report.longrepr}"
    return report
