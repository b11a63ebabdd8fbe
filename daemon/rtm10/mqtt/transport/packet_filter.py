"""Splits the broker's byte stream into packets, so that large or many ones cost little.

paho holds a whole packet, of up to 256 MB, in several copies, and is slower than a broker.
"""

from collections.abc import Callable

OnMessage = Callable[[str, bytes, bool], None]  # Topic, payload, and whether it was retained.

_PUBLISH, _RETAIN, _QOS = 0x30, 0x01, 0x06
_LONGEST_HEAD = 2 + 65535 + 2  # The topic with its length, and the packet's id.
_LEAST_READ_BYTES = 1 << 11  # Fifty small commands: a reading needs many passes of the event loop.
_MOST_READ_BYTES = 1 << 18


class PacketFilter:
    """Cuts each payload to `kept_bytes`. With `take`, messages go there and not to paho."""

    def __init__(self, kept_bytes: int) -> None:
        self.kept_bytes = kept_bytes
        self.take: OnMessage | None = None
        self._held = bytearray()
        self._to_skip = 0

    @property
    def wanted_bytes(self) -> int:
        """The number of bytes to read next, which is small except within a large packet."""
        return min(max(self._to_skip, len(self._held), _LEAST_READ_BYTES), _MOST_READ_BYTES)

    def feed(self, data: bytes) -> bytes:
        """Take bytes, and return whole packets for paho. Raises ValueError if it is not MQTT."""
        skipped = min(self._to_skip, len(data))
        self._to_skip -= skipped
        held, passed, at = self._held, bytearray(), 0
        held += data[skipped:]
        while head := _head(held, at):
            start, length = head
            end = start + min(length, _LONGEST_HEAD + self.kept_bytes)
            if end > len(held):
                break
            passed += self._sift(held[at], bytes(held[start:end]))
            at = start + length
        self._to_skip += max(0, at - len(held))
        del held[:at]
        return bytes(passed)

    def _sift(self, first: int, body: bytes) -> bytes:
        if first & 0xF0 == _PUBLISH:
            topic_end = 2 + int.from_bytes(body[:2])
            start = topic_end + (2 if first & _QOS else 0)
            body = body[: start + self.kept_bytes]
            if self.take:
                topic = body[2:topic_end].decode(errors="replace")
                self.take(topic, body[start:], bool(first & _RETAIN))
                if not first & _QOS:  # Otherwise paho must still acknowledge it.
                    return b""
        return packet(first, body)


def packet(first: int, body: bytes) -> bytes:
    """Put MQTT's fixed header before a packet's body."""
    head, length = [first], len(body)
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes([*head, length]) + body


def _head(held: bytearray, at: int) -> tuple[int, int] | None:
    """Return where the body of the packet at `at` starts, and its length, once they are known."""
    length = 0
    for place in range(4):
        if (index := at + 1 + place) >= len(held):
            return None
        length |= (held[index] & 127) << 7 * place
        if held[index] < 128:
            return index + 1, length
    raise ValueError("it does not speak MQTT")
