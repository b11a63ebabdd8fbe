"""Reading the TOML file, and naming every mistake in it by its key."""

import difflib
import re
import tomllib
import unicodedata
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from rtm10.config.model import Config
from rtm10.errors import UserError
from rtm10.formats.text import marked_encoding

MAX_BYTES = 1 << 20
_MOST_KEY_PARTS = 32
_KEY_SHOWN = 80
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{{_MOST_KEY_PARTS}}}")
_INVISIBLE = re.compile("[\u00a0\u00ad\u2000-\u200f\u202f\u2060\u3000\ufeff]")
_TYPOGRAPHIC = re.compile("[\u00ab\u00bb\u2010-\u2015\u2018-\u201f\u2212]")  # Quotes and dashes.
_NOT_TEXT = re.compile(r"\s*(?:[+-]?\d[\d_.,eE+:TZ -]*|true|false)\s*")
_QUOTED_TYPES = ("float_type", "int_type", "bool_type", "datetime_type", "literal_error")


class ConfigError(UserError):
    def __init__(self, path: Path, mistakes: list[str]) -> None:
        super().__init__(f"{path}: {'; '.join(mistakes)}")
        self.mistakes = mistakes


def load_config(path: Path | None) -> Config:
    """Read the file's settings, or the paper's for None. Device tables are left unchecked."""
    if path is None:
        return Config()
    config, mistakes = parse_config(read_toml(path), path)
    if config is None:
        raise ConfigError(path, mistakes)
    return config


def parse_config(table: dict[str, Any], path: Path) -> tuple[Config | None, list[str]]:
    try:
        return Config.model_validate(table, context={"folder": path.absolute().parent}), []
    except ValidationError as error:
        return None, describe_mistakes(error, Config)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(path, [str(error.strerror)]) from error
    if len(raw) > MAX_BYTES:
        raise ConfigError(path, ["larger than 1 MiB, so not a configuration"])
    try:
        text = re.sub("\r\n?", "\n", raw.decode(marked_encoding(raw) or "utf-8"))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ConfigError(path, [f"line {line} is not UTF-8; save the file as UTF-8"]) from error
    # Before parsing, whose time and memory grow with the square of a key's parts.
    if found := _DEEP_KEY.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise ConfigError(path, [f"line {line}: a key has over {_MOST_KEY_PARTS} parts"])
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        why = f"{str(error)[-200:]}{_syntax_advice(text, str(error))}"
        raise ConfigError(path, [f"not valid TOML: {why}"]) from error
    except ValueError as error:  # Python's own limit on the digits of an integer.
        raise ConfigError(path, ["not valid TOML: an integer has thousands of digits"]) from error
    if huge := [
        key for key, value in _values(table) if isinstance(value, int) and abs(value) >> 63
    ]:
        raise ConfigError(path, [f"{key}: larger than an integer of TOML can be" for key in huge])
    return table


def invisible_characters(table: dict[str, Any]) -> list[str]:
    """Name each text value that holds a no-break space or its like, as pasted text can."""
    return [
        f"{key}: holds {_described(found[0])}"
        for key, value in _values(table)
        if isinstance(value, str) and (found := _INVISIBLE.search(value))
    ]


def _values(table: dict[str, Any]) -> Iterator[tuple[str, object]]:
    """Yield every plain value, those in lists too, with its dotted key."""
    waiting = deque(table.items())
    while waiting:
        key, value = waiting.popleft()
        if isinstance(value, dict):
            waiting += [(f"{key[:_KEY_SHOWN]}.{name}", inner) for name, inner in value.items()]
        elif isinstance(value, list):
            waiting += [(key, inner) for inner in value]
        else:
            yield key[:_KEY_SHOWN], value


def _syntax_advice(text: str, error: str) -> str:
    """Name what a word processor or a habit has put into the line at which parsing failed."""
    place = re.search(r"\(at line (\d+), column \d+\)$", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].partition("#")[0]
    if found := _INVISIBLE.search(line) or _TYPOGRAPHIC.search(line):
        return f"; the line holds {_described(found[0])}, so type it again"
    return "; write decimals with a point" if re.search(r"= *[+-]?\d+,\d", line) else ""


def _described(character: str) -> str:
    return f"the character {unicodedata.name(character).lower()} (U+{ord(character):04X})"


def describe_mistakes(error: ValidationError, model: type[BaseModel], table: str = "") -> list[str]:
    """Describe each mistake in a line. No value is quoted: it might be a misplaced password."""
    lines = []
    for mistake in error.errors():
        location = [str(part)[:_KEY_SHOWN] for part in mistake["loc"]]
        key = ".".join(filter(None, [table, *location]))
        if mistake["type"] == "extra_forbidden":
            lines.append(f"{key}: unknown key{_suggestion(model, location)}")
        elif mistake["type"] == "missing":
            lines.append(f"{key}: required")
        elif mistake["type"] == "model_type" and key:
            lines.append(f"{key}: should be a table, [{key}]")
        else:
            message = mistake["msg"].removeprefix("Value error, ").removeprefix("Input ")
            value = mistake["input"]
            quoted = isinstance(value, str) and _NOT_TEXT.fullmatch(value)
            if quoted and mistake["type"] in _QUOTED_TYPES:
                message += "; in quotes it is text, so write it without them"
            lines.append(f"{key}: {message}" if key else message)
    return lines


def _suggestion(model: type[BaseModel], location: list[str]) -> str:
    *table, name = location
    keys = list(_keys(model))
    neighbours = [key[-1] for key in keys if list(key[:-1]) == table]
    elsewhere = [".".join(key) for key in keys if key[-1] == name]
    longer = [key for key in neighbours if key.startswith(name.lower())]
    guesses = elsewhere or longer or difflib.get_close_matches(name.lower(), neighbours)
    return f"; did you mean {guesses[0]}?" if guesses else f"; known keys: {', '.join(neighbours)}"


def _keys(model: type[BaseModel]) -> list[tuple[str, ...]]:
    keys: list[tuple[str, ...]] = []
    for name, field in model.model_fields.items():
        keys.append((field.alias or name,))
        if isinstance(field.default, BaseModel):
            keys += [(name, *key) for key in _keys(type(field.default))]
    return keys
