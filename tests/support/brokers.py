"""The shipped Mosquitto files, moved to a test's folder and to free ports on loopback."""

import re
import subprocess

from rtm10.config.model import MqttConfig
from rtm10_sim.mosquitto import Mosquitto, free_port
from tests.support.needs import ROOT, program

DEPLOY = ROOT / "deploy" / "mosquitto"
ACCOUNTS = ("north", "south", "dashboard", "operator", "unlisted")


def password_of(account):
    return f"{account} pässword"


def make_secrets(folder):
    """Lays out what /etc/mosquitto would hold, and a second authority that nobody trusts."""
    certs = folder / "certs"
    certs.mkdir()
    for authority in ("ca", "other-ca"):
        _certificate(certs, authority, authority, "-addext", "keyUsage=keyCertSign")
    signed = {
        "broker": ("broker", "ca", "-addext", "subjectAltName=IP:127.0.0.1"),
        "north": ("north", "ca"),
        "south": ("south", "ca"),
        "foreign": ("north", "other-ca"),
    }
    for file, (name, authority, *more) in signed.items():
        by = ["-CA", f"{authority}.crt", "-CAkey", f"{authority}.key"]
        _certificate(certs, file, name, *by, "-addext", "basicConstraints=CA:FALSE", *more)

    (folder / "acl").write_bytes((DEPLOY / "acl").read_bytes())
    (folder / "passwords").touch(0o600)
    for account in ACCOUNTS:
        add = [program("mosquitto_passwd"), "-b", "passwords", account, password_of(account)]
        subprocess.run(add, cwd=folder, check=True, capture_output=True)
        (folder / f"{account}.password").write_text(password_of(account) + "\n", "utf-8")


def _certificate(folder, file, name, *more):
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    files = ["-keyout", f"{file}.key", "-out", f"{file}.crt"]
    command = [program("openssl"), "req", "-x509", *key, *files, "-subj", f"/CN={name}", *more]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def _shipped(name, secrets, folder, replacements):
    program("mosquitto")
    text = (DEPLOY / name).read_text()
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, new)
    for line in re.findall(r"^(?:listener|address) .*", text, re.MULTILINE):
        assert "127.0.0.1" in line
    folder.mkdir()
    # Debian's own mosquitto.conf gives the location.
    return f"persistence_location {folder}/\n{text.replace('/etc/mosquitto', str(secrets))}"


class Central(Mosquitto):
    def __init__(self, secrets, folder):
        self.secrets, self.certificate_port = secrets, free_port()
        listeners = {
            "listener 8883\n": "",  # The base class writes this one.
            "listener 8884\n": f"listener {self.certificate_port} 127.0.0.1\n",
        }
        super().__init__(folder, _shipped("central.conf", secrets, folder, listeners))

    def with_password(self, account, **changes):
        login = {"username": account, "password_file": self.secrets / f"{account}.password"}
        return self._config_for(self.port, login | changes)

    def with_certificate(self, name, **changes):
        stem = self.secrets / "certs" / name
        login = {"cert_file": stem.with_suffix(".crt"), "key_file": stem.with_suffix(".key")}
        return self._config_for(self.certificate_port, login | changes)

    def _config_for(self, port, keys):
        return MqttConfig(
            **{"port": port, "tls": True, "ca_file": self.secrets / "certs/ca.crt"} | keys
        )


def station_broker(name, central, folder):
    replacements = {
        "listener 1883 127.0.0.1\n": "",
        "central.example.org:8884": f"127.0.0.1:{central.certificate_port}",
        "north": name,
    }
    return Mosquitto(folder, _shipped("bridge.conf", central.secrets, folder, replacements))
