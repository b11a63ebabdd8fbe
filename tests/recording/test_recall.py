import pytest

from rtm10.archive.reader import ArchiveReader
from rtm10.archive.store import Archive, Batch
from rtm10.recording.recall import last_hint
from rtm10.science.records import ReadingFlag, Readings, TecHint
from rtm10.science.setup import Setup
from rtm10.station.log import Logged, entry_of
from tests.support.observed import as_stored
from tests.support.runs import at, between, run


@pytest.mark.parametrize("fast_h", [12, -12, 0])
def test_a_hint_under_a_doubtful_clock_is_recalled_at_its_true_time(tmp_path, fast_h):
    true = run(11).readings
    doubtful = between(true, 2, 8)
    time_s, flags = true.time_s + fast_h * 3600 * doubtful, doubtful * ReadingFlag.CLOCK_DOUBTFUL
    readings = as_stored(Readings.of(time_s, true.angle_deg, true.signal_mv, flags))
    hint = Logged(9, int(true.time_s.searchsorted(at(3))), entry_of(TecHint(at(3 + fast_h), 40.0)))
    with Archive(tmp_path, station="s", simulated=True, setup=Setup(), time_s=at(0)) as archive:
        archive.store(Batch(readings=readings, log=[hint]))
    with ArchiveReader(tmp_path) as reader:
        assert last_hint(reader, reader.log()).time_s == pytest.approx(at(3), abs=60)
