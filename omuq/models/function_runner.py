"""Runs samples of a Python function, one at a time or all in one call."""

import copy
import inspect
import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..inputs.space import Variable
from ..statistics.elements import positions, whole_name
from .batch import Batch, FailedRun, chain, ended_by, with_repeats
from .failures import changed_shape, sample_at
from .protocol import Runner, suggestion

#: The fewest samples that can be split in two unequal parts of several samples each.
FEWEST_TO_SPLIT = 5


class FunctionRunner(Runner):
    """Calls the function once a sample."""

    def __init__(
        self,
        function: Callable[..., Mapping[str, Any]],
        name: str,
        inputs: dict[str, Variable],
        outputs: Sequence[str],
    ) -> None:
        self._function, self._name, self.inputs = function, name, inputs
        self.outputs = {output: Variable() for output in outputs}

    def run(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], count: int, go_on: bool
    ) -> Batch:
        rows: list[dict[str, NDArray]] = []
        failed = None
        for row in range(count):
            sample = {k: v.item(row) if v.ndim == 1 else v[row] for k, v in varying.items()}
            try:
                returned = self._call({**fixed, **sample})
            except Exception as error:
                failed = FailedRun.raised(error)
                break
            values = self._read(returned)
            if bad := [name for name, value in values.items() if not np.isfinite(value).all()]:
                failed = FailedRun.not_finite(bad[0])
                break
            rows.append(values)
            for name, value in values.items():
                if value.shape != (earlier := rows[0][name].shape):
                    raise changed_shape(name, self._name, value.shape, earlier, {**fixed, **sample})
        outputs = {name: np.array([values[name] for values in rows]) for name in self.outputs}
        return ended_by(failed, len(rows), outputs) if failed else Batch(count, outputs)

    def settings(self) -> dict[str, Any]:
        try:
            parameters = inspect.signature(self._function).parameters
        except (TypeError, ValueError):
            parameters = inspect.Signature().parameters
        defaults = {name: p.default for name, p in parameters.items() if p.default is not p.empty}
        bound = {f"argument {i}": v for i, v in enumerate(getattr(self._function, "args", ()), 1)}
        return {name: value for name, value in defaults.items() if name not in self.inputs} | bound

    def _call(self, inputs: dict[str, Any]) -> Any:
        # Copies, since the function may write to its arguments and other runs share them.
        for name, value in inputs.items():
            if isinstance(value, np.ndarray | list | dict):
                inputs[name] = copy.copy(value)
        return self._function(**inputs)

    def _read(self, returned: Any) -> dict[str, NDArray]:
        if not isinstance(returned, Mapping):
            raise TypeError(
                f"{self._name} must return a dict of outputs, such as "
                f"{{{next(iter(self.outputs))!r}: value}}, not {type(returned).__name__}."
            )
        outputs = {}
        for asked in self.outputs:
            if (name := asked if asked in returned else whole_name(asked)) not in returned:
                raise ValueError(
                    f"{name!r} is not an output of {self._name}. {suggestion(name, returned)}"
                )
            try:
                value = np.asarray(returned[name])
            except ValueError:
                value = np.asarray(None)
            if value.dtype.kind not in "biuf" or not value.size:
                raise TypeError(
                    f"output {name!r} of {self._name} must be a real number or an array of them, "
                    f"not {reprlib.repr(returned[name])}."
                )
            outputs[asked] = value = value.astype(float)
            if np.ma.is_masked(returned[name]):
                value[returned[name].mask] = np.nan
            if name != asked:
                rows = value.shape[: self.vectorized]
                chosen = positions(asked, value.shape[len(rows) :])
                outputs[asked] = value.reshape(*rows, -1)[..., chosen]
        return outputs


class VectorizedRunner(FunctionRunner):
    """Calls the function once a batch, and bisects a batch that raises."""

    vectorized = True
    _rows_confirmed = False

    def run(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], count: int, go_on: bool
    ) -> Batch:
        self._evaluated = 0
        self._numbers: dict[str, float] = {}
        self._shapes: dict[str, tuple[int, ...]] = {}

        def run_part(part: range) -> Batch:
            self._evaluated += len(part)
            rows = {name: values[part.start : part.stop] for name, values in varying.items()}
            try:
                returned = self._call({**fixed, **rows})
            except Exception as error:
                if len(part) == 1:
                    return Batch(1, failures={0: FailedRun.raised(error)})
                batch = run_split(part, len(part) // 2)
                if batch.failures or go_on:
                    return batch
                hint = " (That sample runs alone, but not in a batch. Is the function vectorized?)"
                return Batch(1, failures={0: FailedRun.raised(error, hint)})
            return self._as_batch(self._read(returned), len(part), sample_at(fixed, rows, 0))

        def run_split(part: range, at: int) -> Batch:
            first = run_part(part[:at])
            return first if first.failures and not go_on else chain([first, run_part(part[at:])])

        # One number may be a constant, or a sum over the samples by mistake; and an axis may have
        # the length of the batch by chance. Two calls on unequal parts tell these apart.
        if self._rows_confirmed or count < FEWEST_TO_SPLIT:
            return with_repeats(run_part(range(count)), self._evaluated)
        batch = run_split(range(count), 2)
        self._rows_confirmed = not self._numbers and self._evaluated == count
        return with_repeats(batch, self._evaluated)

    def _as_batch(self, outputs: dict[str, NDArray], count: int, first: dict[str, Any]) -> Batch:
        failures: dict[int, FailedRun] = {}
        for name, values in outputs.items():
            if not values.ndim:
                number = values.item()
                if np.isfinite(number) and self._numbers.setdefault(name, number) != number:
                    raise ValueError(
                        f"output {name!r} of {self._name} is one number for a whole batch, yet it "
                        "depends on the samples. A vectorized function returns one row a sample: "
                        "reduce along the other axes only, as in x.sum(axis=-1)."
                    )
                outputs[name] = values = np.full(count, number)
            if len(values) != count:
                raise ValueError(
                    f"output {name!r} of {self._name} has shape {values.shape} for {count} "
                    "samples. A vectorized function returns one row a sample."
                )
            shape = values.shape[1:]
            if shape != (earlier := self._shapes.setdefault(name, shape)):
                raise changed_shape(name, self._name, shape, earlier, first)
            if not (finite := np.isfinite(values)).all():
                rows = np.flatnonzero(~finite.reshape(count, -1).all(axis=1)).tolist()
                failures = dict.fromkeys(rows, FailedRun.not_finite(name)) | failures
        return Batch(count, outputs, dict(sorted(failures.items())))
