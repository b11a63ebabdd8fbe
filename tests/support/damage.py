"""A small archive with every kind of row, and ways to damage one."""

import sqlite3
from contextlib import closing
from dataclasses import asdict, replace

import numpy as np

from rtm10.archive.store import Archive, StoredReading
from rtm10.recording.pipeline import Pipeline
from rtm10.science.events import Event, EventKind
from rtm10.science.gps.maps import Grade, Maps
from rtm10.science.records import Calibration, Flag, Rotation, TecHint
from rtm10.science.setup import Setup
from rtm10.station.log import Entry, Kind, entry_of, maps_entry
from rtm10_sim.model.scenario import Scenario

START_S = Scenario().start_s - 3600
RESULTS = 6


def open_archive(folder, station="sim"):
    return Archive(folder, station=station, simulated=True, setup=Setup(), time_s=START_S)


def small_archive(folder, station="sim"):
    """Return the archive's file. Its state files are beside it, and nothing is delivered."""
    with open_archive(folder, station) as archive:
        pipeline = Pipeline(archive, asdict(Setup()), START_S)
        buffer = pipeline.buffer
        buffer.add_readings(
            [StoredReading.of(START_S + 35 * n, 45 * n, 300.5 + n % 4) for n in range(48)]
        )
        turn = Rotation(time_s=0, q_k=0.5, u_k=-0.25, tec_sigma_tecu=0.2, flags=(Flag.NO_PREVIOUS,))
        for n in range(RESULTS):
            buffer.add_result(replace(turn, time_s=START_S + 282 * n, tec_tecu=5.1 + n))
        wave = Event(START_S, START_S + 900, EventKind.WAVE, 0.7, 15.5)
        buffer.add_event(wave)
        buffer.set_latest_events([wave])
        maps = Maps("COD", Grade.FINAL, int(START_S // 3600), np.array([4.5, 5.5, 7.5]))
        command = {"command": "stop", "arguments": {"hold": True}, "via": "MQTT", "error": None}
        for entry in (
            Entry(START_S, Kind.START, {"version": "0.2.0"}),
            Entry(START_S, Kind.COMMAND, command),
            Entry(START_S, Kind.ALARM_RAISED, {"code": "disk_low", "message": "Low."}),
            entry_of(TecHint(START_S, 5.0)),
            entry_of(Calibration(START_S, 552.7, 0.01)),
            maps_entry(START_S, maps, file="a", fingerprint="b"),
        ):
            buffer.add_entry(entry)
        buffer.set_checkpoint(pipeline._reducer.snapshot())
        buffer.commit()
    return archive.path


def flip(path, offset, bit):
    with path.open("r+b") as file:
        file.seek(offset)
        (byte,) = file.read(1)
        file.seek(offset)
        file.write(bytes([byte ^ 1 << bit]))


def alter(path, sql):
    """Change rows behind rtm10's back, leaving SQLite's own structures whole."""
    with closing(sqlite3.connect(path)) as db, db:
        assert db.execute(sql).rowcount
