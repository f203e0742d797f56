"""Importance sampling from an even mixture of normal densities (Hesterberg 1995)."""

import numpy as np
from numpy.typing import NDArray

#: The logarithm of a ratio of densities is held under this, short of overflow.
LARGEST_LOG = 600


def normal_mixture(normal: NDArray, shifts: NDArray, scales: NDArray) -> tuple[NDArray, NDArray]:
    """Scores, one row a point, and the standard normal density over the mixture's at each.

    ``shifts`` and ``scales`` have one row a component. Each replicate of the standard ``normal``
    numbers, (..., points, dimension), is cut into one equal part for each.
    """
    count, dimension = normal.shape[-2:]
    parts = normal.reshape(-1, len(scales), count // len(scales), dimension)
    scores = (shifts[:, None] + scales[:, None] * parts).reshape(-1, dimension)
    standard = ((scores - shift) / scale for shift, scale in zip(shifts, scales, strict=True))
    radius, *radii = (np.einsum("ij,ij->i", own, own) for own in (scores, *standard))
    logs = (radius - radii) / 2 - np.log(scales).sum(axis=1, keepdims=True)
    return scores, 1 / np.exp(logs.clip(max=LARGEST_LOG)).mean(axis=0)
