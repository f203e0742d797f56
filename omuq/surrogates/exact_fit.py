"""Inputs without which a polynomial fits the runs to their last digits.

Any lesser fit could hide a weak input in what it leaves.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import NDArray

#: The runs that a fit must have to spare, and on which an input must have left its usual value.
SPARE_RUNS = 10
#: The runs and the terms of the fit that finds suspects, and of those that confirm them.
SCREENING_RUNS, SCREENING_TERMS = 128, 40
CONFIRMING_RUNS, CONFIRMING_TERMS, MOST_DEGREE = 384, 192, 32
#: What rounding leaves of an output, over its size. It must also be far less than its standard
#: deviation.
ROUNDING, OF_DEVIATION = 16 * np.finfo(float).eps, 1e-9


def needless_inputs(
    points: NDArray, values: NDArray, columns: Mapping[str, Sequence[int]]
) -> list[str]:
    """Of the inputs that have these columns of the points, those that the runs do not need."""
    count, dimension = points.shape
    if not dimension + SPARE_RUNS < min(count, SCREENING_RUNS // 2):
        return []
    # Another input may act only together with one that has hardly varied.
    if ((points != np.median(points, axis=0)).sum(axis=0) < SPARE_RUNS).any():
        return []
    if not (values := values[:, np.ptp(values, axis=0) > 0]).size:
        return []
    values = values / np.abs(values).max(axis=0)
    if (OF_DEVIATION * values.std(axis=0) < ROUNDING).any():
        return []
    points = 2 * (points - points.min(axis=0)) / np.ptp(points, axis=0) - 1

    def misfit(without: Sequence[str], degree: int, runs: int) -> NDArray:
        dropped = [column for name in without for column in columns[name]]
        return _misfit(np.delete(points[:runs], dropped, axis=1), values[:runs], degree)

    degree = _degree(dimension, min(count - SPARE_RUNS, SCREENING_TERMS), 3)
    allowed = 2 * np.maximum(misfit([], degree, SCREENING_RUNS), ROUNDING / 4)
    suspects = [n for n in columns if (misfit([n], degree, SCREENING_RUNS) <= allowed).all()]
    left = dimension - sum(len(columns[name]) for name in suspects)
    if not (suspects and left):
        return []
    most = _degree(left, min(count - SPARE_RUNS, CONFIRMING_TERMS), MOST_DEGREE)
    for own in sorted({min(degree, most), most}):
        if all(
            (misfit(suspects, own, runs) <= ROUNDING).all() for runs in (CONFIRMING_RUNS, count)
        ):
            return suspects
    return []


def _degree(dimension: int, terms: int, most: int) -> int:
    """The highest total degree that has at most so many terms, and at least 1."""
    return max([1, *(n for n in range(most + 1) if math.comb(dimension + n, n) <= terms)])


def _misfit(points: NDArray, values: NDArray, degree: int) -> NDArray:
    """The root mean square of each column's residuals, for its degrees of freedom."""
    count, dimension = points.shape
    tables = chebvander(points, degree)
    picks = itertools.combinations_with_replacement(range(dimension + 1), degree)
    powers = np.array([np.bincount(pick, minlength=dimension + 1)[1:] for pick in picks])
    directions = np.linalg.qr(tables[:, np.arange(dimension), powers].prod(axis=2))[0]
    # The second pass takes off the rounding of the first.
    for _ in range(2):
        values = values - directions @ (directions.T @ values)
    return np.asarray(np.linalg.norm(values, axis=0) / math.sqrt(count - len(powers)))
