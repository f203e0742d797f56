"""The random variables in standard form, and the large sample on which a surrogate is read.

*Scores* are independent standard normal numbers, *points* the random variables that they give, and
*coordinates* those points made uncorrelated, with mean 0 and variance 1. For normal inputs the
coordinates are the scores.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from ...inputs.distributions.marginals import inside_unit_interval
from ...surrogates.variables import Variables

#: The reference sample has at most so many points, and fewer if they would hold so many numbers.
MOST_POINTS, FEWEST_POINTS, MOST_NUMBERS = 2**14, 2**11, 2**22


def sobol_scores(count: int, dimension: int, rng: np.random.Generator) -> NDArray:
    """A power of two of scrambled Sobol' points, as normal scores."""
    return ndtri(inside_unit_interval(qmc.Sobol(dimension, rng=rng).random(count)))


def mixture_weights(scores: NDArray, shifts: NDArray) -> NDArray:
    """The standard normal density, over that of all the ``shifts`` together, one a sample."""
    distinct, counts = np.unique(shifts, axis=0, return_counts=True)
    return _weights(scores, distinct, counts)


@dataclass(frozen=True, eq=False)
class Reference:
    """Coordinates with weights that sum to 1. The first ``plain`` of them are equally likely."""

    coordinates: NDArray
    weights: NDArray
    plain: int


class Coordinates:
    """Of one study, whose outputs have ``width`` elements."""

    def __init__(self, variables: Variables, width: int, rng: np.random.Generator) -> None:
        self.variables, self.dimension = variables, variables.dimension
        count = 2 ** int(np.log2(MOST_NUMBERS / max(self.dimension, width)))
        count = int(np.clip(count, FEWEST_POINTS, MOST_POINTS))
        self._scores = sobol_scores(count, self.dimension, rng)
        points = variables.at_scores(self._scores)
        self._mean, deviations = points.mean(axis=0), points.std(axis=0)
        self.deviations = np.where(deviations > 0, deviations, 1.0)
        self._roots = []
        for joint, places in variables.space.joints.items():
            own = places[joint.coupled]
            standard = (points[:, own] - self._mean[own]) / self.deviations[own]
            covariance = standard.T @ standard / count + 1e-9 * np.eye(len(own))
            self._roots.append((own, np.linalg.cholesky(covariance)))
        self._plain = self.of(points)

    def of(self, points: NDArray) -> NDArray:
        """The coordinates of points."""
        found = (points - self._mean) / self.deviations
        for own, root in self._roots:
            found[:, own] = linalg.solve_triangular(root, found[:, own].T, lower=True).T
        return found

    def at(self, scores: NDArray) -> NDArray:
        """The coordinates that scores give."""
        return self.of(self.variables.at_scores(scores))

    def gradients(self, by_points: NDArray) -> NDArray:
        """Derivatives by the coordinates, from those by the random variables in the last axis."""
        found = by_points * self.deviations
        for own, root in self._roots:
            found[..., own] = found[..., own] @ root
        return found

    def known(self, by_points: NDArray) -> NDArray:
        """The coordinates by which derivatives are known, given the variables by which they are."""
        found = by_points.copy()
        for own, _ in self._roots:
            found[own] = by_points[own].all()
        return found

    def reference(self, shifts: NDArray | None = None) -> Reference:
        """The plain sample, and as many points again about these scores, for the tails there."""
        count = len(self._plain)
        if shifts is None or not len(shifts):
            return Reference(self._plain, np.full(count, 1 / count), count)
        each = 2 ** int(np.log2(count / len(shifts)))
        shifted = (shifts[:, None] + self._scores[:each]).reshape(-1, self.dimension)
        centres, counts = np.vstack([0 * shifts[:1], shifts]), np.r_[count, [each] * len(shifts)]
        weights = np.r_[_weights(self._scores, centres, counts), _weights(shifted, centres, counts)]
        return Reference(np.vstack([self._plain, self.at(shifted)]), weights / weights.sum(), count)


def _weights(scores: NDArray, centres: NDArray, counts: NDArray) -> NDArray:
    """The balance heuristic of Veach and Guibas (1995)."""
    logs = scores @ centres.T - np.square(centres).sum(axis=1) / 2
    return np.exp(-logsumexp(logs, axis=1, b=counts / counts.sum()))
