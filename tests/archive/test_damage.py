"""Damage to the archive, or to the files around it, is named, and costs as little as it can."""

import asyncio
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from rtm10.acquisition.map_watch import MapWatch
from rtm10.archive.backup import back_up
from rtm10.archive.backup_set import renew_backups
from rtm10.archive.reader import ArchiveError, ArchiveReader
from rtm10.archive.restore import restore
from rtm10.archive.store import Batch, StorageError
from rtm10.commissioning.host_checks import check_archive
from rtm10.config.model import ArchiveConfig, Config, MapsConfig
from rtm10.recording.inbox import Inbox
from rtm10.runtime.clock import SystemClock
from rtm10.science.records import Rotation
from tests.support.commands import assert_refused, rtm10
from tests.support.damage import RESULTS, START_S, alter, flip, open_archive, small_archive

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")


def doctor(folder):
    return check_archive(ArchiveConfig(data_dir=folder), simulated=True)


def locked_files(folder):
    """The inodes in this folder on which this process holds one of SQLite's locks."""
    locks = [line.split() for line in Path("/proc/locks").read_text().splitlines()]
    own = {
        int(lock[5].split(":")[2]) for lock in locks if lock[1:5:3] == ["POSIX", str(os.getpid())]
    }
    return {path.name for path in folder.iterdir() if path.stat().st_ino in own}


@pytest.mark.parametrize("link", [None, Path.symlink_to, Path.hardlink_to])
async def test_the_maps_folder_never_costs_the_archive_its_locks(tmp_path, link):
    data_dir, maps = tmp_path / "data", tmp_path / ("maps" if link else "data")
    with open_archive(data_dir) as archive:
        archive.store(Batch())
        maps.mkdir(exist_ok=True)
        for number, path in enumerate(data_dir.iterdir() if link else ()):
            link(maps / f"codg00{number}0.09i", path)
        config = Config(archive=ArchiveConfig(data_dir=data_dir), maps=MapsConfig(folder=maps))
        await MapWatch(config, SystemClock(), Inbox()).poll()
        assert locked_files(data_dir) == {"rtm10.sqlite3", "rtm10.sqlite3-shm"}


async def test_a_maps_folder_may_be_nested_to_any_depth(tmp_path, monkeypatch):
    read, folders = [], [tmp_path / "maps"]
    monkeypatch.setattr("rtm10.acquisition.map_watch.read_file", lambda path, *_: read.append(path))
    small_archive(tmp_path)
    for _ in range(1100):
        folders[-1].mkdir()
        folders.append(folders[-1] / "a")
    (file := folders.pop()).touch()
    try:
        await MapWatch(
            Config(archive=ArchiveConfig(data_dir=tmp_path)), SystemClock(), Inbox()
        ).poll()
        assert read == [file]
    finally:  # pytest's own clean-up recurses.
        file.unlink()
        for folder in reversed(folders):
            folder.rmdir()


WRONG_BITS = {
    "JSON": "UPDATE log SET details = replace(details, ':', ';') WHERE kind = 'start'",
    "a key": "UPDATE log SET details = replace(details, 'via', 'vka') WHERE kind = 'command'",
    "a setting": "UPDATE log SET details = replace(details, 'tau_s', 'tau_r') WHERE id = 1",
    "settings": "UPDATE log SET details = replace(details, '{', 'z') WHERE id = 1",
    "a map's year": "UPDATE log SET details = replace(details, '[\"2', '[\"6') WHERE kind = 'maps'",
    "flags": "UPDATE results SET flags = 'no_previour' WHERE seq = 2",
    "an exponent": "UPDATE results SET tec_tecu = 9e154 WHERE seq = 2",
    "an event": "UPDATE events SET kind = 'wavd'",
    "a reading's flags": "UPDATE readings SET flags = 64 WHERE id = 3",
    "a reading's time": "UPDATE readings SET time_ms = time_ms + (1 << 33) WHERE id = 3",
}


@pytest.mark.parametrize("wrong", WRONG_BITS)
def test_a_row_that_cannot_be_read_is_named_and_costs_no_backup(tmp_path, wrong):
    path = small_archive(data_dir := tmp_path / "data")
    (backups := tmp_path / "backups").mkdir()
    good = renew_backups(data_dir, backups, 1, 0).made
    good = good.rename(good.with_name("sim-20200101T000000Z.sqlite3"))
    alter(path, WRONG_BITS[wrong])
    with pytest.raises(ArchiveError, match=f"{path}: the archive is damaged"):
        renew_backups(data_dir, backups, 1, 0)
    assert list(backups.iterdir()) == [good]
    assert (doctor(data_dir).verdict, "damaged" in doctor(data_dir).detail) == ("FAILED", True)
    with pytest.raises(ArchiveError, match="damaged"):
        restore(path, tmp_path / "other")


@pytest.mark.parametrize("wrong", ["flags", "an exponent"])
async def test_a_damaged_recent_result_does_not_keep_the_daemon_from_observing(station, wrong):
    alter(small_archive(station.data_dir), WRONG_BITS[wrong])
    station.start()
    await station.until(lambda: RESULTS + 1 in station.mqtt.seqs())
    assert "archive_damaged" in station.health.alarms


@pytest.mark.parametrize(
    "sql", [WRONG_BITS["settings"], WRONG_BITS["flags"].replace("seq = 2", f"seq = {RESULTS}")]
)
def test_a_daemon_that_needs_such_a_row_names_it_and_refuses(station, sql):
    station.configure()
    alter(small_archive(station.data_dir), sql)
    done = rtm10("run", "--config", station.config_path)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "the archive is damaged" in done.stderr.splitlines()[-1]


async def test_a_damaged_row_fails_its_query_and_keeps_no_other_from_the_broker(station):
    path = small_archive(station.data_dir)
    station.broker.stop()
    station.start()
    await station.reach("observing")
    for wrong in ("flags", "JSON", "an event"):
        alter(path, WRONG_BITS[wrong])
    station.broker.start()
    await station.seen(lambda: station.mqtt.last("status").get("backlog") == 0)
    for query in ("history", "log", "events"):
        assert "damaged" in (await station.command(query))["error"]
    assert len((await station.command("history", after_seq=2))["result"]["rows"]) >= RESULTS - 2
    await station.seen(lambda: "archive_damaged" in station.health.alarms)
    await station.until(lambda: RESULTS + 1 in station.mqtt.seqs())


def test_a_damaged_span_does_not_fail_pruning_or_make_it_delete_more(tmp_path, monkeypatch):
    path = small_archive(tmp_path)
    with closing(sqlite3.connect(path)) as db:  # One bit turns a small integer into NULL.
        db.executescript(
            "DROP TABLE spans; CREATE TABLE spans (span INTEGER PRIMARY KEY, min_ms, max_ms);"
            "INSERT INTO spans VALUES (0, 0, 1000), (1, 0, NULL), (2, 0, 1000), (3, 0, 1000)"
        )
    monkeypatch.setattr("rtm10.archive.store.FULL_CHECK_BYTES", 0)  # As for a large archive.
    with open_archive(tmp_path) as archive:
        assert archive.prune(kept_s=2, most_gap_s=1)
    with ArchiveReader(path) as reader:
        assert reader.last_reading_id() == 48


async def test_no_failure_of_a_query_ends_the_daemon(station, monkeypatch):
    station.start()
    await station.reach("observing")
    monkeypatch.setattr(ArchiveReader, "log", lambda *_: 1 / 0)
    assert "ZeroDivisionError" in (await station.command("log"))["error"]
    await station.observe(turns=1)


def as_after_a_kill(data_dir, copy):
    """Copy with another process, since closing a file here would drop SQLite's locks."""
    copy.mkdir()
    subprocess.run(["cp", *data_dir.glob("rtm10.sqlite3*"), copy], check=True)
    with ArchiveReader(copy) as archive:
        archive.verify()
        return [seq for seq, _ in archive.results()]


@pytest.mark.parametrize("suffixes", [["-wal"], ["-shm"], ["-wal", "-shm"]])
def test_what_a_deleted_write_ahead_log_held_is_stored_again(tmp_path, suffixes):
    def store(seq):
        archive.store(Batch(results=[(seq, Rotation(time_s=START_S + seq))]))

    with open_archive(data_dir := tmp_path / "data") as archive:
        store(1)
        for suffix in suffixes:
            Path(f"{archive.path}{suffix}").unlink()
        rtm10("export", "tec", "--data-dir", data_dir)  # A reader makes new, empty ones.
        with pytest.raises(StorageError, match=f"{suffixes[0]} was deleted"):
            store(2)
        assert as_after_a_kill(data_dir, tmp_path / "at once") == [1, 2]
        store(3)
        assert as_after_a_kill(data_dir, tmp_path / "later") == [1, 2, 3]


async def test_and_the_daemon_raises_storage_failed(station, tmp_path):
    station.start()
    await station.observe(turns=2)
    (station.data_dir / "rtm10.sqlite3-wal").unlink()
    await station.until(lambda: "storage_failed" in station.health.alarms)
    await station.observe(turns=1)
    await station.until(lambda: not station.health.alarms)
    log = (await station.command("log", kinds=["alarm_raised"]))["result"]["rows"]
    assert [row["details"]["code"] for row in log] == ["storage_failed"]
    published = station.mqtt.seqs()
    stored = await asyncio.to_thread(as_after_a_kill, station.data_dir, tmp_path / "killed")
    assert stored[: len(published)] == published


def test_results_that_were_stored_and_are_gone_are_named_unless_a_restore_did_it(tmp_path):
    back_up(path := small_archive(data_dir := tmp_path / "data"), older := tmp_path / "older")
    for archive in (path, older):
        alter(archive, "DELETE FROM results WHERE seq > 4")
    assert f"after seq 4, up to {RESULTS}, were stored and are gone" in doctor(data_dir).detail
    restore(older, data_dir)
    assert doctor(data_dir).detail == "whole, with 4 results"


@pytest.mark.parametrize("linked", ["rtm10.sqlite3", "."])
def test_a_link_to_a_disk_that_is_not_mounted_begins_no_archive(station, linked):
    station.configure()
    link = station.data_dir / linked
    link.parent.mkdir(exist_ok=True)
    link.symlink_to(station.folder / "usb" / "rtm10")
    with pytest.raises(ArchiveError, match="is its disk mounted"), open_archive(station.data_dir):
        pass
    assert_refused(rtm10("daily", "--config", station.config_path), "mounted")
    assert doctor(station.data_dir).verdict == "FAILED"
    assert link.is_symlink()


def killed_at(name, count, statement):
    """Run a statement in a process that is killed as it calls `os.<name>` for that many-th time."""
    program = f"""
import os, signal
from pathlib import Path
from rtm10.archive.backup import back_up
from rtm10.archive.restore import restore
calls, real = [], os.{name}
def counted(*arguments):
    calls.append(arguments)
    if len(calls) == {count}:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(*arguments)
os.{name} = counted
{statement}"""
    return subprocess.run([sys.executable, "-c", program]).returncode == -signal.SIGKILL


def test_a_restore_that_is_killed_at_any_rename_begins_no_archive(tmp_path):
    backup, refusals = small_archive(tmp_path / "backup"), 0
    for count in range(1, 10):
        small_archive(data_dir := tmp_path / str(count))
        if not killed_at("rename", count, f"restore(Path('{backup}'), Path('{data_dir}'))"):
            break
        try:
            with open_archive(data_dir):
                pass
        except ArchiveError as error:
            assert "a restore was cut short" in str(error)
            assert "cut short" in doctor(data_dir).detail
            restore(backup, data_dir)
            refusals += 1
        assert doctor(data_dir).detail == f"whole, with {RESULTS} results"
    assert refusals


def test_a_killed_backup_leaves_no_folder_and_the_next_removes_its_draft(tmp_path):
    path = small_archive(tmp_path / "data")
    (usb := tmp_path / "usb").mkdir()
    (usb / ".rtm10-backup-released").mkdir()
    assert killed_at("rename", 1, f"back_up(Path('{path}'), Path('{usb}/a'))")
    assert not any(left.is_dir() for left in usb.iterdir())
    back_up(path, usb / "b")
    assert list(usb.iterdir()) == [usb / "b"]


def test_a_backup_leaves_the_draft_of_one_that_still_runs(tmp_path, monkeypatch):
    path, verify = small_archive(tmp_path / "data"), ArchiveReader.verify

    def meanwhile(reader):
        assert rtm10("backup", "--data-dir", path.parent, "-o", tmp_path / "b").returncode == 0
        verify(reader)

    monkeypatch.setattr(ArchiveReader, "verify", meanwhile)
    back_up(path, tmp_path / "a")
    assert sorted(left.name for left in tmp_path.iterdir()) == ["a", "b", "data"]


def test_another_stations_backup_needs_a_flag(tmp_path):
    small_archive(data_dir := tmp_path / "data")
    arguments = ("restore", small_archive(tmp_path / "south", "south"), "--data-dir", data_dir)
    assert_refused(rtm10(*arguments), "south", "--other-station")
    assert not list(data_dir.glob("re*"))
    assert "Restored the station south" in rtm10(*arguments, "--other-station").stdout


def as_released(data_dir, last_seq):
    (data_dir / "seq-marks").unlink(missing_ok=True)
    (data_dir / "last-seq").write_bytes(b"%015d\n" % last_seq)
    (data_dir / "last-event-seq").write_bytes(b"%015d\n" % 7)
    (data_dir / "latches").write_text("end".ljust(127) + "\n")


async def test_a_wrong_bit_in_last_seq_is_doubted(station):
    small_archive(station.data_dir)
    as_released(station.data_dir, RESULTS)
    flip(station.data_dir / "last-seq", 1, 0)
    assert "last-seq is damaged" in doctor(station.data_dir).detail
    station.start()
    await station.until(lambda: len(station.mqtt.seqs()) > RESULTS)
    assert station.mqtt.seqs()[RESULTS] == RESULTS + 1
    assert "last-seq is damaged" in station.health.alarms["archive_damaged"].message
    assert (await station.command("reset"))["ok"]
    assert "archive_damaged" not in station.health.alarms


async def test_the_released_marks_are_taken_into_the_checked_file(station):
    small_archive(station.data_dir)
    as_released(station.data_dir, 500)
    station.start()
    await station.until(lambda: 501 in station.mqtt.seqs())
    await station.stop()
    assert station.health.alarms == {}
    assert (station.data_dir / "seq-marks").read_text().split()[1] == "000007"
    assert not list(station.data_dir.glob("last-*"))


def test_an_archive_that_has_stored_such_a_seq_can_be_exported(tmp_path):
    alter(small_archive(tmp_path), "UPDATE results SET seq = seq + 10000000000000 WHERE seq > 3")
    with ArchiveReader(tmp_path) as archive:
        assert len(list(archive.results())) == RESULTS


def test_damage_that_hides_a_row_is_named_too(tmp_path):
    alter(small_archive(tmp_path), "UPDATE log SET kind = 'settingr' WHERE id = 1")
    assert_refused(rtm10("reduce", tmp_path), "damaged")
