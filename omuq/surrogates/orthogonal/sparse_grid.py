"""Sums of small tensor grids, to integrate and project (Smolyak 1963; Conrad and Marzouk 2013)."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ..variables import Variables
from .basis import Basis, multi_indices
from .expansion import Expansion
from .quadrature import Rule, column_rule, product

#: The (column, degree) of each factor of a term.
Term = tuple[tuple[int, int], ...]


class SparseGrid:
    """Nodes whose values give the coefficients of a basis, exactly for a function in its span.

    The basis must hold every term under each of its terms. Each grid resolves only the terms under
    one of them, so that no inner product is taken with a rule too coarse for it.
    """

    def __init__(self, basis: Basis) -> None:
        self._basis = basis
        terms = _terms(basis.indices)
        self._rows = {term: row for row, term in enumerate(terms)}
        self._grids = _combination(terms)
        columns = basis.variables.columns
        self._rules: dict[tuple[int, int], Rule] = {
            (column, degree): column_rule(columns[column], degree + 1)
            for column, degree in set(itertools.chain(*self._grids))
        }
        #: The nodes of all the grids, some of which coincide.
        self.most_nodes = sum(
            math.prod(len(self._rules[factor][0]) for factor in grid) for grid in self._grids
        )

    def nodes(self) -> tuple[NDArray, NDArray]:
        """The distinct nodes, and the place among them of each node of each grid."""
        centres = [
            (column.quantile(np.array([0.5])), np.ones(1))
            if column.integer
            else column_rule(column, 1)
            for column in self._basis.variables.columns
        ]
        return _united(self._grids, self._rules, centres)[:2]

    def project(self, values: NDArray) -> Expansion:
        """The expansion, from the values at each node of each grid."""
        transforms = {
            (column, degree): self._basis.families[column].evaluate(nodes).T[: degree + 1] * weights
            for (column, degree), (nodes, weights) in self._rules.items()
        }
        width, start = values.shape[1], 0
        coefficients = np.zeros((len(self._basis), width))
        for grid, multiple in self._grids.items():
            shape = [transforms[factor].shape[1] for factor in grid]
            block = (values[start : start + math.prod(shape)] - values[0]).reshape(*shape, width)
            start += math.prod(shape)
            for axis, factor in enumerate(grid):
                block = np.moveaxis(np.tensordot(transforms[factor], block, (1, axis)), 0, axis)
            under = itertools.product(*(range(degree + 1) for _, degree in grid))
            rows = [self._rows[_lowered(grid, degrees)] for degrees in under]
            coefficients[rows] += multiple * block.reshape(-1, width)
        coefficients[0] += values[0]
        return Expansion(self._basis, coefficients)


def sparse_size(variables: Variables, count: int) -> int:
    """At least the number of nodes of ``sparse_rule``, found without building it."""
    sizes = np.eye(1, count, dtype=object)[0]
    for own in _column_rules(variables, count):
        sizes = np.convolve(sizes, np.array([len(nodes) for nodes, _ in own], object))[:count]
    return int(sizes[max(count - variables.dimension, 0) :].sum())


def sparse_rule(variables: Variables, count: int) -> Rule:
    """A rule that is exact to the total degree ``2 * count - 1``. Some weights are negative."""
    ladders = _column_rules(variables, count)
    rules = {(c, level): rule for c, own in enumerate(ladders) for level, rule in enumerate(own)}
    grids = _combination(_terms(multi_indices([count - 1] * len(ladders), count - 1)))
    nodes, places, weights = _united(grids, rules, [own[0] for own in ladders])
    return nodes, np.bincount(places, weights)


def _column_rules(variables: Variables, count: int) -> list[list[Rule]]:
    variables.require_independent("a sparse grid", "Use a sampling estimator.")
    return [_sharing([column_rule(c, n + 1) for n in range(count)]) for c in variables.columns]


def _sharing(rules: list[Rule]) -> list[Rule]:
    """The rules, with one number for nodes that differ by rounding, as a symmetric centre does."""
    known = np.unique(np.concatenate([nodes for nodes, _ in rules]))
    firsts: NDArray = known[np.r_[True, np.diff(known) > 1e-11 * np.ptp(known)]]
    return [(firsts[np.searchsorted(firsts, nodes, "right") - 1], w) for nodes, w in rules]


def _united(
    grids: Mapping[Term, int], rules: Mapping[tuple[int, int], Rule], centres: Sequence[Rule]
) -> tuple[NDArray, NDArray, NDArray]:
    """The distinct nodes, and for each node of each grid its place among them and its weight.

    A column that a grid does not name takes its rule in ``centres``.
    """
    middle = [nodes[0] for nodes, _ in centres]
    wide = {column: rule for column, rule in enumerate(centres) if len(rule[0]) > 1}
    tables, weights = [], []
    for grid, multiple in grids.items():
        varied = {**wide, **{factor[0]: rules[factor] for factor in grid}}
        nodes, own = product(list(varied.values()))
        tables.append(np.tile(middle, (len(own), 1)))
        tables[-1][:, list(varied)] = nodes
        weights.append(multiple * own)
    distinct, places = np.unique(np.vstack(tables), axis=0, return_inverse=True)
    return distinct, places.ravel(), np.concatenate(weights)


def _terms(indices: NDArray) -> list[Term]:
    return [
        tuple((column, int(index[column])) for column in np.flatnonzero(index).tolist())
        for index in indices
    ]


def _lowered(term: Term, degrees: tuple[int, ...]) -> Term:
    return tuple((column, own) for (column, _), own in zip(term, degrees, strict=True) if own)


def _combination(terms: list[Term]) -> dict[Term, int]:
    """How many times each term's grid counts, by inclusion and exclusion."""
    multiples: Counter[Term] = Counter()
    for term in terms:
        total = sum(degree for _, degree in term)
        for degrees in itertools.product(*((degree, degree - 1) for _, degree in term)):
            multiples[_lowered(term, degrees)] += (-1) ** (total - sum(degrees))
    return {term: multiple for term, multiple in multiples.items() if multiple}
