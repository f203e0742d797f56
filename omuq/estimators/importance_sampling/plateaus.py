"""Regions of the inputs in which an output is constant."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

#: A design choice: in more inputs than this, the nearest runs are not near, and slow to find.
MOST_INPUTS = 8


class Plateaus:
    """Where the nearest runs all have one value. A smooth surrogate ripples there."""

    def __init__(self, points: NDArray, values: NDArray) -> None:
        points, rows = np.unique(points, return_index=True, axis=0)
        self._values, self._count = values[rows], 2 * points.shape[1] + 2
        ordered = np.sort(self._values, axis=0)
        is_flat = (ordered[self._count - 1 :] == ordered[: 1 - self._count]).any(axis=0)
        self._columns = np.flatnonzero(is_flat & (ordered[-1] > ordered[0]))
        self._lengths = np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), np.inf)
        is_useful = len(self._columns) and points.shape[1] <= MOST_INPUTS
        self._tree = KDTree(points / self._lengths) if is_useful else None

    def flatten(self, points: NDArray, means: NDArray, deviations: NDArray) -> None:
        """Give predictions on a plateau its value, in place."""
        if self._tree is None:
            return
        scaled = points / self._lengths
        nearest = self._tree.query(scaled, self._count)[1]
        # Beyond the last runs, nothing says that the plateau goes on.
        offsets = self._tree.data[nearest] - scaled[:, None]
        is_among = (offsets.mean(axis=1) ** 2).sum(axis=1) < offsets.var(axis=1).sum(axis=1) / 2
        for column in self._columns:
            around = self._values[nearest, column]
            is_flat = is_among & (around == around[:, :1]).all(axis=1)
            means[is_flat, column], deviations[is_flat, column] = around[is_flat, 0], 0
