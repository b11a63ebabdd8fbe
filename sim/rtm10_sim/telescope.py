"""The model on a running clock: what the instruments measure and move. Safe from any thread."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from rtm10.runtime.clock import Clock
from rtm10_drivers.base import Gain, Mode
from rtm10_sim.faults import Device, Fault
from rtm10_sim.model import troubles
from rtm10_sim.model.feed import FeedModel
from rtm10_sim.model.radiometer import Controls, Radiometer, Target
from rtm10_sim.model.scenario import Scenario

_COUPLINGS = {Fault.JAM: 0.0, Fault.SLIP: 0.6, Fault.WRONG_WAY: -1.0}
_WARM_UP_TAUS = 20


@dataclass(frozen=True, slots=True)
class Served:
    """Holds one value that the synchro (position angle, in degrees) or voltmeter (mV) gave."""

    device: Device
    time_s: float
    value: float | None  # None for overload.
    true_value: float  # It differs by a count at most, but for a fault of the instrument.


class Telescope:
    def __init__(
        self, clock: Clock, scenario: Scenario, on_served: Callable[[Served], None] | None = None
    ) -> None:
        self.scenario = scenario
        self._clock = clock
        self._utc_offset_s = clock.utc_offset_s()
        self._on_served = on_served
        self._lock = threading.RLock()
        switched_on_s = self.now_s() - _WARM_UP_TAUS * scenario.setup.tau_s
        self._feed = FeedModel(scenario, switched_on_s)
        self._radiometer = Radiometer(scenario, self._feed, switched_on_s)
        self._faults: set[Fault] = set()
        self._frozen_deg = 0.0
        self._flat_mv = 0.0
        self._glitch_deg = 0.0

    def now_s(self) -> float:
        return self._clock.monotonic_s() + self._utc_offset_s

    def in_outage(self) -> bool:
        if not self.scenario.troubles.outages:  # Asked for every reply, so it must be quick.
            return False
        now_s = np.array([self.now_s()])
        return any(outage.holds(now_s)[0] for outage in troubles.outages(self.scenario, now_s))

    @property
    def controls(self) -> Controls:
        return replace(self._radiometer.controls)

    def angle_deg(self) -> float:
        with self._lock:
            return float(self._feed.angle_deg(self.now_s())) % 360

    def rate_deg_s(self) -> float:
        with self._lock:
            return self._feed.rate_deg_s(self.now_s())

    def motor(self) -> tuple[float, float]:
        """Return the motor's angle and rate, as at the feed; a jam does not show in them."""
        with self._lock:
            now_s = self.now_s()
            return self._feed.motor_deg(now_s), self._feed.motor_rate_deg_s(now_s)

    def drive(self, rate_deg_s: float, acceleration_deg_s2: float = math.inf) -> None:
        with self._change() as now_s:
            self._feed.drive(now_s, rate_deg_s, acceleration_deg_s2)

    def turn_by_hand(self, angle_deg: float) -> None:
        with self._change() as now_s:
            self._feed.place(now_s, angle_deg)

    def point(self, target: Target) -> None:
        with self._change():
            self._radiometer.controls.target = target

    def select(self, gain: Gain, mode: Mode) -> None:
        with self._change():
            self._radiometer.controls.gain, self._radiometer.controls.mode = gain, mode

    def jump(self, size_k: complex) -> None:
        with self._change():
            self._radiometer.controls.jump_k += size_k

    def glitch(self, error_deg: float) -> None:
        with self._lock:
            self._glitch_deg = error_deg

    def set_fault(self, fault: Fault, on: bool) -> None:
        with self._change() as now_s:
            if Fault.FROZEN not in self._faults:
                self._frozen_deg = float(self._feed.synchro_deg(now_s))
            if Fault.FLAT not in self._faults:
                self._flat_mv = self._output_mv(now_s)
            self._faults = self._faults | {fault} if on else self._faults - {fault}
            self._feed.couple(now_s, math.prod(_COUPLINGS.get(f, 1.0) for f in self._faults))
            self._radiometer.controls.dead = Fault.DEAD in self._faults
            self._radiometer.controls.solar_burst = Fault.SOLAR_BURST in self._faults

    def read_synchro_deg(self) -> float:
        with self._lock:
            now_s = self.now_s()
            frozen = Fault.FROZEN in self._faults
            angle_deg = self._frozen_deg if frozen else float(self._feed.synchro_deg(now_s))
            angle_deg, self._glitch_deg = (angle_deg + self._glitch_deg) % 360, 0.0
            if self._on_served:
                true_deg = float(self._feed.angle_deg(now_s)) % 360
                self._on_served(Served(Device.SYNCHRO, now_s, angle_deg, true_deg))
            return angle_deg

    def read_voltmeter_mv(self, full_scale_mv: float) -> float | None:
        with self._lock:
            now_s = self.now_s()
            true_mv = self._output_mv(now_s)
            signal_mv = self._flat_mv if Fault.FLAT in self._faults else true_mv
            overload = Fault.OVERLOAD in self._faults or abs(signal_mv) > full_scale_mv
            # To the nanovolt, so that a dead receiver reads zero and not 1e-120.
            value_mv = None if overload else round(signal_mv, 6)
            if self._on_served:
                self._on_served(Served(Device.VOLTMETER, now_s, value_mv, true_mv))
            return value_mv

    def _output_mv(self, now_s: float) -> float:
        return float(self._radiometer.output_mv(np.array([now_s]))[0])

    @contextmanager
    def _change(self) -> Iterator[float]:
        """Lock, and bring the filter up to now under the old state, before a change of state."""
        with self._lock:
            now_s = self.now_s()
            self._output_mv(now_s)
            yield now_s
