"""`ok` to a stop is true, whatever else is wrong, and no earlier order undoes it."""

import asyncio
import contextlib
import errno
import json
import os
import socket
import subprocess
import sys
import threading
import time
from asyncio.subprocess import PIPE
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from rtm10.archive.reader import ArchiveReader
from rtm10.cli import ctl as ctl_command
from rtm10.config.devices import load_station
from rtm10.errors import UserError
from rtm10.mqtt import remote
from rtm10.mqtt.control_socket import Addresses, send_locally
from rtm10_drivers.base import FeedInterlock
from rtm10_drivers.tic import TicFeed
from rtm10_drivers.tic_protocol import Setting
from rtm10_sim.faults import Device, Fault
from tests.support.commands import assert_refused, rtm10
from tests.support.motor import crash, ctl, motor_is_told_to_turn, press, restart, rests_in
from tests.support.station import PATIENCE_S

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")


async def observing(station, **config):
    station.start(**config)
    await station.reach("observing")
    await station.seen(lambda: station.mqtt.last("availability") == "online")


def edit(station, old, new):
    text = station.config_path.read_text()
    assert old in text
    station.config_path.write_text(text.replace(old, new, 1))


def assert_only_stored(result):
    assert (result.returncode, result.stdout) == (3, "")
    assert "cut the motor's power" in result.stderr and "the hold is stored" in result.stderr


async def delayed_ctl(station, monkeypatch, name, is_held_up):
    """Begin `rtm10 ctl`, up to a command that the network holds. Return how to let it arrive."""
    waiting, released, ask = threading.Event(), threading.Event(), remote._StationClient.send

    async def slow_ask(line, asked, arguments, id_=None):
        if asked == name and is_held_up(arguments):
            waiting.set()
            await asyncio.to_thread(released.wait, PATIENCE_S)
        return await ask(line, asked, arguments, id_)

    async def arrive():
        released.set()
        return await running

    # Age the stops so far: `ctl` gives up if the last is younger than its dry run's reply is slow.
    later = SimpleNamespace(monotonic=lambda: time.monotonic() + PATIENCE_S)
    monkeypatch.setattr("rtm10.acquisition.stops.time", later)
    monkeypatch.setattr(remote._StationClient, "send", slow_ask)
    monkeypatch.setattr(ctl_command, "TIMEOUT_S", PATIENCE_S)
    arguments = [name, "--config", str(station.config_path)]
    running = asyncio.create_task(
        asyncio.to_thread(CliRunner().invoke, ctl_command.command, arguments)
    )
    await station.seen(lambda: waiting.is_set() or running.done())
    assert waiting.is_set(), running.result().exception
    return arrive


@pytest.mark.parametrize(
    "is_held_up",
    [lambda arguments: "dry_run" not in arguments, lambda _: True],
    ids=["the order", "its dry run too"],
)
async def test_a_start_that_ctl_sent_before_a_hold_cannot_end_it(station, monkeypatch, is_held_up):
    await observing(station)
    arrive = await delayed_ctl(station, monkeypatch, "start", is_held_up)
    assert (await ctl(station, "stop", "--hold", "--local")).stdout == "ok\n"
    assert "overtaken" in str((await arrive()).exception)
    await rests_in(station, "stopped")
    assert "held" in (station.data_dir / "latches").read_text()
    assert (await ctl(station, "start")).stdout == "ok\n"
    await station.reach("observing")


async def test_nor_can_a_reset_end_an_interlock_that_came_after_it(station, monkeypatch):
    await observing(station)
    arrive = await delayed_ctl(station, monkeypatch, "reset", lambda sent: "dry_run" not in sent)
    press(station, "kill-switch")
    await station.reach("fault")
    assert "overtaken" in str((await arrive()).exception)
    await rests_in(station, "fault")


async def test_nor_one_that_was_pressed_again_while_it_was_latched(station, monkeypatch):
    seen, check = [], TicFeed.check_interlock

    def watched(feed):
        try:
            check(feed)
        except FeedInterlock as interlock:
            seen.append(interlock.active)
            raise

    await observing(station)
    station.sim.set_fault(Fault.KILL_SWITCH)
    await station.reach("fault")
    station.sim.set_fault(Fault.KILL_SWITCH, on=False)
    monkeypatch.setattr(TicFeed, "check_interlock", watched)
    await station.seen(lambda: False in seen)  # Two presses are one, unless a poll falls between.
    seen.clear()
    arrive = await delayed_ctl(station, monkeypatch, "reset", lambda sent: "dry_run" not in sent)
    station.sim.set_fault(Fault.KILL_SWITCH)
    await station.seen(lambda: True in seen)
    station.sim.set_fault(Fault.KILL_SWITCH, on=False)
    await station.seen(lambda: not seen[-1])
    assert "overtaken" in str((await arrive()).exception)
    await rests_in(station, "fault")


async def test_a_stop_overtakes_a_reset_that_waits_for_the_controller(station, monkeypatch):
    waiting, released, clear = threading.Event(), threading.Event(), TicFeed.clear_interlock

    def slow(feed):
        waiting.set()
        released.wait(PATIENCE_S)
        clear(feed)

    monkeypatch.setattr(TicFeed, "clear_interlock", slow)
    await observing(station)
    press(station, "kill-switch")
    await station.reach("fault")
    reset = asyncio.create_task(ctl(station, "reset", "--local"))
    await station.seen(waiting.is_set)
    station.mqtt.publish("command/stop", '{"id": 1, "hold": true}')
    await station.seen(lambda: "held" in (station.data_dir / "latches").read_text())
    released.set()
    assert_refused(await reset, "overtaken")
    await rests_in(station, "fault")


def test_ctl_still_starts_a_daemon_that_knows_no_dry_run(tmp_path):
    heard = []

    def older_daemon():
        for _ in range(2):
            with listener.accept()[0] as link, link.makefile() as lines:
                heard.append(sent := json.loads(lines.readline().partition(" ")[2]))
                error = "dry_run: unknown key; known keys: id" if "dry_run" in sent else None
                reply = {"simulated": True, "id": 1, "command": "start", "ok": not error}
                link.sendall(json.dumps(reply | {"error": error}).encode())

    (path := tmp_path / "a.toml").write_text('[archive]\ndata_dir = "."\n')
    with socket.create_server(str(tmp_path / "control"), family=socket.AF_UNIX) as listener:
        listener.settimeout(PATIENCE_S)
        (daemon := threading.Thread(target=older_daemon)).start()
        assert rtm10("ctl", "start", "--local", "--config", path).stdout == "ok\n"
        daemon.join()
    assert list(heard[-1]) == ["id"]


async def test_a_hold_works_after_data_dir_was_edited_and_outlasts_the_restart(station):
    await observing(station)
    (moved := station.folder / "moved").mkdir()
    edit(station, str(station.data_dir), str(moved))
    assert (await ctl(station, "stop", "--hold", "--local")).stdout == "ok\n"
    assert not motor_is_told_to_turn(station)
    await restart(station, archive={"data_dir": str(moved)})
    await rests_in(station, "stopped")


async def test_if_the_new_data_dir_is_missing_it_stops_and_says_so(station):
    await observing(station)
    edit(station, str(station.data_dir), str(station.folder / "missing"))
    assert_refused(await ctl(station, "stop", "--hold", "--local"), "stopped, but", "missing")
    assert not motor_is_told_to_turn(station)


async def test_with_the_ports_name_edited_too_it_fails_and_says_so(station):
    await observing(station)
    (moved := station.folder / "moved").mkdir()
    (alias := station.folder / "alias").symlink_to(port := station.config.feed["port"])
    edit(station, str(station.data_dir), str(moved))
    edit(station, port, str(alias))
    assert_refused(await ctl(station, "stop", "--hold", "--local"), "not confirmed")


@pytest.mark.parametrize(
    "slip", [('/feed"', '/gone"'), ("[feed]", "[fede]"), ("gear_ratio", "gear")], ids=str
)
async def test_a_hold_that_reaches_neither_owner_nor_controller_is_not_ok(station, slip):
    await observing(station)
    (moved := station.folder / "moved").mkdir()
    (moved / "rtm10.sqlite3").touch()
    edit(station, str(station.data_dir), str(moved))
    edit(station, *slip)
    if "gear" in slip:
        edit(station, '/feed"', '/gone"')
    assert_only_stored(await ctl(station, "stop", "--hold", "--local"))
    assert motor_is_told_to_turn(station) and b"held" in (moved / "latches").read_bytes()


def test_a_stop_that_a_hung_daemon_leaves_unanswered_says_to_cut_the_power(tmp_path):
    with socket.socket(socket.AF_UNIX) as hung, contextlib.chdir(tmp_path):
        hung.bind("control")
        hung.listen()
        with pytest.raises(UserError, match="cut the motor's power: no reply"):
            send_locally(Addresses(tmp_path, None), "stop", {}, 0.1)


async def test_a_data_dir_that_gives_an_error_does_not_hide_the_motors_owner(station):
    await observing(station)
    (loop := station.folder / "loop").symlink_to(loop)
    edit(station, str(station.data_dir), str(loop))
    assert (await ctl(station, "stop", "--local")).stdout == "ok\n"
    assert not motor_is_told_to_turn(station)


async def test_a_hold_stops_a_motor_whose_owner_was_killed(station):
    station.configure()
    station.data_dir.mkdir()
    with contextlib.closing(load_station(station.config_path)[1].feed) as feed:
        feed.open()
        feed.start(1.0)
    assert motor_is_told_to_turn(station)
    assert (await ctl(station, "stop", "--hold", "--local")).stdout == "ok\n"
    assert not motor_is_told_to_turn(station)


@pytest.mark.parametrize(("latch", "state"), [("held", "stopped"), ("interlock", "fault")])
async def test_a_daemon_that_waited_for_the_motor_obeys_what_was_stored(station, latch, state):
    station.configure()
    with contextlib.closing(load_station(station.config_path)[1].feed) as feed:
        await asyncio.to_thread(feed.open)  # As `rtm10 zero` does.
        station.start()
        await station.seen(lambda: "feed_offline" in station.health.alarms)
        with (station.data_dir / "latches").open("r+") as latches:
            latches.write(f"{latch} end")
    await station.until(lambda: station.health.state != "connecting")
    assert station.health.state == state
    assert not motor_is_told_to_turn(station)


async def test_only_an_orderly_restart_ends_a_plain_stop(station):
    await observing(station)
    assert (await station.command("stop"))["ok"]
    await crash(station)
    await restart(station)
    await station.seen(lambda: station.health.state != "connecting")
    assert station.health.state == "stopped"
    assert not motor_is_told_to_turn(station)
    await restart(station)
    await station.reach("observing")


@pytest.mark.parametrize("typo", ["[mqtt]\nhots = 5", "[mqtt]\nkeepalive_s = 5,5", "[mqtt"])
async def test_a_typo_in_the_configuration_does_not_refuse_a_local_stop(station, typo):
    await observing(station)
    edit(station, "[mqtt]", typo)
    assert (await ctl(station, "stop", "--local")).stdout == "ok\n"
    assert not motor_is_told_to_turn(station)
    await station.stop()
    assert (await ctl(station, "stop", "--hold", "--local")).stdout == "ok\n"
    await restart(station)
    await rests_in(station, "stopped")


async def test_a_typo_that_hides_the_data_directory_stores_no_hold_elsewhere(station):
    station.configure()
    edit(station, f'"{station.data_dir}"', "7")
    assert_refused(await ctl(station, "stop", "--hold", "--local"), "archive.data_dir")


async def test_a_deleted_socket_comes_back(station):
    await observing(station)
    (station.data_dir / "control").unlink()
    assert (await ctl(station, "stop", "--local")).stdout == "ok\n"
    await station.seen((station.data_dir / "control").is_socket)
    assert station.health.alarms == {}


async def test_a_daemon_on_a_read_only_disk_obeys_a_local_stop(station, monkeypatch):
    bind = socket.socket.bind

    def read_only(listener, address):  # Root writes whatever the permissions say.
        if str(address).endswith("/control"):
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        bind(listener, address)

    with monkeypatch.context() as patch:
        patch.setattr(socket.socket, "bind", read_only)
        await observing(station)
        assert (await ctl(station, "stop", "--local")).stdout == "ok\n"
        assert not motor_is_told_to_turn(station)
        assert "Read-only" in station.health.alarms["control_socket_failed"].message
    await station.seen(lambda: not station.health.alarms)
    assert (station.data_dir / "control").is_socket()


async def test_the_motors_socket_obeys_no_other_user(station, monkeypatch):
    await observing(station)
    # The daemon sees the caller as another user.
    monkeypatch.setattr("rtm10.mqtt.control_socket._peer", lambda _: OtherUser)
    assert_refused(await ctl(station, "stop", "--local"), "try sudo")
    assert motor_is_told_to_turn(station)


class OtherUser:
    uid = os.geteuid() + 1


HARMS = {
    "deleted": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "damaged": lambda path: path.write_bytes(path.read_bytes().replace(b"held", b"hele") * 2),
}


@pytest.mark.parametrize("harm", HARMS)
async def test_latches_that_cannot_be_read_are_a_hold(station, harm):
    await observing(station)
    await station.command("stop", hold=True)
    await station.stop()
    HARMS[harm](station.data_dir / "latches")
    await restart(station)
    await station.seen(lambda: station.health.state != "connecting")
    assert station.health.state == "fault"
    assert "`latches`" in station.health.alarms["feed_fault"].message
    assert (await station.command("reset"))["ok"]
    await station.seen(lambda: station.health.state not in ("fault", "connecting"))
    assert station.health.state == "stopped"
    assert not motor_is_told_to_turn(station)
    await station.command("start")
    await restart(station)
    await station.reach("observing")


@pytest.mark.parametrize("harm", HARMS)
async def test_a_hold_is_written_every_time(station, harm):
    await observing(station)
    await station.command("stop", hold=True)
    latches = station.data_dir / "latches"
    whole = latches.read_bytes()
    HARMS[harm](latches)
    assert (await station.command("stop", hold=True))["ok"]
    assert latches.read_bytes() == whole


async def test_a_data_directory_of_the_first_release_has_no_latches_and_is_not_held(station):
    station.data_dir.mkdir()
    (station.data_dir / "last-seq").write_bytes(b"000000000000041\n")
    station.start()
    await station.observe(turns=1)
    assert (station.mqtt.seqs()[0], station.health.alarms) == (42, {})


async def test_a_stop_with_the_cable_out_is_not_confirmed_but_holds(station):
    await observing(station)
    station.sim.unplug(Device.FEED)
    assert_refused(await ctl(station, "stop", "--hold", "--local"), "not confirmed")
    reply = await station.command("stop")
    assert (reply["ok"], "not confirmed" in reply["error"]) == (False, True)
    await station.stop()
    assert_only_stored(await ctl(station, "stop", "--hold", "--local"))
    station.sim.replug(Device.FEED)
    await restart(station)
    await rests_in(station, "stopped")


@pytest.mark.parametrize("station", [{"feed": "free-running"}], indirect=True)
async def test_a_stop_says_that_a_free_running_feed_still_turns(station):
    await observing(station)
    assert "until it is switched off" in (await ctl(station, "stop", "--local")).stdout
    await station.stop()
    assert "until it is switched off" in (await ctl(station, "stop", "--hold", "--local")).stdout


@pytest.mark.parametrize("station", [{"feed": "free-running"}], indirect=True)
async def test_a_free_running_feed_and_a_full_disk_are_both_named(station, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    await observing(station)
    monkeypatch.setattr("rtm10.archive.latches.Latches.save", full)
    warning = (await station.command("stop"))["result"]["warning"]
    refusal = (await station.command("stop", hold=True))["error"]
    for said in (warning, refusal):
        assert "until it is switched off" in said and "No space left" in said
        assert "stopped, but" not in said


async def test_a_tic_that_ignores_its_err_line_observes_and_is_named_in_the_log(station):
    station.sim.tic.settings[Setting.IGNORE_ERR_LINE] = 1
    station.start()
    await station.observe(turns=1)
    with ArchiveReader(station.data_dir) as archive:
        said = [logged.entry.describe() for logged in archive.log()]
    assert sum("Ignore ERR line high" in line for line in said) == 1
    assert station.health.alarms == {}


@pytest.mark.parametrize("stdin", [{"stdin": subprocess.DEVNULL}, {"input": ""}])
async def test_calibrate_with_nobody_to_ask_changes_nothing(station, stdin):
    await observing(station)
    done = await asyncio.to_thread(rtm10, "calibrate", "--config", station.config_path, **stdin)
    assert_refused(done, "terminal")
    assert motor_is_told_to_turn(station)
    assert station.health.alarms == {}


async def test_calibrate_works_at_the_station_with_commands_off_and_no_broker(station):
    station.broker.stop()
    station.start(mqtt={"allow_commands": False})
    await station.reach("observing")
    station.clock.hold = lambda: False
    command = ["-m", "rtm10", "calibrate", "--local", "--config", station.config_path]
    program = await asyncio.create_subprocess_exec(
        sys.executable, *command, stdin=PIPE, stdout=PIPE
    )
    said = (await program.communicate(b"\n"))[0].decode()
    assert said.count("scatter") == 2
    assert "ctl start --local" in said
