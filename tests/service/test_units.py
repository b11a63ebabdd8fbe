"""The files in systemd/."""

import re
import shlex
import shutil
import subprocess
from fnmatch import fnmatch

import pytest

from rtm10.cli import group
from tests.support.needs import ROOT, program

FOLDER = ROOT / "systemd"
UNITS = sorted(path.name for path in FOLDER.glob("*.service"))


def analyze(*args):
    return subprocess.run([program("systemd-analyze"), *args], capture_output=True, text=True)


def values(unit, key):
    return re.findall(rf"^{key}=(.*)", (FOLDER / unit).read_text(), re.M)


@pytest.mark.parametrize("unit", UNITS)
def test_it_verifies_and_a_misspelt_key_would_not(unit, tmp_path):
    result = analyze("verify", "--recursive-errors=no", FOLDER / unit)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")
    (tmp_path / unit).write_text((FOLDER / unit).read_text().replace("UMask=", "UMaks="))
    assert analyze("verify", "--recursive-errors=no", tmp_path / unit).returncode


@pytest.mark.parametrize("unit", UNITS)
def test_its_exposure_is_at_most_2_5(unit):
    result = analyze("security", "--offline=true", FOLDER / unit)
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", result.stdout)[1]) <= 2.5


@pytest.mark.parametrize("unit", UNITS)
def test_its_command_line_is_valid(unit):
    _, name, command, *args = shlex.split(values(unit, "ExecStart")[0].replace("$OPTIONS", ""))
    assert name == "rtm10"
    group.get_command(None, command).make_context(command, args)


def test_the_sandbox_leaves_serial_ports_and_the_clocks_state_in_reach():
    unit = "rtm10.service"
    assert {"char-ttyUSB rw", "char-ttyACM rw"} <= set(values(unit, "DeviceAllow"))
    assert values(unit, "SupplementaryGroups") == ["dialout"]
    for hindrance in ("PrivateDevices", "PrivateUsers", "ProtectClock", "PrivateNetwork"):
        assert not values(unit, hindrance)
    # The last line wins. Which of the two calls the C library makes depends on the processor.
    assert {"adjtimex", "clock_adjtime"} <= set(values(unit, "SystemCallFilter")[-1].split())
    assert values(unit, "CapabilityBoundingSet") == [""]


def test_a_usb_meter_is_in_reach():
    assert "char-usb_device rw" in values("rtm10.service", "DeviceAllow")
    assert "AF_NETLINK" in values("rtm10.service", "RestrictAddressFamilies")[0].split()
    (glob,) = re.findall(
        r'ID_USB_INTERFACES}=="(.*?)"', (FOLDER / "69-rtm10-instruments.rules").read_text()
    )
    meter, keyboard = ":fe0301:", ":030101:030000:"
    assert (fnmatch(meter, glob), fnmatch(keyboard, glob)) == (True, False)


def test_the_user(tmp_path):
    (tmp_path / "etc/sysusers.d").mkdir(parents=True)
    shutil.copy(FOLDER / "rtm10.sysusers", tmp_path / "etc/sysusers.d/rtm10.conf")
    command = [program("systemd-sysusers"), "--dry-run", f"--root={tmp_path}"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert f"user '{values('rtm10.service', 'User')[0]}'" in result.stderr


def test_maps_are_fetched_only_once_the_timer_is_enabled():
    result = analyze("verify", "--recursive-errors=no", FOLDER / "rtm10-fetch-maps.timer")
    assert (result.returncode, result.stdout + result.stderr) == (0, "")
    assert not values("rtm10-fetch-maps.service", "WantedBy")
    assert values("rtm10-fetch-maps.service", "StateDirectory") == ["rtm10/maps"]
