"""The AsyncAPI document, against the message types and against the demo's real traffic."""

import json

import jsonschema
import pytest

from tests.support.messages import history_reply, tec
from tests.support.running import PATIENCE_S, Peer, demo
from tests.support.schemas import DOCUMENT, validate
from tools import asyncapi

CHANNELS = {channel["address"]: name for name, channel in DOCUMENT["channels"].items()}
COMMANDS = {
    "log": {"id": "log", "limit": 3, "kinds": ["start", "maps"]},
    "events": {"id": "events", "after_seq": 0},
    "final": {"id": "final", "after_time": "2000-01-01T00:00:00Z"},
    "history": {"id": "page", "after_seq": 1, "from": "2000-01-01T00:00:00Z", "limit": 2},
    "hint": {"id": 2, "tec_tecu": 5},
    "calibrate": {"id": 3, "step": "cancel"},
    "reset": {"id": 4},
    "stop": {"id": 5},
    "start": {"id": 6},
}


def test_the_document_is_up_to_date():
    assert asyncapi.DOCUMENT.read_text(encoding="utf-8") == asyncapi.render(), "run `make docs`"


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ("tec", tec(1, "5")),
        ("tec", tec(1, time="yesterday")),
        ("tec", {key: value for key, value in tec(1).items() if key != "schema"}),
        ("history", {"id": 1, "after": 3}),
        ("reply", history_reply({"id": 1, "after_seq": 0}, [{"seq": 1}])),
    ],
)
def test_the_schemas_refuse_a_wrong_message(channel, message):
    with pytest.raises(jsonschema.ValidationError):
        validate(channel, json.dumps(message))


def test_the_schema_takes_results_of_older_and_of_newer_stations():
    validate("tec", json.dumps(tec(1)))
    validate("tec", json.dumps(tec(1, flags=["not_yet_invented"], novel_tecu=1.0)))


def test_the_newest_fields_are_described_and_required_only_of_the_final_series():
    schemas, newest = DOCUMENT["components"]["schemas"], {"plain", "rm_sigma_rad_m2"}
    assert newest <= schemas["Tec"]["properties"].keys() - set(schemas["Tec"]["required"])
    assert newest | {"made", "version"} <= set(schemas["FinalTec"]["required"])
    assert "amend" not in DOCUMENT["channels"]


def test_the_demo_s_traffic_is_as_the_document_says(broker, tmp_path):
    # An event takes too long to come; tests/recording/test_events.py checks those.
    seen, replies, to_send = {"event"}, {}, dict(COMMANDS)
    with Peer(broker.port) as peer, demo(tmp_path, broker):
        while seen != set(DOCUMENT["channels"]) or len(replies) < len(COMMANDS):
            message = peer.heard.get(timeout=PATIENCE_S)
            _, station, rest = message.topic.split("/", 2)
            channel = CHANNELS[f"rtm10/{{station}}/{rest}"]
            value = validate(channel, message.payload)
            seen.add(channel)
            if DOCUMENT["operations"][channel]["action"] == "send":
                assert message.qos == DOCUMENT["operations"][channel]["bindings"]["mqtt"]["qos"]
            if channel == "reply" and value["id"] == COMMANDS[value["command"]]["id"]:
                replies[value["command"]] = value
            while to_send and channel == "tec" and value["seq"] >= 4:
                name, command = to_send.popitem()
                peer.send(f"{station}/command/{name}", command)

        with Peer(broker.port) as late:
            late.send(f"{station}/end", b"")
            retained = set()
            while not (message := late.heard.get(timeout=PATIENCE_S)).topic.endswith("/end"):
                retained |= {message.topic.split("/", 2)[2]} if message.retain else set()
    assert retained == {name for name, each in asyncapi.PUBLISHED.items() if each.retain}
    assert [row["seq"] for row in replies["history"]["result"]["rows"]] == [2, 3]
