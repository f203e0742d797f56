"""Rules that integrate over all the columns."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..variables import Column, Variables
from .basis import MOST_ENTRIES, written
from .polynomials import family

MOST_NODES = 1_000_000

#: Nodes and their weights.
Rule = tuple[NDArray, NDArray]


def column_rule(column: Column, count: int) -> Rule:
    """A rule for one column that is exact to degree ``2 * count - 1``, at values a model can take.

    It is the Gauss rule, except that whole numbers stay whole, at up to twice as many nodes.
    """
    own = family(column, count)
    if not column.integer:
        return own.gauss(count)
    if own.atoms is None:
        nodes, weights = own.gauss(count)
        return np.round(nodes), weights
    values, weights = own.atoms.values, own.atoms.weights
    if len(values) <= 2 * count:
        return values, weights
    from scipy.optimize import nnls

    # Some few of the values match the moments with positive weights (Tchakaloff 1957).
    low = own.evaluate(values).T
    polynomials = np.vstack([low, low[1:count] * low[-1]])
    lengths = np.linalg.norm(polynomials, axis=0)
    shares, _ = nnls(polynomials / lengths, polynomials @ weights, maxiter=10_000)
    return values[shares > 0], (shares / lengths)[shares > 0]


def tensor_size(variables: Variables, points_per_input: int | Sequence[int]) -> int:
    """The number of nodes of ``tensor_rule``."""
    return math.prod(len(nodes) for nodes, _ in _column_rules(variables, points_per_input))


def check_nodes(size: int, dimension: int) -> None:
    """Refuse a rule that is too large to build."""
    most = min(MOST_NODES, MOST_ENTRIES // dimension)
    if size > most:
        raise ValueError(
            f"the quadrature rule in {dimension} inputs has {written(size)} nodes, and at most "
            f"{most:,} can be run. Lower the degree, or fit the expansion to random runs."
        )


def tensor_rule(variables: Variables, points_per_input: int | Sequence[int]) -> Rule:
    """The product of the columns' rules: nodes of shape (samples, dimension), and weights."""
    rules = _column_rules(variables, points_per_input)
    check_nodes(math.prod(len(nodes) for nodes, _ in rules), variables.dimension)
    return product(rules)


def product(rules: Sequence[Rule]) -> Rule:
    """Every combination of the nodes of some columns, the last of which changes fastest."""
    weights = np.ones(1)
    for _, own in rules:
        weights = np.outer(weights, own).ravel()
    nodes, run = np.empty((len(weights), len(rules))), len(weights)
    for column, (own, _) in enumerate(rules):
        run //= len(own)
        nodes[:, column] = own[np.arange(len(weights)) // run % len(own)]
    return nodes, weights


def _column_rules(variables: Variables, points_per_input: int | Sequence[int]) -> list[Rule]:
    variables.require_independent("a product of Gauss rules", "Use a sampling estimator.")
    counts = np.broadcast_to(points_per_input, variables.dimension).tolist()
    return [column_rule(*pair) for pair in zip(variables.columns, counts, strict=True)]
