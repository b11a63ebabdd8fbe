"""Payloads as a station sends them, and a dashboard's model on a clock that the test turns."""

import json

from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from rtm10.dashboard.metrics import make_registry
from rtm10.dashboard.network import Network
from rtm10.dashboard.page_state import page_state
from rtm10.runtime.clock import Clock
from rtm10.runtime.times import from_iso, to_iso

START_S = from_iso("2009-11-11T15:00:00Z")
REAL_S = from_iso("2026-01-01T00:00:00Z")
PERIOD_S = 282.0
OWN_TURN = {"tec_turn_tecu": 5.25, "tec_turn_sigma_tecu": 0.15, "dtec_sigma_tecu": 0.1}


def tec(seq, value=5.0, *, time_s=None, **changes):
    """A result with only the fields that every version sends; `OWN_TURN` has the others."""
    return {
        "schema": 1,
        "simulated": False,
        "seq": seq,
        "time": to_iso(START_S + seq * PERIOD_S if time_s is None else time_s),
        "q_k": 0.5,
        "u_k": -0.25,
        "q_mv": 50.0,
        "u_mv": -25.0,
        "flags": [],
        "tec_tecu": value,
        "dtec_tecu": 0.0,
        "tec_sigma_tecu": 0.2,
        "tec_sigma_abs_tecu": 1.9,
        "rm_rad_m2": 0.44,
        "stokes_sigma_k": 0.02,
        "spurious_q_k": 0.3,
        "spurious_u_k": 0.4,
        "t_bp_k": 0.83,
    } | changes


def status(seq, *, time_s=None, sent_s=REAL_S, **changes):
    return {
        "schema": 1,
        "simulated": False,
        "time": to_iso(START_S + (seq + 0.5) * PERIOD_S if time_s is None else time_s),
        "sent": to_iso(sent_s),
        "state": "observing",
        "devices": {"feed": {"health": "ok"}, "synchro": {"health": "ok"}},
        "alarms": [],
        "tracker": {"phase": "tracking", "fraction": 1.0},
        "seq": seq,
        "backlog": 0,
        "period_s": PERIOD_S,
        "speed": 1.0,
        "heartbeat_s": 10.0,
        "version": "0.1.0",
    } | changes


def alarm(code, message):
    return {"code": code, "message": message, "since": to_iso(START_S)}


def history_reply(command, archive, limit=500):
    later = [row for row in archive if row["seq"] > command["after_seq"]]
    rows = later[:limit]
    result = {"rows": rows, "next_after_seq": rows[-1]["seq"] if later[limit:] else None}
    head = {"schema": 1, "simulated": False, "id": command["id"], "command": "history"}
    return head | {"ok": True, "result": result, "error": None}


def encode(message):
    return message if isinstance(message, bytes) else json.dumps(message).encode()


class Model(Clock):
    def __init__(self):
        self.now_s = 1000.0
        self.network = Network(self)
        self.network.set_broker_problem(None)

    def monotonic_s(self):
        return self.now_s

    def utc_offset_s(self):
        return REAL_S - 1000.0

    def send(self, kind, *messages, station="north", retained=False):
        for message in messages:
            self.network.take(f"rtm10/{station}/{kind}", encode(message), retained)

    def page(self, station="north", revision=None):
        return page_state(self.network, station, revision)

    def seqs(self, station="north"):
        return [row.seq for row in self.network.stations[station].results.rows]

    def exposition(self):
        return generate_latest(make_registry(self.network)).decode()

    def metrics(self):
        families = text_string_to_metric_families(self.exposition())
        return {sample.name: sample for family in families for sample in family.samples}
