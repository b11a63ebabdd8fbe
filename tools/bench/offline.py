"""Whole processes beside their peers: reduce, ionex, --help and record."""

import io
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tools.bench.measure import BIN, Row, run, side_by_side

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
MAP = ROOT.parent / "shared" / "ionex" / "uqrg0950.19i.Z"
READ_CSV = (
    "import sys, pandas\n"
    "table = pandas.read_csv(sys.argv[1], parse_dates=['time'], date_format='ISO8601')\n"
    "assert table.time.dtype.kind == 'M'"
)


def peers_python():
    folder = ROOT / "build" / "peers"
    python = folder / "bin" / "python"
    if not python.exists():
        run([sys.executable, "-m", "venv", folder])
    run([python, "-m", "pip", "install", "-q", "-r", HERE / "peers.txt"])
    return python


def measure():
    python = peers_python()
    with tempfile.TemporaryDirectory() as scratch:
        return [*_reduce(python, Path(scratch)), _ionex(python), _help(), _record(Path(scratch))]


def _reduce(python, folder):
    month, tenth = folder / "month.csv", folder / "tenth.csv"
    for hours, path in ((720, month), (72, tenth)):
        run([BIN / "rtm10-sim", "record", "--hours", str(hours), "-o", path])
    ours, peer, small, live = side_by_side(
        [BIN / "rtm10", "reduce", month],
        [python, "-c", READ_CSV, month],
        [BIN / "rtm10", "reduce", tenth],
        [BIN / "rtm10", "reduce", month, "--method", "live"],
        repeats=5,
    )
    ratio, growth = ours.wall_s / peer.wall_s, ours.wall_s / small.wall_s
    live_ratio = live.wall_s / peer.wall_s
    return [
        Row(
            "`reduce` of 30 days at a reading a second",
            "≤ 3 × `pandas.read_csv`; ≤ 500 MB",
            f"{ratio:.2f} × ({ours.wall_s:.2f} s against {peer.wall_s:.2f} s); "
            f"{ours.peak_mb:.0f} MB",
            ratio <= 3 and ours.peak_mb <= 500,
        ),
        Row(
            "`reduce` of 30 days against 3",
            "≤ 11 ×",
            f"{growth:.1f} × ({small.wall_s:.2f} s for 3)",
            growth <= 11,
        ),
        Row(
            "`reduce --method live` of the 30 days",
            "≤ 10 × `pandas.read_csv`",
            f"{live_ratio:.1f} × ({live.wall_s:.2f} s against {peer.wall_s:.2f} s)",
            live_ratio <= 10,
        ),
    ]


def _ionex(python):
    work, target = f"`ionex` on {MAP.name}", "3 × as fast as spinifex 2.0"
    if not MAP.exists():
        return Row(work, target, f"not run: needs ../shared/ionex/{MAP.name}", False)
    commands = [BIN / "rtm10", "ionex", MAP], [python, HERE / "spinifex_series.py", MAP]
    series = [
        np.loadtxt(io.BytesIO(subprocess.check_output(c)), delimiter=",", skiprows=1, usecols=1)
        for c in commands
    ]
    apart_tecu = np.abs(series[0][:-1] - series[1]).max()
    ours, peer = side_by_side(*commands, repeats=7)
    ratio = peer.wall_s / ours.wall_s
    figure = f"{ratio:.1f} × ({ours.wall_s:.2f} s against {peer.wall_s:.2f} s)"
    same = f"the series agree within {apart_tecu:.3f} TECU"
    return Row(work, target, f"{figure}; {same}", ratio >= 3 and apart_tecu <= 0.05)


def _help():
    ours, peer = side_by_side(
        [BIN / "rtm10", "--help"], [sys.executable, "-c", "import numpy"], repeats=21
    )
    ratio = ours.wall_s / peer.wall_s
    figure = f"{ratio:.2f} × ({ours.wall_s * 1000:.0f} ms against {peer.wall_s * 1000:.0f} ms)"
    return Row("`rtm10 --help`", "≤ 2 × `import numpy`", figure, ratio <= 2)


def _record(folder):
    command = [BIN / "rtm10-sim", "record", "--hours", "24", "-o", folder / "day.csv"]
    (cost,) = side_by_side(command, repeats=5)
    return Row("`rtm10-sim record`, one day", "≤ 2 s", f"{cost.wall_s:.2f} s", cost.wall_s <= 2)
