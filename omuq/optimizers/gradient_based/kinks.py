"""The test for a kink, and the following of its ridge, on a model that batches correct."""

from collections.abc import Sequence

import numpy as np

from ..nonsmooth.ridges import EXACT, RidgeEnd, Ridges
from ..trials import Trials
from .anchors import OutOfBudget
from .sampled_model import SampledModel, Source
from .sqp import SQP, Subproblem

#: A ridge is followed by differences, each of which takes a run for every variable.
MOST_VARIABLES = 30


class Kinks:
    """``steps`` are the first radii. Its points are in the variables' own units."""

    def __init__(self, trials: Trials, model: SampledModel, steps: np.ndarray) -> None:
        self._model = model
        self._ridges = Ridges(trials, self._measure, steps, np.random.default_rng(0))
        self._source: Source = "points"
        self._known: dict[bytes, np.ndarray | None] = {}

    def follow(
        self, point: np.ndarray, problem: Subproblem, sqp: SQP, source: Source
    ) -> RidgeEnd | None:
        """Where a ridge through the point leads, or None if there is none."""
        if not 2 <= len(point) <= MOST_VARIABLES:
            return None
        self._source, self._known = source, {}
        move = self._ridges.random_move()
        steepness = self._ridges.steepness(point, move, sqp.multipliers, sqp.tolerance(problem))
        if steepness is None:
            return None
        tolerances = np.maximum(problem.tolerances, EXACT * steepness)
        return self._ridges.follow(point, problem.limits, tolerances, steepness)

    def _measure(
        self, designs: Sequence[np.ndarray], samples: int, draw: int
    ) -> list[np.ndarray | None]:
        """The model keeps its own samples, whichever are asked for."""
        return [self._values(design) for design in designs]

    def _values(self, design: np.ndarray) -> np.ndarray | None:
        model, key = self._model, design.tobytes()
        if key not in self._known:
            if model.left() < model.costs()[0] + model.costs()[self._source == "points"]:
                raise OutOfBudget
            found = model.evaluate(design, self._source)
            self._known[key] = None if found is None else found[0]
        return self._known[key]
