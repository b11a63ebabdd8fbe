"""A recording of any length is read in little memory, and its chunks' edges change nothing."""

import gc
import os
import resource
import tracemalloc
from contextlib import contextmanager
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from rtm10.errors import UserError
from rtm10.formats import angles, spool, unpack
from rtm10.formats.recording import read_recording, spool_recording
from rtm10.formats.table.schema import TableOptions
from rtm10.science.records import Readings
from tests.support.samples import DAY, HEADER, rows, table

ROWS = rows(400)
BERLIN = ZoneInfo("Europe/Berlin")
CLOCKS_GO_BACK = DAY.replace(month=10, day=25, hour=1)


def shifted(data, seconds=0, degrees=0):
    return [(t + timedelta(seconds=seconds), (a + degrees) % 360, v) for t, a, v in data]


def shuffled(data):
    return [data[i] for i in np.random.default_rng(1).permutation(len(data))]


def with_signal(data, signal_mv, every):
    return [(t, a, v if i % every else signal_mv) for i, (t, a, v) in enumerate(data)]


def flagged(data, steps):
    header, *lines = table(data, f"{HEADER},flags").splitlines()
    lines = [line + (",clock_step" if i in steps else ",") for i, line in enumerate(lines)]
    return "\n".join([header, *lines, ""])


def elapsed(moment):
    return f"{(moment - DAY).total_seconds():.3f}"


def in_berlin(moment):
    return f"{moment.astimezone(BERLIN):%m/%d/%Y %X}"


STEPPED = ROWS[:210] + shifted(ROWS[210:], -400)
OFFSET = [(t, a, v + 500) for t, a, v in ROWS]
DEGREES = TableOptions(units={"angle": "deg"})
FROM_DAY = TableOptions(start=DAY)
# The files, the options, the number of readings or None for a refusal, and words that are said.
CASES = {
    "clean": ([table(ROWS)], None, 400, ""),
    "newest first": ([table(ROWS[::-1])], None, 400, ""),
    "shuffled": ([table(shuffled(ROWS + ROWS[:90]))], None, 400, ""),
    "overlapping files": ([table(ROWS[180:][::-1]), table(ROWS[:250])], None, 400, ""),
    "a repeat between files": ([table(ROWS[:211]), table(ROWS[210:])], None, 400, ""),
    "a clock step": ([table(STEPPED)], DEGREES, 400, "went back 395.75 s"),
    "a clock step, newest first": ([table(STEPPED[::-1])], DEGREES, 400, "went back 395.75 s"),
    "a marked step, twice": ([flagged(STEPPED, {210})] * 2, DEGREES, 400, ""),
    "sorted across a step": ([flagged(sorted(STEPPED), {210})], DEGREES, None, "sorted across"),
    "collisions": ([table(sorted(ROWS + shifted(ROWS[::20], 0, 0.5)))], None, 400, "dropped 20"),
    "many collisions": ([table(ROWS), table(shifted(ROWS, 0, 90))], None, None, "400 different"),
    "mixed": ([table(ROWS), table(shifted(ROWS, 2, 90))], None, None, "are mixed"),
    "fills": ([table(with_signal(ROWS, -9999, 10))], None, 360, "(-9999)"),
    "a reading like a fill": ([table(with_signal(ROWS, 99, 397))], None, 400, ""),
    "failed reads": ([table(with_signal(ROWS, -1, 35))], None, 400, "lies far"),
    "an unknown fill": ([table(with_signal(OFFSET, 0, 50))], None, 400, "lies far"),
    "counts": (
        [table([(t, 5 * i, v) for i, (t, _, v) in enumerate(ROWS)])],
        None,
        400,
        "count on",
    ),
    "a wrong date": (
        [table(ROWS[:300] + shifted(ROWS[300:301], 2e9) + ROWS[301:])],
        None,
        399,
        "line 302",
    ),
    "elapsed": ([table(ROWS[::-1], time=elapsed)], FROM_DAY, 400, "counted from"),
    "elapsed anew": ([table(STEPPED, time=elapsed)], FROM_DAY, None, "line 212: the time starts"),
    "month first, as the clocks change": (
        [table(rows(400, CLOCKS_GO_BACK - timedelta(hours=1.5), 25), time=in_berlin)],
        TableOptions(timezone=BERLIN),
        400,
        "",
    ),
}


def saved_all(folder, texts):
    paths = [folder / f"{number}.csv" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return paths


def outcome(paths, options):
    """Return the readings as bytes, their number, and all that was said."""
    said = []
    try:
        readings = read_recording(paths, options, said.append)
    except UserError as error:
        return None, None, [*said, str(error)]
    return [getattr(readings, name).tobytes() for name in Readings.__slots__], len(readings), said


@pytest.fixture
def on_disk(monkeypatch, tmp_path):
    """Send even short spools to a folder of their own, which is returned."""
    (folder := tmp_path / "spools").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(spool, "_MEMORY_BYTES", 100)
    return folder


@pytest.mark.parametrize("case", CASES)
def test_chunks_change_nothing(case, tmp_path, monkeypatch, request):
    texts, options, count, words = CASES[case]
    paths = saved_all(tmp_path, texts)
    whole = _, found, said = outcome(paths, options)
    assert found == count
    assert words in " ".join(said) if words else not said
    request.getfixturevalue("on_disk")
    monkeypatch.setattr(unpack, "_BLOCK_BYTES", 2000)
    for chunk_rows in (7, 11, 210):  # The faults at row 210 are at an edge of some, but not all.
        monkeypatch.setattr(spool, "CHUNK_ROWS", chunk_rows)
        assert outcome(paths, options) == whole


@pytest.mark.parametrize("method", ["smooth", "paper3"])
def test_chunks_do_not_change_a_reduction(method, cli, night_file, monkeypatch):
    command = "reduce", night_file, "--method", method, "--from", "2009-11-11T17:00"
    whole = cli(*command).rows
    monkeypatch.setattr(spool, "CHUNK_ROWS", 333)
    assert len(whole) > 100 and cli(*command).rows == whole


def long_log(form, count):
    """Return the texts and options of a log with zeros, fill values and unreadable rows."""
    second = np.arange(count)
    if form == "shuffled":
        second = np.random.default_rng(1).permutation(count)
    times = (second + (0 if form == "elapsed" else int(DAY.timestamp()))).tolist()
    if form == "local":
        stamps = np.datetime_as_string(np.array(times, "M8[s]") + np.timedelta64(5, "D")).tolist()
        times = [f"{s[5:7]}/{s[8:10]}/{s[:4]} {s[11:]}" for s in stamps]
    signals = np.where(second % 5, np.round(90 * np.cos(second / 23)), -9999).tolist()
    lines = [
        f"{time},{i * 1.25 % 360},{signal}\n" if i % 997 else "garbled\n"
        for time, i, signal in zip(times, second.tolist(), signals, strict=True)
    ]
    parts = [lines]
    if form == "overlapping files":
        parts = [lines[start : start + 5100] for start in range(0, count, 5000)]
    options = {"elapsed": FROM_DAY, "local": TableOptions(timezone=BERLIN)}.get(form)
    return [f"{HEADER}\n" + "".join(part) for part in parts], options


@pytest.mark.parametrize("form", ["plain", "elapsed", "local", "shuffled", "overlapping files"])
def test_a_reading_takes_few_bytes_and_gives_them_back(form, tmp_path, monkeypatch, on_disk):
    monkeypatch.setattr(spool, "CHUNK_ROWS", 512)
    monkeypatch.setattr(unpack, "_BLOCK_BYTES", 32 << 10)
    monkeypatch.setattr(angles, "_ROWS", 512)
    # Parsing a block takes more than these few rows do, and is the same for any length.
    blocks = unpack.text_blocks

    def blocks_then_reset(*arguments):
        yield from blocks(*arguments)
        gc.collect()
        held_bytes.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.reset_peak()

    count, held_bytes = 60_000, []
    texts, options = long_log(form, count)
    paths = saved_all(tmp_path, texts)
    read_recording(paths, options, len)  # Fills the caches.
    monkeypatch.setattr("rtm10.formats.table.reader.text_blocks", blocks_then_reset)
    tracemalloc.start()
    try:
        chunks = spool_recording(paths, options, len)
        found = sum(map(len, chunks()))
        gc.collect()
        kept_bytes, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert found == sum(bool(i % 5 and i % 997) for i in range(count))
    assert max(*held_bytes, peak_bytes) / count < 22  # 700 MB for a year at a reading a second.
    assert kept_bytes / count < 2


def test_many_files_keep_few_spools_open_and_leave_none(tmp_path, on_disk):
    def open_spools():
        with os.scandir("/proc/self/fd") as entries:
            return sum(str(on_disk) in os.readlink(entry) for entry in entries)  # noqa: PTH115

    paths = saved_all(tmp_path, [table(ROWS[i : i + 20]) for i in range(0, 400, 20)])
    gc.disable()
    try:
        chunks = spool_recording(paths)
        assert open_spools() == 4 and not list(on_disk.iterdir())
        assert sum(map(len, chunks())) == sum(map(len, chunks())) == 400
        del chunks
        assert open_spools() == 0
    finally:
        gc.enable()


@contextmanager
def files_limited_to(size_bytes):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_full_temporary_disk_is_one_line(cli, night_file, on_disk):
    with files_limited_to(20_000):
        result = cli("reduce", night_file)
    [line] = result.stderr.splitlines()
    assert result.returncode == 2 and not result.stdout
    assert f"{on_disk}: cannot keep the rows" in line and "set TMPDIR" in line


def test_a_short_recording_needs_no_temporary_folder(night, night_file, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path / "missing"))
    assert len(read_recording(night_file)) == len(night.readings)
