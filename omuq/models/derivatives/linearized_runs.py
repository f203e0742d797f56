"""Runs that come with their derivatives by design inputs and random variables, from one solve."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...statistics.scaling import shifted
from ..batch import Batch
from ..derivative_check import DerivativeCheck
from ..failures import Tally
from ..jobs import Order
from ..simulator import Simulator
from .differentiated import JACOBIAN, VALUES, Differentiated
from .jacobians import MEND, SAME_UNITS, Jacobians


@dataclass(frozen=True, eq=False)
class Linearized:
    """The samples of an order, one row each. One that failed has NaN values, and slopes of 0."""

    #: Of shape (samples, outputs).
    values: NDArray
    #: Of shape (samples, outputs, design variables), and (samples, outputs, random variables).
    by_design: NDArray
    by_random: NDArray

    @property
    def succeeded(self) -> NDArray:
        """Whether each has values."""
        return ~np.isnan(self.values[:, 0])


class WrongDerivatives(RuntimeError):
    """A model's derivatives disagree with its runs. Those by the ``missing`` inputs are all 0."""

    def __init__(self, message: str, missing: Collection[str] = ()) -> None:
        super().__init__(message)
        self.missing = missing


class LinearizedRuns(Jacobians):
    """Of one model. ``design`` gives the columns of each design input that is to move.

    Attributes
    ----------
    known : ndarray of bool
        The random variables by which the model is differentiated.
    """

    def __init__(
        self, simulator: Simulator, model: int, design: dict[str, range], left_out: Collection[str]
    ) -> None:
        super().__init__(simulator, model, design=bool(design), random=True, left_out=left_out)
        self._design, self._name = design, f"runs and derivatives of {simulator.names[model]}"
        self._name += f" but by {', '.join(sorted(left_out))}" if left_out else ""
        self._record, factors = DerivativeCheck(), simulator.space.factors
        sizes = [math.prod(factor.shape) for factor in factors]
        self._owners = np.repeat([factor.name for factor in factors], sizes)
        self.known = np.isin(self._owners, list(self._by))

    @property
    def variables(self) -> int:
        """How many runs a derivative by differences takes."""
        return sum(map(len, self._by.values()))

    @property
    def cost(self) -> float:
        """That of a run and its derivatives."""
        return (1 + self._runs_a_derivative) * self._simulator.cost(self._model)

    def run(self, order: Order, advance: Callable[[], None]) -> Linearized:
        """Carry out an order. Its failures are noted in the simulator, and not judged."""
        simulator, model = self._simulator, self._model
        beside = simulator.beside(model, Differentiated(self._source, self._name, self._by, True))
        before = beside.runs[0]
        try:
            (batch,) = beside.run([replace(order, model=0, tally=Tally())], advance)
        finally:
            simulator.runs[model] += (made := beside.runs[0] - before)
            cost = made * self._runs_a_derivative * simulator.cost(model)
            simulator.surcharge("derivatives", cost)
            simulator.failures += [
                replace(f, model=simulator.names[model]) for f in beside.failures
            ]
            beside.failures.clear()
        shapes, conversions = sorted(simulator.known_shapes.items()), simulator.wiring.from_model
        units = [conversions[model].get(name, SAME_UNITS) for name, _ in shapes]
        factors, offsets = np.repeat(units, [math.prod(shape) for _, shape in shapes], axis=0).T
        values = (batch.outputs[VALUES][..., 0] + offsets) * factors
        if simulator.on_runs and model == 0:
            edges = np.cumsum([math.prod(shape) for _, shape in shapes])
            parts = zip(shapes, np.split(values, edges[:-1], axis=1), strict=True)
            outputs = {name: part.reshape(-1, *shape) for (name, shape), part in parts}
            simulator.on_runs(order, Batch(batch.count, outputs, batch.failures))
        jacobian = np.nan_to_num(self._chained(order, batch.outputs[JACOBIAN]), copy=False)
        by_design = np.zeros((*values.shape, sum(map(len, self._design.values()))))
        for name, own in self.columns.items():
            by_design[..., self._design[name]] = jacobian[..., own]
        return Linearized(values, by_design, jacobian[..., -self._numbers :].copy())

    def verify(
        self, order: Order, runs: Linearized, sizes: tuple[NDArray, NDArray], used: NDArray
    ) -> None:
        """Raise WrongDerivatives if a run or two refute those of the ``used`` outputs.

        ``sizes`` are those of the design variables and the random ones, as ``checked`` takes them.
        """
        ran = np.flatnonzero(runs.succeeded)
        if not (self.are_checked and len(ran)) or self._source.derivatives == "differences":
            return
        own = [column for name in self.columns for column in self._design[name]]
        owners = np.r_[[name for name, span in self.columns.items() for _ in span], self._owners]
        steps, mover = np.r_[sizes[0][own], sizes[1] * self.known], self._mover([order], ran)
        jacobian = np.concatenate([runs.by_design[..., own], runs.by_random], axis=2)[ran][:, used]
        exponents = -np.frexp(np.abs(runs.values[ran][:, used]).max(axis=0))[1]
        values = shifted(runs.values[ran][:, used], exponents)
        jacobian = shifted(jacobian, exponents[:, None])

        def moved(sample: int, move: NDArray) -> NDArray:
            return shifted(np.broadcast_to(mover(sample, move), used.shape)[used], exponents)

        errors = self._record.errors(values, jacobian, steps, moved)
        if errors is None:
            remedy = "They are used as they are: check_derivatives=False in SystemModel says so"
            self._warn("unchecked", f"could not be checked, as nearby runs fail. {remedy}")
        if errors is None or not errors.any():
            return
        row, wrong = int(errors.argmax()), []
        for name in self._by:
            alone = DerivativeCheck().errors(values, jacobian, steps * (owners == name), moved)
            wrong += [name] if alone is not None and alone[row] else []
        are_missing = not jacobian[:, row, np.isin(owners, wrong)].any()
        raise WrongDerivatives(
            f"the derivatives of {self._label(np.flatnonzero(used)[row])!r} by "
            f"{', '.join(map(repr, wrong or self._by))} in {self._simulator.names[self._model]} "
            f"disagree with its runs by {errors[row]:.0%}. {MEND}.",
            wrong if are_missing and self.columns.keys().isdisjoint(wrong) else (),
        )

    @property
    def _runs_a_derivative(self) -> int:
        return self.variables if self._source.derivatives == "differences" else 1
