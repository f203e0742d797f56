"""A sum of orthonormal polynomials, and what its coefficients say."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...inputs.samplers import SOBOL_DIMENSIONS, LatinHypercubeStream, SobolStream
from ..base import Fitted
from .basis import Basis
from .moment_matrix import integrated_moments

#: The numbers held at once while a basis is evaluated.
CHUNK = 2**19
#: A standard deviation under this share of the mean is rounding.
ROUNDING = 1e-14
#: Under dependent inputs: the error, as a share of the deviation, within which integrated moments
#: count as exact, and within which they are better than those of so many samples.
EXACT, CLOSE, SAMPLES = 1e-9, 1e-4, 2**18
#: The most terms whose moment matrix is built.
MOST_INTEGRATED = 3000


class Expansion(Fitted):
    """A polynomial chaos expansion, with ``coefficients`` of shape (terms, width).

    The terms are products of the columns' own polynomials, and so are orthonormal only if the
    inputs are independent.
    """

    def __init__(
        self, basis: Basis, coefficients: NDArray, details: Mapping[str, Any] | None = None
    ) -> None:
        self.basis, self.coefficients = basis, coefficients
        self.details = {"degree": basis.degree, "terms": len(basis), **(details or {})}

    def predict(self, points: NDArray) -> NDArray:
        """The values at the points, in bounded memory however many there are."""
        values = np.empty((len(points), self.coefficients.shape[1]))
        for rows in _chunks(self.basis, len(points)):
            values[rows] = self.basis.evaluate(points[rows])[:, 1:] @ self.coefficients[1:]
        # Last, so that a large mean is rounded into the sum only once.
        values += self.coefficients[0]
        return values

    def moments(self) -> tuple[NDArray, NDArray] | None:
        """The exact mean and variance of each column of the values, if they are known.

        Under independent inputs they always are.
        """
        return self._integrated(EXACT)

    def best_moments(self) -> tuple[NDArray, NDArray]:
        """The mean and the variance: exact if possible, and else from a large, fixed sample."""
        return self._integrated(CLOSE) or self._sampled()

    def _integrated(self, tolerance: float) -> tuple[NDArray, NDArray] | None:
        constant, slopes = self.coefficients[0], self.coefficients[1:]
        if not self.basis.variables.dependent:
            return constant.copy(), np.sum(slopes**2, axis=0)
        found = integrated_moments(self.basis) if len(self.basis) <= MOST_INTEGRATED else None
        if found is None:
            return None
        (matrix, errors), sizes = found, np.abs(slopes)
        shift, mean_error = matrix[0, 1:] @ slopes, errors[0, 1:] @ sizes
        variance = np.sum(slopes * (matrix[1:, 1:] @ slopes), axis=0) - shift**2
        variance_error = (
            np.sum(sizes * (errors[1:, 1:] @ sizes), axis=0) + 2 * np.abs(shift) * mean_error
        )
        close = (variance_error <= 2 * tolerance * variance) & (
            mean_error**2 <= tolerance**2 * variance
        )
        return (constant + shift, variance) if close.all() else None

    def _sampled(self) -> tuple[NDArray, NDArray]:
        variables = self.basis.variables
        kind = SobolStream if variables.dimension <= SOBOL_DIMENSIONS else LatinHypercubeStream
        stream, first, sums = kind((0,)).grown(SAMPLES, SAMPLES), None, np.zeros((2, 1))
        for draws in stream.draws(variables.space, 0):
            points = variables.points(draws)
            for rows in _chunks(self.basis, len(points)):
                values = self.predict(points[rows])
                first = values.mean(axis=0) if first is None else first
                sums = sums + [np.sum((values - first) ** power, axis=0) for power in (1, 2)]
        shift, square = sums / stream.count
        return first + shift, np.maximum(square - shift**2, 0.0)

    def sobol(self) -> tuple[NDArray, NDArray]:
        """The first-order and total Sobol' indices, each (dimension, width) (Sudret 2008).

        Those of a constant output are 0.
        """
        self.basis.variables.require_independent(
            "a split of the variance by Sobol' indices",
            "No share of it belongs to one of them alone. Sample `predict` to see their effect.",
        )
        mean, variance = self.best_moments()
        varies = np.sqrt(variance) > ROUNDING * np.abs(mean)
        shares = self.coefficients[1:] ** 2 / np.where(varies, variance, np.inf)
        involved = self.basis.indices[1:] > 0
        alone = involved.sum(axis=1) == 1
        return involved[alone].T @ shares[alone], involved.T @ shares

    def __add__(self, other: "Expansion") -> "Expansion":
        if not isinstance(other, Expansion):
            return NotImplemented
        ours, theirs = self.basis.variables, other.basis.variables
        if ours is not theirs and ours.space.fingerprint() != theirs.space.fingerprint():
            raise ValueError("expansions in different random inputs cannot be added.")
        width = self.coefficients.shape[1]
        if other.coefficients.shape[1] != width:
            raise ValueError("expansions of different outputs cannot be added.")
        indices, places = union([self.basis.indices, other.basis.indices])
        coefficients = np.zeros((len(indices), width))
        for rows, part in zip(places, (self, other), strict=True):
            coefficients[rows] += part.coefficients
        return Expansion(Basis(ours, indices), coefficients)


def union(parts: Sequence[NDArray]) -> tuple[NDArray, list[NDArray]]:
    """The distinct indices of several sets, in order of appearance, and where each set's went."""
    seen: dict[bytes, int] = {}
    places = [
        np.array([seen.setdefault(index.tobytes(), len(seen)) for index in part], np.intp)
        for part in parts
    ]
    indices = np.zeros((len(seen), parts[0].shape[1]), np.int16)
    for rows, part in zip(places, parts, strict=True):
        indices[rows] = part
    return indices, places


def project(basis: Basis, nodes: NDArray, weights: NDArray, values: NDArray) -> Expansion:
    """The expansion whose coefficients are a quadrature rule's inner products with the values."""
    mean = values[0] + weights @ (values - values[0])
    weighted = weights[:, None] * (values - mean)
    coefficients = np.zeros((len(basis), values.shape[1]))
    for rows in _chunks(basis, len(nodes)):
        coefficients += basis.evaluate(nodes[rows]).T @ weighted[rows]
    coefficients[0] = mean
    return Expansion(basis, coefficients)


def _chunks(basis: Basis, count: int) -> Iterator[slice]:
    rows = len(basis) + sum(own.degree for own in basis.families)
    step = min(max(CHUNK // rows, 64), 8192)
    return (slice(start, start + step) for start in range(0, count, step))
