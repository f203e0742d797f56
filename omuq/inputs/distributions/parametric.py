"""A family of distributions whose parameters are not all fixed."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from .interval import Interval


class Parametric:
    """A distribution whose parameters may be uncertain, or depend on the design.

    Parameters
    ----------
    family : SciPy family
        Such as ``stats.norm`` or ``stats.Normal``, not yet called.
    **parameters
        By the family's own names. Each is a number or an array; an ``Interval``, which makes a
        probability box; a distribution, from which it is drawn anew for each sample; or a function
        whose arguments name design inputs, with ``_`` for any dot. One value serves all the
        elements of an array input.

    Examples
    --------
    A thickness that scatters by 5% of what the design asks for.

    >>> from scipy import stats
    >>> import omuq
    >>> made = omuq.Parametric(stats.norm, loc=lambda drawn: drawn, scale=lambda drawn: drawn / 20)
    >>> model = omuq.FunctionModel(lambda thickness: {"mass": 5 * thickness})
    >>> inputs, statistics = {"thickness": made}, {"std": omuq.Std("mass")}
    >>> result = omuq.estimate(model, inputs, statistics, design={"drawn": 4.0}, rmse=0.1, seed=0)
    >>> abs(result["std"].value - 1) < 4 * result["std"].rmse
    True
    """

    def __init__(self, family: Any, **parameters: Any) -> None:
        self.family, self.parameters = family, parameters
        if isinstance(family, type) and hasattr(family, "icdf"):
            self._name = family.__name__
        elif hasattr(family, "ppf") and hasattr(family, "shapes") and callable(family):
            self._name = family.name
            self._check_names()
        else:
            raise TypeError(
                "Parametric: the family must be one of SciPy's, not yet called, such as "
                f"scipy.stats.norm, not {family!r}."
            )
        for name, given in parameters.items():
            if kind_of(given) == "fixed" and np.asarray(given).dtype.kind not in "iuf":
                raise TypeError(
                    f"Parametric: {name} must be a number, an Interval, a distribution or a "
                    f"function of design inputs, not {given!r}."
                )

    def __repr__(self) -> str:
        shown = (f"{name}={_shown(given)}" for name, given in self.parameters.items())
        return f"Parametric({', '.join([self._name, *shown])})"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Parametric":
        # A copy of scipy.stats.Normal(mu=10, sigma=2) is a standard normal.
        return self

    def _check_names(self) -> None:
        shapes = (self.family.shapes or "").replace(",", " ").split()
        known = [*shapes, "loc", *["scale"] * hasattr(self.family, "pdf")]
        for name in self.parameters:
            if name not in known:
                raise ValueError(
                    f"Parametric: {self._name} has no parameter {name!r}. It has "
                    f"{', '.join(known)}."
                )
        if missing := [name for name in shapes if name not in self.parameters]:
            raise ValueError(f"Parametric: {self._name} needs its parameter {missing[0]!r}.")


def kind_of(parameter: Any) -> str:
    """One of "interval", "drawn", "function" and "fixed"."""
    if isinstance(parameter, Interval):
        return "interval"
    if isinstance(parameter, Parametric) or hasattr(parameter, "cdf"):
        return "drawn"
    return "function" if callable(parameter) else "fixed"


def arguments_of(function: Any) -> Mapping[str, inspect.Parameter]:
    """Those that can be given by name."""
    found = inspect.signature(function).parameters.values()
    return {own.name: own for own in found if own.kind not in (own.VAR_POSITIONAL, own.VAR_KEYWORD)}


def _shown(parameter: Any) -> str:
    if kind_of(parameter) == "function":
        return f"f({', '.join(arguments_of(parameter))})"
    if hasattr(parameter, "dist") and hasattr(parameter, "args"):
        named = (f"{name}={value}" for name, value in parameter.kwds.items())
        return f"{parameter.dist.name}({', '.join([*map(str, parameter.args), *named])})"
    return str(parameter)
