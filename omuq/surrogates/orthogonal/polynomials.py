"""Polynomials that are orthonormal under one marginal."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ...inputs.distributions.marginals import FINGERPRINT_LEVELS, inside_unit_interval
from ..variables import Column
from .measures import Measure, atoms, panels, quantiles
from .recurrences import Recurrence, recurrence

#: A marginal whose own polynomials stop short of this degree gets those of its normal score.
LEAST_DEGREE = 3
MOST_REMEMBERED = 512


@dataclass(frozen=True, eq=False)
class Family:
    """The orthonormal polynomials of one column, from the constant up to ``degree``."""

    #: The degree that is available, which may be less than was asked for.
    degree: int
    recurrence: Recurrence
    #: The values and probabilities of a discrete marginal.
    atoms: Measure | None = None
    #: Set if the tails are so heavy that the polynomials are in this column's normal score.
    scored: Column | None = None

    def evaluate(self, x: NDArray) -> NDArray:
        """The polynomials at a vector of values, with the shape (samples, degree + 1)."""
        x = np.asarray(x, dtype=float)
        if self.scored is not None:
            x = _normal_score(self.scored, x)
        return self.recurrence.evaluate(x, self.degree).T

    def gauss(self, count: int) -> tuple[NDArray, NDArray]:
        """The nodes and weights of the Gauss rule, exact to degree ``2 * count - 1``.

        There are fewer nodes if the marginal has no polynomial of degree ``count - 1``. Those of a
        discrete marginal lie between its values, unless there are as many as it has values.
        """
        if self.atoms is not None and count >= len(self.atoms.values):
            return self.atoms.values.copy(), self.atoms.weights.copy()
        nodes, weights = self.recurrence.gauss(min(count, self.recurrence.degree + 1))
        return (nodes if self.scored is None else quantiles(self.scored, ndtr(nodes))), weights


_by_column: WeakKeyDictionary[Column, Family] = WeakKeyDictionary()
_by_content: dict[bytes, tuple[Recurrence, bool]] = {}


def family(column: Column, degree: int) -> Family:
    """The orthonormal polynomials of a column, up to a degree or as far as they exist.

    The polynomial of a given degree is the same whatever ``degree`` is asked for.
    """
    if column not in _by_column:
        _by_column[column] = _whole_family(column)
    whole = _by_column[column]
    return Family(min(degree, whole.degree), whole.recurrence, whole.atoms, whole.scored)


def _whole_family(column: Column) -> Family:
    discrete = atoms(column)
    if discrete is not None:
        own = recurrence(discrete)
        return Family(own.degree, own, discrete)
    key = quantiles(column, FINGERPRINT_LEVELS).tobytes()
    known = _by_content.get(key)
    if known is None:
        if len(_by_content) >= MOST_REMEMBERED:
            _by_content.clear()
        known = _by_content[key] = _continuous(column)
    own, in_score = known
    # A copy, or the cache's value would keep its key alive.
    return Family(own.degree, own, None, replace(column) if in_score else None)


def _continuous(column: Column) -> tuple[Recurrence, bool]:
    measure = panels(column)
    own = recurrence(measure)
    if own.degree >= LEAST_DEGREE:
        return own, False
    return recurrence(replace(measure, values=_normal_score(column, measure.values))), True


def _normal_score(column: Column, x: NDArray) -> NDArray:
    with np.errstate(all="ignore"):
        return ndtri(inside_unit_interval(column.cdf(x)))
