"""All that omuq takes from OpenMDAO's private names, so that a new release breaks one file.

Each function has a test in ``tests/mdao/test_compat.py``. So have the private methods that omuq's
own components and drivers override.
"""

import contextlib
import functools
import inspect
import threading
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import openmdao.api as om
import openmdao.core.problem
from numpy.typing import NDArray
from openmdao.core.component import Component
from openmdao.core.constants import _SetupStatus
from openmdao.core.driver import Driver
from openmdao.core.system import System
from openmdao.vectors.vector import Vector

#: OpenMDAO's metadata of variables, by their names.
Metadata = dict[str, dict[str, Any]]

#: The component that OpenMDAO adds to feed the inputs that nothing else feeds.
AUTO_IVC = "_auto_ivc"
#: The name under which a model runs when no driver runs it.
RUN_MODEL = "root._solve_nonlinear"
#: The methods of a system in which a user's code runs.
WORKING = "_solve_nonlinear", "_apply_nonlinear", "_linearize", "_apply_linear", "_solve_linear"

_PATCHING = threading.RLock()


# Problems


def is_set_up(problem: om.Problem) -> bool:
    """Whether its ``setup`` has been called."""
    return bool(problem._metadata) and problem._metadata["setup_status"] >= _SetupStatus.POST_SETUP


def problem_name(problem: om.Problem) -> str:
    """The name that it was given, or that OpenMDAO made for it."""
    return str(problem._name)


def forget_problem(name: str) -> None:
    """Take a Problem off the list by whose length later ones are numbered."""
    openmdao.core.problem._problem_names.remove(name)


@contextlib.contextmanager
def problems_made_with(keywords: Callable[[], dict[str, Any]]) -> Iterator[list[om.Problem]]:
    """Give these keywords to each Problem that this thread makes in the block, and list those."""
    made, thread = [], threading.get_ident()
    with _PATCHING:
        original = om.Problem.__init__

        @functools.wraps(original)
        def initialize(*args: Any, **kwargs: Any) -> None:
            given = inspect.signature(original).bind(*args, **kwargs).arguments
            given |= given.pop("options", {})
            if threading.get_ident() == thread:
                given |= keywords()
                made.append(given["self"])
            original(**given)

        om.Problem.__init__ = initialize
        try:
            yield made
        finally:
            om.Problem.__init__ = original


def has_report(problem: om.Problem, name: str) -> bool:
    """Whether it writes this one of OpenMDAO's reports."""
    return name in problem._reports


def declared_mode(problem: om.Problem) -> str:
    """The mode of its derivatives, as it was given to ``setup``."""
    return str(problem._orig_mode)


def problem_metadata(system: System) -> Any:
    """The dictionary that all systems of a Problem share. None before its setup."""
    return system._problem_meta


def root_of(system: System) -> om.Group:
    """The model of the system's Problem."""
    return system._problem_meta["model_ref"]()


def model_options(system: System) -> Mapping[str, Mapping[str, Any]]:
    """The ``model_options`` of the system's Problem."""
    return system._problem_meta["model_options"]


def callers(system: System) -> list[str]:
    """The names of the drivers, systems and solvers now running, from the outermost."""
    return [name for name, _ in system._recording_iter.stack]


@contextlib.contextmanager
def unrecorded(model: System) -> Iterator[None]:
    """Hide runs from all the recorders of a model's systems and solvers."""
    model._recording_iter._norec_refcount += 1
    try:
        yield
    finally:
        model._recording_iter._norec_refcount -= 1


def has_recorder(owner: Any) -> bool:
    """Whether a system or a solver has one."""
    return bool(owner._rec_mgr.has_recorders())


def drop_recorders(owner: Any) -> None:
    """Take all from a Problem, a driver, a system or a solver."""
    owner._rec_mgr._recorders.clear()


def declared_options(options: om.OptionsDictionary) -> Metadata:
    """The declarations themselves, not copies."""
    return options._dict


def freeze(options: om.OptionsDictionary) -> None:
    """Refuse any later change."""
    options._read_only = True


# The tree of systems


def children_before_setup(system: System) -> list[System]:
    """The subsystems that were added outside ``setup``."""
    return [child.system for child in getattr(system, "_static_subsystems_allprocs", {}).values()]


def lineage(system: System) -> list[tuple[om.Group, str]]:
    """Each group above a system, from the root, with the name of its child on the way there."""
    group, found = root_of(system), []
    for name in system.pathname.split("."):
        found.append((group, name))
        group = group._subsystems_allprocs[name].system
    return found


def child_names(group: om.Group) -> list[str]:
    """Those of all ranks, in an order that does not depend on the number of ranks."""
    # A group with more children than ranks sorts them by rank, but for its `_proc_info`.
    parallel = group._mpi_proc_allocator.parallel
    return list(group._proc_info if parallel else group._subsystems_allprocs)


def is_parallel(group: om.Group) -> bool:
    """Whether its children may have ranks of their own."""
    return bool(group._mpi_proc_allocator.parallel)


def is_copied_for_differences(system: System) -> bool:
    """Whether ``num_par_fd`` has given several ranks a copy of it each."""
    return system._full_comm is not None


def expressions(system: System) -> Any:
    """The formulas of an ExecComp. Other systems have none."""
    return getattr(system, "_exprs", ())


def solves_itself(component: om.ImplicitComponent) -> bool:
    """Whether it has its own ``solve_nonlinear``."""
    return bool(component._has_solve_nl)


def subproblem(holder: om.SubmodelComp) -> om.Problem:
    """The Problem that it holds."""
    return holder._subprob


def runs_its_driver(holder: om.SubmodelComp) -> bool:
    """Whether each of its runs is an optimization."""
    return bool(holder._do_opt)


def submodel_inputs(holder: om.SubmodelComp) -> dict[str, str]:
    """Its own name of each input that it passes in, by the inner name."""
    return holder._submodel_inputs


def submodel_outputs(holder: om.SubmodelComp) -> dict[str, str]:
    """Its own name of each output that it exposes, by the inner name."""
    return holder._submodel_outputs


# Variables


def connections(model: om.Group) -> dict[str, str]:
    """The source of each input, both by their absolute names."""
    return model._conn_global_abs_in2out


def dataflow_graph(model: om.Group) -> Any:
    """A NetworkX graph of the components and their variables, by their absolute names."""
    # That of its final setup, since a new one would wait for the other ranks.
    if model.comm.size > 1:
        return getattr(model, "_omuq_dataflow_graph", model._dataflow_graph)
    return model._get_dataflow_graph()


def keep_dataflow_graph(model: om.Group) -> None:
    """All ranks call this. The graph of the final setup lacks the ways that have no partials."""
    model._omuq_dataflow_graph = model._get_dataflow_graph()


def output_metadata(model: System) -> Metadata:
    """That of the continuous outputs of all ranks, by their absolute names."""
    return model._var_allprocs_abs2meta["output"]


def independent_variables(model: System) -> list[str]:
    """The absolute names of the outputs that a user may set, discrete ones too."""
    outputs = {**output_metadata(model), **model._var_allprocs_discrete["output"]}
    return [name for name, meta in outputs.items() if "openmdao:indep_var" in meta["tags"]]


def promoted_names(model: om.Group, kind: str) -> set[str]:
    """Those of its "input" or "output" variables, on all ranks."""
    return set(model._resolver.prom_iter(kind))


def remote_outputs(model: System) -> set[str]:
    """The continuous outputs that only other ranks have."""
    return output_metadata(model).keys() - model._var_abs2meta["output"].keys()


def own_names(component: Component) -> Collection[str]:
    """Those of all its variables, as soon as it has added them."""
    return component._var_rel2meta.keys()


def own_output_names(component: Component) -> list[str]:
    """Those of its continuous outputs."""
    return component._var_rel_names["output"]


def discrete_variables(component: Component) -> tuple[Any, Any]:
    """Its discrete inputs and outputs, to read and set. Each is false if it has none."""
    return component._discrete_inputs, component._discrete_outputs


def is_promoted_name(group: om.Group, name: str) -> bool:
    """Whether the group has a variable that it calls so."""
    return bool(group._resolver.is_prom(name))


def is_absolute_name(group: om.Group, name: str) -> bool:
    """Whether that is the whole path of one of the group's variables."""
    return bool(group._resolver.is_abs(name))


def promoted_name(group: om.Group, absolute: str, kind: str | None = None) -> str:
    """What the group calls a variable."""
    return str(group._resolver.abs2prom(absolute, kind))


def outputs_of(system: System) -> Vector:
    """The vector of its outputs."""
    return system._outputs


def holds(vector: Vector, absolute: str) -> bool:
    """Whether the variable is in the vector, which no discrete or remote one is."""
    return bool(vector._contains_abs(absolute))


def view(vector: Vector, absolute: str, *, flat: bool = True) -> NDArray:
    """The memory of a variable."""
    return vector._abs_get_val(absolute, flat=flat)


# Derivatives and solvers


def uses_derivatives(model: System) -> bool:
    """False if its Problem was set up with ``derivatives=False``."""
    return bool(model._use_derivatives)


def declared_partials(component: Component) -> Collection[tuple[str, str]]:
    """Pairs of absolute names, (of, wrt). An explicit output is also paired with itself."""
    return component._subjacs_info.keys()


def approximates_partials(system: System) -> bool:
    """Whether it finds some by differences or complex steps."""
    return bool(system._has_approx)


def was_given_partials(component: om.ExecComp) -> bool:
    """Whether the user has called its ``declare_partials``, which takes only approximations."""
    return bool(component._manual_decl_partials)


def approximates_totals(system: System) -> bool:
    """Whether ``approx_totals`` was called on it."""
    return bool(system._owns_approx_jac)


def uses_complex_step(system: System) -> bool:
    """Whether some of its approximations are complex steps."""
    return "cs" in system._approx_schemes


def switch_off(system: System) -> None:
    """Pass over a system whenever its model runs or is differentiated."""
    for method in WORKING:
        setattr(system, method, lambda *args, **kwargs: None)


@contextlib.contextmanager
def not_linearizing(components: Collection[Component]) -> Iterator[None]:
    """Pass over these whenever their model is linearized."""
    components = [component for component in components if "_linearize" not in vars(component)]
    for component in components:
        component._linearize = lambda sub_do_ln=False: None
    try:
        yield
    finally:
        for component in components:
            del component._linearize


def was_linearizing(error: BaseException) -> bool:
    """Whether the error was raised while a model was linearized."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_code.co_name == "_linearize" for frame, _ in frames)


def is_relevant(component: Component, name: str) -> bool:
    """Whether the totals now being computed depend on one of the component's variables."""
    return bool(component._relevance.is_relevant(f"{component.pathname}.{name}"))


def lies_between_driver_variables(system: System) -> bool:
    """While a driver that uses gradients runs: whether any of its totals depend on the system."""
    relevance = system._relevance
    with relevance.all_seeds_active():
        return bool(relevance._active and relevance.is_relevant_system(system.pathname))


def forget_jacobian(solver: om.BroydenSolver) -> None:
    """Have its next solve start from a new one."""
    solver._recompute_jacobian = True


def reset_solver_printing(model: System) -> None:
    """Clear the indentation of the solvers that an error has left."""
    model._clear_iprint()


# Drivers


def own_design_vars(system: System) -> Metadata:
    """Those declared on this very system, as they were given."""
    return system._design_vars


def own_responses(owner: System | Driver) -> Metadata:
    """The objectives and constraints declared on this very system, or all those of a driver."""
    return owner._responses


def undeclare(model: om.Group, dropped: Collection[Mapping[str, Any]]) -> None:
    """Take back design variables and responses, given their metadata, until the next setup."""
    for system in model.system_iter(recurse=True, include_self=True):
        for declared in system._design_vars, system._responses:
            for name in [k for k, meta in declared.items() if any(meta is own for own in dropped)]:
                del declared[name]


def problem_of(driver: Driver) -> om.Problem:
    """The Problem that it has been set up in."""
    return driver._problem()


def design_vars(driver: Driver) -> Metadata:
    """Its design variables, in their order."""
    return driver._designvars


def objectives(driver: Driver) -> Metadata:
    """Its objectives, of which it has none before its setup."""
    return driver._objs or {}


def constraints(driver: Driver) -> Metadata:
    """Its constraints, in their order."""
    return driver._cons


def has_remote_variables(driver: Driver) -> bool:
    """Whether only other ranks have some of its design variables or responses."""
    return bool(driver._remote_dvs or driver._remote_responses)


def driver_vector(driver: Driver, kind: str) -> Any:
    """The flat vector of the "design_var", the "objective" or the "constraint" values."""
    return driver._vectors[kind]


def set_design(driver: Driver, design: NDArray) -> None:
    """Give the model the unscaled values of all the design variables."""
    driver._vectors["design_var"].set_data(design, driver_scaling=False)
    driver._set_design_vars(driver_scaling=False)


def check_objective(driver: Driver) -> None:
    """Raise OpenMDAO's own error if there is none."""
    driver._check_for_missing_objective()


def check_start(driver: Driver) -> None:
    """Warn of a start outside the bounds, or raise, as ``invalid_desvar_behavior`` says."""
    driver._check_for_invalid_desvar_values()


def run_model(driver: Driver) -> None:
    """Run it once, and count that in the driver's result."""
    driver._run_solve_nonlinear()


def all_totals(driver: Driver) -> NDArray:
    """The unscaled derivatives of the objective and of every constraint, the linear ones too."""
    of, by = [*driver._objs, *driver._cons], [*driver._designvars]
    return driver._compute_totals(of, by, return_format="array", driver_scaling=False)


def forget_totals(driver: Driver) -> None:
    """Drop what an earlier run of the driver prepared for its totals."""
    driver._total_jac = None


def scipy_message(driver: Driver) -> str | None:
    """Why a ScipyOptimizeDriver stopped. None for any other."""
    return getattr(getattr(driver, "_scipy_optimize_result", None), "message", None)
