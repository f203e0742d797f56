"""Values that an output takes again and again: counts, or the flat side of a hinge."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

#: A prediction is moved to an atom that is within so many of its deviations, or within rounding.
DEVIATIONS, ROUNDING = 3.0, 1e-9
#: An output that is clipped at both ends has two atoms, and is continuous between them.
FEWEST_ATOMS = 3
#: In more inputs than this, the nearest runs are not near, and slow to find.
MOST_INPUTS = 8


class Atoms:
    """The distinct values of each column of runs in which some are repeated."""

    def __init__(self, values: NDArray) -> None:
        ordered = np.sort(values, axis=0)
        repeats = (ordered[1:] == ordered[:-1]).any(axis=0) & (ordered[-1] > ordered[0])
        self._columns = {
            column: np.unique(ordered[:, column], return_counts=True)
            for column in np.flatnonzero(repeats)
        }

    def attract(self, predictions: NDArray, deviations: NDArray) -> NDArray:
        """Move predictions, in place, to the nearest value that was seen, if that is an atom."""
        for column, (seen, counts) in self._columns.items():
            own = predictions[..., column]
            nearest = _nearest(seen, own)
            reach = DEVIATIONS * deviations[..., column] + ROUNDING * (seen[-1] - seen[0])
            is_moved = (counts[nearest] > 1) & (np.abs(seen[nearest] - own) <= reach)
            predictions[..., column] = np.where(is_moved, seen[nearest], own)
        return predictions

    def attainable(self, values: NDArray) -> NDArray:
        """One value a column; in a discrete column, the nearest that was seen."""
        values = values.copy()
        for column, (seen, counts) in self._columns.items():
            if (counts > 1).sum() >= min(FEWEST_ATOMS, len(seen)):
                values[column] = seen[_nearest(seen, values[column])]
        return values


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


def _nearest(ordered: NDArray, values: NDArray) -> NDArray:
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)
