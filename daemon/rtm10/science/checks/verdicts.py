"""Turns the measurements into verdicts. Every limit here was chosen on simulated stations.

A check that rests on another is `unknown` until that one is mended.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rtm10.science import faraday
from rtm10.science.checks.findings import Check, Finding, Mistake, Verdict
from rtm10.science.checks.map_fit import MOST_LEVEL_COST, MapComparison, MappedTec, Timing
from rtm10.science.checks.ring import (
    SLOT_S,
    SLOTS,
    Ring,
    UsualTurning,
    find_ring,
    mean_by_slot,
    share_of_day,
    steadiness,
    stormy_share,
)
from rtm10.science.checks.time_constant import measure_tau
from rtm10.science.gps.maps import Maps
from rtm10.science.records import Complexes, Flag, Floats, Readings
from rtm10.science.screening import Measurement
from rtm10.science.setup import Setup
from rtm10.science.sky import HOUR_S

OK, WRONG, UNKNOWN = Verdict.OK, Verdict.WRONG, Verdict.UNKNOWN

_LEAST_H, _LEAST_OF_DAY = 23.0, 0.8  # Of turns; and the share of the times of day that they cover.
# The pole gives at least the second of each pair in one of the two; reflections, under the first.
_HOLLOWNESS, _STEADINESS = (0.63, 0.68), (1.7, 2.0)
# Coherence with the maps. Reflections alone reach 0.66.
_FOLLOWS_NOT, _FOLLOWS, _FOLLOWS_WELL = 0.5, 0.7, 0.8
_MOST_STORMY = 0.15  # Of the turns. More can hide the ring, and its likeness to the maps.
_BRIGHTNESS_FACTOR = 2.0  # The Sun's lobes can widen the ring by a half.
_LEAST_LAPS = 1.3  # A noise storm can hide one of a day's two.
_TAU_SHARE = 0.2  # It moves TEC by 0.6 TECU.
_WRONG_H, _EXCLUDED_H = 1.5, 2.5  # An offset of the clock that is wrong; one that `ok` rules out.
_WRONG_COST, _EXCLUDED_COST = MOST_LEVEL_COST + 4, 4.0
# Two daily courses: the least range of the maps', their correlation, and its gain from a shift.
_LEAST_SWING_TECU, _ALIKE, _MORE_ALIKE = 10.0, 0.9, 0.25
_LEVEL_DEG, _CHI_EQ_SIGMAS = 25.0, 2.5


@dataclass(frozen=True)
class _Points:
    """The turns that have a Q and U, with what is measured from them on demand."""

    setup: Setup
    time_s: Floats
    z_mv: Complexes
    maps: MappedTec

    @cached_property
    def ring(self) -> Ring:
        return find_ring(self.z_mv)

    @cached_property
    def turning(self) -> UsualTurning:
        return UsualTurning.of(self.ring, self.time_s, self.z_mv)

    @cached_property
    def mapped(self) -> "_Points":
        known = np.isfinite(self.maps.at(self.time_s))
        return replace(self, time_s=self.time_s[known], z_mv=self.z_mv[known])

    @cached_property
    def timing(self) -> Timing | None:
        return None if self.mapped.lack else self.comparison.timing()

    @property
    def comparison(self) -> MapComparison:
        return MapComparison(self.setup, self.ring, self.mapped.time_s, self.mapped.z_mv, self.maps)

    @cached_property
    def mirrored(self) -> "_Points":
        """The points that the other direction of the angle would give."""
        return replace(self, z_mv=self.z_mv.conj())

    @property
    def coherence(self) -> float:
        return self.timing.coherence if self.timing else 0.0

    @property
    def lack(self) -> str | None:
        """Say what there is, if that is less than a whole day."""
        hours, share = len(self.time_s) * self.setup.period_s / HOUR_S, share_of_day(self.time_s)
        if hours < _LEAST_H:
            return f"there are {math.floor(hours)} h"
        return f"they cover {24 * share:.0f} of the day's hours" if share < _LEAST_OF_DAY else None


def check_sky(
    setup: Setup, turns: Sequence[Measurement], readings: Readings, maps: Sequence[Maps] = ()
) -> list[Finding]:
    """Return a finding for each `Check`, from a few days under one setup, in the order of time.

    `readings` serve only for τ. `maps` are in the order of their issue.
    """
    fitted = [turn for turn in turns if turn.z_mv is not None]
    time_s = np.array([turn.time_s for turn in fitted], np.float64)
    z_mv = np.array([turn.z_mv for turn in fitted], np.complex128)
    points = _Points(setup, time_s, z_mv, MappedTec(maps))
    signal = _flat_signal(setup, turns) or _signal(points)
    direction = _waiting(Check.DIRECTION, signal) or _direction(points)
    tau = _tau(setup, readings)
    time = _waiting(Check.TIME, signal, direction) or _lacking_maps(Check.TIME, points)
    time = time or _time(points)
    mistaken = (one for one in (time, tau) if one.verdict is WRONG)
    level = _waiting(Check.LEVEL, signal, direction, *mistaken)
    level = level or _lacking_maps(Check.LEVEL, points) or _not_following(Check.LEVEL, points)
    level = level or _level(points, time.verdict is OK)
    return [signal, direction, tau, time, level]


def _waiting(check: Check, *earlier: Finding) -> Finding | None:
    for one in earlier:
        if one.verdict is WRONG:
            return Finding(check, UNKNOWN, f"Mend `{one.check}` first.")
        if one.verdict is UNKNOWN:
            return Finding(check, UNKNOWN, f"It needs a verdict on `{one.check}` first.")
    return None


def _flat_signal(setup: Setup, turns: Sequence[Measurement]) -> Finding | None:
    flat = sum(Flag.FLAT_SIGNAL in turn.flags for turn in turns)
    if flat <= 0.9 * len(turns) or flat * setup.period_s < 6 * HOUR_S:
        return None
    return Finding(
        Check.SIGNAL,
        WRONG,
        f"{flat} of {len(turns)} turns show no polarised signal at all. Check the receiver's "
        "power, its polarisation mode, and the voltmeter's leads.",
    )


def _signal(points: _Points) -> Finding:
    finding, setup = partial(Finding, Check.SIGNAL), points.setup
    if points.lack:
        return finding(UNKNOWN, f"It needs a whole day of usable turns, and {points.lack}.")
    ring, scale = points.ring, setup.kelvin_per_mv
    size = f"{ring.radius_mv * scale:.2f} K" if scale else f"{ring.radius_mv:.3g} mV"
    brightness = ring.radius_mv * scale / setup.pole_t_bp_k if scale else 1.0
    steady = steadiness(ring, points.time_s, points.z_mv)
    aim = f"Check that the dish points due north, {setup.latitude_deg:.1f}° above the horizon"
    clear = ring.hollowness > _HOLLOWNESS[1] or steady > _STEADINESS[1]
    if not (clear or points.coherence > _FOLLOWS_WELL or points.mirrored.coherence > _FOLLOWS_WELL):
        absent = ring.hollowness < _HOLLOWNESS[0] and steady < _STEADINESS[0]
        if points.timing:
            limit = _FOLLOWS if absent else _FOLLOWS_NOT
            absent = max(points.coherence, points.mirrored.coherence) < limit
        stormy = stormy_share(points.z_mv) > _MOST_STORMY
        if (absent and not stormy) or brightness < 1 / _BRIGHTNESS_FACTOR:
            return finding(
                WRONG,
                f"Q and U wander in a patch of radius {size}, and do not go round a ring, so the "
                f"pole is probably not in the beam. {aim}, and that the receiver is on "
                f"{setup.frequency_mhz:g} MHz.",
            )
        needs = "quieter days" if points.timing else "quieter days, or maps"
        return finding(UNKNOWN, f"Q and U draw no clear ring (radius {size}). It needs {needs}.")
    if not 1 / _BRIGHTNESS_FACTOR < brightness < _BRIGHTNESS_FACTOR:
        return finding(
            WRONG,
            f"Q and U go round a ring of radius {size}, and the pole gives {setup.pole_t_bp_k:.2f} "
            f"K. The kelvin scale is wrong, or the ring is not the pole's. {aim}; then run "
            "`rtm10 calibrate`, or correct instrument.kelvin_per_mv.",
        )
    return finding(OK, f"Q and U go round a ring of radius {size}, as the pole makes them.")


def _direction(points: _Points) -> Finding:
    finding = partial(Finding, Check.DIRECTION)
    laps, share = points.turning.laps, points.turning.share_of_day
    counted = share >= _LEAST_OF_DAY and abs(laps) >= _LEAST_LAPS
    seen = f"Q and U go round {abs(laps):.1f} times a day" if counted else "Q and U go round"
    forward = points.coherence > _FOLLOWS_WELL
    backward = not forward and points.mirrored.coherence > _FOLLOWS_WELL
    if not (forward or backward or counted):
        return finding(
            UNKNOWN,
            f"Q and U go round {laps:+.1f} times a day, and the sky gives +2. It needs quieter "
            "days, or maps.",
        )
    if forward or (laps > 0 and not backward):
        return finding(OK, f"{seen} with the sky, which turns them twice.")
    message = f"{seen} against the sky, so the feed's angle runs backwards."
    return finding(WRONG, message, Mistake.DIRECTION)


def _tau(setup: Setup, readings: Readings) -> Finding:
    finding, found = partial(Finding, Check.TAU), measure_tau(readings, setup)
    needs = (
        f"It needs about a day of readings that are under {setup.tau_s / 2:.2g} s apart, with the "
        "receiver's noise in them; at a station, see acquisition.interval_s."
    )
    if found is None or found.most_s > 3 * found.least_s:
        return finding(UNKNOWN, needs)
    seen = (
        f"The noise shows a time constant of {found.tau_s:.3g} s ({found.least_s:.3g} to "
        f"{found.most_s:.3g}), and τ is set to {setup.tau_s:g} s."
    )
    if abs(found.tau_s / setup.tau_s - 1) <= _TAU_SHARE:
        return finding(OK, seen) if found.most_s < 2 * found.least_s else finding(UNKNOWN, needs)
    if found.least_s < setup.tau_s < found.most_s:
        return finding(UNKNOWN, f"{seen} That may be chance, so it needs more readings.")
    message = f"{seen} The setting is probably not the receiver's R × C; use that if you know it."
    return finding(WRONG, message, Mistake.TAU, float(f"{found.tau_s:.3g}"))


def _lacking_maps(check: Check, points: _Points) -> Finding | None:
    if lack := points.mapped.lack:
        message = f"It needs a whole day of turns with measured GPS maps, and {lack}."
        return Finding(check, UNKNOWN, message)
    return None


def _not_following(check: Check, points: _Points) -> Finding | None:
    if points.coherence >= _FOLLOWS:
        return None
    return Finding(
        check,
        UNKNOWN,
        f"The turns follow the maps at no offset of the clock (coherence {points.coherence:.2f}). "
        "It needs days with no change to the station; check the date, site and frequency too.",
    )


def _time(points: _Points) -> Finding:
    finding, timing = partial(Finding, Check.TIME), points.timing
    assert timing is not None
    if points.coherence < _FOLLOWS_WELL and abs(lag_h := _lag_of_daily_course_h(points)) > _WRONG_H:
        return _wrong_time(points.setup, lag_h)
    if unknown := _not_following(Check.TIME, points):
        return unknown
    size_h = abs(timing.best_h)
    seen = f"The sky's daily course is {size_h:.1f} h from that in the maps"
    if size_h < _WRONG_H and timing.least_cost(_EXCLUDED_H, 12) > _EXCLUDED_COST:
        return finding(OK, f"{seen}.")
    if size_h < _WRONG_H or timing.least_cost(0, 0.5) < _WRONG_COST:
        return finding(UNKNOWN, f"{seen}, but not clearly. It needs days in which TEC varies more.")
    return _wrong_time(points.setup, timing.best_h)


def _lag_of_daily_course_h(points: _Points) -> float:
    """Return by how much the usual day of TEC clearly lags that of the maps, or else 0.

    This needs only the day's shape, which maps that are read at a wrong longitude still have.
    """
    k = float(faraday.k_tecu_per_deg(points.setup, points.time_s[-1]))
    day_s = points.mapped.time_s[:, None] + np.array([-HOUR_S, 0, HOUR_S])  # It fills short gaps.
    mapped = mean_by_slot(day_s.ravel(), points.maps.near(day_s.ravel()))
    mapped = np.nan_to_num(mapped - np.nanmean(mapped))
    if points.turning.share_of_day < _LEAST_OF_DAY or np.ptp(mapped) < _LEAST_SWING_TECU:
        return 0.0
    radio = k * points.turning.faraday_deg
    alike = np.array([np.roll(radio, -slots) @ mapped for slots in range(SLOTS)])
    alike /= np.linalg.norm(radio) * np.linalg.norm(mapped) + 1e-9
    clear = alike.max() > max(_ALIKE, alike[0] + _MORE_ALIKE)
    return math.remainder(int(alike.argmax()) * SLOT_S / HOUR_S, 24) if clear else 0.0


def _wrong_time(setup: Setup, ahead_h: float) -> Finding:
    finding, longitude_deg = partial(Finding, Check.TIME, WRONG), setup.longitude_deg
    later, ahead, east = (
        ("later", "ahead of", "east") if ahead_h > 0 else ("earlier", "behind", "west")
    )
    seen = f"The sky's daily course comes {abs(ahead_h):.1f} h {later} than in the maps."
    if abs(math.remainder(ahead_h - 2 * longitude_deg / 15, 24)) <= _WRONG_H:
        message = (
            f"{seen} If `date -u` is right, the longitude has the wrong sign: it is set to "
            f"{longitude_deg:g}°, and east is positive."
        )
        return finding(message, Mistake.LONGITUDE, -math.remainder(longitude_deg, 360))
    message = (
        f"{seen} The clock is probably about {abs(round(ahead_h))} h {ahead} UTC, as on local "
        f"time; if it is right, the longitude is about {abs(15 * ahead_h):.0f}° too far {east}."
    )
    return finding(message, Mistake.CLOCK, round(ahead_h) * HOUR_S)


def _level(points: _Points, on_time: bool) -> Finding:
    finding, setup, level = partial(Finding, Check.LEVEL), points.setup, points.comparison.level()
    angle_deg, size_deg = level.angle_deg, abs(level.angle_deg)
    limit_deg = max(_LEVEL_DEG, _CHI_EQ_SIGMAS * setup.chi_eq_sigma_deg)
    tec_tecu = angle_deg * float(faraday.k_tecu_per_deg(setup, points.time_s[-1]))
    seen = (
        f"The position angle is {angle_deg:+.0f}° ± {level.sigma_deg:.0f}° from that of the maps, "
        f"or {tec_tecu:+.1f} TECU"
    )
    if any(
        day is None or abs(math.remainder(day - angle_deg, 180)) > limit_deg / 2
        for day in level.daily_deg
    ):
        days = ", ".join("unclear" if day is None else f"{day:+.0f}°" for day in level.daily_deg)
        return finding(UNKNOWN, f"{seen}, but the days differ: {days}. It needs days that agree.")
    if size_deg <= limit_deg and level.sigma_deg < limit_deg / 2:
        return finding(OK, f"{seen}; χ_eq and the maps allow {limit_deg:.0f}°.")
    if size_deg <= max(limit_deg, 3 * level.sigma_deg):
        return finding(UNKNOWN, f"{seen}. It needs more days, or days of lower TEC.")
    first = "" if on_time else "If the clock and the longitude are right, "
    if size_deg > 90 - _LEVEL_DEG:
        cause = f"{first}the voltmeter's leads are probably reversed, or the two dipoles swapped"
        message = f"{seen}, which is about half a wrap. {cause[0].upper()}{cause[1:]}."
        return finding(WRONG, message, Mistake.SIGNAL_SIGN)
    cause = f"{first}the synchro's zero is probably off by that; `rtm10 zero` finds it exactly"
    return finding(WRONG, f"{seen}. {cause[0].upper()}{cause[1:]}.", Mistake.ZERO, round(angle_deg))
