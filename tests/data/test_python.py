"""The examples, and the manual's page on the Python API."""

import ast
import csv
import importlib
import operator
import re
import runpy
import subprocess
import sys

import numpy as np
import pytest

from rtm10.formats.recording import write_recording
from rtm10.runtime.times import from_iso
from rtm10_sim.model.run import simulate
from rtm10_sim.model.scenario import Scenario
from tests.support.amended import store_night
from tests.support.messages import OWN_TURN, tec
from tests.support.needs import ROOT
from tests.support.running import Peer

MANUAL = (ROOT / "docs/python.md").read_text()
PUBLIC = [
    (module, name)
    for module, names in re.findall(r"^\| `(rtm10\S+)` \| (.+?) \|", MANUAL, re.MULTILINE)
    for name in re.findall(r"`(\S+)`", names)
]


@pytest.fixture(scope="module")
def night():
    return simulate(Scenario(seed=1, interval_s=8).clean(), hours=14)


def test_the_subscriber_prints_each_result_once(broker):
    command = [sys.executable, ROOT / "examples/subscriber.py", "127.0.0.1", str(broker.port)]
    with Peer(broker.port) as peer:
        peer.send("north/tec", tec(1, None, flags=["warming_up"]), retain=True).wait_for_publish()
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as example:
            try:
                lines = [example.stdout.readline()]
                for message in (tec(2), b"{", tec(2), tec(3, 6.0, simulated=True, **OWN_TURN)):
                    peer.send("north/tec", message)
                lines += [example.stdout.readline(), example.stdout.readline()]
            finally:
                example.terminate()
    assert lines == [
        "north 2009-11-11T15:04:42.000Z #1 no TEC warming_up\n",
        "north 2009-11-11T15:09:24.000Z #2 5.00 +/- 0.20 TECU\n",
        "north 2009-11-11T15:14:06.000Z #3 6.00 +/- 0.20 TECU (this turn alone 5.25) SIMULATED\n",
    ]


def test_the_script_gives_the_true_hourly_tec(night, tmp_path, monkeypatch, capsys):
    write_recording(tmp_path / "night.csv", night.readings)
    monkeypatch.setattr(sys, "argv", ["hourly_tec.py", str(tmp_path / "night.csv")])
    runpy.run_path(str(ROOT / "examples/hourly_tec.py"))
    hours = [r for r in csv.DictReader(capsys.readouterr().out.split()) if int(r["turns"]) >= 12]
    assert len(hours) >= 8
    for row in hours:
        truth = np.median(night.true_tec_tecu(from_iso(row["hour"]) + np.arange(0, 3600, 60)))
        assert float(row["tec_tecu"]) == pytest.approx(truth, abs=0.3)


def test_the_manual_s_snippet_runs(night):
    names = {name: getattr(night.readings, name) for name in ("time_s", "angle_deg", "signal_mv")}
    exec(re.search(r"```python\n(.+?)```", MANUAL, re.DOTALL)[1], names)
    last = names["rotations"][-1]
    assert last.tec_tecu == pytest.approx(night.true_tec_tecu(np.array([last.time_s]))[0], abs=0.3)


def test_every_public_name_exists_and_the_examples_use_no_other():
    for module, name in PUBLIC:
        assert callable(operator.attrgetter(name)(importlib.import_module(module)))
    used = {
        (node.module, alias.name)
        for path in (ROOT / "examples").glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("rtm10")
        for alias in node.names
    }
    assert used
    assert used <= set(PUBLIC)


def test_the_example_draws_an_archive(night, tmp_path, monkeypatch):
    store_night(tmp_path / "data", night.readings, [])
    monkeypatch.setattr(
        sys, "argv", ["plot_tec.py", *(str(tmp_path / n) for n in ("data", "x.pdf"))]
    )
    with pytest.warns(UserWarning, match="simulated"):
        names = runpy.run_path(str(ROOT / "examples/plot_tec.py"))
    names["plt"].close("all")
    drawn = names["axes"].lines[0].get_xydata()
    drawn = drawn[np.isfinite(drawn[:, 1])]
    assert len(drawn) > 20 and (tmp_path / "x.pdf").read_bytes().startswith(b"%PDF")
    assert drawn[:, 1] == pytest.approx(night.true_tec_tecu(drawn[:, 0] * 86400), abs=0.5)
