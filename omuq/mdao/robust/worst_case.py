"""A finished Problem whose inputs have intervals."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...inputs.distributions.interval import Interval
from ...inputs.distributions.parametric import Parametric
from ...inputs.random_input import RandomInput
from ...statistics.base import Expression
from ...statistics.bounds import LowerBound, UpperBound, has_bounds
from ..wrapping.declarations import Declared


def has_intervals(inputs: Mapping[Any, Any]) -> bool:
    """Whether any input is one, or has one as a parameter."""
    return any(_spread(given) is not given for given in inputs.values())


def spread(inputs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Each interval as a uniform distribution, for runs that only ask what moves."""
    return {name: _spread(given) for name, given in inputs.items()}


def at_worst(response: Declared, statistics: Mapping[str, Expression]) -> dict[str, Expression]:
    """By side, the bound of each statistic that is the worse for the optimizer."""
    found = {}
    for side, statistic in statistics.items():
        if has_bounds(statistic):
            found[side] = statistic
        elif response.meta["type"] == "obj":
            is_maximized = np.any(np.asarray(response.meta["total_scaler"] or 1) < 0)
            found[side] = (LowerBound if is_maximized else UpperBound)(statistic)
        else:
            for own in [side] if side else response.sides:
                found[own] = (UpperBound if own == "upper" else LowerBound)(statistic)
    return found


def _spread(given: Any) -> Any:
    from scipy import stats

    if isinstance(given, RandomInput):
        own = _spread(given.distribution)
        return given if own is given.distribution else replace(given, distribution=own)
    if isinstance(given, Parametric) and Interval in map(type, given.parameters.values()):
        return Parametric(given.family, **{k: _spread(v) for k, v in given.parameters.items()})
    if isinstance(given, Interval):
        return stats.uniform(loc=given.low, scale=np.maximum(given.high - given.low, 1e-300))
    return given
