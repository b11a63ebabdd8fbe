"""`rtm10-sim record` and `serve`."""

import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rtm10.archive.store import Archive, Batch, StoredReading
from rtm10.config.devices import load_station
from rtm10.errors import UserError
from rtm10.runtime.times import from_iso
from rtm10.science.setup import Setup
from rtm10_sim import session
from rtm10_sim.model.run import simulate
from rtm10_sim.model.scenario import Scenario
from tests.support.commands import assert_refused, on_terminal, rtm10_sim, run_record
from tests.support.instruments import eventually
from tests.support.needs import shared


@pytest.mark.parametrize(
    ("name", "truth"),
    [("a.csv.gz", "a.truth.csv.gz"), ("a.1.csv", "a.1.truth.csv"), ("a", "a.truth")],
)
def test_record_writes_the_model_and_its_truth(tmp_path, name, truth):
    run_record("--hours", 1, "--seed", 3, "-o", tmp_path / name)
    first = (tmp_path / name).read_bytes()
    run = simulate(Scenario(seed=3), 1)
    table, truths = pd.read_csv(tmp_path / name), pd.read_csv(tmp_path / truth)
    assert list(table) == ["time", "angle_deg", "signal_mv"]
    assert table.time[0].startswith("2009-11-11T15:00:00")
    np.testing.assert_allclose(table.signal_mv, run.readings.signal_mv, atol=1e-6)
    time_s = truths.time.map(from_iso).to_numpy()
    assert time_s[0] < run.readings.time_s[0] < run.readings.time_s[-1] < time_s[-1]
    np.testing.assert_allclose(truths.tec_tecu, run.true_tec_tecu(time_s), atol=1e-4)
    run_record("--hours", 1, "--seed", 3, "-o", tmp_path / name)
    assert (tmp_path / name).read_bytes() == first


def test_record_shows_its_progress_on_a_terminal_only(tmp_path):
    arguments = ("--hours", 1, "-o", tmp_path / "a.csv")
    shown = on_terminal("rtm10_sim", "record", *arguments)
    assert "Simulating" in shown and "100%" in shown
    assert run_record(*arguments).stderr.startswith("Wrote 3,600 readings")


def test_record_follows_maps_and_says_when_they_end(tmp_path):
    maps, output = shared("ionex/igrg3380.10i.gz"), tmp_path / "a.csv"
    result = run_record("--hours", 25, "--interval", 60, "--ionex", maps, "-o", output)
    assert "last day repeats" in result.stderr
    assert pd.read_csv(output).time[0].startswith("2010-12-04T00:00")
    with pytest.raises(UserError, match="before the first map"):
        run_record("--hours", 1, "--start", "2009-01-01", "--ionex", maps, "-o", output)
    with pytest.raises(UserError, match="consecutive days"):
        other = shared("ionex/jplg3310.00i.Z")
        run_record("--hours", 1, "--ionex", maps, "--ionex", other, "-o", output)


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--hours", 1e-9, "-o", "a.csv"], "readings"),
        (["--hours", 1, "-o", "-"], "must name a file"),
        (["--hours", 1, "-o", "a.nc"], "end its name in .csv"),
        (["--hours", 1, "-o", "no/a.csv"], "does not exist"),
    ],
)
def test_record_refuses(tmp_path, monkeypatch, args, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UserError, match=words):
        run_record(*args)
    assert not list(tmp_path.iterdir())


def archive(folder, simulated, time_s):
    with Archive(folder, station="sim", simulated=simulated, setup=Setup(), time_s=0) as store:
        store.store(Batch(readings=[StoredReading.of(time_s, 0, 0, 0)]))


def test_serve_obeys_lines_outlives_its_input_and_cleans_up(tmp_path):
    path, last_s = tmp_path / "sim.toml", from_iso("2009-11-20")
    archive(tmp_path / "data", True, last_s)
    options = ["--write-config", path, "--data-dir", tmp_path / "data", "--broker", "127.0.0.1:9"]
    with subprocess.Popen(
        [sys.executable, "-m", "rtm10_sim", "serve", "--speed", "50", *options],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as server:
        try:
            server.stdin.write("nonsense\n\nturn 45\n")
            server.stdin.close()
            assert server.stdout.readline().startswith("error: ")
            assert server.stdout.readline() == "ok\n"
            config, drivers = load_station(path)
            assert (config.mqtt.port, config.clock.speed) == (9, 50)
            assert config.clock.start.timestamp() > last_s
            with closing(drivers.synchro) as synchro:
                assert eventually(lambda: synchro.open() or synchro.read_deg()) == 45
        finally:
            server.send_signal(signal.SIGTERM)
    assert server.returncode == 0
    assert not Path(config.synchro["port"]).parent.exists()
    session.check_config_path(path)  # Its own file may be written again.


def test_serve_leaves_a_stations_files_alone(tmp_path):
    path = tmp_path / "rtm10.toml"
    path.write_text('station = "north"\n')
    assert_refused(rtm10_sim("serve", "--write-config", path), "not written by rtm10-sim")
    archive(tmp_path / "real", False, 1e9)
    with pytest.raises(UserError, match="real observations"):
        session.make_clock(Scenario(), 1, tmp_path / "real")
