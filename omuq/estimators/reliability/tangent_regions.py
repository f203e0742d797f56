"""The probability of regions that planes and paraboloids bound, in standard normal space."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize
from scipy.special import ndtr, ndtri

from ..scores import sobol_normals
from .design_point import nearest

#: The lines of integration: for all the regions together, and at least for each.
LINES, FEWEST_LINES = 2**15, 2**9


class Region(NamedTuple):
    """Where ``normals @ scores`` exceeds the ``distances`` in every row, for unit normals."""

    normals: NDArray
    distances: NDArray

    @classmethod
    def tangent(cls, scores: NDArray, margins: NDArray, gradients: NDArray) -> "Region":
        """That in which linearized margins are positive."""
        norms = np.maximum(np.linalg.norm(gradients, axis=1), 1e-300)
        distances = np.clip(gradients @ scores - margins, -40 * norms, 40 * norms) / norms
        return cls(gradients / norms[:, None], distances)


def union_probability(regions: Sequence[Region]) -> float:
    """That of being in any region. It is exact for a half-space, and for a slab.

    Each region is integrated exactly along quasi-random lines, and a point counts less the more
    regions hold it (Owen, Maximov and Chertkov 2019).
    """
    if not regions:
        return 0.0
    span = linalg.orth(np.vstack([region.normals for region in regions]).T, 1e-7)
    if not span.size:
        return float(any((region.distances < 0).all() for region in regions))
    regions = [Region(region.normals @ span, region.distances) for region in regions]
    count = max(LINES >> (len(regions) - 1).bit_length(), FEWEST_LINES)
    normal = sobol_normals(np.random.default_rng(0), 1, count, span.shape[1] + 1)[0]
    total = 0.0
    for region in regions:
        points, chances = _lines(region, normal[:, 1:], ndtr(normal[:, 0]))
        others = (own for own in regions if own is not region)
        holders = 1 + sum((points @ own.normals.T > own.distances).all(axis=1) for own in others)
        total += float(np.mean(chances / holders))
    return min(total, 1.0)


def _lines(region: Region, normal: NDArray, levels: NDArray) -> tuple[NDArray, NDArray]:
    """The probability within the region along each line, and a point of that stretch."""
    solved = nearest(np.zeros(normal.shape[1]), -region.distances, region.normals)
    direction = (
        solved[0] if solved and solved[0].any() else region.normals[region.distances.argmax()]
    )
    direction = direction / max(float(np.linalg.norm(direction)), 1e-300)
    feet = normal - np.outer(normal @ direction, direction)
    slopes = region.normals @ direction
    ends = (region.distances - feet @ region.normals.T) / np.where(
        abs(slopes) > 1e-12, slopes, 1e-12
    )
    is_upper = slopes < -1e-12
    beyond = ndtr(-np.where(is_upper, -np.inf, ends).max(axis=1))
    chances = np.maximum(beyond - ndtr(-np.where(is_upper, ends, np.inf).min(axis=1)), 0)
    along = -ndtri(np.clip(beyond - levels * chances, 1e-300, 1 - 1e-16))
    return feet + np.outer(along, direction), chances


def paraboloid_index(distance: float, curvatures: NDArray) -> float:
    """The index of the region beyond a paraboloid, which bends away where a curvature is positive.

    It inverts the characteristic function along a line through its saddle point (Tvedt 1990).
    """
    if distance < 0:
        return -paraboloid_index(-distance, -curvatures)

    def exponent(s: NDArray) -> NDArray:
        bends = np.log(1 + np.multiply.outer(s, curvatures)).sum(axis=-1)
        return np.asarray(s**2 / 2 - s * distance - bends / 2 - np.log(s))

    end = min(-1 / min(curvatures.min(initial=0), -1e-9), distance + abs(curvatures).sum() + 10)
    saddle = optimize.minimize_scalar(exponent, bounds=(1e-9 * end, (1 - 1e-9) * end)).x
    step = min(saddle, end - saddle, 1.0) / 8
    heights = np.arange(step / 2, 10, max(step, 1e-3))
    chance = np.exp(exponent(saddle + 1j * heights)).real.sum() * max(step, 1e-3) / np.pi
    return float(-ndtri(np.clip(chance, 1e-300, 1 - 1e-16)))
