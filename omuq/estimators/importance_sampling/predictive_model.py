"""A surrogate that also says how far it may be off, and whether the model will run at all."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ...statistics.atoms import Atoms
from ...surrogates.shepard import Shepard
from .plateaus import Plateaus

# The numbers here are design choices. They shape the control variate and where runs go, and so the
# variance, but add no bias. More errors and classes are smoother, and take longer.
#: Equally likely errors, in standard deviations. A control variate is the mean over these.
ERRORS = ndtri((np.arange(8) + 0.5) / 8)
ERRORS /= ERRORS.std()
#: For more values than this, moments are taken over two errors and none, of the same variance.
MANY_VALUES, COARSE_ERRORS, COARSE_CHANCES = 2**20, (-1.6, 1.6), np.full(2, 0.5 / 1.6**2)
#: The normal scores that part them.
EDGES = ndtri(np.arange(1, len(ERRORS)) / len(ERRORS))
#: The levels that part the sizes of errors into classes, ever finer in the tail, and their shares.
LEVELS = np.array([0, 0.5, 0.85, 0.96, 0.99, 1])
CHANCES = np.diff(LEVELS)
#: A squared error is averaged over so many neighbours, and is at least this share of the mean one.
#: Less of either follows a local feature more closely, and trusts a lucky run more.
NEIGHBOURS, LEAST_SHARE = 4, 0.02

#: Gives the values at points, and variances that need be right only in proportion.
Predictor = Callable[[NDArray], tuple[NDArray, NDArray]]


class Prediction(NamedTuple):
    """What is expected of runs. The first two have the shape of their values."""

    mean: NDArray
    deviation: NDArray
    #: The chance that each run succeeds.
    success: NDArray
    atoms: Atoms | None = None

    def off_by(self, errors: Any) -> NDArray:
        """The values of runs that are so many standard deviations from their means."""
        values = self.mean + errors * self.deviation
        return self.atoms.attract(values, self.deviation) if self.atoms else values

    def moments(
        self, function: Callable[[NDArray], NDArray], errors: NDArray, chances: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The mean and the variance of a function of each run, which is 0 if the run is skipped."""
        if self.mean.size > MANY_VALUES:
            errors = np.multiply.outer(COARSE_ERRORS, np.sqrt(chances @ np.square(errors)))
            chances = COARSE_CHANCES
        central, success = function(self.off_by(0)), self.success[:, None]
        first, second = np.zeros((2, *central.shape))
        for error, chance in zip(errors, chances, strict=True):
            change = function(self.off_by(error)) - central
            first += chance * change
            second += chance * change * change
        variance = np.maximum(second - first**2, 0) + (1 - success) * (central + first) ** 2
        return success * (central + first), success * variance


def error_sizes(errors: NDArray) -> NDArray:
    """The root mean square of each class of errors, of shape (classes, width)."""
    squares = np.sort(errors**2, axis=0)
    edges = np.linspace(0, 1, len(errors) + 1)
    overlaps = np.diff(np.clip(edges, LEVELS[:-1, None], LEVELS[1:, None]), axis=1)
    return np.sqrt(overlaps @ squares / CHANCES[:, None])


#: Those of Laplace's distribution, for errors of which nothing is known.
USUAL_SIZES = error_sizes(np.log((np.arange(1000)[:, None] + 0.5) / 1000) / np.sqrt(2))


class Calibration:
    """Scales a predictor's variances to the errors that it made nearby, on runs it had not seen.

    A stationary process is as sure beside a step as far from it. This tells the two apart.
    """

    def __init__(self, sites: NDArray, ratios: NDArray, lengths: NDArray | None = None) -> None:
        self._usual = ratios.mean(axis=0)
        shares = ratios / np.where(self._usual > 0, self._usual, 1.0)
        self._local = Shepard.sharp(sites, shares, lengths)
        self._local.smooth(sites, NEIGHBOURS)

    def __call__(self, points: NDArray) -> NDArray:
        return self._usual * (self._local(points) + LEAST_SHARE)


@dataclass(frozen=True, eq=False)
class PredictiveModel:
    """All that the earlier stages tell of a run."""

    predictor: Predictor
    calibration: Calibration
    details: Mapping[str, Any]
    #: None if no run has been skipped.
    success: Shepard | None = None
    atoms: Atoms | None = None
    plateaus: Plateaus | None = None
    #: The sizes of the errors on the last stage, in deviations of the model that had not seen it.
    sizes: NDArray = field(default_factory=USUAL_SIZES.copy)

    def predict(self, points: NDArray) -> Prediction:
        """What is expected at the points."""
        mean, variance = self.predictor(points)
        success = self.success(points)[:, 0] if self.success else np.ones(len(points))
        deviation = np.sqrt(variance * self.calibration(points))
        if self.plateaus:
            self.plateaus.flatten(points, mean, deviation)
        return Prediction(mean, deviation, success.clip(0, 1), self.atoms)
