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


class Part(NamedTuple):
    """What a component says of its partials, in a form that another MPI rank can be sent."""

    label: str
    #: The pairs of absolute names, (of, wrt), or None if it is matrix-free.
    pairs: frozenset[tuple[str, str]] | None
    is_formula: bool
    #: Whether a group around it approximates its totals.
    is_covered: bool
    #: For each system that approximates on its behalf, whether that takes complex steps.
    complex_steps: tuple[bool, ...]


class Inventory(NamedTuple):
    """The components of a model by their paths, and whether any system approximates partials."""

    parts: dict[str, Part]
    approximates: bool


def inventory_of(model: om.Group, *, all_ranks: bool = False) -> Inventory:
    """That of the systems on this rank, or on ``all_ranks``, which must then all call it."""
    groups = model.system_iter(recurse=True, include_self=True, typ=om.Group)
    owners = {f"{g.pathname}.".lstrip("."): g for g in filter(compat.approximates_totals, groups)}
    parts = {}
    for part in _components(model):
        around = [group for path, group in owners.items() if part.pathname.startswith(path)]
        inner = roots(compat.subproblem(part).model) if isinstance(part, om.SubmodelComp) else []
        inside = [s for root in inner for s in root.system_iter(recurse=True, include_self=True)]
        systems = part, *around, *inside
        found = [s for s in systems if _approximates(s) or compat.approximates_totals(s)]
        declared = frozenset((of, wrt) for of, wrt in compat.declared_partials(part) if of != wrt)
        parts[part.pathname] = Part(
            _label(part),
            None if part.matrix_free else declared,
            isinstance(part, om.ExecComp),
            bool(around),
            tuple(map(compat.uses_complex_step, found)),
        )
    every = (system for root in roots(model) for system in root.system_iter(recurse=True))
    own = Inventory(parts, any(map(_approximates, every)))
    if not all_ranks:
        return own
    ranks = model.comm.allgather(own)
    parts = {path: part for rank in ranks for path, part in rank.parts.items()}
    return Inventory(parts, any(rank.approximates for rank in ranks))


def declares_derivatives(
    model: om.Group,
    of: Collection[str],
    wrt: Collection[str],
    *,
    approximated: bool = False,
    inventory: Inventory | None = None,
) -> bool:
    """Whether partials are given all the way between these sources; ``approximated`` ones too.

    OpenMDAO takes an undeclared partial for zero, and runs a component again for each column of
    an approximated one.
    """
    inventory = inventory or inventory_of(model)
    if not approximated and inventory.approximates:
        return False
    graph = compat.dataflow_graph(model)
    between = _between(model, of, wrt)
    for path, part in inventory.parts.items():
        if path not in between or part.pairs is None or (approximated and part.is_covered):
            continue
        ends = between & {*graph.pred[path], *graph.succ[path]}
        if not ends <= {name for pair in part.pairs for name in pair}:
            return False
    return True


def survey_partials(
    model: om.Group, of: Collection[str], wrt: Collection[str], inventory: Inventory | None = None
) -> Partials:
    """Whether totals between these sources are worth trying. Only the parts on the way count.

    A single partial that is left out may well be zero, and is left to the check. A model on several
    ranks needs the ``inventory`` of them all.
    """
    if not compat.uses_derivatives(model) or compat.approximates_totals(model):
        return Partials()
    between, inventory = _between(model, of, wrt), inventory or inventory_of(model)
    by_path = {path: part for path, part in inventory.parts.items() if path in between}
    parts = list(by_path.values())
    missing = [part for part in parts if part.pairs == frozenset() and not part.is_covered]
    approximated = [part for part in parts if part.complex_steps]
    differenced = [part for part in approximated if not all(part.complex_steps)]
    exact = [part for part in parts if not (part.complex_steps or part.is_formula)]
    obstacle, whole = "", bool(parts) and len(approximated) == len(parts)
    if missing:
        obstacle = f"{missing[0].label} declares no partials"
    # OpenMDAO would run such a part for each of its inputs, uncounted, and it may be the dear one.
    elif whole or len(differenced) >= max(len(exact), 1):
        obstacle = f"{(differenced or parts)[0].label} has approximated partials"
    lack = obstacle if missing else ""
    if not missing and whole and len(differenced) == len(parts):
        lack = "all its partials are finite differences"
    read = between & {name for name, source in compat.connections(model).items() if source in wrt}
    undeclared = bool(read) and not any(part.is_covered for part in inventory.parts.values())
    undeclared = undeclared and not any(_declares_by(*own, read) for own in by_path.items())
    complete = declares_derivatives(model, of, wrt, inventory=inventory)
    return Partials(True, complete, obstacle, whole, lack, undeclared)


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


def _declares_by(path: str, part: Part, inputs: Collection[str]) -> bool:
    own = {name for name in inputs if name.rpartition(".")[0] == path}
    return bool(own) and (part.pairs is None or not own.isdisjoint(wrt for _, wrt in part.pairs))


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
