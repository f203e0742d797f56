"""The sets of random inputs that get an index each."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...inputs.space import InputSpace
from ...models.protocol import suggestion

MOST_GROUPS = 500


def read_groups(space: InputSpace, given: Any) -> dict[str, NDArray]:
    """The random variables of each, as a mask. An input that is in none is a group by itself."""
    sizes = [math.prod(factor.shape) for factor in space.factors]
    owners = np.repeat([factor.name for factor in space.factors], sizes)
    if not isinstance(given := {} if given is None else given, Mapping):
        raise TypeError(f"`groups` must be a dict of lists of inputs, not {given!r}.")
    groups: dict[str, list[str]] = {}
    for label, names in given.items():
        names = [names] if isinstance(names, str) else names
        if not (isinstance(names, Collection) and len(names)):
            raise TypeError(f"group {label!r} must list the names of inputs, not {names!r}.")
        for name in (name for name in names if name not in owners.tolist()):
            advice = suggestion(str(name), owners.tolist())
            raise ValueError(f"group {label!r} names {name!r}, which is no random input. {advice}")
        groups[label] = list(names)
    # A joint distribution's levels act on all its variables, whichever of them are correlated.
    tied = [list(dict.fromkeys(owners[places].tolist())) for places in space.joints.values()]
    for names in [*tied, *([name] for name in dict.fromkeys(owners.tolist()))]:
        if not any(name in own for name in names for own in groups.values()):
            if (label := ", ".join(names)) in groups:
                raise ValueError(f"group {label!r} has the name of an input that is not in it.")
            groups[label] = names
    for label, own in groups.items():
        for names in (names for names in tied if 0 < len({*names} & {*own}) < len(names)):
            raise ValueError(
                f"group {label!r} splits the dependent inputs {names}. Put them in one group."
            )
    if len(groups) > MOST_GROUPS:
        raise ValueError(
            f"at most {MOST_GROUPS} indices are found, not {len(groups)}. Use `groups`."
        )
    return {label: np.isin(owners, names) for label, names in groups.items()}
