"""Everything that decides a simulated run. Times are Unix seconds; sizes are RMS unless said."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rtm10.runtime.times import from_iso
from rtm10.science.records import Floats
from rtm10.science.setup import Setup
from rtm10_sim.model.galaxy import simple_sky_408_k

Complexes = NDArray[np.complex128]

PAPER_EVENING_S = from_iso("2009-11-11T15:00:00Z")
KELVIN_PER_MV = 0.01


@dataclass(frozen=True, slots=True)
class Jump:
    """Describes a lasting step of the spurious vector Q + iU, as after rain."""

    time_s: float
    size_k: complex


@dataclass(frozen=True, slots=True)
class Span:
    start_s: float
    duration_s: float

    def holds(self, time_s: Floats) -> NDArray[np.bool_]:
        return (time_s >= self.start_s) & (time_s < self.start_s + self.duration_s)


@dataclass(frozen=True, slots=True)
class WaveTrain:
    """Describes a sine wave in the TEC, under a flat envelope that is 1/e at its ends."""

    start_s: float
    period_s: float
    amplitude_tecu: float = 0.5
    cycles: float = 5.0

    @property
    def duration_s(self) -> float:
        return self.cycles * self.period_s


@dataclass(frozen=True, slots=True, kw_only=True)
class SideLobes:
    """Describes the far side lobes of a 10 m dish, and the sky that the ground mirrors in them."""

    gain_dbi: float = -10.0  # Their mean.
    solar_flux_sfu: float = 25.0  # At 290 MHz; 18 at solar minimum, and twice that at maximum.
    sky_408_k: Callable[[Floats, Floats], Floats] = simple_sky_408_k  # By Galactic l and b.


@dataclass(frozen=True, slots=True)
class Severity:
    """Scales a trouble's size and rate, in multiples of the constants in `troubles`."""

    size: float = 1.0
    rate: float = 1.0  # Warmth, worn gear and the shell are always there, and ignore it.


@dataclass(frozen=True, slots=True, kw_only=True)
class Troubles:
    """Lists the troubles that a station has; None is off."""

    transmitter: Severity | None = None
    noise_storm: Severity | None = None
    sharp_galaxy: Severity | None = None
    rain: Severity | None = None
    warmth: Severity | None = None
    outages: Severity | None = None
    worn_gear: Severity | None = None
    shell: Severity | None = None

    @classmethod
    def usual(cls, names: Iterable[str]) -> Self:
        """Switch on the named troubles, at their usual size and rate."""
        return cls(**dict.fromkeys(names, Severity()))


TROUBLE_NAMES = tuple(field.name for field in fields(Troubles))


@dataclass(frozen=True, slots=True, kw_only=True)
class Scenario:
    """Describes a simulated station. The defaults follow the paper's November 2009."""

    seed: int = 0
    start_s: float = PAPER_EVENING_S
    setup: Setup = Setup(kelvin_per_mv=KELVIN_PER_MV)  # noqa: RUF009 - frozen
    troubles: Troubles = Troubles()
    pole_scale: float = 1.0  # The pole's true brightness over the setup's.

    # The ionosphere.
    night_tecu: float = 2.0  # Before dawn.
    noon_tecu: float = 10.0
    day_to_day: float = 0.1  # Relative.
    background_tecu: Callable[[Floats], Floats] | None = None  # Replaces the three above.
    waves_tecu: float = 0.25  # At 10 TECU; they grow as the root of the TEC.
    wave_trains: tuple[WaveTrain, ...] = ()

    # The spurious signal, Q + iU.
    ground_k: float = 0.9  # Steady.
    galaxy_k: float = 0.26  # Repeats each sidereal day.
    galaxy_harmonics: int = 6
    sun_k: float = 0.15  # While the Sun is up.
    slow_drift_k: float = 0.07  # Over 6 h.
    fast_drift_k: float = 0.045  # Over 40 min.
    side_lobes: SideLobes | None = None  # From physics; `with_side_lobes` sets it.
    jumps: tuple[Jump, ...] = ()
    extra_spurious_k: Callable[[Floats], Complexes] | None = None

    # The radiometer.
    noise: float = 1.0  # In units of the setup's noise_k.
    imbalance_k: float = 2.0
    imbalance_drift_k: float = 0.25
    first_harmonic_k: float = 0.15  # Amplitude.
    gain_drift: float = 0.01  # Relative, over 12 h.
    interference_per_hour: float = 0.0
    interference_k: float = 20.0  # A typical burst, of 1-8 s, ahead of the filter.
    solar_bursts: tuple[Span, ...] = ()
    solar_burst_k: float = 30.0

    # The feed and its synchro.
    wobble: float = 0.006  # Of the speed, relative.
    synchro_bits: int = 14

    # How a recording is taken; over the wire, the daemon decides.
    direction: int = 1
    interval_s: float = 1.0
    lost_fraction: float = 0.0
    gaps: tuple[Span, ...] = ()

    @property
    def kelvin_per_mv(self) -> float:
        return self.setup.kelvin_per_mv or KELVIN_PER_MV

    def with_side_lobes(self, side_lobes: SideLobes) -> Self:
        """Return a copy whose ground, Galaxy and Sun come from physics, and not from harmonics."""
        return replace(self, side_lobes=side_lobes, ground_k=0.0, galaxy_k=0.0, sun_k=0.0)

    def steady(self) -> Self:
        """Return a copy whose spurious signal, imbalance and gain never change."""
        return replace(
            self,
            galaxy_k=0.0,
            sun_k=0.0,
            side_lobes=None,
            slow_drift_k=0.0,
            fast_drift_k=0.0,
            imbalance_drift_k=0.0,
            gain_drift=0.0,
        )

    def clean(self) -> Self:
        """Return a steady copy with no noise, waves or wobble."""
        return replace(self.steady(), noise=0.0, waves_tecu=0.0, wobble=0.0)
