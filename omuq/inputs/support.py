"""All the samples that discrete inputs can have, each with its probability."""

import math

import numpy as np
from numpy.typing import NDArray

from .distributions.joint import Rows
from .distributions.marginals import Marginal, inside_unit_interval
from .space import InputSpace

#: Whole numbers that are rarer than this are the tail of an endless distribution.
RAREST = 1e-9


def finite_support(space: InputSpace, most: float) -> tuple[NDArray, NDArray] | None:
    """The distinct points, one row each, and their probabilities. None if there are more."""
    parts: list[tuple[NDArray, tuple[NDArray, NDArray] | None]] = []
    for joint, places in space.joints.items():
        parts.append(
            (places, _distinct(joint.table, joint.weights) if isinstance(joint, Rows) else None)
        )
    start = 0
    for factor in space.factors:
        places = np.arange(start, start := start + math.prod(factor.shape))
        if factor.joint is None:
            # Each of so many elements would have at least two values.
            if len(places) > math.log2(most):
                return None
            elements = np.broadcast_to(
                np.arange(factor.marginal.median.size).reshape(factor.marginal.shape), factor.shape
            )
            indices = [*np.ndindex(factor.marginal.shape)]
            own = (factor.marginal.element(indices[number]) for number in elements.ravel())
            parts += zip(places[:, None], (_values(each, most) for each in own), strict=True)
    points, chances = np.zeros((1, space.dimension)), np.ones(1)
    for places, part in parts:
        if part is None or len(points) * len(part[1]) > most:
            return None
        points, chances = points.repeat(len(part[1]), axis=0), np.outer(chances, part[1]).ravel()
        points[:, places] = np.tile(part[0], (len(points) // len(part[1]), 1))
    return points, chances


def _values(marginal: Marginal, most: float) -> tuple[NDArray, NDArray] | None:
    if marginal.data is not None:
        return _distinct(marginal.data[:, None], marginal.weights)
    if not marginal.integer:
        return None
    with np.errstate(all="ignore"):
        low, high = marginal.quantile(np.array([RAREST, 1 - RAREST]))
        if not high - low < most:
            return None
        levels = marginal.cdf(np.arange(low - 1, high + 1))
    if levels[0] > 0 or levels[-1] < inside_unit_interval(np.ones(1))[0]:
        return None
    chances = np.diff(levels)
    return np.arange(low, high + 1)[chances > 0, None], chances[chances > 0]


def _distinct(table: NDArray, weights: NDArray | None) -> tuple[NDArray, NDArray]:
    rows, owners = np.unique(table, axis=0, return_inverse=True)
    totals = np.bincount(owners.ravel(), weights)
    return rows, totals / totals.sum()
