"""Conversions between OpenMDAO's units, and the units of a statistic."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..statistics.base import INDEX, Constant, Expression, Operation, Statistic
from ..statistics.bounds import Bound
from ..statistics.joint_moments import Covariance
from ..statistics.moments import Std

#: The units in which a difference of temperatures converts without an offset.
DIFFERENCES = {"degC": "degK", "degF": "degR"}


def convert(old: str | None, new: str | None) -> tuple[float, float]:
    """The (factor, offset) for which ``new value = (old value + offset) * factor``."""
    if old is None or new is None:
        if old != new:
            raise ValueError(f"the model's variable has no units, so {old or new!r} cannot apply.")
        return 1.0, 0.0
    from openmdao.utils.units import unit_conversion, valid_units

    for units in old, new:
        if not (isinstance(units, str) and valid_units(units)):
            raise ValueError(f"{units!r} is not a unit that OpenMDAO knows.")
    try:
        factor, offset = unit_conversion(old, new)
    except TypeError:
        raise ValueError(f"{old!r} cannot be converted to {new!r}.") from None
    return float(factor), float(offset)


@dataclass(frozen=True)
class Measured:
    """An expression with its units."""

    expression: Expression
    #: The power of each unit, none of which has an offset. None if the parts do not agree.
    powers: Mapping[str, float] | None = field(default_factory=dict)
    #: The temperature scale with an offset that the value is on, if any.
    scale: str | None = None
    #: By how much the value moves with the zero of its outputs: 1 for a mean, 0 for a deviation.
    shift: float = 0.0

    @property
    def units(self) -> str | None:
        """The units of the value."""
        return self.scale if self.scale and abs(self.shift) > 1e-9 else self.error_units

    @property
    def error_units(self) -> str | None:
        """The units of a difference between two values."""
        powers = {name: power for name, power in (self.powers or {}).items() if abs(power) > 1e-9}
        if not powers or any(abs(power - round(power)) > 1e-9 for power in powers.values()):
            return None
        if [round(power) for power in powers.values()] == [1]:
            return next(iter(powers))
        bases = (name if name.isidentifier() else f"({name})" for name in powers)
        return "*".join(
            base if round(power) == 1 else f"{base}**{round(power)}"
            for base, power in zip(bases, powers.values(), strict=True)
        )


def measure(expression: Expression, units: Mapping[str, str | None]) -> Measured:
    """Find the units of an expression from those of the outputs.

    A sum takes the units of its left side, and the expression returned converts the right side.
    """
    if isinstance(expression, Bound):
        inner = measure(expression.statistic, units)
        return replace(inner, expression=type(expression)(inner.expression))
    if isinstance(expression, Covariance):
        first, second = (measure(Std(name), units) for name in expression.outputs)
        return Measured(
            expression, _product(Operation("*", expression, expression), first, second).powers
        )
    if isinstance(expression, Statistic):
        own = units[expression.outputs[0]]
        if own is None or not expression.unit_power:
            return Measured(expression)
        powers = {DIFFERENCES.get(own, own): expression.unit_power}
        if expression.unit_power == 1 and expression.shifts_with_output:
            return Measured(expression, powers, own if own in DIFFERENCES else None, 1.0)
        return Measured(expression, powers)
    if not isinstance(expression, Operation):
        return Measured(expression)
    left, right = measure(expression.left, units), measure(expression.right, units)
    if expression.symbol in "+-":
        right = _in_units_of(left, right)
    if (left.expression, right.expression) != (expression.left, expression.right):
        expression = Operation(expression.symbol, left.expression, right.expression)
    if left.powers is None or right.powers is None:
        return Measured(expression, None)
    return _RULES[expression.symbol](expression, left, right)


def _in_units_of(left: Measured, right: Measured) -> Measured:
    if None in (left.error_units, right.error_units):
        return right
    # A deviation in degK has no zero to impose on a temperature in degC.
    takes_scale = not left.shift and left.error_units == right.error_units
    if takes_scale or (left.error_units, left.scale) == (right.error_units, right.scale):
        return right
    scale = left.scale if left.shift else None
    try:
        factor, offset = convert(right.scale or right.error_units, scale or left.error_units)
    except ValueError:
        return right
    # Only a temperature moves to the other scale's zero; a deviation does not.
    converted = right.expression
    if (factor, offset * right.shift) != (1, 0):
        converted = (converted + offset * right.shift) * factor
    return Measured(converted, left.powers, scale, right.shift)


def _sum(expression: Operation, left: Measured, right: Measured) -> Measured:
    # A number, or an output without units, takes the units of the other side, as in OpenMDAO.
    if left.powers and right.powers and left.error_units != right.error_units:
        return Measured(expression, None)
    shift = left.shift + (right.shift if expression.symbol == "+" else -right.shift)
    scale = left.scale if left.shift else right.scale
    return Measured(expression, left.powers or right.powers, scale, shift)


def _product(expression: Operation, left: Measured, right: Measured) -> Measured:
    sign = 1 if expression.symbol == "*" else -1
    powers = dict(left.powers or {})
    for name, power in (right.powers or {}).items():
        powers[name] = powers.get(name, 0) + sign * power
    if number := _number(right.expression):
        return Measured(expression, powers, left.scale, left.shift * number**sign)
    if sign == 1 and (number := _number(left.expression)):
        return Measured(expression, powers, right.scale, right.shift * number)
    return Measured(expression, powers)


def _power(expression: Operation, left: Measured, right: Measured) -> Measured:
    exponent = _number(right.expression)
    if exponent is None:
        return Measured(expression, None if left.powers else {})
    return Measured(expression, {name: p * exponent for name, p in (left.powers or {}).items()})


def _number(expression: Expression) -> float | None:
    if isinstance(expression, Constant) and math.prod(expression.value.shape) == 1:
        return float(np.ravel(expression.value)[0])
    return None


_RULES = {"+": _sum, "-": _sum, "*": _product, "/": _product, "**": _power, INDEX: _product}
