"""Runs the models of a study in batches, and keeps the account of their cost."""

import itertools
import math
import statistics
import time
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..inputs.space import Draws
from .failures import Failure, SampleError
from .protocol import FailedRun, Model
from .wiring import Conversion, Wiring, check_shape

#: Seconds of model runs between two reports of progress.
BATCH_SECONDS = 0.2
TIMINGS_KEPT = 9

Shapes = dict[str, tuple[int, ...]]


class Simulator:
    """The models of a study, the high-fidelity one first.

    ``check_shapes`` is called with the shapes of the outputs as soon as they are known: at once, or
    after the first run of a function.
    """

    def __init__(
        self, models: Sequence[Model], wiring: Wiring, check_shapes: Callable[[Shapes], None]
    ) -> None:
        self.models = list(models)
        self.names = _distinct_names([model.name for model in models])
        self.space = wiring.space
        self.inputs = wiring.inputs
        self.outputs = wiring.runners[0].outputs
        #: The cost of a run of each model; None until it has been measured.
        self.costs: list[float | None] = [1.0] + [model.cost for model in models[1:]]
        self.shapes: Shapes | None = None
        self._wiring = wiring
        self._check_shapes = check_shapes
        self._timings: list[list[float]] = [[] for _ in models]
        known = {name: v.shape for name, v in self.outputs.items() if v.shape is not None}
        if len(known) == len(self.outputs):
            self._learn(known)

    @property
    def runs(self) -> list[int]:
        """The runs of each model so far, failed ones too."""
        return [runner.runs for runner in self._wiring.runners]

    def cost(self, model: int) -> float:
        """The cost of one run. A model not yet timed counts as dear as the high-fidelity one."""
        return self.costs[model] or 1.0

    def cost_of(self, runs: Iterable[int]) -> float:
        """The cost of so many runs of each model."""
        return sum(count * self.cost(model) for model, count in enumerate(runs))

    def measure_costs(self) -> None:
        """Fix the undeclared costs, as powers of two so that timing noise seldom changes them."""
        for model, timings in enumerate(self._timings):
            if self.costs[model] is None and timings and self._timings[0]:
                ratio = statistics.median_low(timings) / statistics.median_low(self._timings[0])
                self.costs[model] = 2.0 ** round(math.log2(ratio))

    def adopt_shapes(self, shapes: Shapes | None) -> None:
        """Take the shapes of the outputs from earlier runs of the same models."""
        if self.shapes is None and shapes is not None:
            self._learn(shapes)

    def fingerprint(self) -> Hashable:
        """Equal for two simulators whose runs can stand in for each other."""
        return (
            tuple(model.fingerprint() for model in self.models),
            self.space.fingerprint(),
            tuple(sorted((name, variable.units) for name, variable in self.inputs.items())),
            tuple(sorted(self.outputs)),
        )

    def run(
        self,
        model: int,
        design: Mapping[str, Any],
        draws: Draws,
        advance: Callable[[], None] = lambda: None,
    ) -> dict[str, NDArray]:
        """Run one model on the draws, calling ``advance`` now and then. One row a sample."""
        runner, conversions = self._wiring.runners[model], self._wiring.to_model[model]
        nominal = {name: variable.default for name, variable in self.inputs.items()} | dict(design)
        random = self.space.assemble(nominal, draws)
        fixed = {name: value for name, value in design.items() if name not in random}
        fixed, varying = (
            _converted({k: v for k, v in values.items() if k in runner.inputs}, conversions)
            for values in (fixed, random)
        )
        count, done, batches = len(draws[0]), 0, []
        while done < count:
            size = count - done if runner.vectorized else min(self._batch_size(model), count - done)
            started = time.perf_counter()
            try:
                rows = {name: values[done : done + size] for name, values in varying.items()}
                outputs = runner.run(fixed, rows, size)
            except FailedRun as failed:
                sample = {name: values[done + failed.row] for name, values in random.items()}
                failure = Failure(self.names[model], {**design, **sample}, failed.reason)
                raise SampleError(str(failure), failure) from failed.__cause__
            self._timings[model].append(max(time.perf_counter() - started, 1e-9) / size)
            del self._timings[model][:-TIMINGS_KEPT]
            batches.append(self._standardized(model, outputs))
            done += size
            advance()
        return join(batches)

    def _batch_size(self, model: int) -> int:
        timings = self._timings[model]
        # Single runs at first, so that a slow start does not pass for the usual run time.
        return 1 if len(timings) < 5 else max(1, int(BATCH_SECONDS / timings[-1]))

    def _standardized(self, model: int, outputs: dict[str, NDArray]) -> dict[str, NDArray]:
        """The outputs in the study's shapes and units."""
        shapes = self.shapes or self._learn({k: v.shape[1:] for k, v in outputs.items()})
        for name, values in outputs.items():
            check_shape("output", name, self.names[model], values.shape[1:], shapes[name])
        outputs = {name: values.reshape(-1, *shapes[name]) for name, values in outputs.items()}
        return _converted(outputs, self._wiring.from_model[model])

    def _learn(self, shapes: Shapes) -> Shapes:
        shapes = {name: () if shape == (1,) else shape for name, shape in shapes.items()}
        self._check_shapes(shapes)
        self.shapes = shapes
        return shapes


def join(batches: Sequence[Mapping[str, NDArray]]) -> dict[str, NDArray]:
    """Put batches of outputs end to end."""
    if len(batches) == 1:
        return dict(batches[0])
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def _converted(values: dict[str, Any], conversions: Mapping[str, Conversion]) -> dict[str, Any]:
    for name in values.keys() & conversions.keys():
        factor, offset = conversions[name]
        values[name] = (values[name] + offset) * factor
    return values


def _distinct_names(names: list[str]) -> list[str]:
    distinct: list[str] = []
    for name in names:
        candidates = (name if number == 1 else f"{name} #{number}" for number in itertools.count(1))
        distinct.append(next(candidate for candidate in candidates if candidate not in distinct))
    return distinct
