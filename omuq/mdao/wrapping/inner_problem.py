"""The private Problem that holds a wrapped system."""

import contextlib
import itertools
import os
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.system import System

from .. import compat
from .communicator import one_rank
from .model_options import ROOT, InheritedOptions, Rules

_numbers = itertools.count()
#: The options that make a solver raise: when a part under it fails, and when it does itself.
RAISING = "reraise_child_analysiserror", "err_on_non_converge"
#: How OpenMDAO names an input whose targets have different defaults or units.
AMBIGUOUS = re.compile(r"inputs promoted to '([^']+)' have different")


def private_name() -> str:
    """Setting up a Problem empties the reports of any other with the same name."""
    return f"omuq_{os.getpid()}_{next(_numbers)}"


def new_problem(system: System, model_options: Rules = (), comm: Any = None) -> om.Problem:
    """A Problem around the system that writes no files."""
    problem = om.Problem(name=private_name(), reports=False, comm=comm or one_rank())
    problem.model_options = InheritedOptions(model_options)
    # It would change the names of the user's later Problems. Ranks take the first one's name.
    compat.forget_problem(compat.problem_name(problem))
    problem.model.add_subsystem(ROOT, system, promotes=["*"])
    return problem


def set_up(
    problem: om.Problem,
    name: str,
    shapes_from: Mapping[str, Any],
    units_from: Mapping[str, str],
    overwritten: Collection[str] = (),
) -> None:
    """Take the Problem through its final setup, with solvers that are silent and raise on failure.

    An input that takes its shape from a connection gets that of its value in ``shapes_from``,
    and likewise for units. The parts that share an ``overwritten`` input need not agree on its
    default, as those of an ODE that is written for Dymos do not.
    """
    problem.setup()
    unitless = _unfed(problem.model, "units_by_conn")
    if given := [one for one in unitless if one in units_from]:
        for one in given:
            problem.model.set_input_defaults(one, units=units_from[one])
        problem.setup()
    unitless = sorted({*unitless} - {*given})
    try:
        finish_setup(problem, name, shapes_from, unitless)
    except RuntimeError as error:
        if not (ambiguous := set(AMBIGUOUS.findall(str(error)))):
            raise
        if left := _settle_defaults(problem.model, ambiguous, overwritten, units_from):
            raise ValueError(
                f"the parts of {name} disagree on the value or the units of {left}. Give each a "
                "value with its units: in SystemModel's `values`, as in (2.0, 'deg'), or as a "
                "random or a design input. Or call set_input_defaults in a group around it."
            ) from error
        problem.setup()
        finish_setup(problem, name, shapes_from, unitless)


def finish_setup(
    problem: om.Problem,
    name: str,
    shapes_from: Mapping[str, Any],
    unitless: Collection[str] = (),
    strict: bool = True,
    quiet: bool = False,
) -> None:
    """The same for a Problem that is set up. Unless ``strict``, its solvers fail as they did.

    If ``quiet``, its flaws are left for another copy of it to tell of.
    """
    shapeless = _give_shapes(problem, shapes_from)
    for root in roots(problem.model):
        root.set_solver_print(-1)
        for solver in _solvers(root):
            _set_options(solver, {"restart_from_successful": False, "debug_print": False})
        if strict:
            _expose_failures(root, checked_above=False)
    try:
        with warnings.catch_warnings():
            # It is about how a driver's iterations are run, and would come for each copy.
            warnings.filterwarnings("ignore", "The following groups have a nonlinear solver")
            problem.final_setup()
    except RuntimeError as error:
        if shapeless and "shape" in str(error):
            raise ValueError(
                f"{name} takes the shape of {shapeless} from a connection, and has none. Give "
                "each a value of the right shape: as a design input, or in SystemModel's `values`."
            ) from error
        if unitless and "units" in str(error):
            raise ValueError(
                f"{name} takes the units of {unitless} from a connection, and has none. Give each "
                "its `units`, as a random input or in add_design_input, or call set_input_defaults "
                "in a group around it."
            ) from error
        raise
    for driver in optimizers(problem.model).values():
        if "disp" in driver.options:
            driver.options["disp"] = False
    for root in () if quiet else roots(problem.model):
        for flaw in itertools.chain(
            _recorders(root), _idle_drivers(root), _unsolved(root, False, False)
        ):
            warnings.warn(f"{name} {flaw}", stacklevel=2)


def roots(model: om.Group) -> list[om.Group]:
    """The model, and those of the Problems that its SubmodelComps hold."""
    inner = (compat.subproblem(holder).model for holder in submodels(model))
    return [model, *(root for each in inner for root in roots(each))]


def iterates(model: om.Group) -> bool:
    """Whether a part of the model is solved only to a tolerance."""
    solvers = (solver for root in roots(model) for solver in _solvers(root))
    parts = (p for root in roots(model) for p in root.system_iter(typ=om.ImplicitComponent))
    is_solved = any(not isinstance(solver, om.NonlinearRunOnce) for solver in solvers)
    return is_solved or bool([*parts] or optimizers(model))


def submodels(model: om.Group) -> list[om.SubmodelComp]:
    """The SubmodelComps of a model, but not those inside them."""
    return list(model.system_iter(recurse=True, typ=om.SubmodelComp))


def optimizers(model: om.Group) -> dict[om.SubmodelComp, Any]:
    """The drivers that SubmodelComps run, at any depth."""
    holders = (holder for root in roots(model) for holder in submodels(root))
    return {h: compat.subproblem(h).driver for h in holders if compat.runs_its_driver(h)}


def check_optimizers(drivers: Mapping[om.SubmodelComp, Any]) -> None:
    """Raise if the latest run of one has failed. A SubmodelComp passes on whatever it ended at."""
    for holder, driver in drivers.items():
        check_optimizer(driver, f"in the submodel {_path(holder)!r}")


def check_optimizer(driver: Any, where: str) -> None:
    """Raise if its latest run has failed."""
    if not driver.result.success and driver.result.exit_status != "NOT_RUN":
        reason = compat.scipy_message(driver) or driver.result.exit_status
        raise om.AnalysisError(f"the {type(driver).__name__} {where} found no optimum ({reason}).")


def _unfed(model: om.Group, flag: str) -> list[str]:
    """The inputs that nothing feeds, and whose every target has the flag."""
    inputs = model.get_io_metadata("input", [flag], get_remote=True).values()
    settled = {meta["prom_name"] for meta in inputs if not meta.get(flag)}
    outputs = model.get_io_metadata("output", [], get_remote=True)
    fed_by = f"{compat.AUTO_IVC}."
    # Under MPI, the discrete inputs of other ranks are missing from the metadata.
    continuous = outputs.keys() & compat.output_metadata(model).keys()
    unfed = {outputs[path]["prom_name"] for path in continuous if path.startswith(fed_by)}
    return sorted(unfed - settled)


def _settle_defaults(
    model: om.Group, names: Collection[str], overwritten: Collection[str], units: Mapping[str, str]
) -> list[str]:
    """Give one default to each input whose value and units are the user's. Returns the others."""
    inputs, left = model.get_io_metadata("input", ["units", "shape"], get_remote=True).values(), []
    for name in sorted(names):
        targets = [meta for meta in inputs if meta["prom_name"] == name]
        own = {meta["units"] for meta in targets}
        if name in overwritten and (len(own) == 1 or name in units):
            chosen = own.pop() if len(own) == 1 else units[name]
            model.set_input_defaults(name, np.ones(targets[0]["shape"]), units=chosen)
        else:
            left.append(name)
    return left


def _give_shapes(problem: om.Problem, values: Mapping[str, Any]) -> list[str]:
    """Give values to the unfed inputs that have no shape. Returns those that are left without."""
    left = []
    for name in _unfed(problem.model, "shape_by_conn"):
        if values.get(name) is None:
            left.append(name)
        else:
            problem.set_val(name, values[name])
    return left


@contextlib.contextmanager
def failures_exposed(model: om.Group) -> Iterator[None]:
    """Inside the block, every solver raises when it fails."""
    saved = [(solver, dict(solver.options.items())) for solver in _solvers(model)]
    _expose_failures(model, checked_above=False)
    try:
        yield
    finally:
        for solver, options in saved:
            _set_options(solver, {name: options.get(name) for name in RAISING})


def _solvers(model: System) -> list[Any]:
    systems = model.system_iter(recurse=True, include_self=True)
    return [system.nonlinear_solver for system in systems if system.nonlinear_solver is not None]


def _set_options(solver: Any, wanted: Mapping[str, Any]) -> None:
    for option, value in wanted.items():
        if option in solver.options:
            solver.options[option] = value


def _expose_failures(system: System, checked_above: bool) -> None:
    """Make every solver raise when it fails."""
    if (solver := system.nonlinear_solver) is not None:
        _set_options(solver, dict.fromkeys(RAISING[: 1 if checked_above else 2], True))
    # These two converge the true residuals of all under them, where a partial solve is no failure.
    checks = isinstance(solver, om.NewtonSolver) or (
        isinstance(solver, om.BroydenSolver) and not solver.options["state_vars"]
    )
    for child in system.system_iter(recurse=False):
        _expose_failures(child, checked_above or checks)


def _recorders(root: System) -> Iterator[str]:
    owners = [*root.system_iter(recurse=True, include_self=True), *_solvers(root)]
    if any(map(compat.has_recorder, owners)):
        yield (
            "has a recorder, which will record every sample. Attach it to the outer Problem or "
            "its driver instead, or pass it as `sample_recorder`."
        )


def _idle_drivers(root: om.Group) -> Iterator[str]:
    for holder in submodels(root):
        driver = compat.subproblem(holder).driver
        if driver.supports["optimization"] and not compat.runs_its_driver(holder):
            yield (
                f"never runs the {type(driver).__name__} in the submodel {_path(holder)!r}, since "
                "a SubmodelComp runs only a driver that uses gradients. Choose one, such as SLSQP."
            )


def _unsolved(system: System, iterated: bool, states_solved: bool) -> Iterator[str]:
    """The parts that one run leaves at their initial values, so that no sample reaches them."""
    solver = system.nonlinear_solver
    if solver is not None and not isinstance(solver, om.NonlinearRunOnce):
        iterated = True
        states_solved |= not isinstance(solver, om.NonlinearBlockGS | om.NonlinearBlockJac)
    implicit = isinstance(system, om.ImplicitComponent)
    if implicit and not (states_solved or compat.solves_itself(system)):
        yield (
            f"has no solver for the implicit component {_path(system)!r}, whose outputs keep their "
            "initial values in every sample. Give it or its group a NewtonSolver."
        )
    children = {child.name: child for child in system.system_iter(recurse=False)}
    if children and not iterated and system.comm.size == 1:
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
