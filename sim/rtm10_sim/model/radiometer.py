"""The radiometer: its input and noise, step by step through the RC filter."""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from rtm10.science import cas_a
from rtm10.science.records import Floats, Progress
from rtm10.science.sky import decimal_year
from rtm10_drivers.base import Gain, Mode
from rtm10_sim.model import antenna, chance, troubles
from rtm10_sim.model.feed import FeedModel
from rtm10_sim.model.scenario import Complexes, Scenario

_BLOCK_STEPS = 7200
_STEPS_PER_KNOT = 20  # The sky changes slowly, so it is worked out at knots and interpolated.
_LONGEST_DECAY = 500  # Time constants that one sum can span before exp() overflows.
_MEMORY_TAUS = 40  # exp(-40) is below the rounding of a float.
_BACKGROUND_K = 35.0  # The sky in intensity mode, beside Cas A. A guess.
_POLARISATION_GAINS = {Mode.INTENSITY_X: 1.03, Mode.INTENSITY_Y: 0.97}


class Target(StrEnum):
    POLE = "pole"
    CAS_A = "cas-a"
    OFF_SOURCE = "off-source"


@dataclass(slots=True)
class Controls:
    """Holds what may be changed during a run. Bring the radiometer up to date first."""

    target: Target = Target.POLE
    gain: Gain = Gain.HIGH
    mode: Mode = Mode.POLARISATION
    dead: bool = False
    solar_burst: bool = False
    jump_k: complex = 0j


@dataclass(frozen=True, slots=True)
class _Block:
    """Holds the inputs that the controls do not change, at the middle of each step."""

    index: int
    time_s: Floats
    pole_k: Complexes
    spurious_k: Complexes
    imbalance_k: Floats
    noise_k: Floats
    gain: Floats


def rc_filter(inputs: Floats, before: float, step_taus: float) -> Floats:
    """Solve τ·dy/dt = x − y exactly for x held in each step, and return y after each."""
    outputs = np.empty_like(inputs)
    at_once = max(int(_LONGEST_DECAY / step_taus), 1)
    for first in range(0, len(inputs), at_once):
        part = inputs[first : first + at_once]
        growth = np.exp(step_taus * np.arange(1, len(part) + 1))
        charge = before - math.expm1(-step_taus) * np.cumsum(part * growth)
        outputs[first : first + at_once] = charge / growth
        before = outputs[first + len(part) - 1]
    return outputs


class Radiometer:
    """Models the receiver from `time_s`, with an empty filter. It runs under one step ahead."""

    def __init__(self, scenario: Scenario, feed: FeedModel, time_s: float) -> None:
        setup = scenario.setup
        self.controls = Controls()
        self.step_s = min(0.5, setup.period_s / 200, setup.tau_s / 4)
        self._scenario = scenario
        self._feed = feed
        self._step_taus = self.step_s / troubles.true_tau_s(scenario)
        self._harmonic_k = scenario.first_harmonic_k * chance.direction(scenario.seed, "harmonic")
        self._step = math.floor(time_s / self.step_s)
        self._memory_steps = math.ceil(_MEMORY_TAUS * setup.tau_s / self.step_s)
        self._latest_mv = np.zeros(2)  # One step ago, and now.
        self._block = self._make_block(self._step // _BLOCK_STEPS)

    def output_mv(self, time_s: Floats, progress: Progress | None = None) -> Floats:
        """Return the output at rising times, none of them before the last one asked for."""
        steps = time_s / self.step_s
        outputs_mv = np.empty_like(steps)
        done = 0
        while done < len(steps):
            # The filter forgets, so a long pause need not be worked through.
            self._step = max(self._step, int(steps[done]) - self._memory_steps)
            block_end = (self._step // _BLOCK_STEPS + 1) * _BLOCK_STEPS
            trace_mv = self._advance(min(math.ceil(steps[-1]), block_end))
            reached = int(steps.searchsorted(self._step, "right"))
            ago = np.arange(1 - len(trace_mv), 1)
            outputs_mv[done:reached] = np.interp(steps[done:reached] - self._step, ago, trace_mv)
            done = reached
            if progress:
                progress(done / len(steps))
        return outputs_mv

    def _advance(self, to_step: int) -> Floats:
        if to_step <= self._step:
            return self._latest_mv
        index, first = divmod(self._step, _BLOCK_STEPS)
        if index != self._block.index:
            self._block = self._make_block(index)
        inputs_mv = self._input_mv(slice(first, first + to_step - self._step))
        outputs_mv = rc_filter(inputs_mv, self._latest_mv[-1], self._step_taus)
        trace_mv = np.concatenate([self._latest_mv, outputs_mv])
        self._step, self._latest_mv = to_step, trace_mv[-2:]
        return trace_mv

    def _input_mv(self, steps: slice) -> Floats:
        controls, block = self.controls, self._block
        if controls.mode is Mode.POLARISATION:
            input_k = self._difference_k(steps)
        else:
            input_k = self._intensity_k(steps)
        mv_per_k = 0 if controls.dead else 1 / self._scenario.kelvin_per_mv
        if controls.gain is Gain.LOW:
            mv_per_k /= cas_a.GAIN_RATIO
        return (input_k + block.noise_k[steps]) * block.gain[steps] * mv_per_k

    def _difference_k(self, steps: slice) -> Floats:
        """Return the difference between the two pairs of dipoles: the paper's equation 8."""
        controls, block = self.controls, self._block
        stokes_k = block.spurious_k[steps] + controls.jump_k
        if controls.target is Target.POLE:
            stokes_k += block.pole_k[steps]
        if controls.solar_burst:
            stokes_k += antenna.solar_burst_k(self._scenario, block.time_s[steps])
        turn = np.exp(-1j * np.radians(self._feed.angle_deg(block.time_s[steps])))
        seen_k = (stokes_k * turn + self._harmonic_k) * turn
        return np.asarray(seen_k.real + block.imbalance_k[steps])

    def _intensity_k(self, steps: slice) -> Floats:
        """Return the signal in one pair of dipoles. Cas A adds A of the paper's equation 17."""
        time_s = self._block.time_s[steps]
        total_k = _BACKGROUND_K
        if self.controls.target is Target.CAS_A:
            setup = self._scenario.setup
            flux_jy = cas_a.flux_jy(decimal_year(time_s[0]), setup.frequency_mhz)
            total_k += cas_a.calibration_constant_k(setup, flux_jy)
        return np.full_like(time_s, total_k * _POLARISATION_GAINS[self.controls.mode])

    def _make_block(self, index: int) -> _Block:
        scenario, seed, setup = self._scenario, self._scenario.seed, self._scenario.setup
        time_s = (index * _BLOCK_STEPS + 0.5 + np.arange(_BLOCK_STEPS)) * self.step_s
        knots = index * _BLOCK_STEPS + np.arange(0, _BLOCK_STEPS + 1, _STEPS_PER_KNOT)
        knots_s = np.asarray(knots * self.step_s, np.float64)

        # The angle, not Q and U, is interpolated, which keeps the brightness exact.
        angle_rad = np.radians(np.unwrap(antenna.position_angle_deg(scenario, knots_s), period=360))
        pole_k: Complexes = np.exp(2j * np.interp(time_s, knots_s, angle_rad), dtype=np.complex128)
        pole_k *= setup.pole_t_bp_k * scenario.pole_scale
        spurious_k = np.interp(time_s, knots_s, antenna.spurious_k(scenario, knots_s))
        for burst in scenario.solar_bursts:
            during = burst.holds(time_s)
            spurious_k[during] += antenna.solar_burst_k(scenario, time_s[during])

        warm_gain, warm_offset_k = troubles.warmth(scenario, time_s)
        wander = chance.drift(seed, "imbalance", time_s, 1800, smooth=True)
        imbalance_k = scenario.imbalance_k + scenario.imbalance_drift_k * wander + warm_offset_k
        # The filter passes the fraction tanh(step/2τ) of white noise's variance.
        white_k = scenario.noise * setup.noise_k / math.tanh(self.step_s / setup.tau_s / 2) ** 0.5
        noise_k = white_k * chance.generator(seed, "noise", index).standard_normal(_BLOCK_STEPS)
        noise_k += antenna.interference_k(scenario, time_s)
        gain = np.exp(scenario.gain_drift * chance.drift(seed, "gain", time_s, 21600, smooth=True))
        return _Block(index, time_s, pole_k, spurious_k, imbalance_k, noise_k, gain * warm_gain)
