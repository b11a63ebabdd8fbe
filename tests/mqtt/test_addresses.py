"""IPv6 hosts, strict certificate checks, and credentials seen from a shell."""

import asyncio
import gc
import os
import socket
import ssl
import subprocess

import aiomqtt
import pytest
from pydantic import ValidationError

from rtm10.commissioning.broker_check import check_broker
from rtm10.config.model import Config, MqttConfig
from rtm10.mqtt.transport.connection import connect
from rtm10_sim.mosquitto import Mosquitto, free_port
from tests.support.needs import program


@pytest.mark.parametrize("host", ["::1", "[::1]"])
def test_an_ipv6_address_with_or_without_brackets(tmp_path, host):
    program("mosquitto")
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("needs IPv6 on loopback")
    with Mosquitto(tmp_path, f"allow_anonymous true\nlistener {(port := free_port())} ::1"):
        finding = check_broker(Config(mqtt=MqttConfig(host=host, port=port)))
    assert (finding.verdict, finding.detail.split()[0]) == ("ok", f"[::1]:{port}")


@pytest.mark.parametrize("host", ["[::1]:1883", "localhost:1883", "mqtt://localhost", "[::1", "[]"])
def test_a_host_with_more_than_a_host_is_a_mistake(host):
    with pytest.raises(ValidationError, match="only a name or an address"):
        MqttConfig(host=host)


# Paho leaves the socket of a failed handshake to the garbage collector.
@pytest.mark.filterwarnings("ignore:unclosed <ssl.SSLSocket:ResourceWarning")
async def test_the_advice_mends_an_authority_that_python_3_13_rejects(
    central, secrets, tmp_path, monkeypatch
):
    def strict(default=ssl.create_default_context, **options):
        context = default(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    async def log_in(*extensions):
        command = [program("openssl"), "req", "-x509", "-key", secrets / "certs/ca.key"]
        command += ["-subj", "/CN=ca", "-out", tmp_path / "ca.crt", *extensions]
        await asyncio.to_thread(subprocess.run, command, check=True)
        async with connect(central.with_password("north", ca_file=tmp_path / "ca.crt")):
            pass

    monkeypatch.setattr(ssl, "create_default_context", strict)
    with pytest.raises(aiomqtt.MqttError, match=r"key usage.*`-addext keyUsage=keyCertSign`"):
        await log_in()
    await log_in("-addext", "keyUsage=keyCertSign")
    gc.collect()


def test_a_shell_finds_the_services_credential_or_is_told_how(
    central, secrets, tmp_path, monkeypatch
):
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    monkeypatch.setattr("rtm10.mqtt.transport.connection.CREDENTIAL_FOLDERS", (tmp_path, secrets))
    mqtt = central.with_password("north", password_file=None, password_credential="north.password")
    config = Config(station="north", mqtt=mqtt)
    assert check_broker(config).verdict == "ok"
    monkeypatch.setattr(os, "access", lambda *_: False)  # Root could read it whatever its mode.
    finding = check_broker(config)
    assert (finding.verdict, "use sudo" in finding.detail) == ("skipped", True)
