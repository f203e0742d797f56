"""The private Problem that holds a wrapped system."""

import itertools
import os
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import openmdao.api as om
import openmdao.core.problem
from openmdao.core.system import System
from openmdao.utils.mpi import FakeComm

_numbers = itertools.count()


def new_problem(system: System) -> om.Problem:
    """A Problem around the system that writes no files."""
    # Setting up a Problem empties the reports of any other with the same name.
    label = f"omuq_{os.getpid()}_{next(_numbers)}"
    problem = om.Problem(name=label, reports=False, comm=FakeComm())
    # The user's later Problems are numbered by the length of this list.
    openmdao.core.problem._problem_names.remove(label)
    problem.model.add_subsystem("model", system, promotes=["*"])
    return problem


def set_up(problem: om.Problem, name: str, shapes_from: Mapping[str, Any]) -> None:
    """Take the Problem through its final setup, with solvers that are silent and raise on failure.

    An input that takes its shape from a connection gets that of its value in ``shapes_from``.
    """
    problem.setup()
    shapeless = _give_shapes(problem, shapes_from)
    for root in roots(problem.model):
        root.set_solver_print(-1)
        _expose_failures(root, checked_above=False)
    try:
        problem.final_setup()
    except RuntimeError as error:
        if shapeless and "shape" in str(error):
            raise ValueError(
                f"{name} takes the shape of {shapeless} from a connection, and has none. Give "
                "each a value of the right shape: as a design input, or in SystemModel's `values`."
            ) from error
        raise
    for root in roots(problem.model):
        for flaw in itertools.chain(_recorders(root), _unsolved(root, False, False)):
            warnings.warn(f"{name} {flaw}", stacklevel=2)


def roots(model: om.Group) -> list[om.Group]:
    """The model, and those of the Problems that its SubmodelComps hold."""
    nested = model.system_iter(recurse=True, typ=om.SubmodelComp)
    return [model, *(root for holder in nested for root in roots(holder._subprob.model))]


def _give_shapes(problem: om.Problem, values: Mapping[str, Any]) -> list[str]:
    """Give values to the unfed inputs that have no shape. Returns those that are left without."""
    model = problem.model
    inputs = model.get_io_metadata("input", ["shape_by_conn"]).values()
    shaped = {meta["prom_name"] for meta in inputs if not meta.get("shape_by_conn")}
    outputs = model.get_io_metadata("output", [])
    unfed = {meta["prom_name"] for path, meta in outputs.items() if path.startswith("_auto_ivc.")}
    left = []
    for name in sorted(unfed - shaped):
        if values.get(name) is None:
            left.append(name)
        else:
            problem.set_val(name, values[name])
    return left


def _expose_failures(system: System, checked_above: bool) -> None:
    """Make every solver raise when it fails, and forget its earlier samples."""
    solver = system.nonlinear_solver
    if solver is not None:
        wanted = {
            "reraise_child_analysiserror": True,
            "restart_from_successful": False,
            "debug_print": False,
        }
        if not checked_above:
            wanted["err_on_non_converge"] = True
        for option, value in wanted.items():
            if option in solver.options:
                solver.options[option] = value
    # These two converge the true residuals of all under them, where a partial solve is no failure.
    checks = isinstance(solver, om.NewtonSolver) or (
        isinstance(solver, om.BroydenSolver) and not solver.options["state_vars"]
    )
    for child in system.system_iter(recurse=False):
        _expose_failures(child, checked_above or checks)


def _recorders(root: System) -> Iterator[str]:
    systems = list(root.system_iter(recurse=True, include_self=True))
    owners = systems + [s.nonlinear_solver for s in systems if s.nonlinear_solver]
    if any(owner._rec_mgr.has_recorders() for owner in owners):
        yield (
            "has a recorder, which will record every sample. Attach it to the outer Problem or "
            "its driver instead."
        )


def _unsolved(system: System, iterated: bool, states_solved: bool) -> Iterator[str]:
    """The parts that one run leaves at their initial values, so that no sample reaches them."""
    solver = system.nonlinear_solver
    if solver is not None and not isinstance(solver, om.NonlinearRunOnce):
        iterated = True
        states_solved |= not isinstance(solver, om.NonlinearBlockGS | om.NonlinearBlockJac)
    if isinstance(system, om.ImplicitComponent) and not (states_solved or system._has_solve_nl):
        yield (
            f"has no solver for the implicit component {_path(system)!r}, whose outputs keep their "
            "initial values in every sample. Give it or its group a NewtonSolver."
        )
    children = {child.name: child for child in system.system_iter(recurse=False)}
    if children and not iterated:
        order = {name: position for position, name in enumerate(children)}
        for source, target in system.compute_sys_graph().edges():
            if order[source] > order[target]:
                yield (
                    f"runs {_path(children[target])!r} before {_path(children[source])!r}, which "
                    "feeds it, so it reads initial values in every sample. Put them in order, or "
                    "give their group a nonlinear solver."
                )
                break
    for child in children.values():
        yield from _unsolved(child, iterated, states_solved)


def _path(system: System) -> str:
    return system.pathname.removeprefix("model.")
