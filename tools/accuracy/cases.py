"""Recordings with known TEC, by kind: from the simulator, or from a folder."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from rtm10.formats.recording import read_recording
from rtm10.science.records import Floats, Readings
from rtm10.science.sky import DAY_S, HOUR_S
from rtm10_sim.model.run import simulate
from rtm10_sim.model.scenario import (
    PAPER_EVENING_S,
    TROUBLE_NAMES,
    Scenario,
    Severity,
    Span,
    Troubles,
)
from tools.accuracy.ionospheres import SEASONS, ionosphere

COUNTS = {"night": 32, "week": 8, "steady": 8, "dirty": 8, "clean": 4}
_POLE_SPREAD = 0.07
_MIXED_SHARE = 0.6  # The chance that a mixed station has any one trouble.

Mix = Literal["none", "all", "mixed"]


@dataclass(frozen=True, slots=True)
class Case:
    readings: Readings
    true_tec_tecu: Callable[[Floats], Floats]


def simulated(kind: str, first_seed: int) -> Iterator[Case]:
    for number in range(COUNTS[kind]):
        seed = first_seed + 100 * list(COUNTS).index(kind) + number
        run = simulate(scenario(kind, seed), 7 * 24 if kind == "week" else 14)
        yield Case(run.readings, run.true_tec_tecu)


def scenario(kind: str, seed: int) -> Scenario:
    """Any date of a solar cycle. Odd weeks are at solar maximum; nights begin at 18:00 local."""
    random = np.random.default_rng(seed)
    noon_tecu = random.uniform(40, 70) if kind == "week" and seed % 2 else random.uniform(8, 20)
    start_s = PAPER_EVENING_S + DAY_S * int(random.integers(11 * 365))
    usual = Scenario(
        seed=seed,
        start_s=start_s,
        noon_tecu=noon_tecu,
        night_tecu=noon_tecu * random.uniform(0.2, 0.3),
        waves_tecu=random.uniform(0.2, 0.5),
        ground_k=random.uniform(0.1, 2.0),
        galaxy_harmonics=int(random.integers(4, 9)),
        direction=int(random.choice([-1, 1])),
        interval_s=4.0,
    )
    match kind:
        case "week":
            return replace(usual, interval_s=8.0, start_s=start_s + random.uniform(0, DAY_S))
        case "steady":
            share = 0.1 * (seed % 2)
            return replace(
                usual.steady(),
                galaxy_k=share * usual.galaxy_k,
                slow_drift_k=share * usual.slow_drift_k,
                fast_drift_k=share * usual.fast_drift_k,
            )
        case "dirty":
            gap = Span(start_s + random.uniform(2, 12) * HOUR_S, 1500)
            faults = {"interference_per_hour": 3.0, "lost_fraction": 0.01, "gaps": (gap,)}
            return replace(usual.steady(), interval_s=1.0, **faults)
        case "clean":
            return usual.clean()
    return usual


def station(seed: int, days: float, troubles: Mix, tec_folder: Path | None = None) -> Scenario:
    """Draw a station left alone. Seeds take the `SEASONS` in turn.

    `troubles` changes nothing else. The ionosphere is modelled, unless `tec_folder` holds measured
    series.
    """
    random = np.random.default_rng([seed, 0])
    season = SEASONS[seed % len(SEASONS)]
    start_s, background = ionosphere(season, seed, days, tec_folder)
    return Scenario(
        seed=seed,
        start_s=start_s,
        background_tecu=background,
        waves_tecu=0.0,
        troubles=_troubles(seed, troubles),
        pole_scale=float(np.exp(random.normal(0, _POLE_SPREAD))),
        ground_k=random.uniform(0.1, 2.0),
        galaxy_harmonics=int(random.integers(4, 9)),
        direction=int(random.choice([-1, 1])),
        sun_k=random.uniform(0.1, 0.2) * (2 if season == "summer" else 1),  # It stands high.
        interval_s=8.0,
    )


def _troubles(seed: int, mix: Mix) -> Troubles:
    if mix != "mixed":
        return Troubles.usual({"none": (), "all": TROUBLE_NAMES}[mix])
    random = np.random.default_rng([seed, 1])
    chosen = [name for name in TROUBLE_NAMES if random.random() < _MIXED_SHARE]
    return Troubles(
        **{name: Severity(*(2 ** random.uniform(-1, 1, 2)).tolist()) for name in chosen}
    )


def recorded(kind: str, folder: Path) -> Iterator[Case]:
    """Each KIND*.csv.gz that has a KIND*.truth.csv.gz beside it."""
    for path in sorted(folder.glob(f"{kind}*.truth.csv*")):
        truth = pd.read_csv(path)
        time_s = (pd.to_datetime(truth["time"], utc=True) - pd.Timestamp(0, tz="UTC")).dt
        yield Case(
            read_recording(path.with_name(path.name.replace(".truth", ""))),
            partial(np.interp, xp=time_s.total_seconds(), fp=truth["tec_tecu"]),
        )
