"""What `serve` and `demo` share: the scenario, the clock, and the configuration file."""

import math
from pathlib import Path

import tomlkit

from rtm10.archive.reader import ArchiveReader, archive_file
from rtm10.errors import UserError
from rtm10.formats.output import text_output
from rtm10.runtime.clock import ScaledClock
from rtm10_sim.model.scenario import Scenario
from rtm10_sim.wiring import Table

HEADING = "# Written by rtm10-sim; it holds only while that simulator runs.\n"
_PAUSE_S = 60


def make_scenario(seed: int) -> Scenario:
    """Return the scenario that `demo` runs when it is given only a seed."""
    return Scenario(seed=seed)


def resume_time_s(data_dir: Path) -> float:
    """Return the time from which readings may be added: after the archive's last, if it has any."""
    if not (data_dir.is_dir() and archive_file(data_dir).exists()):
        return 0.0
    with ArchiveReader(data_dir) as archive:
        if not archive.simulated:
            raise UserError(f"{data_dir} holds real observations; choose another --data-dir")
        last_s = archive.last_time_s()
    return 0.0 if last_s is None else math.ceil(last_s) + _PAUSE_S


def make_clock(scenario: Scenario, speed: float, data_dir: Path) -> ScaledClock:
    """Start a clock now, at the scenario's start or after the archive's last reading."""
    return ScaledClock(max(scenario.start_s, resume_time_s(data_dir)), speed)


def check_config_path(path: Path) -> None:
    """Refuse to replace a file that the simulator did not write."""
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if HEADING.encode() not in file.read(4096):
                raise UserError(f"{path} was not written by rtm10-sim; choose another name")


def write_config(path: Path, config: Table) -> None:
    """Write the file in one step, so that whoever waits for it may use it at once."""
    with text_output(path) as write:
        write(f"{HEADING}\n{tomlkit.dumps(config)}")
