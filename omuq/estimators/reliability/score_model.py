"""A model at one design, as a function of independent standard normal numbers."""

import warnings
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from ...models.derivative_check import DerivativeWarning
from ...models.derivatives.differences import run_nearby
from ...models.derivatives.linearized_runs import LinearizedRuns
from ...models.failures import Tally
from ...models.jobs import Order
from ...surrogates.layout import Layout
from ..evaluator import points_digest
from ..visit import Task, Visit

#: That of finite differences, in standard deviations.
STEP = 1e-4
#: Derivatives are wrong if a run differs from them by this share of the gradient's length.
MISMATCH = 0.02


class OutOfRuns(Exception):
    """The budget does not allow for the next runs."""


class Differenced(ABC):
    """Outputs as a function of the scores, with gradients by finite differences."""

    dimension: int
    #: Whether gradients are a model's own instead.
    has_derivatives = False
    step = STEP

    @abstractmethod
    def values(self, scores: NDArray) -> NDArray:
        """The outputs, one row a point."""

    def value(self, scores: NDArray) -> NDArray:
        """Those of one point, whose gradient will likely be wanted."""
        return np.asarray(self.values(scores[None])[0])

    def gradients(self, scores: NDArray) -> NDArray:
        """Those of the outputs at a point, (outputs, dimension)."""
        # Towards the medians the model is likelier to run, and the levels are finer.
        steps = self.step * np.where(scores > 0, -1, 1)
        values = self.values(np.vstack([scores, scores + np.diag(steps)]))
        return np.asarray((values[1:] - values[0]).T / steps)

    def verify(self, scores: NDArray, columns: NDArray) -> bool:
        """Whether the gradients so far are to be believed."""
        return True


class ScoreModel(Differenced):
    """No point is paid for twice. One that fails has NaN values."""

    def __init__(self, task: Task, visit: Visit) -> None:
        self._task, self._visit, self._simulator = task, visit, task.simulator
        self._design, self._known = visit.entry.design, visit.entry.placed
        self.dimension, self._own = (
            task.variables.dimension,
            LinearizedRuns(task.simulator, 0, {}, ()),
        )
        if self._simulator.shapes is None:
            # The medians are needed anyway, and tell the shapes of a function's outputs.
            self._run(task.variables.at_scores(np.zeros((1, self.dimension))))
        self._simulator.find_shapes(self._design)
        self.layout = Layout(self._simulator.known_shapes, self._simulator.exponents)
        self.has_derivatives = self.dimension > 1 and self._own.are_own()

    def values(self, scores: NDArray) -> NDArray:
        points = self._task.variables.at_scores(scores)
        keys = self._run(points)
        return np.array([np.broadcast_to(self._known[key], self.layout.width) for key in keys])

    def value(self, scores: NDArray) -> NDArray:
        if self.has_derivatives:
            self._linearize(scores)
        return super().value(scores)

    def gradients(self, scores: NDArray) -> NDArray:
        if self.has_derivatives:
            return self._linearize(scores)
        return super().gradients(scores)

    def verify(self, scores: NDArray, columns: NDArray) -> bool:
        """Whether one run bears out the model's own derivatives. If not, differences take over."""
        if not (self.has_derivatives and self._own.are_checked):
            return True
        direction = np.random.default_rng(0).choice([-1, 1], self.dimension)
        direction = direction * np.linspace(1, 2, self.dimension) / np.sqrt(self.dimension)
        gradients, (here,) = self.gradients(scores)[columns], self.values(scores[None])[:, columns]
        allowed = MISMATCH * np.linalg.norm(gradients, axis=1) + 1e-12 * np.abs(here) / STEP
        # At a kink, one side is enough.
        for step in STEP, -STEP:
            slopes = (self.values((scores + step * direction)[None])[0, columns] - here) / step
            if not (np.abs(slopes - gradients @ direction) > allowed).any():
                return True
        self.has_derivatives = False
        warnings.warn(
            f"the derivatives of {self._simulator.names[0]} by its random inputs disagree with its "
            "runs, so finite differences are used. Look for a wrong or missing partial with "
            "check_partials.",
            DerivativeWarning,
            stacklevel=1,
        )
        return False

    def _run(self, points: NDArray) -> list[str]:
        """Run those that are new, and give the keys of all."""
        keys = [f"run 0 {points_digest(point)}" for point in points]
        if new := {key: row for row, key in enumerate(keys) if key not in self._known}:
            order = self._order(points[list(new.values())], len(new))
            failed = np.full((len(new), 1), np.nan)
            found = run_nearby(self._simulator, [order], self._advance).get(0, failed)
            self._known.update(zip(new, found, strict=True))
        return keys

    def _linearize(self, scores: NDArray) -> NDArray:
        at_scores = self._task.variables.at_scores
        digest = points_digest(point := at_scores(scores[None])[0])
        if (key := f"gradient by scores {digest}") not in self._known:
            runs = self._own.run(self._order(point[None], 2), self._advance)
            steps = 10 * STEP * np.eye(self.dimension)
            chain = (at_scores(scores + steps) - at_scores(scores - steps)) / (20 * STEP)
            self._known[f"run 0 {digest}"] = self.layout.rescaled(runs.values)[0]
            self._known[key] = self.layout.rescaled(chain @ runs.by_random[0].T).T
        return self._known[key]

    def _order(self, points: NDArray, cost: float) -> Order:
        if self._visit.spent() + cost > self._task.budget:
            raise OutOfRuns
        draws = self._task.variables.draws(points)
        return Order(0, self._design, draws, f"points 0 {points_digest(points)}", 0, Tally())

    def _advance(self) -> None:
        self._visit.progress(spent := self._visit.spent(), spent + 2 * (self.dimension + 1))
