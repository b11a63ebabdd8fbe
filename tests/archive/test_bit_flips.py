"""One wrong bit in an archive or a state file is harmless or named: never a traceback or a hang."""

import contextlib
import random
import shutil
import sqlite3
import subprocess
from dataclasses import asdict
from pathlib import Path

import pytest

from rtm10.analysis.export import TABLES, export
from rtm10.archive import state_files
from rtm10.archive.backup import back_up
from rtm10.archive.daily_note import last_run, noting_run
from rtm10.archive.latches import Latch, Latches, store_latch
from rtm10.archive.reader import ArchiveReader
from rtm10.archive.seq_marks import SeqMarks, Seqs
from rtm10.commissioning.host_checks import check_archive
from rtm10.config.model import ArchiveConfig
from rtm10.errors import UserError
from rtm10.formats.suffixes import CSV, JSON_LINES
from rtm10.mqtt import messages
from rtm10.recording.pipeline import Pipeline
from rtm10.recording.streams import Selection
from rtm10.science.records import Rotation
from rtm10.science.setup import Setup
from tests.support.damage import RESULTS, START_S, flip, open_archive, small_archive

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")

FLIPS = 60  # For each seed.
TABLES_OF_DATA = ("station", "readings", "results", "log", "events", "latest_events")


@pytest.fixture
def whole(tmp_path):
    return small_archive(tmp_path / "whole")


def make_backup(folder):
    back_up(folder, folder / "backup")


def export_all(folder):
    with ArchiveReader(folder) as archive:
        for table in TABLES:
            for form, from_s in ((CSV, None), (JSON_LINES, START_S - 1)):
                export(archive, table, (from_s, None), form, folder / "exported", None)
        list(archive.results_by_time(None, None))
        list(archive.readings_by_time(None, None))


def start_daemon(folder):
    """Do what a daemon does with its archive as it starts, and for each query."""
    with open_archive(folder) as archive:
        buffer = Pipeline(archive, asdict(Setup()), START_S + 3000).buffer
        for seq, result in buffer.results.read(Selection()):
            messages.Tec.of(result, seq=seq, simulated=True).model_dump_json()
        for seq, event in buffer.events.read(Selection()):
            messages.Event.of(event, seq=seq, simulated=True).model_dump_json()
        for logged in buffer.log.read(Selection()):
            messages.LogEntry.of(logged).model_dump_json()


def succeeds(use, *arguments):
    with contextlib.suppress(UserError):
        use(*arguments)
        return True
    return False


def rows(path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        return [row for table in TABLES_OF_DATA for row in db.execute(f"SELECT * FROM {table}")]


@pytest.mark.parametrize("seed", range(2))
def test_a_flip_in_the_archive_is_named_or_changes_one_row_at_most(whole, tmp_path, seed):
    chance, content, outcomes = random.Random(seed), whole.read_bytes(), set()
    # Most of the file is free space, or the tracker's snapshot, which has a checksum.
    pages = [range(start, start + 4096) for start in range(0, len(content), 4096)]
    used = [[n for n in page if any(content[n : n + 2])] for page in pages if content[page[0]]]
    for _ in range(FLIPS):
        offset, bit = chance.choice(chance.choice(used)), chance.randrange(8)
        print(f"byte {offset}, bit {bit}")
        folder = Path(shutil.copytree(whole.parent, tmp_path / "flipped"))
        flip(folder / whole.name, offset, bit)
        sound = check_archive(ArchiveConfig(data_dir=folder), simulated=True).verdict == "ok"
        usable = [succeeds(use, folder) for use in (make_backup, export_all, start_daemon)]
        if sound:
            assert all(usable)
            pairs = zip(rows(whole), rows(folder / "backup"), strict=True)
            assert sum(before != after for before, after in pairs) <= 1
        outcomes.add(sound)
        shutil.rmtree(folder)
    assert outcomes == {True, False}


def every_flip(path):
    for offset in range(path.stat().st_size):
        for bit in range(8):
            flip(path, offset, bit)
            yield
            flip(path, offset, bit)


def test_no_flip_in_the_latches_releases_one(whole):
    store_latch(whole.parent, Latch.HELD)
    for _ in every_flip(whole.with_name(state_files.LATCHES)):
        assert Latch.HELD in Latches(whole.parent).active


def test_every_flip_in_the_marks_is_named_and_not_believed(whole):
    assert SeqMarks(whole.parent, Seqs()).last == (RESULTS, 1)
    for _ in every_flip(whole.with_name(state_files.SEQ_MARKS)):
        marks = SeqMarks(whole.parent, Seqs(2, 0))
        assert (marks.last, "seq-marks is damaged" in marks.damage) == ((2, 0), True)


def test_a_flip_in_the_write_ahead_log_of_a_killed_daemon_is_harmless_or_named(whole, tmp_path):
    killed, chance, outcomes = tmp_path / "killed", random.Random(0), set()
    with open_archive(whole.parent) as archive:
        buffer = Pipeline(archive, asdict(Setup()), START_S).buffer
        for number in range(3):
            buffer.add_result(Rotation(time_s=START_S + 3000 + number))
            buffer.commit()
        subprocess.run(["cp", "-r", whole.parent, killed], check=True)
    for suffix in ["-wal"] * 20 + ["-shm"] * 5:
        folder = Path(shutil.copytree(killed, tmp_path / "flipped"))
        path = folder / f"{whole.name}{suffix}"
        flip(path, chance.randrange(path.stat().st_size), chance.randrange(8))
        with open_archive(folder) as archive:
            buffer = Pipeline(archive, asdict(Setup()), START_S + 4000).buffer
            is_whole = len(buffer.results.read(Selection())) == RESULTS + 3
        assert is_whole != ("were stored and are gone" in (buffer.damage or ""))
        assert buffer.results.last_seq == RESULTS + 3
        outcomes.add(is_whole)
        shutil.rmtree(folder)
    assert outcomes == {True, False}


def test_a_flip_in_a_released_mark_costs_a_gap_at_most(tmp_path):
    (path := tmp_path / "last-seq").write_bytes(b"000000000000123\n")
    for _ in every_flip(path):
        assert 123 <= SeqMarks(tmp_path, Seqs(123)).last.result < 1_000_000


def test_a_flip_in_the_daily_jobs_file_still_reads(tmp_path):
    with noting_run(tmp_path):
        pass
    for _ in every_flip(tmp_path / state_files.LAST_DAILY):
        assert last_run(tmp_path).time
