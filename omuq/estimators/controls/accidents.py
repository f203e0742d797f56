"""Tells a failure that is an accident from one that lasts, by running a point beside it.

Accidents are taken to be missing completely at random (Rubin 1976), unless they show otherwise.
Their samples then drop out of every control variate too, and cost nothing but their runs.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...models.failures import Tally
from ...models.jobs import Order
from ...models.simulator import Simulator
from ...surrogates.variables import Variables
from ..evaluator import points_digest

#: A point beside another lies this share of the way to a random one.
BESIDE, OTHERS = 0.02, 256
#: A failure lasts if so many points beside it fail that accidents would do so with this chance.
UNLIKELY, TRIES = 1e-3, (2, 6)
#: Once so many have lasted, and more than so many for each accident, the rest are not tried.
ENOUGH = 3
#: The first accidents get so many more runs beside them, and so many again if any of those fails.
EXAMINED, MORE = 4, (2, 8)
#: Accidents are not at random if they recur more than chance would let them, at this level.
SIGNIFICANT = 0.02


class Accidents:
    """``known`` holds the runs that have been paid for, and gains those that are made here.

    Attributes
    ----------
    found, lasting : int
        The failures of each kind that have been tried.
    runs : int
        The runs beside them.
    """

    def __init__(
        self,
        simulator: Simulator,
        variables: Variables,
        known: dict[str, NDArray],
        advance: Callable[[], None] = lambda: None,
    ) -> None:
        self._simulator, self._variables = simulator, variables
        self._known, self._advance = known, advance
        self._verdicts: dict[str, bool] = {}
        self._others: NDArray | None = None
        self.found = self.lasting = self.runs = 0
        #: Whether each run beside an accident succeeded.
        self._outcomes: list[bool] = []

    def sort(
        self, design: Mapping[str, Any], points: NDArray, share: float, allowed: float
    ) -> NDArray:
        """Whether each failed point is an accident, where ``share`` of all runs fail.

        No more than ``allowed`` runs are made. What is left untried counts as lasting.
        """
        keys, most = [points_digest(point) for point in points], self.runs + allowed
        while new := [row for row, key in enumerate(keys) if key not in self._verdicts]:
            rate = share if self.found else 0.0
            tries = int(np.clip(math.ceil(math.log(UNLIKELY, min(rate, 0.5) + 1e-9)), *TRIES))
            count = min(len(new) if self.found else ENOUGH, (most - self.runs) / tries)
            if count < 1 or self.lasting >= ENOUGH * max(self.found, 1):
                break
            rows = np.array(new[: int(count)])
            for attempt in range(tries):
                beside = np.array([self._beside(points[row], keys[row], attempt) for row in rows])
                ran = self.succeeds(design, beside)
                self._verdicts |= {keys[row]: True for row in rows[ran]}
                self.found += int(ran.sum())
                self._outcomes += ([False] * attempt + [True]) * int(ran.sum())
                for row in rows[ran][: max(EXAMINED - self.found + int(ran.sum()), 0)]:
                    self._examine(design, points[row], keys[row], attempt, most)
                if not len(rows := rows[~ran]):
                    break
            self._verdicts |= {keys[row]: False for row in rows}
            self.lasting += len(rows)
        return np.array([self._verdicts.get(key, False) for key in keys], dtype=bool)

    def recur(self, share: float) -> bool:
        """Whether runs beside the accidents fail more often than the ``share`` of all runs does."""
        failed = self._outcomes.count(False)
        return failed > 1 and special.bdtrc(failed - 1, len(self._outcomes), share) < SIGNIFICANT

    def seem_random(self, points: NDArray, share: float) -> bool:
        """Whether accidents at random points neither recur beside them nor lie to one side."""
        if not len(points):
            return True
        if self.recur(share):
            return False
        others = np.sort(self._random_points(), axis=0)
        ranks = [
            np.searchsorted(column, own) + np.searchsorted(column, own, "right") + 1
            for column, own in zip(others.T, points.T, strict=True)
        ]
        means = special.ndtri(np.array(ranks) / (2 * OTHERS + 2)).mean(axis=1)
        largest = np.abs(means).max() / math.sqrt(1 / len(points) + 1 / OTHERS)
        return bool(2 * len(means) * special.ndtr(-largest) > UNLIKELY)

    def succeeds(self, design: Mapping[str, Any], points: NDArray) -> NDArray:
        """Whether the high-fidelity model runs at each point."""
        keys = [f"succeeds {points_digest(point)}" for point in points]
        if new := {key: row for row, key in enumerate(keys) if key not in self._known}:
            own, tally = points[list(new.values())], Tally(runs=2**40, failed=-(2**40))
            name, draws = f"succeeds {points_digest(own)}", self._variables.draws(own)
            order = Order(0, design, draws, name, 0, tally, elsewhere=True)
            (batch,) = self._simulator.run([order], self._advance)
            self._known |= {k: np.array([n not in batch.failures]) for n, k in enumerate(new)}
        self.runs += len(points)
        return np.array([self._known[key][0] for key in keys], dtype=bool)

    def _examine(
        self, design: Mapping[str, Any], point: NDArray, key: str, failed: int, most: float
    ) -> None:
        for first, count in zip((TRIES[1], TRIES[1] + MORE[0]), MORE, strict=True):
            if self.runs + count > most:
                return
            beside = np.array([self._beside(point, key, first + n) for n in range(count)])
            self._outcomes += (ran := self.succeeds(design, beside).tolist())
            if all(ran) and not failed:
                return

    def _beside(self, point: NDArray, key: str, attempt: int) -> NDArray:
        """An input with few values keeps its value."""
        others = self._random_points()
        moves = (np.diff(np.sort(others, axis=0), axis=0) > 0).all(axis=0)
        moves = moves & ~np.array([column.integer for column in self._variables.columns])
        return point + BESIDE * moves * (others[(int(key, 16) + attempt) % OTHERS] - point)

    def _random_points(self) -> NDArray:
        if self._others is None:
            draws = self._variables.space.draw(np.random.default_rng(0), OTHERS)
            self._others = self._variables.points(draws)
        return self._others
