"""Mean, variance and standard deviation."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .base import Constant, Operation, Statistic
from .elements import indexed_name
from .sample import Sample
from .tags import Tag
from .weighted import WeightedSample, WeightedTerm


class Mean(Statistic):
    """The mean of an output, element by element.

    Parameters
    ----------
    output : str
        The name of the model's output.

    Examples
    --------
    The square of a standard normal variable has the mean 1.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": u**2}, vectorized=True)
    >>> statistics = {"mean": omuq.Mean("y")}
    >>> result = omuq.estimate(model, {"u": stats.norm()}, statistics, rmse=0.05, seed=0)
    >>> abs(result["mean"].value - 1) < 4 * result["mean"].rmse
    True
    """

    _tag = Tag("Mean", outputs="outputs")
    _is_elementwise = True

    def __init__(self, output: str) -> None:
        super().__init__(output)

    def evaluate(self, sample: Sample) -> tuple[NDArray, NDArray]:
        values = sample[self.outputs[0]]
        # Measured from one of the runs, a constant output has exactly its own value as its mean.
        shifted = values - values[0]
        return values[0] + shifted.mean(axis=0), shifted

    def _influence_at(self, sample: Sample, other: Sample) -> NDArray:
        return other[self.outputs[0]] - sample[self.outputs[0]][0]

    def _weighted(self, sample: WeightedSample) -> WeightedTerm:
        (name,) = self.outputs
        mean = sample.mean(sample.outputs[name])
        return WeightedTerm(mean, lambda outputs: outputs[name] - mean)


class Variance(Statistic):
    """The variance of an output, element by element.

    Parameters
    ----------
    output : str
        The name of the model's output.

    Examples
    --------
    A uniform variable on [0, 6] has the variance 3.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": 6 * u}, vectorized=True)
    >>> statistics = {"variance": omuq.Variance("y")}
    >>> result = omuq.estimate(model, {"u": stats.uniform()}, statistics, rtol=0.05, seed=0)
    >>> abs(result["variance"].value - 3) < 4 * result["variance"].rmse
    True
    """

    _tag = Tag("Variance", outputs="outputs")
    _is_elementwise = True
    unit_power = 2
    shifts_with_output = False
    bounds = (0.0, math.inf)
    # Two runs are equally far from their mean, and would show no error.
    minimum_samples = 3

    def __init__(self, output: str) -> None:
        super().__init__(output)

    def evaluate(self, sample: Sample) -> tuple[NDArray, NDArray]:
        values = sample[self.outputs[0]]
        deviations = values - values[0]
        deviations -= deviations.mean(axis=0)
        # For independent runs this is the usual factor n / (n - 1).
        bias = sample.variance_of_mean(deviations)
        squares = np.square(deviations, out=deviations)
        return squares.mean(axis=0) + bias, squares

    def _influence_at(self, sample: Sample, other: Sample) -> NDArray:
        return np.square(other[self.outputs[0]] - sample[self.outputs[0]].mean(axis=0))

    def _weighted(self, sample: WeightedSample) -> WeightedTerm:
        (name,) = self.outputs
        mean = sample.mean(sample.outputs[name])
        squares = (sample.outputs[name] - mean) ** 2
        variance = sample.mean(squares) + sample.variance_of(name, lambda values: values)
        if (variance < 0).any():
            # A control has overshot, so only what has a positive weight counts.
            plain = np.average(squares, axis=0, weights=np.maximum(sample.weights, 0))
            variance = np.where(variance < 0, plain, variance)
        return WeightedTerm(variance, lambda outputs: (outputs[name] - mean) ** 2 - variance)


class Std(Operation):
    """The standard deviation of an output, element by element: the root of its ``Variance``.

    Parameters
    ----------
    output : str
        The name of the model's output.

    Examples
    --------
    Statistics combine by arithmetic. Here the mean is 10 and the standard deviation 2.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": 10 + 2 * u}, vectorized=True)
    >>> statistics = {"risk": omuq.Mean("y") + 3 * omuq.Std("y")}
    >>> result = omuq.estimate(model, {"u": stats.norm()}, statistics, rmse=0.2, seed=0)
    >>> abs(result["risk"].value - 16) < 4 * result["risk"].rmse
    True
    """

    def __init__(self, output: str) -> None:
        if not isinstance(output, str):
            raise TypeError(f"Std takes the name of a model output, not {output!r}.")
        super().__init__("**", Variance(output), Constant(np.array(0.5)))

    def _of_elements(self, index: Any) -> Operation:
        return Std(indexed_name(self.terms[0].outputs[0], index))

    def __repr__(self) -> str:
        return f"Std({self.terms[0].outputs[0]!r})"
