"""The variables of a wrapped model that a study may set, and why it may not set the others."""

from collections.abc import Mapping
from typing import Any

import openmdao.api as om

from ...models.copying import faithful_copy
from ...models.protocol import suggestion
from .. import compat


def promoted(model: om.Group, kind: str) -> set[str]:
    """The names of the inputs or of the outputs, as a user writes them."""
    names = compat.promoted_names(model, kind)
    return {name for name in names if not name.startswith(f"{compat.AUTO_IVC}.")}


def free_variables(model: om.Group) -> dict[str, str]:
    """The source of each variable that nothing in the model computes, by its promoted name."""
    sources = compat.independent_variables(model)
    return {compat.promoted_name(model, source, "output"): source for source in sources}


def why_not_free(model: om.Group, owner: str, name: str, renames: bool = True) -> str:
    """The error for an input that is not free. ``renames`` tells whether there is `names`."""
    free = free_variables(model)
    if name in promoted(model, "input"):
        source = compat.promoted_name(model, model.get_source(name), "output")
        instead = repr(source) if source in free else "an input that nothing in it computes"
        to = "the output of that name" if source == name else repr(source)
        return (
            f"input {name!r} is connected inside {owner}, to {to}, so setting it would have no "
            f"effect. Use {instead}."
        )
    if name in promoted(model, "output"):
        return f"{name!r} is computed by {owner}, so setting it would have no effect."
    advice = suggestion(name, free)
    if renames and not advice.endswith("?"):
        advice += (
            f" SystemModel's `names` maps {name!r} to the model's own name, or to None if the "
            "model does without it."
        )
    return f"{name!r} is not an input of {owner}. {advice}"


def with_units(value: Any) -> tuple[Any, str | None]:
    """A value of ``values``, and the units that it carries. Two strings are a discrete value."""
    is_pair = isinstance(value, tuple) and len(value) == 2
    if is_pair and isinstance(value[1], str) and not isinstance(value[0], str):
        return value[0], value[1]
    return value, None


def set_values(
    problem: om.Problem, owner: str, values: Mapping[str, Any], names: Mapping[str, str | None]
) -> None:
    """Give a Problem the user's ``values``, under its own names or the study's."""
    model = problem.model
    known = promoted(model, "input") | promoted(model, "output")
    for given, value in values.items():
        theirs = given if given in known else names.get(given) or given
        if theirs not in known:
            raise ValueError(
                f"`values` sets {given!r}, which is not a variable of {owner}. "
                + suggestion(str(given), known)
            )
        is_continuous = model.get_source(theirs) in compat.output_metadata(model)
        number, units = with_units(value) if is_continuous else (value, None)
        try:
            problem.set_val(theirs, faithful_copy(number), units)
        except (TypeError, ValueError, KeyError, RuntimeError) as error:
            raise ValueError(
                f"`values` of {owner} cannot set {given!r} to {value!r}: {error}"
            ) from None
