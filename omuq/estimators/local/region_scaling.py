"""The coordinates of a region: a run is at the point of its design plus the offset of its draws.

A tolerance that is added to a design input shares that input's coordinate, as the model sees only
their sum.
"""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...surrogates.variables import Variables
from ..storage.cache import design_key

Design = Mapping[str, Any]


def flattened(design: Design) -> tuple[Hashable, NDArray]:
    """What must be equal for two designs to be compared, and their numbers."""
    kind, numbers = design_key(design)  # type: ignore[misc]
    return kind, np.frombuffer(numbers)  # type: ignore[has-type]


class RegionScaling:
    """Scales the design by its deviation in the region, and each random variable by its own.

    Parameters
    ----------
    scatter : sequence of designs
        Scattered over the region.
    sample : ndarray
        Points of the random variables.
    free_variables : int
        The variables that the designs are computed from. Far more inputs than these are reduced
        to their principal components.

    Attributes
    ----------
    design_columns : ndarray
        Marks the coordinates that only the design moves.
    units : ndarray
        The size of each coordinate's unit.
    """

    def __init__(
        self,
        variables: Variables,
        centre: Design,
        scatter: Sequence[Design],
        sample: NDArray,
        free_variables: int,
    ) -> None:
        self.kind, self._centre = flattened(centre)
        located = [flattened(design) for design in scatter]
        moves = np.array([self._centre] + [at for kind, at in located if kind == self.kind])
        moves -= self._centre
        deviation = np.sqrt(np.square(moves).sum(axis=0) / max(len(moves) - 1, 1))
        deviation[deviation <= 1e-13 * np.abs(self._centre)] = 0
        self._middle, chance = np.median(sample, axis=0), sample.std(axis=0)
        self._random = np.flatnonzero(chance > 0)
        places, gains = (found[self._random] for found in _shared(variables, centre))
        shared, chance = places >= 0, chance[self._random] * gains
        chance[shared] = np.hypot(chance[shared], deviation[places[shared]])
        self._gains = gains / chance
        self._shared = np.flatnonzero(shared), places[shared], chance[shared]
        self._own = np.setdiff1d(np.flatnonzero(deviation), places)
        self._deviation, self._axes = deviation, None
        units = deviation[self._own]
        if len(self._own) > 2 * free_variables + 4:
            _, sizes, axes = np.linalg.svd(moves[:, self._own] / units, full_matrices=False)
            count = min(np.count_nonzero(sizes > 0.01 * sizes[0]), free_variables + 4)
            sizes = np.maximum(sizes[:count], 0.2 * sizes[0]) / math.sqrt(len(moves))
            self._axes, units = axes[:count].T / sizes, np.ones(count)
        self.units = np.append(units, chance)
        self.design_columns = np.arange(len(self.units)) < len(units)
        self._fixed = np.setdiff1d(np.flatnonzero(deviation == 0), places)

    def point(self, numbers: NDArray) -> NDArray:
        """The coordinates of a flattened design."""
        move = numbers - self._centre
        own = move[self._own] / self._deviation[self._own]
        rest, (columns, places, units) = np.zeros(len(self._random)), self._shared
        rest[columns] = move[places] / units
        return np.concatenate([own if self._axes is None else own @ self._axes, rest])

    def offsets(self, points: NDArray) -> NDArray:
        """The coordinates of random variables, one row a sample."""
        offsets = np.zeros((len(points), len(self.units)))
        offsets[:, ~self.design_columns] = (points - self._middle)[:, self._random] * self._gains
        return offsets

    def distance(self, kind: Hashable, numbers: NDArray) -> float:
        """Of a design from the middle. Infinite if it differs in what the region holds fixed."""
        fixed = self._fixed
        if kind != self.kind or not np.allclose(numbers[fixed], self._centre[fixed], 1e-12, 0):
            return math.inf
        moving = np.count_nonzero(self.design_columns) + len(self._shared[0])
        return float(np.linalg.norm(self.point(numbers)) / math.sqrt(moving or 1))


def _shared(variables: Variables, design: Design) -> tuple[NDArray, NDArray]:
    """For each random variable, the design's number that it is added to or -1, and its factor."""
    starts, start = {}, 0
    for name in sorted(design):
        if size := len(flattened({name: design[name]})[1]):
            starts[name], start = start, start + size
    factors = variables.space.factors
    uses, places, gains = Counter(factor.name for factor in factors), [], []
    for factor in factors:
        size = math.prod(factor.shape)
        added = factor.apply == "add" and uses[factor.name] == 1 and factor.name in starts
        added &= not factor.is_shared
        places.append(starts[factor.name] + factor.places if added else np.full(size, -1))
        gains.append(np.full(size, factor.conversion[0] if added else 1.0))
    return np.concatenate(places), np.concatenate(gains)
