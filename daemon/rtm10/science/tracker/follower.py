"""Runs the tracker live: each turn is read against the circle that earlier turns forecast."""

import math
from dataclasses import dataclass, field

import numpy as np

from rtm10.science import settings
from rtm10.science.records import Flag, TrackerProgress
from rtm10.science.results import Estimate
from rtm10.science.screening import Measurement
from rtm10.science.setup import Setup
from rtm10.science.tracker import model
from rtm10.science.tracker.readout import Readout
from rtm10.science.tracker.tracker import Tracker

_FADE_S = settings.REFIT_S / 2


@dataclass(slots=True)
class Follower:
    """Estimates each turn's angle as it comes, and smooths over the tracker's refits."""

    tracker: Tracker = field(default_factory=lambda: Tracker(settings.REFIT_S))
    readout: Readout = field(default_factory=Readout)
    radius_mv: float | None = None
    unrevised_mv: complex = 0j  # The part of the centre's revisions that is not yet applied.

    def progress(self) -> TrackerProgress:
        if self.tracker.window:
            return TrackerProgress("provisional" if self.tracker.provisional else "tracking", 1.0)
        # No end can be foreseen, so the estimate slows as it nears 1.
        return TrackerProgress("warming_up", math.tanh(self.tracker.age_s / settings.SHORTEST_S))

    def add(self, setup: Setup, measurement: Measurement, kelvin_per_mv: float | None) -> Estimate:
        tracker, time_s = self.tracker, measurement.time_s
        waiting = Estimate(time_s, (Flag.WARMING_UP,))
        if measurement.z_mv is None:
            return Estimate(time_s, radius_mv=self.radius_mv) if tracker.window else waiting
        before, circles = tracker.forecast, tracker.circles
        turn = tracker.add(setup, measurement, kelvin_per_mv)
        if tracker.forecast is None:
            self.radius_mv = None
            return waiting
        if tracker.forecast is before:
            circle = before.circle_of(turn)
        else:
            (circle,) = tracker.forecast.circles(setup, np.array([time_s]), np.array([turn.run_s]))
        self.radius_mv, same_circle = circle.radius_mv, circles == tracker.circles

        # A refit moves the centre. Applied at once, that would be a step in TEC, so it fades in.
        self.unrevised_mv *= math.exp(-setup.period_s / _FADE_S)
        if before is not None and before is not tracker.forecast:
            if turn.run_s > before.run_s[-1] or tracker.jumped:
                self.unrevised_mv, same_circle = 0j, False
            else:
                self.unrevised_mv += before.circle_of(turn).centre_mv - circle.centre_mv
        if circles != tracker.circles:
            # A new circle was fitted to the points so far, so only later ones can prove it.
            self.readout, self.unrevised_mv = Readout(doubt=Flag.PROVISIONAL), 0j
        elif not same_circle:
            self.readout.break_off()
        circle = circle._replace(centre_mv=circle.centre_mv + self.unrevised_mv)
        estimate = self.readout.read(setup, turn, circle, float(model.sky_turn_rad(setup, time_s)))
        if tracker.steps.suspect:
            estimate.flags += (Flag.SPURIOUS_JUMP,)
        if tracker.provisional and estimate.angle_rad is not None:
            estimate.flags += (Flag.PROVISIONAL,)
        estimate.same_circle &= same_circle
        return estimate

    def revised(self, setup: Setup) -> list[Estimate]:
        """Estimate the circle's past, if that has just been fitted. It serves the branch."""
        path, self.tracker.revised = self.tracker.revised, None
        if path is None:
            return []
        # The Sun's pattern may be well known at an hour when a noise storm hid the point.
        sigma_rad = np.hypot(path.angle_sigma_rad(setup), np.sqrt(path.passing))
        known = sigma_rad < 2 * settings.MOST_SIGMA_RAD
        columns = (column[known].tolist() for column in (path.time_s, path.angle_rad, sigma_rad))
        return [
            Estimate(time, (Flag.DISTURBED,) * (sigma > settings.MOST_SIGMA_RAD), angle, sigma)
            for time, angle, sigma in zip(*columns, strict=True)
        ]
