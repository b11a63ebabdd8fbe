"""The two programs, run as a user runs them."""

import subprocess
import sys


def rtm10(*args, **options):
    return _run("rtm10", args, options)


def rtm10_sim(*args, **options):
    return _run("rtm10_sim", args, options)


def _run(module, args, options):
    command = [sys.executable, "-m", module, *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, **options)


def assert_refused(result, *words):
    """A user's mistake exits 2 with one line that names the cause."""
    assert result.returncode == 2, result.stderr
    assert len(result.stderr.strip().splitlines()) == 1, result.stderr
    for word in words:
        assert word in result.stderr
