"""Quadratic regression on the designs near one, which averages their noise away."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .trials import Trial

MAX_POINTS = 160
# Candidates for the sizes of the curvature and of the misfit, relative to the typical change.
CURVATURE_SIZES = (0.03, 0.3, 3.0)
MISFIT_SIZES = (1e-4, 1e-3, 0.004, 0.015, 0.05, 0.2, 1.0)
SLOPE_SIZE = 3.0
JITTER = 1e-11


@dataclass(frozen=True)
class LocalFit:
    """A quadratic model of each response, in steps from a center.

    Attributes
    ----------
    center : Trial
        The origin.
    steps : ndarray, shape (variables,)
        The unit of each coordinate.
    constants : ndarray, shape (responses,)
    gradients : ndarray, shape (responses, variables)
    hessians : ndarray, shape (responses, variables, variables)
        The coefficients.
    smoothed : dict of Trial to Trial
        The trials that were fitted, with the values and errors that their neighbours suggest.
    """

    center: Trial
    steps: np.ndarray
    constants: np.ndarray
    gradients: np.ndarray
    hessians: np.ndarray
    smoothed: dict[Trial, Trial]

    def changes(self, move: np.ndarray) -> np.ndarray:
        """Predict how much each response changes with a move from the center."""
        return (self.gradients + self.hessians @ move / 2) @ move

    def jacobian(self, move: np.ndarray) -> np.ndarray:
        """Return the derivatives of `changes`, shape (responses, variables)."""
        return self.gradients + self.hessians @ move


def fit_locally(trials: list[Trial], center: Trial, steps: np.ndarray) -> LocalFit:
    """Fit each response by Bayesian quadratic regression around a design.

    A trial departs from the quadratic by its known noise, and by a misfit that grows with the cube
    of its distance. The marginal likelihood sets the size of the misfit, and so how local the fit
    is. The prior on the curvature lets it work with fewer trials than coefficients.
    """
    size = len(steps)
    moves = (np.array([trial.point for trial in trials]) - center.point) / steps
    distances = np.hypot.reduce(moves, axis=1, initial=0.0)
    count = max(MAX_POINTS, 4 * size)
    if not center.errors.any():
        count = min(count, (size + 1) * (size + 2))
    nearest = np.argsort(distances, kind="stable")[:count]
    near = [trials[index] for index in nearest]
    radius = _typical(distances[nearest])
    moves = moves[nearest] / radius
    products = moves @ moves.T

    values = np.array([trial.values for trial in near])
    errors = np.array([trial.errors for trial in near])
    constants = np.zeros(len(center.values))
    gradients = np.zeros((len(constants), size))
    hessians = np.zeros((len(constants), size, size))
    for response, origin in enumerate(center.values):
        changes = values[:, response] - origin
        unit = max(_typical(np.abs(changes)), center.errors[response])
        # Clipped so that a cliff cannot overflow; its misfit leaves it no weight anyway.
        changes = np.clip(changes, -1e12 * unit, 1e12 * unit) / unit
        variances = np.minimum(errors[:, response] / unit, 1e12) ** 2
        curvature, factor = _likeliest_covariance(products, changes, variances)
        weights = linalg.cho_solve((factor, True), changes)
        constants[response] = origin + unit * SLOPE_SIZE**2 * weights.sum()
        gradients[response] = unit / radius * SLOPE_SIZE**2 * (weights @ moves)
        hessians[response] = 2 * unit * (curvature / radius) ** 2 * ((moves.T * weights) @ moves)
        if variances.any():
            precisions = np.diag(linalg.lapack.dpotri(factor, lower=True)[0])
            values[:, response] -= unit * variances * weights
            errors[:, response] *= np.sqrt(np.maximum(1 - variances * precisions, 0.0))
    smoothed = {trial: Trial(trial.point, values[i], errors[i]) for i, trial in enumerate(near)}
    return LocalFit(center, steps, constants, gradients, hessians, smoothed)


def _typical(sizes: np.ndarray) -> float:
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0


def _likeliest_covariance(
    products: np.ndarray, changes: np.ndarray, variances: np.ndarray
) -> tuple[float, np.ndarray]:
    """The size of the curvature, and the Cholesky factor, that explain the changes best."""
    linear = SLOPE_SIZE**2 * (1 + products)
    quadratic = products**2
    remoteness = np.diag(products) ** 3 + np.abs(changes) ** 3

    def attempt(curvature: float, misfit: float) -> tuple[float, float, float, np.ndarray]:
        covariance = linear + curvature**2 * quadratic
        diagonal = np.diag(covariance) * (1 + JITTER) + variances + misfit**2 * remoteness
        np.fill_diagonal(covariance, diagonal)
        factor = linalg.cholesky(covariance, lower=True, check_finite=False)
        whitened = linalg.solve_triangular(factor, changes, lower=True, check_finite=False)
        return whitened @ whitened / 2 + np.log(np.diag(factor)).sum(), curvature, misfit, factor

    attempts = (attempt(CURVATURE_SIZES[1], misfit) for misfit in MISFIT_SIZES)
    first = min(attempts, key=lambda found: found[0])
    others = [attempt(curvature, first[2]) for curvature in CURVATURE_SIZES[::2]]
    _, curvature, _, factor = min([first, *others], key=lambda found: found[0])
    return curvature, factor
