"""Runs the checks of a station's setup on its latest days, and says how to mend each mistake."""

import math
import shlex
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from rtm10.analysis.observations import Observations, load_observations
from rtm10.analysis.request import Request
from rtm10.analysis.sources import Archived
from rtm10.analysis.stretches import TurnSettings, runs_of_turns
from rtm10.archive.reader import ArchiveReader
from rtm10.archive.schema import FILE_NAME
from rtm10.errors import UserError
from rtm10.runtime.times import to_datetime
from rtm10.science.checks.findings import Finding, Mistake, Verdict
from rtm10.science.checks.time_constant import thinned
from rtm10.science.checks.verdicts import check_sky
from rtm10.science.hindsight import TurnMeter
from rtm10.science.records import Readings
from rtm10.science.sky import DAY_S, HOUR_S
from rtm10.station.amendments import CLOCK_OFFSET, DIRECTION, SIGNAL_SIGN, ZERO, settings_at

CHECKED_DAYS = 5  # Maps come up to two days late, and a check is at its best with three.

# Otherwise the daemon would find the feed turning the wrong way.
_WITH_DIRECTION = ", reverse feed.direction too (with a free-running feed, acquisition.rotation),"
_WHY = {
    Mistake.DIRECTION: "The angle ran backwards",
    Mistake.SIGNAL_SIGN: "The leads were reversed",
    Mistake.ZERO: "The zero was wrong",
    Mistake.TAU: "The time constant was wrong",
    Mistake.LONGITUDE: "The longitude had the wrong sign",
    Mistake.CLOCK: "The clock was wrong",
}


@dataclass(frozen=True, slots=True)
class SkyCheck:
    findings: list[Finding]
    span: tuple[float, float]  # Of the turns that were checked.

    @property
    def wrong(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.verdict is Verdict.WRONG]

    @property
    def scope(self) -> str:
        first, last = (f"{to_datetime(time_s):%Y-%m-%d %H:%M}" for time_s in self.span)
        return (
            f"the checks are of {first} to {last} UTC: at most the last {CHECKED_DAYS} days, "
            "since the last change of settings"
        )


@dataclass(slots=True)
class _Stretch:
    """Turns that were all taken in the same way, with their amendments applied."""

    actual: TurnSettings
    stored_from_s: float  # By the station's clock.
    last_s: float = -math.inf
    meter: TurnMeter = field(default_factory=lambda: TurnMeter("smooth"))
    readings: list[Readings] = field(default_factory=list)

    def add(self, actual: TurnSettings, turns: list[Readings]) -> None:
        self.meter.add(actual.setup, turns)
        self.readings.append(thinned(Readings.join([turn[:-1] for turn in turns]), actual.setup))
        self.actual, self.last_s = actual, turns[-1].time_s.item(-1)


def check_archive(data_dir: Path) -> SkyCheck:
    """Check an archive's last days, with no remedies in the messages. Raises UserError."""
    with ArchiveReader(data_dir) as archive:
        last_s = archive.last_time_s() or 0.0
    # The range only marks the end. A longer one would be refused at a change of frequency.
    request = Request(sources=[data_dir], from_s=last_s - 1, to_s=last_s + 1)
    observations = load_observations(request, "smooth", lambda _: None, None)
    return _check(observations, _last_stretch(observations, -math.inf))


def check_with_remedies(observations: Observations, from_s: float = -math.inf) -> SkyCheck:
    """Check the days that end with the range, and none before `from_s`. Raises NoTurns."""
    stretch = _last_stretch(observations, from_s)
    done = _check(observations, stretch)
    findings = [
        replace(one, message=f"{one.message} {_remedy(one, stretch, observations.archived)}")
        if one.mistake
        else one
        for one in done.findings
    ]
    return replace(done, findings=findings)


class NoTurns(UserError):
    """The last days hold no turn that could be checked."""


def _last_stretch(observations: Observations, from_s: float) -> _Stretch:
    amendments = observations.all_amendments
    last_s = observations.source.last_s
    last_s -= settings_at(amendments, last_s).get(CLOCK_OFFSET, 0.0)
    from_s = max(from_s, last_s - CHECKED_DAYS * DAY_S)
    stretch: _Stretch | None = None
    for actual, run in runs_of_turns(observations.steps_since(from_s), amendments):
        # Where the clock has been wrong, the readings of a range can have older ones among them.
        offset_s = actual.amended.get(CLOCK_OFFSET, 0.0)
        turns = [turn for turn in run if turn.time_s[0] - offset_s >= from_s]
        if actual.excluded or not turns:
            continue
        corrected = [*map(actual.corrected, turns)]
        # A clock that has been set back was wrong before, or is now.
        ends_s = [stretch.last_s if stretch else -math.inf, *(t.time_s[-1] for t in corrected)]
        set_back = np.flatnonzero(np.diff(ends_s) <= 0)
        first = int(set_back.max(initial=0))
        if len(set_back) or not (stretch and actual.shares_circle(stretch.actual)):
            stretch = _Stretch(actual, turns[first].time_s.item(0))
        assert stretch is not None
        stretch.add(actual, corrected[first:])
    if stretch is None:
        raise NoTurns(f"the last {CHECKED_DAYS} days hold no full turn that is not excluded")
    return stretch


def _check(observations: Observations, stretch: _Stretch) -> SkyCheck:
    setup, turns = stretch.actual.setup, [turn.measurement for turn in stretch.meter.turns]
    if calibrations := stretch.actual.logged.calibrations:
        nearest = min(calibrations, key=lambda one: abs(one.time_s - stretch.last_s))
        setup = replace(setup, kelvin_per_mv=nearest.kelvin_per_mv)
    first_s, last_s = turns[0].time_s, turns[-1].time_s
    maps = observations.maps_between(first_s - DAY_S, last_s + DAY_S)
    readings = Readings.join(stretch.readings)
    readings = readings[np.argsort(readings.time_s, kind="stable")]
    return SkyCheck(check_sky(setup, turns, readings, maps), (first_s, last_s))


def _remedy(finding: Finding, stretch: _Stretch, archived: Archived | None) -> str:
    assert finding.mistake is not None
    key, value = _true_setting(finding, stretch.actual)
    if archived is None:
        return _remedy_for_recording(finding, f"{key} = {value:.10g}")
    command, began_earlier = _amend_command(archived, stretch)
    command += f' --set {key}={value:.10g} --why "{_WHY[finding.mistake]}"'
    also = _WITH_DIRECTION if finding.mistake is Mistake.DIRECTION else ""
    first = f"Set {key} = {value:.10g}{also} and restart the daemon. Then"
    if finding.mistake is Mistake.CLOCK:
        first = "Stop the daemon. Before you set the clock, and with its exact offset,"
    earlier = ", with an earlier --from if the mistake is older" if began_earlier else ""
    return f"{first} mend the stored readings{earlier}: {command}"


def _true_setting(finding: Finding, actual: TurnSettings) -> tuple[str, float]:
    """Return the key that mends a mistake, and the value that it should have had."""
    held = {CLOCK_OFFSET: 0.0, **actual.logged.wiring, **actual.amended}
    match finding.mistake:
        case Mistake.DIRECTION:
            return DIRECTION, -held[DIRECTION]
        case Mistake.SIGNAL_SIGN:
            return SIGNAL_SIGN, -held[SIGNAL_SIGN]
        case Mistake.ZERO:
            return ZERO, round((held[ZERO] + held[DIRECTION] * finding.value) % 360, 3)
        case Mistake.CLOCK:
            return CLOCK_OFFSET, held[CLOCK_OFFSET] + finding.value
        case Mistake.LONGITUDE:
            return "site.longitude_deg", finding.value
    return "instrument.tau_s", finding.value


def _remedy_for_recording(finding: Finding, setting: str) -> str:
    """A recording does not tell its wiring, and cannot be amended."""
    match finding.mistake:
        case Mistake.DIRECTION:
            return (
                f"Change the sign of the recording's angles. At the station, reverse {DIRECTION}"
                f"{_WITH_DIRECTION} and restart the daemon."
            )
        case Mistake.SIGNAL_SIGN:
            return (
                f"Change the sign of the recording's signal, and of {SIGNAL_SIGN} at the station."
            )
        case Mistake.ZERO:
            return (
                f"Add {-finding.value:g}° to the recording's angles, and {finding.value:g}° × "
                f"{DIRECTION} to {ZERO} at the station."
            )
        case Mistake.CLOCK:
            zone = f"{round(finding.value / HOUR_S):+03d}:00"
            return f"If the times name no zone, give --timezone {zone}; otherwise correct them."
    return f"Set {setting} in the file that --config names."


def _amend_command(archived: Archived, stretch: _Stretch) -> tuple[str, bool]:
    """Return the start of a command that amends the stretch, and whether older readings exist."""
    with ArchiveReader(archived.path) as archive:
        first_s, last_s = archive.extent_s()[0], archive.last_time_s() or 0.0
    # The readings before the first whole turn and after the last belong to the mistake too.
    reach_s = 2 * stretch.actual.setup.period_s
    began_earlier = first_s < stretch.stored_from_s - reach_s
    from_s = stretch.stored_from_s if began_earlier else first_s
    end = _second(archived.last_s + 1)
    if last_s - reach_s < archived.last_s <= time.time():  # It goes on until the restart.
        end = '"$(date -u +%FT%TZ)"'
    is_backup = archived.path.name != FILE_NAME
    where = "" if is_backup else f" --data-dir {shlex.quote(str(archived.path.parent.absolute()))}"
    return f"sudo rtm10 amend{where} --from {_second(from_s)} --to {end}", began_earlier


def _second(time_s: float) -> str:
    return f"{to_datetime(math.floor(time_s)):%Y-%m-%dT%H:%M:%SZ}"
