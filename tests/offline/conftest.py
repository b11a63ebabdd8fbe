import sys
from dataclasses import dataclass

import pytest

from rtm10.cli import main
from rtm10.formats.recording import write_recording
from rtm10_sim.model.run import simulate
from rtm10_sim.model.scenario import Scenario
from tests.offline.samples import NIGHT_START_S


@dataclass
class Result:
    returncode: int
    stdout: str
    stderr: str

    @property
    def notices(self):
        """The lines of standard error, but for the one that names an assumed site."""
        return [line for line in self.stderr.splitlines() if "the site is taken to be" not in line]

    @property
    def rows(self):
        assert self.returncode == 0, self.stderr
        header, *lines = (line.split(",") for line in self.stdout.splitlines())
        return [dict(zip(header, line, strict=True)) for line in lines]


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
