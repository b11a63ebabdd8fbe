"""One connection to a broker: paho, driven by the event loop, with aiomqtt's errors and messages.

aiomqtt's own client hides what an MQTT 5 broker states and refuses, and is slow to notice that a
connection has ended.
"""

import asyncio
import contextlib
import socket
import ssl
import traceback
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import aiomqtt
import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from rtm10.mqtt.transport import MAX_MESSAGE_BYTES
from rtm10.mqtt.transport.packet_filter import OnMessage, PacketFilter

NOT_AUTHORIZED, TOO_LARGE = "Not authorized", "Packet too large"  # MQTT 5's own words.
# Well above any message, so that a command that is merely too long still gets its error.
DECLARED_PACKET_BYTES = 4 * MAX_MESSAGE_BYTES
_HUNG_UP = "it hung up"
_MAX_QUEUED = 10_000  # Incoming messages. Past this the newest are dropped.
_PUBLISH_HEADER_BYTES = 10  # At most, besides the topic.
_CONNACK_ID = 0  # No packet has this id.


class ConnectionClosed(aiomqtt.MqttError):
    """The connection has ended. An MQTT 3.1.1 broker has no other way to refuse a message."""


class NoAnswer(aiomqtt.MqttError):
    """The broker has not answered in time."""


class StatedLimits(NamedTuple):
    """What an MQTT 5 broker states on connecting. The defaults are the protocol's."""

    qos: int = 2
    retain: bool = True
    packet_bytes: int = 1 << 28
    in_flight: int = 65535  # Messages that await its acknowledgement.


class _FilteredPaho(paho.Client):
    """A paho client that reads from `filtered`, not its socket. paho has no public hook for it."""

    def __init__(self, identifier: str, mqtt5: bool) -> None:
        protocol = paho.MQTTv5 if mqtt5 else paho.MQTTv311
        super().__init__(
            CallbackAPIVersion.VERSION2, identifier, protocol=protocol, reconnect_on_failure=False
        )
        self.filtered = bytearray()

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self.filtered:
            raise BlockingIOError
        data = bytes(self.filtered[:bufsize])
        del self.filtered[:bufsize]
        return data


class Client:
    """Connects once. Each call raises MqttError if the connection ends or the broker is silent."""

    def __init__(
        self,
        host: str,
        port: int,
        *,
        identifier: str,
        username: str | None,
        password: str | None,
        tls_context: ssl.SSLContext | None,
        will: aiomqtt.Will | None,
        timeout_s: float,
        keepalive_s: int,
        mqtt5: bool,
        declare_size: bool,
    ) -> None:
        self.keepalive_s, self.mqtt5, self.stated = keepalive_s, mqtt5, StatedLimits()
        self._address, self._timeout_s = (host, port), timeout_s
        self._declare_size = declare_size
        self._paho = _FilteredPaho(identifier, mqtt5)
        if username is not None:
            self._paho.username_pw_set(username, password)
        if tls_context:
            self._paho.tls_set_context(tls_context)
        if will:
            self._paho.will_set(will.topic, will.payload, will.qos, will.retain)
        # One byte more shows that a message was too long.
        self._filter = PacketFilter(self._enqueue, MAX_MESSAGE_BYTES + 1, mqtt5=mqtt5)
        self._queue: deque[aiomqtt.Message] = deque()
        self._queue_filled = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._closed: asyncio.Future[str] = self._loop.create_future()  # With the reason.
        self._answers: dict[int, asyncio.Future[list[ReasonCode]]] = {}  # By the packet's id.
        self._in_flight = asyncio.Semaphore(self.stated.in_flight)
        self._socket: socket.socket | None = None  # While the event loop watches it.

    @property
    def lost(self) -> bool:
        return self._closed.done()

    async def __aenter__(self) -> Self:
        return await self.open()

    async def __aexit__(self, *_: object) -> None:
        await self.disconnect()

    async def open(self, timeout_s: float | None = None) -> Self:
        """Connect. Raises MqttCodeError if the broker refuses, and leaves no socket open."""
        opening = self._loop.run_in_executor(None, self._open_socket)
        try:
            await asyncio.shield(opening)
            self._watch_socket()
            (code,) = await self._answer(_CONNACK_ID, timeout_s)
            if code.is_failure:
                raise aiomqtt.MqttCodeError(code)
        except BaseException:
            self.close()
            # After a cancel, the thread may yet open a socket.
            opening.add_done_callback(lambda done: done.exception() or self.close())
            raise
        self._in_flight = asyncio.Semaphore(self.stated.in_flight)
        return self

    async def disconnect(self) -> None:
        """End the connection in order, so that the broker sends no will."""
        try:
            if not self.lost:
                self._paho.disconnect()
                await asyncio.wait([self._closed], timeout=self._timeout_s)
        finally:
            self.close()

    def close(self, reason: str = "the connection was closed") -> None:
        """Close the socket at once. Unless `disconnect` came first, the broker sends the will."""
        self._unwatch_socket()
        if sock := self._paho.socket():
            sock.close()
        if not self.lost:
            self._closed.set_result(reason)

    async def publish(
        self, topic: str, payload: str | bytes = b"", qos: int = 0, retain: bool = False
    ) -> str | None:
        """Send a message. Return the broker's reason if it refuses, as only MQTT 5 can."""
        data = payload.encode() if isinstance(payload, str) else payload
        if _PUBLISH_HEADER_BYTES + len(topic.encode()) + len(data) > self.stated.packet_bytes:
            return TOO_LARGE
        async with self._in_flight if qos else contextlib.nullcontext():
            (code,) = await self._request(lambda: self._paho.publish(topic, data, qos, retain).mid)
        return str(code) if code.is_failure else None

    async def subscribe(self, topic: str | list[tuple[str, int]], qos: int = 0) -> list[ReasonCode]:
        """Subscribe to one filter, or to several with a QoS each. Return the broker's answers."""
        return await self._request(lambda: self._paho.subscribe(topic, qos)[1])

    async def unsubscribe(self, topic: str) -> None:
        await self._request(lambda: self._paho.unsubscribe(topic)[1])

    def set_message_handler(self, on_message: OnMessage, kept_bytes: int) -> None:
        """Pass each message to `on_message`, truncated to `kept_bytes`, and not to `messages`."""
        self._filter.on_message, self._filter.kept_bytes = on_message, kept_bytes

    @property
    def messages(self) -> Self:
        """The incoming messages, for `async for`."""
        return self

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> aiomqtt.Message:
        while not self._queue:
            self._queue_filled.clear()
            try:
                await self.watch(self._queue_filled)
            except ConnectionClosed as error:
                raise ConnectionClosed("the connection was lost") from error
        return self._queue.popleft()

    async def watch(self, event: asyncio.Event, wall_s: float | None = None) -> bool:
        """Wait until the event is set or the time is up. Raises if the connection ends first."""
        await self._wait(asyncio.create_task(event.wait()), wall_s)
        return event.is_set()

    async def _request(self, send: Callable[[], int | None]) -> list[ReasonCode]:
        if self.lost or (packet_id := send()) is None:
            raise ConnectionClosed(self._closed.result() if self.lost else _HUNG_UP)
        return await self._answer(packet_id)

    async def _answer(self, packet_id: int, timeout_s: float | None = None) -> list[ReasonCode]:
        answer: asyncio.Future[list[ReasonCode]] = self._loop.create_future()
        self._answers[packet_id] = answer
        try:
            if not await self._wait(answer, timeout_s or self._timeout_s):
                raise NoAnswer("it did not answer")
        finally:
            del self._answers[packet_id]
        return answer.result()

    async def _wait(self, future: asyncio.Future[Any], wall_s: float | None) -> bool:
        """Return whether the future is done in time, and cancel it if not."""
        try:
            either = [future, self._closed]
            await asyncio.wait(either, timeout=wall_s, return_when=asyncio.FIRST_COMPLETED)
            if self.lost and not future.done():
                raise ConnectionClosed(self._closed.result())
            return future.done()
        finally:
            future.cancel()

    def _open_socket(self) -> None:
        """Open the socket and send CONNECT. This blocks, so it runs on a thread."""
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        if self._declare_size:
            properties.MaximumPacketSize = DECLARED_PACKET_BYTES
        try:
            self._paho.connect(
                *self._address, self.keepalive_s, properties=properties if self.mqtt5 else None
            )
            if isinstance(sock := self._paho.socket(), socket.socket):
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:
            # paho does not close the socket of a failed TLS handshake, and its frames hold it open.
            traceback.clear_frames(error.__traceback__)
            raise aiomqtt.MqttError(str(error)) from error

    def _watch_socket(self) -> None:
        """Let the event loop drive paho. From here on, no other thread touches it."""
        client, loop, sock = self._paho, self._loop, self._paho.socket()
        if not isinstance(sock, socket.socket):
            raise ConnectionClosed(_HUNG_UP)
        self._socket = sock
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_publish = lambda _c, _u, id_, code, _p: self._on_answer(id_, [code])
        client.on_subscribe = lambda _c, _u, id_, codes, _p: self._on_answer(id_, codes)
        client.on_unsubscribe = lambda _c, _u, id_, codes, _p: self._on_answer(id_, codes)
        client.on_socket_close = lambda *_: self._unwatch_socket()
        client.on_socket_register_write = lambda *_: self._watch_writing(True)
        client.on_socket_unregister_write = lambda *_: self._watch_writing(False)
        loop.add_reader(sock, self._drive, self._read)
        self._watch_writing(client.want_write())
        self._timer = loop.call_later(1, self._drive, self._keep_alive)

    def _watch_writing(self, wanted: bool) -> None:
        if self._socket and wanted:
            self._loop.add_writer(self._socket, self._drive, self._paho.loop_write)
        elif self._socket:
            self._loop.remove_writer(self._socket)

    def _unwatch_socket(self) -> None:
        """Call this before the socket closes: a serial port may get its descriptor next."""
        if self._socket:
            self._watch_writing(False)
            self._loop.remove_reader(self._socket)
            self._timer.cancel()
            self._socket = None

    def _drive(self, step: Callable[[], object]) -> None:
        try:
            step()
        except Exception as error:  # Whatever the broker sends must cost only this connection.
            self.close(str(error) or repr(error))

    def _read(self) -> None:
        while sock := self._socket:
            try:
                data = sock.recv(self._filter.wanted_bytes)
            except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
                return
            if not data:
                self.close(_HUNG_UP)
            self._paho.filtered += self._filter.feed(data)
            while self._paho.filtered and self._socket:
                self._paho.loop_read()
            # The event loop cannot see what TLS has decrypted already.
            if not (self._socket and isinstance(sock, ssl.SSLSocket) and sock.pending()):
                return

    def _keep_alive(self) -> None:
        self._timer = self._loop.call_later(1, self._drive, self._keep_alive)
        self._paho.loop_misc()

    def _enqueue(self, topic: str, payload: bytes, retained: bool) -> None:
        if len(self._queue) < _MAX_QUEUED:
            self._queue.append(aiomqtt.Message(topic, payload, 0, retained, 0, None))
            self._queue_filled.set()

    def _on_answer(self, packet_id: int, codes: list[ReasonCode]) -> None:
        if (answer := self._answers.get(packet_id)) and not answer.done():
            answer.set_result(codes)

    def _on_connect(self, _c: Any, _u: Any, _f: Any, code: ReasonCode, properties: Any) -> None:
        names = "MaximumQoS", "RetainAvailable", "MaximumPacketSize", "ReceiveMaximum"
        defaults = zip(names, StatedLimits(), strict=True)
        self.stated = StatedLimits._make(getattr(properties, *default) for default in defaults)
        self._on_answer(_CONNACK_ID, [code])

    def _on_disconnect(
        self, _c: Any, _u: Any, flags: paho.DisconnectFlags, code: ReasonCode, _p: Any
    ) -> None:
        is_explained = flags.is_disconnect_packet_from_server and code and code.is_failure
        self.close(f"{_HUNG_UP}: {code}" if is_explained else _HUNG_UP)
