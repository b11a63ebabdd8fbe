"""What `doctor` and `zero` do about a kill switch, a safety circuit or a hold."""

import sys
from pathlib import Path

import click

from rtm10.archive.latches import LATCHES_LOST, Latch, Latches, store_latch
from rtm10_drivers.base import Feed, FeedInterlock

_LATCHED = {
    Latch.HELD: "the station was stopped with --hold",
    Latch.INTERLOCK: "the station waits for a reset after its kill switch or ERR line",
}


class _Latched(FeedInterlock):
    """A latch that the daemon has stored already."""


def pass_interlock(feed: Feed, data_dir: Path) -> None:
    """Raise for an interlock, unless it has passed and a person at the keyboard clears it.

    The daemon's own latches need that person's word too, and stay as they are.
    """
    active = Latches(data_dir).active if feed.controllable else set()
    whys = [why for latch, why in _LATCHED.items() if latch in active]
    if Latch.UNREADABLE in active:
        whys = [LATCHES_LOST]
    held: list[FeedInterlock] = [*map(_Latched, whys)]
    try:
        feed.check_interlock()
    except FeedInterlock as interlock:
        held.insert(0, interlock)
    if held:
        causes = ", and ".join(map(str, held))
        question = f"{causes}. Is everyone clear of the feed, so that it may turn again?"
        if held[0].active or not (_at_keyboard() and click.confirm(question, err=True)):
            raise held[0]
        feed.clear_interlock()
        feed.check_interlock()


def latch_interlock(data_dir: Path, interlock: FeedInterlock) -> None:
    """Store an interlock for the daemon, since the controller forgets it in a power cut."""
    if not isinstance(interlock, _Latched):
        store_latch(data_dir, Latch.INTERLOCK)  # With no data directory, no daemon has run here.


def interlock_remedy(interlock: FeedInterlock) -> str:
    first = "release it" if interlock.active else "find out why"
    return (
        f"{first}; when the feed is clear, run `rtm10 doctor --move` at a terminal, "
        "or `rtm10 ctl reset --local` with the daemon running"
    )


def _at_keyboard() -> bool:
    return sys.stdin is not None and sys.stdin.isatty()
