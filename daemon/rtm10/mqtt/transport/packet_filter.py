"""Takes incoming messages out of the broker's byte stream, and leaves the other packets to paho.

paho reads small messages more slowly than a broker sends them, so a `stop` would wait behind a
flood. It also holds a whole packet in several copies, and MQTT 3.1.1 lets that be 256 MB.
"""

from collections.abc import Callable

from rtm10.mqtt.transport import MAX_MESSAGE_BYTES

OnMessage = Callable[[str, bytes, bool], None]  # Topic, payload, and whether it was retained.

_MAX_HELD_BYTES = MAX_MESSAGE_BYTES + (1 << 17)  # With room for the topic and the properties.
_PUBLISH, _PUBACK, _RETAIN, _QOS = 0x30, 0x40, 0x01, 0x06
# Mosquitto's message_size_limit gives a reason that no PUBACK may have, and paho would hang up.
_TOO_LARGE, _QUOTA_EXCEEDED = b"\x95", b"\x97"
# About fifty small commands. Short reads let the sampler run between them, even in a flood.
_LEAST_READ_BYTES = 1 << 11
_MOST_READ_BYTES = 1 << 18


class PacketFilter:
    """Gives each message to `on_message`, with its payload cut to `kept_bytes`."""

    def __init__(self, on_message: OnMessage, kept_bytes: int, *, mqtt5: bool) -> None:
        self.on_message, self.kept_bytes, self._mqtt5 = on_message, kept_bytes, mqtt5
        self._held = bytearray()
        self._to_skip = 0

    @property
    def wanted_bytes(self) -> int:
        """The number of bytes to read next, which is small except within a large packet."""
        return min(max(self._to_skip, len(self._held), _LEAST_READ_BYTES), _MOST_READ_BYTES)

    def feed(self, data: bytes) -> bytes:
        """Take bytes, and return whole packets for paho. This raises if they are not MQTT."""
        skipped = min(self._to_skip, len(data))
        self._to_skip -= skipped
        held, passed, at = self._held, bytearray(), 0
        held += data[skipped:]
        while header := _read_length(held, at + 1):
            start, length = header
            end = start + min(length, _MAX_HELD_BYTES)
            if end > len(held):
                break
            first, body = held[at], held[start:end]
            if first == _PUBACK and body[2:3] == _TOO_LARGE:
                body[2:3] = _QUOTA_EXCEEDED
            is_message = first & 0xF0 == _PUBLISH
            passed += self._take_message(first, body) if is_message else packet(first, body)
            at = start + length
        self._to_skip += max(0, at - len(held))
        del held[:at]
        return bytes(passed)

    def _take_message(self, first: int, body: bytearray) -> bytes:
        """Call `on_message`. Above QoS 0, return the packet less its payload, for paho to ack."""
        topic_end = 2 + int.from_bytes(body[:2])
        start = id_end = topic_end + (2 if first & _QOS else 0)
        if self._mqtt5:  # Skip its properties. Most have none, and a flood must be read fast.
            start = sum(_read_length(body, start) or [len(body)]) if body[start] else start + 1
        topic = body[2:topic_end].decode(errors="replace")
        self.on_message(topic, bytes(body[start : start + self.kept_bytes]), bool(first & _RETAIN))
        return packet(first, body[:id_end] + b"\0" * self._mqtt5) if first & _QOS else b""


def packet(first: int, body: bytes | bytearray) -> bytes:
    """Put MQTT's fixed header before a packet's body."""
    head, length = [first], len(body)
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes([*head, length]) + body


def _read_length(data: bytearray, at: int) -> tuple[int, int] | None:
    """Decode one of MQTT's lengths. Return where it ends and its value; None if it is cut off."""
    length = 0
    for place in range(4):
        if (index := at + place) >= len(data):
            return None
        length |= (data[index] & 127) << 7 * place
        if data[index] < 128:
            return index + 1, length
    raise ValueError("it does not speak MQTT")
