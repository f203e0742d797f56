"""Runs samples of an OpenMDAO system, each from the same starting state."""

import contextlib
import itertools
import math
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openmdao.api as om
from numpy.typing import NDArray
from openmdao.utils.shell_proc import ShellProc

from ...inputs.space import Variable
from ...models.batch import Batch, FailedRun, ended_by
from ...models.copying import faithful_copy
from ...models.failures import changed_shape, sample_at
from ...models.protocol import Context, Partials, Runner, suggestion
from ...models.store.encoding import comparable
from ...models.wiring import is_numeric
from ...statistics.elements import positions, whole_name
from .. import compat
from .inner_constraints import OpenEqualities, constraints_of
from .inner_derivatives import Rows, directional_derivatives, inventory_of, survey_partials
from .inner_problem import check_optimizers, new_problem, optimizers, set_up
from .inner_state import StartingState
from .inner_variables import free_variables, promoted, set_values, why_not_free, with_units
from .on_ranks import OnRanks
from .system_survey import external_files, settings_of

NO_FORMULAS = (
    "A statistic takes the name of an output, not a formula. Compute that in the model, as with an "
    "ExecComp."
)


@dataclass(frozen=True)
class Wrapped:
    """What a runner is opened with, besides its system or its Problem."""

    name: str
    names: Mapping[str, str | None]
    values: Mapping[str, Any]
    #: A typical value of each input, or None.
    inputs: Mapping[str, Any]
    outputs: Sequence[str]
    context: Context
    #: Whether an input without a shape takes that of its typical value.
    gives_shapes: bool = True


class SystemRunner(Runner):
    """Writes to and reads from the Problem's own vectors, which is faster than ``set_val``."""

    problem: om.Problem

    def __init__(self, source: Any, wrapped: Wrapped) -> None:
        name, names, inputs, outputs = wrapped.name, wrapped.names, wrapped.inputs, wrapped.outputs
        self._built, self._name, self._wrapped = source, name, wrapped
        self.own_names = own = {ours: names.get(ours, ours) for ours in inputs}
        chosen = [ours for ours in outputs if ours not in names and whole_name(ours) != ours]
        wholes = {ours: whole_name(ours) if ours in chosen else ours for ours in outputs}
        own |= {ours: names.get(whole, whole) for ours, whole in wholes.items()}
        taken = {ours: theirs for ours in inputs if (theirs := own[ours]) is not None}
        if len(set(taken.values())) < len(taken):
            raise ValueError(f"`names` of {name} sends two inputs to the same variable: {taken}.")
        self._typical = {theirs: inputs[ours] for ours, theirs in taken.items()}
        self._units = {taken[k]: units for k, units in wrapped.context.units.items() if k in taken}
        self._set_up()
        self._damaged = False
        self._partials: dict[tuple[tuple[str, ...], ...], Partials] = {}

        free = free_variables(self._model)
        for theirs in taken.values():
            if theirs not in free:
                raise ValueError(why_not_free(self._model, name, theirs))
        computed = promoted(self._model, "output") - free.keys()
        for ours in outputs:
            if own[ours] not in computed and own[ours] not in free:
                advice = suggestion(own[ours] or ours, computed)
                if set(wholes[ours]) & set("[(+*/<>"):
                    advice = NO_FORMULAS
                raise ValueError(f"{own[ours] or ours!r} is not an output of {name}. {advice}")

        self._views = self._find_views()
        self.inputs = {ours: self._describe(ours) for ours in taken}
        self.outputs = {ours: self._describe(ours) for ours in outputs}
        #: The flat places of the outputs that are some elements of a variable.
        self._chosen: dict[str, NDArray] = {}
        for ours, variable in self.outputs.items():
            if variable.shape is None:
                raise TypeError(
                    f"output {ours!r} of {name} must be real numbers, not {variable.default!r}."
                )
            if ours in chosen:
                places = positions(ours, variable.shape)
                self._chosen[ours], default = places.ravel(), np.ravel(variable.default)[places]
                self.outputs[ours] = replace(variable, shape=places.shape, default=default)
        self._find_constraints()
        # Under MPI only the first rank asks for these, and all must help to find them.
        self._settings = self._find_settings() if self._ranks else None
        self._inventory = inventory_of(self._model, all_ranks=True) if self._ranks else None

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
        views, restore, chosen = self._views, self._state.restore, self._chosen
        solve = self._ranks.solving(self._solve, views, self.inputs) if self._ranks else self._solve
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
            except Exception as error:
                # OpenMDAO's solvers would keep a stale Jacobian until the next setup.
                self._damaged = not self._ranks and compat.was_linearizing(error)
                failed = FailedRun.raised(error)
                break
            except KeyboardInterrupt as interrupt:
                _end_external_program(interrupt)
                raise
            for name, source, column in reads:
                value = np.asarray(self._discrete(name)) if source is None else source
                value = value.ravel()[chosen[name]] if name in chosen else value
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
        return self._settings or self._find_settings()

    def option_names(self) -> dict[str, list[str]]:
        """Those of each part, by its path in the private Problem."""
        if self._ranks:
            return self._ranks.option_names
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
            self._partials[key] = self._survey(of, wrt)
        return self._partials.get(key, Partials())

    def derivatives(self, tangents: Mapping[str, Any]) -> dict[str, NDArray]:
        seeds = {self._source(name): tangent for name, tangent in tangents.items()}
        found = self._totals([self._rows(name) for name in self.outputs], seeds)
        return dict(zip(self.outputs, found, strict=True))

    def _survey(self, of: Sequence[str], wrt: Sequence[str]) -> Partials:
        return survey_partials(self._model, of, wrt, self._inventory)

    def _totals(self, rows: Sequence[Rows], seeds: Mapping[str, Any]) -> list[NDArray]:
        return (self._ranks.totals if self._ranks else directional_derivatives)(
            self.problem, rows, seeds
        )

    def _rows(self, ours: str) -> Rows:
        return Rows(self._source(ours), self._chosen.get(ours, np.arange(self._views[ours].size)))

    def _source(self, ours: str) -> str:
        return self._model.get_source(self.own_names[ours])

    def _solve(self) -> None:
        self._model.run_solve_nonlinear()
        check_optimizers(self._optimizers)

    def _prepare(self, shapes_from: Mapping[str, Any]) -> None:
        """Bring the Problem through its final setup, for the first time or again."""
        if not hasattr(self, "problem"):
            context = self._wrapped.context
            self.problem = new_problem(self._built, context.model_options, context.comm)
        values, names = self._wrapped.values, self._wrapped.names
        units = {k: own for k, value in values.items() if (own := with_units(value)[1])}
        units = {names.get(k) or k: own for k, own in units.items()} | units | self._units
        given = {name for name, value in self._typical.items() if value is not None}
        given |= {*values, *(names.get(k) or k for k in values)}
        set_up(self.problem, self._name, shapes_from, units, given)

    def _set_up(self) -> None:
        """Set the Problem up, give it the user's values, and note the state to return to."""
        names, values = self._wrapped.names, self._wrapped.values
        plain = {given: with_units(value)[0] for given, value in values.items()}
        typical = self._typical if self._wrapped.gives_shapes else {}
        self._prepare(typical | {names.get(k) or k: v for k, v in plain.items()} | plain)
        self._model = self.problem.model
        self._ranks = OnRanks(self._model) if self.problem.comm.size > 1 else None
        if self._ranks:
            compat.keep_dataflow_graph(self._model)
        set_values(self.problem, self._name, values, names)
        self._state, self._optimizers = StartingState(self._model), optimizers(self._model)

    def _find_constraints(self) -> None:
        sources = {ours: self._source(ours) for ours in self._views}
        #: Those that the system declares for itself.
        self.constraints = constraints_of(self._model, sources)
        watched = [] if self._wrapped.context.is_low_fidelity or self._ranks else self.constraints
        self._equalities = OpenEqualities(self._name, watched, self.outputs)

    def _find_settings(self) -> dict[str, Any]:
        free = free_variables(self._model).keys() - self._typical.keys()
        fixed = {name: self._value(name) for name in sorted(free)}
        own = self.own_names.items()
        renamed = {ours: theirs for ours, theirs in own if theirs not in (ours, whole_name(ours))}
        values = self._wrapped.values
        parts = settings_of(self._model)
        if self._ranks:
            parts = self._ranks.merged({k: comparable(v, depth=0) for k, v in parts.items()})
        return {**parts, **fixed, "`names`": renamed, "`values`": values}

    def _find_views(self) -> dict[str, NDArray]:
        """The memory of each continuous variable's source, flat."""
        vector = compat.outputs_of(self._model)
        sources = {k: self._model.get_source(v) for k, v in self.own_names.items() if v is not None}
        if self._ranks:
            return self._ranks.copies(sources)
        return {
            ours: compat.view(vector, source)
            for ours, source in sources.items()
            if compat.holds(vector, source)
        }

    def _discrete(self, ours: str) -> Any:
        return self._value(self.own_names[ours])

    def _value(self, name: Any) -> Any:
        if self._ranks:
            return self._ranks.value(self.problem, name)
        return self.problem.get_val(name, get_remote=True)

    def _describe(self, ours: str) -> Variable:
        if ours not in self._views:
            value = faithful_copy(self._discrete(ours))
            numeric = is_numeric(value) or isinstance(value, bool | np.bool_)
            return Variable(np.shape(value) if numeric else None, None, value, discrete=True)
        own = compat.output_metadata(self._model)[self._source(ours)]
        shape = own["global_shape"] if self._ranks else own["shape"]
        shape = () if shape == (1,) else shape
        return Variable(shape, own["units"], self._views[ours].reshape(shape).copy())


def _end_external_program(interrupt: KeyboardInterrupt) -> None:
    """Ctrl-C does not reach an ExternalCodeComp's program, which would go on writing its files."""
    for frame, _ in traceback.walk_tb(interrupt.__traceback__):
        if isinstance(program := frame.f_locals.get("self"), ShellProc):
            with contextlib.suppress(AttributeError, OSError):
                program.terminate()
