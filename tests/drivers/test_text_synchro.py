"""The text synchro against literal replies."""

import select
import threading
from contextlib import closing

import pytest

from rtm10_drivers import visa
from rtm10_drivers.base import DeviceError
from tests.support.instruments import PATIENT_S, Script, build, serving

QUERY = b"API1 ANGLE?\r\n"
READOUT = {"driver": "visa", "query": "API1 ANGLE?", "line_end": "crlf"}


def test_thousandths_and_a_login_with_no_reply(scripted):
    table = {"query": "ANGLE?", "pattern": "<([0-9]{6})", "scale_deg": 0.001, "line_end": "crlf"}
    replies = {b"ANGLE?\r\n": b"<179999\r\n"}
    with scripted("synchro", replies, driver="visa", setup=["NAII"], **table) as (script, synchro):
        synchro.open()
        assert synchro.read_deg() == pytest.approx(179.999)
    assert script.heard.startswith(b"NAII\r\nANGLE?\r\n")


@pytest.mark.parametrize("echo", [b"", QUERY, b"API1 ANGLE?\r"])
@pytest.mark.parametrize("end", [b"\r", b"\n", b"\r\n", b"\n\r"])
def test_any_line_end_and_an_echo(scripted, end, echo):
    with scripted("synchro", {QUERY: echo + b"2.427" + end}, **READOUT) as (_, synchro):
        synchro.open()
        assert [synchro.read_deg() for _ in range(3)] == [2.427] * 3


@pytest.mark.parametrize("reply", [b"123.4", b"12\r", b"12\n", b"1\r3.456\r\n", b"12\n\r"])
def test_an_angle_cut_short_is_refused_though_it_fits_the_pattern(scripted, early_time_outs, reply):
    early_time_outs()
    replies = {QUERY: b"123.456\r\n"}
    with scripted("synchro", replies, **READOUT) as (script, synchro):
        synchro.open()
        script.replies[QUERY] = reply
        with pytest.raises(DeviceError):
            synchro.read_deg()


def test_a_reply_of_another_form_is_shown(scripted, early_time_outs):
    early_time_outs()
    with (
        scripted("synchro", {QUERY: b"ANG=1.5\r\n"}, **READOUT) as (_, synchro),
        pytest.raises(DeviceError, match=r"ANG=1\.5.*pattern"),
    ):
        synchro.open()


@pytest.mark.parametrize(
    ("delay_s", "banner"), [(0.65, b"Welcome\r\n> "), (0.65, b"1\r\n"), (1.3, b"Welcome\r\n")]
)
def test_a_slow_login(monkeypatch, delay_s, banner):
    heard, due = threading.Event(), threading.Event()

    class Waits:
        """The driver's clock. It runs only while the driver waits for the banner."""

        now_s = 0.0

        def monotonic(self):
            return self.now_s

        def select(self, reading, writing, failing, wait_s):
            if due.is_set():
                return select.select(reading, writing, failing, wait_s)
            assert heard.wait(PATIENT_S)
            self.now_s = min(self.now_s + wait_s, delay_s)
            if self.now_s < delay_s:
                return [], [], []
            due.set()
            return select.select(reading, writing, failing, PATIENT_S)

    class Slow(Script):
        def answer(self, received):
            if received.endswith(b"NAII\r\n"):
                heard.set()
                due.wait(PATIENT_S)
            return super().answer(received)

    monkeypatch.setattr(visa, "time", waits := Waits())
    monkeypatch.setattr(visa, "select", waits)
    with serving(Slow({b"NAII\r\n": banner, QUERY: b"2.427\r\n"})) as port:
        where = {"resource": f"TCPIP::127.0.0.1::{port.number}::SOCKET", "timeout_s": PATIENT_S}
        with closing(build("synchro", READOUT | where | {"setup": ["NAII"]})) as synchro:
            synchro.open()
            assert synchro.read_deg() == 2.427
