"""The tracker's state, how it moves from turn to turn, and how a turn sees it.

The sizes here are only where learning starts. Those of the spurious signal are RMS for one axis in
units of the circle's radius, and leave about the scatter that the paper reports. Those of the
ionosphere, and its shapes, were chosen on simulated runs driven by GPS maps of middle latitudes.
"""

import math
from enum import IntEnum

import numpy as np

from rtm10.science import sky
from rtm10.science.records import Floats
from rtm10.science.setup import MEASURED_MHZ, Setup
from rtm10.science.sky import DAY_S, HOUR_S
from rtm10.science.tracker.track import Track


class Size(IntEnum):
    """The variances that are learnt, each as the logarithm of its ratio to the usual one."""

    NIGHT_RATE = 0
    DAY_RATE = 1
    WAVES = 2
    DAILY = 3
    NOISE = 4
    GAIN = 5
    SLOW_DRIFT = 6
    FAST_DRIFT = 7
    SIDEREAL = 8
    FINE_SIDEREAL = 9
    SOLAR = 10


_BROAD_ORDERS = np.array([1, -1, 2, -2, 3, -3, 4, -4, 5, -5])
_FINE_ORDERS = np.array([6, -6, 7, -7])
_SOLAR_ORDERS = np.array([0, 1, -1, 2, -2])
_DAY_PARTS = 10

# The state. The first QUICK entries move at every turn, and the others only now and then.
LEVEL, RATE, WAVE, WAVE_RATE, RADIUS = range(5)
GROUND, _SLOW, _FAST = slice(5, 7), slice(7, 9), slice(9, 11)  # From here on, pairs of Q and U,
CIRCLE, QUICK = slice(RADIUS, GROUND.stop), _FAST.stop
_BROAD = slice(QUICK, QUICK + 2 * len(_BROAD_ORDERS))
_FINE = slice(_BROAD.stop, _BROAD.stop + 2 * len(_FINE_ORDERS))
_SOLAR = slice(_FINE.stop, _FINE.stop + 2 * len(_SOLAR_ORDERS))
_DAILY = slice(_SOLAR.stop, _SOLAR.stop + 1 + _DAY_PARTS)  # but for the TEC's daily shape.
STATES = _DAILY.stop

# Each part that fades by itself: its states, usual RMS, and memory.
PARTS: dict[Size, tuple[slice, Floats | float, float]] = {
    Size.SLOW_DRIFT: (_SLOW, 0.055, 6 * HOUR_S),
    Size.FAST_DRIFT: (_FAST, 0.035, 2400.0),
    Size.SIDEREAL: (_BROAD, 0.11 / np.sqrt(np.repeat(np.abs(_BROAD_ORDERS), 2)), 90 * DAY_S),
    Size.FINE_SIDEREAL: (_FINE, 0.012, 90 * DAY_S),
    Size.SOLAR: (_SOLAR, 0.04, 20 * DAY_S),
    Size.DAILY: (_DAILY, np.array([5.0] + [1.5] * _DAY_PARTS), 30 * DAY_S),  # TECU
}
_NIGHT_RATE_TECU_H, _DAY_RATE_TECU_H, _RATE_LASTS_H = 0.2, 1.2, 1.5
_DAY_RISE_TECU = 5.0  # Expected; the daily shape holds the rest.
_WAVE_TECU, _WAVE_PERIOD_H, _WAVE_DAMPING = 0.3, 1.4, 0.5
_GAIN_DRIFT, _GROUND_DRIFT = 0.015, 0.01  # In a day; both grow as the root of the time.
_JUMP_RESHAPES = 0.1  # The share of their variance by which a full jump changes the reflections.
_IONISATION_LAGS_H = np.array([0, 0.25, 0.5, 0.75, 1, 1.3, 1.7, 2.2, 3])
_TICK_S = 2 * HOUR_S
_FOR_EVER_S = 1e10
# Over days, holding the arcs in full overshoots: the circle shrinks by 7% in months. This share was
# fitted on simulated half-years, and checked on others. It is sensitive: 0.8 doubles the radius.
_LONG_TRACK_S, _LONG_TRACK_HOLD = 2 * DAY_S, 0.975


def rad_per_tecu(setup: Setup) -> float:
    """Roughly: it only sizes priors, and so a new K does not disturb what was learnt."""
    return 0.19 * (MEASURED_MHZ / setup.frequency_mhz) ** 2


def sky_turn_rad(setup: Setup, time_s: Floats) -> Floats:
    """How far the turning sky has carried the pole round the Stokes plane."""
    return 2 * np.radians(sky.sidereal_time_deg(time_s, setup.longitude_deg))


class Model:
    """The matrices for each turn of a track. `after_s` is None if nothing came before it.

    `view` takes the state to the angle, the radius, and the centre's Q and U. `noise` is the
    diagonal process noise; `quick_noise` adds gain drift and jumps to its first block.
    """

    def __init__(self, setup: Setup, track: Track, sizes: Floats, after_s: float | None) -> None:
        count, time_s, scale = len(track), track.time_s, np.exp(sizes)
        times_s = np.append(time_s[0] if after_s is None else after_s, time_s)
        self._elapsed_s = elapsed_s = np.abs(np.diff(times_s))
        step_s, tick_s = elapsed_s.copy(), _TICK_S * np.abs(np.diff(times_s // _TICK_S))
        if after_s is None:
            step_s[0] = tick_s[0] = _FOR_EVER_S
        self.sky_turn_rad = sky_turn_rad(setup, time_s)
        self.variance = track.variance * scale[Size.NOISE]
        sun = sky.sun_elevation_sine(times_s[:, None] - _IONISATION_LAGS_H * HOUR_S, setup)
        # The shell is lit from 15° below the horizon, and its TEC follows some time behind.
        ionised = np.clip((sun + 0.25) / 0.45, 0, 1).mean(axis=1)
        daylight = np.clip((sun[1:, :3].max(axis=1) + 0.25) / 0.3, 0, 1)
        self.view = _view(setup, time_s, self.sky_turn_rad / 2, sun[1:, 0], ionised[1:])
        self.daylight = np.where(elapsed_s < HOUR_S, daylight, 1.0)
        self.level_shift_rad = _DAY_RISE_TECU * rad_per_tecu(setup) * np.diff(ionised)

        jump = np.abs(track.step) ** 2 + track.jump_variance
        reshaped = _JUMP_RESHAPES * np.minimum(jump / track.radius**2, 1.0)
        self.decay, self.noise = np.ones((count, STATES)), np.zeros((count, STATES))
        for size, (states, usual, memory_s) in PARTS.items():
            decay = np.exp(-(step_s if states.start < QUICK else tick_s) / memory_s)
            renewed = (1 - decay**2) * scale[size]
            if size == Size.DAILY:
                renewed *= rad_per_tecu(setup) ** 2
            else:
                renewed = (
                    renewed + reshaped * scale[size] * (states.start >= QUICK)
                ) * track.radius**2
            self.decay[:, states], self.noise[:, states] = (
                decay[:, None],
                renewed[:, None] * usual**2,
            )
        self.ticks: list[bool] = ((tick_s > 0) | (jump > 0)).tolist()
        self.move = self.decay[:, :QUICK, None] * np.eye(QUICK)
        self._move_angle(step_s / HOUR_S, track.activity * rad_per_tecu(setup) ** 2, scale)

        days = elapsed_s / DAY_S
        self.gain_direction = np.column_stack([track.radius, track.centre.real, track.centre.imag])
        self.gain_variance = _GAIN_DRIFT**2 * scale[Size.GAIN] * np.minimum(days, 30)
        gain = (
            self.gain_direction
            * np.sqrt(self.gain_variance + _gain_jumps(track, elapsed_s))[:, None]
        )
        ground = jump + _GROUND_DRIFT**2 * scale[Size.SLOW_DRIFT] * days * track.radius**2
        self.quick_noise = self.noise[:, :QUICK, None] * np.eye(QUICK)
        self.quick_noise[:, CIRCLE, CIRCLE] += gain[:, :, None] * gain[:, None]
        self.quick_noise[:, GROUND, GROUND] += ground[:, None, None] * np.eye(2)

    def hold_arcs(self, track: Track) -> None:
        """Make the ionosphere's prior one on distance along the circle, and not on angle.

        Otherwise the fit favours an ever larger circle, on which the angle need move less. So a
        radius 1% above the track's shrinks each of the track's steps in angle by 1%.
        """
        steps_rad = np.diff(track.angle_rad, prepend=track.angle_rad[0])
        # The first step is taken to be like the second. The angle that came before has missed the
        # later revisions, and steps from it would shrink the circle over the months.
        if len(track) > 1:
            first_s, second_s = self._elapsed_s[:2]
            steps_rad[0] = steps_rad[1] * min(first_s / max(second_s, 1.0), 1.0)
        if np.minimum(self._elapsed_s, HOUR_S).sum() > _LONG_TRACK_S:
            steps_rad *= _LONG_TRACK_HOLD
        self.level_shift_rad += steps_rad
        radius_before = np.append(track.radius[0], track.radius[:-1])
        self.move[:, LEVEL, RADIUS] = -steps_rad / radius_before

    def _move_angle(self, step_h: Floats, rad2_per_tecu2: Floats, scale: Floats) -> None:
        """A level whose rate lasts an hour or two, and a damped oscillator for the waves."""
        night = _NIGHT_RATE_TECU_H**2 * scale[Size.NIGHT_RATE]
        day = _DAY_RATE_TECU_H**2 * scale[Size.DAY_RATE]
        rate_variance = rad2_per_tecu2 * night * (day / night) ** self.daylight
        spans = step_h / _RATE_LASTS_H
        lost = -np.expm1(-spans)
        self.move[:, RATE, RATE], self.move[:, LEVEL, RATE] = 1 - lost, _RATE_LASTS_H * lost
        self.noise[:, RATE] = rate_variance * lost * (2 - lost)
        wander = np.maximum(2 * (np.minimum(spans, 16) - lost) - lost**2, 0)
        self.noise[:, LEVEL] = rate_variance * _RATE_LASTS_H**2 * wander
        self.noise[step_h * HOUR_S > _FOR_EVER_S / 2, LEVEL] = 0.0

        root = math.sqrt(1 - _WAVE_DAMPING**2)
        phase = 2 * np.pi * step_h / _WAVE_PERIOD_H
        fade = np.exp(-_WAVE_DAMPING * phase)
        cosine, sine = fade * np.cos(root * phase), fade * np.sin(root * phase) / root
        wave_variance = rad2_per_tecu2 * _WAVE_TECU**2 * scale[Size.WAVES]
        for state, other, sign in ((WAVE, WAVE_RATE, 1), (WAVE_RATE, WAVE, -1)):
            kept = cosine + sign * _WAVE_DAMPING * sine
            self.move[:, state, state], self.move[:, state, other] = kept, sign * sine
            self.noise[:, state] = wave_variance * np.maximum(1 - kept**2 - sine**2, 0)


def _view(
    setup: Setup, time_s: Floats, sidereal_rad: Floats, sun: Floats, ionised: Floats
) -> Floats:
    hour_angle_rad = sky.sun_hour_angle_rad(time_s, setup.longitude_deg)[:, None]
    risen = np.tanh(np.maximum(sun[:, None], 0) / 0.15)
    orders = np.concatenate([[0, 0, 0], _BROAD_ORDERS, _FINE_ORDERS])
    solar = risen * np.exp(1j * hour_angle_rad * _SOLAR_ORDERS)
    terms = np.hstack([np.exp(1j * sidereal_rad[:, None] * orders), solar]).conj()
    view = np.zeros((len(time_s), 4, STATES))
    view[:, 0, LEVEL] = view[:, 0, WAVE] = view[:, 1, RADIUS] = 1.0
    view[:, 2, GROUND.start : _SOLAR.stop] = terms.view(np.float64)
    view[:, 3, GROUND.start : _SOLAR.stop] = (1j * terms).view(np.float64)
    parts = hour_angle_rad / (2 * np.pi) * _DAY_PARTS - np.arange(_DAY_PARTS)
    bumps = np.exp(-((((parts + _DAY_PARTS / 2) % _DAY_PARTS - _DAY_PARTS / 2) / 0.65) ** 2) / 2)
    view[:, 0, _DAILY] = np.column_stack([ionised, bumps * (0.25 + 0.75 * ionised[:, None])])
    return view


def _gain_jumps(track: Track, elapsed_s: Floats) -> Floats:
    """A step along z may be one of gain, and so may any jump that a gap has hidden."""
    before = track.z - track.step
    least = np.maximum(np.minimum(np.abs(before), np.abs(track.z)) ** 2, track.variance + 1e-300)
    along = np.angle(track.z * before.conj()) ** 2 < 18 * track.variance / least + 0.02
    seen = along * np.abs(track.step) ** 2 / np.maximum(np.abs(track.z) ** 2, least)
    hidden = (elapsed_s > 0.2 * HOUR_S) * track.jump_variance / (2 * track.radius) ** 2
    return np.asarray(seen + hidden + track.gain_jump_variance)
