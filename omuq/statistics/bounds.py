"""The extremes of a statistic over all the intervals of a study."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .base import Expression, Linearized, Operation, Shape, Statistic


class Bound(Expression):
    """Where there are no intervals, it is the statistic itself."""

    #: 1 for the greatest value, and -1 for the least.
    _sign: int

    def __init__(self, statistic: Expression) -> None:
        name = type(self).__name__
        if not isinstance(statistic, Expression):
            raise TypeError(f"{name} takes a statistic, such as omuq.Mean('y'), not {statistic!r}.")
        if has_bounds(statistic):
            raise ValueError(f"{name}: {statistic!r} has a bound already, and so one value.")
        self.statistic = statistic

    @property
    def terms(self) -> tuple[Statistic, ...]:
        return self.statistic.terms

    def shape(self, shapes: Mapping[str, Shape]) -> Shape:
        return self.statistic.shape(shapes)

    def linearize(self, values: Mapping[Hashable, NDArray]) -> Linearized:
        if self in values:
            return values[self], {self: np.ones(())}
        return self.statistic.linearize(values)

    def _of_elements(self, index: Any) -> Expression:
        return type(self)(self.statistic._of_elements(index))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.statistic!r})"


class UpperBound(Bound):
    """The greatest value that a statistic takes anywhere in the intervals, element by element.

    Parameters
    ----------
    statistic : statistic
        Such as ``Mean("y") + 2 * Std("y")``.

    Examples
    --------
    The extreme need not lie at an end.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda a, u: {"y": a * (2 - a) + u / 10})
    >>> inputs = {"a": omuq.Interval(0, 3), "u": stats.norm()}
    >>> statistics = {"most": omuq.UpperBound(omuq.Mean("y"))}
    >>> most = omuq.estimate(model, inputs, statistics, rmse=0.02, seed=0)["most"]
    >>> print(round(most.value, 1), round(most.location["a"], 1))
    1.0 1.0
    """

    _sign = 1


class LowerBound(Bound):
    """The least value that a statistic takes anywhere in the intervals, element by element.

    Parameters
    ----------
    statistic : statistic
        Such as ``Quantile("strength", 0.01)``.

    Examples
    --------
    A probability box: the mean of a strength is known only to lie between 9 and 11.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda strength: {"margin": strength - 5})
    >>> inputs = {"strength": omuq.Parametric(stats.norm, loc=omuq.Interval(9, 11), scale=1)}
    >>> statistics = {"least": omuq.LowerBound(omuq.Mean("margin"))}
    >>> least = omuq.estimate(model, inputs, statistics, rmse=0.1, seed=0)["least"]
    >>> print(round(least.value), least.location)
    4 {'strength.loc': 9.0}
    """

    _sign = -1


def has_bounds(expression: Expression) -> bool:
    """Whether any part of it is a bound."""
    if isinstance(expression, Operation):
        return has_bounds(expression.left) or has_bounds(expression.right)
    return isinstance(expression, Bound)


def as_bounds(expression: Expression) -> Expression:
    """The same, with each largest part that has no bound made ``Unvarying``."""
    if isinstance(expression, Bound) or not expression.terms:
        return expression
    if isinstance(expression, Operation) and has_bounds(expression):
        return Operation(expression.symbol, as_bounds(expression.left), as_bounds(expression.right))
    return Unvarying(expression)


def bounds_in(expression: Expression) -> list[Bound]:
    """From left to right."""
    if isinstance(expression, Operation):
        return bounds_in(expression.left) + bounds_in(expression.right)
    return [expression] if isinstance(expression, Bound) else []


def without_bounds(expression: Expression) -> Expression:
    """Each bound replaced by its statistic."""
    if isinstance(expression, Operation) and has_bounds(expression):
        parts = map(without_bounds, (expression.left, expression.right))
        return Operation(expression.symbol, *parts)
    return expression.statistic if isinstance(expression, Bound) else expression


class Unvarying(Bound):
    """A statistic that is taken to be the same all over the intervals."""

    _sign = 0
