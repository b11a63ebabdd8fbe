"""The served telescope, as the real drivers see it."""

import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rtm10.config.devices import load_station
from rtm10.runtime.clock import ScaledClock
from rtm10.science.setup import Setup
from rtm10_drivers.base import Gain, Mode
from rtm10_sim import console, session
from rtm10_sim.faults import Fault
from rtm10_sim.model.radiometer import Target
from rtm10_sim.model.scenario import Scenario
from tests.support.instruments import RATE_DEG_S, Station

CLEAN = Scenario().clean()


@pytest.fixture
def station(tmp_path):
    with Station(tmp_path, CLEAN, feed="free-running") as station:
        station.clock.advance(300)
        yield station


def series(station, read, count=30, step_s=10):
    return np.array([station.clock.advance(step_s) or read() for _ in range(count)])


def test_cas_a_gives_equation_17(station):
    """A is 55.27 K for the 6135 Jy of 2009.3, and 0.34% less by November."""
    meter, switches = station.opened("voltmeter"), station.opened("switches")

    def level_mv(target, gain, mode):
        station.telescope.point(target)
        switches.select(gain, mode)
        return series(station, meter.read_mv, 1, 300)[0]

    for gain, factor in ((Gain.LOW, 10), (Gain.HIGH, 1)):
        x_mv, y_mv = (
            level_mv(Target.CAS_A, gain, mode) - level_mv(Target.OFF_SOURCE, gain, mode)
            for mode in (Mode.INTENSITY_X, Mode.INTENSITY_Y)
        )
        assert x_mv != y_mv
        assert 55.08 / (factor * (x_mv + y_mv) / 2) == pytest.approx(0.01, rel=0.002)


def test_a_step_comes_through_the_filter(station):
    meter = station.opened("voltmeter")
    station.telescope.select(Gain.LOW, Mode.INTENSITY_X)
    before_mv = series(station, meter.read_mv, 1, 500)[0]
    station.sim.set_fault(Fault.DEAD)
    assert meter.read_mv() == before_mv
    assert series(station, meter.read_mv, 2, 16) / before_mv == pytest.approx(np.exp([-1, -2]))


@pytest.mark.parametrize(
    ("fault", "share"),
    [(Fault.JAM, 0), (Fault.SLIP, 0.6), (Fault.WRONG_WAY, -1), (Fault.FROZEN, 0)],
)
def test_faults_of_the_feed_and_synchro(station, fault, share):
    synchro = station.opened("synchro")

    def measured_share():
        angles_deg = np.unwrap(series(station, synchro.read_deg), period=360)
        return np.diff(angles_deg).mean() / 10 / RATE_DEG_S

    station.sim.set_fault(fault)
    assert measured_share() == pytest.approx(share, abs=1e-3)
    true_share = 1 if fault is Fault.FROZEN else share
    assert station.telescope.rate_deg_s() == pytest.approx(true_share * RATE_DEG_S)
    station.sim.set_fault(fault, False)
    assert measured_share() == pytest.approx(1, abs=1e-3)


def test_one_glitch(station):
    synchro = station.opened("synchro")
    station.telescope.glitch(90)
    wrong_deg, right_deg = synchro.read_deg(), synchro.read_deg()
    assert (wrong_deg - right_deg) % 360 == pytest.approx(90)
    assert station.served[-2].value == wrong_deg
    assert station.served[-2].true_value == pytest.approx(right_deg, abs=0.011)


def test_faults_of_the_signal(station):
    meter = station.opened("voltmeter")
    usual_mv = np.ptp(series(station, meter.read_mv))
    station.sim.set_fault(Fault.FLAT)
    assert np.ptp(series(station, meter.read_mv)) == 0
    station.sim.set_fault(Fault.FLAT, False)
    station.sim.set_fault(Fault.SOLAR_BURST)
    assert np.ptp(series(station, meter.read_mv)) > 10 * usual_mv
    station.sim.set_fault(Fault.SOLAR_BURST, False)
    station.telescope.jump(20j)
    station.clock.advance(300)
    assert np.ptp(series(station, meter.read_mv)) == pytest.approx(4000 / 1.228, rel=0.1)


@pytest.mark.parametrize(("kind", "bits"), [("modbus", 14), ("modbus", 20), ("visa", 14)])
def test_a_synchro_mounted_backwards(tmp_path, kind, bits):
    mounting = {"synchro": kind, "synchro_direction": -1, "synchro_zero_deg": 11.0}
    with Station(tmp_path, Scenario(synchro_bits=bits), **mounting) as station:
        station.telescope.turn_by_hand(30)
        synchro = station.opened("synchro")
        assert synchro.read_raw_deg() == pytest.approx(341, abs=360 / 2**bits)
        assert synchro.read_deg() == pytest.approx(30, abs=360 / 2**bits)


def test_the_configuration_shares_clock_and_setup_and_nothing_is_left(tmp_path):
    scenario = Scenario(setup=Setup(latitude_deg=60.0, period_s=100.0, t_bp_k=1.0))
    clock = ScaledClock(scenario.start_s, 1000)
    before = threading.active_count(), len(list(Path("/proc/self/fd").iterdir()))
    with Station(tmp_path / "ports", scenario, clock, voltmeter="serial") as station:
        session.write_config(tmp_path / "sim.toml", station.sim.config(tmp_path))
    config, _ = load_station(tmp_path / "sim.toml")
    assert config.setup() == replace(scenario.setup, kelvin_per_mv=0.01)
    assert config.mqtt.allow_commands
    theirs = config.clock.build()
    assert (theirs.start_s, theirs.speed) == (clock.start_s, 1000)
    assert theirs.anchor_s == pytest.approx(clock.anchor_s, abs=1e-6)
    assert threading.active_count() <= before[0]
    assert len(list(Path("/proc/self/fd").iterdir())) <= before[1]
    assert not list((tmp_path / "ports").iterdir())


def test_the_console(station, tmp_path):
    for line in ("Point CAS-A", "fault jam on", "turn 45", "jump 0.5 -1", "unplug synchro"):
        assert console.obey(station.sim, line) == "ok"
    assert "feed 45.00° at 0.000°/s  cas-a" in console.obey(station.sim, "show")
    assert station.telescope.controls.jump_k == 0.5 - 1j
    assert not (tmp_path / "synchro").exists()
    for line in ("point moon", "fault jam", "jump nan 0", "turn x", "wire feed x", "unplug feed"):
        assert console.obey(station.sim, line).startswith("error: ")
