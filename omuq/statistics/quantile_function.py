"""The quantiles of a weighted sample, as a smooth function of the level's normal score."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from .normal import normal_density

#: The width, in scores, over which the sorted sample is averaged.
WIDTH = 0.12
#: The function is continued in a straight line past this score, or past all but so many points.
REACH, OUTERMOST = 6.0, 16


class QuantileFunction:
    """Of each column of weighted values, against the normal score of the level."""

    def __init__(self, values: NDArray, weights: NDArray) -> None:
        self._order = np.argsort(values, axis=0)
        self._ordered = np.take_along_axis(values, self._order, axis=0)
        nothing, shares = np.zeros((1, values.shape[1])), weights[self._order]
        under = np.vstack([nothing, np.cumsum(shares, axis=0)])
        #: The probability above each edge between two sorted values.
        self.over = np.vstack([np.cumsum(shares[::-1], axis=0)[::-1], nothing])
        self._edges = ndtri(np.minimum(under, self.over).clip(1e-30)) * np.sign(self.over - under)

    def within_reach(self, scores: NDArray) -> NDArray:
        """The nearest scores at which the sample can be read."""
        return np.clip(scores, self._edges[OUTERMOST], self._edges[-OUTERMOST]).clip(-REACH, REACH)

    def at(self, scores: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The quantiles, their slopes, and the weight of each value in them."""
        read = self.within_reach(scores)
        weights = np.diff(ndtr((self._edges - read) / WIDTH), axis=0)
        rises = -np.diff(normal_density((self._edges - read) / (2 * WIDTH)), axis=0) / (2 * WIDTH)
        middle = self._ordered[len(weights) // 2]
        quantiles, slopes = ((own * (self._ordered - middle)).sum(0) for own in (weights, rises))
        slopes = np.maximum(slopes, 0.0)
        return middle + quantiles + slopes * (scores - read), slopes, self.unsorted(weights)

    def score_of(self, values: NDArray | float) -> NDArray:
        """The score under which the values lie, as far as it is within reach."""
        return self.within_reach(self._scores(np.broadcast_to(values, self._edges[:1].shape))[0])

    def weights(self, runs: NDArray, scores: NDArray, chances: NDArray) -> NDArray:
        """Those of runs in the quantiles, by a kernel as wide as so few need (Silverman 1986)."""
        width, own = max(len(runs) ** -0.2, WIDTH), self._scores(runs).clip(-REACH, REACH)
        weights = normal_density((own - scores) / width) / width / normal_density(own)
        weights *= chances[:, None]
        return weights / np.maximum(weights.sum(axis=0), 1.0)

    def unsorted(self, rows: NDArray) -> NDArray:
        """Rows that go with the sorted values, in the order of the sample."""
        found = np.empty_like(rows)
        np.put_along_axis(found, self._order, rows, axis=0)
        return found

    def _scores(self, values: NDArray) -> NDArray:
        ranks = np.column_stack([*map(np.searchsorted, self._ordered.T, values.T)])
        return np.take_along_axis(self._edges, ranks, axis=0)
