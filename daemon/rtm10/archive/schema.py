"""The archive's format, and the steps that bring an older one up to date."""

import json
import operator
import sqlite3
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

from rtm10.archive import old_log
from rtm10.archive.row_checks import check_entry, check_numbers, check_times_ms, naming_damage
from rtm10.science.events import Event, EventKind
from rtm10.science.records import Flag, Rotation
from rtm10.station.log import Entry, Kind, Logged

FILE_NAME = "rtm10.sqlite3"
APPLICATION_ID = 0x52544D31  # "RTM1"

# Readings are integers, which SQLite packs: a reading a second is under 3 MB a day.
MS_PER_S, MDEG_PER_DEG, NV_PER_MV = 1000, 1000, 1_000_000

# An index on time would add half as much again; `spans` indexes runs of 2**10 ids instead.
SPAN_BITS = 10

LOG_FORMAT, SNAPSHOTS_FORMAT = 3, 5  # The first with a log, and with a table of snapshots.
INSERT_LOG = "INSERT OR IGNORE INTO log VALUES (?, ?, ?, ?, ?)"
MAP_FILE = "json_extract(details, '$.fingerprint')"  # Of an entry of the kind `maps`.

_EVENT_COLUMNS = (
    "start_ms INTEGER NOT NULL, end_ms INTEGER, kind TEXT NOT NULL, "
    "amplitude_tecu REAL NOT NULL, period_min REAL"
)
# `events` has a row for each message; `latest_events`, each kind's last event as it now stands.
_MAPS_AND_EVENTS = f"""
    ALTER TABLE results ADD COLUMN tec_gps_tecu REAL;
    ALTER TABLE results ADD COLUMN tec_gps_sigma_tecu REAL;
    CREATE INDEX maps_by_file ON log ({MAP_FILE}) WHERE kind = 'maps';
    CREATE TABLE events (seq INTEGER PRIMARY KEY, {_EVENT_COLUMNS});
    CREATE TABLE latest_events ({_EVENT_COLUMNS}, PRIMARY KEY (kind));
    ALTER TABLE delivered ADD COLUMN event_seq INTEGER NOT NULL DEFAULT 0
"""


def build_log(db: sqlite3.Connection, database: str) -> None:
    """Make the log of an older archive: in `main` to migrate it, or in `temp` to read it."""
    db.execute(
        f"CREATE TABLE {database}.log (id INTEGER PRIMARY KEY, reading_id INTEGER NOT NULL, "
        "time_ms INTEGER NOT NULL, kind TEXT NOT NULL, details TEXT NOT NULL)"
    )
    db.execute(f"CREATE INDEX {database}.log_by_kind ON log (kind, reading_id)")
    placed = enumerate(old_log.old_entries(db, SPAN_BITS), 1)
    db.executemany(INSERT_LOG, [log_row(Logged(id_, *place)) for id_, place in placed])


def _move_into_log(db: sqlite3.Connection) -> None:
    build_log(db, "main")
    for table in old_log.TABLES:
        db.execute(f"DROP TABLE {table}")
    for statement in _MAPS_AND_EVENTS.split(";"):
        db.execute(statement)


# Step n takes format n to n + 1. A released step never changes: add another.
STEPS: list[str | Callable[[sqlite3.Connection], None]] = [
    """
    CREATE TABLE station (name TEXT NOT NULL, simulated INTEGER NOT NULL);
    CREATE TABLE setups (id INTEGER PRIMARY KEY, time_ms INTEGER NOT NULL, json TEXT NOT NULL);
    CREATE TABLE readings (
        id INTEGER PRIMARY KEY, time_ms INTEGER NOT NULL, angle_mdeg INTEGER NOT NULL,
        signal_nv INTEGER, flags INTEGER NOT NULL
    );
    CREATE TABLE spans (span INTEGER PRIMARY KEY, min_ms INTEGER NOT NULL, max_ms INTEGER NOT NULL);
    CREATE TABLE results (
        seq INTEGER PRIMARY KEY, time_ms INTEGER NOT NULL, flags TEXT NOT NULL,
        q_k REAL, u_k REAL, q_mv REAL, u_mv REAL, tec_tecu REAL, dtec_tecu REAL,
        tec_sigma_tecu REAL, tec_sigma_abs_tecu REAL, rm_rad_m2 REAL, stokes_sigma_k REAL,
        spurious_q_k REAL, spurious_u_k REAL, t_bp_k REAL
    );
    CREATE INDEX results_by_time ON results (time_ms);
    CREATE TABLE calibrations (
        id INTEGER PRIMARY KEY, time_ms INTEGER NOT NULL, cas_a_mv REAL NOT NULL,
        kelvin_per_mv REAL NOT NULL, UNIQUE (time_ms, cas_a_mv)
    );
    CREATE TABLE hints (
        id INTEGER PRIMARY KEY, time_ms INTEGER NOT NULL, tec_tecu REAL NOT NULL,
        UNIQUE (time_ms, tec_tecu)
    );
    CREATE TABLE checkpoint (
        id INTEGER PRIMARY KEY CHECK (id = 1), reading_id INTEGER NOT NULL, snapshot BLOB NOT NULL
    );
    CREATE TABLE delivered (seq INTEGER NOT NULL);
    INSERT INTO delivered VALUES (0);
    """,
    """
    ALTER TABLE results ADD COLUMN tec_turn_tecu REAL;
    ALTER TABLE results ADD COLUMN tec_turn_sigma_tecu REAL;
    ALTER TABLE results ADD COLUMN dtec_sigma_tecu REAL;
    """,
    _move_into_log,
    "",  # The log gains the kinds `branch` and `fresh_start`, which older programs cannot read.
    # The log gains the kind `amendment`. A snapshot is of the tracker just after its reading.
    "CREATE TABLE snapshots (reading_id INTEGER PRIMARY KEY, snapshot BLOB NOT NULL);",
]

# In the table's order: a step appends its columns, as Rotation does its fields.
RESULT_VALUES = [field.name for field in fields(Rotation) if field.name not in ("time_s", "flags")]
RESULT_COLUMNS = ", ".join(["seq", "time_ms", "flags", *RESULT_VALUES])


def format_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def migrate(db: sqlite3.Connection, to_format: int | None = None) -> None:
    """Migrate, with one transaction a step, so a power cut leaves the old format or the new."""
    for version in range(format_of(db), len(STEPS) if to_format is None else to_format):
        step = STEPS[version]
        with db:
            db.executescript(f"BEGIN; {step if isinstance(step, str) else ''}")
            if callable(step):
                step(db)
            db.execute(f"PRAGMA user_version = {version + 1}")


def log_row(logged: Logged) -> tuple[object, ...]:
    id_, reading_id, entry = logged
    details = json.dumps(entry.details, separators=(",", ":"))
    return id_, reading_id, round(entry.time_s * MS_PER_S), entry.kind.value, details


@naming_damage("the log's entry {0}")
def logged_of(row: sqlite3.Row) -> Logged:
    id_, reading_id, time_ms, kind, details = row
    check_times_ms(time_ms)
    entry = Entry(time_ms / MS_PER_S, Kind(kind), {**json.loads(details)})
    check_entry(entry)
    return Logged(id_, operator.index(reading_id), entry)


def event_row(event: Event) -> tuple[object, ...]:
    end_ms = None if event.end_s is None else round(event.end_s * MS_PER_S)
    start_ms = round(event.start_s * MS_PER_S)
    return start_ms, end_ms, event.kind.value, event.amplitude_tecu, event.period_min


@naming_damage("the event that began at {0!a:.20} ms")
def event_of(row: Sequence[Any]) -> Event:
    start_ms, end_ms, kind, *values = row
    check_times_ms(start_ms, end_ms or 0)
    check_numbers([float(values[0]), *values])  # The amplitude is never None.
    end_s = None if end_ms is None else end_ms / MS_PER_S
    return Event(start_ms / MS_PER_S, end_s, EventKind(kind), *values)


def numbered_event_of(row: Sequence[Any]) -> tuple[int, Event]:
    return row[0], event_of(row[1:])


def result_row(seq: int, rotation: Rotation) -> tuple[object, ...]:
    values = (getattr(rotation, name) for name in RESULT_VALUES)
    return (seq, round(rotation.time_s * MS_PER_S), "|".join(rotation.flags), *values)


@naming_damage("the result with seq {0}")
def result_of(row: sqlite3.Row) -> tuple[int, Rotation]:
    """Read a whole row of any format. The values that an older one lacks are None."""
    seq, time_ms, flags, *values = row
    check_times_ms(time_ms)
    check_numbers(values)
    return seq, Rotation(
        time_s=time_ms / MS_PER_S,
        flags=tuple(Flag(name) for name in flags.split("|") if name),
        **dict(zip(RESULT_VALUES, values, strict=False)),
    )
