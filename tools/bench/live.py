"""The running daemon: its load and its marks in real time, and its latency."""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil

from rtm10.archive.reader import ArchiveReader
from rtm10.runtime.times import from_iso
from rtm10.science.records import Readings
from rtm10_sim.wiring import Wiring
from tools.bench.measure import Row
from tools.site import open_site

REAL_TIME_S = 900
STATIONS = 4  # Side by side, for a hundred marks in that time.
LATENCY_SPEED, LATENCY_TURNS = 100, 200  # Only the waiting is accelerated; the work is real.


def measure():
    with tempfile.TemporaryDirectory() as scratch:
        return [*_real_time(Path(scratch)), _latency(Path(scratch) / "latency")]


def _wait(site, condition):
    while not condition():
        if site.daemon.poll() is not None:
            raise RuntimeError("the daemon ended")
        time.sleep(0.5)


def _real_time(folder):
    with ExitStack() as stack:
        sites = [
            stack.enter_context(open_site(folder / str(n), 1, n, Wiring())) for n in range(STATIONS)
        ]
        for site in sites:
            site.start_daemon()
        for site in sites:
            _wait(site, lambda: site.mqtt.heard["sample"])  # noqa: B023
        daemons = [psutil.Process(site.daemon.pid) for site in sites]
        for daemon in daemons:
            daemon.cpu_percent()
        time.sleep(REAL_TIME_S)
        percent = max(daemon.cpu_percent() for daemon in daemons)
        resident_mb = max(daemon.memory_info().rss for daemon in daemons) / 1e6
        angles_deg = np.array([s["angle_deg"] for site in sites for s in site.mqtt.heard["sample"]])
    off_deg = np.percentile(np.abs((angles_deg + 22.5) % 45 - 22.5), 99)
    return [
        Row(
            "The daemon in real time",
            "≤ 1% of a core; ≤ 150 MB",
            f"{percent:.1f}%; {resident_mb:.0f} MB (worst of {STATIONS}, {REAL_TIME_S // 60} min)",
            percent <= 1 and resident_mb <= 150,
        ),
        Row(
            "A `sample` from its mark, in real time",
            "99% within 0.2°",
            f"99% within {off_deg:.3f}° ({len(angles_deg)} samples)",
            off_deg <= 0.2,
        ),
    ]


def _latency(folder):
    with open_site(folder, LATENCY_SPEED, 0, Wiring()) as site:
        site.start_daemon()
        _wait(site, lambda: len(site.mqtt.heard["tec"]) >= LATENCY_TURNS)
        site.stop_daemon()
        with ArchiveReader(site.data_dir) as archive:
            times_s = Readings.join(list(archive.readings())).time_s
    clock = site.sim.clock
    middles_s = np.array([from_iso(result["time"]) for result in site.mqtt.heard["tec"]])
    # The reading that closes a turn opens the next, so it lies halfway between their middles.
    ends_s = (middles_s[:-1] + middles_s[1:]) / 2
    closing_s = times_s[[np.abs(times_s - end_s).argmin() for end_s in ends_s]]
    taken_s = clock.anchor_s + (closing_s - clock.start_s) / clock.speed
    delays_ms = (site.mqtt.arrivals_s["tec"][: len(taken_s)] - taken_s) * 1000
    median_ms, worst_ms = np.percentile(delays_ms, [50, 99])
    return Row(
        "A turn's last reading to `tec` at a subscriber",
        "99% within 100 ms",
        f"99% within {worst_ms:.0f} ms, median {median_ms:.0f} ms "
        f"({len(delays_ms)} turns from a cold start, at speed {LATENCY_SPEED})",
        worst_ms <= 100,
    )
