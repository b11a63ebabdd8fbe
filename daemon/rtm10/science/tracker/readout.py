"""Reads a turn's angle and errors from its place on the circle (equations 12-15)."""

import cmath
import math
from dataclasses import dataclass

from rtm10.science import settings
from rtm10.science.records import Flag
from rtm10.science.results import Estimate
from rtm10.science.setup import Setup
from rtm10.science.tracker import model
from rtm10.science.tracker.bins import Circle
from rtm10.science.tracker.steps import Turn

_BRIDGED_TURNS = 3.5
_RECENT_TURNS = 6.0  # The memory of the running scatter and innovation.
_STORM_TURNS = 24.0
_USUAL_TURNS = 100.0  # That of the angle's usual lead.
_MOST_GAIN, _RATE_GAIN = 0.9, 0.1
_MOST_NOISE_RAD = 0.032  # Caps gain × noise at 0.17 TECU, a turn's usual noise.
_TAU_SIGMA = 0.05  # Relative: the tolerance of an RC filter.
_K_DAILY_SIGMA = 0.015  # Relative: the shell rises by night and sinks by day.


@dataclass(slots=True)
class Readout:
    """Follows the angle from turn to turn, forwards or backwards in time. Lengths are in radii."""

    scatter: float = 0.0  # The running mean square of the distance from the circle.
    solar_scatter: float = 0.0  # The same by day, over the Sun's usual signal squared.
    moved: bool = False  # The last angle was taken about a centre that a step had moved.
    far: bool = False  # The last angle was taken far inside the circle.
    run_s: float = -math.inf  # Of the last turn that gave an angle.
    angle_rad: float = 0.0
    rate_rad_s: float = 0.0
    surprise: float = 0.0  # The running mean square of the filter's innovation.
    lead: float = 0.1  # Twice that of the angle's lead over the fit; its tails are heavy.
    leading_turns: float = 0.0  # For which an unusual lead still counts.
    bias: float = 0.0  # The square of the lead's part that is likely to be the centre's error.
    seen_s: float = math.inf  # Of the last turn that lay on the circle.
    doubt: Flag | None = None  # It lasts until the point has moved on,
    doubted_rad: float = math.nan  # from this direction.

    def break_off(self) -> None:
        """Make the next angle start afresh, as after a gap."""
        self.run_s = -math.inf

    def read(self, setup: Setup, turn: Turn, circle: Circle, sky_turn_rad: float) -> Estimate:
        radius_mv = circle.radius_mv
        flags: tuple[Flag, ...] = (Flag.SPURIOUS_JUMP,) if turn.stepped or turn.edge else ()
        if turn.lasted and turn.run_s > self.seen_s:
            self.doubt, self.doubted_rad = Flag.SPURIOUS_JUMP, math.nan
        noise, centre_mv = turn.variance_mv2 / radius_mv**2, _centre_mv(turn, circle)
        if centre_mv is None or noise > settings.MOST_SIGMA_RAD**2:
            return Estimate(turn.time_s, (*flags, Flag.OUTLIER), radius_mv=radius_mv)
        distance, direction_rad = cmath.polar((turn.z_mv - centre_mv) / radius_mv)
        off, lean = distance - 1, (circle.skew * cmath.rect(1.0, -2 * direction_rad)).real
        own, turn_rad = circle.flicker + noise, direction_rad - sky_turn_rad  # Equation 12.
        lead = math.remainder(turn_rad - circle.angle_rad, math.tau)
        sun = abs(turn.sun_mv / radius_mv) ** 2 + (3 * settings.SUN_RMS * turn.risen) ** 2
        self._watch(off, circle.variance + own, lead, sun)
        # Equation 14: what moves the point off the circle moves it as far along it.
        scatter = max(own, self.scatter, (self.solar_scatter - 1) * sun)
        sigma_rad = math.sqrt(abs(circle.variance - lean) + scatter)
        if abs(off) > settings.OFF_CIRCLE or sigma_rad > 2 * settings.MOST_SIGMA_RAD:
            return Estimate(turn.time_s, (*flags, Flag.OUTLIER), radius_mv=radius_mv)
        self._share_lead(setup, lead, sigma_rad)

        if turn.run_s - self.seen_s > settings.GAP_S:  # What moved unseen proves nothing.
            self.doubt, self.doubted_rad = self.doubt or Flag.PROVISIONAL, math.nan
        self.seen_s = turn.run_s
        moved = centre_mv != circle.centre_mv
        same_circle, self.moved = moved == self.moved, moved
        if not same_circle:
            self.break_off()
        jitter = noise - circle.flicker * math.expm1(-setup.period_s / settings.FLICKER_MEMORY_S)
        change_variance = self._follow(setup, turn.run_s, turn_rad, distance, noise, jitter, circle)
        flags += self._unproven(direction_rad)
        restless = circle.passing > settings.DISTURBED_RMS**2
        if sigma_rad > settings.MOST_SIGMA_RAD or restless or self.leading_turns > 0:
            flags += (Flag.DISTURBED,)
        # Far inside the circle, the angle moves more than the sky does.
        was_far, self.far = self.far, off < -settings.OFF_CIRCLE / 2
        same_circle &= not (self.far or was_far)
        lag = 4 * math.pi * setup.tau_s / setup.period_s
        return Estimate(
            turn.time_s,
            flags,
            self.angle_rad,
            math.hypot(sigma_rad, _TAU_SIGMA * lag / (1 + lag**2)),
            radius_mv,
            centre_mv,
            same_circle,
            turn_rad=math.remainder(turn_rad - self.angle_rad, math.tau),
            turn_sigma_rad=math.sqrt(jitter),
            lead_sigma_rad=math.sqrt(self.bias),
            change_sigma_rad=math.sqrt(change_variance),
            k_sigma=_K_DAILY_SIGMA,
        )

    def _watch(self, off: float, variance: float, lead_rad: float, sun: float) -> None:
        """Note a turn's distance from the circle, and its lead over the angle that was expected.

        `sun` is the square of the Sun's usual signal at this hour.
        """
        self.scatter += (min(off**2, 1.0) - self.scatter) / _RECENT_TURNS
        quiet = (settings.DISTURBED_RMS / 2) ** 2
        if sun > quiet:  # A noise storm goes on for days, so only a quiet Sun ends it soon.
            turns = _RECENT_TURNS if self.scatter < quiet else _STORM_TURNS
            self.solar_scatter += (min(off**2 / sun, 16.0) - self.solar_scatter) / turns
        # Something new has come, and most of it may lie along the circle.
        if off**2 > max(settings.CHECK_SIGMAS**2 * variance, settings.DISTURBED_RMS**2):
            self.scatter = max(self.scatter, min(4 * off**2, 3 * settings.MOST_SIGMA_RAD**2))
        leads = lead_rad**2 > max(settings.CHECK_SIGMAS**2 * self.lead, settings.STEP_RADII**2)
        self.leading_turns = _RECENT_TURNS if leads else self.leading_turns - 1
        if math.isfinite(lead_rad):
            self.lead += (2 * min(lead_rad**2, 1.0) - self.lead) / _USUAL_TURNS

    def _share_lead(self, setup: Setup, lead_rad: float, sigma_rad: float) -> None:
        """Share a lead over the fit between the centre and the ionosphere, by their variances.

        An error along the circle leaves no scatter, so only this shows it. It widens the error
        bar and leaves the angle alone, since a true wave must not be erased.
        """
        error_rad = abs(lead_rad) * sigma_rad**2 / (sigma_rad**2 + model.weather_rad(setup) ** 2)
        faded = self.bias * (1 - 1 / _RECENT_TURNS)
        self.bias = max(faded, min(error_rad, settings.PLAIN_SIGMA_RAD) ** 2)

    def _unproven(self, direction_rad: float) -> tuple[Flag, ...]:
        """Flag the turns after a gap or a jump, until the point has moved along the circle.

        A point that stands still, as it does with no sky, would read as a steady fall of TEC.
        """
        if math.isnan(self.doubted_rad):
            self.doubted_rad = direction_rad
        if abs(math.remainder(direction_rad - self.doubted_rad, math.tau)) > settings.PROVING_RAD:
            self.doubt = None
        return () if self.doubt is None else (self.doubt,)

    def _follow(
        self,
        setup: Setup,
        run_s: float,
        turn_rad: float,
        distance: float,
        noise: float,
        jitter: float,
        circle: Circle,
    ) -> float:
        """Update the smoothed angle (equation 13), and return the variance of its change (15)."""
        step_s, self.run_s = run_s - self.run_s, run_s
        if abs(step_s) > _BRIDGED_TURNS * setup.period_s:
            self.angle_rad, self.rate_rad_s = turn_rad, circle.rate_rad_s
            self.surprise = 4 * jitter
            return 2 * jitter
        innovation = math.remainder(turn_rad - self.angle_rad - step_s * self.rate_rad_s, math.tau)
        # The filter smooths only what noise can explain, so that a wave passes nearly whole.
        explained = 2 * jitter / max(self.surprise, 2 * jitter)
        gain = _MOST_GAIN - (_MOST_GAIN - settings.LEAST_GAIN) * explained
        gain = min(gain, max(_MOST_NOISE_RAD / math.sqrt(jitter + 1e-12), settings.LEAST_GAIN))
        if abs(innovation) > max(settings.STEP_RADII, 12 * math.sqrt(noise)):
            gain = _MOST_GAIN
        gain = min(gain * distance, _MOST_GAIN)  # Noise turns a point near the centre further.
        if abs(innovation) > 2 * settings.STEP_RADII:  # A step that a rough track has hidden.
            self.leading_turns = _RECENT_TURNS
        self.angle_rad += step_s * self.rate_rad_s + gain * innovation
        self.rate_rad_s += _RATE_GAIN * innovation / step_s
        self.surprise += (innovation**2 - self.surprise) / _RECENT_TURNS
        return 2 * gain**2 / (2 - gain) * jitter + (1 - gain) ** 2 * max(
            self.surprise - 2 * jitter / (2 - gain), jitter / 2
        )


def _centre_mv(turn: Turn, circle: Circle) -> complex | None:
    """Return the centre to read a turn about, allowing for a step; None if that is in doubt."""
    if turn.edge:
        return None
    if not turn.offset_mv:
        return circle.centre_mv
    moved_mv = circle.centre_mv + turn.offset_mv
    off_old, off_moved = (
        abs(abs(turn.z_mv - centre_mv) / circle.radius_mv - 1)
        for centre_mv in (circle.centre_mv, moved_mv)
    )
    if max(off_old, off_moved) < settings.DISTURBED_RMS and abs(turn.offset_mv) > circle.radius_mv:
        return None
    # A step that leaves the point on the circle may be the ionosphere's, and is left in.
    return circle.centre_mv if off_old < max(off_moved, settings.DISTURBED_RMS / 2) else moved_mv
