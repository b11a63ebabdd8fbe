"""Chooses the branch of each turn of a recording, from the evidence before and after it."""

from collections.abc import Iterable

from rtm10.science.branch.estimator import Branch
from rtm10.science.branch.values import Placed, Unplaced
from rtm10.science.gps.maps import Believed
from rtm10.science.setup import Setup
from rtm10.science.sky import HOUR_S


def follow_with_hindsight(
    setup: Setup, branch: Branch, turns: list[Unplaced], maps: Iterable[Believed] = ()
) -> list[Placed]:
    """Put each turn on its likeliest branch, given all the turns. This uses `branch` up."""
    steps = branch.chain.steps = []
    ahead = sorted(maps, key=lambda one: -one.maps.first_hour)
    forward = []
    for turn in turns:
        while ahead and ahead[-1].maps.time_s <= turn.time_s + HOUR_S:
            branch.take_maps(ahead.pop())
        branch.follow(setup, turn)
        forward.append((len(steps), branch.count, branch.surprised, branch.good_night))
    branch.end_hour(setup, 0)
    best, places, doubted = branch.chain.with_hindsight(), [], False
    for turn, later in zip(reversed(turns), reversed(forward), strict=True):
        step, count, surprised, good_night = later
        # What made a day implausible may lie anywhere since the last good night.
        doubted = surprised or (doubted and not good_night)
        wraps, probability = best[step]
        places.append(turn.placed(setup, count + wraps, probability, doubted))
    return places[::-1]
