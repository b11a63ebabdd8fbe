"""The tracker after a mistake in the wiring has been mended by a key."""

from dataclasses import replace

import numpy as np
import pytest

from rtm10.archive.reader import ArchiveReader
from rtm10.recording.replay_steps import live_steps
from rtm10.science.live import LiveReducer
from rtm10.science.replay import replay
from tests.support.observed import observe
from tests.support.runs import SETUP, at, between, run

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")


def test_nothing_that_was_learnt_with_reversed_leads_is_kept(tmp_path):
    truth = run(84, steady=False, interval_s=23.0, night_tecu=6.0, noon_tecu=22.0)
    before, after = (truth.readings[between(truth.readings, *h)] for h in ((0, 42), (42.1, 84)))
    observe(tmp_path, replace(before, signal_mv=-before.signal_mv))
    observe(tmp_path, after, acquisition={"signal_sign": -1})
    with ArchiveReader(tmp_path) as archive:
        rows = [row for _, row in archive.results()]
        again = replay(LiveReducer(SETUP), live_steps(archive, 1, archive.last_reading_id()))
        assert [row.tec_tecu for row in again] == [row.tec_tecu for row in rows]
        (fresh,) = archive.log(kinds=["fresh_start"])
    assert "sign" in fresh.entry.describe()
    assert all(row.plain for row in rows if row.time_s > at(68))
    time_s, tec_tecu = np.array([(r.time_s, r.tec_tecu) for r in rows if r.plain]).T
    assert np.abs(tec_tecu - truth.true_tec_tecu(time_s))[time_s > at(42)].max() < 3


@pytest.mark.parametrize(("zero_deg", "count"), [(12.0, 0), (191.0, 0), (50.0, 1)])
def test_only_a_large_change_of_the_zero_starts_it_afresh(tmp_path, zero_deg, count):
    readings = run(84, steady=False, interval_s=23.0, night_tecu=6.0, noon_tecu=22.0).readings
    observe(tmp_path, readings[between(readings, 0, 1)])
    observe(tmp_path, readings[between(readings, 1.1, 2)], synchro={"zero_deg": zero_deg})
    with ArchiveReader(tmp_path) as archive:
        assert len(list(archive.log(kinds=["fresh_start"]))) == count
