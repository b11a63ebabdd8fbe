"""A machine with a real systemd, a broker, a user, and simulated instruments on serial ports."""

import os
import shutil
import subprocess
import time
import tomllib

import pytest

from tests.support.needs import ROOT, program
from tools.container import Container, Refused

SIM = "/srv/sim"
INBOX_SERVER = r"""
import http.server

class Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        with open("/srv/inbox", "ab") as inbox:
            inbox.write(self.rfile.read(int(self.headers["Content-Length"])) + b"\n")
        self.send_response(200)
        self.end_headers()

server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
with open("/srv/inbox.port", "w") as file:
    file.write(str(server.server_port))
server.serve_forever()
"""


class Machine(Container):
    def install(self, name="rtm10.deb", status=0):
        return self.run(f"apt-get install -y --no-install-recommends /srv/{name}", status=status)

    def unit(self, key, name="rtm10"):
        return self.run(f"systemctl show --value -p {key} {name}")

    def until(self, line, seconds=90):
        deadline_s = time.monotonic() + seconds
        while not self.run(f"{line} && echo done", status=None).endswith("done"):
            assert time.monotonic() < deadline_s, line + self.run("journalctl -n 30 -u rtm10")
            time.sleep(0.5)

    def start_instruments(self):
        """Return the simulator's tables. Its ports get the names that udev would give."""
        self.run(f"install -d -o rtm10 {SIM} && mkdir -p /dev/serial/by-id")
        self.run(
            f"systemd-run -u sim --uid=rtm10 -E TMPDIR={SIM} $(dirname $(realpath $(which rtm10)))"
            f"/rtm10-sim serve --speed 60 --write-config {SIM}/sim.toml --data-dir /var/lib/rtm10"
        )
        self.until(f"test -e {SIM}/sim.toml")
        tables = tomllib.loads(self.run(f"cat {SIM}/sim.toml"))
        for role in ("feed", "synchro", "switches"):
            self.run(f"ln -s $(realpath {tables[role]['port']}) /dev/serial/by-id/usb-{role}")
        return tables

    def start_inbox(self):
        """Start a web server that puts each message on a line of /srv/inbox; return its URL."""
        self.path("/srv/inbox.py").write_text(INBOX_SERVER)
        self.run("systemd-run -u inbox python3 /srv/inbox.py")
        self.until("test -s /srv/inbox.port")
        return f"json://127.0.0.1:{self.run('cat /srv/inbox.port')}/s3cret"

    def last_seq(self):
        return int(self.run("rtm10 ctl history --local | wc -l"))

    def observes_on(self):
        self.until(f"test $(rtm10 ctl history --local | wc -l) -gt {self.last_seq()}")


@pytest.fixture(scope="session")
def package():
    found = list(ROOT.glob("dist/rtm10_*.deb"))
    if not found:
        pytest.skip("needs the package: run `make test-deb`")
    return found[0]


@pytest.fixture
def machine(package):
    for name in ("systemctl", "unshare", "mosquitto", "sudo"):
        program(name)
    if os.geteuid():
        pytest.skip("needs root, for private namespaces")
    try:
        with Machine() as booted:
            shutil.copy(package, booted.path("/srv/rtm10.deb"))
            booted.run("systemctl start mosquitto && useradd -m ann")
            booted.run("echo 'ann ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/ann")
            yield booted
    except Refused as refusal:
        pytest.skip(f"private namespaces are refused here: {refusal}")


@pytest.fixture
def released(machine, tmp_path):
    """Version 0.1.0, in /srv/old, with the wheels that pip would fetch for it."""
    (folder := tmp_path / "old").mkdir()
    source = subprocess.run(["git", "-C", ROOT, "archive", "8d1b950"], capture_output=True)
    if source.returncode:
        pytest.skip("needs the project's history")
    subprocess.run(["tar", "-xC", folder], input=source.stdout, check=True)
    pip = [ROOT / ".venv/bin/python", "-m", "pip", "--python", "/usr/bin/python3", "download", "-q"]
    wanted = ["-c", folder / "constraints.txt", "-d", folder / "wheels", f"{folder}/", "hatchling"]
    subprocess.run([*pip, *wanted], check=True)
    shutil.copytree(folder, machine.path("/srv/old"))
