"""A Python function as a model."""

import copy
import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..inputs.space import Variable
from .protocol import FailedRun, Model, Runner, lasting_digest, suggestion


class FunctionModel(Model):
    """A function that takes its inputs as keywords and returns a dict of outputs.

    Parameters
    ----------
    f : callable
        Called as ``f(**inputs)``.
    cost : float, optional
        The time of a run over that of the high-fidelity model. Measured if left out.
    name : str, optional
        The name in results and errors. By default the function's.
    vectorized : bool
        If true, random inputs and outputs have a leading sample axis. Design inputs do not.
    """

    def __init__(
        self,
        f: Callable[..., Mapping[str, Any]],
        *,
        cost: float | None = None,
        name: str | None = None,
        vectorized: bool = False,
    ) -> None:
        if not callable(f):
            raise TypeError(f"FunctionModel takes a function, not {f!r}.")
        super().__init__(name or str(getattr(f, "__name__", type(f).__name__)), cost)
        self._function = f
        self._vectorized = vectorized

    def open(self, inputs: Mapping[str, Any], outputs: Sequence[str]) -> Runner:
        return FunctionRunner(
            self._function, self.name, self._describe(list(inputs)), outputs, self._vectorized
        )

    def fingerprint(self) -> Hashable:
        return lasting_digest(self._function)

    def _describe(self, names: list[str]) -> dict[str, Variable]:
        try:
            parameters = list(inspect.signature(self._function).parameters.values())
        except (TypeError, ValueError):
            return {name: Variable() for name in names}
        named = {
            p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
        }
        if not any(p.kind is p.VAR_KEYWORD for p in parameters):
            for name in names:
                if name not in named:
                    raise ValueError(
                        f"{name!r} is not an input of {self.name}. {suggestion(name, named)} "
                        "A function that ignores some inputs takes **kwargs."
                    )
        defaults = {name: p.default for name, p in named.items() if p.default is not p.empty}
        for name in named:
            if name not in names and name not in defaults:
                raise ValueError(
                    f"{self.name} needs {name!r}, which is neither a random nor a design input."
                )
        return {name: Variable(default=defaults.get(name)) for name in names}


class FunctionRunner(Runner):
    """Calls the function once a sample, or once a batch if it is vectorized."""

    def __init__(
        self,
        function: Callable[..., Mapping[str, Any]],
        name: str,
        inputs: dict[str, Variable],
        outputs: Sequence[str],
        vectorized: bool,
    ) -> None:
        self._function, self._name = function, name
        self.inputs, self.vectorized = inputs, vectorized
        self.outputs = {output: Variable() for output in outputs}

    def run(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], count: int
    ) -> dict[str, NDArray]:
        if self.vectorized:
            return self._run_together(fixed, varying, count)
        columns = {name: v.tolist() if v.ndim == 1 else v for name, v in varying.items()}
        rows = []
        for row in range(count):
            self.runs += 1
            try:
                returned = self._call({**fixed, **{k: v[row] for k, v in columns.items()}})
            except Exception as error:
                raise FailedRun(row, f"{type(error).__name__}: {error}") from error
            rows.append(self._read(returned))
            for name, value in rows[-1].items():
                if not np.isfinite(value).all():
                    raise FailedRun(row, f"output {name!r} is not finite.")
                if value.shape != rows[0][name].shape:
                    raise ValueError(f"output {name!r} of {self._name} changes shape between runs.")
        return {name: np.array([values[name] for values in rows]) for name in self.outputs}

    def _run_together(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], count: int
    ) -> dict[str, NDArray]:
        self.runs += count
        try:
            returned = self._call({**fixed, **varying})
        except Exception as error:
            row = self._find_failure(fixed, varying, count)
            raise FailedRun(row, f"{type(error).__name__}: {error}") from error
        outputs = self._read(returned)
        for name, values in outputs.items():
            if values.ndim == 0:
                values = outputs[name] = np.full(count, values)
            if len(values) != count:
                raise ValueError(
                    f"output {name!r} of {self._name} has shape {values.shape} for {count} "
                    "samples. A vectorized function returns one row a sample."
                )
            if not np.isfinite(values).all():
                row = int(np.argmin(np.isfinite(values).reshape(count, -1).all(axis=1)))
                raise FailedRun(row, f"output {name!r} is not finite.")
        return outputs

    def _find_failure(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], count: int
    ) -> int:
        """Bisect a batch that raised, for the first sample that makes it raise."""
        low, high = 0, count
        while high - low > 1:
            middle = (low + high) // 2
            self.runs += middle - low
            try:
                self._call({**fixed, **{name: v[low:middle] for name, v in varying.items()}})
                low = middle
            except Exception:
                high = middle
        return low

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
        for name in self.outputs:
            if name not in returned:
                raise ValueError(
                    f"{name!r} is not an output of {self._name}. {suggestion(name, returned)}"
                )
            value = np.asarray(returned[name])
            if value.dtype.kind not in "biuf":
                raise TypeError(
                    f"output {name!r} of {self._name} must be real numbers, not {value.dtype}."
                )
            outputs[name] = value.astype(float)
        return outputs
