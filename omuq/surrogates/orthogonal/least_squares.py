"""Least squares on a growing set of terms, and the error of each set."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri

#: A term of which the earlier ones leave less than this share of its squares adds nothing.
DEPENDENT = 1e-9
#: How far an expansion's deviation may exceed the sample's before the excess counts as error.
MOST_DEVIATION_RATIO = 1.5


class NestedFits:
    """The fits of some targets by a constant and the first few of some terms.

    Parameters
    ----------
    terms : (terms, samples) array
        Orthonormal polynomials at the points, less their sample ``means``. They are overwritten.
    triangle : (terms, terms) array
        The upper Cholesky factor of ``terms @ terms.T``.
    targets : (width, samples) array
        Values with sample mean 0 and sample variance 1.
    """

    def __init__(self, terms: NDArray, means: NDArray, triangle: NDArray, targets: NDArray) -> None:
        self._means, self._targets = means, targets
        self._inverse, self._directions = triangle, terms
        if len(terms):
            self._inverse = dtrtri(triangle)[0]
            self._directions = dtrmm(1.0, self._inverse, terms.T, side=1, overwrite_b=True).T
        self._loads = self._directions @ targets.T
        # A Cholesky factor squares the condition number. A second pass wins the digits back.
        self._loads += self._directions @ (targets - self._loads.T @ self._directions).T

    def errors(self, sizes: NDArray) -> NDArray:
        """The corrected leave-one-out error with each number of terms, (sizes, width).

        It is relative to the sample variance (Blatman and Sudret 2011; Chapelle et al. 2002).
        """
        count = self._targets.shape[1]
        within = np.arange(len(self._loads)) < sizes[:, None]
        mask = within.astype(float)
        one_less_leverage = np.maximum(1 - 1 / count - mask @ self._directions**2, 1e-12)
        # The trace of the inverse of the information matrix, the constant included.
        growth = (self._inverse**2).sum(axis=0) + (self._means @ self._inverse) ** 2
        correction = (1 + 1 / count + mask @ growth) / np.maximum(count - 1 - sizes, 1e-12)
        errors = np.empty((len(sizes), len(self._targets)))
        for column, target in enumerate(self._targets):
            loads = mask * self._loads[:, column]
            misses = (target - loads @ self._directions) / one_less_leverage
            error = correction * np.einsum("ij,ij->i", misses, misses)
            errors[:, column] = error + _unseen(loads @ self._inverse.T, error)
        return errors

    def coefficients(self, sizes: NDArray) -> NDArray:
        """The coefficients, the constant's first, with one number of terms for each target."""
        most = sizes.max()
        loads = self._loads[:most] * (np.arange(most)[:, None] < sizes)
        slopes = self._inverse[:most, :most] @ loads
        return np.vstack([-self._means[:most] @ slopes, slopes])

    def significance(self, size: int) -> NDArray:
        """For each of so many terms, the norm of what the first target's fit loses without it."""
        inverse = self._inverse[:size, :size]
        return np.abs(inverse @ self._loads[:size, 0]) / np.linalg.norm(inverse, axis=1)

    def residual(self, size: int) -> NDArray:
        """What so many terms leave of the first target."""
        return self._targets[0] - self._loads[:size, 0] @ self._directions[:size]


def _unseen(slopes: NDArray, error: NDArray) -> NDArray:
    """The error that an expansion must have outside the points, to vary as much as it does.

    A fit that is all but exact is believed: its sample has merely missed the tails.
    """
    excess = np.maximum(np.sqrt((slopes**2).sum(axis=1)) - MOST_DEVIATION_RATIO, 0.0)
    return excess**2 * np.minimum(1e3 * error, 1.0)


def ladder(most: int, rungs: int = 32) -> NDArray:
    """Numbers of terms from 0 to ``most``: all of them, or so many, closer at the low end."""
    if most <= rungs:
        return np.arange(most + 1)
    steps = np.arange(rungs + 1)
    return steps + np.round((most - rungs) * (steps / rungs) ** 2).astype(int)


def centered(terms: NDArray) -> tuple[NDArray, NDArray]:
    """The terms, from which their sample means are taken in place, and those means."""
    means = terms.sum(axis=1) / terms.shape[1]
    terms -= means[:, None]
    return terms, means


def independent(gram: NDArray) -> tuple[NDArray, NDArray]:
    """From inner products, the terms that earlier ones do not span, and their Cholesky factor."""
    least = DEPENDENT * np.maximum(gram.diagonal(), 1.0)
    try:
        triangle = np.linalg.cholesky(gram).T
        if np.all(triangle.diagonal() ** 2 > least):
            return np.arange(len(gram)), triangle
    except np.linalg.LinAlgError:
        pass
    rows = np.zeros_like(gram)
    kept: list[int] = []
    for term in range(len(gram)):
        row = gram[term, term:] - rows[: len(kept), term] @ rows[: len(kept), term:]
        if row[0] > least[term]:
            rows[len(kept), term:] = row / np.sqrt(row[0])
            kept.append(term)
    return np.array(kept, np.intp), rows[: len(kept), kept]
