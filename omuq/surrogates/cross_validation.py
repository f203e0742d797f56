"""Fits that each lack one fold of the runs: their predictions for it, and the jackknife."""

import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..models.run_table import RunTable
from .base import Fitted, Surrogate
from .variables import Variables

FOLDS = 10
#: No further fold is fitted once so many runs have been held out.
ENOUGH_HELD_OUT = 200
#: A surrogate is poor above this held-out error: a Q² under 0.99. At 0.15, Sobol' indices of the
#: Ishigami function have been off by as much.
POOR = 0.1
#: An output that moves by less than this share of its size is constant.
ROUNDING = 1e-9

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


def held_out_error(predicted: NDArray, held_out: NDArray, values: NDArray) -> NDArray:
    """For each column, the RMSE of the predictions over the deviation of all the ``values``.

    It is 0 for a perfect surrogate, and about 1 for one that is no better than a constant.
    """
    if len(values) < 2:
        return np.full(values.shape[1], np.inf)
    size = np.abs(values).max(axis=0)
    size[size == 0] = 1.0
    misfit = np.sqrt(np.mean(np.square((predicted - held_out) / size), axis=0))
    deviation = np.maximum(np.std(values / size, axis=0, ddof=1), ROUNDING)
    return np.nan_to_num(misfit / deviation, nan=np.inf, posinf=np.inf)


def cross_validated(
    surrogate: Surrogate, variables: Variables, points: NDArray, values: NDArray
) -> NDArray:
    """The held-out error of fits that each lack a tenth of the runs. The model is not run.

    Each fit chooses its terms or length scales anew. The leave-one-out error of the final fit
    has helped to choose those, and is far too small.
    """
    if len(points) < 2:
        return held_out_error(values, values, values)
    train = functools.partial(surrogate._train, variables)
    fits, predicted = cross_validation(train, RunTable(points, values), FOLDS, ENOUGH_HELD_OUT)
    held = np.arange(len(points)) % FOLDS < len(fits)
    return held_out_error(predicted[held], values[held], values)
