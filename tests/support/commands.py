"""The two programs, run as a user runs them."""

import asyncio
import csv
import io
import os
import pty
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass

from click.testing import CliRunner

from rtm10.cli import group
from rtm10_sim.cli import record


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


def rtm10(*args, **options):
    return _run("rtm10", args, options)


def rtm10_sim(*args, **options):
    return _run("rtm10_sim", args, options)


def _run(module, args, options):
    command = [sys.executable, "-m", module, *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, **options)


def on_terminal(module, *args, **options):
    """Run a program on a terminal of 80 columns, and return what it showed there."""
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", module, *map(str, args)]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    shown = b""
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment, **options):
        os.close(terminal)
        with suppress(OSError):  # The other end has closed.
            while more := os.read(screen, 4096):
                shown += more
    os.close(screen)
    return shown.decode()


def assert_refused(result, *words):
    """A user's mistake exits 2 with one line that names the cause."""
    assert result.returncode == 2, result.stderr
    assert len(result.stderr.strip().splitlines()) == 1, result.stderr
    for word in words:
        assert word in result.stderr


def table(*arguments):
    """Run a command in this process, which has its imports already, and return the rows."""
    result = CliRunner().invoke(group, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return list(csv.DictReader(io.StringIO(result.stdout)))


async def shell(station, module, *arguments):
    arguments = [*arguments, "--config", str(station.config_path)]
    return await asyncio.to_thread(CliRunner().invoke, module.command, arguments)


def run_record(*args):
    return CliRunner().invoke(record.command, list(map(str, args)), catch_exceptions=False)
