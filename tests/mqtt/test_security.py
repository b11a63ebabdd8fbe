"""TLS, passwords, client certificates and the access list, on the shipped central broker."""

import asyncio
import json
import os
import re
import shutil
import subprocess

import aiomqtt
import psutil
import pytest

from rtm10.errors import UserError
from rtm10.mqtt.transport.connection import connect, tls_context
from tests.support.brokers import password_of
from tests.support.messages import status
from tests.support.needs import ROOT, program
from tests.support.running import dashboard, eventually, state


async def reads_back(config):
    async with connect(config) as client:
        await client.subscribe("rtm10/north/sample")
        await client.publish("rtm10/north/sample", "1")
        return (await anext(client.messages)).payload == b"1"


async def test_a_password_or_a_certificate_gets_in(central):
    assert await reads_back(central.with_password("north"))
    assert await reads_back(central.with_certificate("north"))


async def test_secrets_can_be_systemd_credentials(central, secrets, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(secrets))
    assert await reads_back(
        central.with_password("north", password_file=None, password_credential="north.password")
    )
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(secrets / "certs"))
    assert await reads_back(
        central.with_certificate("north", key_file=None, key_credential="north.key")
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
async def test_a_password_saved_on_windows_works(central, tmp_path, encoding):
    (tmp_path / "saved").write_bytes(f"{password_of('north')}\r\n".encode(encoding))
    assert await reads_back(central.with_password("north", password_file=tmp_path / "saved"))


WRONG_LOGINS = {
    "wrong password": (lambda s: {"password_file": s / "south.password"}, "Not authorized"),
    "anonymous": (lambda s: {"username": None, "password_file": None}, "Not authorized"),
    "another authority": (lambda s: {"ca_file": s / "certs/other-ca.crt"}, "verify failed"),
    "the system's authorities": (lambda s: {"ca_file": None}, "verify failed"),
    "another name": (lambda s: {"host": "localhost"}, "Hostname mismatch"),
}


# Paho leaves the socket of a failed handshake to the garbage collector.
@pytest.mark.filterwarnings("ignore:unclosed <ssl.SSLSocket:ResourceWarning")
@pytest.mark.parametrize("name", WRONG_LOGINS)
async def test_a_wrong_login_fails_and_says_why(central, secrets, name):
    changes, words = WRONG_LOGINS[name]
    with pytest.raises(aiomqtt.MqttError, match=words) as refusal:
        await reads_back(central.with_password("north", **changes(secrets)))
    assert "pässword" not in str(refusal.value)
    ends = [link.raddr for link in psutil.Process().net_connections()]
    assert ("127.0.0.1", central.port) not in ends


async def test_a_foreign_certificate_or_none_or_no_tls_is_turned_away(central):
    wrong = [
        central.with_certificate("foreign"),
        central.with_password("north", port=central.certificate_port),
        central.with_password("north", tls=False, ca_file=None),
    ]
    # Together, since the broker only hangs up and each client waits out its time-out.
    outcomes = await asyncio.gather(*map(reads_back, wrong), return_exceptions=True)
    assert [isinstance(each, aiomqtt.MqttError) for each in outcomes] == [True] * 3
    assert await reads_back(central.with_certificate("north"))
    assert central.log.read_text().count("New client connected") == 1


def test_a_key_that_does_not_fit_its_certificate_is_a_clear_error(central, secrets):
    with pytest.raises(UserError, match=r"mqtt\.cert_file.*south\.key"):
        tls_context(central.with_certificate("north", key_file=secrets / "certs/south.key"))


TOPICS = [
    f"{station}/{name}"
    for station in ("north", "south", "dashboard", "operator", "unlisted")
    for name in ("tec", "status", "reply", "command/stop", "command/history", "command/final")
]
MAY_WRITE = {
    "north": lambda topic: topic.startswith("north/"),
    "dashboard": lambda topic: topic.endswith(("/command/history", "/command/final")),
    "operator": lambda topic: "/command/" in topic,
    "unlisted": lambda topic: False,
}


async def heard_until_the_end(central, reader, writers):
    async with connect(central.with_password(reader)) as listener:
        await listener.subscribe("#", qos=1)
        # A denied publish is acknowledged too, so only a subscriber can tell.
        for account, topics in [*writers, ("south", ["south/end"])]:
            async with connect(central.with_password(account)) as writer:
                for topic in topics:
                    await writer.publish(f"rtm10/{topic}", "x", qos=1)
        heard = []
        while (topic := (await anext(listener.messages)).topic.value) != "rtm10/south/end":
            heard.append(topic.removeprefix("rtm10/"))
        return heard


@pytest.mark.parametrize("account", MAY_WRITE)
async def test_each_account_writes_only_what_it_may(central, account):
    heard = await heard_until_the_end(central, "dashboard", [(account, TOPICS)])
    assert heard == list(filter(MAY_WRITE[account], TOPICS))


async def test_a_station_hears_its_own_commands_and_nothing_of_others(central):
    writers = [("north", TOPICS), ("operator", TOPICS)]
    heard = await heard_until_the_end(central, "south", writers)
    assert heard == ["south/command/stop", "south/command/history", "south/command/final"]


async def test_the_dashboard_logs_in_from_a_configuration(central, secrets, tmp_path):
    config = tmp_path / "dashboard.toml"
    config.write_text(
        f'[mqtt]\nport = {central.port}\ntls = true\nca_file = "{secrets}/certs/ca.crt"\n'
        'username = "dashboard"\npassword_file = "password"\n'
    )
    async with connect(central.with_certificate("north")) as north:
        await north.publish("rtm10/north/status", json.dumps(status(0)), qos=1, retain=True)
    (tmp_path / "password").write_text("mistyped")
    with dashboard(tmp_path, "--config", config) as process:
        eventually(lambda: "Not authorized" in state(process.url)["broker_problem"])
        (tmp_path / "password").write_text(password_of("dashboard"), "utf-8")
        assert eventually(lambda: state(process.url)["station"])["name"] == "north"
    assert "mistyped" not in process.log.read_text()
    assert "pässword" not in process.log.read_text()


@pytest.mark.skipif(os.getuid() != 0, reason="the steps are root's")
def test_the_manuals_steps_give_mosquitto_its_files_by_owner_and_group(secrets, tmp_path):
    """Newer versions warn of any other owner, group or mode, and say that they will refuse it."""
    program("mosquitto_passwd")
    manual = (ROOT / "docs/mqtt.md").read_text()
    steps = re.search(r"### Setting up the central broker.*?```sh\n(.*?)```", manual, re.DOTALL)[1]
    etc, here = tmp_path / "etc", shutil.copytree(secrets / "certs", tmp_path / "here")
    (here / "deploy").symlink_to(ROOT / "deploy")
    for folder in ("conf.d", "certs"):
        (etc / folder).mkdir(parents=True)
    steps = steps.replace("/etc/mosquitto", str(etc)).replace("systemctl", ":")
    steps = re.sub(r"mosquitto_passwd (.*)", r"mosquitto_passwd -b \1 secret", steps)
    subprocess.run(["sh", "-ec", steps], cwd=here, check=True, capture_output=True)
    for path in (etc / "acl", etc / "passwords", etc / "certs/broker.key"):
        found = path.owner(), path.group(), path.stat().st_mode & 0o777
        assert found == ("mosquitto", "mosquitto", 0o600), path
