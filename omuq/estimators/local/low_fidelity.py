"""Which low-fidelity model a trust region uses, and how a round is shared with it."""

import math
from collections.abc import Sequence

import numpy as np

from ...models.simulator import Simulator
from ...surrogates.correlation import regression
from ..prior_runs import OUTDATED
from .blocks import Block
from .response import ResponseSurface

#: The most runs of the cheaper model, and the fewest of the dear one, for each run of a round.
MOST_CHEAP, FEWEST_DEAR = 4.0, 0.2
#: The rounds in a row in which a model may fail to help before it is dropped.
CHANCES = 3
#: Stands for the surrogate of earlier runs among the models. It is free, and gets so many runs.
PRIOR, PRIOR_RUNS, MOST_PRIOR_RUNS = -1, 12, 200


class LowFidelityChoice:
    """The first round tries as many models as cost one run together, and the best is kept.

    Attributes
    ----------
    chosen : int or None
        The model in use.
    notes : list of str
        Why any other is not.
    """

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._trying = simulator, len(simulator.models) > 1
        self._dear_share, self._misses = 1.0, 0
        self.chosen: int | None = None
        self.notes: list[str] = []

    @property
    def untimed(self) -> list[int]:
        """The models whose cost is still to be measured."""
        return [model for model, cost in enumerate(self._simulator.costs) if cost is None]

    def take_prior(self) -> None:
        """Start with the surrogate of earlier runs. The models are tried if it is dropped."""
        self.chosen, self._trying, self._dear_share = PRIOR, False, FEWEST_DEAR

    def split(self, runs: int) -> dict[int, int]:
        """The runs of each model, in place of so many of the high-fidelity one."""
        cost = self._simulator.cost
        if self._trying:
            models = sorted(range(1, len(self._simulator.models)), key=cost)
            within = np.cumsum([cost(model) for model in models]) <= 1
            return dict.fromkeys([0, *np.compress(within, models).tolist()], runs)
        if self.chosen is None:
            return {0: runs}
        cheap = min(runs * PRIOR_RUNS, max(runs, MOST_PRIOR_RUNS))
        if self.chosen != PRIOR:
            cheap = math.ceil(runs * min(max(0.25 / cost(self.chosen), 1), MOST_CHEAP))
        return {0: max(math.ceil(runs * self._dear_share), 2), self.chosen: cheap}

    def most_runs(self, runs: int) -> int:
        """The most runs that any model makes in such a round. Those of the prior go in fours."""
        return max(n // 4 if model == PRIOR else n for model, n in self.split(runs).items())

    def choose(self, blocks: Sequence[Block]) -> None:
        """After the first round, keep the model that leaves least unexplained for its cost."""
        scores = {}
        for model in self.split(1).keys() - {0} if self._trying else ():
            pairs = [(b.values[0], b.values[model]) for b in blocks if model in b.values]
            dear, cheap = map(np.vstack, zip(*pairs, strict=True))
            good = ~np.isnan(dear + cheap)[:, 0]
            if good.sum() > 3:
                explained = regression(cheap[good], dear[good])[1] ** 2
                varies = np.ptp(dear[good], axis=0) > 0
                left = 1 - explained[varies].mean() if varies.any() else 1.0
                scores[model] = math.sqrt(max(left, 0)) + math.sqrt(self._simulator.cost(model)) / 2
        if self._trying:
            self.chosen = min(sorted(scores), key=scores.__getitem__, default=None)
            self._trying = False
            others = [n for m, n in enumerate(self._simulator.names) if m not in (0, self.chosen)]
            self.notes += [
                f"{name} was not used: it is too dear, or not the best." for name in others
            ]

    def judge(self, response: ResponseSurface) -> None:
        """Share the next round by where the surrogate's error comes from."""
        if self.chosen is None:
            return
        self._dear_share = min(max(1.5 * response.difference_share, FEWEST_DEAR), 1.0)
        if self.chosen == PRIOR and response.helps:
            self._dear_share = FEWEST_DEAR
        self._misses = 0 if response.helps else self._misses + 1
        if self._misses == CHANCES and self.chosen == PRIOR:
            self.chosen, self._misses, self._trying = None, 0, len(self._simulator.models) > 1
            self.notes.append(OUTDATED)
        elif self._misses == CHANCES:
            name, self.chosen = self._simulator.names[self.chosen], None
            self.notes.append(f"{name} was dropped: its error is as hard to learn as the model.")
