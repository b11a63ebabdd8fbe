"""Makes a client for the configured broker, with its secrets and TLS."""

import contextlib
import os
import secrets
import socket
import ssl
from collections.abc import AsyncIterator
from pathlib import Path

import aiomqtt

from rtm10.config.model import MqttConfig
from rtm10.errors import UserError
from rtm10.formats.text import marked_encoding
from rtm10.mqtt.transport.client import Client, ConnectionClosed

TIMEOUT_S = 10.0
KEEPALIVE_S, SHORT_KEEPALIVE_S = 30, 10
# Where a shell finds a credential: the running service's copy, or the file that it is loaded from.
CREDENTIAL_FOLDERS = (Path("/run/credentials/rtm10.service"), Path("/etc/rtm10"))

# Mosquitto's answer to a keep-alive above its max_keepalive.
_KEEPALIVE_REFUSED = "Client identifier not valid"
_STRICT_X509_CODES = range(78, 95)  # OpenSSL's X509_V_ERR_* that strict checking adds.
_STRICT_ADVICE = (
    "Python 3.13 checks certificates strictly. Issue the authority again from its own key, with "
    "`-addext keyUsage=keyCertSign`; see Certificates in docs/mqtt.md"
)


class SecretOutOfReach(UserError):
    """The service gets this secret from systemd, and this user cannot read it."""


def make_client(
    config: MqttConfig,
    *,
    identifier: str | None = None,
    will: aiomqtt.Will | None = None,
    timeout_s: float = TIMEOUT_S,
    keepalive_s: int = KEEPALIVE_S,
) -> Client:
    """Make a client for one connection. A reused one would resend the publishes that failed."""
    try:
        config.host.encode("idna")
    except UnicodeError:
        raise UserError(f"mqtt.host: {config.host!r} is not a host name") from None
    return Client(
        config.host,
        config.port,
        username=config.username,
        password=read_password(config),
        tls_context=tls_context(config),
        # A broker may refuse an empty one, but must take 23 letters and digits.
        identifier=identifier or f"rtm10{secrets.token_hex(9)}",
        will=will,
        timeout=timeout_s,
        keepalive=keepalive_s,
        max_queued_incoming_messages=10_000,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


@contextlib.asynccontextmanager
async def connect(
    config: MqttConfig, *, identifier: str | None = None, will: aiomqtt.Will | None = None
) -> AsyncIterator[Client]:
    """Connect, and close the socket however the block ends. After an error the will is sent."""
    async with contextlib.AsyncExitStack() as stack:
        for keepalive_s in (KEEPALIVE_S, SHORT_KEEPALIVE_S):
            client = make_client(
                config,
                identifier=identifier,
                will=will,
                timeout_s=TIMEOUT_S,
                keepalive_s=keepalive_s,
            )
            stack.push_async_callback(client.release)
            try:
                await _greet(client)
                break
            except aiomqtt.MqttCodeError as error:
                if error.rc != _KEEPALIVE_REFUSED or keepalive_s == SHORT_KEEPALIVE_S:
                    raise
        try:
            yield client
        except aiomqtt.MqttError as error:
            if client.lost and not isinstance(error, ConnectionClosed):
                raise ConnectionClosed("it hung up") from error
            raise
        await client.__aexit__(None, None, None)


async def _greet(client: Client) -> None:
    try:
        await client.__aenter__()
    except ConnectionClosed as error:
        raise ConnectionClosed(f"{error}; check mqtt.tls and any client certificate") from error
    except aiomqtt.MqttError as error:
        if getattr(error.__context__, "verify_code", None) in _STRICT_X509_CODES:
            raise aiomqtt.MqttError(f"{error}. {_STRICT_ADVICE}") from None
        raise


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
    """Return the file that holds a secret: systemd's credential, or else one a shell can read."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if credential and folder:
        return Path(folder) / credential
    if not credential or (file and os.access(file, os.R_OK)):
        return file
    places = [file] if file else [folder / credential for folder in CREDENTIAL_FOLDERS]
    for path in places:
        if os.access(path, os.R_OK):
            return path
    raise SecretOutOfReach(
        f"mqtt: cannot read the credential {credential} in {' or '.join(map(str, places))}; "
        "use sudo, or name a file that you can read in password_file or key_file"
    )
