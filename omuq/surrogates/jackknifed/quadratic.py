"""A sparse quadratic by ridge regression, for more variables than Kriging can take.

Each term is the product of two *factors*: 1, a coordinate, or the linear part of the fit along the
design's or the random coordinates. The last two catch dense interactions of low rank, such as a
standard deviation that is proportional to the mean.
"""

import functools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .ensemble import EVEN, FOLDS, Sheet, TrainingRuns

MOST_RUNS, MOST_PAIRS, CHUNK = 3000, 300, 4096
#: With so few coordinates, all their products are terms.
FEW_COORDINATES = 8
SEARCHES, RIDGE_ROUNDS = 3, 4
#: The t statistic under which a product that has been tried is dropped.
KEPT_SCORE = 2.5
RIDGES = 1e-9, 1e7


class LocalQuadratic:
    """Fitted to the nearest runs. ``design`` marks the coordinates that only the design moves.

    Attributes
    ----------
    pairs : ndarray, shape (pairs, 2)
        The coordinates whose products were found to matter. The search goes on from those given.
    """

    def __init__(self, runs: TrainingRuns, design: NDArray, pairs: NDArray | None) -> None:
        runs = runs.take(slice(MOST_RUNS))
        points, dimension = runs.points, runs.points.shape[1]
        level, scale = runs.values[0], runs.values.std(axis=0)
        values = (runs.values - level) / np.where(scale > 0, scale, 1)
        self._design, self._directions = design, np.zeros((dimension, 2))
        self.pairs = np.empty((0, 2), int) if pairs is None else pairs
        if dimension <= FEW_COORDINATES:
            self.pairs = np.column_stack(np.triu_indices(dimension, 1))
        self._ridges = np.full(11, 1.0)
        for search in range(SEARCHES if dimension > FEW_COORDINATES else 1):
            terms, coefficients, scores = self._fit(points, values)
            if dimension > FEW_COORDINATES:
                kept = scores[len(scores) - len(self.pairs) :] > KEPT_SCORE
                spare = len(runs) - self._used
                found = _promising(points, values - terms @ coefficients, spare)
                more = found if search < SEARCHES - 1 else found[:0]
                self.pairs = _distinct(np.vstack([self.pairs[kept], more]))[:MOST_PAIRS]
                self._aim(points, coefficients[1 : dimension + 1])
        terms, *_ = self._fit(points, values)
        gram, moments = terms.T @ terms + np.diag(self._ridges[self._blocks]), terms.T @ values
        members = []
        for rows in (runs.folds == fold for fold in range(FOLDS)):
            own = terms[rows]
            members.append(_inverse(gram - own.T @ own, moments - own.T @ values[rows]))
        self._coefficients = np.array(members) * scale
        self._coefficients[:, 0] += level

    def predict(self, points: NDArray, mix: NDArray = EVEN) -> NDArray:
        coefficients = (self._coefficients.T @ mix).T
        return np.concatenate([self._terms(part) @ coefficients for part in _chunks(points)])

    def sheet(self, offsets: NDArray) -> Sheet:
        moves = self._factors(offsets)
        moves[:, 0] = 0
        moving = np.flatnonzero(moves.any(axis=0))
        narrow, (left, right) = moves[:, moving], self._products
        each = np.arange(len(left))

        @functools.lru_cache(maxsize=FOLDS + 1)
        def mixed(mix: bytes) -> tuple[NDArray, NDArray]:
            coefficients = (self._coefficients.T @ np.frombuffer(mix)).T
            parts = [(part[:, left] * part[:, right]) @ coefficients for part in _chunks(moves)]
            return coefficients, np.concatenate(parts)

        def at(point: NDArray, mix: NDArray) -> NDArray:
            (coefficients, by_chance), here = mixed(mix.tobytes()), self._factors(point[None])[0]
            by_factor = np.zeros((len(here), len(left)))
            by_factor[left, each] = here[right]
            by_factor[right, each] += here[left]
            slopes = by_factor[moving] @ coefficients
            return by_chance + narrow @ slopes + (here[left] * here[right]) @ coefficients

        return at

    def _factors(self, points: NDArray) -> NDArray:
        return np.hstack([np.ones((len(points), 1)), points, points @ self._directions])

    def _terms(self, points: NDArray) -> NDArray:
        factors, (left, right) = self._factors(points), self._products
        return factors[:, left] * factors[:, right]

    def _lay_out(self) -> None:
        """List the terms, in blocks that share a ridge."""
        dimension, kind = len(self._design), self._design.astype(int)
        each = np.arange(1, dimension + 1)
        blocks: list[tuple] = [(0, 0, 0), (0, each, 1 + kind), (each, each, 3 + kind)]
        for number in np.flatnonzero(self._directions.any(axis=0)):
            blocks.append((dimension + 1 + number, each, 5 + 2 * number + kind))
            blocks.append((dimension + 1 + number, dimension + 1 + np.arange(number + 1), 9))
        blocks.append((self.pairs[:, 0] + 1, self.pairs[:, 1] + 1, 10))
        *self._products, self._blocks = np.hstack(
            [np.vstack(np.broadcast_arrays(*b)) for b in blocks]
        )

    def _fit(self, points: NDArray, values: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The terms, their coefficients and their t statistics, at the likeliest ridges."""
        self._lay_out()
        terms, blocks = self._terms(points), self._blocks
        gram, moments = terms.T @ terms, terms.T @ values
        for _ in range(RIDGE_ROUNDS):
            self._ridges[0] = RIDGES[0]
            inverse = _inverse(gram + np.diag(self._ridges[blocks]), None)
            coefficients, variances = inverse @ moments, np.diag(inverse)
            used = np.bincount(blocks, 1 - self._ridges[blocks] * variances, len(self._ridges))
            self._used = used.sum()
            noise = np.square(values - terms @ coefficients).sum(axis=0)
            noise = noise / max(len(points) - self._used, 1) + 1e-24
            sizes = np.bincount(blocks, (coefficients**2 / noise).mean(axis=1), len(used))
            self._ridges = np.where(sizes > 0, used / (sizes + 1e-300), 1.0).clip(*RIDGES)
        self._ridges[0] = RIDGES[0]
        return terms, coefficients, np.sqrt((coefficients**2 / noise).max(axis=1) / variances)

    def _aim(self, points: NDArray, slopes: NDArray) -> None:
        for number, own in enumerate([~self._design, self._design]):
            if own.sum() > 2 and slopes[own].any():
                direction = np.linalg.svd(slopes[own], full_matrices=False)[0][:, 0]
                self._directions[own, number] = direction


def _inverse(matrix: NDArray, onto: NDArray | None) -> NDArray:
    """The inverse of a Gram matrix, or its product with ``onto``."""
    matrix.flat[:: len(matrix) + 1] *= 1 + 1e-12
    matrix.flat[:: len(matrix) + 1] += RIDGES[0]
    factor = linalg.cho_factor(matrix, lower=True, check_finite=False)
    if onto is not None:
        return linalg.cho_solve(factor, onto, check_finite=False)
    lower = np.tril(linalg.lapack.dpotri(factor[0], lower=True)[0])
    return lower + np.tril(lower, -1).T


def _promising(points: NDArray, residuals: NDArray, spare: float) -> NDArray:
    """The products that follow the residuals more than chance would, the best first."""
    centred, scores = points - points.mean(axis=0), np.zeros((points.shape[1],) * 2)
    for residual in residuals.T[:: -(-residuals.shape[1] // 16)]:
        weighted = centred * residual[:, None]
        errors = np.sqrt(np.square(weighted).T @ np.square(centred))
        scores = np.maximum(scores, np.abs(weighted.T @ centred) / (errors + 1e-300))
    pairs = np.column_stack(np.triu_indices(len(scores), 1))
    # The terms already fitted have taken their share of every product's variance.
    scores = scores[tuple(pairs.T)] * np.sqrt(len(points) / max(spare, 1)) ** 0.5
    order = np.argsort(-scores)[: int(max(spare, 0) / 8)]
    return pairs[order[scores[order] > np.sqrt(2 * np.log(len(pairs))) - 0.7]]


def _distinct(pairs: NDArray) -> NDArray:
    return pairs[np.sort(np.unique(pairs, axis=0, return_index=True)[1])]


def _chunks(rows: NDArray) -> Iterator[NDArray]:
    return (rows[start : start + CHUNK] for start in range(0, max(len(rows), 1), CHUNK))
