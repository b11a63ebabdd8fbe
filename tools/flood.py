"""Floods of commands for a station on a loopback broker, for tests and long runs."""

import itertools
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass

from rtm10.mqtt.transport.packet_filter import packet

FLAT_OUT = 200_000  # A second: more than Mosquitto takes.
_MEGABYTE = b'{"id":"big","pad":[' + b"[]," * 333_000 + b"0]}"  # Costly to parse.


@dataclass(frozen=True)
class Flood:
    command: str
    per_s: float
    payload: Callable[[int], bytes]
    obeyed: bool = False  # It changes what the station does.


def _plain(number: int) -> bytes:
    return b'{"id":"flood-%d"}' % number


FLOODS = {
    "history": Flood("history", 150, _plain),
    "log": Flood("log", 150, _plain),
    "small": Flood("history", FLAT_OUT, _plain),
    "unknown": Flood("nonsense", FLAT_OUT, _plain),
    "megabytes": Flood("history", 40, lambda _: _MEGABYTE),
    "giants": Flood("history", 1, lambda _: _MEGABYTE * 64),
    "nested": Flood("hint", 5000, lambda _: b"[" * 4000),
    "malformed-stops": Flood("stop", FLAT_OUT, lambda number: b'{"id":%d,' % number),
    "nested-stops": Flood("stop", 5000, lambda _: b'{"id":' + b"[" * 4000),
    "megabyte-stops": Flood("stop", 40, lambda _: _MEGABYTE),
    "stops": Flood("stop", FLAT_OUT, _plain, obeyed=True),
    "starts": Flood("start", FLAT_OUT, _plain, obeyed=True),
}
HARMLESS = [name for name, each in FLOODS.items() if not each.obeyed]


def flood(port: int, kind: str, seconds: float, station: str = "sim") -> int:
    """Send one of FLOODS, and return how many commands went. It ends early if the broker does.

    The packets are made here, since a client library is slower than the daemon that it is to try.
    """
    chosen, sent = FLOODS[kind], 0
    topic = _text(f"rtm10/{station}/command/{chosen.command}")
    numbers = itertools.count(time.time_ns())
    try:
        with socket.create_connection(("127.0.0.1", port), timeout=seconds + 5) as link:
            link.sendall(packet(0x10, _text("MQTT") + b"\x04\x02\x00\x3c" + _text("")))
            link.recv(4)
            # Or seconds of the flood would still be on their way when its time is up.
            link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 16)
            began_s = time.monotonic()
            while (elapsed_s := time.monotonic() - began_s) < seconds:
                due = min(int(elapsed_s * chosen.per_s) + 1 - sent, 500)
                payloads = map(chosen.payload, itertools.islice(numbers, due))
                link.sendall(b"".join(packet(0x30, topic + payload) for payload in payloads))
                sent += due
                time.sleep(0.002)
            link.sendall(packet(0xC0, b""))  # A ping, answered once the broker has read all.
            link.recv(2)
    except OSError:
        pass
    return sent


def _text(text: str) -> bytes:
    return len(text).to_bytes(2, "big") + text.encode()
