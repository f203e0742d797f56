"""Weights that make a few runs stand for a large sample (Deville and Särndal 1992).

Each run starts with its own plain weight. Those are moved until the runs have the same weighted
sums of some *features* of the random inputs as the large sample has. As far as the gradients are
sums of those features, their weighted sum is then exact.
"""

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ...surrogates.gradient_enhanced import ActiveBasis

#: The priors that the marginal likelihood chooses from: the decay of the polynomial's terms, the
#: size of what is linear in all the inputs, and the variance of what no feature explains.
DECAYS, LINEAR_SIZES, RIDGES = (0.03, 0.2, 1.0), (0.1, 1.0, 10.0), (1e-6, 1e-4, 1e-2, 0.3, 10.0)
#: It sees at most so many runs.
MOST_JUDGED = 128
#: The groups of runs are divided into so many folds, each of which gives a replicate of the error.
FOLDS = 8


def features(
    basis: ActiveBasis, coordinates: NDArray, terms: NDArray | None = None
) -> list[NDArray]:
    """The terms of a basis, and the coordinates too unless they are among those."""
    terms = basis.values(coordinates) if terms is None else terms
    return [terms] if basis.directions.shape[1] == coordinates.shape[1] else [terms, coordinates]


class Calibration:
    """For runs with these ``gradients``, (runs, outputs, design variables)."""

    def __init__(
        self, basis: ActiveBasis, coordinates: NDArray, gradients: NDArray, groups: NDArray
    ) -> None:
        self._basis, self._groups = basis, np.unique(groups, return_inverse=True)[1]
        self._features = np.hstack(features(basis, coordinates))
        self._linear = self._features.shape[1] - len(basis.degrees)
        sizes = LINEAR_SIZES if self._linear else (0.0,)
        self._priors = list(itertools.product(DECAYS, sizes, RIDGES))
        judged = gradients[:MOST_JUDGED] - gradients[:MOST_JUDGED].mean(axis=0)
        scatter, size = np.abs(judged).max(axis=0), np.abs(gradients).max(axis=(0, 2))
        judged /= np.where(scatter > 1e-9 * size[:, None], scatter, np.inf)
        #: Whether each output's gradient moves with the random inputs.
        self.varies = judged.any(axis=(0, 2))
        products = judged.transpose(1, 0, 2) @ judged.transpose(1, 2, 0)
        scores = []
        for decay, linear, ridge in self._priors:
            scaled = self._features[:MOST_JUDGED] * self.scales(decay, linear)
            precision, spread = contrast_precision(scaled @ scaled.T, ridge)
            misfit = np.einsum("ij,oij->o", precision, products).clip(1e-300)
            scores.append((len(judged) - 1) * np.log(misfit) + spread)
        self._chosen = np.argmin(scores, axis=0)

    def scales(self, decay: float, linear: float) -> NDArray:
        """The prior size of each feature's coefficient. The constant is matched apart."""
        polynomial = self._basis.prior(decay) * (self._basis.degrees > 0)
        return np.r_[polynomial, np.full(self._linear, linear / np.sqrt(self._linear or 1))]

    def weights(self, columns: NDArray, totals: NDArray, plain: NDArray) -> tuple[NDArray, NDArray]:
        """Those of the runs, (runs, channels), and the weights that give replicates of the error.

        Each channel has an output, the sums of the features, and a plain weight for each run.
        """
        found = plain + (totals[0] - plain.sum(axis=0)) / len(plain)
        folds = min(self._groups.max() + 1, FOLDS)
        replicates = np.zeros((folds, *found.shape))
        for number in np.unique(self._chosen[columns]):
            own, (decay, linear, ridge) = self._chosen[columns] == number, self._priors[number]
            scales = self.scales(decay, linear)
            scaled = self._features * scales
            precision, _ = contrast_precision(scaled @ scaled.T, ridge)
            missing = totals[:, own] * scales[:, None] - scaled.T @ found[:, own]
            found[:, own] += precision @ (scaled @ missing)
            # What a group adds to the error is its weights times its held-out residuals.
            for group in range(self._groups.max() + 1):
                rows = np.flatnonzero(self._groups == group)
                solved = np.linalg.solve(precision[np.ix_(rows, rows)], found[rows][:, own])
                replicates[group % folds][:, own] += np.sqrt(folds) * precision[:, rows] @ solved
        return found, replicates


def contrast_precision(kernel: NDArray, ridge: float) -> tuple[NDArray, float]:
    """The inverse of a covariance whose mean is unknown, and the logarithm of its determinant."""
    contrasts = linalg.helmert(len(kernel))
    reduced = contrasts @ kernel @ contrasts.T
    reduced += (ridge + 1e-12 * np.trace(reduced)) * np.eye(len(reduced))
    root = np.linalg.cholesky(reduced)
    half = linalg.solve_triangular(root, contrasts, lower=True, check_finite=False)
    return half.T @ half, 2 * float(np.log(np.diag(root)).sum())
