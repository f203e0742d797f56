"""Polynomials in the inputs themselves, even where chaos expansions turn to the normal score.

A Gauss rule in the score is not exact for the powers of the input, which collocation promises.
"""

from weakref import WeakKeyDictionary

import numpy as np

from ..variables import Column
from .basis import Basis
from .measures import panels
from .polynomials import Family, family
from .quadrature import Rule, column_rule
from .recurrences import Recurrence, recurrence

_recurrences: WeakKeyDictionary[Column, Recurrence] = WeakKeyDictionary()


def power_family(column: Column, degree: int) -> Family:
    """The orthonormal polynomials in a column's value, up to a degree or as far as they exist."""
    usual = family(column, degree)
    if usual.scored is None:
        return usual
    if column not in _recurrences:
        _recurrences[column] = recurrence(panels(column))
    own = _recurrences[column]
    return Family(min(degree, own.degree), own)


class PowerBasis(Basis):
    """A basis whose terms are polynomials in the values of the columns."""

    _family = staticmethod(power_family)


def power_rule(column: Column, count: int) -> Rule:
    """A rule that is exact for the powers of a column's value up to ``2 * count - 1``."""
    if family(column, 0).scored is None:
        return column_rule(column, count)
    nodes, weights = power_family(column, count).gauss(count)
    return np.round(nodes) if column.integer else nodes, weights
