"""The quantile of values with signed weights, and its error after Woodruff (1952).

The error of the distribution function is carried through its inverse. That needs no density, so it
holds at a step and beside a gap.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Function = Callable[[NDArray], NDArray]

#: Errors of the level, in standard errors, and the normal chance of each.
SCORES = np.arange(-3.875, 4, 0.25)
CHANCES = ndtr(SCORES + 0.125) - ndtr(SCORES - 0.125)
# The rest are design choices.
#: A level is moved by at most this share of the tail: the last values say little of the quantile.
#: A smaller share steadies the error, and understates it where the level is barely known.
FURTHEST = 0.8
#: The error of the level, as a share of the tail, for choosing runs before any has been judged.
NOMINAL_ERROR = 0.1
#: Values within this share of a nominal error of the quantile are on it. Otherwise it could part a
#: run from a control that all but equals it, and their weights would no longer cancel.
TIED, ROUNDING = 0.01, 1e-13


class WeightedQuantile:
    """That of each element. ``variance`` gives that of the mean of a function of the values."""

    def __init__(
        self,
        values: NDArray,
        weights: NDArray,
        level: float,
        variance: Callable[[Function], NDArray] | None,
    ) -> None:
        self._values, self._weights, self._variance = values, weights, variance
        self._level, self._tail = level, min(level, 1 - level)
        order = np.argsort(values, axis=0)
        ordered = np.take_along_axis(values, order, axis=0)
        cumulative, gaps = np.cumsum(weights[order], axis=0)[:-1], np.diff(ordered, axis=0)
        # The distribution function falls here and there. Sorting its steps mends that, and leaves
        # no trace of a fall between equal values (Chernozhukov, Fernández-Val and Galichon 2010).
        order = np.argsort(cumulative, axis=0, kind="stable")
        self._ordered, self._cumulative = ordered.copy(), cumulative
        self._ordered[1:] += np.cumsum(np.take_along_axis(gaps, order, axis=0) - gaps, axis=0)
        # Of the values at which it rises through the level, the nearest to that answer is taken.
        rises = np.diff((cumulative > level) * 1, axis=0, prepend=0, append=1) > 0
        nearest = np.where(rises, np.abs(ordered - self._moved(0.0)), np.inf).argmin(axis=0)
        self.quantile = np.take_along_axis(ordered, nearest[None], axis=0)[0]
        nominal = NOMINAL_ERROR * self._tail
        self._tie = TIED * (self._moved(nominal) - self._moved(-nominal))
        self._tie += ROUNDING * np.abs(ordered[[0, -1]]).max(axis=0)

    def influence(self, value: NDArray) -> Function:
        """That of runs on a ``value`` at or beside the quantile, scaled to give its error."""
        squares = CHANCES @ (self._moved_by(self._shifts) - value).reshape(len(CHANCES), -1) ** 2

        def beyond(values: NDArray) -> NDArray:
            return (self._reaches(values) + self._passes(values)) / 2

        error = self._error(beyond)
        slope = np.sqrt(squares).reshape(error.shape) / np.where(error > 0, error, np.inf)
        share = np.tensordot(self._weights, beyond(self._values), axes=1)
        return lambda values: slope * (beyond(values) - share)

    def lower(self) -> NDArray:
        """The mean of the quantile over the errors that lower the level."""
        is_lower = SCORES < 0
        falls = np.minimum(self._moved_by(self._shifts[is_lower]) - self.quantile, 0)
        return self.quantile + 2 * np.tensordot(CHANCES[is_lower], falls, axes=1)

    def optimism(self) -> NDArray:
        """How much too low the least expected excess over a threshold is, for its being the least.

        It is half the covariance of the errors of the level and of the quantile.
        """
        shifts = np.clip(self._shifts, -self._tail / 2, self._tail / 2)
        return np.tensordot(CHANCES, shifts * (self._moved_by(shifts) - self._moved(0.0)), 1) / 2

    @property
    def _shifts(self) -> NDArray:
        """The errors that the level may have, one row for each of the ``SCORES``."""
        return np.array([score * self._errors[int(score > 0)] for score in SCORES])

    @functools.cached_property
    def _errors(self) -> tuple[NDArray, NDArray]:
        """Those of the level just under the quantile, and just over it."""
        return self._error(self._reaches), self._error(self._passes)

    def _error(self, function: Function) -> NDArray:
        if self._variance is None:
            return np.full(self.quantile.shape, NOMINAL_ERROR * self._tail)
        return np.sqrt(self._variance(function))

    def _reaches(self, values: NDArray) -> NDArray:
        return 1.0 * (values >= self.quantile - self._tie)

    def _passes(self, values: NDArray) -> NDArray:
        return 1.0 * (values > self.quantile + self._tie)

    def _moved_by(self, shifts: NDArray) -> NDArray:
        return np.array([self._moved(shift) for shift in shifts])

    def _moved(self, shift: Any) -> NDArray:
        """The quantile at another level."""
        level = np.clip(
            self._level + shift, (1 - FURTHEST) * self._tail, 1 - (1 - FURTHEST) * self._tail
        )
        rank = (self._cumulative <= level).sum(axis=0)
        return np.take_along_axis(self._ordered, rank[None], axis=0)[0]
