"""What must not grow with a station's age: an update, start-up, and the archive's daily size."""

import os
import socket
import statistics
import tempfile
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from rtm10.archive.store import Archive, Batch, StoredReading
from rtm10.science.live import LiveReducer
from rtm10_sim.model.run import simulate
from rtm10_sim.model.scenario import Scenario
from rtm10_sim.wiring import Wiring
from tools.bench.measure import Row
from tools.site import open_site

DAY_S = 86400
SCENARIO = Scenario(interval_s=8)  # Sparse only to spare memory: a turn costs the tracker the same.


def measure():
    readings = simulate(SCENARIO, hours=365 * 24).readings
    edges = np.searchsorted(readings.time_s, SCENARIO.start_s + DAY_S * np.arange(366))
    days = [readings[start:end] for start, end in pairwise(edges)]
    young, old = LiveReducer(SCENARIO.setup), LiveReducer(SCENARIO.setup)
    for day in days[:2]:
        young.add(day)
    results = [old.add(day) for day in days[:364]]
    snapshot = old.snapshot()
    update = _update((young, days[2]), (old, days[364]))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        size = _fill_archive(folder / "old" / "data", results, snapshot)
        return [update, _start_up(folder), size]


def _update(*pairs):
    """Turn about, so that both meet the same machine."""
    costs_s = [[], []]
    for start in range(0, len(pairs[0][1]) - 36, 36):
        for (reducer, day), costs in zip(pairs, costs_s, strict=True):
            began_s = time.perf_counter()
            if reducer.add(day[start : start + 36]):
                reducer.snapshot()
            costs.append(time.perf_counter() - began_s)
    young_ms, old_ms = (1000 * statistics.fmean(costs) for costs in costs_s)
    ratio = old_ms / young_ms
    figure = f"{ratio:.2f} × ({old_ms:.2f} ms against {young_ms:.2f} ms)"
    return Row("A tracker update on day 365 against day 3", "≤ 1.2 ×", figure, ratio <= 1.2)


def _fill_archive(data_dir, results_by_day, snapshot):
    """One day's readings at one a second, repeated for each day, with the year's own results."""
    day = simulate(replace(SCENARIO, interval_s=1), hours=24).readings
    rows = list(map(StoredReading.of, day.time_s, day.angle_deg, day.signal_mv))
    options = {"station": "sim", "simulated": True, "setup": SCENARIO.setup, "time_s": 0}
    with Archive(data_dir, **options) as archive:
        batch, seq = Batch(), 0
        for n, results in enumerate(results_by_day):
            shifted = [StoredReading(row[0] + n * DAY_S * 1000, *row[1:]) for row in rows]
            batch = Batch(batch.next_reading_id, shifted, list(enumerate(results, seq + 1)))
            batch.delivered_seq = seq = seq + len(results)
            batch.checkpoint = (batch.next_reading_id - 1, snapshot)
            batch.kept_snapshot = batch.checkpoint if seq % 1000 < len(results) else None
            archive.store(batch)
    daily_mb = archive.path.stat().st_size / 1e6 / len(results_by_day)
    figure = f"{daily_mb:.2f} MB a day, over a year"
    return Row("The archive", "≤ 3 MB a day", figure, daily_mb <= 3)


def _start_up(folder):
    with (
        open_site(folder / "new", 1, 0, Wiring()) as new,
        open_site(folder / "old", 1, 0, Wiring()) as old,
    ):
        rounds = [[_time_to_ready_s(site, folder) for site in (new, old)] for _ in range(7)]
    new_s, old_s = map(statistics.median, zip(*rounds, strict=True))
    figure = f"{old_s / new_s:.2f} × ({old_s:.2f} s against {new_s:.2f} s, to `READY=1`)"
    work = "Start-up on a year's archive against an empty one"
    return Row(work, "≤ 1.5 ×", figure, old_s / new_s <= 1.5)


def _time_to_ready_s(site, folder):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := str(folder / "notify"))
        systemd.settimeout(120)
        began_s = time.perf_counter()
        site.start_daemon(env=os.environ | {"NOTIFY_SOCKET": address})
        while b"READY=1" not in systemd.recv(4096):
            pass
        ready_s = time.perf_counter() - began_s
        site.stop_daemon()
    Path(address).unlink()
    return ready_s
