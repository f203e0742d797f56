"""Runs samples of an OpenMDAO system, each from the same starting state."""

import contextlib
import itertools
import math
import traceback
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from openmdao.core.system import System
from openmdao.utils.shell_proc import ShellProc

from ...inputs.space import Variable
from ...models.batch import Batch, FailedRun, ended_by
from ...models.copying import faithful_copy
from ...models.failures import changed_shape, sample_at
from ...models.protocol import Context, Partials, Runner, suggestion
from ...models.wiring import is_numeric
from .. import compat
from .inner_constraints import OpenEqualities, constraints_of
from .inner_derivatives import directional_derivatives, survey_partials
from .inner_problem import check_optimizers, new_problem, optimizers, set_up
from .inner_state import StartingState
from .system_survey import external_files, settings_of

NO_FORMULAS = (
    "A statistic takes the name of a whole output, not a formula or an element. Compute that in "
    "the model, as with an ExecComp."
)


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
        context: Context,
    ) -> None:
        self._name, self._names, self._values = name, names, values
        self.own_names = own = {ours: names.get(ours, ours) for ours in [*inputs, *outputs]}
        taken = {ours: theirs for ours in inputs if (theirs := own[ours]) is not None}
        if len(set(taken.values())) < len(taken):
            raise ValueError(f"`names` of {name} sends two inputs to the same variable: {taken}.")
        self._typical = {theirs: inputs[ours] for ours, theirs in taken.items()}
        self._units = {taken[ours]: own for ours, own in context.units.items() if ours in taken}
        self.problem = new_problem(system, context.model_options)
        self._model = self.problem.model
        self._set_up()
        self._damaged = False
        self._partials: dict[tuple[tuple[str, ...], ...], Partials] = {}

        free = dict(self.problem.list_indep_vars(out_stream=None))
        for theirs in taken.values():
            if theirs not in free:
                raise ValueError(self._why_not_free(theirs, free))
        computed = self._promoted("output") - free.keys()
        for ours in outputs:
            if own[ours] not in computed and own[ours] not in free:
                advice = suggestion(own[ours] or ours, computed)
                if set(ours) & set("[(+*/<>"):
                    advice = NO_FORMULAS
                raise ValueError(f"{own[ours] or ours!r} is not an output of {name}. {advice}")

        self._views = self._find_views()
        self.inputs = {ours: self._describe(ours) for ours in taken}
        self.outputs = {ours: self._describe(ours) for ours in outputs}
        for ours, variable in self.outputs.items():
            if variable.shape is None:
                raise TypeError(
                    f"output {ours!r} of {name} must be real numbers, not {variable.default!r}."
                )
        self._is_low_fidelity = context.is_low_fidelity
        self._find_constraints()

    def run(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], count: int, go_on: bool
    ) -> Batch:
        if not self._state.is_intact():
            raise ValueError(
                f"a part of {self._name} has since been set up in another Problem or model. Pass "
                "a factory that builds it all anew at each call."
            )
        if self._damaged:
            self._set_up()
            self._views, self._damaged = self._find_views(), False
            self._find_constraints()
        views, solve, restore = self._views, self._model.run_solve_nonlinear, self._state.restore
        constants = [(views[k], np.ravel(v)) for k, v in fixed.items() if k in views]
        writes = [(views[k], v.reshape(count, -1)) for k, v in varying.items() if k in views]
        discrete = {k: [v] * count for k, v in fixed.items() if k not in views}
        discrete |= {
            k: v.tolist() if v.ndim == 1 else list(v) for k, v in varying.items() if k not in views
        }
        shapes = {name: variable.shape or () for name, variable in self.outputs.items()}
        table = np.empty((count, sum(map(math.prod, shapes.values()))))
        edges = itertools.pairwise(itertools.accumulate(map(math.prod, shapes.values()), initial=0))
        columns = {name: table[:, slice(*ends)] for name, ends in zip(shapes, edges, strict=True)}
        reads = [(name, views.get(name), column) for name, column in columns.items()]
        failed = None
        for row in range(count):
            restore()
            for view, value in constants:
                view[:] = value
            for view, rows in writes:
                view[:] = rows[row]
            for name, entries in discrete.items():
                self.problem.set_val(self.own_names[name], faithful_copy(entries[row]))
            try:
                solve()
                check_optimizers(self._optimizers)
            except Exception as error:
                # OpenMDAO's solvers would keep a stale Jacobian until the next setup.
                self._damaged = compat.was_linearizing(error)
                failed = FailedRun.raised(error)
                break
            except KeyboardInterrupt as interrupt:
                _end_external_program(interrupt)
                raise
            for name, source, column in reads:
                value = np.asarray(self.problem[self.own_names[name]]) if source is None else source
                if value.size != column.shape[1]:
                    sample = sample_at(fixed, varying, row)
                    raise changed_shape(name, self._name, value.shape, shapes[name], sample)
                column[row] = value.ravel()
            if not np.isfinite(table[row]).all():
                bad = (k for k, column in columns.items() if not np.isfinite(column[row]).all())
                failed = FailedRun.not_finite(next(bad))
                break
            self._equalities.observe(fixed, varying, row, table[row])
        outputs = {name: column.reshape(count, *shapes[name]) for name, column in columns.items()}
        return ended_by(failed, row, outputs) if failed else Batch(count, outputs)

    def settings(self) -> dict[str, Any]:
        free = self.problem.list_indep_vars(out_stream=None)
        fixed = {name: meta["val"] for name, meta in free if name not in self._typical}
        renamed = {ours: theirs for ours, theirs in self.own_names.items() if ours != theirs}
        return {**settings_of(self._model), **fixed, "`names`": renamed, "`values`": self._values}

    def option_names(self) -> dict[str, list[str]]:
        """Those of each part, by its path in the private Problem."""
        parts = self._model.system_iter(recurse=True)
        return {part.pathname: list(part.options) for part in parts if part.name != compat.AUTO_IVC}

    def has_variable(self, name: str) -> bool:
        return super().has_variable(name) or compat.is_promoted_name(self._model, name)

    def external_files(self) -> list[str] | None:
        return external_files(self._model)

    def partials(self, inputs: tuple[str, ...], outputs: tuple[str, ...] = ()) -> Partials:
        key = outputs or tuple(self.outputs), inputs
        if key not in self._partials and self._views.keys() >= {*inputs, *self.outputs}:
            of, wrt = ([self._source(name) for name in names] for names in key)
            self._partials[key] = survey_partials(self._model, of, wrt)
        return self._partials.get(key, Partials())

    def derivatives(self, tangents: Mapping[str, Any]) -> dict[str, NDArray]:
        sizes = {self._source(name): self._views[name].size for name in self.outputs}
        seeds = {self._source(name): tangent for name, tangent in tangents.items()}
        found = directional_derivatives(self.problem, sizes, seeds)
        return {name: found[self._source(name)] for name in self.outputs}

    def _source(self, ours: str) -> str:
        return self._model.get_source(self.own_names[ours])

    def _set_up(self) -> None:
        """Set the Problem up, give it the user's values, and note the state to return to."""
        renamed = {self._names.get(given) or given: v for given, v in self._values.items()}
        set_up(self.problem, self._name, {**self._typical, **renamed, **self._values}, self._units)
        known = self._promoted("input") | self._promoted("output")
        for given, value in self._values.items():
            theirs = given if given in known else self._names.get(given) or given
            if theirs not in known:
                raise ValueError(
                    f"`values` sets {given!r}, which is not a variable of {self._name}. "
                    + suggestion(str(given), known)
                )
            try:
                self.problem.set_val(theirs, faithful_copy(value))
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"`values` of {self._name} cannot set {given!r} to {value!r}: {error}"
                ) from None
        self._state, self._optimizers = StartingState(self._model), optimizers(self._model)

    def _find_constraints(self) -> None:
        sources = {ours: self._source(ours) for ours in self._views}
        #: Those that the system declares for itself.
        self.constraints = constraints_of(self._model, sources)
        watched = [] if self._is_low_fidelity else self.constraints
        self._equalities = OpenEqualities(self._name, watched, self.outputs)

    def _promoted(self, kind: str) -> set[str]:
        names = (meta["prom_name"] for meta in self._model.get_io_metadata(kind, []).values())
        return {name for name in names if not name.startswith(f"{compat.AUTO_IVC}.")}

    def _why_not_free(self, name: str, free: Mapping[str, Any]) -> str:
        if name in self._promoted("input"):
            source = compat.promoted_name(self._model, self._model.get_source(name), "output")
            instead = repr(source) if source in free else "an input that nothing in it computes"
            to = "the output of that name" if source == name else repr(source)
            return (
                f"input {name!r} is connected inside {self._name}, to {to}, so setting it would "
                f"have no effect. Use {instead}."
            )
        if name in self._promoted("output"):
            return f"{name!r} is computed by {self._name}, so setting it would have no effect."
        advice = suggestion(name, free)
        if not advice.endswith("?"):
            advice += (
                f" SystemModel's `names` maps {name!r} to the model's own name, or to None if the "
                "model does without it."
            )
        return f"{name!r} is not an input of {self._name}. {advice}"

    def _find_views(self) -> dict[str, NDArray]:
        """The memory of each continuous variable's source, flat."""
        vector = compat.outputs_of(self._model)
        sources = {k: self._model.get_source(v) for k, v in self.own_names.items() if v is not None}
        return {
            ours: compat.view(vector, source)
            for ours, source in sources.items()
            if compat.holds(vector, source)
        }

    def _describe(self, ours: str) -> Variable:
        if ours not in self._views:
            value = faithful_copy(self.problem[self.own_names[ours]])
            numeric = is_numeric(value) or isinstance(value, bool | np.bool_)
            return Variable(np.shape(value) if numeric else None, None, value, discrete=True)
        own = compat.output_metadata(self._model)[self._source(ours)]
        shape = () if own["shape"] == (1,) else own["shape"]
        return Variable(shape, own["units"], self._views[ours].reshape(shape).copy())


def _end_external_program(interrupt: KeyboardInterrupt) -> None:
    """Ctrl-C does not reach an ExternalCodeComp's program, which would go on writing its files."""
    for frame, _ in traceback.walk_tb(interrupt.__traceback__):
        if isinstance(program := frame.f_locals.get("self"), ShellProc):
            with contextlib.suppress(AttributeError, OSError):
                program.terminate()
