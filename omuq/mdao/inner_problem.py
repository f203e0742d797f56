"""The private Problem that holds a wrapped system."""

import itertools
import os
import warnings
from collections.abc import Mapping
from typing import Any

import openmdao.api as om
import openmdao.core.problem
from openmdao.core.system import System
from openmdao.utils.mpi import FakeComm

_numbers = itertools.count()


def build_problem(system: System, name: str, shapes_from: Mapping[str, Any]) -> om.Problem:
    """A Problem around the system, after its final setup, that writes and prints nothing.

    An input that takes its shape from a connection gets that of its value in ``shapes_from``.
    """
    # Setting up a Problem empties the reports of any other with the same name.
    label = f"omuq_{os.getpid()}_{next(_numbers)}"
    problem = om.Problem(name=label, reports=False, comm=FakeComm())
    # The user's later Problems are numbered by the length of this list.
    openmdao.core.problem._problem_names.remove(label)
    problem.model.add_subsystem("model", system, promotes=["*"])
    problem.setup()
    for meta in problem.model.get_io_metadata("input", ["shape_by_conn"]).values():
        if meta.get("shape_by_conn") and shapes_from.get(meta["prom_name"]) is not None:
            problem.set_val(meta["prom_name"], shapes_from[meta["prom_name"]])
    problem.set_solver_print(-1)
    _expose_failures(problem.model, checked_above=False)
    systems = list(problem.model.system_iter(recurse=True))
    owners = systems + [s.nonlinear_solver for s in systems if s.nonlinear_solver]
    if any(owner._rec_mgr.has_recorders() for owner in owners):
        warnings.warn(
            f"{name} has a recorder, which will record every sample. Attach it to the outer "
            "Problem or its driver instead.",
            stacklevel=2,
        )
    problem.final_setup()
    return problem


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
