"""Correlation functions of the distance between two points, measured in length scales."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist


@dataclass(frozen=True)
class Kernel:
    """Both functions take the *squared* distance (Rasmussen and Williams 2006, sec. 4.2)."""

    correlation: Callable[[NDArray], NDArray]
    #: The derivative of the correlation with respect to the squared distance.
    slope: Callable[[NDArray], NDArray]

    def between(self, first: NDArray, second: NDArray) -> NDArray:
        """The correlations of two sets of scaled points."""
        return self.correlation(cdist(first, second, "sqeuclidean"))

    def by_length(self, scaled: NDArray, correlations: NDArray, weights: NDArray) -> NDArray:
        """The derivative of a weighted sum of the correlations by each log length scale."""
        pulls = weights * self.slope(cdist(scaled, scaled, "sqeuclidean"))
        return 4 * (scaled * (pulls @ scaled - pulls.sum(axis=1)[:, None] * scaled)).sum(axis=0)


@dataclass(frozen=True)
class Separable:
    """A product of one kernel an input: Matérn 3/2 if ``smooth``, and else exponential.

    What it learns of the effect of one input holds wherever the others are.
    """

    smooth: bool

    def between(self, first: NDArray, second: NDArray) -> NDArray:
        """The correlations of two sets of scaled points."""
        correlations = _decay(cdist(first, second, "cityblock"))
        for ours, theirs in zip(first.T, second.T, strict=True) if self.smooth else ():
            factor = np.abs(ours[:, None] - theirs)
            factor += 1
            correlations *= np.minimum(factor, 100.0, out=factor)
        return correlations

    def by_length(self, scaled: NDArray, correlations: NDArray, weights: NDArray) -> NDArray:
        """The derivative of a weighted sum of the correlations by each log length scale."""
        pulls, gaps = weights * correlations, (np.abs(own[:, None] - own) for own in scaled.T)
        return np.array([np.vdot(pulls, g * g / (1 + g) if self.smooth else g) for g in gaps])


def _decay(distance: NDArray) -> NDArray:
    # Subnormal numbers would slow every later product many times over.
    exponent = np.minimum(distance, 100.0)
    return np.exp(np.negative(exponent, out=exponent), out=exponent)


def _gaussian(squared: NDArray) -> NDArray:
    return _decay(squared / 2)


def _gaussian_slope(squared: NDArray) -> NDArray:
    return -_gaussian(squared) / 2


def _exponential(squared: NDArray) -> NDArray:
    return _decay(np.sqrt(squared))


def _exponential_slope(squared: NDArray) -> NDArray:
    distance = np.sqrt(squared)
    # No length scale changes a distance of zero, so any finite slope serves there.
    return -_decay(distance) / (2 * np.where(distance > 1e-8, distance, np.inf))


def _matern32(squared: NDArray) -> NDArray:
    distance = np.sqrt(3 * squared)
    return (1 + distance) * _decay(distance)


def _matern32_slope(squared: NDArray) -> NDArray:
    return -1.5 * _decay(np.sqrt(3 * squared))


def _matern52(squared: NDArray) -> NDArray:
    distance = np.sqrt(5 * squared)
    return (1 + distance + 5 / 3 * squared) * _decay(distance)


def _matern52_slope(squared: NDArray) -> NDArray:
    distance = np.sqrt(5 * squared)
    return -5 / 6 * (1 + distance) * _decay(distance)


KERNELS = {
    "matern52": Kernel(_matern52, _matern52_slope),
    "matern32": Kernel(_matern32, _matern32_slope),
    "gaussian": Kernel(_gaussian, _gaussian_slope),
    "exponential": Kernel(_exponential, _exponential_slope),
}
