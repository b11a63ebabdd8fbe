"""The causal tracker: a filter step at each turn, and now and then a new look at the last day."""

import math
from dataclasses import dataclass, field, replace

from rtm10.science.records import Flag, TrackerProgress
from rtm10.science.results import Estimate
from rtm10.science.screening import Measurement
from rtm10.science.setup import Setup
from rtm10.science.sky import HOUR_S
from rtm10.science.tracker import cold_start, disturbances, trust
from rtm10.science.tracker.cold_start import CLEAR_LEAD, GUESSES
from rtm10.science.tracker.track import Track, turns_in
from rtm10.science.tracker.window import BREAKDOWNS, Window, strict_arithmetic

_WINDOW_S = 26 * HOUR_S
_SEARCH_S = 12 * HOUR_S  # Other circles are tried until the track is this long.
_RESTART_S = 5 * HOUR_S
_USUAL_START_S = 3 * HOUR_S
_REFINE_EVERY = {"warming_up": 2, "provisional": 6, "tracking": 24}  # Turns.
_GUESS_PASSES = 4
_MARK_CONTEXT, _MARK_REVISED = 60, 12  # Turns.


@dataclass(slots=True)
class Follower:
    points: Track = field(default_factory=Track.of)  # Until there is a window.
    window: Window | None = None
    found: bool = False
    leads: list[float] = field(default_factory=lambda: [-math.inf] * GUESSES)
    guesses: int = 0
    restarted: bool = False
    turns: int = 0  # Since the search began.
    unrefined: int = 0
    gain_change: float = 0.0  # As calibrations have it, since the last turn; a logarithm.

    @property
    def radius_mv(self) -> float | None:
        return float(self.window.track.radius[-1]) if self.window and self.found else None

    def progress(self, setup: Setup) -> TrackerProgress:
        if self.found:
            early = self.turns * setup.period_s < trust.PROVISIONAL_S
            return TrackerProgress("provisional" if early else "tracking", 1.0)
        # No end can be foreseen, so the estimate slows as it nears 1.
        return TrackerProgress(
            "warming_up", math.tanh(self.turns * setup.period_s / _USUAL_START_S)
        )

    def add(self, setup: Setup, turn: Measurement, kelvin_per_mv: float | None) -> list[Estimate]:
        """This turn's estimate; on first finding the circle, those of the turns before it too."""
        waiting = Estimate(turn.time_s, (Flag.WARMING_UP,))
        if turn.z_mv is None:
            return [Estimate(turn.time_s, radius_mv=self.radius_mv) if self.found else waiting]
        new = Track.of([turn])
        new.gain_jump_variance[0], self.gain_change = self.gain_change**2, 0.0
        self.turns += 1
        was_found, same_circle = self.found, True
        if self.restarted:
            setup = cold_start.without_known_vector(setup)
        try:
            with strict_arithmetic():
                if self.window is None:
                    self._begin(setup, new, kelvin_per_mv)
                else:
                    same_circle = self._advance(setup, self.window, new)
        except BREAKDOWNS:
            self._restart(Track.of([turn]))
        if self.window is None or not self.found:
            return [waiting]
        turns = slice(-1 if was_found else 0, None)
        age_s = self.turns * setup.period_s
        *earlier, last = trust.estimates(self.window.track, turns, age_s, hindsight=False)
        return [*earlier, replace(last, same_circle=same_circle)]

    def _begin(self, setup: Setup, new: Track, kelvin_per_mv: float | None) -> None:
        self.points = points = self.points[1 - turns_in(setup, _SEARCH_S) :] + new
        disturbances.mark(setup, points)
        window = cold_start.from_known_vector(setup, points, kelvin_per_mv)
        if window is None and cold_start.enough(points):
            window = cold_start.guess(setup, points, 0)
        if window is not None:
            window.refine(setup, _GUESS_PASSES)
            self.window, self.points = window, Track.of()
            self.found = window.known_radius is not None

    def _advance(self, setup: Setup, window: Window, new: Track) -> bool:
        """Returns whether the circle is still the same one."""
        revised = _extend(setup, window, new)
        self.unrefined += 1
        due = self.unrefined >= _REFINE_EVERY[self.progress(setup).phase]
        if not (due or revised or window.surprised or trust.breaks(window.track).any()):
            return True
        self.unrefined = 0
        excess = len(window.track) - turns_in(setup, _WINDOW_S)
        if self.found and excess > 0:
            window.slide(setup, excess)
        window.refine(setup, 1 if due else 2)
        if self.found and trust.is_lost(setup, window):
            self._restart(_since_trouble(setup, window.track))
            return False
        if window.anchor is None and len(window.track) <= turns_in(setup, _SEARCH_S):
            return not due or self._search(setup, window)
        if not self.found:
            self._restart(_since_trouble(setup, window.track))
        return True

    def _search(self, setup: Setup, window: Window) -> bool:
        """Try one more first circle against the present one. Returns whether that one stays."""
        if not cold_start.enough(window.track):
            return True
        self.guesses += 1
        which = self.guesses % GUESSES
        rival = cold_start.guess(setup, window.track, which)
        rival.sizes = window.sizes
        rival.refine(setup, _GUESS_PASSES)
        self.leads[which] = lead = cold_start.lead(window, rival)
        if lead < 0 or (trust.is_plausible(rival) and not trust.is_plausible(window)):
            self.window = window = rival
            self.leads = [abs(lead) if index == which else -math.inf for index in range(GUESSES)]
            self.found = False
        if not self.found:
            self.found = min(self.leads) > CLEAR_LEAD and trust.is_ready(setup, window)
        return window is not rival

    def _restart(self, points: Track) -> None:
        self.points, self.window, self.found, self.restarted = points, None, False, True
        self.leads, self.turns = [-math.inf] * GUESSES, len(self.points)


def _since_trouble(setup: Setup, track: Track) -> Track:
    return track[trust.sound_until(track, max(len(track) - turns_in(setup, _RESTART_S), 0)) :]


def _extend(setup: Setup, window: Window, new: Track) -> bool:
    """Add a turn. Returns whether it changed the verdict on earlier ones, which are then redone."""
    known = window.track[-_MARK_CONTEXT:]
    recent = known + new
    disturbances.mark(setup, recent)
    differs = (recent.rejected[:-1] != known.rejected) | (
        (recent.step[:-1] != 0) != (known.step != 0)
    )
    differs[: max(len(known) - _MARK_REVISED, 1)] = False
    count = len(known) - int(differs.argmax()) if differs.any() else 0
    if count:
        window.rewind(setup, count)
    redone = recent[-1 - count :]
    redone.jump_variance[:] = 0.0
    window.extend(setup, redone)
    return count > 0
