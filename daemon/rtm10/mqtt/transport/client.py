"""Extends aiomqtt's client for an unattended station. Its private names are used only here."""

import asyncio
import contextlib
from collections.abc import Awaitable
from typing import Any, TypeVar

import aiomqtt

from rtm10.mqtt.transport import MAX_MESSAGE_BYTES
from rtm10.mqtt.transport.packet_filter import OnMessage, PacketFilter

T = TypeVar("T")


class ConnectionClosed(aiomqtt.MqttError):
    """The connection ended. MQTT 3.1.1 gives a broker no other way to refuse a message."""


class Client(aiomqtt.Client):
    """An aiomqtt client that bounds incoming packets, and notices a dead link at once."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._filter = PacketFilter(MAX_MESSAGE_BYTES + 1)  # One more shows that it was too long.
        self._sifted = bytearray()
        self._ended: str | None = None
        paho: Any = self._client
        self._receive, self._parse = paho._sock_recv, paho.loop_read
        paho._sock_recv, paho.loop_read = self._give_sifted, self._read

    @property
    def keepalive_s(self) -> int:
        return self._keepalive

    @property
    def lost(self) -> bool:
        return self._disconnected.done()

    def divert(self, take: OnMessage, kept_bytes: int) -> None:
        """Hand each message to `take` as it is read, cut to size. `messages` then stays empty."""
        self._filter.take, self._filter.kept_bytes = take, kept_bytes
        self._client.on_message = None

    async def watch(self, event: asyncio.Event, wall_s: float | None = None) -> bool:
        """Wait until the event is set or the time is up. Raises HungUp if the link ends first."""
        with contextlib.suppress(TimeoutError):
            await self._race(event.wait(), wall_s)
        return event.is_set()

    async def release(self) -> None:
        """Close the socket, which aiomqtt would keep after a time-out on a stalled broker."""
        if self.lost:
            self._disconnected.exception()
        else:
            self._disconnected.set_result(None)
        await asyncio.sleep(0)  # Let its queued callbacks register the socket first.
        self._client._sock_close()

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:  # noqa: ASYNC109
        """Wait for an answer, but fail as soon as the link dies.

        aiomqtt's own would wait out its time-out, and can swallow a cancellation.
        """
        try:
            return await self._race(fut, timeout or self.timeout)
        except TimeoutError:
            raise aiomqtt.MqttError("it did not answer") from None

    async def _race(self, awaited: Awaitable[T], wall_s: float | None) -> T:
        future = asyncio.ensure_future(awaited)
        either: list[asyncio.Future[Any]] = [future, self._disconnected]
        try:
            await asyncio.wait(either, timeout=wall_s, return_when=asyncio.FIRST_COMPLETED)
            if future.done():
                return future.result()
        finally:
            if future is not self._disconnected:
                future.cancel()
        if self.lost:
            raise ConnectionClosed(str(self._disconnected.exception() or "it hung up"))
        raise TimeoutError

    def _on_disconnect(self, *arguments: Any, **options: Any) -> None:
        """Record a disconnection, even one before the broker's greeting, which aiomqtt misses."""
        if self.lost:
            return
        if arguments[3].is_failure:
            self._disconnected.set_exception(ConnectionClosed(self._ended or "it hung up"))
            self._disconnected.exception()  # Nobody need be waiting.
        else:
            self._disconnected.set_result(None)

    def _read(self) -> None:
        try:
            data = self._receive(self._filter.wanted_bytes)
            self._sifted += self._filter.feed(data)
            self._ended = None if data else "it hung up"
        except BlockingIOError:
            return
        except (OSError, ValueError) as error:
            self._ended = str(error)
        while (self._sifted or self._ended) and self._client.socket():
            self._parse()

    def _give_sifted(self, count: int) -> bytes:
        if not (self._sifted or self._ended):
            raise BlockingIOError
        data = bytes(self._sifted[:count])
        del self._sifted[:count]
        return data

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """Watch the socket for writing, but only if it is still open.

        aiomqtt notes the descriptor now and watches it later, even if the link has died by then. A
        serial port may have got the same number, and the event loop would spin on it.
        """

        def write() -> None:
            try:
                client.loop_write()
            except OSError as error:
                if not self.lost:
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)
