"""Making a client for the configured broker, with its secrets and TLS."""

import asyncio
import contextlib
import os
import socket
import ssl
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

import aiomqtt

from rtm10.config.model import MqttConfig
from rtm10.errors import UserError
from rtm10.formats.text import marked_encoding

TIMEOUT_S = 10.0
KEEPALIVE_S = 30


class _Client(aiomqtt.Client):
    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt notes the descriptor now and watches it later, even if the link has died by then.

        A serial port may have got the same number, and the event loop would spin on it.
        """

        def write() -> None:
            try:
                client.loop_write()
            except OSError as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)


def make_client(
    config: MqttConfig,
    *,
    identifier: str | None = None,
    will: aiomqtt.Will | None = None,
    timeout_s: float = TIMEOUT_S,
) -> aiomqtt.Client:
    """Make one for each connection: a reused client resends the publishes that had failed."""
    try:
        config.host.encode("idna")
    except UnicodeError:
        raise UserError(f"mqtt.host: {config.host!r} is not a host name") from None
    return _Client(
        config.host,
        config.port,
        username=config.username,
        password=read_password(config),
        tls_context=tls_context(config),
        identifier=identifier,
        will=will,
        timeout=timeout_s,
        keepalive=KEEPALIVE_S,
        max_queued_incoming_messages=10_000,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


@contextlib.asynccontextmanager
async def connect(
    config: MqttConfig, *, identifier: str | None = None, will: aiomqtt.Will | None = None
) -> AsyncIterator[aiomqtt.Client]:
    """A connection that leaves nothing open, however it fails. A failure sends the will."""
    client = make_client(config, identifier=identifier, will=will, timeout_s=TIMEOUT_S)
    try:
        try:
            await client.__aenter__()
        except aiomqtt.MqttError as error:
            if str(error) != "Operation timed out":
                raise
            # aiomqtt says no more than that when the broker hangs up before its greeting.
            raise aiomqtt.MqttError(
                "it did not answer, or hung up; check mqtt.tls and any client certificate"
            ) from error
        yield client
        await client.__aexit__(None, None, None)
    finally:
        # After a time-out aiomqtt keeps the socket, and a stalled broker would collect many.
        if client._disconnected.done():
            client._disconnected.exception()
        else:
            client._disconnected.set_result(None)
        await asyncio.sleep(0)  # Let its queued callbacks register the socket first.
        client._client._sock_close()


def read_password(config: MqttConfig) -> str | None:
    path = _secret_path(config.password_file, config.password_credential)
    if path is None:
        return None
    try:
        raw = path.read_bytes()
        return raw.decode(marked_encoding(raw) or "utf-8").rstrip("\r\n")
    except OSError as error:
        raise UserError(f"mqtt: cannot read the password in {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise UserError(f"mqtt: the password in {path} is not UTF-8") from None


def tls_context(config: MqttConfig) -> ssl.SSLContext | None:
    if not config.tls:
        return None
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
    except OSError as error:
        raise UserError(f"mqtt.ca_file: cannot load {config.ca_file}: {error}") from None
    if config.cert_file:
        key = _secret_path(config.key_file, config.key_credential)
        try:
            # The empty password keeps OpenSSL from prompting for an encrypted key.
            context.load_cert_chain(config.cert_file, key, password="")
        except OSError as error:
            raise UserError(
                f"mqtt.cert_file: cannot load {config.cert_file} with its key {key}: {error}"
            ) from None
    return context


def _secret_path(file: Path | None, credential: str | None) -> Path | None:
    """The credential under systemd, else the file, so that one configuration serves a shell too."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if credential and folder:
        return Path(folder) / credential
    if credential and not file:
        raise UserError(
            f"mqtt: the credential {credential} exists only under systemd; "
            "add password_file or key_file for use from a shell"
        )
    return file
