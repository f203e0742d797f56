"""Runs at points that a method has chosen, instead of at random samples."""

import functools
import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..models.derivatives.jacobians import Jacobians
from ..models.failures import SampleError, Tally
from ..models.jobs import Order
from ..models.simulator import Simulator
from ..surrogates.base import Pilot
from ..surrogates.layout import Layout
from ..surrogates.variables import Variables


class MissingRunError(SampleError):
    """A run that may be skipped has failed, at a point that a rule cannot do without."""


class UnpaidError(Exception):
    """Work was asked for that has not been paid for, and nothing may be spent."""


class SimulatorEvaluator:
    """One model of a simulator at one design.

    ``known`` holds what has been paid for at the design, and gains what is paid for here.
    """

    def __init__(
        self,
        simulator: Simulator,
        variables: Variables,
        model: int,
        design: Mapping[str, Any],
        known: dict[str, NDArray],
        advance: Callable[[], None] = lambda: None,
        pilot: Pilot | None = None,
    ) -> None:
        self._simulator, self._variables, self._model = simulator, variables, model
        self.design, self._known, self._advance = design, known, advance
        self.pilot = pilot

    @property
    def layout(self) -> Layout:
        """The outputs. A function that has not run yet is run once, to find their shapes."""
        self._simulator.find_shapes(self.design)
        return Layout(self._simulator.known_shapes, self._simulator.exponents)

    def inputs(self, points: NDArray) -> dict[str, NDArray]:
        """What the model would be given for each random input, one row a point."""
        return self._simulator.assembled(self.design, self._variables.draws(points))

    def run(self, points: NDArray) -> NDArray:
        """The values at the points. A point that has been run before is not paid for again."""
        keys = [self._key("run", point) for point in points]
        new = {key: row for row, key in enumerate(keys) if key not in self._known}
        if new:
            self._check_funds()
            self._known.update(zip(new, self._run(points[list(new.values())]), strict=True))
        return np.array([self._known[key] for key in keys])

    @functools.cached_property
    def jacobians(self) -> Jacobians:
        """The model's derivatives by the random variables."""
        return Jacobians(self._simulator, self._model, self._advance, random=True)

    def gradients(self, points: NDArray) -> NDArray | None:
        """The model's own derivatives, (samples, width, dimension), or None if any fails.

        Each point is charged once, as two runs: one to solve the model and one to linearize it.
        """
        keys = [f"derivatives {self._model} {self._key('at', point)}" for point in points]
        if new := {key: row for row, key in enumerate(keys) if key not in self._known}:
            self._check_funds()
            found = self.jacobians.own([self._order(points[list(new.values())])])
            failed = np.full((len(new), self.layout.width, points.shape[1]), np.nan)
            self._known.update(zip(new, failed if found is None else found, strict=True))
        found = np.array([self._known[key] for key in keys])
        return None if np.isnan(found).any() else found

    def has_paid(self, label: str, key: str) -> bool:
        """Whether ``paid`` would be free."""
        return f"{label} {self._model} {key}" in self._known

    def paid(self, label: str, key: str, cost: float, compute: Callable[[], NDArray]) -> NDArray:
        """The result of other work, which is done, and charged under ``label``, once a key."""
        key = f"{label} {self._model} {key}"
        if key not in self._known:
            self._check_funds()
            self._simulator.surcharge(label, cost * self._simulator.cost(self._model))
            self._known[key] = compute()
        return self._known[key]

    def _check_funds(self) -> None:
        if self.pilot and self.pilot.paid_only:
            raise UnpaidError

    def _key(self, kind: str, points: NDArray) -> str:
        return f"{kind} {self._model} {points_digest(points)}"

    def _order(self, points: NDArray) -> Order:
        draws = self._variables.draws(points)
        return Order(self._model, self.design, draws, self._key("points", points), 0, Tally())

    def _run(self, points: NDArray) -> NDArray:
        simulator = self._simulator
        (batch,) = simulator.run([self._order(points)], self._advance)
        if batch.failures:
            failure = simulator.failures[-1]
            raise MissingRunError(
                f"a rule of {len(points)} chosen points cannot skip any, and {failure}", failure
            )
        return self.layout.values(batch.outputs)


def points_digest(points: NDArray) -> str:
    """The text under which a store knows some points."""
    # Adding zero turns -0.0 into 0.0.
    return hashlib.sha256((points + 0.0).tobytes()).hexdigest()[:24]
