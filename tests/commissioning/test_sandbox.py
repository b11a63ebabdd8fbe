"""What `setup` offers, the shipped unit allows; and the doctor names what a unit forbids."""

import os
import re
from pathlib import Path

import pytest

from rtm10.commissioning import ports, sandbox, system
from rtm10.config.model import Config
from tests.support.needs import ROOT

CONFIG = Path("/etc/rtm10/rtm10.toml")
UNIT = (ROOT / "systemd/rtm10.service").read_text()
NODE = Path("/dev/null")  # Stands for a port: anyone may write to it.


@pytest.fixture
def remedies(tmp_path, monkeypatch):
    """Return the doctor's remedies for a port whose driver has this name in /proc/devices."""

    def check(driver, more="", port=NODE, config_path=CONFIG):
        devices = f"Character devices:\n{os.major(NODE.stat().st_rdev):3} {driver}\n\n"
        (tmp_path / "devices").write_text(devices + "Block devices:\n  1 ttyS\n")
        monkeypatch.setattr(sandbox, "DEVICE_GROUPS", tmp_path / "devices")
        shown = "\n".join([*re.findall(r"^\w+=.*", UNIT, re.MULTILINE), more])
        monkeypatch.setattr(system, "systemctl", lambda *_: shown)
        config = Config(voltmeter={"resource": f"ASRL{port}::INSTR"}, feed={"port": "socket://a:1"})
        return [finding.remedy for finding in sandbox.check_sandbox(config, config_path)]

    return check


@pytest.mark.parametrize(
    "driver", ["ttyS", "ttySC", "ttyAMA", "ttySAC", "ttyAML", "ttyTHS", "ttymxc"]
)
def test_a_built_in_port_is_offered_and_allowed(driver, remedies, tmp_path, monkeypatch):
    (tty := tmp_path / f"class/tty/{driver}0").mkdir(parents=True)
    (tty / "type").write_text("108\n")
    (tmp_path / tty.name).touch()
    monkeypatch.setattr(ports, "DEV", tmp_path)
    monkeypatch.setattr(ports, "SYS", tmp_path)
    assert [port.device.name for port in ports.serial_ports()] == [tty.name]
    assert remedies(driver) == []


def test_a_forbidden_port_is_named_until_a_drop_in_allows_it(remedies):
    [remedy] = remedies("rfcomm")
    assert remedy.startswith(f"add DeviceAllow={NODE} rw with `sudo systemctl edit rtm10`")
    assert remedies("rfcomm", f"DeviceAllow={NODE} rw") == []
    assert remedies("rfcomm", "DeviceAllow=char-rf* rw") == []
    assert remedies("rfcomm", config_path=Path("/srv/trial.toml")) == []


def test_a_link_in_a_folder_that_the_service_does_not_see(remedies, tmp_path, monkeypatch):
    monkeypatch.setitem(sandbox._HIDDEN_BY, "PrivateTmp", (tmp_path,))
    (tmp_path / "link").symlink_to(NODE)
    assert "PrivateTmp= hides" in remedies("ttyUSB", port=tmp_path / "link")[0]


def test_a_port_that_only_root_may_open(remedies, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    ends = os.openpty()
    try:
        port = os.ttyname(ends[1])
        assert "group dialout" in remedies("x", f"DeviceAllow={port} rw", port)[0]
    finally:
        for end in ends:
            os.close(end)
