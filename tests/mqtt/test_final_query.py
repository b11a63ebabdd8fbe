"""The query `final`, whatever the daily job or the disk does to its file."""

import contextlib
import json
import sqlite3
import threading

import pytest

from rtm10.archive.errors import ArchiveError
from rtm10.archive.final_file import FINAL_FILE, ArchivePosition, FinalFile
from rtm10.archive.reader import ArchiveReader
from rtm10.cli import ctl
from rtm10.mqtt import final_page, queries
from rtm10.mqtt.commands import Reply
from rtm10.mqtt.final_page import read_final
from rtm10.mqtt.queries import shortened
from rtm10.runtime.times import to_iso
from rtm10.science.records import Rotation
from rtm10.station.states import State
from tests.support.commands import shell
from tests.support.schemas import validate

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")

DAY = 14_000  # In 2008, before the simulated station's present.
TIMES_S = [DAY * 86400 + 100.001 * n for n in range(600)]
NOTHING = {"rows": [], "next_after_time": None, "series": None}


def write(data_dir, archive_s, tec_tecu=5.0, times_s=TIMES_S, stale=()):
    values = {"tec_tecu": tec_tecu, "tec_sigma_tecu": 0.5, "rm_rad_m2": tec_tecu / 10}
    with FinalFile(data_dir, writable=True) as final:
        final.mark_stale(stale, ArchivePosition(archive_s, 1, 7, 0.0))
        rows = [Rotation(time_s=at_s, **values) for at_s in times_s]
        final.replace_days(range(DAY, DAY + 1), rows, 1.7e9, "0.3.0")


def read(data_dir, archive_s=1.0):
    return read_final(data_dir, (None, None), 1000, archive_s=archive_s, now_s=2e9)


async def started(station):
    """Returns the time that tells the station's archive from another."""
    station.start(mqtt={"allow_commands": False})
    await station.reach(State.OBSERVING)
    with ArchiveReader(station.data_dir) as archive:
        return next(archive.log()).entry.time_s


async def test_it_is_paged_by_time_and_ctl_prints_it_all(station):
    archive_s = await started(station)
    assert (await station.command("final"))["result"] == NOTHING
    assert "no final series" in str((await shell(station, ctl, "final")).exception)
    write(station.data_dir, archive_s)
    times = list(map(to_iso, TIMES_S))

    reply = await station.command("final", after_time=times[0], limit=2)
    validate("reply", json.dumps(reply))
    page = reply["result"]
    assert [row["time"] for row in page["rows"]] == times[1:3]
    assert page["next_after_time"] == times[2]
    series, row = page["series"], page["rows"][0]
    assert (series["first"], series["last"], series["log_id"]) == (times[0], times[-1], 7)
    assert (row["tec_tecu"], row["plain"], row["simulated"]) == (5, True, True)
    assert (row["made"], row["version"]) == (to_iso(1.7e9), "0.3.0")
    assert row["rm_sigma_rad_m2"] == pytest.approx(0.05)
    half = {"rows": [row], "next_after_time": times[1], "series": series}
    assert shortened(Reply.model_validate(reply)).result == half

    span = {"from": times[5], "to": times[7]}
    page = (await station.command("final", after_time=times[0], **span))["result"]
    assert ([row["time"] for row in page["rows"]], page["next_after_time"]) == (times[5:7], None)
    for edge, count in (("0001-01-01T00:00:00+14:00", 1), ("9999-12-31T23:59:59.9999-14:00", 0)):
        reply = await station.command("final", after_time=edge, limit=1)
        assert len(reply["result"]["rows"]) == count
    printed = await shell(station, ctl, "final", "--from", times[1])
    assert [json.loads(line)["time"] for line in printed.stdout.splitlines()] == times[1:]


async def test_a_damaged_file_gives_an_error_and_its_replacement_is_read(station):
    archive_s, path = await started(station), station.data_dir / FINAL_FILE
    write(station.data_dir, archive_s)
    whole = path.read_bytes()
    for damaged in (b"x" * 5000, whole[: len(whole) // 2]):
        path.write_bytes(damaged)
        assert "`rtm10 daily` makes it again" in (await station.command("final"))["error"]
    path.unlink()
    assert (await station.command("final"))["result"] == NOTHING
    write(station.data_dir, archive_s, 6.0)
    assert (await station.command("final", limit=1))["result"]["rows"][0]["tec_tecu"] == 6
    await station.observe(turns=1)


async def test_a_wait_for_the_daily_job_holds_up_no_reading_and_no_other_query(
    station, monkeypatch
):
    readers = []

    def counted(*arguments, **options):
        readers.append(threading.current_thread())
        return read_final(*arguments, **options)

    monkeypatch.setattr(final_page, "LOCK_WAIT_WALL_S", 600.0)
    monkeypatch.setattr(queries, "read_final", counted)
    write(station.data_dir, await started(station))
    assert (await station.command("history"))["ok"]
    with contextlib.closing(sqlite3.connect(station.data_dir / FINAL_FILE)) as job:
        job.execute("BEGIN EXCLUSIVE")
        job.execute("UPDATE rows SET tec_tecu = 9")
        for id_ in range(20):
            station.mqtt.publish("command/final", json.dumps({"id": id_, "limit": 1}))
        await station.seen(lambda: readers)
        await station.observe(turns=1)
        assert (await station.command("history"))["result"]["rows"]
        assert len(readers) == 1
        job.commit()
    replies = station.mqtt.heard["reply"]
    await station.seen(lambda: len(replies) == 22)
    assert [reply["result"]["rows"][0]["tec_tecu"] for reply in replies[2:]] == [9] * 20


def test_a_long_lock_gives_an_error_that_does_not_call_the_file_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(final_page, "LOCK_WAIT_WALL_S", 0.0)
    write(tmp_path, 1.0)
    with contextlib.closing(sqlite3.connect(tmp_path / FINAL_FILE)) as job:
        job.execute("BEGIN EXCLUSIVE")
        with pytest.raises(ArchiveError, match=r"locked$"):
            read(tmp_path)


def test_rows_are_read_again_if_the_file_is_replaced_under_them(tmp_path, monkeypatch):
    write(tmp_path, 1.0)
    (other := tmp_path / "other").mkdir()
    write(other, 1.0, 6.0)
    page, (_, before) = FinalFile.page, read(tmp_path)

    def page_and_replace(*arguments):
        monkeypatch.undo()
        found = page(*arguments)
        (other / FINAL_FILE).replace(tmp_path / FINAL_FILE)
        return found

    monkeypatch.setattr(FinalFile, "page", page_and_replace)
    rows, series = read(tmp_path)
    assert {row.rotation.tec_tecu for row in rows} == {6}
    assert before.revision != series.revision == read(tmp_path)[1].revision


def test_another_archives_series_is_none_and_another_format_is_refused(tmp_path):
    write(tmp_path, 1.0)
    assert read(tmp_path, archive_s=2.0) == ([], None)
    with contextlib.closing(sqlite3.connect(tmp_path / FINAL_FILE)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(ArchiveError, match="another format"):
        read(tmp_path)


def test_the_series_does_not_end_in_the_future_and_says_when_it_is_unfinished(tmp_path):
    write(tmp_path, 1.0, times_s=[*TIMES_S[:3], 4e9], stale=[DAY + 1])
    rows, series = read(tmp_path)
    assert (len(rows), series.log_id) == (4, None)
    assert to_iso(series.last.timestamp()) == to_iso(TIMES_S[2])
