"""EstimatorComps inside SubmodelComps, as the outermost Problem sees them.

What lies in a submodel is named as if the SubmodelComp were a group.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import openmdao.api as om

from .inner_problem import submodels

#: Under this key, the metadata of a submodel's Problem has the start of the paths in it.
PREFIX = "omuq_prefix"


def estimators_within(model: om.Group, prefix: str = "") -> list[Any]:
    """The EstimatorComps of a model and of its submodels, at any depth."""
    found = []
    for system in model.system_iter(include_self=True, recurse=True):
        if hasattr(system, "_steering"):
            found.append(system)
        elif isinstance(system, om.SubmodelComp) and (meta := system._subprob.model._problem_meta):
            meta[PREFIX] = f"{prefix}{system.pathname}."
            found += estimators_within(system._subprob.model, meta[PREFIX])
    return found


def path_of(component: Any) -> str:
    """The path of a component that `estimators_within` has found."""
    return str((component._problem_meta or {}).get(PREFIX, "") + component.pathname)


def readings(
    model: om.Group, prefix: str = "", fed: Mapping[str, str] | None = None
) -> Iterator[tuple[str, str]]:
    """Each output with a component that reads it. A SubmodelComp reads the outputs that it exposes.

    ``fed`` gives the outer source of the model's independent variables. A submodel that optimizes
    is left closed, since its own driver chooses the designs in it.
    """
    sources = {
        target: (fed or {}).get(source, prefix + source)
        for target, source in model._conn_global_abs_in2out.items()
    }
    yield from ((source, prefix + target.rpartition(".")[0]) for target, source in sources.items())
    for holder in submodels(model):
        if not holder._do_opt:
            inner, path = holder._subprob.model, holder.pathname
            given = holder._submodel_inputs.items()
            outer = {inner.get_source(name): sources[f"{path}.{own}"] for name, own in given}
            yield from readings(inner, f"{prefix}{path}.", outer)
            for name in holder._submodel_outputs:
                yield f"{prefix}{path}.{inner.get_source(name)}", prefix + path
