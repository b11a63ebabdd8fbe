"""The example driver, and the tables of docs/hardware.md as they stand on the page."""

import re
import sys
import tomllib
from contextlib import closing

import pytest

from rtm10.config.devices import load_station
from rtm10_drivers.base import DeviceError, PortBusy
from tests.support.instruments import PATIENT_S, Script, build, serving
from tests.support.needs import ROOT

OTHER_TABLES = """
[feed]
driver = "free-running"
[voltmeter]
driver = "scpi"
resource = "ASRL/nowhere::INSTR"
"""


def tables():
    page = (ROOT / "docs/hardware.md").read_text()
    return re.findall(r"^```toml\n(.*?)^```", page, re.S | re.M)


def test_the_own_driver(tmp_path, monkeypatch, request):
    monkeypatch.syspath_prepend(ROOT / "examples")
    request.addfinalizer(lambda: sys.modules.pop("site_drivers", None))
    table = tables()[-1].replace("/dev/rtm10", str(tmp_path))
    (path := tmp_path / "rtm10.toml").write_text(f"{table}timeout_s = {PATIENT_S}{OTHER_TABLES}")
    readout = Script({b"ANG 1\r\n": b"1 123.456\r\n", b"ANG 2\r\n": b"1 123.456\r\n"})
    with (
        serving(readout, tmp_path / "readout") as port,
        closing(load_station(path)[1].synchro) as synchro,
    ):
        synchro.open()
        assert synchro.read_deg() == pytest.approx(100)
        with pytest.raises(DeviceError, match="not the answer"):
            synchro.read_deg()
        with pytest.raises(PortBusy):
            load_station(path)[1].synchro.open()
        port.unplug()
        with pytest.raises(DeviceError):
            synchro.read_deg()


def test_the_other_tables_are_valid():
    drivers = [build(*tomllib.loads(text).popitem()) for text in tables()[:-1]]
    names = [type(driver).__name__ for driver in drivers]
    assert names == ["ModbusSynchro", "VisaSynchro", "ScpiVoltmeter"]
