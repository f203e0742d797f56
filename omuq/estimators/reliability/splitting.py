"""Subset simulation of one event (Au and Beck 2001), on levels that a pilot has fixed.

With fixed levels, the descendants of each first sample are independent of all the others' (Botev
and Kroese 2012). So the estimate is a plain mean: it is unbiased, and its error counts the
correlation within the chains and between the levels. A step is that of preconditioned
Crank-Nicolson, which works in any dimension, with the adaptation of Papaioannou et al. (2015).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .events import FURTHEST

#: The states of a chain, its seed too. Each level keeps one sample in so many.
CHAIN = 5
#: The share of proposals that a chain should accept, and the spread of the first ones.
ACCEPTED, FIRST_SPREAD = 0.44, 0.6
#: The pilot gives up on an event that is rarer than this.
RAREST = 1e-14
#: The most numbers of the first samples that are held at once.
MOST_NUMBERS = 2**22

#: Gives the margins of rows of scores. That of a failed run is NaN.
MarginOf = Callable[[NDArray], NDArray]


@dataclass
class Splitting:
    """Its fields are plain data, whose names are part of the store's format."""

    levels: list[float] = field(default_factory=list)
    spreads: list[float] = field(default_factory=list)
    #: Whether the pilot has met the event, and what it puts its probability at, or under.
    is_met: bool = False
    guess: float = 1.0
    #: The first samples since, the runs of their families, and how many had each number of hits.
    roots: int = 0
    runs: int = 0
    families: dict[int, int] = field(default_factory=dict)
    #: The sum of the scores of all hits.
    total: NDArray | float = 0.0

    @property
    def weight(self) -> float:
        """The probability that a hit stands for."""
        return float(CHAIN) ** -len(self.levels) / max(self.roots, 1)

    @property
    def hits(self) -> int:
        """How many samples of the last level have met the event."""
        return self._moment(1)

    @property
    def chance(self) -> float:
        """The estimate."""
        return min(self.hits / (max(self.roots, 1) * CHAIN ** len(self.levels)), 1.0)

    @property
    def variance(self) -> float:
        """Its variance. With no hit, or nothing else, that of one."""
        if self.roots < 2:
            return self.guess**2
        squares = (self._moment(2) - self.hits**2 / self.roots) * self.roots / (self.roots - 1)
        return self.weight**2 * (squares if squares > 0 else CHAIN ** len(self.levels))

    @property
    def dof(self) -> float:
        """The degrees of freedom of that, by Satterthwaite."""
        return max(2 * self._moment(2) ** 2 / max(self._moment(4), 1), 2.0)

    @property
    def runs_a_root(self) -> float:
        """What a first sample costs with its family."""
        return (
            self.runs / self.roots if self.roots > 100 else 1 + len(self.levels) * (1 - 1 / CHAIN)
        )

    def choose_levels(
        self, margin_of: MarginOf, normal: NDArray, rng: np.random.Generator, enough: float
    ) -> None:
        """Run the pilot from these scores, until it meets the event or is rarer than ``enough``."""
        scores, margins, spread = normal, margin_of(normal), FIRST_SPREAD
        scores, margins = scores[~np.isnan(margins)], margins[~np.isnan(margins)]
        seeds = max(len(scores) // CHAIN, 1)
        while len(margins) > seeds:
            level = float(np.sort(margins)[-seeds - 1])
            # The last level may be rarer than the others, if that spares one.
            if np.count_nonzero(margins > 0) >= seeds / 2:
                self.is_met, self.guess = True, self.guess * np.mean(margins > 0)
                return
            if not (margins > level).any() and (margins < level).any():
                level = float(margins[margins < level].max())
            is_beyond = margins > level
            is_stuck = is_beyond.mean() > 0.5 or np.abs(scores).max() > FURTHEST
            if is_stuck or not is_beyond.any() or self.guess < max(enough, RAREST):
                self.is_met = bool((margins > 0).any())
                return
            self.guess *= is_beyond.mean()
            rows = np.resize(np.flatnonzero(is_beyond), seeds)
            states = [(scores[rows], margins[rows])]
            for _ in range(CHAIN - 1):
                *state, accepted = _step(margin_of, *states[-1], level, spread, rng)
                spread = min(spread * math.exp(accepted - ACCEPTED), 1.0)
                states.append((state[0], state[1]))
            scores, margins = (np.concatenate(own) for own in zip(*states, strict=True))
            self.levels.append(level)
            self.spreads.append(spread)

    def add(self, margin_of: MarginOf, normal: NDArray, rng: np.random.Generator) -> None:
        """Follow new first samples through the levels. Every step of the chains is one batch."""
        scores, margins, runs = normal, margin_of(normal), len(normal)
        roots, count = np.arange(runs), int(np.count_nonzero(~np.isnan(margins)))
        for level, spread in zip(self.levels, self.spreads, strict=True):
            if not (is_beyond := margins > level).any():
                break
            states = [(scores[is_beyond], margins[is_beyond])]
            for _ in range(CHAIN - 1):
                states.append(_step(margin_of, *states[-1], level, spread, rng)[:2])
            scores, margins = (np.concatenate(own) for own in zip(*states, strict=True))
            roots, runs = np.tile(roots[is_beyond], CHAIN), runs + (CHAIN - 1) * len(states[0][1])
        sizes = np.unique(roots[margins > 0], return_counts=True)[1]
        for size, number in zip(*np.unique(sizes, return_counts=True), strict=True):
            self.families[int(size)] = self.families.get(int(size), 0) + int(number)
        self.total = self.total + scores[margins > 0].sum(axis=0)
        self.roots, self.runs = self.roots + count, self.runs + runs

    def _moment(self, power: int) -> int:
        return sum(number * size**power for size, number in self.families.items())


def _step(
    margin_of: MarginOf,
    scores: NDArray,
    margins: NDArray,
    level: float,
    spread: float,
    rng: np.random.Generator,
) -> tuple[NDArray, NDArray, float]:
    """The next state of each chain, and the share that has moved."""
    proposed = math.sqrt(1 - spread**2) * scores + spread * rng.standard_normal(scores.shape)
    found = margin_of(proposed)
    moves = found > level
    return np.where(moves[:, None], proposed, scores), np.where(moves, found, margins), moves.mean()
