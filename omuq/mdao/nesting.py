"""EstimatorComps inside SubmodelComps, as the outermost Problem sees them.

What lies in a submodel is named as if the SubmodelComp were a group.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import openmdao.api as om

from . import compat
from .wrapping.inner_problem import submodels

#: Under this key, the metadata of a submodel's Problem has the start of the paths in it.
PREFIX = "omuq_prefix"


def estimators_within(model: om.Group, prefix: str = "") -> list[Any]:
    """The EstimatorComps of a model and of its submodels, at any depth."""
    found = []
    for system in model.system_iter(include_self=True, recurse=True):
        if hasattr(system, "_steering"):
            found.append(system)
        elif isinstance(system, om.SubmodelComp):
            inner = compat.subproblem(system).model
            if meta := compat.problem_metadata(inner):
                meta[PREFIX] = f"{prefix}{system.pathname}."
                found += estimators_within(inner, meta[PREFIX])
    return found


def path_of(component: Any) -> str:
    """The path of a component that `estimators_within` has found."""
    return str((compat.problem_metadata(component) or {}).get(PREFIX, "") + component.pathname)


def readings(
    model: om.Group, prefix: str = "", fed: Mapping[str, str] | None = None
) -> Iterator[tuple[str, str]]:
    """Each output with a component that reads it. A SubmodelComp reads the outputs that it exposes.

    ``fed`` gives the outer source of the model's independent variables. A submodel that optimizes
    is left closed, since its own driver chooses the designs in it.
    """
    sources = {
        target: (fed or {}).get(source, prefix + source)
        for target, source in compat.connections(model).items()
    }
    yield from ((source, prefix + target.rpartition(".")[0]) for target, source in sources.items())
    for holder in submodels(model):
        if not compat.runs_its_driver(holder):
            inner, path = compat.subproblem(holder).model, holder.pathname
            given = compat.submodel_inputs(holder).items()
            outer = {inner.get_source(name): sources[f"{path}.{own}"] for name, own in given}
            yield from readings(inner, f"{prefix}{path}.", outer)
            for name in compat.submodel_outputs(holder):
                yield f"{prefix}{path}.{inner.get_source(name)}", prefix + path
