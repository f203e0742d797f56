"""From the terms of a statistic to the statistic, with its E elements flat and its P terms last."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .base import Expression, Shape


def flat_rows(rows: NDArray, shape: Shape) -> NDArray:
    """Broadcast each row of a term to the shape of the statistic, and flatten it."""
    if rows.shape[1:] != shape:
        rows = rows.reshape(len(rows), *[1] * (len(shape) + 1 - rows.ndim), *rows.shape[1:])
        rows = np.broadcast_to(rows, (len(rows), *shape))
    return rows.reshape(len(rows), math.prod(shape))


def flat_terms(values: Iterable[ArrayLike], shape: Shape) -> NDArray:
    """The value of each term, as one table: (E, P)."""
    return np.column_stack([np.broadcast_to(value, shape).ravel() for value in values])


def linearize(statistic: Expression, shape: Shape, terms: NDArray) -> tuple[NDArray, NDArray]:
    """The value, (E,), and the gradient, (E, P), at the values (E, P) of the terms."""
    keys = [term.key for term in statistic.terms]
    value, slopes = statistic.linearize({k: terms[:, p].reshape(shape) for p, k in enumerate(keys)})
    return np.ravel(value), flat_terms((slopes[key] for key in keys), shape)


def propagate(gradient: NDArray, changes: Iterable[NDArray], shape: Shape) -> NDArray:
    """How the statistic follows rows of small changes of each term: (rows, E)."""
    # The root of a variance of zero has no slope, and no run has any influence on it.
    slopes = np.where(np.isfinite(gradient), gradient, 0.0).T
    parts = (slope * flat_rows(rows, shape) for slope, rows in zip(slopes, changes, strict=True))
    return sum(parts, np.zeros(()))
