"""`rtm10 run` as a process: signals, kills, a second daemon, a full disk, systemd."""

import asyncio
import json
import os
import random
import resource
import signal
import socket
import sqlite3
import subprocess
import time
from contextlib import contextmanager, suppress

import pytest

from rtm10.archive.reader import ArchiveReader
from rtm10.mqtt.messages import Tec
from rtm10.runtime.clock import ScaledClock
from rtm10.runtime.sd_notify import ping_systemd_watchdog
from rtm10.runtime.times import from_iso
from rtm10.science.records import Readings
from rtm10.station.states import State
from rtm10_sim.faults import Device
from rtm10_sim.model.scenario import Scenario
from rtm10_sim.observatory import Observatory
from rtm10_sim.wiring import Wiring
from tests.support.commands import assert_refused, rtm10
from tests.support.station import Station, process, wait_until
from tools.subscriber import Subscriber

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")

# A loaded machine can miss the watchdog or blur the angle; the daemon must then simply go on.
PATIENT = {"feed_retries": 10_000, "angle_tolerance_deg": 5.0}


@pytest.fixture
def site(tmp_path, broker):
    scenario = Scenario()
    clock = ScaledClock(scenario.start_s, 400)
    with (
        Observatory(clock, scenario, tmp_path, Wiring(watchdog_s=2, timeout_s=5)) as sim,
        Subscriber(broker.port) as subscriber,
    ):
        site = Station(tmp_path, broker, sim, subscriber, [])
        site.configure(acquisition=PATIENT)
        yield site


@contextmanager
def daemon(site, results=1, **options):
    wanted = len(site.mqtt.seqs()) + results
    with process("rtm10", "run", "--config", site.config_path, **options) as running:
        wait_until(lambda: len(site.mqtt.seqs()) >= wanted)
        yield running


def is_turning(site):
    return site.sim.telescope.motor()[1] != 0


def test_sigterm_stops_the_feed_and_logs_are_json_without_the_password(site):
    (secret := site.folder / "password").write_text("hunter2\n")
    site.configure(acquisition=PATIENT, mqtt={"username": "u", "password_file": str(secret)})
    site.sim.tic.set_watchdog(60)
    environment = os.environ | {"INVOCATION_ID": "1"}
    with daemon(site, stderr=subprocess.PIPE, env=environment) as running:
        running.terminate()
        logs = running.communicate()[1]
    assert running.returncode == 0
    stopped_s = site.clock.monotonic_s()
    wait_until(lambda: site.clock.monotonic_s() > stopped_s + 20)
    assert not is_turning(site)
    wait_until(lambda: site.mqtt.last("availability") == "offline")
    events = [json.loads(line)["event"] for line in logs.splitlines()]
    assert {"started", "rotation", "stopped"} <= set(events)
    assert "hunter2" not in logs


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "hung"])
def test_the_motor_stops_by_its_own_time_out(site, number):
    with daemon(site) as running:
        wait_until(lambda: is_turning(site))
        running.send_signal(number)
        wait_until(lambda: not is_turning(site))
    wait_until(lambda: site.mqtt.last("availability") == "offline")


def test_kills_at_any_moment_lose_nothing_that_was_published(site):
    pauses = random.Random(0)
    for _ in range(4):
        with daemon(site):
            time.sleep(pauses.uniform(0, 0.7))
    with ArchiveReader(site.data_dir) as archive:
        archive.verify()
        stored = {seq: Tec.of(result, seq=seq, simulated=True) for seq, result in archive.results()}
        times_s = set(Readings.join(list(archive.readings())).time_s.tolist())
    assert list(stored) == list(range(1, len(stored) + 1))
    assert all(Tec.model_validate(m) == stored[m["seq"]] for m in site.mqtt.heard["tec"])
    assert {from_iso(sample["time"]) for sample in site.mqtt.heard["sample"]} <= times_s


async def test_no_reading_waits_35_s_to_be_stored(station):
    station.start(instrument={"period_s": 1000})  # Marks are 125 s apart.
    await station.reach(State.OBSERVING)
    for _ in range(12):
        await station.run_for(10)
        now_s = station.clock.utc_s()
        with ArchiveReader(station.data_dir) as archive:
            await station.seen(lambda: now_s - (archive.last_time_s() or 0) < 35)  # noqa: B023


def test_a_second_daemon_is_refused_and_the_first_goes_on(site):
    with daemon(site):
        assert_refused(rtm10("run", "--config", site.config_path), "another daemon", "archive")
        count = len(site.mqtt.seqs())
        wait_until(lambda: len(site.mqtt.seqs()) > count)
        assert site.mqtt.heard["availability"] == ["online"]


def test_a_disk_that_refuses_writes_stops_no_publishing_and_loses_nothing(site):
    def alarms():
        return [alarm["code"] for alarm in site.mqtt.last("status")["alarms"]]

    site.configure(acquisition=PATIENT, archive={"low_space_mb": 1e12})
    with daemon(site, stderr=subprocess.DEVNULL) as running:
        wait_until(lambda: "disk_low" in alarms())
        limits = resource.prlimit(running.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(running.pid, resource.RLIMIT_FSIZE, (1, limits[1]))
        wait_until(lambda: "storage_failed" in alarms())
        count = len(site.results())
        wait_until(lambda: len(site.mqtt.seqs()) >= count + 2)
        assert len(site.results()) == count
        resource.prlimit(running.pid, resource.RLIMIT_FSIZE, limits)
        wait_until(lambda: "storage_failed" not in alarms())
        published = {from_iso(sample["time"]) for sample in list(site.mqtt.heard["sample"])}
    assert len(site.results()) >= count + 2
    assert published <= set(site.readings().time_s.tolist())


def test_a_kill_while_the_disk_is_full_reuses_no_seq(site):
    with daemon(site, stderr=subprocess.DEVNULL) as running:
        # As on a full disk, only what overwrites a file's first block still works.
        resource.prlimit(running.pid, resource.RLIMIT_FSIZE, (32, 32))
        wait_until(lambda: site.mqtt.seqs()[-1] >= len(site.results()) + 2)
    with daemon(site):
        published = [(result["seq"], result["time"]) for result in list(site.mqtt.heard["tec"])]
    assert len(set(published)) == len(dict(published))


async def test_a_read_only_archive_at_start_up(station, monkeypatch):
    station.start()
    await station.observe(turns=1)
    await station.stop()
    count, connect = len(station.results()), sqlite3.connect
    with monkeypatch.context() as patch:  # Root writes whatever the permissions say.
        patch.setattr(sqlite3, "connect", lambda to, **k: connect(to.replace("=rw", "=ro"), **k))
        station.start()
        await station.reach(State.OBSERVING)
        await station.until(lambda: len(station.mqtt.seqs()) > count)
        assert "readonly" in station.health.alarms["storage_failed"].message
        assert len((await station.command("history"))["result"]["rows"]) > count
    await station.until(lambda: "storage_failed" not in station.health.alarms)
    assert len(station.results()) > count


@pytest.fixture
async def notifications(monkeypatch):
    """Read on the daemon's own event loop. If a thread fell behind, datagrams would be dropped."""
    heard, name = [], f"rtm10-test-{os.getpid()}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    monkeypatch.setenv("WATCHDOG_USEC", "60000")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
        sock.bind(f"\0{name}")
        sock.setblocking(False)

        def listen():
            with suppress(BlockingIOError):
                while True:
                    heard.append(sock.recv(4096).decode())

        asyncio.get_running_loop().add_reader(sock, listen)
        yield heard
        asyncio.get_running_loop().remove_reader(sock)


async def test_the_watchdog_follows_real_progress(notifications, station, monkeypatch):
    def fed(*words):
        statuses = [text for text in notifications if text.startswith("STATUS=")] or [""]
        return "WATCHDOG=1" in notifications and all(word in statuses[-1] for word in words)

    def watched(making_progress):
        def check():
            verdicts.append(making_progress())
            return verdicts[-1]

        return ping_systemd_watchdog(check)

    async def seen_to_hang():
        verdicts.clear()
        await station.seen(lambda: verdicts[-25:] == [False] * 25)

    verdicts = []
    monkeypatch.setattr("rtm10.service.ping_systemd_watchdog", watched)
    station.broker.stop()
    station.sim.unplug(Device.VOLTMETER)
    station.start()
    await station.seen(lambda: fed("voltmeter_offline", "broker_unreachable"))
    assert notifications.index("READY=1") < notifications.index("WATCHDOG=1")
    station.sim.replug(Device.VOLTMETER)
    await station.reach(State.OBSERVING)

    # The held clock is a hang of the observing loop alone: the event loop still runs.
    monkeypatch.setattr("rtm10.runtime.waiting.WatchdogDeadline.GRACE_S", -3.0)
    await station.run_for(5)
    await seen_to_hang()
    feeds = notifications.count("WATCHDOG=1")
    assert fed("observing")
    station.sim.tic.set_watchdog(1)

    def motor_stopped():
        station.clock.advance(1)
        return not is_turning(station)

    await station.seen(motor_stopped)
    await seen_to_hang()
    assert notifications.count("WATCHDOG=1") == feeds
    await station.stop()
    await station.seen(lambda: "STOPPING=1" in notifications)
