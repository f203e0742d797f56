"""Mean, variance and standard deviation."""

import math

import numpy as np
from numpy.typing import NDArray

from .base import Constant, Operation, Statistic
from .sample import Sample
from .tags import Tag


class Mean(Statistic):
    """The mean of an output, element by element.

    Parameters
    ----------
    output : str
        The name of the model's output.
    """

    _tag = Tag("Mean", outputs="outputs")

    def __init__(self, output: str) -> None:
        super().__init__(output)

    def evaluate(self, sample: Sample) -> tuple[NDArray, NDArray]:
        values = sample[self.outputs[0]]
        # Measured from one of the runs, a constant output has exactly its own value as its mean.
        shifted = values - values[0]
        return values[0] + shifted.mean(axis=0), shifted

    def _influence_at(self, sample: Sample, other: Sample) -> NDArray:
        return other[self.outputs[0]] - sample[self.outputs[0]][0]


class Variance(Statistic):
    """The variance of an output, element by element.

    Parameters
    ----------
    output : str
        The name of the model's output.
    """

    _tag = Tag("Variance", outputs="outputs")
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


class Std(Operation):
    """The standard deviation of an output, element by element: the root of its ``Variance``.

    Parameters
    ----------
    output : str
        The name of the model's output.
    """

    def __init__(self, output: str) -> None:
        if not isinstance(output, str):
            raise TypeError(f"Std takes the name of a model output, not {output!r}.")
        super().__init__("**", Variance(output), Constant(np.array(0.5)))

    def __repr__(self) -> str:
        return f"Std({self.terms[0].outputs[0]!r})"
