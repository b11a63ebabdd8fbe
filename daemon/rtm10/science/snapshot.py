"""State as bytes and back, bit for bit: JSON with a checksum, and no pickle."""

import base64
import dataclasses
import json
import zlib
from collections.abc import Iterable
from enum import Enum
from typing import Any

import numpy as np

_DTYPES = ("<f8", "<c16", "<i8", "|u1", "|b1")


def encode(state: object, version: int) -> bytes:
    """Dataclasses, enums, arrays, tuples, lists and plain values, nested in any way."""
    text = json.dumps([version, _plain(state)], separators=(",", ":"))
    return zlib.compress(text.encode(), 1)


def decode(snapshot: bytes, version: int, types: Iterable[type]) -> Any:
    """Only the given dataclasses and enums are ever built. Raises ValueError."""
    known = {kind.__name__: kind for kind in types}
    try:
        found, state = json.loads(zlib.decompress(snapshot))
        if found == version:
            return _built(state, known)
    except (zlib.error, ValueError, TypeError, KeyError) as error:
        raise ValueError(f"the snapshot is damaged: {error}") from error
    raise ValueError(f"the snapshot has version {found}, and this program reads {version}")


def _plain(value: Any) -> Any:
    if isinstance(value, Enum):
        return {type(value).__name__: [value.value]}
    if dataclasses.is_dataclass(value):
        fields = {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {type(value).__name__: fields}
    if isinstance(value, np.ndarray):
        data = value.astype(value.dtype.newbyteorder("<"))
        return {"array": [data.dtype.str, data.shape, base64.b64encode(data.tobytes()).decode()]}
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, tuple):
        return {"tuple": [_plain(item) for item in value]}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _built(value: Any, known: dict[str, type]) -> Any:
    if isinstance(value, list):
        return [_built(item, known) for item in value]
    if not isinstance(value, dict):
        return value
    ((name, content),) = value.items()
    if name == "array":
        dtype, shape, data = content
        if dtype not in _DTYPES:
            raise TypeError(f"an array of {dtype}")
        return np.frombuffer(base64.b64decode(data), dtype).reshape(shape).copy()
    if name == "complex":
        return complex(*content)
    if name == "tuple":
        return tuple(_built(content, known))
    if isinstance(content, list):
        return known[name](*content)
    return known[name](**{key: _built(item, known) for key, item in content.items()})
