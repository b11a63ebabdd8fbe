"""The archive: its format, refusals, migration and backup."""

import _sqlite3
import ctypes
import shutil
import sqlite3
import sys
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

from rtm10.archive import schema
from rtm10.archive.backup import back_up
from rtm10.archive.reader import ArchiveError, ArchiveReader
from rtm10.archive.store import Archive, Batch, StorageError, StoredReading
from rtm10.commissioning.host_checks import check_archive
from rtm10.config.model import ArchiveConfig
from rtm10.recording.pipeline import Pipeline
from rtm10.recording.streams import Selection
from rtm10.recording.write_buffer import WriteBuffer
from rtm10.runtime.times import from_iso, to_iso
from rtm10.science.records import Calibration, Flag, Readings, Rotation, TecHint
from rtm10.science.setup import Setup
from tests.archive.fixtures import format_3, format_4
from tests.support.archives import FORMAT_1, START_S, open_archive, overwrite, readings
from tests.support.commands import assert_refused, rtm10

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")


@pytest.fixture
def file(tmp_path):
    with open_archive(tmp_path) as archive:
        archive.store(Batch(readings=readings(5000), results=[(1, Rotation(time_s=START_S))]))
    return archive.path


def test_the_writer_keeps_few_of_the_pages_that_it_has_written(tmp_path):
    used_bytes = ctypes.CDLL(getattr(_sqlite3, "__file__", None)).sqlite3_memory_used
    before = used_bytes()
    with open_archive(tmp_path) as archive:
        archive.store(Batch(readings=readings(100_000)))
        assert used_bytes() - before < 600_000
    assert archive.path.stat().st_size > 1_500_000


def test_a_commit_interns_no_string(tmp_path, monkeypatch):
    """Some 40,000 short-lived ones would double Python's table of them, which takes 2 MB."""
    interned = []
    with open_archive(tmp_path) as archive:
        archive.store(Batch(readings=readings(10)))
        with monkeypatch.context() as patch:
            patch.setattr(sys, "intern", lambda text: interned.append(text) or text)
            archive.store(Batch(results=[(1, Rotation(time_s=START_S))]))
    assert interned == []


def set_format(path, version):
    with closing(sqlite3.connect(path)) as db:
        db.execute(f"PRAGMA user_version = {version}")


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(b"<html>" * 1000), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-10000]), "damaged"),
        (lambda path: overwrite(path, 4096 * 20, b"\xff" * 4096), "damaged"),
        (lambda path: set_format(path, 99), "newer"),
    ],
    ids=["empty", "other", "cut", "page", "newer"],
)
def test_a_damaged_or_newer_archive_is_refused_and_left_untouched(file, harm, words):
    harm(file)
    before = file.read_bytes()
    with pytest.raises(ArchiveError, match=words):
        open_archive(file.parent)
    assert file.read_bytes() == before


def test_an_archive_moved_from_under_the_daemon_is_noticed(file):
    with open_archive(file.parent) as archive:
        archive.store(Batch())
        moved = file.rename(file.with_name("moved"))
        for words in ("No such file", "replaced"):
            with pytest.raises(StorageError, match=words):
                archive.store(Batch())
            shutil.copy(moved, file)
        moved.replace(file)
        archive.store(Batch())


async def test_readings_from_another_frequency_are_neither_relearnt_nor_reduced_alike(station):
    station.start()
    await station.observe(turns=6)
    await station.stop()
    station.clock.advance(60)
    retuned = to_iso(station.clock.utc_s())
    station.start(instrument={"frequency_mhz": 327})
    await station.seen(lambda: station.mqtt.last("status")["state"] != "stopped")
    assert station.mqtt.last("status")["tracker"]["fraction"] == 0
    await station.observe(turns=1)
    await station.stop()
    assert_refused(rtm10("reduce", station.data_dir), "frequency_mhz changed", "--from")
    with ArchiveReader(station.data_dir) as archive:
        assert archive.setup(from_iso(retuned)).frequency_mhz == 290
        assert archive.setup().frequency_mhz == 327
    assert rtm10("reduce", station.data_dir, "--to", retuned).returncode == 0


def test_simulated_and_real_data_never_mix(tmp_path):
    for simulated in (True, False):
        with open_archive(tmp_path / str(simulated), simulated):
            pass
        with pytest.raises(ArchiveError, match="must not enter"):
            open_archive(tmp_path / str(simulated), not simulated)


def test_a_range_finds_readings_on_both_sides_of_a_clock_step(file):
    with open_archive(file.parent) as archive:
        archive.store(Batch(5001, readings(100)))
    with ArchiveReader(file) as reader:
        found = Readings.join(list(reader.readings(START_S + 10, START_S + 12)))
    assert (found.time_s - START_S).tolist() == [10, 11, 10, 11]


def test_format_1_opens_whole_and_takes_more(tmp_path):
    shutil.copy(FORMAT_1, tmp_path / schema.FILE_NAME)
    with open_archive(tmp_path) as archive, ArchiveReader(tmp_path) as reader:
        stored = Readings.join(list(reader.readings()))
        assert len(stored) == 40
        first = (stored.time_s[0], stored.angle_deg[0], stored.signal_mv[0])
        assert first == (1257951600.25, 279.625, -255.412345)
        assert (np.isnan(stored.signal_mv[7]), stored.flags[7], stored.flags[8]) == (True, 1, 2)
        results = dict(reader.results())
        assert (results[1].tec_tecu, results[1].flags) == (None, (Flag.WARMING_UP,))
        assert (results[2].q_k, results[2].tec_tecu, results[2].t_bp_k) == (0.5, 5.25, 0.83)
        assert len(results[3].flags) == 14
        assert reader.calibrations() == [Calibration(1257951000.0, 552.7, 0.01)]
        assert reader.hints() == [TecHint(1257951100.0, 5.0)]
        assert (reader.setup(), reader.delivered_seq()) == (Setup(tau_s=15.5), 2)
        archive.store(Batch(41, readings(1)))
        assert reader.last_reading_id() == 41


def test_format_1_is_read_without_being_changed(tmp_path):
    path = Path(shutil.copy(FORMAT_1, tmp_path / schema.FILE_NAME))
    exported = rtm10("export", "tec", "--data-dir", tmp_path).stdout.splitlines()[2].split(",")
    assert (exported[3], exported[9:12]) == ("5.2500", ["", "", ""])
    assert check_archive(ArchiveConfig(data_dir=tmp_path), True).detail == "whole, with 3 results"
    back_up(tmp_path, tmp_path / "copy")
    with ArchiveReader(tmp_path / "copy") as copy:
        assert (schema.format_of(copy.db), copy.last_seq()) == (1, 3)
    assert path.read_bytes() == FORMAT_1.read_bytes()


def test_a_reader_goes_on_while_format_1_is_migrated(tmp_path):
    shutil.copy(FORMAT_1, tmp_path / schema.FILE_NAME)
    with ArchiveReader(tmp_path) as reader:
        before = list(reader.results())
        with open_archive(tmp_path) as archive:
            archive.store(Batch(results=[(4, format_3.RESULT)]))
        assert list(reader.results()) == [*before, (4, format_3.RESULT)]


@pytest.mark.parametrize("version", [2, 3, 4, 5])
def test_later_formats_open_whole_and_take_more(tmp_path, version):
    shutil.copy(FORMAT_1.with_name(f"format-{version}.sqlite3"), tmp_path / schema.FILE_NAME)
    with open_archive(tmp_path) as archive, ArchiveReader(tmp_path) as reader:
        *_, (seq, last) = reader.results()
        lacking = {} if version >= 3 else {"tec_gps_tecu": None, "tec_gps_sigma_tecu": None}
        assert last == replace(format_3.RESULT, **lacking)
        assert (reader.calibrations(), reader.hints()) == ([format_3.SCALE], [format_3.HINT])
        assert (format_3.ALARM in reader.log()) == (version >= 3)
        newer = [entry for *_, entry in reader.log(kinds=["branch", "fresh_start"])]
        assert newer == (format_4.ENTRIES if version >= 4 else [])
        assert [one.why for one in reader.amendments()] == ["It slipped"] * (version >= 5)
        pipeline = Pipeline(archive, asdict(reader.setup()), START_S)
        assert (pipeline.progress().fraction, pipeline.crash) == (1, None)
        archive.store(Batch(results=[(seq + 1, last)]))
        assert reader.last_seq() == seq + 1


def test_pruning_keeps_so_many_days_of_observing_whatever_their_dates(tmp_path):
    count = 3 * 8640
    times_s = START_S + 10 * np.arange(count)
    times_s[:3000] -= 1e9
    times_s[-5000:] += 1e8
    times_s[-3000:] += 1e8
    with open_archive(tmp_path) as archive, ArchiveReader(tmp_path) as reader:
        rows = [StoredReading.of(time_s, 0, 0) for time_s in times_s]
        archive.store(Batch(readings=rows, results=[(1, Rotation(time_s=0))]))
        assert archive.prune(86400, 35.25)
        kept_s = Readings.join(list(reader.readings())).time_s
        assert 8640 <= len(kept_s) <= 8640 + 2048
        assert np.array_equal(kept_s, times_s[-len(kept_s) :])
        assert reader.last_seq() == 1
        by_time_s = Readings.join(list(reader.readings_by_time(None, None))).time_s
        assert np.array_equal(by_time_s, kept_s)


async def test_the_daemon_prunes_by_its_retention(station):
    options = {"station": "sim", "simulated": True, "setup": Setup(), "time_s": 0}
    with Archive(station.data_dir, **options) as archive:
        rows = [StoredReading.of(1e9 + 30 * n, 0, 0) for n in range(3 * 2880)]
        archive.store(Batch(readings=rows))
    station.start(archive={"retention_days": 1.0})
    await station.observe(turns=1)
    assert 2880 <= len(station.readings()) <= 2880 + 2048


def test_a_migration_is_all_or_nothing(file, monkeypatch):
    step = "ALTER TABLE results ADD COLUMN extra REAL;"
    monkeypatch.setattr(schema, "STEPS", [*schema.STEPS, f"{step} SELECT no_such_function()"])
    with pytest.raises(ArchiveError, match="cannot migrate"):
        open_archive(file.parent)
    schema.STEPS[-1] = step
    with open_archive(file.parent), ArchiveReader(file) as reader:
        assert schema.format_of(reader.db) == len(schema.STEPS)
        assert (reader.last_reading_id(), reader.last_seq()) == (5000, 1)


def test_memory_is_bounded_while_nothing_can_be_stored(file, monkeypatch):
    def refuse(_):
        raise StorageError("full")

    monkeypatch.setattr("rtm10.recording.write_buffer.MAX_WAITING_READINGS", 30)
    with open_archive(file.parent) as archive, ArchiveReader(file) as reader:
        buffer = WriteBuffer(archive, reader)
        with monkeypatch.context() as patch:
            patch.setattr(archive, "store", refuse)
            buffer.add_readings(readings(100))
            buffer.add_result(Rotation(time_s=START_S + 1))
            buffer.commit()
        assert (buffer.failure, buffer.dropped_readings) == ("full", 70)
        assert [seq for seq, _ in buffer.results.read(Selection())] == [1, 2]
        buffer.commit()
        kept = Readings.join(list(reader.readings(after_id=5000)))
        assert (kept.time_s - START_S).tolist() == list(range(70, 100))


def test_a_backup_never_replaces_a_file(file):
    with pytest.raises(ArchiveError, match="exists"):
        back_up(file, file)


def test_a_backup_of_a_damaged_archive_fails_and_leaves_nothing(file, tmp_path):
    overwrite(file, 4096 * 20, b"\xff" * 4096)
    (folder := tmp_path / "backups").mkdir()
    with pytest.raises(ArchiveError, match=f"{file}: the archive is damaged"):
        back_up(file, folder / "copy")
    assert list(folder.iterdir()) == []
