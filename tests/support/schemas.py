"""Checking a payload against the AsyncAPI document."""

import json

import jsonschema
import pytest

from rtm10.runtime.times import from_iso
from tools import asyncapi

DOCUMENT = json.loads(asyncapi.DOCUMENT.read_text(encoding="utf-8"))
FORMATS = jsonschema.FormatChecker([])


@FORMATS.checks("date-time", raises=ValueError)
def is_utc(text):
    return not isinstance(text, str) or (text.endswith("Z") and from_iso(text) > 0)


def validate(channel, payload):
    message = DOCUMENT["channels"][channel]["messages"][channel]
    is_text = message.get("contentType") == "text/plain"
    value = payload.decode() if is_text else json.loads(payload, parse_constant=pytest.fail)
    schema = message["payload"] | {"components": DOCUMENT["components"]}
    jsonschema.Draft7Validator(schema, format_checker=FORMATS).validate(value)
    return value
