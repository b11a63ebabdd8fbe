"""The demo, and the command line as a whole."""

import os
import re
import signal
import socket
import statistics
import subprocess
import urllib.error

import click
import psutil
import pytest

import rtm10.cli
import rtm10_sim.cli
from rtm10.archive.reader import ArchiveReader
from rtm10.runtime.times import from_iso
from rtm10.science.records import Flag
from rtm10.station.log import Kind
from rtm10_sim.model.ionosphere import turn_tec_tecu
from rtm10_sim.model.scenario import Scenario
from rtm10_sim.mosquitto import free_port
from tests.support import commands
from tests.support.commands import assert_refused
from tests.support.needs import program, shared
from tests.support.running import demo as running_demo
from tests.support.running import eventually, fetch
from tests.support.station import process, wait_until
from tools.subscriber import Subscriber

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")


def rows(text):
    return re.findall(r"^ +(\d+)  (\d{4}-\d\d-\d\d)", text, re.MULTILINE)


@pytest.mark.parametrize(
    ("number", "embedded"),
    [(signal.SIGINT, False), (signal.SIGKILL, False), (signal.SIGINT, True)],
    ids=["ctrl-c", "killed", "no-mosquitto"],
)
def test_the_demos_broker_finds_a_port_and_nothing_is_left(
    tmp_path, tmp_path_factory, number, embedded
):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    if embedded:
        (broken := tmp_path_factory.mktemp("bin") / "mosquitto").write_text("#!/bin/sh\nexit 1\n")
        broken.chmod(0o755)
        environment["PATH"] = str(broken.parent)
    else:
        program("mosquitto")
    options = {"stdout": subprocess.PIPE, "env": environment}
    with socket.socket() as taken:
        taken.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # A demo may just have ended.
        taken.bind(("127.0.0.1", usual := free_port(1883)))
        taken.listen()
        with process("rtm10_sim", "demo", "--http-port", 0, **options) as demo:
            text = ""
            while not rows(text):
                text += (line := demo.stdout.readline())
                assert line, text
            children = psutil.Process(demo.pid).children(recursive=True)
            assert ("mosquitto" in [child.name() for child in children]) != embedded
            port = int(re.search(r"mosquitto_sub -h 127.0.0.1 -p (\d+)", text)[1])
            if embedded:  # It hands out the retained messages of every station.
                asked = ("--broker", f"127.0.0.1:{port}", "--station", "north")
                assert_refused(commands.rtm10("ctl", "reset", *asked), "no station north")
                assert_refused(commands.rtm10("status", *asked), "no status")
            demo.send_signal(number)
            demo.wait()
    assert len(children) == 3
    assert port != usual
    wait_until(lambda: not any(map(is_alive, children)))
    if number is signal.SIGINT:
        assert (demo.returncode, list(tmp_path.iterdir())) == (0, [])


def is_alive(child):
    try:
        return child.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_real_maps_a_real_broker_and_a_second_run_on_the_same_archive(tmp_path, broker):
    arguments = ["demo", "--ionex", shared("ionex/igrg3380.10i.gz"), "--broker", broker.address]
    arguments += ["--rotations", 1, "--data-dir", tmp_path / "data", "--http-port", 0]
    with Subscriber(broker.port) as subscriber:
        first, second = (commands.rtm10_sim(*arguments) for _ in range(2))
    assert (first.returncode, second.returncode) == (0, 0), first.stderr + second.stderr
    assert rows(first.stdout) == [("1", "2010-12-04")]
    assert int(rows(second.stdout)[0][0]) in subscriber.seqs()[1:]
    with ArchiveReader(tmp_path / "data") as archive:
        times_s = [result.time_s for _, result in archive.results()]
    assert times_s == sorted(times_s)


def test_a_demo_with_history_goes_on_from_it_and_keeps_it(tmp_path, broker):
    arguments = ["demo", "--history", 2, "--broker", broker.address, "--http-port", 0]
    arguments += ["--speed", 100, "--rotations", 1, "--data-dir", tmp_path]
    with Subscriber(broker.port) as subscriber:
        first = commands.rtm10_sim(*arguments)
    assert first.returncode == 0, first.stderr
    with ArchiveReader(tmp_path) as archive:
        stored = dict(archive.results())
        kinds = [logged.entry.kind for logged in archive.log()]
    ((seq, day),) = rows(first.stdout)
    new, before = stored[seq := int(seq)], stored[seq - 1]
    assert seq > 2 * 290 and day == "2009-11-11"
    assert min(subscriber.seqs()) >= seq - 1  # The history is not sent as a backlog.
    assert [kind for kind in kinds if kind in (Kind.START, Kind.EXIT)] == ["start", "exit"] * 2
    assert kinds.count(Kind.SETTINGS) == 1 and "offline" not in first.stderr
    assert set(new.flags) <= {Flag.NO_PREVIOUS, Flag.INCOMPLETE}  # A busy host misses readings.
    errors = [row.tec_tecu - turn_tec_tecu(Scenario(), row.time_s) for row in (before, new)]
    assert abs(errors[1]) < 2 * new.tec_sigma_tecu < 1.5 and abs(errors[1] - errors[0]) < 0.5

    second = commands.rtm10_sim(*arguments, "--speed", 400)
    assert "goes on from the archive" in second.stdout
    with ArchiveReader(tmp_path) as archive:
        assert dict(archive.results()).items() > stored.items()


def test_a_demo_with_history_serves_its_final_series(tmp_path, broker):
    def final_rows():
        asked = "dataset=sim/final&parameters=tec_tecu,plain&start=2000Z&stop=2100Z"
        try:
            return [line.split(",") for line in fetch(f"{url}hapi/data?{asked}").splitlines()]
        except urllib.error.HTTPError as error:  # Until the station is live.
            return error.close()

    with running_demo(tmp_path, broker, "--history", 1) as running:
        url = running.url
        rows = eventually(final_rows)
    plain = [(from_iso(time), float(tecu)) for time, tecu, is_plain in rows if is_plain == "1"]
    assert len(rows) > 280 and plain
    errors = [tecu - turn_tec_tecu(Scenario(), time_s) for time_s, tecu in plain]
    assert abs(statistics.median(errors)) < 2


def test_a_broker_that_is_not_there():
    address = f"127.0.0.1:{free_port()}"
    assert_refused(commands.rtm10_sim("demo", "--broker", address), address)
    assert_refused(commands.rtm10("status", "--broker", address), address)


@pytest.mark.parametrize("group", [rtm10.cli.group, rtm10_sim.cli.group], ids=lambda g: g.name)
def test_every_help_has_an_example(group):
    context = click.Context(group)
    for name in group.list_commands(context):
        text = group.get_command(context, name).get_help(context)
        assert re.search(rf"Examples?:\s+.*{group.name} {name}", text), name


def test_version_and_mistakes():
    assert commands.rtm10("--version").stdout == f"rtm10 {rtm10.__version__}\n"
    assert_refused(commands.rtm10("status", "--broker", "a..b:1"), "not a host name")
    assert_refused(commands.rtm10("reduse"), "reduse")
    assert_refused(commands.rtm10("status", "--broker", "nowhere"), "HOST:PORT")
