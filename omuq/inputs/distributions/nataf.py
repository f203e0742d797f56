"""The correlation of normal scores that gives variables a Pearson correlation.

This is the Nataf model (Der Kiureghian and Liu 1986). By Mehler's formula, two functions of normal
scores with the correlation r have the covariance ``sum of a[k] b[k] r**k`` over k > 0, where a and
b are their coefficients in the orthonormal Hermite polynomials.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from .marginals import Marginal, inside_unit_interval

#: Past this score, a level cannot be told from 1 in floating point.
LAST_SCORE = 8.2
TERMS = 160
#: The grids of scores that are tried in turn. Only a quantile with kinks or jumps needs the last.
GRIDS = 2**8, 2**9, 2**12, 2**15
AGREEMENT = 1e-9
#: Coefficients enter as products of two, so those under this are dropped from the end of a series.
NEGLIGIBLE = 1e-5
#: A variance is taken to be infinite if this share of it lies beyond this score.
TAIL_SHARE, TAIL_SCORE = 0.05, 7.0
#: How far a correlation may lie beyond what can be reached, and be taken for the limit.
SLACK = 1e-9


@lru_cache(maxsize=len(GRIDS))
def score_grid(steps: int) -> tuple[NDArray, NDArray]:
    """Evenly spaced normal scores, and their probabilities."""
    scores = np.linspace(-LAST_SCORE, LAST_SCORE, steps + 1)
    weights = np.exp(-(scores**2) / 2)
    return scores, weights / weights.sum()


def hermite_coefficients(values: NDArray) -> NDArray:
    """Of shape (TERMS + 1, ...), for functions given along the first axis on a ``score_grid``."""
    scores, row = score_grid(len(values) - 1)
    coefficients, before = np.empty((TERMS + 1, *values.shape[1:])), np.zeros(len(row))
    for k in range(TERMS + 1):
        coefficients[k] = row @ values
        row, before = (scores * row - np.sqrt(k) * before) / np.sqrt(k + 1), row
    return coefficients


def score_correlation(
    marginals: Sequence[Marginal], pearson: NDArray, labels: Sequence[str]
) -> NDArray:
    """The correlation of each pair's scores. An error completes "the distribution ..."."""
    from scipy.optimize.elementwise import find_root

    rows, columns = np.nonzero(np.triu(pearson, 1))
    correlation = np.eye(len(marginals))
    if not len(rows):
        return correlation
    series = np.zeros((TERMS + 1, len(marginals)))
    curves = {}
    for place in np.union1d(rows, columns):
        curves[place], series[:, place] = _standardized(marginals[place], labels[place])
    # The series of a quantile with jumps ends too soon for r near 1, where the limits are known.
    unfinished = 1 - (series**2).sum(axis=0) > AGREEMENT
    series = series[: np.flatnonzero(np.abs(series).max(axis=1) > NEGLIGIBLE)[-1] + 1]
    signs = (-1.0) ** np.arange(len(series))
    ends = np.array([(series.T * sign) @ series for sign in (signs, 1.0)])[:, rows, columns]
    limits = ends.copy()
    for pair in np.flatnonzero(unfinished[rows] & unfinished[columns]):
        limits[:, pair] = _limits(curves[rows[pair]], curves[columns[pair]])

    wanted = pearson[rows, columns]
    for pair in np.flatnonzero((wanted < limits[0] - SLACK) | (wanted > limits[1] + SLACK)):
        raise ValueError(
            f"asks for a correlation of {wanted[pair]:g} between {labels[rows[pair]]} and "
            f"{labels[columns[pair]]}, but their marginals allow only {limits[0, pair]:.4g} to "
            f"{limits[1, pair]:.4g}. Change the correlation or the marginals."
        )

    def miss(r: NDArray, pairs: NDArray) -> NDArray:
        pairs = pairs.astype(np.intp)
        first, second, total = rows[pairs], columns[pairs], np.zeros(r.shape)
        for coefficients in series[:0:-1]:
            total = (total + coefficients[first] * coefficients[second]) * r
        rest = (limits - ends)[(r > 0).astype(np.intp), pairs] * np.abs(r) ** (4 * TERMS)
        return total + rest - wanted[pairs]

    found = np.sign(wanted)
    inside = np.flatnonzero((wanted > limits[0] + 1e-14) & (wanted < limits[1] - 1e-14))
    if len(inside):
        found[inside] = find_root(miss, (-1.0, 1.0), args=(inside,), tolerances={"xatol": 1e-15}).x
    correlation[rows, columns] = correlation[columns, rows] = found
    return correlation


def _standardized(marginal: Marginal, label: str) -> tuple[NDArray, NDArray]:
    """The variable with mean 0 and variance 1, on a grid of scores and as a Hermite series."""
    series = np.zeros(TERMS + 1)
    for steps in GRIDS:
        scores, weights = score_grid(steps)
        with np.errstate(all="ignore"):
            values = marginal.quantile(inside_unit_interval(ndtr(scores))) - marginal.median
        # Some quantile functions give up in the far tails. The last value reached stands in.
        finite = np.abs(values) < 1e150
        values = np.interp(scores, scores[finite], values[finite])
        if not np.ptp(values):
            raise ValueError(f"gives {label} a correlation, but it is constant. Make that 0.")
        values -= weights @ values
        deviation = np.sqrt(weights @ values**2)
        values /= deviation
        if (weights * values**2)[np.abs(scores) > TAIL_SCORE].sum() > TAIL_SHARE:
            raise ValueError(
                f"gives {label} a Pearson correlation, but its tails are too heavy to have a "
                "variance. Truncate it, or use chaospy.Nataf, which correlates the normal scores."
            )
        before, series = series, hermite_coefficients(values)
        if np.abs(series - before)[:6].max() < AGREEMENT + 1e-15 * abs(marginal.median) / deviation:
            break
    series[0] = 0.0
    return values, series


def _limits(first: NDArray, second: NDArray) -> tuple[float, float]:
    """The correlations of two variables that move against each other, and together."""
    scores, weights = score_grid(max(len(first), len(second)) - 1)
    first, second = (np.interp(scores, score_grid(len(v) - 1)[0], v) for v in (first, second))
    return weights @ (first * second[::-1]), weights @ (first * second)
