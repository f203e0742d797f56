"""Runs samples of an OpenMDAO system, each from the same starting state."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from openmdao.core.component import Component
from openmdao.core.system import System

from ..inputs.space import Variable
from ..models.protocol import FailedRun, Runner, suggestion
from ..models.wiring import is_numeric
from .inner_problem import build_problem


class SystemRunner(Runner):
    """Writes to and reads from the Problem's own vectors, which is faster than ``set_val``."""

    def __init__(
        self,
        system: System,
        name: str,
        names: Mapping[str, str | None],
        values: Mapping[str, Any],
        inputs: Mapping[str, Any],
        outputs: Sequence[str],
    ) -> None:
        self._name = name
        own = {ours: names.get(ours, ours) for ours in [*inputs, *outputs]}
        taken = {ours: theirs for ours in inputs if (theirs := own[ours]) is not None}
        if len(set(taken.values())) < len(taken):
            raise ValueError(f"`names` of {name} sends two inputs to the same variable: {taken}.")
        typical = {theirs: inputs[ours] for ours, theirs in taken.items()}
        self._problem = problem = build_problem(system, name, {**typical, **values})
        self._model = model = problem.model
        metadata = {kind: model.get_io_metadata(kind, ["units"]) for kind in ("input", "output")}
        promoted = {kind: {m["prom_name"]: m for m in metadata[kind].values()} for kind in metadata}
        self._apply(values, names, {*promoted["input"], *promoted["output"]})

        free = dict(problem.list_indep_vars(out_stream=None))
        for theirs in taken.values():
            if theirs not in free:
                raise ValueError(self._why_not_free(theirs, free, promoted))
        readable = free | promoted["output"]
        readable = {k: meta for k, meta in readable.items() if not k.startswith("_auto_ivc.")}
        for ours in outputs:
            if own[ours] not in readable:
                advice = suggestion(own[ours] or ours, readable.keys() - free.keys())
                raise ValueError(f"{own[ours] or ours!r} is not an output of {name}. {advice}")

        self._own = own
        self._views: dict[str, NDArray] = {}
        self.inputs = {ours: self._describe(ours) for ours in taken}
        self.outputs = {ours: self._describe(ours) for ours in outputs}
        for ours, variable in self.outputs.items():
            if variable.shape is None:
                raise TypeError(
                    f"output {ours!r} of {name} must be real numbers, not {variable.default!r}."
                )
        vectors = [*model.get_nonlinear_vectors()]
        if any(
            s.nonlinear_solver and s.nonlinear_solver.supports["gradients"] for s in _all(model)
        ):
            # An iterative linear solver starts from its last solution.
            vectors += model.get_linear_vectors()
        self._state = [(vector.asarray(), vector.asarray(copy=True)) for vector in vectors]
        self._discrete_state = [
            (variables, key, copy.deepcopy(variables[key]))
            for component in _all(model)
            if isinstance(component, Component)
            for variables in (component._discrete_inputs, component._discrete_outputs)
            for key in variables or ()
        ]

    def run(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], count: int
    ) -> dict[str, NDArray]:
        views, solve = self._views, self._model.run_solve_nonlinear
        writes = [
            (views[k], np.ravel(v)[None].repeat(count, 0)) for k, v in fixed.items() if k in views
        ]
        writes += [(views[k], v.reshape(count, -1)) for k, v in varying.items() if k in views]
        discrete = {k: [v] * count for k, v in fixed.items() if k not in views}
        discrete |= {
            k: v.tolist() if v.ndim == 1 else list(v) for k, v in varying.items() if k not in views
        }
        shapes = {name: variable.shape or () for name, variable in self.outputs.items()}
        table = np.empty((count, sum(map(math.prod, shapes.values()))))
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        columns = dict(zip(shapes, np.split(table, ends[:-1], axis=1), strict=True))
        reads = [(name, views.get(name), column) for name, column in columns.items()]
        for row in range(count):
            self.runs += 1
            for vector, start in self._state:
                vector[:] = start
            for variables, key, start in self._discrete_state:
                variables[key] = copy.deepcopy(start)
            for view, rows in writes:
                view[:] = rows[row]
            for name, entries in discrete.items():
                self._problem.set_val(self._own[name], copy.deepcopy(entries[row]))
            try:
                solve()
            except Exception as error:
                raise FailedRun(row, f"{type(error).__name__}: {error}") from error
            for name, source, column in reads:
                column[row] = np.ravel(self._problem[self._own[name]]) if source is None else source
            if not np.isfinite(table[row]).all():
                name = next(
                    k for k, column in columns.items() if not np.isfinite(column[row]).all()
                )
                raise FailedRun(row, f"output {name!r} is not finite.")
        return {name: column.reshape(count, *shapes[name]) for name, column in columns.items()}

    def _apply(
        self, values: Mapping[str, Any], names: Mapping[str, str | None], known: set[str]
    ) -> None:
        for given, value in values.items():
            theirs = given if given in known else names.get(given) or given
            if theirs not in known:
                raise ValueError(
                    f"`values` sets {given!r}, which is not a variable of {self._name}. "
                    + suggestion(given, known)
                )
            self._problem.set_val(theirs, copy.deepcopy(value))

    def _why_not_free(self, name: str, free: Mapping[str, Any], promoted: Mapping[str, Any]) -> str:
        if name in promoted["input"]:
            source = self._model.get_source(name).removeprefix("model.")
            return (
                f"input {name!r} is connected inside {self._name}, to {source!r}, so setting it "
                "would have no effect. Use an input that nothing in the model computes."
            )
        if name in promoted["output"]:
            return f"{name!r} is computed by {self._name}, so setting it would have no effect."
        return f"{name!r} is not an input of {self._name}. {suggestion(name, free)}"

    def _describe(self, ours: str) -> Variable:
        source, vector = self._model.get_source(self._own[ours]), self._model._outputs
        if not vector._contains_abs(source):
            value = copy.deepcopy(self._problem[self._own[ours]])
            numeric = is_numeric(value) or isinstance(value, bool | np.bool_)
            return Variable(np.shape(value) if numeric else None, None, value, discrete=True)
        self._views[ours] = view = vector._abs_get_val(source, flat=True)
        own = self._model._var_allprocs_abs2meta["output"][source]
        shape = () if own["shape"] == (1,) else own["shape"]
        return Variable(shape, own["units"], view.reshape(shape).copy())


def _all(model: System) -> list[System]:
    return list(model.system_iter(recurse=True))
