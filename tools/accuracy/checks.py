"""The verdicts of `check-sky`, on stations that are set up rightly and on those with a mistake."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from pathlib import Path

import numpy as np

from rtm10.science.checks.findings import Check, Finding, Mistake, Verdict
from rtm10.science.checks.verdicts import check_sky
from rtm10.science.hindsight import TurnMeter
from rtm10.science.records import Floats, Readings
from rtm10.science.setup import Setup
from rtm10.science.sky import HOUR_S
from rtm10.science.turns import TurnCutter
from rtm10_sim.model.scenario import Scenario
from tools.accuracy.cases import LobesStation, Mix, simulated_case, station
from tools.accuracy.map_cases import maps_of
from tools.accuracy.maps import Figures
from tools.accuracy.page import Row
from tools.accuracy.trials import in_parallel

DAYS = 3
STATIONS, SPOILT_STATIONS = 60, 24
MOST_CALLED_WRONG = 1
# Three seeds in turn, one for each season, have each: the troubles, and side lobes from physics.
_KINDS: tuple[tuple[Mix, bool], ...] = (
    ("warmth", True),
    ("mixed", True),
    ("all", True),
    ("mixed", False),
)
_PAPER = Setup()


@dataclass(frozen=True, slots=True)
class Variant:
    """A way to set a station up, and the check and the cause that should be named."""

    title: str
    check: Check | None = None
    mistake: Mistake | None = None
    setup: Setup = _PAPER
    share: float | None = 1.0  # Of the maps' TEC, that the radio sees. None is no maps.
    sign: int = 1
    direction: int = 1
    zero_deg: float = 0.0
    ahead_h: float = 0.0
    pole: bool = True

    def stored(self, readings: Readings) -> Readings:
        return replace(
            readings,
            time_s=readings.time_s + self.ahead_h * HOUR_S,
            angle_deg=(self.direction * readings.angle_deg + self.zero_deg) % 360,
            signal_mv=self.sign * readings.signal_mv,
        )


RIGHT = (
    Variant("Set up rightly"),
    Variant("The radio sees 4/5 of the maps' TEC", share=0.8),
    Variant("No maps", share=None),
)
SPOILT = (
    Variant("Leads reversed", Check.LEVEL, Mistake.SIGNAL_SIGN, sign=-1),
    Variant("Zero 40° too low", Check.LEVEL, Mistake.ZERO, zero_deg=40),
    Variant("Zero 40° too high", Check.LEVEL, Mistake.ZERO, zero_deg=-40),
    Variant("Longitude's sign", Check.TIME, Mistake.LONGITUDE, Setup(longitude_deg=-43.625)),
    Variant("Clock 3 h ahead", Check.TIME, Mistake.CLOCK, ahead_h=3),
    Variant("τ set to half", Check.TAU, Mistake.TAU, Setup(tau_s=8)),
    Variant("τ set 35% low", Check.TAU, Mistake.TAU, Setup(tau_s=10.4)),
    Variant("τ set 35% high", Check.TAU, Mistake.TAU, Setup(tau_s=21.6)),
    Variant("Angle backwards", Check.DIRECTION, Mistake.DIRECTION, direction=-1),
    Variant("The same, no maps", Check.DIRECTION, Mistake.DIRECTION, share=None, direction=-1),
    Variant("No pole in the beam", Check.SIGNAL, pole=False),
)


def tables(
    first_seed: int, count: int | None, tec_folder: Path | None, workers: int
) -> dict[str, list[Row]]:
    """Simulate at most `count` stations. The first of them are spoilt in each way too."""
    seeds = range(first_seed + 9000, first_seed + 9000 + STATIONS)[:count]
    wanted = [RIGHT + SPOILT * (index < SPOILT_STATIONS) for index in range(len(seeds))]
    done = in_parallel(outcomes, workers, seeds, wanted, repeat(tec_folder))

    def of(variant: Variant) -> list[list[Finding]]:
        return [one[variant] for one in done if variant in one]

    return {
        "checks-right": [score_right(variant, of(variant)) for variant in RIGHT],
        "checks-mistakes": [score_spoilt(variant, of(variant)) for variant in SPOILT],
    }


def outcomes(
    seed: int, variants: Sequence[Variant], tec_folder: Path | None
) -> dict[Variant, list[Finding]]:
    drawn = _scenario(seed, tec_folder)
    cases = {
        pole: simulated_case(replace(drawn, pole_scale=pole * drawn.pole_scale), 24 * DAYS)
        for pole in {variant.pole for variant in variants}
    }
    return {
        one: findings(one, cases[one.pole].readings, cases[one.pole].true_tec_tecu, seed)
        for one in variants
    }


def _scenario(seed: int, tec_folder: Path | None) -> Scenario:
    troubles, has_lobes = _KINDS[seed // 3 % len(_KINDS)]
    if has_lobes:
        return LobesStation(seed, DAYS, troubles, tec_folder).scenario()
    return station(seed, DAYS, troubles, tec_folder)


def findings(
    variant: Variant, true: Readings, true_tecu: Callable[[Floats], Floats], seed: int
) -> list[Finding]:
    """Check a station as it would have stored its readings, with no kelvin scale."""
    setup, readings = variant.setup, variant.stored(true)
    # Maps that are read at another longitude have the same day, at that place's solar time.
    east_s = (setup.longitude_deg - _PAPER.longitude_deg) / 15 * HOUR_S
    maps = []
    if share := variant.share:
        maps = maps_of(lambda time_s: true_tecu(time_s + east_s) / share, readings, seed)
    meter = TurnMeter("smooth")
    meter.add(setup, TurnCutter().add(readings, setup.period_s))
    return check_sky(setup, [turn.measurement for turn in meter.turns], readings, maps)


def score_right(variant: Variant, done: Sequence[Sequence[Finding]]) -> Figures:
    verdicts = np.array([[finding.verdict for finding in one] for one in done])
    wrong = int((verdicts == Verdict.WRONG).any(axis=1).sum())
    cells = {"Stations": f"{variant.title} ({len(done)})", "Called wrong": str(wrong)}
    for check, column in zip(Check, verdicts.T, strict=True):
        cells[f"`{check}` is `ok`"] = str((column == Verdict.OK).sum())
    return Figures(cells, wrong <= MOST_CALLED_WRONG)


def score_spoilt(variant: Variant, done: Sequence[Sequence[Finding]]) -> Figures:
    """The limit is that each station's mistake is named, and that no other check says `wrong`."""
    own = [finding for one in done for finding in one if finding.check is variant.check]
    named = sum(f.verdict is Verdict.WRONG and f.mistake is variant.mistake for f in own)
    misled = sum(
        any(
            f.verdict is Verdict.WRONG and (f.check, f.mistake) != (variant.check, variant.mistake)
            for f in one
        )
        for one in done
    )
    cells = {
        "Mistake": f"{variant.title} ({len(done)})",
        "Check": f"`{variant.check}`",
        "Named": str(named),
        "`unknown`": str(sum(finding.verdict is Verdict.UNKNOWN for finding in own)),
        "`ok`": str(sum(finding.verdict is Verdict.OK for finding in own)),
        "Another cause named": str(misled),
    }
    return Figures(cells, named == len(done) and not misled)
