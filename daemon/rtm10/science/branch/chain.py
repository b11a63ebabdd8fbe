"""A hidden Markov chain over two whole numbers of wraps, whose sum is the branch.

The *base* puts the remembered days on their branch, and almost never changes. The *slip* puts the
present count of wraps on those days, and changes wherever that count fails.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rtm10.science import settings
from rtm10.science.records import Floats, Mask

BASES, SLIPS = np.arange(-2, 14), np.arange(-3, 4)
BRANCHES = BASES[:, None] + SLIPS
_LOWEST = int(BRANCHES.min())
# With no evidence, the best guess is the lowest TEC that is not negative.
_FIRST = np.outer(0.98 ** np.abs(BASES - 0.4), SLIPS == 0)
_FLOOR = np.exp(-settings.MOST_LOG_ODDS)


@dataclass(slots=True)
class Chain:
    """The probability of each base and slip, given the evidence so far."""

    odds: Floats = field(default_factory=lambda: _FIRST / _FIRST.sum())
    # It counts once however many nights are seen, so it stays out of `odds`. A column, by base.
    prior: Floats = field(default_factory=lambda: np.ones((len(BASES), 1)))
    # For each guess at an earlier slip: the part of `odds` in which that guess was right.
    guessed: Floats = field(default_factory=lambda: np.zeros((0, *BRANCHES.shape)))
    # For the backward pass: the odds before each step, its transition and its likelihood.
    steps: list[tuple[Floats, Floats | None, Floats | float]] | None = None

    @property
    def probability(self) -> Floats:
        weighed = self.odds * self.prior
        return np.asarray(weighed / weighed.sum())

    def likeliest_base(self) -> tuple[int, float]:
        """Return the likeliest base, and its probability."""
        by_base = self.probability.sum(axis=1)
        return BASES.item(by_base.argmax()), by_base.max()

    def likeliest_slip(self) -> tuple[int, float]:
        """Return the likeliest slip, and its probability."""
        by_slip = self.probability.sum(axis=0)
        return SLIPS.item(by_slip.argmax()), by_slip.max()

    def step(self, transition: Floats | None = None, likelihood: Floats | float = 1.0) -> float:
        """Apply a transition and then a likelihood, and return the log of the odds against that.

        The transition is between slips, or between all pairs of base and slip.
        """
        if self.steps is not None:
            self.steps.append((self.odds, transition, likelihood))
        before = _moved(self.odds, transition)
        after = before * likelihood
        self.odds = after / after.sum() + _FLOOR
        if len(self.guessed):
            self.guessed = _moved(self.guessed, transition) * likelihood / after.sum()
        return float(np.log((before * self.prior).sum() / (after * self.prior).sum()))

    def redraw(self, chance: float) -> None:
        """Allow that the base and the slip have been drawn anew."""
        drawn = np.broadcast_to(self.prior, BRANCHES.shape).reshape(-1, 1) / BRANCHES.size
        self.step((1 - chance) * np.eye(BRANCHES.size) + chance * drawn)

    def merge(self, more_wraps: int) -> None:
        """Take the slip, and some more wraps, into the base."""
        merged = (BRANCHES.reshape(-1, 1, 1) + more_wraps == BASES[:, None]) & (SLIPS == 0)
        self.step(merged.reshape(BRANCHES.size, -1).astype(np.float64))
        self.prior = np.ones_like(self.prior)

    def guess_slip(self) -> int:
        """Return the likeliest slip, and follow how likely that was as more evidence comes."""
        slip, _ = self.likeliest_slip()
        self.guessed = np.append(self.guessed, [self.odds * (slip == SLIPS)], axis=0)
        return slip

    def end_guesses(self, slip: int) -> Mask:
        """Tell which guesses were surely right, if this is the slip now, and forget them all."""
        now, guessed, self.guessed = self.prior * (slip == SLIPS), self.guessed, self.guessed[:0]
        return np.asarray(
            (guessed * now).sum(axis=(1, 2)) > settings.SURE * np.sum(self.odds * now)
        )

    def with_hindsight(self) -> list[tuple[int, float]]:
        """Return `likeliest` before each step and after the last, given all the evidence."""
        return [likeliest(odds / odds.sum()) for odds in self._backwards()][::-1]

    def _backwards(self) -> Iterator[Floats]:
        later = np.broadcast_to(self.prior, BRANCHES.shape)
        yield self.odds * later
        for odds, transition, likelihood in reversed(self.steps or []):
            later = (later / later.sum() + _FLOOR * self.prior.min()) * likelihood
            later = _moved(later, None if transition is None else transition.T)
            yield odds * later


def likeliest(probability: Floats) -> tuple[int, float]:
    """Return the likeliest branch, and its probability."""
    by_branch = np.bincount(BRANCHES.ravel() - _LOWEST, probability.ravel())
    return int(by_branch.argmax()) + _LOWEST, float(by_branch.max())


def _moved(odds: Floats, transition: Floats | None) -> Floats:
    if transition is None:
        return odds
    return (odds.reshape(-1, len(transition)) @ transition).reshape(odds.shape)
