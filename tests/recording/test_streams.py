"""Paging the stored streams from either end, across the rows on the disk and those that wait."""

import pytest

from rtm10.archive.database import SeqRange
from rtm10.archive.reader import ArchiveReader
from rtm10.archive.store import Archive
from rtm10.mqtt.commands import HistoryCommand
from rtm10.mqtt.streams import MessageStream
from rtm10.recording.streams import Selection
from rtm10.recording.write_buffer import WriteBuffer
from rtm10.science.events import Event, EventKind
from rtm10.science.records import Rotation
from rtm10.science.setup import Setup
from rtm10.station.log import Entry, Kind

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")

START_S = 1.2e9
STORED, ALL = 12, 20


def add(buffer, seq):
    """Give each stream its row of this number, dated that many seconds after the start."""
    time_s = START_S + seq
    buffer.add_result(Rotation(time_s=time_s))
    buffer.add_event(Event(time_s, time_s, EventKind.STORM, 5.0))
    if seq > buffer.log.last_seq:  # The first is the archive's own entry of settings.
        buffer.add_entry(Entry(time_s, (Kind.EXIT, Kind.START)[seq % 2], {"version": "1"}))


@pytest.fixture
def buffer(tmp_path, monkeypatch):
    monkeypatch.setattr("rtm10.archive.database.PAGE_ROWS", 2)
    options = {"station": "sim", "simulated": True, "setup": Setup(), "time_s": START_S + 1}
    with Archive(tmp_path, **options) as archive, ArchiveReader(tmp_path) as reader:
        buffer = WriteBuffer(archive, reader)
        for seq in range(1, ALL + 1):
            add(buffer, seq)
            if seq == STORED:
                buffer.commit()
        yield buffer


def seqs_by_pages(stream, selection):
    seqs = []
    while rows := stream.read(selection):
        assert len(rows) <= selection.limit
        assert stream.read_cached(selection) in (None, rows)
        seqs += [row[0] for row in rows]
        selection = selection.following(seqs[-1])
    return seqs


@pytest.mark.parametrize("name", ["results", "events", "log"])
def test_pages_hold_each_row_once_in_either_order(buffer, name):
    spans = {(None, None): range(1, ALL + 1), (START_S + 4, START_S + 16): range(4, 16)}
    for (from_s, to_s), expected in spans.items():
        for newest_first, order in ((False, 1), (True, -1)):
            for limit in (1, 5, ALL - STORED, 100):
                selection = Selection(SeqRange(newest_first=newest_first), limit, from_s, to_s)
                assert seqs_by_pages(getattr(buffer, name), selection) == [*expected][::order]


def test_the_log_is_read_newest_first_by_kind(buffer):
    selection = Selection(SeqRange(newest_first=True), 3, kinds=["exit"])
    assert seqs_by_pages(buffer.log, selection) == [*range(ALL, 0, -2)]


def test_waiting_rows_are_read_without_the_archive(buffer):
    buffer.archive.path.unlink()
    assert seqs_by_pages(buffer.events, Selection(SeqRange(STORED))) == [*range(13, ALL + 1)]
    assert buffer.events.read(Selection(SeqRange(newest_first=True), 1))[0][0] == ALL


def test_a_full_log_keeps_the_entries_that_results_depend_on(buffer):
    buffer.commit()
    buffer.log.max_waiting = 2
    hint = buffer.add_entry(Entry(START_S, Kind.HINT, {"tec_tecu": 5.0}))
    *_, last = [buffer.add_entry(Entry(START_S, Kind.EXIT, {})) for _ in range(3)]
    assert buffer.log.waiting() == [hint, last]


async def test_the_newest_row_is_not_published_before_its_batch_has_ended(buffer):
    stream, newest = MessageStream(buffer.results, str), Selection(SeqRange(newest_first=True), 1)
    add(buffer, ALL + 1)
    assert (await stream.read(newest))[0][0] == ALL
    stream.release()
    assert (await stream.read(newest))[0][0] == ALL + 1


def test_a_plain_query_has_no_argument_that_an_older_station_would_refuse():
    assert "newest_first" not in HistoryCommand(id=1).model_dump_json(exclude_none=True)
