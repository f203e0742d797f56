"""Any statistic of weighted outputs, from nothing but its ``evaluate`` on equally likely ones.

The statistic T of the weighted sample F is linearized about an equally weighted resample G
(von Mises 1947): T(F) = T(G) + the mean influence under F - that under G, to second order in F - G.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression
from scipy.spatial import KDTree

from ...statistics.base import Statistic
from ...statistics.sample import Sample
from ...statistics.weighted import WeightedSample, WeightedTerm
from ...surrogates.layout import Layout

# Design choices, each of which trades computing time for a smaller remainder.
#: The rows of the resample: at least, and at most. They come in multiples of the first, which the
#: usual levels divide without a rest. Wide outputs get fewer, to hold no more than so many values.
FEWEST_ROWS, MOST_ROWS, MOST_VALUES = 50_000, 2_000_000, 2**22
#: The rows for each run that the statistic needs at least.
ROWS_A_NEED = 32
#: The directions in which rows are put in order.
MOST_DIRECTIONS = 8
#: Influence values may be off by this share of their size, and so may the reported error.
TOLERANCE = 0.05
#: The fewest rows that are appended to the resample at once, however much they move it.
FEWEST_APPENDED = 4
#: A table of the influence has a node at every so many sorted rows, and at most so many nodes.
NODE_SPACING, MOST_NODES = 16, 2**13
#: Influence values that move by no more than this share are those of a plain mean.
ROUNDING = 1e-9


class Linearization:
    """That of a term. Inside, a row holds the elements of its outputs side by side."""

    def __init__(self, term: Statistic, sample: WeightedSample) -> None:
        self._term, self._sample = term, sample
        self._layout = Layout({name: sample.outputs[name].shape[1:] for name in term.outputs})
        self._rows = self._layout.values(sample.outputs)
        count = FEWEST_ROWS * max(math.ceil(ROWS_A_NEED * term.minimum_samples / FEWEST_ROWS), 1)
        count = min(count, MOST_ROWS, max(MOST_VALUES // self._layout.width, FEWEST_ROWS // 50))
        self._resample = resample(self._rows, sample.weights, count, seed=0)
        self._value, influence = self._evaluate(self._resample)
        self._own = influence - influence.mean(axis=0)

    def term(self) -> WeightedTerm:
        """The value and the influence. The remainder is as large as that for a second resample."""
        at, shape = self._tabulated() or self._appended, self._value.shape
        shift = self._sample.mean(at(self._rows))
        remainder = np.zeros(shape)
        if self._sample.variance:
            other = resample(self._rows, self._sample.weights, len(self._resample) // 2, seed=1)
            remainder += self._evaluate(other)[0] - self._value
            remainder -= at(other).mean(axis=0).reshape(shape)
        # Of the mean of an exponential tail, this is the probability of that tail.
        sizes, squares = np.abs(self._own).mean(axis=0), np.square(self._own).mean(axis=0)
        chance = np.divide(sizes**2, squares, out=np.ones(len(sizes)), where=squares > 0) / 2
        return WeightedTerm(
            self._value + shift.reshape(shape),
            lambda outputs: (at(self._layout.values(outputs)) - shift).reshape(-1, *shape),
            remainder,
            chance,
        )

    def _appended(self, rows: NDArray) -> NDArray:
        """The influence of rows, appended to the resample so few at a time that it barely moves."""
        influence, disturbance = self._append(rows)
        parts = min(math.ceil(1.5 * disturbance / TOLERANCE), len(rows) // FEWEST_APPENDED)
        if disturbance > TOLERANCE and parts > 1:
            # Every n-th of Sobol' points would lie to one side, and pull the resample their way.
            for part in np.array_split(np.random.default_rng(0).permutation(len(rows)), parts):
                influence[part] = self._appended(rows[part])
        return influence

    def _append(self, rows: NDArray) -> tuple[NDArray, float]:
        """The influence of rows, and by what share that of the resample has changed for them."""
        count = len(self._resample)
        influence = self._evaluate(np.vstack([self._resample, rows]))[1]
        influence = influence - influence[:count].mean(axis=0)
        return influence[count:], self._departure(influence[:count])

    def _tabulated(self) -> Callable[[NDArray], NDArray] | None:
        """A quicker way, if each element's influence is a function of its own value alone."""
        if self._own.shape != self._resample.shape:
            return None
        count = min(max(len(self._rows) // NODE_SPACING, 2), MOST_NODES)
        nodes = np.sort(self._rows, axis=0)[np.linspace(0, len(self._rows) - 1, count, dtype=int)]
        if self._append(nodes)[1] <= ROUNDING:
            return None
        table = self._appended(nodes)

        def at(rows: NDArray) -> NDArray:
            return np.column_stack([*map(np.interp, rows.T, nodes.T, table.T)])

        fitted = at(self._resample)
        mean = fitted.mean(axis=0)
        is_true = nodes.shape[1] == 1 or self._departure(fitted - mean) <= 2 * TOLERANCE
        return (lambda rows: at(rows) - mean) if is_true else None

    def _departure(self, influence: NDArray) -> float:
        """That of other influence values of the resample from its own, over their mean size."""
        changes, sizes = (np.abs(rows).sum(axis=0) for rows in (influence - self._own, self._own))
        return float((changes / np.where(sizes > 0, sizes, np.inf)).max())

    def _evaluate(self, rows: NDArray) -> tuple[NDArray, NDArray]:
        with np.errstate(all="ignore"):
            value, influence = self._term.evaluate(Sample(self._layout.outputs(rows)))
            if self._sample.seen is not None and not np.isfinite(influence).all():
                # A surrogate may leave the domain of the statistic, as for a logarithm.
                seen = self._layout.values(self._sample.seen)
                rows = rows.clip(seen.min(axis=0), seen.max(axis=0))
                value, influence = self._term.evaluate(Sample(self._layout.outputs(rows)))
        influence = np.asarray(influence, dtype=float).reshape(len(rows), -1)
        return np.asarray(value, dtype=float), np.where(np.isfinite(influence), influence, 0.0)


def resample(rows: NDArray, weights: NDArray, count: int, seed: int) -> NDArray:
    """So many equally likely rows, in random order, that stand for rows with signed weights.

    Rows that are close are put next to each other, so that a negative weight is taken from its
    neighbours when the running sum of the weights is made to rise.
    """
    rng, centred = np.random.default_rng(seed), rows - rows[0]
    scaled = centred / np.where(centred.any(axis=0), centred.std(axis=0), 1.0)
    directions = rng.standard_normal((rows.shape[1], min(rows.shape[1], MOST_DIRECTIONS)))
    order = KDTree(np.nan_to_num(scaled @ directions), leafsize=1).indices
    rising = isotonic_regression(np.cumsum(weights[order])).x
    return rows[order[np.searchsorted(rising[:-1], (rng.permutation(count) + 0.5) / count)]]
