"""Chooses the length scales and the nugget of a Gaussian process.

With K the correlations and F the trend, both criteria are written in

    Q = K⁻¹ - K⁻¹ F (Fᵀ K⁻¹ F)⁻¹ Fᵀ K⁻¹,

whose differential is -Q dK Q. Each gives its derivative with respect to K, from which those with
respect to all the length scales follow in one matrix product.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from .kernels import Kernel, Separable

CRITERIA = "likelihood", "loo"
#: In standard deviations of the points.
LENGTHS = 1e-2, 1e3
#: As a share of the process's variance. The least keeps K positive definite after rounding.
NUGGETS = 1e-10, 1.0
#: Equal length scales that are tried first, as multiples of the root of the dimension.
FIRST_LENGTHS = 0.05, 0.15, 0.4, 1.0, 3.0
FIRST_NUGGET = 1e-4
#: The standard deviation of the logarithms of the length scales, a priori. Without this weak
#: prior, a few points in many dimensions would switch inputs off by chance.
PRIOR_DEVIATION = 2.0
MOST_EVALUATIONS = 50


@dataclass(frozen=True, eq=False)
class Criterion:
    """How badly hyperparameters suit the data, on the scale of a negative log-likelihood."""

    name: str
    kernel: Kernel | Separable
    #: Distinct and standardized, of shape (samples, dimension).
    points: NDArray
    #: Orthonormal columns, of shape (samples, terms).
    trend: NDArray
    #: Of shape (samples, columns). None lies in the span of the trend.
    values: NDArray

    def __call__(self, logarithms: NDArray) -> tuple[float, NDArray]:
        """The value and the gradient, at the logarithms of the length scales and the nugget."""
        scaled, nugget = self.points / np.exp(logarithms[:-1]), math.exp(logarithms[-1])
        correlations = self.kernel.between(scaled, scaled)
        factor = cholesky(correlations.copy(), nugget)
        whitened = linalg.solve_triangular(factor, self.trend, lower=True, check_finite=False)
        orthogonal, triangle = np.linalg.qr(whitened)
        part = linalg.solve_triangular(factor, orthogonal, 1, lower=True, check_finite=False)
        lower, _ = linalg.lapack.dpotri(factor, lower=True)
        precision = lower + np.tril(lower, -1).T - part @ part.T
        if self.name == "loo":
            value, sensitivity = self._leave_one_out(precision)
        else:
            value, sensitivity = self._likelihood(precision)
            value += np.log(np.diag(factor)).sum() + np.log(np.abs(np.diag(triangle))).sum()
        by_length = self.kernel.by_length(scaled, correlations, sensitivity)
        scores = (logarithms[:-1] - logarithms[:-1].mean()) / PRIOR_DEVIATION
        gradient = np.append(by_length + scores / PRIOR_DEVIATION, nugget * np.trace(sensitivity))
        return value + scores @ scores / 2, gradient

    def value(self, logarithms: NDArray) -> float:
        """The value alone, which for the likelihood takes a fraction of the time."""
        if self.name == "loo":
            return self(logarithms)[0]
        scaled, nugget = self.points / np.exp(logarithms[:-1]), math.exp(logarithms[-1])
        factor = cholesky(self.kernel.between(scaled, scaled), nugget)
        both = np.hstack([self.trend, self.values])
        both = linalg.solve_triangular(factor, both, lower=True, check_finite=False)
        orthogonal, triangle = np.linalg.qr(both[:, : self.trend.shape[1]])
        whitened = both[:, self.trend.shape[1] :]
        squares = ((whitened - orthogonal @ (orthogonal.T @ whitened)) ** 2).sum(axis=0)
        value = self._dof / 2 * np.log(np.maximum(squares, np.finfo(float).eps)).mean()
        value += np.log(np.diag(factor)).sum() + np.log(np.abs(np.diag(triangle))).sum()
        scores = (logarithms[:-1] - logarithms[:-1].mean()) / PRIOR_DEVIATION
        return value + scores @ scores / 2

    @property
    def _dof(self) -> int:
        return len(self.points) - self.trend.shape[1]

    def _likelihood(self, precision: NDArray) -> tuple[float, NDArray]:
        """The restricted likelihood, less its determinants, with the variance profiled out."""
        weights = precision @ self.values
        squares = np.maximum((weights * self.values).sum(axis=0), np.finfo(float).eps)
        outer = (weights / squares) @ weights.T * (self._dof / len(squares))
        return self._dof / 2 * np.log(squares).mean(), (precision - outer) / 2

    def _leave_one_out(self, precision: NDArray) -> tuple[float, NDArray]:
        """The squared errors of leaving each point out, with the trend refitted (Dubrule 1983)."""
        weights = precision @ self.values
        # A point that alone settles a term of the trend cannot be predicted from the others.
        needed = (self.trend**2).sum(axis=1) > 1 - 1e-8
        diagonal = np.where(needed, np.inf, np.diag(precision))[:, None]
        errors = weights / diagonal
        squares = (errors**2).sum(axis=0)
        shares = errors / diagonal / squares * (self._dof / len(squares))
        cross = precision @ shares @ weights.T
        sensitivity = (precision * (shares * errors).sum(axis=1)) @ precision
        return self._dof / 2 * np.log(squares).mean(), sensitivity - (cross + cross.T) / 2


def cholesky(correlations: NDArray, nugget: float) -> NDArray:
    """The lower factor of the correlations with the nugget added, which overwrites them."""
    correlations.flat[:: len(correlations) + 1] += nugget
    return linalg.cholesky(correlations.T, lower=True, overwrite_a=True, check_finite=False)


def untuned(dimension: int) -> tuple[NDArray, float]:
    """The length scales and the nugget for data that say nothing of them."""
    return np.full(dimension, math.sqrt(dimension)), NUGGETS[0]


def first_starts(dimension: int) -> NDArray:
    """The logarithms of a few equal length scales and a nugget, one row a start."""
    lengths = np.outer(FIRST_LENGTHS, np.full(dimension, math.sqrt(dimension)))
    return np.log(np.column_stack([lengths, np.full(len(lengths), FIRST_NUGGET)]))


def tuned(criterion: Criterion, start: NDArray | None = None) -> tuple[NDArray, float]:
    """The length scales and the nugget, by descent from a start or the best of the first ones."""
    dimension = criterion.points.shape[1]
    if start is None:
        start = min(first_starts(dimension), key=criterion.value)
    first = criterion(start)
    # The first step of a bounded search is the gradient itself, which could leap onto a plateau.
    scale = max(1.0, float(np.abs(first[1]).max()))

    def objective(logarithms: NDArray) -> tuple[float, NDArray]:
        value, gradient = first if np.array_equal(logarithms, start) else criterion(logarithms)
        return value / scale, gradient / scale

    def stop_when_flat(intermediate_result: optimize.OptimizeResult) -> None:
        values.append(intermediate_result.fun * scale)
        if len(values) > 3 and values[-4] - values[-1] < 0.1:
            raise StopIteration

    values: list[float] = []
    found = optimize.minimize(
        objective,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=np.log([LENGTHS] * dimension + [NUGGETS]),
        callback=stop_when_flat,
        options={"maxfun": MOST_EVALUATIONS, "maxls": 6, "gtol": 0.01 / scale},
    ).x
    return np.exp(found[:-1]), math.exp(found[-1])
