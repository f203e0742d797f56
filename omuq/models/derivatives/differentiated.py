"""A model's own derivatives, as the output of another model.

So they go to the workers, have a time limit and are stored, as any run is.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...inputs.space import Variable
from ..batch import Batch, FailedRun, ended_by
from ..protocol import Model, Runner

#: In runs of the model: one to solve it, and one for the linearization and its solves.
DERIVATIVE_COST = 2.0
JACOBIAN = "jacobian"


class Differentiated(Model):
    """The Jacobian of a model's outputs, sorted by name, ``by`` these elements of its inputs."""

    def __init__(self, model: Model, name: str, by: Mapping[str, NDArray]) -> None:
        super().__init__(name, None, model.version, model.files)
        self._model, self._by = model, by

    def open(self, inputs: Mapping[str, Any], outputs: Sequence[str]) -> Runner:
        return _JacobianRunner(lambda: self._model.open(inputs, outputs), self._by)

    def fingerprint(self) -> Hashable:
        return self._model.fingerprint(), tuple(self._by)

    def reduce_part(self, part: Any) -> Any:
        return self._model.reduce_part(part)


class _JacobianRunner(Runner):
    """Builds the model once more, so that no sample meets what a linearization left behind."""

    def __init__(self, build: Callable[[], Runner], by: Mapping[str, NDArray]) -> None:
        self._build, self._runner, self._by = build, build(), by
        self.inputs = self._runner.inputs
        height = sum(math.prod(output.shape or ()) for output in self._runner.outputs.values())
        self._shape, self._tangents, column = (height, sum(map(len, by.values()))), {}, 0
        for name, elements in by.items():
            tangent = np.zeros((math.prod(self.inputs[name].shape or ()), self._shape[1]))
            tangent[elements, column + np.arange(len(elements))] = 1.0
            self._tangents[name], column = tangent, column + len(elements)
        self.outputs = {JACOBIAN: Variable(self._shape)}

    def run(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], count: int, go_on: bool
    ) -> Batch:
        outputs = {JACOBIAN: np.empty((count, *self._shape))}
        for row in range(count):
            sample = {name: values[row : row + 1] for name, values in varying.items()}
            try:
                found = self._runner.derivatives(fixed, sample, self._tangents)
            except Exception as error:
                # A linearization that fails leaves a stale Jacobian.
                self._runner = self._build()
                return ended_by(FailedRun.raised(error), row, outputs)
            if found is None:
                return ended_by(FailedRun("error", "the run itself failed."), row, outputs)
            outputs[JACOBIAN][row] = np.vstack([found[name] for name in sorted(found)])
            if not np.isfinite(outputs[JACOBIAN][row]).all():
                return ended_by(FailedRun.not_finite(JACOBIAN), row, outputs)
        return Batch(count, outputs)

    def settings(self) -> dict[str, Any]:
        by = [k if len(v) == len(self._tangents[k]) else [k, v] for k, v in self._by.items()]
        return self._runner.settings() | {"`of`": sorted(self._runner.outputs), "`by`": by}

    def external_files(self) -> list[str] | None:
        return self._runner.external_files()
