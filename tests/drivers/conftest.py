import select
from contextlib import closing, contextmanager

import pytest
import serial

from rtm10_drivers.ports import QUIET_S
from tests.support.instruments import PATIENT_S, Script, Station, build, serving


@pytest.fixture
def station(tmp_path):
    """The simulated instruments alone, with no daemon."""
    with Station(tmp_path) as station:
        yield station


@pytest.fixture
def scripted(tmp_path):
    @contextmanager
    def connect(role, replies, **table):
        script, link = Script(dict(replies)), tmp_path / "port"
        visa = table["driver"] in ("scpi", "visa")
        where = {"resource": f"ASRL{link}::INSTR"} if visa else {"port": str(link)}
        table = {"timeout_s": PATIENT_S} | where | table
        with serving(script, link), closing(build(role, table)) as driver:
            yield script, driver

    return connect


@pytest.fixture
def early_time_outs(monkeypatch):
    """Call it to end a serial port's time-outs early, but only when nothing more can come.

    The driver keeps its long time-out for the start of each reply. A device sends a reply in one
    piece, so a wait for more is cut short. So are the waits after the first `unanswered` requests.
    """

    def install(unanswered=0):
        wait, write, all_sent = select.select, serial.Serial.write, False

        def watched_write(port, request):
            nonlocal all_sent, unanswered
            all_sent, unanswered = unanswered > 0, unanswered - 1
            return write(port, request)

        def short_wait(reading, writing, failing, wait_s):
            nonlocal all_sent
            if all_sent and not writing:
                wait_s = min(wait_s, QUIET_S)
            ready = wait(reading, writing, failing, wait_s)
            all_sent = all_sent or bool(ready[0])
            return ready

        monkeypatch.setattr(serial.Serial, "write", watched_write)
        monkeypatch.setattr(select, "select", short_wait)

    return install
