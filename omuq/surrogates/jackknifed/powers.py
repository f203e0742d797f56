"""A positive output that is learned through its logarithm or its square.

A product of factors is a sum in logarithms. The length of a vector, such as an amplitude or an
equivalent stress, has a cone where its square is smooth.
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


class Power:
    """Raises values, in units of the largest, to a power."""

    def __init__(self, power: int, values: NDArray) -> None:
        self.power, self._unit = power, values.max(axis=0)

    @staticmethod
    def suits(values: NDArray) -> bool:
        """Whether other powers than 1 are worth trying."""
        return bool(values.min() > 0 and (values.max(0) > LEAST_RATIO * values.min(0)).any())

    def raised(self, runs: TrainingRuns) -> TrainingRuns:
        """The runs to learn from."""
        if self.power == 1:
            return runs
        values = runs.values / self._unit
        return replace(runs, values=np.square(values) if self.power else np.log(values))

    def restored(self, ensemble: Ensemble) -> Ensemble:
        """What has learned from those, in the output's own terms."""
        return ensemble if self.power == 1 else _Restored(ensemble, self)

    def lowered(self, values: NDArray) -> NDArray:
        """The inverse of the power."""
        if self.power:
            return self._unit * np.sqrt(np.maximum(values, 0))
        return self._unit * np.exp(np.minimum(values, OVERSHOOT))


class _Restored:
    def __init__(self, ensemble: Ensemble, power: Power) -> None:
        self._ensemble, self._lowered = ensemble, power.lowered

    def predict(self, points: NDArray, mix: NDArray = EVEN) -> NDArray:
        return self._lowered(self._ensemble.predict(points, mix))

    def sheet(self, offsets: NDArray) -> Sheet:
        sheet = self._ensemble.sheet(offsets)
        return lambda point, mix: self._lowered(sheet(point, mix))
