"""Values that an output takes again and again: counts, or the flat side of a hinge."""

import numpy as np
from numpy.typing import NDArray

#: A prediction is moved to an atom that is within so many of its deviations, or within rounding.
#: A design choice: more catch more of a surrogate's ripples, and flatten more that is real.
DEVIATIONS, ROUNDING = 3.0, 1e-9
#: An output that is clipped at both ends has two atoms, and is continuous between them.
FEWEST_ATOMS = 3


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


def _nearest(ordered: NDArray, values: NDArray) -> NDArray:
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)
