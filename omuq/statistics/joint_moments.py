"""Skewness, kurtosis, covariance and correlation."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .base import Statistic
from .sample import Sample
from .tags import Tag
from .unseen_tail import beyond_largest
from .weighted import Outputs, WeightedSample, WeightedTerm

Average = Callable[[NDArray], NDArray]


class CentralMoment(Statistic):
    """A function of the means of powers of its outputs' deviations."""

    unit_power = 0
    shifts_with_output = False

    def evaluate(self, sample: Sample) -> tuple[NDArray, NDArray]:
        value, influence, *_ = self._fit(self._of(sample), _plain_mean)
        return value, influence(self._of(sample))

    def _influence_at(self, sample: Sample, other: Sample) -> NDArray:
        return self._fit(self._of(sample), _plain_mean).influence(self._of(other))

    def _weighted(self, sample: WeightedSample) -> WeightedTerm:
        return self._fit(sample.outputs, sample.mean)

    @abstractmethod
    def _fit(self, outputs: Outputs, mean: Average) -> WeightedTerm:
        """The value under a way of averaging, and the influence of other outputs on it."""

    def _of(self, sample: Sample) -> Outputs:
        return {name: sample[name] for name in self.outputs}

    def _centred(
        self, outputs: Outputs, mean: Average, *, standardized: bool
    ) -> Callable[[Outputs], list[NDArray]]:
        """Gives the deviations of any outputs, with as many axes each. A constant has no scores."""
        centres = {name: mean(outputs[name]) for name in self.outputs}
        scales: dict[str, NDArray | float] = dict.fromkeys(self.outputs, 1.0)
        for name in self.outputs if standardized else ():
            variance = mean(np.square(outputs[name] - centres[name]))
            scales[name] = np.sqrt(np.where(variance > 0, variance, np.nan))
        axes = max(centre.ndim for centre in centres.values())

        def deviations(at: Outputs) -> list[NDArray]:
            found = ((at[name] - centres[name]) / scales[name] for name in self.outputs)
            return [own.reshape(-1, *[1] * (axes + 1 - own.ndim), *own.shape[1:]) for own in found]

        return deviations


def _plain_mean(rows: NDArray) -> NDArray:
    return np.asarray(rows[0] + (rows - rows[0]).mean(axis=0))


class StandardizedMoment(CentralMoment):
    """The mean of a power of the standard scores, less that of a normal distribution."""

    _is_elementwise = True
    _power: int
    _of_normal: float

    def __init__(self, output: str) -> None:
        super().__init__(output)

    def _unseen_variance(self, sample: Sample) -> NDArray:
        (name,), influence = self.outputs, self._fit(self._of(sample), _plain_mean).influence
        total = np.zeros(sample[name].shape[1:])
        for sign in 1, -1:
            values, chances = beyond_largest(sign * sample[name])
            if len(chances):
                total += np.tensordot(chances, np.square(influence({name: sign * values})), 1)
        return np.nan_to_num(total)

    def _fit(self, outputs: Outputs, mean: Average) -> WeightedTerm:
        scores_of, power = self._centred(outputs, mean, standardized=True), self._power
        moment, lower = (mean(scores_of(outputs)[0] ** own) for own in (power, power - 1))

        def influence(at: Outputs) -> NDArray:
            (z,) = scores_of(at)
            return np.asarray(z**power - moment - power * (lower * z + moment * (z**2 - 1) / 2))

        return WeightedTerm(moment - self._of_normal, influence)


class Skewness(StandardizedMoment):
    """The third standardized moment of an output, element by element.

    Parameters
    ----------
    output : str
        The name of the model's output.

    Examples
    --------
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": u}, vectorized=True)
    >>> inputs, statistics = {"u": stats.beta(2, 5)}, {"skew": omuq.Skewness("y")}
    >>> skew = omuq.estimate(model, inputs, statistics, rmse=0.05, seed=0)["skew"]
    >>> abs(skew.value - 0.596) < 4 * skew.rmse
    True
    """

    _tag = Tag("Skewness", outputs="outputs")
    _power, _of_normal = 3, 0.0
    minimum_samples = 250


class Kurtosis(StandardizedMoment):
    """The excess kurtosis of an output, element by element. It is 0 if normal, as in SciPy.

    Parameters
    ----------
    output : str
        The name of the model's output.

    Examples
    --------
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": u}, vectorized=True)
    >>> inputs, statistics = {"u": stats.uniform()}, {"excess": omuq.Kurtosis("y")}
    >>> excess = omuq.estimate(model, inputs, statistics, rmse=0.05, seed=0)["excess"]
    >>> abs(excess.value + 1.2) < 4 * excess.rmse
    True
    """

    _tag = Tag("Kurtosis", outputs="outputs")
    _power, _of_normal = 4, 3.0
    bounds = (-2.0, np.inf)
    minimum_samples = 290


class Covariance(CentralMoment):
    """The covariance of two outputs, element by element. Their shapes must broadcast.

    Parameters
    ----------
    output, other : str
        The names of the model's outputs.

    Examples
    --------
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": u, "z": 3 * u + u**2}, vectorized=True)
    >>> statistics = {"both": omuq.Covariance("y", "z")}
    >>> both = omuq.estimate(model, {"u": stats.norm()}, statistics, rmse=0.1, seed=0)["both"]
    >>> abs(both.value - 3) < 4 * both.rmse
    True
    """

    _tag = Tag("Covariance", outputs="outputs")
    unit_power = 2
    minimum_samples = 3

    def __init__(self, output: str, other: str) -> None:
        super().__init__(output, other)

    def _fit(self, outputs: Outputs, mean: Average) -> WeightedTerm:
        deviations = self._centred(outputs, mean, standardized=False)
        value = mean(np.multiply(*deviations(outputs)))
        return WeightedTerm(value, lambda at: np.multiply(*deviations(at)) - value)


class Correlation(CentralMoment):
    """Pearson's correlation of two outputs, element by element. Their shapes must broadcast.

    Parameters
    ----------
    output, other : str
        The names of the model's outputs.

    Examples
    --------
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u, v: {"y": u, "z": 3 * u + 4 * v}, vectorized=True)
    >>> inputs = {"u": stats.norm(), "v": stats.norm()}
    >>> statistics = {"r": omuq.Correlation("y", "z")}
    >>> r = omuq.estimate(model, inputs, statistics, rmse=0.03, seed=0)["r"]
    >>> abs(r.value - 0.6) < 4 * r.rmse
    True
    """

    _tag = Tag("Correlation", outputs="outputs")
    bounds = (-1.0, 1.0)
    minimum_samples = 50

    def __init__(self, output: str, other: str) -> None:
        super().__init__(output, other)

    def _fit(self, outputs: Outputs, mean: Average) -> WeightedTerm:
        scores_of = self._centred(outputs, mean, standardized=True)
        value = np.clip(mean(np.multiply(*scores_of(outputs))), -1, 1)

        def influence(at: Outputs) -> NDArray:
            y, z = scores_of(at)
            return np.asarray(y * z - value * (y**2 + z**2) / 2)

        return WeightedTerm(value, influence)
