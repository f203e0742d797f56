"""Statistics of outputs that are divided by powers of two, which changes no digit of them.

Errors take squares and fourth powers of an output, and those of 1e-200 or 1e200 are no floats.
"""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .base import Constant, Expression, Operation, Statistic, WrappedTerm
from .joint_moments import Correlation, Covariance, Kurtosis, Skewness
from .moments import Mean, Variance
from .probability import Probability, System
from .sample import Sample
from .tails import CVaR, Quantile

#: The error of a variance's error takes the eighth power of an output. That of any number between
#: this and its inverse is a float, and such numbers are never rescaled.
LARGEST_SIZE = 2.0**100

#: For each output that is rescaled, the power of two by which it is divided.
Exponents = Mapping[str, int]


def exponent_for(size: float) -> int:
    """The power of two that brings an extreme size to about 1, and 0 for any other."""
    is_ordinary = not 0 < size < math.inf or 1 / LARGEST_SIZE <= size <= LARGEST_SIZE
    return 0 if is_ordinary else math.frexp(size)[1]


def shifted(values: Any, exponent: Any) -> Any:
    """The values times two to a power, which itself need not be a float."""
    if not np.any(exponent):
        return values
    with np.errstate(over="ignore", under="ignore"):
        return np.ldexp(values, exponent)


def deviation(values: ArrayLike, ddof: int = 0) -> NDArray:
    """The standard deviation along the first axis, of values of any size."""
    exponents = np.frexp(np.abs(values).max(axis=0))[1]
    return np.asarray(shifted(np.std(shifted(values, -exponents), axis=0, ddof=ddof), exponents))


def divided(outputs: Mapping[str, NDArray], exponents: Exponents) -> dict[str, NDArray]:
    """Outputs in the model's units, rescaled."""
    return {name: shifted(values, -exponents.get(name, 0)) for name, values in outputs.items()}


def inverse(exponents: Exponents) -> Exponents:
    """What undoes a rescaling."""
    return {name: -exponent for name, exponent in exponents.items()}


def rescaled(expression: Expression, exponents: Exponents) -> tuple[Expression, int]:
    """An expression of the rescaled outputs, and the power of two that makes it the given one."""
    if isinstance(expression, Statistic):
        return _term(expression, exponents)
    if isinstance(expression, Constant):
        exponent = exponent_for(np.abs(expression.value).max(initial=0))
        return _shifted(expression, -exponent), exponent
    assert isinstance(expression, Operation)
    (left, a), (right, b) = (rescaled(e, exponents) for e in (expression.left, expression.right))
    if expression.symbol in "+-":
        # Zero has no size to impose on the other side.
        exponent = max((e for side, e in ((left, a), (right, b)) if not _is_zero(side)), default=0)
        left, right = _shifted(left, a - exponent), _shifted(right, b - exponent)
    elif expression.symbol != "**":
        exponent = a + b if expression.symbol == "*" else a - b
    elif a and not b and isinstance(right, Constant) and right.value.size == 1:
        exponent = round(power := a * right.value.item())
        if exponent != power:
            return left**right * 2.0 ** (power - exponent), exponent
    else:
        left, right, exponent = _shifted(left, a), _shifted(right, b), 0
    if left is expression.left and right is expression.right:
        return expression, exponent
    return Operation(expression.symbol, left, right), exponent


class InModelUnits(WrappedTerm):
    """A statistic that may hold limits of its own, and so sees the outputs as they were."""

    def __init__(self, term: Statistic, exponents: Exponents, exponent: int) -> None:
        super().__init__(term)
        self._exponents, self._exponent = dict(exponents), exponent
        low, high, self.jump = shifted(np.array([*term.bounds, term.jump]), -exponent).tolist()
        self.bounds = low, high

    def evaluate(self, sample: Sample) -> tuple[ArrayLike, NDArray]:
        original = copy.copy(sample)
        original._outputs = divided(sample._outputs, inverse(self._exponents))
        value, influence = self.term.evaluate(original)
        return shifted(value, -self._exponent), shifted(influence, -self._exponent)


def _term(term: Statistic, exponents: Exponents) -> tuple[Statistic, int]:
    if not exponents.keys() & set(term.outputs):
        return term, 0
    own = exponents.get(term.outputs[0], 0)
    exponent = round(own * term.unit_power)
    if type(term) is Covariance:
        return term, own + exponents.get(term.outputs[1], 0)
    if type(term) in (Mean, Variance, Quantile, CVaR, Skewness, Kurtosis, Correlation):
        return term, exponent
    moved: Any = copy.copy(term)
    if type(term) is Probability:
        moved.limit = np.asarray(shifted(term.limit, -own))
        if term.top is not None:
            moved.top = np.asarray(shifted(term.top, -own))
    elif isinstance(term, System):
        moved.limits = tuple(_term(limit, exponents)[0] for limit in term.limits)
    else:
        moved = InModelUnits(term, exponents, exponent)
    return moved, exponent


def _shifted(expression: Expression, exponent: int) -> Expression:
    if not exponent:
        return expression
    if isinstance(expression, Constant):
        return Constant(np.asarray(shifted(expression.value, exponent)))
    return Operation("*", expression, Constant(np.asarray(shifted(1.0, exponent))))


def _is_zero(expression: Expression) -> bool:
    return isinstance(expression, Constant) and not expression.value.any()
