"""`rtm10 status` beside stations of other versions."""

import time

import pytest

from tests.support.commands import rtm10
from tests.support.messages import OWN_TURN, status, tec
from tests.support.running import Peer


@pytest.mark.parametrize("more", [{}, OWN_TURN | {"novel_tecu": 1.0}], ids=["older", "newer"])
def test_status_shows_the_result_with_any_fields_and_flags(more, broker):
    with Peer(broker.port) as peer:
        for name, message in {
            "availability": b"online",
            "status": status(1, sent_s=time.time(), heartbeat_s=600.0),
            "tec": tec(1, flags=["implausible", "not_yet_invented"], **more),
        }.items():
            peer.send(f"north/{name}", message, retain=True).wait_for_publish()
    shown = rtm10("status", "--broker", broker.address, "--station", "north")
    assert shown.returncode == 0
    assert "5.00 ± 0.20 TECU" in shown.stdout and "[implausible, not_yet_invented]" in shown.stdout
