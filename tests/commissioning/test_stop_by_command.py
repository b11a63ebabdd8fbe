"""`rtm10 ctl stop --local` while `doctor --move` or `zero` drives the motor."""

import subprocess
from contextlib import contextmanager

import pytest

from rtm10.config.load import load_config
from tests.support.commands import assert_refused, rtm10
from tests.support.instruments import eventually
from tests.support.station import PATIENCE_S, process

PIPES = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
SLOW = 0.01  # The trial turn would take half an hour, so it cannot end by itself.


def ctl(station, *arguments):
    return rtm10("ctl", *arguments, "--local", "--config", station.path)


def latches(station):
    return load_config(station.path).archive.data_dir / "latches"


@contextmanager
def running(station, *arguments):
    """Yield the program, and each rate that the motor is given from now on."""
    latches(station).parent.mkdir()
    rates_deg_s, drive = [], station.telescope.drive
    station.telescope.drive = lambda rate, *more: (rates_deg_s.append(rate), drive(rate, *more))
    with process("rtm10", *arguments, "--config", station.path, **PIPES) as program:
        yield program, rates_deg_s


def answer(program, lines):
    program.stdin.write(lines)
    program.stdin.flush()


@pytest.mark.parametrize("hold", [["--hold"], []], ids=["hold", "plain"])
@pytest.mark.parametrize("command", [["doctor", "--move"], ["zero"]], ids=["doctor", "zero"])
def test_it_stops_a_trial_turn(configured, command, hold):
    station = configured(speed=SLOW)
    with running(station, *command) as (program, rates_deg_s):
        answer(program, "y\nanticlockwise\n30\n")
        eventually(lambda: any(rates_deg_s))
        assert_refused(ctl(station, "start"))
        assert ctl(station, "stop", *hold).stdout == "ok\n"
        assert rates_deg_s[1:] == [0]
        said = "".join(program.communicate(timeout=PATIENCE_S))
    assert program.returncode and "stopped by `rtm10 ctl stop`" in said
    assert rates_deg_s[1:] == [0]
    assert (latches(station).exists() and "held" in latches(station).read_text()) == bool(hold)


def test_zero_does_not_jog_after_a_stop_that_came_while_it_asked(configured):
    station = configured(speed=30)
    with running(station, "zero") as (program, rates_deg_s):
        answer(program, "y\nanticlockwise\n")
        eventually(lambda: len(rates_deg_s) == 2)  # The trial turn has begun and ended.
        assert ctl(station, "stop", "--hold").stdout == "ok\n"
        program.communicate("30\n0\nn\n", PATIENCE_S)
    assert (program.returncode, rates_deg_s[1:]) == (2, [0])


def test_a_second_program_does_not_take_the_motor_and_a_stop_reaches_both(configured):
    station = configured(speed=SLOW)
    with running(station, "doctor", "--move") as (doctor, rates_deg_s):
        eventually(lambda: any(rates_deg_s))
        assert_refused(rtm10("zero", "--config", station.path), "motor's owner")
        with process("rtm10", "run", "--config", station.path, stderr=subprocess.PIPE) as daemon:
            assert any("feed_offline" in line for line in daemon.stderr)
            ctl(station, "stop", "--hold")
            assert rates_deg_s[1:] == [0]
            doctor.communicate(timeout=PATIENCE_S)
            eventually(lambda: ctl(station, "stop").stdout == "ok\n")  # Now it has the motor.
    assert rates_deg_s[1:] == [0]
