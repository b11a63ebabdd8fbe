"""The daily backup and report, and the alarm for their failure."""

import itertools
import re
import shutil
import time
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from rtm10.acquisition import daily_watch
from rtm10.archive import backup_set
from rtm10.archive.backup_set import renew_backups
from rtm10.archive.daily_note import last_run, noting_run
from rtm10.archive.reader import ArchiveError, ArchiveReader
from rtm10.archive.sky_check_note import note_sky_check
from rtm10.archive.store import Batch
from rtm10.cli import daily
from rtm10.errors import UserError
from rtm10.runtime.times import to_datetime, to_iso
from rtm10.science.records import Rotation
from rtm10.station.alarms import AlarmCode
from tests.support.archives import FORMAT_1, START_S, open_archive, overwrite, readings

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")


@pytest.fixture
def days(tmp_path, monkeypatch):
    """Observes for a day, sets the clock to a date, and renews three backups."""
    (folder := tmp_path / "usb").mkdir()
    data_dir, epoch, counter = tmp_path / "data", time.gmtime, itertools.count()

    def day(number):
        with open_archive(data_dir) as archive, ArchiveReader(data_dir) as stored:
            result = stored.last_seq() + 1, Rotation(time_s=START_S + next(counter))
            archive.store(Batch(stored.last_reading_id() + 1, readings(3000), results=[result]))
        monkeypatch.setattr(backup_set.time, "gmtime", lambda *_: epoch(number * 86400))
        return renew_backups(data_dir, folder, 3, 0)

    def seqs():
        found = []
        for path in folder.glob("s-*"):
            with ArchiveReader(path) as backup:
                found.append(backup.last_seq())
        return sorted(found)

    return SimpleNamespace(run=day, seqs=seqs, folder=folder, data_dir=data_dir)


def test_the_newest_are_kept_whatever_the_clock_says(days):
    (mine := days.folder / "2027-01-01.sqlite3").write_text("by hand")
    for number in (10, 90_000, 12, 1, 14, 2):
        days.run(number)
    assert days.seqs() == [4, 5, 6]
    assert mine.exists()


def test_a_new_archive_does_not_push_out_the_backups_of_a_lost_one(days):
    old = [days.run(number).made for number in range(3)]
    shutil.rmtree(days.data_dir)
    for number in range(3, 9):
        spared = days.run(number).spared
    assert spared == old
    assert days.seqs() == [1, 2, 3, 4, 5, 6]


def test_a_damaged_archive_or_a_low_disk_costs_no_backup(days):
    for number in range(3):
        days.run(number)
    before = sorted(days.folder.iterdir())
    with pytest.raises(ArchiveError, match="make room"):
        renew_backups(days.data_dir, days.folder, 1, 1e12)
    before[-1] = before[-1].rename(before[-1].with_name("s-19990101T000000Z.sqlite3"))
    overwrite(days.data_dir / "rtm10.sqlite3", 4096 * 30, b"\xff" * 4096)
    with pytest.raises(ArchiveError, match="damaged"):
        renew_backups(days.data_dir, days.folder, 1, 0)
    assert sorted(days.folder.iterdir()) == before


def run_daily(path):
    return CliRunner().invoke(daily.command, ["--config", path], catch_exceptions=False).output


def test_yesterday_is_reported_even_if_the_backups_disk_is_away(tmp_path):
    (data_dir := tmp_path / "data").mkdir()
    (path := tmp_path / "a.toml").write_text('station = "s"\n[archive]\ndata_dir = "data"\n')
    assert "no archive" in run_daily(path)
    shutil.copy(FORMAT_1, data_dir / "rtm10.sqlite3")
    with ArchiveReader(data_dir) as archive:
        last_s = archive.last_time_s()
    settings = f"low_space_mb = 0\n[clock]\nstart = {to_iso(last_s + 86400)}\n"
    path.write_text(f'{path.read_text()}{settings}[daily]\nbackup_dir = "usb"\n')
    with pytest.raises(UserError, match=r"no backup: .*usb: no such folder$"):
        run_daily(path)
    assert "no such folder" in last_run(data_dir).failure
    page = data_dir / f"reports/s-{to_datetime(last_s).date()}.html"
    assert str(to_datetime(last_s).date()) in page.read_text()
    (tmp_path / "usb").mkdir()
    assert re.search("Made and verified.*\nChecked the sky: signal unknown", run_daily(path))
    assert last_run(data_dir).failure is None


async def test_a_run_that_fails_dies_or_stays_away_raises_the_alarm(station, monkeypatch):
    def says(words):
        alarms = {a["code"]: a["message"] for a in station.mqtt.last("status").get("alarms", [])}
        return words in alarms.get(AlarmCode.DAILY_JOB_FAILED, "nothing")

    monkeypatch.setattr(daily_watch, "POLL_EVERY_WALL_S", 0.01)
    station.start()
    await station.seen(lambda: station.mqtt.last("status"))
    for error, words in ((UserError("no disk"), "no disk"), (MemoryError(), "did not finish")):
        with pytest.raises(type(error)), noting_run(station.data_dir):
            raise error
        await station.seen(lambda: says(words))  # noqa: B023
    with noting_run(station.data_dir), pytest.raises(BlockingIOError):
        last_run(station.data_dir)
    await station.seen(lambda: says("nothing"))
    monkeypatch.setattr(daily_watch, "OVERDUE_WALL_S", 0.05)
    await station.seen(lambda: says("has not run since"))


async def test_a_wrong_verdict_raises_its_alarm_until_a_later_check_passes(station, monkeypatch):
    def alarms():
        return {a["code"]: a["message"] for a in station.mqtt.last("status").get("alarms", [])}

    monkeypatch.setattr(daily_watch, "POLL_EVERY_WALL_S", 0.01)
    station.start()
    await station.seen(lambda: station.mqtt.last("status"))
    with noting_run(station.data_dir):
        note_sky_check(station.data_dir, "It is 90° off.")
    await station.seen(lambda: alarms().get(AlarmCode.SKY_CHECK_FAILED) == "It is 90° off.")
    assert AlarmCode.DAILY_JOB_FAILED not in alarms()
    with noting_run(station.data_dir):
        note_sky_check(station.data_dir, "")
    await station.seen(lambda: AlarmCode.SKY_CHECK_FAILED not in alarms())
