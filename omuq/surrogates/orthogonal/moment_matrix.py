"""The expected products of a basis's terms, where the inputs depend on each other.

Each term is a product over groups of columns that are independent of each other, so the matrix is
the elementwise product of one matrix a group. For a lone column that one is the identity.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, roots_hermitenorm

from ...inputs.distributions.copula import NormalScores
from ...inputs.distributions.joint import Joint, Rows, sobol_levels
from ...inputs.distributions.marginals import inside_unit_interval
from ...inputs.distributions.nataf import TERMS, hermite_coefficients, score_grid
from ..variables import Column
from .basis import Basis, Factors
from .measures import quantiles
from .polynomials import Family, family
from .quadrature import Rule, product

#: The error of an entry that is a plain sum.
ROUNDING = 2e-15
#: An integrated matrix is preferred to a sampled one while no entry's error is larger.
TOLERABLE = 1e-3
GAUSS_NODES, GAUSS_POINTS = 2**15, 64
#: Without known marginals to check it by, a rule must reach so far that it can miss no tail.
UNCHECKED_POINTS = 16
SAMPLES, SAMPLED_VALUES = 2**16, 2**23
#: The most multiplications that are spent on summing over a table of data.
MOST_WORK = 2e10
CHUNK_VALUES = 2**20
MOST_REMEMBERED = 8

_remembered: WeakKeyDictionary[Joint, dict[str, dict[Hashable, Any]]] = WeakKeyDictionary()


class Moments(NamedTuple):
    """Expected products of terms, and about how wrong each is. Both are (terms, terms)."""

    matrix: NDArray
    errors: NDArray


def integrated_moments(basis: Basis) -> Moments | None:
    """The moment matrix by sums and quadrature, or None if those cannot give it."""
    groups, lone = _groups(basis)
    matrix, errors = lone, np.zeros(lone.shape)
    for group, pairs in groups:
        if (own := group.integrated()) is None:
            return None
        part, wrong = own.matrix[pairs], own.errors[pairs]
        matrix, errors = matrix * part, errors * (np.abs(part) + wrong) + np.abs(matrix) * wrong
    return Moments(matrix, errors)


def moment_matrix(basis: Basis) -> NDArray:
    """The moment matrix. What cannot be integrated is sampled, as by Lee and Kramer (2023)."""
    groups, matrix = _groups(basis)
    for group, pairs in groups:
        own = group.integrated()
        good = own is not None and own.errors.max() < TOLERABLE
        matrix *= (own.matrix if own and good else group.sampled())[pairs]
    return matrix


def _groups(basis: Basis) -> tuple[list[tuple["_Group", Any]], NDArray]:
    """Each joint distribution with its entry for each pair of terms, and the lone columns' part."""
    variables, groups = basis.variables, []
    rest = basis.indices.copy()
    for joint, places in variables.space.joints.items():
        own = places[joint.coupled]
        indices, which = np.unique(rest[:, own], axis=0, return_inverse=True)
        if indices.any():
            group = _Group(joint, [variables.columns[place] for place in own], indices)
            groups.append((group, np.ix_(which.ravel(), which.ravel())))
        rest[:, own] = 0
    kinds = np.unique(rest, axis=0, return_inverse=True)[1].ravel()
    return groups, (kinds[:, None] == kinds).astype(float)


class _Group:
    """Some terms in the coupled columns of one joint distribution."""

    def __init__(self, joint: Joint, columns: Sequence[Column], indices: NDArray) -> None:
        self._joint, self._columns, self._indices = joint, columns, indices
        degrees = indices.max(axis=0).tolist()
        self._families = [family(*pair) for pair in zip(columns, degrees, strict=True)]

    def integrated(self) -> Moments | None:
        return self._once("integrated", self._indices.tobytes(), self._integrate)

    def sampled(self) -> NDArray:
        def draw() -> Rule:
            most = 2 ** int(math.log2(SAMPLED_VALUES / len(self._columns)))
            count = min(SAMPLES, max(most, SAMPLES // 8))
            return self._values(sobol_levels(count, len(self._columns))), np.full(count, 1 / count)

        def total() -> NDArray:
            return self._sum(self._once("sample", None, draw), self._indices)

        return self._once("sampled", self._indices.tobytes(), total)

    def _integrate(self) -> Moments | None:
        joint, indices = self._joint, self._indices
        if isinstance(joint, Rows):
            count = len(joint.table)
            if count * len(indices) ** 2 > MOST_WORK:
                return None
            weights = np.full(count, 1 / count) if joint.weights is None else joint.weights
            matrix = self._sum((joint.table, weights), indices)
            return Moments(matrix, _rounding(matrix))
        if isinstance(joint, NormalScores) and np.count_nonzero(indices, axis=1).max() == 1:
            return self._by_mehler(joint.correlation[np.ix_(joint.coupled, joint.coupled)])
        return self._by_gauss(checked=isinstance(joint, NormalScores))

    def _by_mehler(self, correlation: NDArray) -> Moments:
        """For terms in one column each, from their Hermite series in that column's normal score."""
        columns, degrees = self._indices.argmax(axis=1), self._indices.max(axis=1)
        pairs = zip(self._columns, self._families, strict=True)
        tables = [_on_scores(*pair) for pair in pairs]
        values = np.array([tables[c][:, k] for c, k in zip(columns, degrees, strict=True)]).T
        rough, series = hermite_coefficients(values[::2]), hermite_coefficients(values)
        # What the grid lacks of each term's mean square of 1, and what the series lacks.
        quadrature_errors = np.abs(score_grid(len(values) - 1)[1] @ values**2 - 1)
        left = np.sqrt(np.maximum(1 - (series**2).sum(axis=0), 0.0))
        known = (columns[:, None] == columns) | (degrees[:, None] * degrees == 0)
        r = np.where(known, 0.0, correlation[np.ix_(columns, columns)])
        matrix, unsummed = _mehler(series, r), np.outer(left, left) * np.abs(r) ** (TERMS + 1)
        errors = (
            np.abs(matrix - _mehler(rough, r))
            + (quadrature_errors[:, None] + quadrature_errors) * (r != 0)
            + unsummed
        )
        matrix += np.eye(len(matrix))
        return Moments(matrix, errors + _rounding(matrix))

    def _by_gauss(self, checked: bool) -> Moments | None:
        """By two Gauss-Hermite rules in the scores of the levels, whose gap is the error."""
        size = len(self._columns)
        points = min(math.floor(GAUSS_NODES ** (1 / size) + 1e-9), GAUSS_POINTS)
        if points < (3 if checked else UNCHECKED_POINTS):
            return None

        def rule(count: int) -> Rule:
            scores, weights = roots_hermitenorm(count)
            nodes, weights = product([(scores, weights / weights.sum())] * size)
            kept = weights > 1e-30
            return self._values(ndtr(nodes[kept])), weights[kept]

        rough, fine = self._once("rules", None, lambda: (rule(points - 1), rule(points)))
        matrix = self._sum(fine, self._indices)
        errors = np.abs(matrix - self._sum(rough, self._indices)) + _rounding(matrix)
        if checked:
            # Both rules miss what lies beyond their nodes. The marginals show it.
            quadrature_errors = np.zeros(len(matrix))
            for own, x, degrees in zip(self._families, fine[0].T, self._indices.T, strict=True):
                terms = own.evaluate(x)
                gaps = np.abs(terms.T * fine[1] @ terms - np.eye(own.degree + 1))
                quadrature_errors += np.tril(gaps).max(axis=1)[degrees]
            errors += quadrature_errors[:, None] + quadrature_errors
        return Moments(matrix, errors)

    def _values(self, levels: NDArray) -> NDArray:
        coupled = self._joint.coupled
        full = np.full((len(levels), len(coupled)), 0.5)
        full[:, coupled] = inside_unit_interval(levels)
        return self._joint.transform(full)[:, coupled]

    def _sum(self, rule: Rule, indices: NDArray) -> NDArray:
        (nodes, weights), matrix = rule, np.zeros((len(indices), len(indices)))
        step = max(CHUNK_VALUES // len(indices), 256)
        for start in range(0, len(nodes), step):
            factors = Factors(self._families, nodes[start : start + step])
            terms = factors.products(factors.slots(indices))
            terms *= np.sqrt(weights[start : start + step])
            matrix += terms @ terms.T
        return matrix

    def _once(self, kind: str, key: Hashable, compute: Callable[[], Any]) -> Any:
        known = _remembered.setdefault(self._joint, {}).setdefault(kind, {})
        if key not in known:
            if len(known) >= MOST_REMEMBERED:
                del known[next(iter(known))]
            known[key] = compute()
        return known[key]


def _mehler(series: NDArray, correlations: NDArray) -> NDArray:
    total = np.zeros(correlations.shape)
    for coefficients in series[:0:-1]:
        total += np.outer(coefficients, coefficients)
        total *= correlations
    return total


def _on_scores(column: Column, polynomials: Family) -> NDArray:
    return polynomials.evaluate(quantiles(column, ndtr(score_grid(2**10)[0])))


def _rounding(matrix: NDArray) -> NDArray:
    sizes = np.sqrt(matrix.diagonal())
    return ROUNDING * np.outer(sizes, sizes)
