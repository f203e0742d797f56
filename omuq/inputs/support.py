"""All the samples that discrete inputs can have, each with its probability."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .distributions.joint import Rows
from .distributions.marginals import Marginal, inside_unit_interval
from .space import InputSpace

#: Whole numbers that are rarer than this are the tail of an endless distribution.
RAREST = 1e-9


def finite_support(space: InputSpace, most: float) -> tuple[NDArray, NDArray] | None:
    """The distinct points, one row each, and their probabilities. None if there are more."""
    points, chances, discrete = discrete_part(space, most)
    return (points, chances) if discrete.all() else None


def discrete_part(space: InputSpace, most: float) -> tuple[NDArray, NDArray, NDArray]:
    """The same for as many of the variables as have so few points, and a mask of those."""
    points, chances = np.zeros((1, space.dimension)), np.ones(1)
    discrete = np.zeros(space.dimension, bool)
    for places, (rows, shares) in _parts(space, most):
        if len(points) * len(shares) <= most:
            points, chances = points.repeat(len(shares), axis=0), np.outer(chances, shares).ravel()
            points[:, places], discrete[places] = np.tile(rows, (len(points) // len(rows), 1)), True
    return points, chances, discrete


def _parts(space: InputSpace, most: float) -> Iterator[tuple[NDArray, tuple[NDArray, NDArray]]]:
    for joint, places in space.joints.items():
        if isinstance(joint, Rows):
            yield places, _distinct(joint.table, joint.weights)
    start = 0
    for factor in space.factors:
        places = np.arange(start, start := start + math.prod(factor.shape))
        marginal = factor.marginal
        # Each of so many elements would have at least two values.
        if factor.joint is None and len(places) <= max(math.log2(most), 1):
            numbers = np.arange(marginal.median.size).reshape(marginal.shape)
            indices = [*np.ndindex(marginal.shape)]
            for place, number in zip(
                places, np.broadcast_to(numbers, factor.shape).flat, strict=True
            ):
                if values := _values(marginal.element(indices[number]), most):
                    yield np.array([place]), values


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
