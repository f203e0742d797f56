"""EstimatorComps inside SubmodelComps, as the outermost Problem sees them.

What lies in a submodel is named as if the SubmodelComp were a group.
"""

from collections.abc import Mapping
from typing import Any

import openmdao.api as om

from . import compat
from .wrapping.inner_problem import submodels

#: Under this key, the metadata of a submodel's Problem has the start of the paths in it.
PREFIX = "omuq_prefix"


def estimators_within(model: om.Group, prefix: str = "") -> list[Any]:
    """The EstimatorComps that have been set up in a model and in its submodels, at any depth."""
    found = []
    for system in model.system_iter(include_self=True, recurse=True):
        if getattr(system, "_study_recorder", None):
            found.append(system)
        elif isinstance(system, om.SubmodelComp):
            inner = compat.subproblem(system).model
            if meta := compat.problem_metadata(inner):
                meta[PREFIX] = f"{prefix}{system.pathname}."
                found += estimators_within(inner, meta[PREFIX])
    return found


def path_of(component: Any) -> str:
    """That of a component that `estimators_within` has found. Of its root, the prefix."""
    return str((compat.problem_metadata(component) or {}).get(PREFIX, "") + component.pathname)


def connections(
    model: om.Group, prefix: str = "", fed: Mapping[str, str] | None = None
) -> dict[str, str]:
    """The source of each input, and the inner one of each output that a SubmodelComp exposes.

    ``fed`` gives the outer source of the model's independent variables. A submodel that optimizes
    is left closed, since its own driver chooses the designs in it.
    """
    sources = {
        prefix + target: (fed or {}).get(source, prefix + source)
        for target, source in compat.connections(model).items()
    }
    for holder in submodels(model):
        if not compat.runs_its_driver(holder):
            inner, start = compat.subproblem(holder).model, f"{prefix}{holder.pathname}."
            given = compat.submodel_inputs(holder).items()
            outer = {inner.get_source(name): sources[start + own] for name, own in given}
            exposed = compat.submodel_outputs(holder).items()
            sources |= connections(inner, start, outer)
            sources |= {start + own: start + inner.get_source(name) for name, own in exposed}
    return sources


def owner_of(variable: str) -> str:
    """The path of a variable's component."""
    return variable.rpartition(".")[0]
