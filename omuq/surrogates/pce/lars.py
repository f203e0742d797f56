"""The order in which least angle regression takes up terms (Efron et al. 2004)."""

import math

import numpy as np
from numpy.typing import NDArray

from ..orthogonal.least_squares import DEPENDENT


def lars_order(
    gram: NDArray, correlations: NDArray, weights: NDArray, most: int
) -> tuple[NDArray, NDArray]:
    """Up to ``most`` terms in their order of entry, and the Cholesky factor of their products.

    ``gram`` holds the inner products of the terms, and ``correlations`` those with the target.
    The terms compete as if multiplied by ``weights``.

    Unlike scikit-learn's path, this keeps the factor, from which every leave-one-out error follows.
    """
    size, correlations = len(gram), correlations * weights
    # The inner products of each orthonormalized active term with all the terms.
    rows = np.empty((min(most, size), size))
    least = DEPENDENT * np.maximum(gram.diagonal(), 1.0) * weights**2
    gram = gram * weights
    gram *= weights[:, None]
    # Each term stands twice, once with either sign. Its gap is how far its correlation lies under
    # that of the active ones, which falls at the rate 1; the gap closes at ``rates``.
    level = np.abs(correlations).max(initial=0.0)
    gaps = level - np.array([correlations, -correlations])
    rates = np.ones((2, size))
    flat_gaps, flat_rates, (rising, falling) = gaps.reshape(-1), rates.reshape(-1), rates
    exhausted = 1e-13 * level
    order: list[int] = []
    while len(order) < len(rows):
        steps = flat_gaps / np.maximum(flat_rates, 1e-30)
        entering = int(steps.argmin())
        step, term = steps[entering], entering % size
        if not level - step > exhausted:
            break
        level -= step
        flat_gaps -= step * flat_rates
        flat_gaps[term] = flat_gaps[term + size] = np.inf
        active = rows[: len(order)]
        row = gram[term] - active[:, term] @ active
        pivot = row[term]
        if pivot <= least[term]:
            continue
        np.divide(row, math.sqrt(pivot), out=rows[len(order)])
        order.append(term)
        row *= flat_rates[entering] / (pivot if entering < size else -pivot)
        rising -= row
        falling += row
    return np.array(order, np.intp), np.triu(rows[: len(order), order]) / weights[order]
