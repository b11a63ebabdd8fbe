"""`rtm10 zero`, with a person at the simulated feed."""

import math

import click
import pytest
from click.testing import CliRunner

from rtm10.cli import zero
from rtm10.commissioning import interlock
from rtm10.commissioning.zero import write_settings
from rtm10.config.load import load_config
from rtm10.errors import UserError
from rtm10_sim.faults import Device, Fault

UNKNOWN = {"synchro": {"zero_deg": 0.0, "direction": 1}}


def run(station, typed):
    arguments = ["--config", str(station.path)]
    return CliRunner().invoke(zero.command, arguments, input=typed, catch_exceptions=False)


@pytest.mark.parametrize(("motor", "synchro"), [(1, -1), (-1, 1), (-1, -1)])
def test_with_a_motor(configured, monkeypatch, motor, synchro):
    mounting = {"motor_direction": motor, "synchro_direction": synchro, "synchro_zero_deg": 359.99}
    station = configured(UNKNOWN | {"feed": {"direction": 1}}, **mounting)
    scope, jogs = station.telescope, []
    scope.turn_by_hand(0)

    def person(question, **_):
        station.clock.advance(1)  # For the feed to brake.
        assert scope.rate_deg_s() == 0
        angle_deg = math.remainder(scope.angle_deg(), 360)
        if question.startswith("Which way"):
            return "anticlockwise" if angle_deg > 0 else "clockwise"
        jogs.append(angle_deg)
        if len(jogs) == 1:
            return 3.0
        scope.turn_by_hand(0)
        return 0.0

    monkeypatch.setattr(click, "prompt", person)
    result = run(station, "y\ny\n")
    assert jogs[1] - jogs[0] > 2.5
    config = load_config(station.path)
    assert (config.feed["direction"], config.synchro["direction"]) == (motor, synchro)
    assert abs(math.remainder(config.synchro["zero_deg"] - 359.99, 360)) < 0.022
    assert f"zero_deg = {config.synchro['zero_deg']}" in result.stdout


def test_by_hand(configured, monkeypatch):
    station = configured(UNKNOWN, feed="free-running", synchro_direction=-1)
    station.telescope.drive(0)
    angles_deg = [0, 40]
    turn = station.telescope.turn_by_hand
    monkeypatch.setattr(click, "prompt", lambda *_, **__: turn(angles_deg.pop(0)))
    before = station.path.read_bytes()
    assert "[synchro]\nzero_deg = 22.5\ndirection = -1\n" in run(station, "n\n").stdout
    assert station.path.read_bytes() == before


def test_typed_mistakes_are_asked_again(configured):
    result = run(configured(), "y\nleft\nAnticlockwise\nnan\n900\n0,0\nn\n")
    assert result.stderr.count("from -180 to 180") == 2
    assert "[feed]\ndirection = 1" in result.stdout


def test_nothing_moves_without_consent(configured):
    station = configured()
    assert run(station, "").exit_code == 1
    assert station.telescope.motor() == (0, 0)


def test_refusals(configured):
    station = configured()
    station.sim.set_fault(Fault.FROZEN)
    with pytest.raises(UserError, match="did not change"):
        run(station, "y\n")
    station.sim.unplug(Device.SYNCHRO)
    with pytest.raises(UserError, match="does not exist"):
        run(station, "y\n")


@pytest.mark.parametrize("fault", [Fault.KILL_SWITCH, Fault.ERR_LINE])
def test_only_a_person_can_clear_an_interlock_and_only_a_past_one(configured, monkeypatch, fault):
    station = configured()
    station.sim.set_fault(fault)
    monkeypatch.setattr(interlock, "_at_keyboard", lambda: True)
    for _ in range(2):  # The second time, the ERR line is on record already.
        with pytest.raises(UserError, match="release it"):
            run(station, "y\ny\n")
    station.sim.set_fault(fault, False)
    with pytest.raises(UserError, match="ctl reset --local"):
        run(station, "n\n")
    with monkeypatch.context() as script:
        script.setattr(interlock, "_at_keyboard", lambda: False)
        with pytest.raises(UserError, match="at a terminal"):
            run(station, "y\ny\n")
    assert station.telescope.motor() == (0, 0)
    assert "zero_deg" in run(station, "y\ny\nanticlockwise\n0\nn\n").stdout


@pytest.mark.parametrize("feed", ["tic", "free-running"])
def test_a_single_turn_encoder_read_at_its_speed_register(configured, feed):
    station = configured({"synchro": {"address": 3}}, encoder="single-turn", feed=feed)
    with pytest.raises(UserError, match="needs address = 0"):
        run(station, "y\n\n")


def test_a_feed_that_still_turns_gives_no_zero(configured):
    with pytest.raises(UserError, match="does not settle"):
        run(configured(feed="free-running"), "\n")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_the_file_keeps_all_else(tmp_path, encoding, end):
    text = "# Пустынь\n[synchro]\nzero_deg = {}  # measured\n".replace("\n", end)
    (path := tmp_path / "a.toml").write_bytes(text.format(0).encode(encoding))
    write_settings(path, {"synchro": {"zero_deg": 1.5, "direction": -1}})
    assert path.read_bytes() == (text.format(1.5) + "direction = -1" + end).encode(encoding)


@pytest.mark.parametrize("latch", ["held", "interlock"])
def test_the_daemons_latches_need_a_persons_word_too(configured, monkeypatch, latch):
    station = configured()
    data_dir = load_config(station.path).archive.data_dir
    data_dir.mkdir(exist_ok=True)
    (data_dir / "latches").write_text(f"{latch} end")
    with pytest.raises(UserError, match="at a terminal"):
        run(station, "y\ny\n")
    assert station.telescope.motor() == (0, 0)
    monkeypatch.setattr(interlock, "_at_keyboard", lambda: True)
    assert "zero_deg" in run(station, "y\ny\nanticlockwise\n0\nn\n").stdout
    assert (data_dir / "latches").read_text() == f"{latch} end"


def test_a_gear_ratio_ten_times_too_high_does_not_turn_the_feed_ten_times_as_far(configured):
    station = configured({"feed": {"gear_ratio": 1200}})
    station.telescope.turn_by_hand(0)
    with pytest.raises(UserError, match="gear_ratio"):
        run(station, "y\n")
    station.clock.advance(1)
    assert station.telescope.rate_deg_s() == 0
    assert 25 < station.telescope.angle_deg() < 90
