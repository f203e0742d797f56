"""What the local surrogates share: their runs, and how their members are mixed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...models.run_table import RunTable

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
class TrainingRuns(RunTable):
    """Runs with folds, the nearest first, in coordinates that vary by about 1 within the region."""

    folds: NDArray = field(kw_only=True)
    #: Of each run's design from the middle of the region; about 1 at its edge.
    distances: NDArray = field(kw_only=True)


class Ensemble(Protocol):
    """A function for each fold."""

    def predict(self, points: NDArray, mix: NDArray = EVEN) -> NDArray:
        """The values at the points, for a mix of the members."""

    def sheet(self, offsets: NDArray) -> Sheet:
        """Predicts at a point plus each offset, much faster than ``predict`` would."""


def held_out(ensemble: Ensemble, points: NDArray, folds: NDArray) -> NDArray:
    """The values at the points, each by the member that has not seen its fold."""
    parts = [ensemble.predict(points[folds == k], mix) for k, mix in enumerate(np.eye(FOLDS))]
    return np.vstack(parts)[np.argsort(np.argsort(folds, kind="stable"))]


def misfit(ensemble: Ensemble, runs: TrainingRuns) -> NDArray:
    """The mean square of the held-out errors near the region, for each column."""
    errors = runs.values - held_out(ensemble, runs.points, runs.folds)
    return np.average(errors**2, axis=0, weights=closeness(runs.distances))
