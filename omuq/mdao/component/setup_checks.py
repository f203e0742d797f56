"""Mistakes in the Problem around an EstimatorComp, which OpenMDAO finds late or cannot explain."""

import itertools
import warnings
from collections.abc import Collection
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import openmdao.api as om

from ...estimators.study import Study
from ...statistics.probability import Event
from .. import compat
from ..exposed import exposed
from ..nesting import connections, estimators_within, owner_of, path_of
from ..response_scales import NO_BOUND
from ..wrapping.inner_constraints import Constraint, listed
from ..wrapping.model_options import ROOT
from .estimator_variables import variable_names

#: The names under which the usual gradient-based drivers run a model. Any other is refused
#: when it asks for a derivative.
GRADIENT_DRIVERS = {
    *(f"ScipyOptimize_{name}" for name in ("SLSQP", "trust-constr", "BFGS", "L-BFGS-B", "CG")),
    *(f"pyOptSparse_{name}" for name in ("SLSQP", "SNOPT", "IPOPT", "ParOpt", "CONMIN", "PSQP")),
}
#: What a model runs under when nothing is optimized.
PLAIN_RUNS = "root.", "Driver", "DOEDriver", "AnalysisDriver"
KINDS = {"obj": "objective", "con": "constraint"}


def check_driver_variables(component: Any) -> None:
    """Refuse design variables and responses that name what the component keeps inside."""
    study = component._study
    for group, _ in compat.lineage(component):
        design_vars, responses = compat.own_design_vars(group), compat.own_responses(group)
        for meta in (*design_vars.values(), *responses.values()):
            name, kind = meta["name"], KINDS.get(meta.get("type", ""))
            if compat.is_promoted_name(group, name) or compat.is_absolute_name(group, name):
                _check_limits(component, study, group, meta)
            elif advice := _where_it_is(component, study, group, name, kind is not None):
                raise ValueError(f"the {kind or 'design variable'} {name!r} {advice}")


def is_under_gradient_driver(component: om.ExplicitComponent) -> bool:
    """Whether the driver that is running will ask for the component's derivatives."""
    if GRADIENT_DRIVERS.isdisjoint(compat.callers(component)):
        return False
    return compat.lies_between_driver_variables(component)


def is_being_optimized(component: Any) -> bool:
    """Whether an optimizer of the component's own Problem is running it."""
    callers = compat.callers(component)
    driven = callers and not callers[0].startswith(PLAIN_RUNS)
    return bool(driven and _responses(compat.root_of(component), "obj"))


def warn_of_dropped_constraints(component: Any, model: om.Group) -> None:
    """Name the wrapped model's own constraints that the optimized one does not take over, once."""
    if component._constraints_checked:
        return
    component._constraints_checked = True
    held = {meta["name"] for meta in _responses(model, "con")}
    for other in estimators_within(model, path_of(model)):
        watched = _constrained_variables(other, model)
        held |= {own.name for own in _constraints(other) if own.shown_by & watched}
    if dropped := [own for own in _constraints(component) if own.name not in held]:
        warnings.warn(
            f"{component.msginfo}: {component._study.simulator.names[0]} declares constraints on "
            f"{listed(dropped)}, which the optimizer does not see, so its design may violate them. "
            "Give each a statistic with add_statistic, and constrain that in the outer Problem.",
            stacklevel=1,
        )


def warn_of_unused_options(component: Any) -> None:
    """Name the ``model_options`` that match no system, yet set an option that the model has."""
    model, own = compat.root_of(component), _wrapped_options(component)
    if not (given := compat.model_options(component)):
        return
    systems = list(model.system_iter(recurse=True, include_self=True))
    estimators = [system for system in systems if getattr(system, "_study_recorder", None)]
    paths = [system.pathname for system in systems]
    paths += [path for other in estimators for path in _wrapped_options(other)]
    for pattern, options in given.items():
        takers = [path for path, names in own.items() if names & options.keys()]
        if takers and not any(fnmatchcase(path, pattern) for path in paths):
            warnings.warn(
                f"{component.msginfo}: model_options[{pattern!r}] matches no system, and is "
                "ignored. A wrapped system has the path of its EstimatorComp, so the one with "
                f"the option {min(own[takers[0]] & options.keys())!r} is {takers[0]!r}.",
                stacklevel=1,
            )


def _responses(model: om.Group, kind: str) -> list[dict[str, Any]]:
    # Not get_responses, which under MPI would wait for the other ranks.
    declared = map(compat.own_responses, model.system_iter(recurse=True, include_self=True))
    return [meta for own in declared for meta in own.values() if meta["type"] == kind]


def _constraints(component: Any) -> list[Constraint]:
    return getattr(component._study.simulator.wiring.runners[0], "constraints", [])


def _wrapped_options(component: Any) -> dict[str, set[str]]:
    """The names of the options of the wrapped systems, by their paths in the outer Problem."""
    found: dict[str, set[str]] = {}
    for runner in component._study.simulator.wiring.runners:
        for path, names in getattr(runner, "option_names", dict)().items():
            found.setdefault(component.pathname + path.removeprefix(ROOT), set()).update(names)
    return found


def _constrained_variables(component: Any, model: om.Group) -> set[str]:
    """The wrapped outputs and design inputs from which the outer model computes a constraint."""
    sources = connections(model, prefix := path_of(model))
    reached = {prefix + meta["source"] for meta in _responses(model, "con")}
    path, found = path_of(component), set()
    while True:
        # The outputs of an estimator, or of a submodel, do not stand for all that it reads.
        owners = {owner_of(name) for name in reached - sources.keys()} - {path}
        read = {own for name, own in sources.items() if name in reached or owner_of(name) in owners}
        if read <= reached:
            break
        reached |= read
    for request in component._study.requests:
        if f"{path}.{request.name}" in reached:
            found |= {output for term in request.statistic.terms for output in term.outputs}
    design = component._set_up_design
    return found | {name for name in design if sources.get(f"{path}.{exposed(name)}") in reached}


def _where_it_is(
    component: om.ExplicitComponent, study: Study, group: om.Group, name: str, response: bool
) -> str:
    simulator = study.simulator
    design: Collection[str] = component._set_up_design
    own = variable_names(design, [request.name for request in study.requests])
    path = component.pathname.removeprefix(f"{group.pathname}.")
    inner = name.removeprefix(f"{path}.")
    if exposed(inner) in own:
        outer = compat.promoted_name(group, f"{component.pathname}.{exposed(inner)}")
        advice = ", or add the component with promotes=['*']" if outer.endswith(f".{name}") else ""
        return f"is called {outer!r} there. Use that name{advice}."
    model = simulator.names[0]
    if inner in simulator.inputs and not response:
        return (
            "is a random input. To choose it and have it scatter, declare it with "
            "add_design_input too, and give add_random_input apply='add' or apply='scale'."
        )
    if not simulator.has_variable(inner):
        return ""
    if response:
        return (
            f"is a variable of {model}, of which only statistics come out. Declare one, such as "
            f"add_statistic({exposed(inner)!r}, omuq.Mean({inner!r}))."
        )
    return f"is a variable of {model}. Bring it out with add_design_input({inner!r})."


def _check_limits(
    component: om.ExplicitComponent, study: Study, group: om.Group, meta: dict[str, Any]
) -> None:
    name = meta["name"]
    sides = [side for side in ("lower", "upper", "equals") if meta.get(side) is not None]
    for request, side in itertools.product(study.requests, sides):
        if compat.promoted_name(group, f"{component.pathname}.{request.name}") != name:
            continue
        limit = np.asarray(meta[side])
        if isinstance(request.statistic, Event):
            if np.any((limit > 1) & (limit < NO_BOUND)):
                raise ValueError(
                    f"the constraint {name!r} has {side}={limit}, but a probability lies between "
                    "0 and 1. For 5%, write 0.05."
                )
        elif request.rtol is not None and request.rmse is None and np.any(limit == 0):
            warnings.warn(
                f"{component.msginfo}: the constraint {name!r} has its limit at 0, where its rtol "
                "would take runs without end. Give the statistic an rmse, alone or as well.",
                stacklevel=1,
            )
