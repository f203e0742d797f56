"""How far the variance that a group's own samples suggest can be believed."""

import numpy as np
from numpy.typing import NDArray

from .covariance import ridged_inverse
from .readings import Readings

LARGEST_LEVERAGE = 0.75


def appraise(
    readings: Readings, group: int, coefficients: NDArray, weights: NDArray, estimates: NDArray
) -> tuple[NDArray, NDArray]:
    """The factor that corrects a group's share of the variance, and its degrees of freedom.

    Parameters
    ----------
    coefficients : ndarray, shape (E, S, P)
        Sum the terms of each source.
    weights : ndarray, shape (E, S)
        The group's weight on each source.
    estimates : ndarray, shape (E, S, P)
        The best estimate of each term, less its pooled value.
    """
    present = readings.member[group]
    pool = np.flatnonzero(readings.pools(present[None])[0])
    parts = [
        np.einsum("esp,espn->esn", coefficients[:, readings.member[g]], readings.rows[g])
        for g in pool
    ]
    if len(pool) == 1:
        rows = parts[0]
    else:
        shared = [present[readings.member[g]] for g in pool]
        rows = np.concatenate([part[:, s] for part, s in zip(parts, shared, strict=True)], axis=-1)
    rows -= rows.mean(axis=-1, keepdims=True)
    count, helpers = rows.shape[-1], rows.shape[1] - 1
    residuals = np.einsum("es,esn->en", weights[:, present], rows) if helpers else rows[:, 0]
    seen = np.einsum("en,en->e", residuals, residuals)

    if present[0] and helpers:
        shares = readings.counts[pool] / readings.counts[pool].sum()
        gaps = estimates - np.einsum("g,gesp->esp", shares, readings.deviations[pool])
        shift = (coefficients * gaps).sum(axis=-1)[:, present]
        residuals = residuals + weights[:, :1] * _hidden_by_fitting(rows, shift[:, 1:])

    squares = np.square(residuals, out=residuals)
    total = squares.sum(axis=-1)
    squares /= np.where(total > 0, total, 1)[:, None]
    kurtosis = count * np.einsum("en,en->e", squares, squares)
    # The relative variance of a sample variance is (kurtosis - 1) / n, and 2 / dof by definition.
    freedom = np.minimum(2 * count / np.maximum(kurtosis - 1, 1), max(count - 1 - helpers, 1))
    return np.divide(total, seen, out=np.ones_like(seen), where=seen > 0), freedom


def _hidden_by_fitting(rows: NDArray, shift: NDArray) -> NDArray:
    """What to add to each residual, since the weights were fitted on these very samples.

    A control variate reads the regression of the target on its helpers at the helpers' true means,
    ``shift`` away from their sample means. The error of that reading comes from leave-one-out
    residuals (the HC3 estimator of MacKinnon and White 1985).
    """
    target, helpers = rows[:, 0], rows[:, 1:]
    solved = ridged_inverse(helpers @ helpers.mT) @ helpers
    slopes = solved @ target[..., None]
    unexplained = target - (slopes.mT @ helpers)[:, 0]
    leverage = np.minimum((solved * helpers).sum(axis=1), LARGEST_LEVERAGE)
    pull = 1 + rows.shape[-1] * (shift[:, None] @ solved)[:, 0]
    return unexplained * (pull / (1 - leverage) - 1)
