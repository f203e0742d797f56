"""A Python function as a model."""

import copy
import inspect
import reprlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..inputs.space import Variable
from .protocol import FailedRun, Model, Runner, default_name, lasting_digest, suggestion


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
        if not callable(f) or hasattr(f, "run_solve_nonlinear"):
            raise TypeError(
                f"FunctionModel takes a function, not {f!r}. For an OpenMDAO component or group, "
                "use omuq.SystemModel."
            )
        super().__init__(name or default_name(f), cost)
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
        if any(p.kind is p.POSITIONAL_ONLY and p.default is p.empty for p in parameters):
            raise TypeError(f"{self.name} must take its inputs by name. Wrap it in a function.")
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
        self._rows_confirmed = False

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
        # One number may be a constant, or a sum over the samples by mistake; and an axis may have
        # the length of the batch by chance. Two calls on unequal parts tell these apart.
        split = not self._rows_confirmed and count > 4
        parts = [range(2), range(2, count)] if split else [range(count)]
        calls = [self._run_part(fixed, varying, part) for part in parts]
        outputs = {}
        for name in self.outputs:
            pieces = [call[name] for call in calls]
            if split and pieces[0].ndim == pieces[1].ndim == 0 and pieces[0] != pieces[1]:
                raise ValueError(
                    f"output {name!r} of {self._name} is one number for a whole batch, yet it "
                    "depends on the samples. A vectorized function returns one row a sample: "
                    "reduce along the other axes only, as in x.sum(axis=-1)."
                )
            rows = [p if p.ndim else np.full(len(r), p) for p, r in zip(pieces, parts, strict=True)]
            if rows[0].shape[1:] != rows[-1].shape[1:]:
                raise ValueError(f"output {name!r} of {self._name} changes shape between runs.")
            outputs[name] = np.concatenate(rows) if split else rows[0]
        if split:
            self._rows_confirmed = all(values.ndim for values in calls[1].values())
        return outputs

    def _run_part(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], part: range
    ) -> dict[str, NDArray]:
        try:
            returned = self._call_on(fixed, varying, part)
        except Exception as error:
            raise self._locate(error, fixed, varying, part) from error
        outputs = self._read(returned)
        for name, values in outputs.items():
            if values.ndim and len(values) != len(part):
                raise ValueError(
                    f"output {name!r} of {self._name} has shape {values.shape} for {len(part)} "
                    "samples. A vectorized function returns one row a sample."
                )
            if not (finite := np.isfinite(values)).all():
                row = np.argwhere(~np.atleast_1d(finite))[0, 0]
                raise FailedRun(part[row], f"output {name!r} is not finite.")
        return outputs

    def _locate(
        self,
        error: Exception,
        fixed: Mapping[str, Any],
        varying: Mapping[str, NDArray],
        part: range,
    ) -> FailedRun:
        """Bisect a batch that raised, for the first sample that makes it raise."""

        def raises(rows: range) -> bool:
            try:
                self._call_on(fixed, varying, rows)
            except Exception:
                return True
            return False

        confirmed = True
        while len(part) > 1:
            first, second = part[: len(part) // 2], part[len(part) // 2 :]
            confirmed = raises(first)
            part = first if confirmed else second
        reason = f"{type(error).__name__}: {error}"
        if not (confirmed or raises(part)):
            reason += " (That sample runs alone, but not in a batch. Is the function vectorized?)"
        return FailedRun(part[0], reason)

    def _call_on(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], rows: range
    ) -> Any:
        self.runs += len(rows)
        return self._call({**fixed, **{k: v[rows.start : rows.stop] for k, v in varying.items()}})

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
            try:
                value = np.asarray(returned[name])
            except ValueError:
                value = np.asarray(None)
            if value.dtype.kind not in "biuf" or not value.size:
                raise TypeError(
                    f"output {name!r} of {self._name} must be a real number or an array of them, "
                    f"not {reprlib.repr(returned[name])}."
                )
            outputs[name] = value.astype(float)
            if np.ma.is_masked(returned[name]):
                outputs[name][returned[name].mask] = np.nan
        return outputs
