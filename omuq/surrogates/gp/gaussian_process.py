"""Universal Kriging on plain arrays (Lee and Kramer 2023, sec. 3.2)."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .kernels import KERNELS, Kernel, Separable
from .length_scales import Criterion, cholesky, tuned, untuned

#: The most points and columns of values on which the hyperparameters are tuned.
TUNING_POINTS = 400
TUNING_COLUMNS = 32
#: The correlations that are held at once in a prediction: few enough to stay in the cache.
CHUNK_VALUES = 2**16
#: What is left of a column after its trend is taken for rounding, under this share of its size.
ROUNDING = 1e-13

#: Maps points, of shape (samples, dimension), to terms, of shape (samples, terms).
Trend = Callable[[NDArray], NDArray]


def constant(points: NDArray) -> NDArray:
    """The trend of ordinary Kriging."""
    return np.ones((len(points), 1))


class GaussianProcess:
    """A trend plus a stationary process, fitted to ``values`` of shape (samples, width).

    The columns share their length scales and nugget, and each has its own trend and variance.
    Repeated points count once, with the mean of their values. The trend must span the constants.

    Attributes
    ----------
    points : array
        The distinct points.
    lengths : array
        The length scale of each input, in its own units. Infinite if the points do not vary in it.
    nugget : float
        The variance of what is too rough to interpolate, as a share of the process's.
    """

    _tuning_points = TUNING_POINTS

    def __init__(
        self,
        points: NDArray,
        values: NDArray,
        kernel: str = "matern52",
        criterion: str = "likelihood",
        trend: Trend = constant,
    ) -> None:
        points, values, self._centre, deviation = self._prepared(points, values)
        self._kernel: Kernel | Separable = KERNELS[kernel]
        self.points, self._trend = points, trend
        self._level, self._scale = _mean_and_deviation(values)
        values = (values - self._level) / np.where(self._scale > 0, self._scale, 1.0)
        terms, to_orthonormal = orthonormal(trend(points))

        lengths, self.nugget = self._tune(
            criterion, (points - self._centre) / deviation, terms, values
        )
        self.lengths = lengths * deviation
        scaled = (points - self._centre) / self.lengths
        self._sites = np.vstack([-2 * scaled.T, (scaled**2).sum(axis=1), np.ones(len(scaled))])
        self._factor = cholesky(self._kernel.between(scaled, scaled), self.nugget)

        self._orthogonal, triangle = np.linalg.qr(self._whitened(terms))
        # In these terms the generalized least-squares problem has the identity for its matrix.
        self._to_terms = linalg.solve_triangular(triangle, to_orthonormal.T, trans=1).T
        whitened = self._whitened(values)
        self._coefficients = self._orthogonal.T @ whitened
        residuals = whitened - self._orthogonal @ self._coefficients
        self._weights = linalg.solve_triangular(self._factor, residuals, trans=1, lower=True)
        dof = len(points) - terms.shape[1]
        self._variances = np.full(values.shape[1], np.inf)
        if dof:
            self._variances = (residuals**2).sum(axis=0) / dof * self._scale**2

    def predict(self, points: NDArray) -> NDArray:
        """The mean at each point, of shape (samples, width)."""
        return self._means(points, self._weights, self._coefficients)

    def predict_with_variance(self, points: NDArray) -> tuple[NDArray, NDArray]:
        """The mean, and the variance of a new run about it, with the nugget and the trend's error.

        The variance is infinite if there were no more points than terms of the trend.
        """
        means, shares = np.empty((len(points), len(self._level))), np.empty(len(points))
        for rows, terms, correlations in self._chunks(points):
            means[rows] = terms @ self._coefficients + correlations @ self._weights
            whitened = linalg.blas.dtrmm(1.0, self._inverse, correlations.T, lower=True).T
            unmatched = whitened @ self._orthogonal - terms
            explained = np.einsum("ij,ij->i", whitened, whitened)
            shares[rows] = np.maximum(1 - explained, 0) + (unmatched**2).sum(axis=1)
        return self._level + self._scale * means, np.outer(shares + self.nugget, self._variances)

    def leave_one_out(self) -> NDArray:
        """The error at each point if it were left out, in predicted deviations (Dubrule 1983)."""
        deviations = np.sqrt(np.outer((self._root() ** 2).sum(axis=0), self._variances))
        errors = self._weights * self._scale
        return np.divide(errors, deviations, out=np.zeros_like(errors), where=deviations > 0)

    def without_folds(self, folds: NDArray, count: int) -> tuple[NDArray, NDArray]:
        """The weights and the trend's coefficients with each fold left out, along a last axis.

        Leaving a fold out is the same as replacing its values by their predictions.
        """
        root, errors = self._root(), np.zeros((count, *self._weights.shape))
        residuals = self._factor.T @ self._weights
        for fold in np.unique(folds):
            errors[fold, folds == fold] = linalg.lstsq(root[:, folds == fold], residuals, 1e-9)[0]
        weights = self._weights - root.T @ (root @ errors)
        coefficients = self._coefficients - self._orthogonal.T @ self._inverse @ errors
        return np.moveaxis(weights, 0, -1), np.moveaxis(coefficients, 0, -1)

    def mean_record(self) -> dict[str, Any]:
        """All that the mean needs. The names are those under which it is saved."""
        return {
            "kernel": next(name for name, own in KERNELS.items() if own == self._kernel),
            "centre": self._centre,
            "lengths": self.lengths,
            "sites": (self.points - self._centre) / self.lengths,
            "weights": self._weights,
            "trend": self._trend,
            "coefficients": self._to_terms @ self._coefficients,
            "level": self._level,
            "scale": self._scale,
        }

    def _means(self, points: NDArray, weights: NDArray, coefficients: NDArray) -> NDArray:
        means = np.empty((len(points), len(self._level)))
        for rows, terms, correlations in self._chunks(points):
            means[rows] = terms @ coefficients + correlations @ weights
        return self._level + self._scale * means

    def _root(self) -> NDArray:
        """A root of the precision of the values, once the trend is fitted."""
        return self._inverse - self._orthogonal @ (self._orthogonal.T @ self._inverse)

    @functools.cached_property
    def _inverse(self) -> NDArray:
        """That of the factor. Multiplying by it is much faster than solving."""
        return linalg.lapack.dtrtri(self._factor, lower=True)[0]

    def _whitened(self, columns: NDArray) -> NDArray:
        return linalg.solve_triangular(self._factor, columns, lower=True, check_finite=False)

    def _chunks(self, points: NDArray) -> Iterator[tuple[slice, NDArray, NDArray]]:
        """Some rows, their terms of the trend, and their correlations with the training points."""
        step = max(CHUNK_VALUES // len(self._factor), 128)
        for start in range(0, len(points), step):
            rows = slice(start, start + step)
            scaled = (points[rows] - self._centre) / self.lengths
            yield rows, self._trend(points[rows]) @ self._to_terms, self._correlations(scaled)

    def _correlations(self, scaled: NDArray) -> NDArray:
        if isinstance(self._kernel, Separable):
            return self._kernel.between(scaled, (self.points - self._centre) / self.lengths)
        extended = np.column_stack([scaled, np.ones(len(scaled)), (scaled**2).sum(axis=1)])
        return self._kernel.correlation(np.abs(extended @ self._sites))

    def _prepared(self, points: NDArray, values: NDArray) -> tuple[NDArray, ...]:
        """The points and values to fit, and the centre and the unit of each input."""
        points, values = _merged(points, values)
        centre, deviation = _mean_and_deviation(points)
        return points, values, centre, np.where(deviation == 0, np.inf, deviation)

    def _tuning_rows(self, count: int, terms: int) -> NDArray:
        return _spaced(count, max(self._tuning_points, 2 * terms))

    def _tuning_columns(self, columns: NDArray) -> NDArray:
        return columns[_spaced(len(columns), TUNING_COLUMNS)]

    def _tune(
        self, criterion: str, points: NDArray, terms: NDArray, values: NDArray
    ) -> tuple[NDArray, float]:
        rows = self._tuning_rows(*terms.shape)
        terms, _ = orthonormal(terms[rows])
        residuals = values[rows] - terms @ (terms.T @ values[rows])
        sizes = residuals.std(axis=0)
        (rough,) = np.nonzero(sizes * self._scale > ROUNDING * (self._scale + abs(self._level)))
        if len(rows) < terms.shape[1] + 3 or not len(rough):
            return untuned(points.shape[1])
        rough = self._tuning_columns(rough)
        residuals = residuals[:, rough] / sizes[rough]
        return self._optimum(criterion, points[rows], terms, residuals)

    def _optimum(
        self, criterion: str, points: NDArray, terms: NDArray, residuals: NDArray
    ) -> tuple[NDArray, float]:
        return tuned(Criterion(criterion, self._kernel, points, terms, residuals))


def _merged(points: NDArray, values: NDArray) -> tuple[NDArray, NDArray]:
    """Each distinct point, in the order of first appearance, and the mean of its values."""
    _, first, which, counts = np.unique(
        points, return_index=True, return_inverse=True, return_counts=True, axis=0
    )
    which, order = which.ravel(), np.argsort(first)
    means = values[first].astype(float)
    np.add.at(means, which, (values - means[which]) / counts[which, None])
    return points[first[order]].astype(float), means[order]


def _mean_and_deviation(table: NDArray) -> tuple[NDArray, NDArray]:
    """The mean and the deviation of each column, exact for a constant and safe from overflow."""
    extent = np.ptp(table, axis=0)
    unit = (table - table[0]) / np.where(extent > 0, extent, 1.0)
    return table[0] + extent * unit.mean(axis=0), extent * unit.std(axis=0)


def orthonormal(terms: NDArray) -> tuple[NDArray, NDArray]:
    """An orthonormal basis of the columns, and the matrix that turns them into it."""
    sizes = np.abs(terms).max(axis=0)
    sizes = np.where(sizes > 0, sizes, 1.0)
    left, singular, right = np.linalg.svd(terms / sizes, full_matrices=False)
    kept = singular > 1e-10 * singular[0]
    return left[:, kept], right[kept].T / singular[kept] / sizes[:, None]


def _spaced(count: int, most: int) -> NDArray:
    return np.arange(min(count, most)) * count // min(count, most)
