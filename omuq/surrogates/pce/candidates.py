"""Which terms a sparse fit looks at, out of a basis far too large to evaluate."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from ..orthogonal.basis import Factors, basis_size, multi_indices
from ..orthogonal.polynomials import family
from ..variables import Variables

#: The size of the full basis that a search starts from.
FIRST_TERMS = 48
#: The size of the full basis whose neighbours are always looked at.
ROOT_TERMS = 130
#: The size and the degree of the largest basis that is also fitted whole.
DENSE_TERMS, DENSE_DEGREE = 350, 6
#: How far above its highest degree so far a column is tried. Even functions skip degrees.
REACH = 4
#: The powers by which a term is held back for its degree, and for the number of its like.
DEGREE_HANDICAP = 0.5
INTERACTION_HANDICAP = 0.15


@dataclass(frozen=True)
class Limits:
    """Which terms are allowed."""

    #: The degree in any one column.
    each: int
    total: int | None
    interactions: int | None


class Candidates:
    """The allowed terms on one set of points."""

    def __init__(self, variables: Variables, points: NDArray, limits: Limits) -> None:
        families = [family(column, limits.each) for column in variables.columns]
        degrees = tuple(own.degree for own in families)
        self._limits, self._factors = limits, Factors(families, points)
        #: A small full basis, the constant first.
        self.first = _full_basis(degrees, limits, min(FIRST_TERMS, len(points)))
        #: The largest full basis of low degree that the points can fit whole.
        self.dense = _full_basis(
            degrees, limits, min(DENSE_TERMS, 3 * len(points) // 4), DENSE_DEGREE
        )
        self._roots = max(
            _full_basis(degrees, limits, min(ROOT_TERMS, 2 * len(points))),
            _full_basis(degrees, limits, min(DENSE_TERMS, 4 * len(points)), DENSE_DEGREE),
            key=len,
        )
        self._columns, self._degrees, self._hashes = _univariate(degrees)
        dimension, orders = len(degrees), np.arange(len(degrees) + 1)
        self._subsets = log_choices(dimension, orders)
        self._handicaps = np.exp(-INTERACTION_HANDICAP * np.maximum.accumulate(self._subsets))
        # Ranking needs few digits, and single precision halves its time.
        self._rough = Factors(families, points[:0])
        self._rough.rows = self._factors.rows.clip(-1e6, 1e6).astype(np.float32)

    def terms(self, indices: NDArray) -> NDArray:
        """The terms at the points, with the shape (terms, samples)."""
        return self._factors.products(self._factors.slots(indices))

    def priority(self, degrees: NDArray, orders: NDArray) -> NDArray:
        """The weight of terms of some total degrees and numbers of factors. Simple ones lead."""
        return degrees**-DEGREE_HANDICAP * self._handicaps[orders]

    def choices(self, degrees: NDArray, orders: NDArray) -> NDArray:
        """For the first 0, 1, ... of some terms, the logarithm of the number of such sets.

        Terms are alike if they have the same total degree and the same number of factors.
        """
        kinds = degrees * len(self._subsets) + orders
        ranks = np.tril(kinds == kinds[:, None]).sum(axis=1)
        alike = np.exp(self._subsets[orders] + log_choices(degrees - 1, orders - 1))
        return np.concatenate(
            [[0.0], np.cumsum(np.log((alike - ranks + 1) / ranks) + (ranks == 1))]
        )

    def neighbours(
        self, active: NDArray, residual: NDArray, count: int, handicap: bool
    ) -> tuple[NDArray, int]:
        """The terms that best match a residual, of those that differ from a known one in a column.

        Also gives the number of terms that they were chosen from, the active ones included.
        """
        stems = self._stems(active)
        near = np.flatnonzero(self._degrees <= active.max(axis=0)[self._columns] + REACH)
        columns, degrees = self._columns[near], self._degrees[near]
        totals = stems.sum(axis=1)[:, None] + degrees
        allowed = stems[:, columns] == 0
        if self._limits.total is not None:
            allowed &= totals <= self._limits.total
        stem, factor = np.nonzero(allowed)
        hashes = (stems @ self._hashes)[stem] + (self._hashes[columns] * degrees)[factor]
        _, distinct = np.unique(np.concatenate([active @ self._hashes, hashes]), return_index=True)
        new = distinct[distinct >= len(active)] - len(active)
        stem, factor = stem[new], factor[new]

        # One matrix product tries every polynomial of every column on every stem.
        weighted = self._rough.rows[near + 1] * residual.astype(np.float32)
        with np.errstate(all="ignore"):
            matches = self._rough.products(self._rough.slots(stems)) @ weighted.T
        orders = (stems > 0).sum(axis=1)[stem] + 1
        scores = np.abs(matches[stem, factor])
        if handicap:
            scores = scores * self.priority(totals[stem, factor], orders)
        best = np.argsort(-scores)[:count]
        fresh = stems[stem[best]]
        fresh[np.arange(len(best)), columns[factor[best]]] = degrees[factor[best]]
        return fresh, len(distinct)

    def _stems(self, active: NDArray) -> NDArray:
        """The known terms, whole or less one factor, that may take another factor."""
        rows, columns = np.nonzero(active)
        cut = active[rows]
        cut[np.arange(len(rows)), columns] = 0
        stems = np.concatenate([self._roots, active, cut])
        stems = stems[np.unique(stems @ self._hashes, return_index=True)[1]]
        return stems[(stems > 0).sum(axis=1) < (self._limits.interactions or stems.shape[1])]


def log_choices(among: NDArray | int, chosen: NDArray) -> NDArray:
    """The logarithm of the binomial coefficient."""
    return gammaln(among + 1) - gammaln(chosen + 1) - gammaln(among - chosen + 1)


@lru_cache(maxsize=64)
def _full_basis(degrees: tuple[int, ...], limits: Limits, size: int, most: int = 1000) -> NDArray:
    """The largest total-degree basis within a size and a degree, and at least the linear one."""
    most, dimension = min(most, limits.total or sum(degrees)), int(np.count_nonzero(degrees))
    total = 1
    while total < most and basis_size(dimension, total + 1, "total", limits.interactions) <= size:
        total += 1
    return multi_indices([min(own, total) for own in degrees], total, limits.interactions)


@lru_cache(maxsize=64)
def _univariate(degrees: tuple[int, ...]) -> tuple[NDArray, NDArray, NDArray]:
    """The column and degree of each row of the factors, and multipliers that hash an index."""
    columns = np.repeat(np.arange(len(degrees)), degrees)
    own = np.concatenate([np.arange(1, degree + 1) for degree in degrees])
    return columns, own, np.random.default_rng(0).integers(2**62, size=len(degrees))
