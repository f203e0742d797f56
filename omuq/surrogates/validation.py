"""How far a surrogate is from runs that it has not seen."""

import numpy as np
from numpy.typing import NDArray

from .base import Surrogate
from .variables import Variables

FOLDS = 10
#: No further fold is fitted once so many runs have been held out.
ENOUGH_HELD_OUT = 200
#: A surrogate is poor above this held-out error: a Q² under 0.99. At 0.15, Sobol' indices of the
#: Ishigami function have been off by as much.
POOR = 0.1
#: An output that moves by less than this share of its size is constant.
ROUNDING = 1e-9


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
    folds, predicted = np.arange(len(points)) % FOLDS, np.full(values.shape, np.nan)
    held = np.zeros(len(points), bool)
    for fold in range(min(FOLDS, len(points)) if len(points) > 1 else 0):
        if held.sum() < ENOUGH_HELD_OUT:
            own = folds == fold
            fitted = surrogate._train(variables, points[~own], values[~own])
            predicted[own], held = fitted.predict(points[own]), held | own
    return held_out_error(predicted[held], values[held], values)
