"""An output that is learned through its logarithm or its square.

A product of factors is a sum in logarithms. The length of a vector, such as an amplitude or an
equivalent stress, has a cone where its square is smooth. A margin is such a product less a limit,
and its logarithm is taken from an origin that is fitted (Box and Cox 1964).
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .ensemble import EVEN, Ensemble, Sheet, TrainingRuns

#: 0 stands for the logarithm.
POWERS = 1, 2, 0
#: Values that vary by less than this factor are about as easy to learn in any power.
LEAST_RATIO = 1.1
#: The most, in logarithms, by which a prediction may pass the largest value.
OVERSHOOT = 3.0


#: The origins that are tried beyond the values, in their ranges. One is of use if a polynomial then
#: leaves under this share of what it does without.
ORIGINS, USEFUL = np.geomspace(0.001, 3, 32), 0.5
#: The polynomial is a quadratic if it has so many runs for each term, and else a plane.
RUNS_A_TERM, MOST_VALUES = 3, 2**15


class Power:
    """Raises values, measured from an ``origin`` in units of the furthest, to a power."""

    def __init__(self, power: int, values: NDArray, origin: NDArray | float = 0.0) -> None:
        self.power, self._origin, gaps = power, origin, values - origin
        self._unit = np.abs(gaps).max(axis=0) * np.sign(gaps[0])

    @staticmethod
    def suits(values: NDArray) -> bool:
        """Whether other powers than 1 are worth trying, from 0."""
        return bool(values.min() > 0 and (values.max(0) > LEAST_RATIO * values.min(0)).any())

    def raised(self, runs: TrainingRuns) -> TrainingRuns:
        """The runs to learn from."""
        if self.power == 1:
            return runs
        values = (runs.values - self._origin) / self._unit
        return replace(runs, values=np.square(values) if self.power else np.log(values))

    def restored(self, ensemble: Ensemble) -> Ensemble:
        """What has learned from those, in the output's own terms."""
        return ensemble if self.power == 1 else _Restored(ensemble, self)

    def lowered(self, values: NDArray) -> NDArray:
        """The inverse of the power."""
        if self.power:
            return self._unit * np.sqrt(np.maximum(values, 0))
        return self._origin + self._unit * np.exp(np.minimum(values, OVERSHOOT))


def fitted_origin(runs: TrainingRuns) -> NDArray | None:
    """For each column, that from which the near runs' logarithms are most like a polynomial."""
    dimension, span = runs.points.shape[1], np.ptp(runs.values, axis=0)
    count = min(max(np.count_nonzero(runs.distances < 2), 4 * dimension + 8), 400)
    points, values = runs.points[:count], runs.values[:count]
    if (
        not 2 * dimension + 4 <= len(points) <= MOST_VALUES / values.shape[1]
        or not np.ptp(values, axis=0).all()
    ):
        return None
    terms, (left, right) = [np.ones((len(points), 1)), points], np.triu_indices(dimension)
    if len(points) >= RUNS_A_TERM * (len(left) + dimension):
        terms.append(points[:, left] * points[:, right])
    basis = np.linalg.qr(np.hstack(terms))[0]
    beyond = ORIGINS[:, None] * span
    origins = np.vstack([runs.values.min(axis=0) - beyond, runs.values.max(axis=0) + beyond])
    gaps = (values - origins[:, None]) / span
    logarithms = np.log(np.abs(gaps))
    # Divided by the Jacobian of the transform, these are on the scale of the values.
    misses = np.square(logarithms - basis @ (basis.T @ logarithms)).sum(axis=1)
    misses *= np.exp(2 * logarithms.mean(axis=1))
    plain = np.square((values - basis @ (basis.T @ values)) / span).sum(axis=0)
    if not np.mean(misses.min(axis=0) / (plain + 1e-20)) < USEFUL:
        return None
    return np.take_along_axis(origins, misses.argmin(axis=0)[None], axis=0)[0]


class _Restored:
    def __init__(self, ensemble: Ensemble, power: Power) -> None:
        self._ensemble, self._lowered = ensemble, power.lowered

    def predict(self, points: NDArray, mix: NDArray = EVEN) -> NDArray:
        return self._lowered(self._ensemble.predict(points, mix))

    def sheet(self, offsets: NDArray) -> Sheet:
        sheet = self._ensemble.sheet(offsets)
        return lambda point, mix: self._lowered(sheet(point, mix))
