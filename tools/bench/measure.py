"""A benchmark's result, and the timing of whole processes."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

BIN = Path(sys.executable).parent
Command = Sequence[str | Path]


@dataclass(frozen=True)
class Row:
    work: str
    target: str
    measured: str
    met: bool


@dataclass(frozen=True)
class Cost:
    wall_s: float
    peak_mb: float


def run(command: Command) -> Cost:
    start_s = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Cost(time.perf_counter() - start_s, usage.ru_maxrss * 1024 / 1e6)


def side_by_side(*commands: Command, repeats: int) -> list[Cost]:
    """Median time and greatest memory of each, run in turns so that drift hits all alike."""
    rounds = [[run(command) for command in commands] for _ in range(repeats)]
    return [
        Cost(statistics.median(c.wall_s for c in costs), max(c.peak_mb for c in costs))
        for costs in zip(*rounds, strict=True)
    ]
