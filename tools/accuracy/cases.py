"""Recordings with known TEC, by kind: from the simulator, or from a folder."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Literal, Protocol

import numpy as np

from rtm10.formats.recording import read_recording
from rtm10.formats.results import read_tec
from rtm10.formats.table.schema import TableOptions, warn
from rtm10.science.records import Floats, Readings
from rtm10.science.setup import Setup
from rtm10.science.sky import DAY_S, HOUR_S
from rtm10_sim.model.run import simulate
from rtm10_sim.model.scenario import (
    KELVIN_PER_MV,
    PAPER_EVENING_S,
    TROUBLE_NAMES,
    Scenario,
    Severity,
    SideLobes,
    Span,
    Troubles,
    WaveTrain,
)
from tools.accuracy.ionospheres import SEASONS, ionosphere
from tools.accuracy.measured_sky import measured_sky

COUNTS = {"night": 32, "week": 8, "steady": 8, "dirty": 8, "clean": 4}
FIRST_DAY_H = 24.0  # The tracker warms up in it, so a station is scored after it.
TRAIN_PERIODS_MIN = (15, 20, 30, 45, 60, 90, 120, 180)
_TRAIN_PAUSE_S = (4 * HOUR_S, 8 * HOUR_S)
_POLE_SPREAD = 0.07
_MIXED_SHARE = 0.6  # The chance that a mixed station has any one trouble.

_LOBES_DBI = (-12.0, -10.0)
_SOLAR_FLUX_SFU = {"maximum": 36.0, "minimum": 18.0, "summer": 25.0}

Mix = Literal["none", "all", "mixed", "warmth"]


@dataclass(frozen=True, slots=True)
class Case:
    readings: Readings
    true_tec_tecu: Callable[[Floats], Floats]
    name: str = ""
    setup: Setup = Setup()  # noqa: RUF009 - frozen. No kelvin scale, and by default no hint.

    def first(self, days: float) -> "Case":
        time_s = self.readings.time_s
        return replace(self, readings=self.readings[time_s < time_s[0] + days * DAY_S])


class Source(Protocol):
    """A recipe for a case, which is hashable and cheap to send to another process."""

    def case(self) -> Case: ...


@dataclass(frozen=True, slots=True)
class Simulated:
    kind: str
    seed: int

    def case(self) -> Case:
        return simulated_case(scenario(self.kind, self.seed), 7 * 24 if self.kind == "week" else 14)


@dataclass(frozen=True, slots=True)
class Station:
    """A station's recipe: the arguments of `station`, and whether to add `wave_trains`."""

    seed: int
    days: float
    troubles: Mix
    tec_folder: Path | None = None
    trains: bool = False

    def case(self) -> Case:
        drawn = station(self.seed, self.days, self.troubles, self.tec_folder)
        if self.trains:
            drawn = replace(drawn, wave_trains=wave_trains(drawn, self.days))
        return simulated_case(drawn, 24 * self.days)


@dataclass(frozen=True, slots=True)
class LobesStation:
    """A station whose side lobes come from physics. One with its own `setup` is given a hint."""

    seed: int
    days: float
    troubles: Mix
    tec_folder: Path | None = None
    sky_path: Path | None = None
    setup: Setup | None = None

    def scenario(self) -> Scenario:
        lobes = SideLobes(
            gain_dbi=np.random.default_rng([self.seed, 7]).uniform(*_LOBES_DBI),
            solar_flux_sfu=_SOLAR_FLUX_SFU[SEASONS[self.seed % len(SEASONS)]],
        )
        if self.sky_path:
            lobes = replace(lobes, sky_408_k=measured_sky(self.sky_path))
        return station(self.seed, self.days, self.troubles, self.tec_folder).with_side_lobes(lobes)

    def case(self) -> Case:
        drawn = self.scenario()
        if self.setup is None:
            return simulated_case(drawn, 24 * self.days)
        drawn = replace(drawn, setup=replace(self.setup, kelvin_per_mv=KELVIN_PER_MV))
        case = simulated_case(drawn, 24 * self.days)
        hint_tecu = round(case.true_tec_tecu(case.readings.time_s[:1]).item())
        return replace(case, setup=replace(self.setup, tec_hint_tecu=hint_tecu))


@dataclass(frozen=True, slots=True)
class Recorded:
    truth_path: Path

    @property
    def name(self) -> str:
        return self.truth_path.name.partition(".truth")[0]

    def case(self) -> Case:
        path = self.truth_path
        truth = read_tec(path, TableOptions(), warn)
        return Case(
            read_recording(path.with_name(path.name.replace(".truth", ""))),
            partial(np.interp, xp=truth.time_s, fp=truth.tec_tecu),
            self.name,
        )


def simulated_case(drawn: Scenario, hours: float) -> Case:
    run = simulate(drawn, hours)
    return Case(run.readings, run.true_tec_tecu, f"seed {drawn.seed}")


def simulated(kind: str, first_seed: int) -> list[Simulated]:
    seed = first_seed + 100 * list(COUNTS).index(kind)
    return [Simulated(kind, seed + number) for number in range(COUNTS[kind])]


def scenario(kind: str, seed: int) -> Scenario:
    """Draw a recording on any date. Odd weeks are at solar maximum; nights begin at 18:00."""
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
        return Troubles.usual({"none": (), "warmth": ("warmth",), "all": TROUBLE_NAMES}[mix])
    random = np.random.default_rng([seed, 1])
    chosen = [name for name in TROUBLE_NAMES if random.random() < _MIXED_SHARE]
    return Troubles(
        **{name: Severity(*(2 ** random.uniform(-1, 1, 2)).tolist()) for name in chosen}
    )


def wave_trains(drawn: Scenario, days: float) -> tuple[WaveTrain, ...]:
    """Fill the days after the first with trains of every period in turn, hours apart."""
    random = np.random.default_rng([drawn.seed, 3])
    trains, free_s = [], drawn.start_s + FIRST_DAY_H * HOUR_S
    for period_min in cycle(random.permutation(TRAIN_PERIODS_MIN).tolist()):
        train = WaveTrain(free_s + random.uniform(*_TRAIN_PAUSE_S), 60.0 * period_min)
        free_s = train.start_s + train.duration_s + train.period_s
        if free_s > drawn.start_s + days * DAY_S:
            break
        trains.append(train)
    return tuple(trains)


def recordings(pattern: str, folder: Path) -> list[Recorded]:
    """Find each PATTERN.csv.gz that has a PATTERN.truth.csv.gz beside it."""
    return [Recorded(path) for path in sorted(folder.glob(f"{pattern}.truth.csv*"))]
