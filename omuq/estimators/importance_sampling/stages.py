"""The runs of one design, in the stages in which they were chosen."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

from numpy.typing import NDArray

from ...models.failures import SampleError, Tally
from ...models.jobs import Order
from ...models.run_table import RunTable
from ...surrogates.base import Fitted, Surrogate
from ...surrogates.layout import Layout
from ..evaluator import SimulatorEvaluator
from ..visit import Task, Visit
from .candidates import BiasingDensity

#: What the stages of importance sampling are kept under.
LABEL = "importance"


class Stage(NamedTuple):
    """Runs that were chosen together, knowing only the stages before."""

    #: By model.
    runs: Mapping[int, RunTable]
    #: The probability that each high-fidelity run stands for. None if the runs only train.
    weights: NDArray | None
    density: BiasingDensity

    def record(self) -> tuple:
        """Its plain data, whose order is part of the store's format."""
        runs = {model: (own.points, own.values) for model, own in self.runs.items()}
        return runs, self.weights, (self.density.shift, self.density.scale, self.density.reach)

    @classmethod
    def read(cls, record: tuple) -> "Stage":
        """The stage of a record."""
        plain, weights, (shift, scale, reach) = record
        runs = {model: RunTable(points=x, values=y) for model, (x, y) in plain.items()}
        density = BiasingDensity(shift=shift, scale=scale, reach=reach)
        return cls(runs=runs, weights=weights, density=density)


class StageHistory:
    """Makes the runs of a design, and keeps them in its entry under a ``label``."""

    def __init__(self, task: Task, visit: Visit, label: str) -> None:
        self.task, self.visit, self._label = task, visit, label
        self._simulator, self._entry = task.simulator, visit.entry
        self.stages = list(map(Stage.read, self._entry.stages.get(label, ())))
        #: What this visit is expected to cost, for the progress bar.
        self.expected = task.budget

    @functools.cached_property
    def layout(self) -> Layout:
        """The outputs."""
        self._simulator.find_shapes(self._entry.design)
        return Layout(self._simulator.known_shapes)

    @property
    def cost(self) -> float:
        """What all the stages cost."""
        return self._simulator.cost_of(map(self.count, range(len(self._simulator.models))))

    @property
    def total_runs(self) -> int:
        """The runs of all models."""
        return sum(map(self.count, range(len(self._simulator.models))))

    def count(self, model: int) -> int:
        """The runs of a model, skipped ones too."""
        return self._tally(model).runs

    def runs(self, model: int) -> RunTable:
        """All the runs of a model that has any."""
        return RunTable.joined([stage.runs[model] for stage in self.stages if model in stage.runs])

    def add(
        self, points: Mapping[int, NDArray], weights: NDArray | None, density: BiasingDensity
    ) -> None:
        """Run each model at its points, all in one round."""
        name = " ".join([self._label, *map(str, self._entry.seed)])
        design, draws = self._entry.design, self.task.variables.draws
        chosen = {model: own for model, own in points.items() if len(own)}
        orders = [
            Order(model, design, draws(own), name, self.count(model), self._tally(model))
            for model, own in chosen.items()
        ]
        batches = self._simulator.run(orders, self._advance)
        pairs = zip(chosen.items(), batches, strict=True)
        runs = {model: RunTable(own, self.layout.of_batch(batch)) for (model, own), batch in pairs}
        self.stages.append(Stage(runs, weights, density))

    def place(self, surrogate: Surrogate, model: int = 0) -> Fitted:
        """Make the runs of a surrogate that chooses its own points."""
        variables, entry = self.task.variables, self._entry
        evaluator = SimulatorEvaluator(
            self._simulator, variables, model, entry.design, entry.placed, self._advance
        )
        return surrogate._place(variables, evaluator)

    def successes(self, model: int = 0) -> int:
        """The runs that have values."""
        tally = self._tally(model)
        return tally.runs - tally.failed

    def too_few(self, model: int = 0) -> SampleError:
        """The error for a budget that went on failed runs."""
        failure = self._simulator.failures[-1]
        return SampleError(
            f"only {self.successes(model)} of {self.count(model)} runs of {failure.model} "
            f"succeeded within the budget, too few for a surrogate. The last failure: {failure}",
            failure,
        )

    def close(self) -> None:
        """Put the stages in the entry as plain data, unless too many runs were skipped."""
        simulator = self._simulator
        for model, name in enumerate(simulator.names):
            failures = [f for f in (*self._entry.failures, *simulator.failures) if f.model == name]
            if failures and simulator.policy.is_exceeded(tally := self._tally(model)):
                raise simulator.policy.too_many(failures[-1], tally)
        plain = [stage.record() for stage in self.stages]
        self._entry.stages = {**self._entry.stages, self._label: plain}

    def _advance(self) -> None:
        self.visit.progress(self.visit.spent(), self.expected)

    def _tally(self, model: int) -> Tally:
        flags = [stage.runs[model].succeeded for stage in self.stages if model in stage.runs]
        return Tally(sum(map(len, flags)), sum(int((~own).sum()) for own in flags))
