"""The package's whole life, under a real systemd with no network. `make test-deb` runs these."""

import json
from datetime import timedelta

import pytest
import tomlkit

from tests.support.needs import ROOT

pytestmark = pytest.mark.timeout(900)

CONFIG = "/etc/rtm10/rtm10.toml"
# A loaded machine can miss the Tic's watchdog or blur an angle; the daemon must then go on.
PATIENT = {"feed_retries": 10_000, "angle_tolerance_deg": 5.0}


def test_from_a_fresh_machine_to_a_purge(machine):
    installs_and_starts_nothing(machine)
    is_set_up(machine)
    reports_a_dead_daemon(machine)
    is_restarted_when_it_hangs(machine)
    lets_its_group_read(machine)
    backs_up_daily(machine)
    is_upgraded(machine)
    obeys_the_policy(machine)
    is_restored(machine)
    takes_a_credential(machine)
    keeps_the_archive(machine)


def installs_and_starts_nothing(machine):
    assert "sudo rtm10 setup" in machine.install()
    assert (machine.unit("ActiveState"), machine.unit("UnitFileState")) == ("inactive", "disabled")
    machine.run("systemctl start rtm10", status=1)
    assert machine.unit("ExecMainStatus") == "2"
    machine.until("journalctl -u rtm10 -p err -o cat | grep '^rtm10: /etc/rtm10/rtm10.toml'")
    assert int(machine.run("du -s --block-size=MB /usr/lib/rtm10").split("MB")[0]) <= 450
    machine.run(f"grep -rlE '{ROOT}/(daemon|dist)|/tmp/tmp.{{11}}/stage' /usr/lib/rtm10", status=1)
    machine.run("udevadm test /sys/class/tty/tty 2>&1 | grep 69-rtm10 | grep -v Reading", status=1)


def is_set_up(machine):
    sim = machine.start_instruments()
    # Only the simulated clock is not asked for.
    machine.path(CONFIG).write_text(tomlkit.dumps({"clock": sim["clock"], "acquisition": PATIENT}))
    assert "sudo rtm10 setup" in machine.run("rtm10 setup", "ann", status=2)
    answers = [
        *["north", "55.65", "43.625", "", "", "", ""],
        *["tic", "/dev/serial/by-id/usb-feed", "115200", str(sim["feed"]["gear_ratio"])],
        *["modbus", "/dev/serial/by-id/usb-synchro", "115200", "", "", "16384"],
        *[sim["voltmeter"]["resource"], ""],
        *["modbus", "/dev/serial/by-id/usb-switches", "115200", "2"],
        *["y", "y"],
    ]
    machine.run("sudo rtm10 setup", "ann", status=130, typed="\n".join([*answers, "n\n"]))
    assert machine.unit("UnitFileState") == "disabled"
    notify = ["y", machine.start_inbox(), "y"]
    rest = ["y", "anticlockwise", "0", "y", "y", "n", *notify, "y\n"]
    said = machine.run("sudo rtm10 setup", "ann", typed="\n".join([""] * len(answers) + rest))
    assert "FAILED" not in said
    assert "/usr/share/doc/rtm10/docs/first-light.md" in said
    assert (machine.unit("ActiveState"), machine.unit("UnitFileState")) == ("active", "enabled")
    assert machine.unit("UnitFileState", "rtm10-fetch-maps.timer") == "disabled"
    assert "usb-feed" in machine.run("cat /etc/udev/rules.d/70-rtm10-ports.rules")
    machine.observes_on()
    machine.until("runuser -u ann -- rtm10 status | grep 'north: online'")
    fetch = "import urllib.request as r; print(r.urlopen('http://127.0.0.1:8010/metrics').read())"
    machine.until(f'python3 -c "{fetch}" | grep -q north')


def reports_a_dead_daemon(machine):
    assert machine.run("stat -c %U:%a /etc/rtm10/notify-urls") == "root:600"
    machine.run("echo 'OPTIONS=--after 1' >/etc/default/rtm10-notify")
    machine.run("systemctl restart rtm10-notify && systemctl stop rtm10")
    machine.until("grep 'north (simulated): offline' /srv/inbox")
    machine.run("systemctl restart rtm10-notify && systemctl start rtm10")
    machine.until("grep 'north (simulated): online again' /srv/inbox")
    assert machine.run("grep -c ': offline' /srv/inbox") == "1"
    assert "s3cret" not in machine.run("journalctl -u rtm10-notify")
    machine.run("rm /etc/default/rtm10-notify")


def is_restarted_when_it_hangs(machine):
    machine.run("mkdir /etc/systemd/system/rtm10.service.d")
    machine.path("/etc/systemd/system/rtm10.service.d/quick.conf").write_text(
        "[Service]\nWatchdogSec=4\nRestartSec=0\n"
    )
    machine.run("systemctl daemon-reload && systemctl restart rtm10 && sleep 6")
    assert machine.unit("NRestarts") == "0"
    machine.run(f"kill -STOP {machine.unit('MainPID')}")
    machine.until("systemctl show -p NRestarts rtm10 | grep =1 && systemctl is-active rtm10")
    assert "Watchdog timeout" in machine.run("journalctl -u rtm10")
    machine.run("rm -r /etc/systemd/system/rtm10.service.d && systemctl daemon-reload")
    machine.run("systemctl restart rtm10")
    machine.observes_on()


def lets_its_group_read(machine):
    machine.run("useradd -m bob")
    for line in ("export tec --data-dir", "reduce", "report -o a.html"):
        for path in ("/var/lib/rtm10", "/var/lib/rtm10/rtm10.sqlite3"):
            assert "usermod -aG rtm10 bob" in machine.run(f"rtm10 {line} {path}", "bob", status=2)
        machine.run(f"rtm10 {line} /var/lib/rtm10", "ann")
    assert "usermod -aG rtm10 bob" in machine.run(f"rtm10 export tec --config {CONFIG}", "bob", 2)
    machine.run("rtm10 export tec --data-dir /var/lib/rtm10 -o tec.nc && grep -q HDF tec.nc", "ann")
    assert "FAILED" not in machine.run("rtm10 doctor", "ann")
    feed = machine.run("realpath /dev/serial/by-id/usb-feed")
    machine.run(
        f"ln -s {feed} /tmp/feed && sed -i.good 's|/dev/serial/by-id/usb-feed|/tmp/feed|' {CONFIG}"
    )
    assert "PrivateTmp= hides" in machine.run("rtm10 doctor", status=1)
    machine.run(f"mv {CONFIG}.good {CONFIG}")
    backup = "rtm10 backup --data-dir /var/lib/rtm10 -o /srv/hand.sqlite3"
    assert "ann may not write in /srv;" in machine.run(backup, "ann", status=2)
    assert "verified" in machine.run(f"sudo {backup}", "ann")


def backs_up_daily(machine):
    assert machine.unit("ActiveState", "rtm10-daily.timer") == "active"
    machine.run(f"printf '[daily]\\nbackup_dir = \"/mnt/usb\"\\nkeep_backups = 2\\n' >>{CONFIG}")
    machine.run("systemctl start rtm10-daily", status=1)
    machine.until("rtm10 status | grep 'daily_job_failed.*/mnt/usb: no such folder'")
    lines = machine.run("journalctl -u rtm10 -p warning -o cat _TRANSPORT=stdout | grep '^{'")
    entries = [json.loads(line) for line in lines.splitlines()]
    assert "daily_job_failed" in {entry.get("code") for entry in entries}
    assert "info" not in {entry["level"] for entry in entries}
    machine.run("install -d -o rtm10 /mnt/usb")
    for _ in range(3):
        machine.run("sleep 1 && systemctl start rtm10-daily")
    assert len(machine.run("ls -A /mnt/usb").split()) == 2
    machine.until("! rtm10 status | grep daily_job_failed")
    # The simulated station has no yesterday, so the job is told that it is tomorrow.
    saved = machine.path(CONFIG).read_text()
    document = tomlkit.parse(saved)
    document["clock"]["start"] += timedelta(days=1)
    machine.path(CONFIG).write_text(tomlkit.dumps(document))
    machine.run("systemctl start rtm10-daily")
    machine.path(CONFIG).write_text(saved)
    machine.run("grep -q north /var/lib/rtm10/reports/north-*.html", "ann")


def is_upgraded(machine):
    machine.run(
        "cd /srv && dpkg-deb -R rtm10.deb new && sed -i '/^Version/s/$/+1/' new/DEBIAN/control"
        " && dpkg-deb -Znone -b new new.deb && rm -r new"
    )
    config, seq, pid = machine.run(f"cat {CONFIG}"), machine.last_seq(), machine.unit("MainPID")
    machine.install("new.deb")
    assert machine.run(f"cat {CONFIG}") == config
    assert machine.unit("MainPID") not in ("0", pid)
    assert machine.last_seq() >= seq
    machine.observes_on()
    for name in ("rtm10-dashboard", "rtm10-notify"):
        assert machine.unit("ActiveState", name) == "active"

    machine.run("rtm10 ctl stop", "ann")
    machine.until("systemctl show -p StatusText rtm10 | grep =stopped")
    assert "now held" in machine.run("apt-get reinstall -y /srv/new.deb")
    machine.until("rtm10 status | grep 'stopped, and held'")
    machine.run(f"sed -i s/usb-feed/usb-gone/ {CONFIG}")
    said = machine.run("apt-get reinstall -y /srv/new.deb")
    assert "not confirmed" in said and "now held" in said
    assert machine.unit("ActiveState") == "active"
    machine.run(f"sed -i s/usb-gone/usb-feed/ {CONFIG} && systemctl restart rtm10")
    machine.until("rtm10 status | grep 'stopped, and held'")
    since_start = machine.run("rtm10 ctl log --local").rpartition('"kind": "start"')[2]
    assert "spinning_up" not in since_start
    machine.run("sudo rtm10 ctl start --local", "ann")
    machine.observes_on()


def obeys_the_policy(machine):
    policy, pid = machine.path("/usr/sbin/policy-rc.d"), machine.unit("MainPID")
    policy.write_text("#!/bin/sh\nexit 101\n")
    policy.chmod(0o755)
    machine.run("systemctl stop rtm10-daily.timer")
    assert "keeps rtm10.service running" in machine.run("apt-get reinstall -y /srv/new.deb")
    assert machine.unit("MainPID") == pid
    assert machine.unit("ActiveState", "rtm10-daily.timer") == "inactive"
    policy.unlink()
    # What was started by hand comes back too, and is still not enabled.
    machine.run("systemctl disable rtm10 && apt-get reinstall -y /srv/new.deb")
    assert machine.unit("MainPID") not in ("0", pid)
    assert machine.unit("UnitFileState") == "disabled"
    machine.run("systemctl enable rtm10")
    machine.observes_on()


def is_restored(machine):
    restore = "sudo rtm10 restore /srv/hand.sqlite3 --data-dir /var/lib/rtm10"
    assert "running" in machine.run(restore, "ann", status=2)
    count = machine.last_seq()
    machine.run("sudo systemctl stop rtm10", "ann")
    machine.run("rtm10 export tec --data-dir /var/lib/rtm10", "ann")
    assert "is now in" in machine.run(restore, "ann")
    machine.run("sudo systemctl start rtm10", "ann")
    assert machine.last_seq() < count
    machine.observes_on()
    assert json.loads(machine.run("rtm10 ctl history --local | tail -1"))["seq"] > count


def takes_a_credential(machine):
    """As installing.md says, against a broker that demands the password."""
    machine.run(
        rf"""set -e
        mosquitto_passwd -c -b /etc/mosquitto/users north s3cret
        chown mosquitto: /etc/mosquitto/users
        echo 'listener 1883 127.0.0.1' >/etc/mosquitto/conf.d/a.conf
        echo 'password_file /etc/mosquitto/users' >>/etc/mosquitto/conf.d/a.conf
        (umask 077; echo s3cret >/etc/rtm10/mqtt-password)
        sed -i '/^.mqtt/a username = "north"\npassword_credential = "mqtt-password"' {CONFIG}
        mkdir /etc/systemd/system/rtm10.service.d; cd $_
        printf '[Service]\nLoadCredential=mqtt-password:/etc/rtm10/mqtt-password\n' >a.conf
        systemctl daemon-reload; systemctl restart mosquitto rtm10"""
    )
    machine.until("runuser -u ann -- sudo rtm10 status | grep 'north: online'")
    machine.run("sudo rtm10 ctl hint 10", "ann")
    assert "ok      broker" in machine.run("sudo -u rtm10 rtm10 doctor", "ann")
    assert "use sudo" in machine.run("rtm10 status", "ann", status=2)
    machine.run("chgrp rtm10 /etc/rtm10/mqtt-password && chmod 640 /etc/rtm10/mqtt-password")
    assert "north: online" in machine.run("rtm10 status", "ann", status=None)


def keeps_the_archive(machine):
    machine.run("systemctl stop sim && apt-get remove -y rtm10")
    assert machine.run("pgrep -fc '[r]tm10 (run|dashboard|notify)'", status=1) == "0"
    machine.run(f"test -e {CONFIG} && test ! -e /usr/lib/rtm10")
    digest = machine.run("md5sum /var/lib/rtm10/rtm10.sqlite3")
    assert "archive stays" in machine.run("apt-get purge -y rtm10")
    assert machine.run("md5sum /var/lib/rtm10/rtm10.sqlite3") == digest
    assert machine.run("find /etc -name '*rtm10*' ! -name rtm10.service.d") == ""
    machine.install()
    assert (machine.unit("ActiveState"), machine.unit("UnitFileState")) == ("inactive", "disabled")


@pytest.mark.usefixtures("released")
def test_it_takes_over_a_station_that_the_released_page_installed(machine):
    machine.run(
        """set -e; cd /srv/old; export PIP_NO_INDEX=1 PIP_FIND_LINKS=wheels PIP_NO_COMPILE=0
        python3 -m venv /opt/rtm10
        /opt/rtm10/bin/pip install -c constraints.txt .
        ln -sf /opt/rtm10/bin/rtm10 /usr/local/bin/rtm10
        install -D -m 644 systemd/rtm10.sysusers /etc/sysusers.d/rtm10.conf
        systemd-sysusers
        install -d -o rtm10 -g rtm10 -m 750 /var/lib/rtm10
        install -D -m 644 systemd/rtm10.toml /etc/rtm10/rtm10.toml
        install -D -m 644 -t /etc/systemd/system systemd/*.service
        install -D -m 644 -t /etc/udev/rules.d systemd/70-rtm10.rules
        echo '# mine' >>/etc/systemd/system/rtm10-dashboard.service
        systemctl daemon-reload"""
    )
    tables = machine.start_instruments()
    tables["acquisition"] |= PATIENT
    tables["switches"] = {"driver": "site_drivers:ManualSwitches"}
    machine.path(CONFIG).write_text(config := tomlkit.dumps(tables))
    machine.run("echo 'from rtm10_drivers.passive import ManualSwitches' >/srv/site_drivers.py")
    machine.run("cp /srv/site_drivers.py /opt/rtm10/lib/python3*/site-packages/")
    machine.run("systemctl enable --now rtm10 rtm10-dashboard")
    machine.until("test $(rtm10 ctl history | wc -l) -ge 2")
    # Its notice would come before or after the rows, by chance.
    export = "rtm10 export tec --data-dir /var/lib/rtm10 2>/dev/null | head -3 | cut -d, -f1-6"
    first_rows, pid = machine.run(export), machine.unit("MainPID")
    assert len(first_rows.splitlines()) == 3

    assert "stays on the program in /opt/rtm10" in machine.install()
    assert machine.unit("MainPID") == pid
    machine.run("install -D -m 644 -t /usr/local/lib/rtm10 /srv/site_drivers.py")
    said = machine.run("apt-get reinstall -y /srv/rtm10.deb")
    assert "rtm10-dashboard.service has your edits" in said
    machine.run("rm -r /opt/rtm10")
    assert machine.run("rtm10 --version") != "rtm10 0.1.0"
    assert machine.unit("FragmentPath").endswith("/lib/systemd/system/rtm10.service")
    machine.run("test -e /etc/systemd/system/multi-user.target.wants/rtm10.service")
    machine.run("test -e /etc/udev/rules.d/70-rtm10.rules")
    assert machine.path(CONFIG).read_text() == config
    machine.observes_on()
    assert machine.run(export) == first_rows
    for name in ("rtm10-dashboard", "rtm10-daily.timer"):
        assert machine.unit("ActiveState", name) == "active"
