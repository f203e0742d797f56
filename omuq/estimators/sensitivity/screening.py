"""Bounds on Sobol' indices from a few gradients, which spare the runs of inputs that matter little.

By the normal scores z, the variance that a group causes lies between |E ∇|² and E |∇|². The first
is that of the linear part, and the second is Poincaré's inequality (Sobol' and Kucherenko 2009).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...surrogates.variables import Variables
from ..evaluator import SimulatorEvaluator

#: The gradients that are taken, and the fewest groups for which that pays.
GRADIENTS, FEWEST_GROUPS = 16, 8
STEP = 1e-5


class Screened(NamedTuple):
    """Variances, with a row for each group that ``small`` marks and a column for each element."""

    small: NDArray
    #: The middle between the two bounds, its error, and the most that it may be.
    middles: NDArray
    errors: NDArray
    most: NDArray
    #: The mean of the gradients by the random variables: (elements, variables).
    slopes: NDArray


def screen(
    evaluator: SimulatorEvaluator,
    variables: Variables,
    masks: NDArray,
    scores: NDArray,
    rmse: float,
) -> Screened | None:
    """None if the model has no derivatives of its own."""
    if len(masks) < FEWEST_GROUPS or not evaluator.jacobians.are_own(announce=False):
        return None
    if (by_points := evaluator.gradients(variables.at_scores(scores))) is None:
        return None
    rates = (variables.at_scores(scores + STEP) - variables.at_scores(scores - STEP)) / (2 * STEP)
    # A discrete variable has no slope, and a dependent one moves with other scores too.
    is_smooth = (rates > 0).all(axis=0) & [not column.integer for column in variables.columns]
    for places in variables.space.joints.values():
        is_smooth[places] = False
    gradients = by_points * rates[:, None]
    squares = np.square(gradients) @ masks.T
    upper, noise = squares.mean(axis=0).T, squares.std(axis=0, ddof=1).T / np.sqrt(len(scores))
    linear = np.square(gradients.mean(axis=0)) - gradients.var(axis=0, ddof=1) / len(scores)
    lower = (masks @ linear.T).clip(0, upper)
    most = upper + 3 * noise
    small = (most <= 2 * rmse * lower.sum(axis=0)).all(axis=1) & ~(masks & ~is_smooth).any(axis=1)
    errors = np.hypot((upper - lower) / 2, noise)
    parts = ((upper + lower)[small] / 2, errors[small], most[small])
    return Screened(small, *parts, by_points.mean(axis=0))
