"""Writes docs/asyncapi.json from the message types: `python -m tools.asyncapi`."""

import inspect
import json
from pathlib import Path
from typing import Any, NamedTuple

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, models_json_schema

from rtm10 import __version__
from rtm10.config.model import STATION_PATTERN
from rtm10.mqtt import commands, messages

DOCUMENT = Path(__file__).resolve().parents[1] / "docs" / "asyncapi.json"
SCHEMAS = "#/components/schemas/"

Json = dict[str, Any]


class Published(NamedTuple):
    kind: type[messages.Message] | None  # None for plain text.
    qos: int
    retain: bool
    when: str


PUBLISHED = {
    "availability": Published(None, 1, True, "On connecting and leaving, and as the last will."),
    "status": Published(messages.Status, 1, True, "On change, and every `heartbeat_s`."),
    "sample": Published(messages.Sample, 0, False, "At each 45° mark."),
    "stokes": Published(messages.Stokes, 0, False, "At each 45° mark, over the last full turn."),
    "turn": Published(messages.Turn, 0, True, "After each turn."),
    "tec": Published(messages.Tec, 1, True, "After each turn: at least once, in order of `seq`."),
    "event": Published(
        messages.Event, 1, False, "As an event begins or ends: at least once, in order of `seq`."
    ),
    "reply": Published(commands.Reply, 1, False, "After each command, for all callers."),
}
COMMAND_SUMMARIES = {
    "start": "Start the feed and observe.",
    "stop": "Stop the feed.",
    "reset": "Clear a fault of the feed and try again.",
}
PAGES: dict[str, type[messages.Part]] = {
    "history": commands.HistoryPage,
    "log": commands.LogPage,
    "events": commands.EventsPage,
    "final": commands.FinalPage,
}


class _Schemas(GenerateJsonSchema):
    def field_is_required(self, field: Any, total: bool) -> bool:
        # The daemon writes every field, even one that has a default.
        return self.mode == "serialization" or super().field_is_required(field, total)

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def build() -> Json:
    channels, operations = {}, {}
    for name, (kind, qos, retain, when) in PUBLISHED.items():
        channels[name] = _channel(name, name, _json_message(kind) if kind else _availability())
        operations[name] = _operation(name, "send", when, qos, retain)
    for name, command in commands.COMMANDS.items():
        summary = COMMAND_SUMMARIES.get(name) or inspect.getdoc(command) or ""
        channels[name] = _channel(name, f"command/{name}", _json_message(command))
        operations[name] = _operation(name, "receive", summary, 1, False) | {
            "description": f"At most {commands.MAX_COMMAND_BYTES} bytes; ignored if retained."
            + (
                ""
                if issubclass(commands.COMMANDS[name], commands.Query)
                else " Needs `mqtt.allow_commands`."
            ),
            "reply": {"channel": {"$ref": "#/channels/reply"}},
        }
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "RTM-10 daemon",
            "version": __version__,
            "description": "What one station sends and receives. Times are UTC, and what is not "
            "known is null. Later versions may add fields, flags and alarm codes.",
        },
        "defaultContentType": "application/json",
        "servers": {"local": {"host": "127.0.0.1:1883", "protocol": "mqtt"}},
        "channels": channels,
        "operations": operations,
        "components": {
            "parameters": {"station": {"description": f"Matches `{STATION_PATTERN}`."}},
            "schemas": _schemas(),
        },
    }


def render() -> str:
    return json.dumps(build(), indent=2, ensure_ascii=False) + "\n"


def _channel(name: str, address: str, message: Json) -> Json:
    return {
        "address": messages.topic("{station}", address),
        "parameters": {"station": {"$ref": "#/components/parameters/station"}},
        "messages": {name: message},
    }


def _operation(name: str, action: str, summary: str, qos: int, retain: bool) -> Json:
    return {
        "action": action,
        "summary": summary,
        "channel": {"$ref": f"#/channels/{name}"},
        "bindings": {"mqtt": {"qos": qos, "retain": retain, "bindingVersion": "0.2.0"}},
    }


def _json_message(kind: type[messages.Part]) -> Json:
    message: Json = {"payload": {"$ref": SCHEMAS + kind.__name__}}
    if "id" in kind.model_fields and kind is not messages.Event:
        message["correlationId"] = {"location": "$message.payload#/id"}
    return message


def _availability() -> Json:
    return {
        "contentType": "text/plain",
        "payload": {"type": "string", "enum": [messages.ONLINE, messages.OFFLINE]},
    }


def _schemas() -> Json:
    sent: list[type[messages.Part]] = [each.kind for each in PUBLISHED.values() if each.kind]
    kinds: list[tuple[type[messages.Part], JsonSchemaMode]] = [
        *((kind, "serialization") for kind in (*sent, *PAGES.values())),
        *((kind, "validation") for kind in commands.COMMANDS.values()),
    ]
    _, found = models_json_schema(
        kinds, ref_template=SCHEMAS + "{model}", schema_generator=_Schemas
    )
    schemas: Json = found["$defs"]
    # Older stations send the same `schema` without the fields that came later.
    fields = messages.Tec.model_fields.items()
    later = [name for name, field in fields if field.default is None]
    for name in (*later, *messages.Tec.model_computed_fields):
        schemas["Tec"]["required"].remove(name)
    schemas["Reply"]["allOf"] = [
        {
            "if": {"properties": {"command": {"const": command}, "ok": {"const": True}}},
            "then": {"properties": {"result": {"$ref": SCHEMAS + page.__name__}}},
        }
        for command, page in PAGES.items()
    ]
    return schemas


if __name__ == "__main__":
    DOCUMENT.write_text(render(), encoding="utf-8")
