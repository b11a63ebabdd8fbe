"""Connects to the configured broker, with its secrets and TLS, by MQTT 5 or else 3.1.1."""

import contextlib
import os
import secrets
import ssl
from collections.abc import AsyncIterator, Callable
from functools import partial
from pathlib import Path

import aiomqtt

from rtm10.config.model import MqttConfig
from rtm10.errors import UserError
from rtm10.formats.text import marked_encoding
from rtm10.mqtt.transport.client import Client, ConnectionClosed, NoAnswer

TIMEOUT_S = 10.0
MQTT5_TIMEOUT_S = 2.0  # Some 3.1.1 brokers, such as amqtt, never answer MQTT 5.
KEEPALIVE_S, SHORT_KEEPALIVE_S = 30, 10
# Where a shell finds a credential: the running service's copy, or the file that it is loaded from.
CREDENTIAL_FOLDERS = (Path("/run/credentials/rtm10.service"), Path("/etc/rtm10"))

_VERSION_REFUSED = "Unsupported protocol version"
# Mosquitto's answer, in MQTT 3.1.1, to a keep-alive above its max_keepalive.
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
    mqtt5: bool = True,
    declare_size: bool = False,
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
        timeout_s=timeout_s,
        keepalive_s=keepalive_s,
        mqtt5=mqtt5,
        declare_size=declare_size,
    )


@contextlib.asynccontextmanager
async def connect(
    config: MqttConfig,
    *,
    identifier: str | None = None,
    will: aiomqtt.Will | None = None,
    declare_size: bool = False,
) -> AsyncIterator[Client]:
    """Connect, and close the socket however the block ends. After an error the will is sent.

    With `declare_size`, an MQTT 5 broker drops a message of over 4 MiB before it is sent to us.
    Subscribe only at QoS 0 then: Mosquitto 2.0.11 sends no more at QoS 1 once it has dropped 20.
    """
    new_client = partial(
        make_client,
        config,
        identifier=identifier,
        will=will,
        timeout_s=TIMEOUT_S,
        declare_size=declare_size,
    )
    try:
        client = await _open(new_client)
    except ConnectionClosed as error:
        raise ConnectionClosed(f"{error}; check mqtt.tls and any client certificate") from error
    except aiomqtt.MqttError as error:
        if getattr(error.__cause__, "verify_code", None) in _STRICT_X509_CODES:
            raise aiomqtt.MqttError(f"{error}. {_STRICT_ADVICE}") from None
        raise
    with contextlib.closing(client):
        yield client
        await client.disconnect()


async def _open(new_client: Callable[..., Client]) -> Client:
    """Try MQTT 5, then 3.1.1, and then a shorter keep-alive, as far as each failure suggests."""
    try:
        return await new_client(mqtt5=True).open(min(MQTT5_TIMEOUT_S, TIMEOUT_S))
    except (ConnectionClosed, NoAnswer):
        pass
    except aiomqtt.MqttCodeError as error:
        if error.rc != _VERSION_REFUSED:
            raise
    try:
        return await new_client(mqtt5=False).open()
    except aiomqtt.MqttCodeError as error:
        if error.rc != _KEEPALIVE_REFUSED:
            raise
    return await new_client(mqtt5=False, keepalive_s=SHORT_KEEPALIVE_S).open()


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
