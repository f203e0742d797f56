"""The only way from a gradient-based search to its model: it scales, counts and remembers."""

from dataclasses import dataclass

import numpy as np

from ..trials import OutOfEvaluations, Trials
from .sampled_model import Accuracy, SampledModel, Source
from .sqp import Iterate

#: The size of a variable that may change its sign, in its units.
SIZE = 4.0


class OutOfBudget(Exception):
    """Only what the final check needs is left."""


@dataclass(frozen=True)
class Anchor:
    """A design with a batch: its responses, their accuracy, and errors of their Jacobian."""

    iterate: Iterate
    replicates: list[np.ndarray]
    accuracy: Accuracy


class Anchors:
    """Its points are the free variables, divided by their ``units``."""

    def __init__(self, trials: Trials, model: SampledModel, steps: np.ndarray) -> None:
        self._trials, self._model = trials, model
        # A variable that stays positive is likely to act through its reciprocal.
        halves = np.where(trials.lower > 0, np.maximum(trials.start / 2, steps / 8), np.inf)
        # With powers of two, a variable is on its bound exactly.
        self.units = 2.0 ** np.round(np.log2(np.minimum(steps, halves)))
        self.lower, self.upper = trials.lower / self.units, trials.upper / self.units

    def sizes(self, point: np.ndarray) -> np.ndarray:
        """The distance over which the slope by each variable may change wholly."""
        return np.where(self.lower > 0, point, SIZE)

    def at(self, point: np.ndarray, again: bool = False) -> Anchor | None:
        """None if it fails. ``again`` tells that it has had a batch, which may since have grown."""
        if not (found := self.evaluate("anchor", point, again)):
            return None
        replicates = list(map(self._scaled, self._model.replicates()))
        return Anchor(found, replicates, self.accuracy(point))

    def evaluate(self, source: Source, point: np.ndarray, again: bool = False) -> Iterate | None:
        """None if it fails. Unless that takes no run, the design counts and is recorded."""
        trials, model, design = self._trials, self._model, self._design(point)
        if source != "slopes":
            if trials.remaining <= 1:
                raise OutOfEvaluations
            if not again and model.left() < model.costs()[source == "points"]:
                raise OutOfBudget
            trials.count += 1
        if (found := model.evaluate(design, source)) is None:
            trials.failed += [point * self.units] * (source != "slopes")
            return None
        if source != "slopes":
            model.record(design)
        return Iterate(point, found[0], self._scaled(found[1]))

    def return_to(self, point: np.ndarray, source: Source) -> None:
        """Have the model be at one of the latest designs again, whose runs it has kept."""
        self._model.evaluate(self._design(point), source)

    def accuracy(self, point: np.ndarray) -> Accuracy:
        """That of a point near the anchor."""
        return self._model.accuracy(self._design(point))

    def correction(self, point: np.ndarray) -> np.ndarray | None:
        """That of the cheap model's Jacobian at the anchor, or None if it fails there."""
        if self._model.left() < self._model.costs()[1]:
            raise OutOfBudget
        found = self._model.correction(self._design(point))
        return None if found is None else self._scaled(found)

    def _scaled(self, jacobian: np.ndarray) -> np.ndarray:
        return jacobian[:, self._trials.free] * self.units

    def _design(self, point: np.ndarray) -> np.ndarray:
        return self._trials.design(point * self.units)
