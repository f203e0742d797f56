"""Products of orthonormal polynomials, one factor a column."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..variables import Variables
from .polynomials import Family, family

KINDS = ("total", "tensor")
MOST_TERMS = 200_000
#: Terms times dimension.
MOST_ENTRIES = 50_000_000
#: The numbers in a block that stays in the processor's cache.
BLOCK = 2**15


class Factors:
    """The polynomials of each column at some points, from which terms are multiplied."""

    def __init__(self, families: Sequence[Family], points: NDArray) -> None:
        degrees = [own.degree for own in families]
        #: The polynomial of degree k > 0 in column i is row ``offsets[i] + k``. Row 0 is constant.
        self.offsets = np.cumsum([0, *degrees[:-1]])
        self.rows = np.empty((1 + sum(degrees), len(points)))
        self.rows[0] = 1.0
        for own, offset, x in zip(families, self.offsets, points.T, strict=True):
            if own.degree:
                self.rows[offset + 1 : offset + 1 + own.degree] = own.evaluate(x).T[1:]

    def slots(self, indices: NDArray) -> NDArray:
        """The rows whose product each term is, (terms, most factors), padded with zeros."""
        terms, columns = np.nonzero(indices)
        places = np.arange(len(terms)) - np.searchsorted(terms, terms)
        slots = np.zeros((len(indices), places.max(initial=0) + 1), np.intp)
        slots[terms, places] = self.offsets[columns] + indices[terms, columns]
        return slots

    def products(self, slots: NDArray) -> NDArray:
        """The terms at the points, with the shape (terms, samples)."""
        count = self.rows.shape[1]
        products = np.empty((len(slots), count), self.rows.dtype)
        step = max(BLOCK // max(count, 1), 1)
        for start in range(0, len(slots), step):
            block, (first, *others) = products[start : start + step], slots[start : start + step].T
            self.rows.take(first, axis=0, out=block, mode="clip")
            for other in others:
                if not other.any():
                    break
                block *= self.rows[other]
        return products


class Basis:
    """Orthonormal polynomials of several independent columns.

    ``indices`` has the shape (terms, dimension), and holds the degree of each term in each column.
    The first term is the constant.
    """

    _family = staticmethod(family)

    def __init__(self, variables: Variables, indices: NDArray) -> None:
        self.variables, self.indices = variables, np.asarray(indices, np.int16)
        self._slots: NDArray | None = None

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def degree(self) -> int:
        """The highest total degree of a term."""
        return int(self.indices.sum(axis=1).max())

    @cached_property
    def families(self) -> list[Family]:
        """The polynomials of each column, as far as the terms need them."""
        degrees = self.indices.max(axis=0).tolist()
        return list(map(self._family, self.variables.columns, degrees))

    def evaluate(self, points: NDArray) -> NDArray:
        """The terms at the points, with the shape (samples, terms)."""
        factors = Factors(self.families, points)
        if self._slots is None:
            self._slots = factors.slots(self.indices)
        return factors.products(self._slots).T


def available_degrees(variables: Variables, degree: int) -> list[int]:
    """The degree of each column: ``degree``, or less if its polynomials end sooner."""
    return [family(column, degree).degree for column in variables.columns]


def basis_size(
    dimension: int, degree: int, kind: str = "total", interactions: int | None = None
) -> int:
    """The number of terms, the constant included, if every column reaches the degree."""
    most = dimension if interactions is None else min(interactions, dimension)
    if kind == "total":
        orders = range(min(most, degree) + 1)
        return sum(math.comb(dimension, order) * math.comb(degree, order) for order in orders)
    return sum(math.comb(dimension, order) * degree**order for order in range(most + 1))


def count_terms(
    variables: Variables, degree: int, kind: str = "total", interactions: int | None = None
) -> int:
    """The number of terms that ``basis`` gives: fewer than ``basis_size`` if a column is short."""
    degrees = [own for own in available_degrees(variables, degree) if own]
    if all(own == degree for own in degrees):
        return basis_size(len(degrees), degree, kind, interactions)
    most = len(degrees) if interactions is None else min(interactions, len(degrees))
    # Terms by their number of factors and their total degree, which a tensor basis ignores.
    total = kind == "total"
    counts = np.zeros((min(most, degree) + 1, degree + 1) if total else (most + 1, 1), object)
    counts[0, 0] = 1
    for own in degrees:
        before = counts[:-1].copy()
        for step in range(1, own + 1):
            counts[1:, step * total :] += before[:, : counts.shape[1] - step * total]
    return int(counts.sum())


def written(count: int) -> str:
    """A count for a message, however large."""
    return f"{count:,}" if count < 10**15 else f"about 1e{round(math.log10(count))}"


def check_size(
    variables: Variables, degree: int, kind: str = "total", interactions: int | None = None
) -> None:
    """Refuse a basis that is too large to build."""
    if kind not in KINDS:
        raise ValueError(f"a basis is 'total' or 'tensor', not {kind!r}.")
    size = count_terms(variables, degree, kind, interactions)
    most = min(MOST_TERMS, MOST_ENTRIES // variables.dimension)
    if size > most:
        raise ValueError(
            f"a {kind} basis of degree {degree} in {variables.dimension} inputs has "
            f"{written(size)} terms, and at most {most:,} can be built. Lower the degree or limit "
            "the interactions."
        )


def multi_indices(
    degrees: Sequence[int], total: int | None = None, interactions: int | None = None
) -> NDArray:
    """All indices within each column's degree, a total degree and a number of factors.

    They are sorted by total degree.
    """
    # Each term is an earlier one times a polynomial of a later column than any that it has.
    parents, columns, steps = [np.zeros(1, np.intp)], [0], [0]
    sums = orders = np.zeros(1, np.intp)
    for column, degree in enumerate(degrees):
        room = np.full(len(sums), degree) if total is None else total - sums
        if interactions is not None:
            room[orders >= interactions] = 0
        for step in range(1, degree + 1):
            parents.append(np.flatnonzero(room >= step))
            columns.append(column)
            steps.append(step)
            sums = np.concatenate([sums, sums[parents[-1]] + step])
            orders = np.concatenate([orders, orders[parents[-1]] + 1])
    indices, start = np.zeros((len(sums), len(degrees)), np.int16), 0
    for rows, column, step in zip(parents, columns, steps, strict=True):
        indices[start : start + len(rows)] = indices[rows]
        indices[start : start + len(rows), column] = step
        start += len(rows)
    return indices[np.argsort(sums, kind="stable")]


def basis(
    variables: Variables, degree: int, kind: str = "total", interactions: int | None = None
) -> Basis:
    """All terms up to a degree, sorted by total degree.

    Parameters
    ----------
    variables : Variables
        The columns. One whose polynomials end before ``degree`` contributes those it has.
    degree : int
        The limit on the sum of a term's degrees, or on each of them.
    kind : {"total", "tensor"}
        Which of the two is limited.
    interactions : int, optional
        The most columns that one term may depend on.
    """
    check_size(variables, degree, kind, interactions)
    degrees, total = available_degrees(variables, degree), degree if kind == "total" else None
    return Basis(variables, multi_indices(degrees, total, interactions))
