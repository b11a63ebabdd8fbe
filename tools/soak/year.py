"""A rough station's year through the recorder and the archive, with no wire: `make soak-year`."""

import gc
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.random import Generator

from rtm10.archive.reader import ArchiveError, ArchiveReader
from rtm10.config.model import Config
from rtm10.science.records import Readings, Rotation
from rtm10.science.sky import DAY_S
from rtm10_sim.model.run import Run, simulate
from tools.accuracy import cases
from tools.soak import audit
from tools.soak.edits import edit
from tools.soak.life import Published, Started, live, log_errors_only

EVENT_SHARE = 0.85  # Of the year. One process lives through the rest, so that a leak would show.
RETUNED_SHARE = 0.6
RETUNING = {"frequency_mhz": 327.0, "kelvin_per_mv": 0.008}
INTERVAL_S = 23.5
DOWNTIME_S = (30.0, 300.0)
FLAT_START_UP = 1.5


@dataclass
class Heard:
    results: dict[int, Rotation] = field(default_factory=dict)
    contradictions: int = 0
    samples_s: list[float] = field(default_factory=list)
    alarms: set[str] = field(default_factory=set)
    start_ups_s: list[float] = field(default_factory=list)
    relearnings_s: list[float] = field(default_factory=list)
    private_mb: list[list[float]] = field(default_factory=list)  # Through each life.

    def take(self, message: Started | Published, edited: bool) -> None:
        if isinstance(message, Started):
            (self.relearnings_s if edited else self.start_ups_s).append(message.cpu_s)
            self.private_mb.append([])
            return
        for seq, result in message.results:
            self.contradictions += self.results.setdefault(seq, result) != result
        self.samples_s.append(message.sample_s)
        self.alarms.update(message.alarms)
        self.private_mb[-1].append(message.private_mb)


def observe(seed: int, days: float) -> tuple[Run, Readings, float]:
    """Return the truth, the readings, and the time from which they are at another frequency."""
    scenario = replace(cases.station(seed, days, "all"), interval_s=INTERVAL_S)
    retuned_s = scenario.start_s + RETUNED_SHARE * days * DAY_S
    first = simulate(scenario, RETUNED_SHARE * days * 24)
    retuned = replace(scenario, start_s=retuned_s, setup=replace(scenario.setup, **RETUNING))
    second = simulate(retuned, (1 - RETUNED_SHARE) * days * 24)
    return first, Readings.join([first.readings, second.readings]), retuned_s


def run_life(
    config: Config,
    readings: Readings,
    start_s: float,
    kill_s: float | None,
    edited: bool,
    last: bool,
    heard: Heard,
    chance: Generator,
) -> None:
    """Kill it at a random instant once it is past `kill_s`; one in twenty, while it starts."""
    # A fork starts fast, but each shared page that we then write counts as the child's own memory.
    context = multiprocessing.get_context("spawn" if last else "fork")
    ours, theirs = context.Pipe(duplex=False)
    gc.freeze()  # Or the child's collector would copy our pages, and count them as its own.
    child = context.Process(target=live, args=(config, readings, start_s, theirs))
    child.start()
    theirs.close()
    due = kill_s is not None and chance.random() < 0.05
    with ours:
        while True:
            if due:
                time.sleep(chance.uniform(0, 0.03))
                child.kill()
            try:
                heard.take(message := ours.recv(), edited)
            except (EOFError, OSError):
                break
            due = isinstance(message, Published) and message.sample_s > (kill_s or np.inf)
    child.join()
    if child.exitcode and child.exitcode > 0:
        raise click.ClickException("the recorder failed")


def run_year(
    data_dir: Path, seed: int, days: float, kills: int, edits: int
) -> Iterator[audit.Line]:
    chance, heard = np.random.default_rng(seed), Heard()
    truth, readings, retuned_s = observe(seed, days)
    now_s, span_s = truth.scenario.start_s, EVENT_SHARE * days * DAY_S
    plan = [(now_s + chance.uniform(0, span_s), "kill") for _ in range(kills)]
    plan += [(now_s + chance.uniform(0, span_s), "edit") for _ in range(edits - 1)]
    plan = sorted([*plan, (retuned_s, "retune"), (np.inf, "end")])
    tables: dict[str, Any] = {
        "instrument": {"kelvin_per_mv": truth.scenario.setup.kelvin_per_mv},
        "archive": {"data_dir": data_dir, "low_space_mb": 0.0, "retention_days": 2 * days},
    }
    edited = False
    for index, (event_s, event) in enumerate(plan):
        # A life that is to be killed has readings to spare, but none from after the next edit.
        end_s = next(time_s for time_s, later in plan[index:] if later != "kill")
        own = readings[slice(*readings.time_s.searchsorted([now_s, end_s]))]
        kill_s = event_s if event == "kill" else None
        run_life(Config(**tables), own, now_s, kill_s, edited, event == "end", heard, chance)
        # A kill during start-up leaves no hole: the next life takes the same readings.
        now_s = max(now_s, _last_stored_s(data_dir) + chance.uniform(*DOWNTIME_S))
        edited = event in ("edit", "retune")
        if edited:
            now_s = max(now_s, event_s)
        if event == "retune":
            tables["instrument"] |= RETUNING
        elif event == "edit":
            edit(tables, chance, float(truth.true_tec_tecu(now_s)))
    yield from _judge(data_dir, truth, heard)


def _last_stored_s(data_dir: Path) -> float:
    try:
        with ArchiveReader(data_dir) as archive:
            return archive.last_time_s() or -np.inf
    except ArchiveError:  # Killed before it had made one.
        return -np.inf


def _judge(data_dir: Path, truth: Run, heard: Heard) -> Iterator[audit.Line]:
    with ArchiveReader(data_dir) as archive:
        archive.verify()
        stored = dict(archive.results())
        times_s = Readings.join(list(archive.readings())).time_s
    lost = sum(stored.get(seq) != audit.as_stored(row) for seq, row in heard.results.items())
    lost += heard.contradictions + max(stored) - len(stored)
    yield "results lost or changed", f"{lost} of {max(stored)}", lost == 0
    unstored = int((~np.isin(heard.samples_s, times_s)).sum())
    yield "samples published but not stored", f"{unstored} of {len(heard.samples_s)}", not unstored
    yield (
        "alarms",
        ", ".join(sorted(heard.alarms)) or "none",
        "tracker_restarted" not in heard.alarms,
    )
    yield audit.replayed(data_dir, list(stored.values()))
    yield from audit.truth_of_results(list(stored.values()), truth.true_tec_tecu)

    # The first tenth fills the 27 days that events are judged against.
    _, early_s, *_, late_s = (np.median(part) for part in np.array_split(heard.start_ups_s, 10))
    figure = f"{early_s:.3f} s early, {late_s:.3f} s at last; worst {max(heard.start_ups_s):.2f} s"
    yield "start-up", figure, late_s <= FLAT_START_UP * early_s
    yield "start-up after an edit", f"worst {max(heard.relearnings_s, default=0):.2f} s", True
    peaks_mb = [max(life) for life in heard.private_mb[:-1] if life]
    for name, series_mb, parts in (
        ("of a life", peaks_mb, 10),
        ("in the last", heard.private_mb[-1], 4),
    ):
        _, early_mb, *_, late_mb = (np.median(part) for part in np.array_split(series_mb, parts))
        figure = f"{early_mb:.1f} to {late_mb:.1f} MB"
        yield f"private memory {name}", figure, late_mb - early_mb <= audit.FLAT_MB


@click.command()
@click.option("--days", default=365.0, show_default=True)
@click.option("--kills", default=1000, show_default=True)
@click.option("--edits", default=50, show_default=True)
@click.option("--seed", default=0, show_default=True, help="0, 1, 2: high, low and summer TEC.")
@click.option("--keep", type=Path, help="A new folder to keep the archive in.")
def main(days: float, kills: int, edits: int, seed: int, keep: Path | None) -> None:
    """Kill and reconfigure the recorder through a simulated year, then check all that it left."""
    log_errors_only()
    with tempfile.TemporaryDirectory() as scratch:
        lines = list(run_year(keep or Path(scratch), seed, days, kills, edits))
    print(f"{days:g} days, seed {seed}: {kills} kills, {edits} edits")
    sys.exit(not audit.show(lines))


if __name__ == "__main__":
    main()
