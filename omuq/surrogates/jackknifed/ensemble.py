"""What the local surrogates share: their runs, and how their members are mixed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

FOLDS = 8
#: The mix of the members that is the surrogate itself.
EVEN = np.full(FOLDS, 1 / FOLDS)

#: Gives values of shape (offsets, width) about a point, for a mix of the members.
Sheet = Callable[[NDArray, NDArray], NDArray]


def jackknife_replicate(member: int, share: float = 1.0) -> NDArray:
    """A mix that errs from the surrogate by ``share`` of what the surrogate does from the truth."""
    return EVEN + share * np.sqrt(FOLDS - 1) * (np.eye(FOLDS)[member] - EVEN)


def closeness(distances: ArrayLike) -> NDArray:
    """The weight of a run: near 1 within the region, and falling quickly beyond it."""
    return 1 / (1 + (np.asarray(distances) / 1.5) ** 6)


@dataclass(frozen=True, eq=False)
class TrainingRuns:
    """Runs to learn from, the nearest first."""

    #: Of shape (runs, dimension), in coordinates that vary by about 1 within the region.
    points: NDArray
    #: Of shape (runs, width).
    values: NDArray
    folds: NDArray
    #: Of each run's design from the middle of the region; about 1 at its edge.
    distances: NDArray

    def __len__(self) -> int:
        return len(self.points)

    def nearest(self, count: int) -> Self:
        """The first so many."""
        return type(self)(*(column[:count] for column in vars(self).values()))

    def of(self, columns: NDArray) -> Self:
        """Some columns of the values."""
        return replace(self, values=self.values[:, columns])


class Ensemble(Protocol):
    """A function for each fold."""

    def held_out(self, points: NDArray, folds: NDArray) -> NDArray:
        """The values at the points, each by the member that has not seen its fold."""

    def predict(self, points: NDArray) -> NDArray:
        """The mean of the members at the points."""

    def sheet(self, offsets: NDArray) -> Sheet:
        """Predicts at a point plus each offset, much faster than ``predict`` would."""


def misfit(ensemble: Ensemble, runs: TrainingRuns) -> NDArray:
    """The mean square of the held-out errors near the region, for each column."""
    errors = runs.values - ensemble.held_out(runs.points, runs.folds)
    return np.average(errors**2, axis=0, weights=closeness(runs.distances))
