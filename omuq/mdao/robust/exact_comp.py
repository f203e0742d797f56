"""The responses of a finished Problem that no random input reaches."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.system import System
from scipy import sparse

from .. import compat
from ..exposed import exposed
from ..wrapping.declarations import Declared
from ..wrapping.inner_derivatives import directional_derivatives, survey_partials
from ..wrapping.inner_problem import failures_exposed
from ..wrapping.inner_state import StartingState


class ExactComp(om.ExplicitComponent):
    """Runs only those parts of the Problem that lie ``upstream`` of the responses.

    ``responses`` has them by the names of its outputs. It takes the Problem for itself.
    """

    def __init__(
        self,
        problem: om.Problem,
        design: Collection[Declared],
        responses: Mapping[str, Declared],
        upstream: Collection[str],
    ) -> None:
        super().__init__()
        self._inner, self._carried_responses = problem, responses
        self._design = {exposed(own.variable): own for own in design if own.source in upstream}
        for part, is_needed in _parts(problem.model, upstream):
            if not is_needed:
                compat.switch_off(part)
        self._start = StartingState(problem.model)
        self._latest: bytes | None = None

    def setup(self) -> None:
        for name, own in self._design.items():
            self.add_input(name, self._inner.get_val(own.source), units=own.of_source["units"])
        for name, own in self._carried_responses.items():
            self.add_output(name, shape=len(own.rows.places), units=own.of_source["units"])
        if self._design:
            kinds = self._carried_responses, self._design
            of, wrt = ([own.source for own in kind.values()] for kind in kinds)
            own_partials = survey_partials(self._inner.model, of, wrt)
            is_exact = own_partials.possible and not own_partials.lack
            self.declare_partials("*", "*", method="exact" if is_exact else "fd")
            self._is_exact = is_exact

    def compute(self, inputs: Any, outputs: Any) -> None:
        self._run(inputs)
        for name, own in self._carried_responses.items():
            outputs[name] = np.ravel(self._inner.get_val(own.source))[own.rows.places]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        if not (self._design and self._is_exact):
            return
        self._run(inputs)
        edges = np.cumsum([0, *(inputs[name].size for name in self._design)])
        every, spans = sparse.eye_array(edges[-1], format="csr"), map(slice, edges, edges[1:])
        columns = dict(zip(self._design, spans, strict=True))
        seeds = {own.source: every[columns[name]].tocsc() for name, own in self._design.items()}
        rows = [own.rows for own in self._carried_responses.values()]
        found = directional_derivatives(self._inner, rows, seeds)
        for of, jacobian in zip(self._carried_responses, found, strict=True):
            for wrt, span in columns.items():
                partials[of, wrt] = jacobian[:, span]

    def _run(self, inputs: Any) -> None:
        # A driver runs its model again at one design, to see how errors pass through it.
        if (design := inputs.asarray().tobytes()) == self._latest:
            return
        self._latest, model = None, self._inner.model
        self._start.restore()
        for name, own in self._design.items():
            compat.view(compat.outputs_of(model), own.source)[:] = inputs[name].ravel()
        with failures_exposed(model):
            model.run_solve_nonlinear()
        self._latest = design


def needed_parts(model: om.Group, upstream: Collection[str]) -> set[str]:
    """These variables and components, and all that a solver runs together with them."""
    needed = (part for part, is_needed in _parts(model, upstream) if is_needed)
    systems = (own for part in needed for own in part.system_iter(include_self=True))
    return {*upstream, *(own.pathname for own in systems)}


def _parts(system: System, upstream: Collection[str]) -> Iterator[tuple[System, bool]]:
    """The smallest systems that can be run or passed over, each with whether it is needed."""
    is_needed = any(own.pathname in upstream for own in system.system_iter(include_self=True))
    is_divisible = (
        isinstance(system, om.Group)
        and isinstance(system.nonlinear_solver, om.NonlinearRunOnce)
        and isinstance(system.linear_solver, om.LinearRunOnce)
        and not compat.approximates_totals(system)
    )
    if is_divisible and (is_needed or not system.pathname):
        for child in system.system_iter(recurse=False):
            yield from _parts(child, upstream)
    else:
        yield system, is_needed or isinstance(system, om.IndepVarComp)
