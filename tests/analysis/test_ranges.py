"""A range's rows are those of the whole."""

import sqlite3
import tracemalloc
from contextlib import closing

import numpy as np
import pytest

from rtm10.analysis.observations import load_observations
from rtm10.analysis.request import Request
from rtm10.analysis.sources import Archived
from rtm10.archive import schema
from rtm10.archive.store import Archive, Batch
from rtm10.formats.recording import write_recording
from rtm10.science.fit_spans import FIT_DAYS, fit_span
from rtm10.science.records import Readings
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S
from tests.support.commands import table
from tests.support.observed import as_stored, column, hours, observe, plain_errors, within
from tests.support.runs import at, between, run

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")


def readings_replayed(data_dir, method, first_h, last_h):
    steps = Archived.of(data_dir, (at(first_h), at(last_h))).excerpt(method, True).steps
    return sum(len(step) for step in steps if isinstance(step, Readings))


def test_every_day_has_a_fit_of_bounded_length_with_weeks_around_it():
    extent = (1000.3 * DAY_S, 1400.6 * DAY_S)
    for day in range(1000, 1401):
        from_day, to_day = np.array(fit_span((day + 0.5) * DAY_S, extent)) / DAY_S
        assert to_day - from_day == FIT_DAYS and from_day >= 1000 and to_day <= 1401
        assert from_day <= max(day - 21, 1000) and to_day >= min(day + 8, 1401)
    assert len({fit_span(day * DAY_S, (0.0, 47.9 * DAY_S)) for day in range(48)}) == 1


def test_four_hours_of_an_archive_are_smoothed_as_in_the_whole(week, truth, short_fits):
    whole, part = table("reduce", week), table("reduce", week, *hours(150, 154))
    same = within(whole, 150, 154)
    assert [row["time"] for row in part] == [row["time"] for row in same] != []
    assert np.abs(column(part, "tec_tecu") - column(same, "tec_tecu")).max() < 0.001
    assert [row["time"] for row in whole] == [
        row["time"] for row in table("export", "tec", "--data-dir", week)
    ]
    error, _ = plain_errors(whole, truth)
    assert len(error) > 0.95 * len(whole) and np.abs(error).max() < 4
    assert readings_replayed(week, "smooth", 150, 154) < 5.1 * DAY_S / 23


def test_the_turns_after_an_old_gap_are_cut_as_in_the_whole(tmp_path, truth, short_fits):
    kept = between(truth.readings, 0, 130) & ~between(truth.readings, 3, 3.37)
    data_dir = observe(tmp_path, truth.readings[kept])
    part = table("reduce", data_dir, *hours(120, 124))
    stored = table("export", "tec", "--data-dir", data_dir, *hours(120, 124))
    assert [row["time"] for row in part] == [row["time"] for row in stored] != []


@pytest.mark.parametrize("span_h", [(30, 34), (82, 90), (170, 190)])
def test_a_live_range_is_what_was_published(week, truth, span_h):
    stored = table("export", "tec", "--data-dir", week, *hours(*span_h))
    assert table("reduce", week, "--method", "live", *hours(*span_h)) == stored != []
    assert readings_replayed(week, "live", *span_h) < 0.55 * len(truth.readings)


def test_a_live_range_needs_no_snapshot_that_is_damaged_or_pruned(week):
    stored = table("export", "tec", "--data-dir", week, *hours(165, 170))
    with Archive(week, station="s", simulated=True, setup=Setup(), time_s=0) as archive:
        archive.prune(3 * DAY_S, 40.0)
    assert within(table("reduce", week, "--method", "live"), 165, 170) == stored
    with closing(sqlite3.connect(week / schema.FILE_NAME)) as db, db:
        assert db.execute("UPDATE snapshots SET snapshot = x'00'").rowcount == 1
    cold = table("reduce", week, "--method", "live", *hours(165, 170))
    assert cold != stored and np.isfinite(column(cold, "tec_tecu")).all()


def test_a_live_range_begins_at_the_last_fresh_start(tmp_path, truth):
    observe(tmp_path, truth.readings[between(truth.readings, 0, 30)])
    edited = {"instrument": {"tau_s": 16.5}}
    observe(tmp_path, truth.readings[between(truth.readings, 30.1, 40)], **edited)
    stored = table("export", "tec", "--data-dir", tmp_path, *hours(35, 40))
    assert table("reduce", tmp_path, "--method", "live", *hours(35, 40)) == stored != []
    assert readings_replayed(tmp_path, "live", 35, 40) < 10 * 3600 / 23 + 2


@pytest.mark.parametrize("method", ["smooth", "live"])
def test_a_range_of_a_file_has_the_rows_of_the_whole(tmp_path, truth, method):
    write_recording(path := tmp_path / "days.csv", truth.readings[between(truth.readings, 0, 40)])
    whole = table("reduce", path, "--method", method)
    assert table("reduce", path, "--method", method, *hours(30, 34)) == within(whole, 30, 34) != []


def test_a_hint_is_carried_from_one_fit_of_a_file_to_the_next(tmp_path, short_fits):
    high = run(130, steady=False, interval_s=23.0, night_tecu=38.0, noon_tecu=55.0, day_to_day=0.02)
    write_recording(path := tmp_path / "days.csv", high.readings)
    hint_tecu = high.true_tec_tecu(high.readings.time_s[:1]).item()
    rows = within(table("reduce", path, "--tec-hint", hint_tecu), 105, 130)
    error, _ = plain_errors(rows, high)
    assert len(error) > 0.8 * len(rows) and np.abs(error).max() < 5


def test_an_archives_readings_are_never_all_in_memory(tmp_path):
    readings = run(12, interval_s=0.1).readings
    with Archive(tmp_path, station="s", simulated=True, setup=Setup(), time_s=0) as archive:
        archive.store(Batch(1, as_stored(readings)))
    observations = load_observations(Request(sources=[tmp_path]), "paper3", print, None)
    tracemalloc.start()
    try:
        assert len(observations.reduce("paper3")) > 150
        assert tracemalloc.get_traced_memory()[1] < 8 * len(readings)  # Less than one column.
    finally:
        tracemalloc.stop()
