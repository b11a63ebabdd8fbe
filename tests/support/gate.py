"""A gate before a real Mosquitto that hangs up on what a hosted broker's policy would forbid."""

import contextlib
import select
import socket
import socketserver
import threading

CONNECT, PUBLISH, SUBSCRIBE = 1, 3, 8
VERSION_REFUSED = b"\x20\x02\x00\x01"
IDENTIFIER_REJECTED = b"\x20\x02\x00\x02"


class Gate(socketserver.ThreadingTCPServer):
    """`topics` and `filters` are the ends of forbidden names. They may be changed at any time.

    It refuses MQTT 5, unless `mqtt5` is True. With "hang up" or "silence" it does so instead.
    """

    def __init__(
        self, broker, topics=(), filters=(), will_flags=0, max_keepalive_s=65535, mqtt5=False
    ):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.broker, self.port = broker, self.server_address[1]
        self.topics, self.filters = topics, filters
        self.will_flags, self.max_keepalive_s = will_flags, max_keepalive_s
        self.mqtt5, self.closing = mqtt5, False

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,)).start()
        return self

    def __exit__(self, *_):
        self.closing = True
        self.shutdown()
        self.server_close()

    def farewell(self, kind, body):
        """What is said before hanging up; None if the packet may pass."""
        if kind == CONNECT and body[6] == 5 and self.mqtt5 is not True:
            return b"" if self.mqtt5 == "hang up" else VERSION_REFUSED
        if kind == CONNECT and int.from_bytes(body[8:10]) > self.max_keepalive_s:
            return IDENTIFIER_REJECTED  # As Mosquitto does, in versions after ours.
        forbidden = (
            (kind == CONNECT and body[7] & self.will_flags)
            or (kind == PUBLISH and _text(body).endswith(self.topics))
            or (
                kind == SUBSCRIBE
                and _text(body[3 if self.mqtt5 is True else 2 :]).endswith(self.filters)
            )
        )
        return b"" if forbidden else None


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        client, gate = self.request, self.server
        with (
            contextlib.suppress(OSError, IndexError),
            socket.create_connection(("127.0.0.1", gate.broker.port)) as broker,
        ):
            for link in (client, broker):
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while not gate.closing:
                ready = select.select([client, broker], [], [], 0.05)[0]
                if broker in ready:
                    if not (data := broker.recv(1 << 16)):
                        return
                    client.sendall(data)
                if client in ready:
                    head = client.recv(2, socket.MSG_WAITALL)
                    while head[-1] > 127 and len(head) < 5:
                        head += bytes([client.recv(1)[0]])
                    length = sum((byte & 127) << 7 * n for n, byte in enumerate(head[1:]))
                    body = client.recv(length, socket.MSG_WAITALL) if length else b""
                    if gate.mqtt5 == "silence" and head[0] >> 4 == CONNECT and body[6] == 5:
                        continue
                    if (farewell := gate.farewell(head[0] >> 4, body)) is not None:
                        client.sendall(farewell)
                        return
                    broker.sendall(head + body)


def _text(body):
    return body[2 : 2 + int.from_bytes(body[:2])].decode()
