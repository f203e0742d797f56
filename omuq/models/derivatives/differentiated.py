"""A model's own derivatives, as the output of another model.

So they go to the workers, have a time limit and are stored, as any run is.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...inputs.space import Variable
from ..batch import Batch, FailedRun, ended_by
from ..protocol import Model, Runner

#: In runs of the model: one to solve it, and one for the linearization and its solves.
DERIVATIVE_COST = 2.0
JACOBIAN, VALUES = "jacobian", "values"


class Differentiated(Model):
    """The Jacobian of a model's outputs, sorted by name, ``by`` these elements of its inputs.

    ``with_values``, the outputs themselves come too, flat, from the run that the Jacobian needs.
    Such a one is taken by differences if the model asks for those.
    """

    def __init__(
        self, model: Model, name: str, by: Mapping[str, NDArray], with_values: bool = False
    ) -> None:
        super().__init__(name, None, model.version, model.files)
        self._model, self._by, self._with_values = model, by, with_values

    def open(self, inputs: Mapping[str, Any], outputs: Sequence[str]) -> Runner:
        is_differenced = self._with_values and self._model.derivatives == "differences"
        runner = _DifferenceRunner if is_differenced else _JacobianRunner
        return runner(lambda: self._model.open(inputs, outputs), self._by, self._with_values)

    def fingerprint(self) -> Hashable:
        return self._model.fingerprint(), tuple(self._by), self._with_values

    def reduce_part(self, part: Any) -> Any:
        return self._model.reduce_part(part)


class _JacobianRunner(Runner):
    """Builds the model once more, so that no sample meets what a linearization left behind."""

    def __init__(
        self, build: Callable[[], Runner], by: Mapping[str, NDArray], with_values: bool
    ) -> None:
        self._build, self._runner, self._by = build, build(), by
        self.inputs = self._runner.inputs
        height = sum(math.prod(output.shape or ()) for output in self._runner.outputs.values())
        width, self._tangents, column = sum(map(len, by.values())), {}, 0
        for name, elements in by.items():
            places = elements, column + np.arange(len(elements))
            shape = math.prod(self.inputs[name].shape or ()), width
            self._tangents[name] = sparse.csc_array((np.ones(len(elements)), places), shape)
            column += len(elements)
        self.outputs = {JACOBIAN: Variable((height, width))}
        self.outputs |= {VALUES: Variable((height, 1))} if with_values else {}

    def run(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], count: int, go_on: bool
    ) -> Batch:
        outputs = {k: np.empty((count, *(v.shape or ()))) for k, v in self.outputs.items()}
        for row in range(count):
            sample = {name: values[row : row + 1] for name, values in varying.items()}
            if (batch := self._runner.run(fixed, sample, 1, go_on=False)).failures:
                return ended_by(batch.failures[0], row, outputs)
            if VALUES in outputs:
                outputs[VALUES][row, :, 0] = _flat(batch)
            try:
                outputs[JACOBIAN][row] = self._jacobian(fixed, sample, batch)
            except Exception as error:
                # A linearization that fails leaves a stale Jacobian.
                self._runner = self._build()
                return ended_by(FailedRun.raised(error), row, outputs)
            if not np.isfinite(outputs[JACOBIAN][row]).all():
                return ended_by(FailedRun.not_finite(JACOBIAN), row, outputs)
        return Batch(count, outputs)

    def settings(self) -> dict[str, Any]:
        by = [k if len(v) == self._tangents[k].shape[0] else [k, v] for k, v in self._by.items()]
        return self._runner.settings() | {"`of`": sorted(self._runner.outputs), "`by`": by}

    def external_files(self) -> list[str] | None:
        return self._runner.external_files()

    def _jacobian(
        self, fixed: Mapping[str, Any], sample: Mapping[str, NDArray], batch: Batch
    ) -> NDArray:
        found = self._runner.derivatives(self._tangents)
        return np.vstack([found[name] for name in sorted(found)])


class _DifferenceRunner(_JacobianRunner):
    """Runs the model again for each variable."""

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"`step`": self._runner.step}

    def _jacobian(
        self, fixed: Mapping[str, Any], sample: Mapping[str, NDArray], batch: Batch
    ) -> NDArray:
        columns = []
        for name, elements in self._by.items():
            start = np.array(sample[name] if name in sample else [fixed[name]], dtype=float)
            for element in elements:
                moved = start.copy()
                moved.flat[element] += (step := self._runner.step * (np.abs(start).max() or 1.0))
                others = {k: v for k, v in fixed.items() if k != name}
                found = self._runner.run(others, {**sample, name: moved}, 1, go_on=False)
                if found.failures:
                    raise RuntimeError(f"a difference by {name!r}: {found.failures[0].reason}")
                columns.append((_flat(found) - _flat(batch)) / step)
        return np.column_stack(columns)


def _flat(batch: Batch) -> NDArray:
    return np.concatenate([np.ravel(batch.outputs[name]) for name in sorted(batch.outputs)])
