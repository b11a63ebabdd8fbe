"""`rtm10 doctor`."""

import errno
import os

import pytest
import serial
from click.testing import CliRunner

from rtm10.archive.latches import Latch, Latches
from rtm10.archive.store import Archive
from rtm10.cli import doctor
from rtm10.commissioning import host_checks
from rtm10.commissioning.broker_check import check_broker
from rtm10.commissioning.finding import Verdict
from rtm10.commissioning.host_checks import check_archive
from rtm10.config.load import load_config
from rtm10.config.model import ArchiveConfig, Config, MqttConfig
from rtm10.runtime.clock import SystemClock
from rtm10.science.setup import Setup
from rtm10_drivers.base import Gain, Mode
from rtm10_drivers.tic_protocol import Setting
from rtm10_sim.faults import Device, Fault
from rtm10_sim.mosquitto import Mosquitto
from tests.support.needs import program


def examine(station, *args):
    """The exit status, and each subject's lines."""
    arguments = ["--config", str(station.path), *args]
    result = CliRunner().invoke(doctor.command, arguments, catch_exceptions=False)
    lines = result.stdout.replace("\n" + " " * 18, " ").splitlines()
    return result.exit_code, {line.split()[1]: line for line in lines}


def archive(folder, simulated=True):
    return Archive(folder, station="sim", simulated=simulated, setup=Setup(), time_s=0)


def test_a_healthy_station_passes_and_nothing_moves(configured, broker, tmp_path):
    station = configured({"archive": {"low_space_mb": 0.0}}, broker.port)
    station.opened("switches").select(Gain.LOW, Mode.INTENSITY_Y)
    before = station.telescope.angle_deg(), station.telescope.controls
    status, lines = examine(station)
    assert status == 0
    assert lines.pop("rotation").startswith("skipped")
    subjects = ["feed", "synchro", "switches", "voltmeter", "broker", "clock", "disk", "archive"]
    assert list(lines) == subjects
    assert all(line.startswith("ok") for line in lines.values())
    assert (station.telescope.angle_deg(), station.telescope.controls) == before
    assert not (tmp_path / "data").exists()


def test_every_failure_is_listed_with_a_remedy(configured):
    station = configured({"archive": {"low_space_mb": 1e12}}, watchdog_s=0)
    station.sim.unplug(Device.SYNCHRO)
    station.sim.set_fault(Fault.OVERLOAD)
    status, lines = examine(station, "--move")
    assert status == 1
    for subject, words in {
        "feed": "enable the command timeout",
        "synchro": "is the adapter plugged in",
        "voltmeter": "overload",
        "broker": "start the broker",
        "disk": "make room",
    }.items():
        assert lines[subject].startswith("FAILED")
        assert words in lines[subject]
        assert "->" in lines[subject]
    assert lines["switches"].startswith("ok")


@pytest.mark.parametrize(
    ("changes", "fault", "words"),
    [
        ({}, None, "ok      rotation  a turn takes 2"),
        ({}, Fault.JAM, "does not change"),
        ({"feed": {"gear_ratio": 60.0}}, None, "feed.gear_ratio"),
        ({"synchro": {"direction": -1}}, None, "rtm10 zero"),
    ],
)
def test_the_trial_turn(configured, changes, fault, words):
    station = configured(changes)
    if fault:
        station.sim.set_fault(fault)
    assert words in examine(station, "--move")[1]["rotation"]
    station.clock.advance(1)  # For the feed to brake.
    assert station.telescope.motor()[1] == 0


@pytest.mark.parametrize("args", [[], ["--move"]])
def test_an_interlock_is_named_and_left_on_record(configured, args):
    station = configured()
    for on, words in ((True, "is pressed -> release it"), (False, "was pressed"), (False, "reset")):
        station.sim.set_fault(Fault.KILL_SWITCH, on)
        status, lines = examine(station, *args)
        assert status == 1
        assert words in lines["feed"]
    assert station.telescope.motor() == (0, 0)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_single_turn_encoder_read_at_its_speed_register(configured, direction):
    mounting = {"encoder": "single-turn", "synchro_direction": direction}
    line = examine(configured({"synchro": {"address": 3}}, **mounting), "--move")[1]["rotation"]
    assert line.startswith("FAILED")
    assert "address" in line


def test_a_permission_error_is_not_blamed_on_cables(configured, monkeypatch):
    def refuse(port, *_, **__):
        raise serial.SerialException(errno.EACCES, f"could not open port {port}")

    station = configured()
    monkeypatch.setattr(serial, "serial_for_url", refuse)
    line = examine(station)[1]["feed"]
    assert "no permission" in line
    assert "group" in line
    assert "cable" not in line


def test_a_free_running_feed_is_watched_unasked(configured):
    station = configured({"acquisition": {"rotation": "decreasing"}}, feed="free-running")
    assert "acquisition.rotation" in examine(station)[1]["rotation"]


def test_devices_in_use_are_left_alone(configured, tmp_path):
    station = configured()
    with archive(tmp_path / "data"):
        lines = examine(station)[1]
    assert lines["devices"].startswith("skipped")
    assert lines["archive"].startswith("ok")
    with serial.Serial(str(tmp_path / "ports" / "feed"), exclusive=True):
        assert "another program" in examine(station)[1]["feed"]
    assert not station.served


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("allow_anonymous true\nacl_file {acl}", "access list"),
        ("allow_anonymous false", "password"),
    ],
)
def test_a_broker_that_takes_but_does_not_pass_on(tmp_path, monkeypatch, settings, words):
    program("mosquitto")
    monkeypatch.setattr("rtm10.mqtt.transport.session.ECHO_WALL_S", 0.2)
    (acl := tmp_path / "acl").write_text("topic read rtm10/#\n")
    with Mosquitto(tmp_path, settings.format(acl=acl)) as broker:
        finding = check_broker(Config(mqtt=MqttConfig(port=broker.port)))
    assert finding.verdict == "FAILED"
    assert words in finding.remedy


@pytest.mark.parametrize(
    ("in_sync", "trusted", "verdict"), [(1, False, "ok"), (0, False, "FAILED"), (0, True, "ok")]
)
def test_the_clock(monkeypatch, in_sync, trusted, verdict):
    monkeypatch.setattr(SystemClock, "synchronised", lambda _: in_sync)
    assert host_checks.check_clock(SystemClock(), trusted).verdict == verdict


def test_a_bad_archive_or_folder(tmp_path):
    config = ArchiveConfig(data_dir=tmp_path)
    with archive(tmp_path) as made:
        pass
    assert "simulated data" in host_checks.check_archive(config, simulated=False).detail
    made.path.write_bytes(b"x" * 9000)
    assert "damaged" in host_checks.check_archive(config, simulated=True).detail
    assert "cannot write" in host_checks.check_disk(ArchiveConfig(data_dir=made.path / "x")).detail


@pytest.mark.parametrize("name", ["rtm10.sqlite3", "rtm10.sqlite3-wal", "last-seq"])
def test_a_file_that_the_daemon_cannot_write_fails_the_archive(tmp_path, name):
    with archive(tmp_path):
        pass
    (tmp_path / name).touch()
    config = ArchiveConfig(data_dir=tmp_path)
    assert check_archive(config, True).verdict is Verdict.OK
    if os.geteuid() == 0:  # As after `sudo cp`: all else belongs to the daemon's user.
        for path in (tmp_path, *tmp_path.iterdir()):
            if path.name != name:
                os.chown(path, 65534, 65534)
    else:
        (tmp_path / name).chmod(0o444)
    finding = check_archive(config, True)
    assert (finding.verdict, finding.detail) == (Verdict.FAILED, f"the daemon cannot write {name}")


def test_a_press_that_the_doctor_has_seen_outlasts_the_tics_power(configured):
    station = configured()
    data_dir = load_config(station.path).archive.data_dir
    data_dir.mkdir(exist_ok=True)
    for pressed in (True, False):
        station.sim.set_fault(Fault.KILL_SWITCH, pressed)
    assert "kill switch" in examine(station)[1]["feed"]
    assert Latches(data_dir).active == {Latch.INTERLOCK}


@pytest.mark.parametrize("args", [[], ["--move"]])
def test_a_tic_that_ignores_its_err_line_is_named_and_not_refused(configured, args):
    station = configured()
    station.sim.tic.settings[Setting.IGNORE_ERR_LINE] = 1
    lines = examine(station, *args)[1]
    assert lines["feed"].startswith("warning")
    assert "Ignore ERR line high" in lines["feed"]
    assert lines["rotation"].startswith("ok" if args else "skipped")
