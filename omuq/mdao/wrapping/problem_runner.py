"""Runs samples of a finished Problem: its model once, or its whole optimization."""

import contextlib
import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...models.protocol import Partials
from .. import compat
from .built_problem import build_problem
from .declarations import Declarations, Declared
from .inner_constraints import OpenEqualities
from .inner_derivatives import Rows
from .inner_problem import check_optimizer, failures_exposed, finish_setup
from .inner_state import StartingState
from .inner_variables import free_variables
from .system_runner import SystemRunner, Wrapped

#: A limit is active within this share of its variable's size, or of what the design moves it by.
ACTIVE = 1e-5


class ProblemRunner(SystemRunner):
    """Each sample starts from the values that the build function has left.

    The ``carried`` constraints, by their names, are the business of an outer Problem.
    """

    _is_strict = True

    def __init__(self, build: Any, wrapped: Wrapped, carried: Sequence[str] = ()) -> None:
        self._carried = carried
        super().__init__(build, wrapped)

    def option_names(self) -> dict[str, list[str]]:
        """None, since the Problem has ``model_options`` of its own."""
        return {}

    def _prepare(self, shapes_from: Mapping[str, Any]) -> None:
        self.problem = build_problem(self._built, self._name, self._wrapped.context)
        finish_setup(self.problem, self._name, shapes_from, strict=self._is_strict)

    def _find_constraints(self) -> None:
        super()._find_constraints()
        self.constraints = [own for own in self.constraints if own.name not in self._carried]
        self._equalities.keep_to(self.constraints)


class OptimizingRunner(ProblemRunner):
    """The Problem's driver chooses anew the design variables that the study does not set.

    A sample starts from the optimum at the build function's own values, whatever ran before it. If
    it fails from there, it starts again from those values.
    """

    # An optimizer may pass through designs at which a solver falls short.
    _is_strict = False
    step = 1e-4

    def __init__(self, build: Any, wrapped: Wrapped, carried: Sequence[str] = ()) -> None:
        super().__init__(build, wrapped, carried)
        for name in sorted(wrapped.context.random - wrapped.context.design):
            if name in self._views and self._source(name) in self._taken_over:
                raise ValueError(
                    f"random input {name!r} is a design variable of {self._name}, whose driver "
                    "would overwrite it. Make it a design input too, which fixes it."
                )

    def run(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], count: int, go_on: bool
    ) -> Any:
        if self._state is self._cold:
            self._cold.restore()
            with contextlib.suppress(Exception):
                self._optimize()
                self._is_warm = True
            if not self._is_warm:
                self._cold.restore()
            self._state = StartingState(self._model)
        return super().run(fixed, varying, count, go_on)

    def settings(self) -> dict[str, Any]:
        driver, declared = self.problem.driver, self._declared
        options = {k: v for k, v in driver.options.items() if k in ("optimizer", "tol", "maxiter")}
        limits = {
            own.name: [own.rows.places, own.limit("lower"), own.limit("upper")]
            for own in (*self._recourse, *self._held)
        }
        objective = [[own.output, own.meta["total_scaler"]] for own in declared.objectives.values()]
        told = [type(driver).__name__, options, dict(getattr(driver, "opt_settings", {}))]
        return self._first_settings | {
            "its driver": told,
            "its limits": limits,
            "its objective": objective,
        }

    def partials(self, inputs: tuple[str, ...], outputs: tuple[str, ...] = ()) -> Partials:
        if not (own := super().partials(inputs, outputs)).possible:
            return own
        of = [*map(self._source, outputs or self.outputs), *(own.source for own in self._held)]
        wrt = [*map(self._source, inputs), *(own.source for own in self._recourse)]
        own = self._survey(of, wrt)._replace(complete=False)
        if beyond := [name for name in outputs or self.outputs if not self._has_multipliers(name)]:
            lack = f"multipliers give those of its objective, and not of {beyond[0]!r}"
            return own._replace(obstacle=lack, lack=lack, all_approximated=False)
        return own

    def derivatives(self, tangents: Mapping[str, Any]) -> dict[str, NDArray]:
        """By the envelope theorem, from the multipliers of the active limits (Fiacco 1983)."""
        seeds = {self._source(name): tangent for name, tangent in tangents.items()}
        given = next(iter(seeds.values())).shape[1]
        free = [(own.source, own.rows.places[~self._is_on_limit(own)]) for own in self._recourse]
        width, start = given + sum(len(places) for _, places in free), given
        seeds = {
            k: sparse.hstack([v, sparse.csc_array((v.shape[0], width - given))], "csc")
            for k, v in seeds.items()
        }
        for source, places in free:
            at, start = (places, start + np.arange(len(places))), start + len(places)
            shape = compat.output_metadata(self._model)[source]["global_size"], width
            seeds[source] = seeds.get(source, 0) + sparse.csc_array(
                (np.ones(len(places)), at), shape
            )
        held = [own.rows for own in self._held]
        found = self._totals([*map(self._rows, self.outputs), *held], seeds)
        sizes = np.concatenate([np.zeros(0), *(np.abs(self._at(Rows(*own))) for own in free)])
        sizes = np.maximum(sizes, sizes.mean() if sizes.any() else 1.0)
        active = [np.empty((0, width))]
        for own, rows in zip(self._held, found[len(self.outputs) :], strict=True):
            reach = np.abs(rows[:, given:]) @ sizes
            active.append(rows[self._is_on_limit(own, reach)])
        limits = np.vstack(active)
        # How the free variables follow the inputs along the active limits. At an optimum, any such
        # move gives the objective the same slope.
        norms = np.linalg.norm(limits[:, given:] * sizes, axis=1, keepdims=True)
        limits = limits / np.where(norms > 0, norms, np.inf)
        follows = (
            -sizes[:, None]
            * np.linalg.lstsq(limits[:, given:] * sizes, limits[:, :given], 1e-10)[0]
        )
        pairs = zip(self.outputs, found, strict=False)
        return {name: rows[:, :given] + rows[:, given:] @ follows for name, rows in pairs}

    def _set_up(self) -> None:
        super()._set_up()
        problem, free = self.problem, free_variables(self._model)
        self._declared = declared = Declarations(problem)
        if not (problem.driver.supports["optimization"] and declared.objectives):
            raise ValueError(
                f"{self._name} has nothing to optimize in each sample. Give its Problem an "
                "objective, and a driver such as om.ScipyOptimizeDriver."
            )
        fixed = {free[name] for name in self._typical if name in free}
        self._taken_over = {own.source for own in declared.design.values()} & fixed
        self._recourse = [own for own in declared.design.values() if own.source not in fixed]
        if not self._recourse:
            raise ValueError(
                f"the study sets every design variable of {self._name}, so its driver has none to "
                "choose. Use run='model'."
            )
        self._moved = declared.downstream([own.source for own in self._recourse])
        limits = (own for own in declared.constraints.values() if own.name not in self._carried)
        self._held = [own for own in limits if own.source in self._moved]
        dropped = {*declared.design.values(), *declared.constraints.values()}
        compat.undeclare(
            self._model, [own.meta for own in dropped - {*self._recourse, *self._held}]
        )
        for option, value in (
            ("disp", False),
            ("print_results", False),
            ("singular_jac_behavior", "ignore"),
        ):
            if option in problem.driver.options:
                problem.driver.options[option] = value
        problem.final_setup()
        self._first_settings = self._find_settings()
        self._state = self._cold = StartingState(self._model)
        self._is_warm = False

    def _find_constraints(self) -> None:
        """Those that no design variable of its driver reaches are left open."""
        self.constraints = []
        self._equalities = OpenEqualities(self._name, [], self.outputs)
        for own in self._declared.constraints.values():
            if own not in self._held and own.name not in self._carried:
                warnings.warn(
                    f"the constraint {own.name!r} of {self._name} depends on no design variable "
                    "left to its driver, and is ignored. Declare it in the outer Problem.",
                    stacklevel=1,
                )

    def _solve(self) -> None:
        sample = [(self._views[k], self._views[k].copy()) for k in self.inputs if k in self._views]
        discrete = {k: self._discrete(k) for k in self.inputs if k not in self._views}
        try:
            self._optimize()
        except Exception:
            if not self._is_warm or self._ranks:
                raise
            self._cold.restore()
            for view, values in sample:
                view[:] = values
            for name, value in discrete.items():
                self.problem.set_val(self.own_names[name], value)
            self._optimize()

    def _optimize(self) -> None:
        # SciPy's driver prints a failure, whatever its options. Warnings would come at each sample.
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            self.problem.run_driver()
        check_optimizer(self.problem.driver, f"of {self._name}")
        with failures_exposed(self._model):
            super()._solve()

    def _has_multipliers(self, ours: str) -> bool:
        """Whether an output is the objective, or the equalities leave no choice in it."""
        source, places = self._rows(ours)
        equalities = sum(len(own.rows.places) for own in self._held if own.is_equality)
        if source not in self._moved or equalities >= sum(
            len(v.rows.places) for v in self._recourse
        ):
            return True
        objectives = (own.rows for own in self._declared.objectives.values())
        return any(
            source == own.source and np.array_equal(places, own.places) for own in objectives
        )

    def _at(self, rows: Rows) -> NDArray:
        return np.ravel(self.problem.get_val(rows.source, get_remote=True))[rows.places]

    def _is_on_limit(self, declared: Declared, reach: NDArray | None = None) -> NDArray:
        values = self._at(declared.rows)
        distance = np.minimum(values - declared.limit("lower"), declared.limit("upper") - values)
        return np.asarray(distance <= ACTIVE * (np.abs(values).max() if reach is None else reach))
