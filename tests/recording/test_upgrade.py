"""A station that observed under a released version goes on at its first full turn."""

import json
import sqlite3
import zlib
from contextlib import closing
from dataclasses import asdict

import numpy as np
import pytest

from rtm10.archive import schema
from rtm10.archive.store import Archive, Batch
from rtm10.recording.pipeline import Pipeline
from rtm10.runtime.times import from_iso, to_iso
from rtm10.science.records import TecHint
from rtm10.science.setup import Setup
from rtm10.station.log import Logged, entry_of
from rtm10_sim.model.scenario import Span
from tests.support.commands import table
from tests.support.observed import as_stored, taken
from tests.support.runs import at, between, run

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")


def write_released(folder, version, setup, truth, hint_tecu):
    """Four days, with their results and a snapshot that only the released tracker reads."""
    old = truth.readings[between(truth.readings, 0, 96)]
    turns_s = old.time_s[old.time_s > at(6)][::24]
    with closing(sqlite3.connect(folder / schema.FILE_NAME)) as db, db:
        db.executescript(f"PRAGMA application_id = {schema.APPLICATION_ID}; {schema.STEPS[0]}")
        db.execute("PRAGMA user_version = 1")
        db.execute("INSERT INTO station VALUES ('s', 1)")
        db.execute("INSERT INTO setups VALUES (1, 0, ?)", [json.dumps(asdict(setup))])
        db.executemany("INSERT INTO readings VALUES (NULL, ?, ?, ?, ?)", as_stored(old))
        db.execute(
            "INSERT INTO spans SELECT id >> 10, min(time_ms), max(time_ms) FROM readings GROUP BY 1"
        )
        db.executemany(
            "INSERT INTO results (time_ms, flags, tec_tecu) VALUES (?, '', ?)",
            zip(np.rint(turns_s * 1000), truth.true_tec_tecu(turns_s), strict=True),
        )
        if hint_tecu:
            db.execute("INSERT INTO hints VALUES (1, ?, ?)", (round(at(5) * 1000), hint_tecu))
        snapshot = zlib.compress(b'[1,{"_State":{}}]')
        db.execute("INSERT INTO checkpoint VALUES (1, ?, ?)", (len(old), snapshot))
        db.commit()
        schema.migrate(db, version)


def first_turn(folder, setup, truth, hint_tecu, version=1):
    write_released(folder, version, setup, truth, hint_tecu)
    later = truth.readings[between(truth.readings, 96.1, 97)]
    with Archive(folder, station="s", simulated=True, setup=setup, time_s=at(96)) as archive:
        pipeline = Pipeline(archive, asdict(setup), at(96))
        results = pipeline.add(taken(later)).results
        pipeline.buffer.commit()
    stored, again = (
        [row for row in table(*command, folder) if from_iso(row["time"]) > at(96.1)]
        for command in (("export", "tec", "--data-dir"), ("reduce", "--method", "live"))
    )
    assert stored == again and len(stored) == len(results)
    return results[0][1]


@pytest.mark.parametrize(
    ("night_tecu", "configured_tecu", "hint_tecu"),
    [(4.0, None, None), (38.0, None, 40.0), (4.0, 30.0, None)],
    ids=["no hint", "high nights and an old hint", "a stale hint in the configuration"],
)
@pytest.mark.parametrize("version", [1, 3], ids=["0.1.0", "0.2.0"])
def test_the_first_turn_is_right_and_all_rows_replay(
    tmp_path, night_tecu, configured_tecu, hint_tecu, version
):
    truth = run(97, steady=False, interval_s=12.0, night_tecu=night_tecu, noon_tecu=night_tecu + 9)
    setup = Setup(kelvin_per_mv=0.01, tec_hint_tecu=configured_tecu)
    first = first_turn(tmp_path, setup, truth, hint_tecu, version)
    assert first.tec_tecu == pytest.approx(truth.true_tec_tecu(first.time_s), abs=2)
    assert set(first.flags) <= {"no_previous"}


def test_a_long_outage_just_before_the_upgrade_loses_nothing(tmp_path):
    truth = run(97, steady=False, interval_s=12.0, gaps=(Span(at(20), 75 * 3600),))
    first = first_turn(tmp_path, Setup(), truth, None)
    assert first.tec_tecu == pytest.approx(truth.true_tec_tecu(first.time_s), abs=3)


@pytest.mark.parametrize(("night_tecu", "fast_h"), [(4.0, 12), (38.0, 720)])
def test_a_hint_dated_ahead_keeps_its_place_in_a_range_and_an_upgrade(tmp_path, night_tecu, fast_h):
    truth = run(97, steady=False, interval_s=12.0, night_tecu=night_tecu, noon_tecu=night_tecu + 40)
    setup = Setup(kelvin_per_mv=0.01)
    write_released(tmp_path, 3, setup, truth, None)
    hint = entry_of(TecHint(at(42 + fast_h), truth.true_tec_tecu(at(42)).item()))
    place = int(truth.readings.time_s.searchsorted(at(42)))
    with Archive(tmp_path, station="s", simulated=True, setup=setup, time_s=at(96)) as archive:
        archive.store(Batch(log=[Logged(9, place, hint)]))
        later = truth.readings[between(truth.readings, 96.1, 97)]
        pipeline = Pipeline(archive, asdict(setup), at(96))
        (_, first), *_ = pipeline.add(taken(later)).results
    assert first.tec_tecu == pytest.approx(truth.true_tec_tecu(first.time_s), abs=3)
    last = table("reduce", tmp_path, "--from", to_iso(at(50)))[-1]
    assert float(last["tec_tecu"]) == pytest.approx(truth.true_tec_tecu(at(96)), abs=3)
