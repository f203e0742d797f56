"""Outputs with weights. Some weights may be negative: those of a control variate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .quantiles import WeightedQuantile

Outputs = Mapping[str, NDArray]
#: What a run with these outputs adds to the error of a statistic, one row a run. Its mean is zero.
Influence = Callable[[Outputs], NDArray]


@dataclass(frozen=True, eq=False)
class WeightedSample:
    """Outputs, one row a weight. The weights add up to 1."""

    outputs: Outputs
    weights: NDArray
    #: Gives the variance of the weighted mean of a flat influence. None if there are no runs.
    variance: Callable[[Influence], NDArray] | None = None
    #: The outputs of the runs.
    seen: Outputs | None = None

    def variance_of(self, name: str, function: Callable[[NDArray], NDArray]) -> NDArray:
        """That of the mean of a function of each element of an output."""
        values = self.outputs[name]
        if self.variance is None:
            return np.zeros(values.shape[1:])
        mean = self.mean(function(values))

        def influence(outputs: Outputs) -> NDArray:
            return (function(outputs[name]) - mean).reshape(len(outputs[name]), -1)

        return self.variance(influence).reshape(values.shape[1:])

    def mean(self, rows: NDArray) -> NDArray:
        """The weighted mean, which is exact for equal rows."""
        return rows[0] + np.tensordot(self.weights, rows - rows[0], axes=1)

    def quantile(self, name: str, level: float, sign: float = 1.0) -> WeightedQuantile:
        """That of an output times a sign."""

        def variance(function: Callable[[NDArray], NDArray]) -> NDArray:
            return self.variance_of(name, lambda values: function(sign * values))

        values = sign * self.outputs[name]
        return WeightedQuantile(values, self.weights, level, self.variance and variance)


class WeightedTerm(NamedTuple):
    """A statistic of a weighted sample."""

    value: NDArray
    influence: Influence
    #: The size of an error of the value that the influence does not show.
    remainder: NDArray = np.zeros(())
    #: The probability of the outputs on which it rests, if that is known only from the sample.
    chance: NDArray = np.full((), 0.5)
