"""`rtm10 setup`, with a configuration of the user's own. tests/package has it under systemd."""

import tomllib

import click
import pytest
import tomlkit
from click.testing import CliRunner

from rtm10.cli import setup
from rtm10.commissioning import ports
from rtm10.commissioning.interview import interview
from rtm10.config.devices import build_station, load_station
from rtm10.errors import UserError
from rtm10.runtime.times import from_iso
from tests.support.needs import ROOT

STATION = ["north", "60,5", "-3", "", "", "", ""]
DEVICES = [
    *["tic", "1", "", "100"],
    *["modbus", "2", "19200", "", "", "16384"],
    *["192.0.2.8:5025", ""],
    *["modbus", "", ""],
]
BROKER = ["y", "n"]


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    """Lays out /dev and /sys as the kernel and udev do, and returns how to plug an adapter in."""
    dev, sys = tmp_path / "dev", tmp_path / "sys"
    monkeypatch.setattr(ports, "DEV", dev)
    monkeypatch.setattr(ports, "SYS", sys)

    def put(path, text=None, link=None):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        path.symlink_to(link) if link else path.write_text(f"{text}\n")

    def plug(number, serial, socket=None, interface="00"):
        tty, usb = f"ttyUSB{number}", sys / f"devices/usb1/1-{socket or number}"
        put(dev / tty, "")
        put(dev / f"serial/by-id/usb-Maker_{serial or ''}-if{interface}", link=dev / tty)
        put(dev / f"serial/by-path/pci-0:{socket or number}:1.{interface}", link=dev / tty)
        put(usb / "idVendor", "0403")
        if serial:
            put(usb / "serial", serial)
        put(usb / f"1:1.{interface}/bInterfaceNumber", interface)
        put(usb / f"1:1.{interface}/{tty}/tty/{tty}/dev", "188:0")
        put(sys / "class/tty" / tty, link=usb / f"1:1.{interface}/{tty}/tty/{tty}")

    plug.put, plug.dev, plug.sys = put, dev, sys
    plug(0, "A")
    plug(1, "B")
    return plug


def answer(answers, text=""):
    """Return the configuration that these answers make of a text, and all that was said."""
    document = tomlkit.parse(text)
    command = click.command()(lambda: interview(document))
    result = CliRunner().invoke(command, input="\n".join(answers) + "\n", catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return document, result.output


def test_each_port_is_offered_once_by_a_name_that_cannot_swap(machine):
    for number, serial in ((2, None), (3, "0001"), (4, "0001")):
        machine(number, serial)
    for number, interface in ((5, "00"), (6, "01")):
        machine(number, "DUAL", socket=9, interface=interface)
    machine.put(machine.dev / "rtm10/feed", link=machine.dev / "ttyUSB0")
    machine.put(machine.dev / "serial/by-id/unplugged", link=machine.dev / "ttyUSB9")
    for name, kind in (("ttyS0", 4), ("ttyS1", 0)):
        machine.put(machine.dev / name, "")
        machine.put(machine.sys / f"class/tty/{name}/type", kind)
    found = ports.serial_ports()
    assert [port.name.removeprefix(f"{machine.dev}/") for port in found] == [
        "ttyS0",
        "rtm10/feed",
        "serial/by-id/usb-Maker_B-if00",
        *(f"serial/by-path/pci-0:{number}:1.00" for number in (2, 3, 4)),
        "serial/by-id/usb-Maker_DUAL-if00",
        "serial/by-id/usb-Maker_DUAL-if01",
    ]
    assert ports.modem_rules(found[:2]).splitlines()[1:] == [
        'SUBSYSTEM=="tty", KERNEL=="ttyS0", ENV{ID_MM_DEVICE_IGNORE}="1"',
        'SUBSYSTEM=="tty", SYMLINK=="rtm10/feed", ENV{ID_MM_DEVICE_IGNORE}="1"',
    ]


def test_the_answers_make_a_whole_station(machine, tmp_path):
    document, _ = answer([*STATION, *DEVICES, *BROKER])
    config, drivers = build_station(document.unwrap(), tmp_path)
    assert (config.station, config.site.latitude_deg, config.site.longitude_deg) == (
        "north",
        60.5,
        -3,
    )
    assert config.feed["port"] == f"{machine.dev}/serial/by-id/usb-Maker_A-if00"
    assert config.voltmeter["resource"] == "TCPIP::192.0.2.8::5025::SOCKET"
    synchro, switches = drivers.synchro.settings, drivers.switches.settings
    assert (switches.port, switches.baud, switches.unit) == (synchro.port, 19200, 2)
    assert "zero_deg" not in config.synchro


@pytest.mark.parametrize("choice", ["3", "4"])
def test_a_meter_by_its_socket_or_on_usb(machine, tmp_path, choice):
    machine(2, None)
    meter = machine.sys / "devices/usb1/1-7"
    files = {"idVendor": "2a8d", "idProduct": "1301", "serial": "MY5"}
    files |= {"1-7:1.0/bInterfaceClass": "fe", "1-7:1.0/bInterfaceSubClass": "03"}
    for name, text in files.items():
        machine.put(meter / name, text)
    machine.put(machine.sys / "bus/usb/devices/1-7:1.0", link=meter / "1-7:1.0")
    link = [choice, ""] if choice == "3" else [choice]
    document, _ = answer([*STATION, *DEVICES[:10], *link, *DEVICES[11:], *BROKER])
    settings = build_station(document.unwrap(), tmp_path)[1].voltmeter.settings
    if choice == "3":
        assert settings.serial_port == f"{machine.dev}/serial/by-path/pci-0:2:1.00"
    else:
        assert settings.resource == "USB::0x2A8D::0x1301::MY5::INSTR"


@pytest.mark.parametrize(
    ("longitude", "place", "hour"),
    [
        ("43.625", "43.625° east", "01:54"),
        ("-105", "105° west", "16:00"),
        ("255", "105° west", "16:00"),
    ],
)
def test_it_shows_the_local_solar_time(monkeypatch, longitude, place, hour):
    monkeypatch.setattr("time.time", lambda: from_iso("2026-03-01T23:00:01Z"))
    _, said = answer([*STATION[:2], longitude, *STATION[3:], *DEVICES, *BROKER])
    words = f"2026-03-01 23:00 UTC. So at {place} the local solar time is now {hour},"
    assert words in " ".join(said.split())


def test_mistakes_are_asked_again(machine):
    station = ["my station", "north", "", "55°N", "nan", "-30", *STATION[1:]]
    feed = ["tic", "0", "9", "ttyUSB0", "?", f"{machine.dev}/ttyUSB0", "9600.5", "", "100"]
    synchro = ["modbus", "1", *DEVICES[5:10]]
    document, said = answer([*station, *feed, *synchro, "2", "meter", *DEVICES[10:], *BROKER])
    assert document == answer([*STATION, *DEVICES, *BROKER])[0]
    for words in ("use letters", "give a number", "greater than 0", "no port 9", "the feed's port"):
        assert words in said


def test_enter_keeps_a_configuration_and_only_a_new_synchro_loses_its_zero():
    text = (ROOT / "systemd/rtm10.toml").read_text().replace("# zero_deg", "zero_deg")
    document, _ = answer([""] * 30, text)
    kept = tomlkit.dumps(document).splitlines()
    assert [line for line in text.splitlines() if line not in kept] == []
    assert "zero_deg" in answer([*[""] * 12, "2", *[""] * 20], text)[0]["synchro"]
    assert "zero_deg" not in answer([*[""] * 16, "4096", *[""] * 20], text)[0]["synchro"]


def run(path, answers):
    typed = "\n".join(answers) + "\n"
    return CliRunner().invoke(setup.command, ["--config", path], typed, catch_exceptions=False)


def test_it_leads_through_zero_and_doctor(configured, broker, capfd):
    station = configured(broker_port=broker.port, speed=60)
    document = tomlkit.parse(station.path.read_text())
    del document["synchro"]["zero_deg"]
    station.path.write_text(old := tomlkit.dumps(document))
    questions = ["south", *[""] * 22, "", "", "", "", "y", "ann", "s3cret", ""]
    result = run(station.path, [*questions, "y", "anticlockwise", "0", "y"])
    assert result.exit_code == 0, result.output
    assert result.output.endswith("docs/first-light.md\n")
    assert "a turn takes 28" in capfd.readouterr().out
    config, _ = load_station(station.path)
    assert config.station == "south"
    assert "zero_deg" in config.synchro
    assert config.mqtt.password_file.read_text() == "s3cret\n"
    assert config.mqtt.password_file.stat().st_mode & 0o077 == 0
    assert min(station.path.parent.glob("rtm10.toml.*")).read_text() == old


def test_a_zero_far_from_the_present_one_needs_a_yes(configured, broker):
    station = configured(broker_port=broker.port, speed=60)
    station.telescope.turn_by_hand(30)
    zero = ["y", "y", "anticlockwise", "0", ""]
    result = run(station.path, [*[""] * 29, *zero, "n"])
    assert (result.exit_code, "That is far" in result.output) == (0, True)
    assert load_station(station.path)[0].synchro["zero_deg"] == 22.5


def test_nothing_is_written_or_moved_without_an_answer(configured, tmp_path):
    assert run(tmp_path / "new.toml", STATION).exit_code == 1
    assert not (tmp_path / "new.toml").exists()
    station = configured()
    result = run(station.path, [*[""] * 29, "y", "n"])
    assert "Is it clear?" in result.output
    assert "run setup again" in " ".join(result.output.split())
    assert station.telescope.motor() == (0, 0)


def test_a_failure_offers_to_change_the_answers(tmp_path):
    path = tmp_path / "new.toml"
    devices = [*DEVICES[:10], "127.0.0.1:9", *DEVICES[11:]]
    result = run(path, [*STATION, *devices, *BROKER, "change", "east", *[""] * 23, "quit"])
    assert result.output.count("That failed") == 2
    assert tomllib.loads(path.read_text())["station"] == "east"


def test_a_broken_file_is_left_for_a_person(tmp_path):
    (path := tmp_path / "a.toml").write_text("[site\n")
    with pytest.raises(UserError, match="not valid TOML"):
        run(path, [])
