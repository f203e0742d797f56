"""Fits that each lack one fold of the runs: their predictions for it, and the jackknife."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..models.run_table import RunTable
from .base import Fitted

Fit = TypeVar("Fit", bound=Fitted)


def cross_validation(
    train: Callable[[NDArray, NDArray], Fit], runs: RunTable, count: int, enough: float = np.inf
) -> tuple[list[Fit], NDArray]:
    """The fits without each of ``count`` folds, and each run's value by the one that lacks it.

    The runs are dealt to the folds in turn. No further fit is made once ``enough`` runs have been
    held out, and the values of the rest are NaN.
    """
    folds, fits = np.arange(len(runs)) % count, []
    predicted = np.full(runs.values.shape, np.nan)
    for fold in range(min(count, len(runs))):
        if np.count_nonzero(folds < fold) < enough:
            own = folds == fold
            fits.append(train(runs.points[~own], runs.values[~own]))
            predicted[own] = fits[-1].predict(runs.points[own])
    return fits, predicted


def jackknife_variance(replicates: ArrayLike) -> NDArray:
    """That of an estimate, from its values with each fold left out, one a row."""
    rows = np.asarray(replicates)
    return (len(rows) - 1) * rows.var(axis=0)
