"""Polynomial regression on the designs near one, which averages their noise away."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg

from ..trials import Trial

FEWEST_POINTS = 160
MOST_POINTS = 400
# The prior sizes of the terms, relative to the typical change of a response.
SLOPE_SIZE = 3.0
CURVATURE_SIZES = (0.03, 0.3, 3.0, 30.0, 300.0)
# The cubic terms relative to the quadratic ones, and the quartic to the cubic.
DECAYS = (0.0, 0.01, 0.04, 0.15, 0.5)
MISFIT_SIZES = (1e-6, 1e-4, 1e-3, 0.004, 0.015, 0.05, 0.2, 1.0)
JITTER = 1e-12
# Changes are clipped to this many typical ones, so that a cliff cannot overflow.
CLIFF = 1e12


@dataclass(frozen=True)
class LocalFit:
    """A quartic model of each response, in steps from a center.

    A response changes by ``sum(weights * (moves @ move) ** degree)`` over trials and degrees.

    Attributes
    ----------
    center : Trial
        The origin.
    steps : ndarray, shape (variables,)
        The unit of each coordinate.
    constants : ndarray, shape (responses,)
        The fit at the center.
    gradients : ndarray, shape (responses, variables)
        Its slopes there.
    moves : ndarray, shape (trials, variables)
    weights : ndarray, shape (3, responses, trials)
        The terms of degree 2, 3 and 4.
    smoothed : dict of Trial to Trial
        The trials that were fitted, with the values and errors that their neighbours suggest.
    """

    center: Trial
    steps: np.ndarray
    constants: np.ndarray
    gradients: np.ndarray
    moves: np.ndarray
    weights: np.ndarray
    smoothed: dict[Trial, Trial]

    @property
    def hessians(self) -> np.ndarray:
        """The second derivatives at the center, shape (responses, variables, variables)."""
        return 2 * (self.moves.T * self.weights[0, :, None, :]) @ self.moves

    def changes(self, move: np.ndarray) -> np.ndarray:
        """Predict how much each response changes with a move from the center."""
        along = self.moves @ move
        second, third, fourth = self.weights
        return self.gradients @ move + (second + along * (third + along * fourth)) @ along**2

    def jacobian(self, move: np.ndarray) -> np.ndarray:
        """Return the derivatives of `changes`, shape (responses, variables)."""
        along = self.moves @ move
        second, third, fourth = self.weights
        slopes = along * (2 * second + along * (3 * third + along * 4 * fourth))
        return self.gradients + slopes @ self.moves


def fit_locally(
    trials: list[Trial], center: Trial, steps: np.ndarray, share: float = 1.0
) -> LocalFit:
    """Fit each response by Bayesian polynomial regression around a design.

    A trial departs from the polynomial by its known noise, and by a misfit that grows with the cube
    of its distance. The marginal likelihood sets the size of the misfit, and so how local the fit
    is, and the sizes of the terms, which lets it work with fewer trials than coefficients. The
    cubic and quartic terms let it follow a valley that bends. A `share` under 1 keeps only that
    part of the trials, the nearest, for a response that no polynomial fits widely.
    """
    size = len(steps)
    moves = (np.array([trial.point for trial in trials]) - center.point) / steps
    distances = np.hypot.reduce(moves, axis=1, initial=0.0)
    count = min((size + 1) * (size + 2), MOST_POINTS) + 2 * size
    if center.errors.any():
        count = max(count, FEWEST_POINTS)
    count = max(int(share * min(count, len(trials))), min(count, (size + 1) * (size + 4) // 2))
    nearest = np.argsort(distances, kind="stable")[:count]
    near = [trials[index] for index in nearest]
    radius = _typical(distances[nearest])
    moves = np.clip(moves[nearest] / radius, -CLIFF, CLIFF)
    products = moves @ moves.T

    values = np.array([trial.values for trial in near])
    errors = np.array([trial.errors for trial in near])
    constants = np.zeros(len(center.values))
    gradients = np.zeros((len(constants), size))
    terms = np.zeros((3, len(constants), len(near)))
    for response, origin in enumerate(center.values):
        changes = values[:, response] - origin
        unit = max(_typical(np.abs(changes)), center.errors[response])
        changes = np.clip(changes, -CLIFF * unit, CLIFF * unit) / unit
        variances = np.minimum(errors[:, response] / unit, CLIFF) ** 2
        curvature, decay, factor = _likeliest_covariance(products, changes, variances)
        weights = linalg.cho_solve((factor, True), changes)
        constants[response] = origin + unit * SLOPE_SIZE**2 * weights.sum()
        gradients[response] = unit / radius * SLOPE_SIZE**2 * (weights @ moves)
        terms[:, response] = unit * curvature**2 * np.outer(decay ** np.array([0, 2, 4]), weights)
        if variances.any():
            precisions = np.diag(linalg.lapack.dpotri(factor, lower=True)[0])
            values[:, response] -= unit * variances * weights
            errors[:, response] *= np.sqrt(np.maximum(1 - variances * precisions, 0.0))
    smoothed = {trial: Trial(trial.point, values[i], errors[i]) for i, trial in enumerate(near)}
    return LocalFit(center, steps, constants, gradients, moves / radius, terms, smoothed)


def _typical(sizes: np.ndarray) -> float:
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0


def _likeliest_covariance(
    products: np.ndarray, changes: np.ndarray, variances: np.ndarray
) -> tuple[float, float, np.ndarray]:
    """The curvature, the decay and the Cholesky factor that explain the changes best."""
    linear = SLOPE_SIZE**2 * (1 + products)
    quadratic = products**2
    remoteness = np.diag(products) ** 3 + changes**2
    grids = (CURVATURE_SIZES, DECAYS, MISFIT_SIZES)

    @cache
    def attempt(*indices: int) -> tuple[float, np.ndarray]:
        curvature, decay, misfit = (grid[i] for grid, i in zip(grids, indices, strict=True))
        higher = 1 + decay**2 * products + decay**4 * quadratic
        covariance = linear + curvature**2 * quadratic * higher
        diagonal = np.diag(covariance) * (1 + JITTER) + variances + misfit**2 * remoteness
        np.fill_diagonal(covariance, diagonal)
        factor = linalg.cholesky(covariance, lower=True, check_finite=False)
        whitened = linalg.solve_triangular(factor, changes, lower=True, check_finite=False)
        return whitened @ whitened / 2 + np.log(np.diag(factor)).sum(), factor

    best: tuple[int, ...] = (2, 2, 3)
    before = None
    while best != before:
        before = best
        for axis in (2, 1, 0):
            sides = [i for i in (best[axis] - 1, best[axis] + 1) if 0 <= i < len(grids[axis])]
            near = [best, *((*best[:axis], i, *best[axis + 1 :]) for i in sides)]
            best = min(near, key=lambda indices: attempt(*indices)[0])
    return CURVATURE_SIZES[best[0]], DECAYS[best[1]], attempt(*best)[1]
