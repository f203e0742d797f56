"""The three-term recurrence of orthonormal polynomials (Gautschi 2004, ch. 2)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainccinv, gammaincinv, ndtr

from .measures import Measure

MOST_DEGREE = 30
#: The probability that rounding hides at the end of a distribution.
HIDDEN_TAIL = 2.0**-53
#: The most that the hidden tail may add to a polynomial's mean square of 1.
TAIL_TOLERANCE = 1e-6
ORTHOGONALITY_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Recurrence:
    """``norms[k + 1] p[k + 1] = (t - shifts[k]) p[k] - norms[k] p[k - 1]``, t standardized."""

    mean: float
    deviation: float
    shifts: NDArray
    norms: NDArray
    #: Values are clipped to these, which bounds the polynomials where no weight is known.
    bounds: tuple[float, float] = (-np.inf, np.inf)

    @property
    def degree(self) -> int:
        """The highest degree that it reaches."""
        return len(self.shifts) - 1

    def evaluate(self, x: NDArray, degree: int) -> NDArray:
        """The polynomials at a vector of values, with the shape (degree + 1, samples)."""
        standard = (x.clip(*self.bounds) - self.mean) / self.deviation
        rows = np.empty((degree + 1, len(x)))
        rows[0] = 1.0
        rows[1:] = (standard - self.shifts[:degree, None]) / self.norms[1 : degree + 1, None]
        for k, ratio in enumerate(self.norms[1:degree] / self.norms[2 : degree + 1], start=1):
            row = rows[k + 1]
            row *= rows[k]
            row -= ratio * rows[k - 1]
        return rows

    def gauss(self, count: int) -> tuple[NDArray, NDArray]:
        """The nodes and weights of the Gauss rule."""
        import chaospy

        coefficients = [self.shifts[:count], self.norms[:count] ** 2]
        (nodes,), (weights,) = chaospy.coefficients_to_quadrature(coefficients)
        # So that the odd rules of a symmetric marginal share their middle node.
        nodes[np.abs(nodes) < 1e-13] = 0.0
        return self.mean + self.deviation * nodes, weights


def recurrence(measure: Measure) -> Recurrence:
    """The recurrence of a measure, up to the last degree that the measure determines."""
    values, weights = measure.values, measure.weights
    middle = values[np.argmax(weights)]
    reach = np.abs(values - middle).max()
    if reach == 0:
        return Recurrence(middle, 1.0, np.zeros(1), np.ones(1))
    mean = middle + weights @ (values - middle)
    deviation = reach * np.sqrt(weights @ ((values - mean) / reach) ** 2)
    standard = (values - mean) / deviation
    if measure.scores is not None:
        rounding = 1e-15 * abs(mean) / deviation
        classical = _classical(standard, weights, measure.scores, 1e-9 + rounding)
        if classical is not None:
            return Recurrence(mean, deviation, *classical)
    return Recurrence(mean, deviation, *_stieltjes(standard, weights), (values.min(), values.max()))


def _classical(
    standard: NDArray, weights: NDArray, scores: NDArray, tolerance: float
) -> tuple[NDArray, NDArray] | None:
    """Hermite's or Laguerre's coefficients, if the quantiles are a normal's or a gamma's.

    Their high degrees depend on tails that no quantile function reaches.
    """
    import chaospy

    skewness = weights @ standard**3
    body = np.abs(scores) < 4.5
    standard, scores = standard[body], scores[body]
    if np.abs(standard - scores).max() < tolerance:
        shifts, squares = chaospy.Normal().ttr(np.arange(MOST_DEGREE + 1))
        return shifts, np.sqrt(np.r_[1.0, squares[1:]])
    if not 1e-3 < abs(skewness) < 20:
        return None
    shape, sign = 4 / skewness**2, np.sign(skewness)
    tails = ndtr(-np.abs(scores))
    gamma = np.where(sign * scores < 0, gammaincinv(shape, tails), gammainccinv(shape, tails))
    if not np.abs(sign * standard - (gamma - shape) / np.sqrt(shape)).max() < tolerance:
        return None
    shifts, squares = chaospy.Gamma(shape).ttr(np.arange(MOST_DEGREE + 1))
    return sign * (shifts - shape) / np.sqrt(shape), np.sqrt(np.r_[1.0, squares[1:] / shape])


def _stieltjes(standard: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    """Stieltjes' procedure on values at nodes; chaospy's goes through symbolic polynomials."""
    most = min(MOST_DEGREE, len(standard) - 1)
    rows = np.ones((most + 1, len(standard)))
    shifts, norms = [weights @ standard], [1.0]
    for k in range(most):
        row = (standard - shifts[k]) * rows[k] - (norms[k] * rows[k - 1] if k else 0.0)
        norm = np.sqrt(weights @ row**2)
        if not HIDDEN_TAIL * max(row[0] ** 2, row[-1] ** 2) < TAIL_TOLERANCE * norm**2:
            break
        rows[k + 1] = row = row / norm
        weighted = weights * row
        if np.abs(rows[: k + 1] @ weighted).max() > ORTHOGONALITY_TOLERANCE:
            break
        shifts.append(weighted @ (standard * row))
        norms.append(norm)
    return np.array(shifts), np.array(norms)
