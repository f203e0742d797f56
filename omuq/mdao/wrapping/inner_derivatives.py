"""Total derivatives of a wrapped system, where it has its own."""

import contextlib
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import openmdao.api as om
from numpy.typing import NDArray
from openmdao.core.component import Component
from openmdao.core.system import System

from ...models.protocol import Partials
from .. import compat
from .inner_problem import roots
from .linear_solves import solve_linear, solves_directly


def declares_derivatives(
    model: om.Group, of: Collection[str], wrt: Collection[str], *, approximated: bool = False
) -> bool:
    """Whether partials are given all the way between these sources; ``approximated`` ones too.

    OpenMDAO takes an undeclared partial for zero, and runs a component again for each column of
    an approximated one.
    """
    systems = [system for root in roots(model) for system in root.system_iter(recurse=True)]
    if not approximated and any(map(_approximates, systems)):
        return False
    owners = (system for system in (model, *systems) if compat.approximates_totals(system))
    differenced = tuple(f"{system.pathname}.".lstrip(".") for system in owners)
    graph = compat.dataflow_graph(model)
    between = _between(model, of, wrt)
    for part in model.system_iter(recurse=True, typ=Component):
        if part.pathname not in between or (approximated and part.pathname.startswith(differenced)):
            continue
        ends = between & {*graph.pred[part.pathname], *graph.succ[part.pathname]}
        pairs = compat.declared_partials(part)
        declared = {name for pair in pairs if len(set(pair)) > 1 for name in pair}
        if not (part.matrix_free or ends <= declared):
            return False
    return True


def survey_partials(model: om.Group, of: Collection[str], wrt: Collection[str]) -> Partials:
    """Whether totals between these sources are worth trying. Only the parts on the way count.

    A single partial that is left out may well be zero, and is left to the check.
    """
    if not compat.uses_derivatives(model) or compat.approximates_totals(model):
        return Partials()
    between = _between(model, of, wrt)
    parts = [part for part in _components(model) if part.pathname in between]
    groups = filter(compat.approximates_totals, model.system_iter(recurse=True, typ=om.Group))
    owners = {f"{group.pathname}.": group for group in groups}
    missing, exact, approximated, differenced = [], [], [], []
    for part in parts:
        systems = [group for path, group in owners.items() if part.pathname.startswith(path)]
        if not (systems or _declares_any(part)):
            missing.append(part)
        inner = roots(compat.subproblem(part).model) if isinstance(part, om.SubmodelComp) else []
        systems += [s for root in inner for s in root.system_iter(recurse=True, include_self=True)]
        found = [s for s in (part, *systems) if _approximates(s) or compat.approximates_totals(s)]
        if found:
            approximated.append(part)
            if not all(map(compat.uses_complex_step, found)):
                differenced.append(part)
        elif not isinstance(part, om.ExecComp):
            exact.append(part)
    obstacle, whole = "", bool(parts) and len(approximated) == len(parts)
    if missing:
        obstacle = f"{_label(missing[0])} declares no partials"
    # OpenMDAO would run such a part for each of its inputs, uncounted, and it may be the dear one.
    elif whole or len(differenced) >= max(len(exact), 1):
        obstacle = f"{_label((differenced or parts)[0])} has approximated partials"
    lack = obstacle if missing else ""
    if not missing and whole and len(differenced) == len(parts):
        lack = "all its partials are finite differences"
    read = between & {name for name, source in compat.connections(model).items() if source in wrt}
    undeclared = bool(read) and not owners and not any(_declares_by(part, read) for part in parts)
    return Partials(True, declares_derivatives(model, of, wrt), obstacle, whole, lack, undeclared)


class Rows(NamedTuple):
    """Some elements of a source, by their flat places."""

    source: str
    places: NDArray


def directional_derivatives(
    problem: om.Problem, of: Sequence[Rows], tangents: Mapping[str, Any]
) -> list[NDArray]:
    """The derivatives of these elements along tangents of other sources, at the present solution.

    A tangent is sparse, of shape (size of its source, directions). A result is (rows, directions).
    """
    model, directions = problem.model, next(iter(tangents.values())).shape[1]
    derivatives = [np.zeros((len(rows.places), directions)) for rows in of]
    sources = {rows.source for rows in of}
    with warnings.catch_warnings(), _linearizing_only(model, sources, tangents):
        # An ExecComp tries a coloring that nobody asked for, and warns if it does not pay.
        warnings.filterwarnings("ignore", ".*Coloring was deactivated", om.DerivativesWarning)
        model.run_linearize()
    refine, mode = not solves_directly(model), compat.declared_mode(problem)
    if mode == "fwd" or (mode != "rev" and directions <= sum(map(len, derivatives))):
        for column in range(directions):
            seeds = {name: rows[:, [column]].toarray()[:, 0] for name, rows in tangents.items()}
            solved = solve_linear(model, "fwd", seeds, sources, refine)
            for (source, places), found in zip(of, derivatives, strict=True):
                found[:, column] = solved[source][places]
        return derivatives
    for (source, places), found in zip(of, derivatives, strict=True):
        size = compat.output_metadata(model)[source]["size"]
        for row, place in enumerate(places):
            solved = solve_linear(
                model, "rev", {source: np.eye(1, size, place)[0]}, tangents, refine
            )
            found[row] = sum(solved[name] @ tangent for name, tangent in tangents.items())
    return derivatives


@contextlib.contextmanager
def _linearizing_only(model: om.Group, of: Collection[str], wrt: Collection[str]) -> Iterator[None]:
    """Pass over the explicit parts off the way that would be run again for each of their inputs."""
    explicit = (part for part in _components(model) if isinstance(part, om.ExplicitComponent))
    parts = list(filter(compat.approximates_partials, explicit))
    between = _between(model, of, wrt) if parts else ()
    with compat.not_linearizing([part for part in parts if part.pathname not in between]):
        yield


def _components(model: om.Group) -> list[Component]:
    parts = model.system_iter(recurse=True, typ=Component)
    return [part for part in parts if not isinstance(part, om.IndepVarComp)]


def _declares_any(part: Component) -> bool:
    return part.matrix_free or any(of != wrt for of, wrt in compat.declared_partials(part))


def _declares_by(part: Component, inputs: Collection[str]) -> bool:
    own = {name for name in inputs if name.rpartition(".")[0] == part.pathname}
    declared = (wrt for _, wrt in compat.declared_partials(part))
    return bool(own) and (part.matrix_free or not own.isdisjoint(declared))


def _label(part: System) -> str:
    return repr(part.pathname.removeprefix("model.")) if "." in part.pathname else "it"


def _between(model: om.Group, of: Collection[str], wrt: Collection[str]) -> set[str]:
    graph = compat.dataflow_graph(model)
    return reachable(graph.succ, wrt) & reachable(graph.pred, of)


def _approximates(system: System) -> bool:
    if isinstance(system, om.ExecComp):
        # Its own complex steps only evaluate its formulas.
        return compat.was_given_partials(system)
    return compat.approximates_partials(system)


def reachable(neighbours: Mapping[str, Collection[str]], starts: Collection[str]) -> set[str]:
    """The nodes of a graph that these lead to, and themselves."""
    reached, pending = set(starts), list(starts)
    while pending:
        new = set(neighbours[pending.pop()]) - reached
        reached |= new
        pending += new
    return reached
