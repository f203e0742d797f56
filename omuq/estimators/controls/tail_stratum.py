"""The outermost few percent of the inputs, as a stratum with importance-sampled runs of its own.

A surrogate errs most where its runs end. A plain sample meets that region with a handful of runs,
and so misses part of the value and most of the error at once. Here plain runs count only inside the
stratum's border, and runs drawn with known weights measure what the surrogate misses beyond it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import qmc

from ...inputs.distributions.marginals import inside_unit_interval
from ...inputs.normal_mixture import normal_mixture
from ...models.run_table import RunTable
from ...surrogates.variables import Variables

# The estimate is unbiased whatever these are, but for ``FURTHEST``. They trade its variance.
#: The plain runs that are expected in the stratum when it is laid out, and its largest probability.
RUNS_BEYOND, LARGEST_SHARE = 6.0, 0.15
#: The normal score of an input beyond which the model is not run: one run in 500 million is there.
FURTHEST = 6.0
#: The variance that each half of the candidates gains, in all directions together.
WIDENINGS = np.array([2.0, 8.0])
#: The range of the number of candidates, and the most values that are predicted on them.
CANDIDATES, MOST_VALUES = (2**9, 2**12), 2**21
#: The points at which the surrogate's slopes are taken.
SLOPE_POINTS = 12
#: Runs that heed no surrogate are spread evenly in this power of the probability further out.
TEMPERING = 0.25


@dataclass(frozen=True)
class TailStratum:
    """The inputs whose normal scores z have ``z @ metric @ z > border``."""

    variables: Variables
    metric: NDArray
    border: float
    #: The weighted sum of a function over each of these estimates its integral in the stratum.
    draws: tuple[RunTable, ...] = ()

    @classmethod
    def beyond(
        cls,
        runs: int,
        variables: Variables,
        predict: Callable[[NDArray], NDArray],
        rng: np.random.Generator,
    ) -> "TailStratum":
        """What lies beyond so many plain runs, in the directions that matter to a surrogate."""
        unbounded = cls(variables, _metric(variables, predict, rng), 0.0)
        _, points, weights = unbounded._candidates(CANDIDATES[1] // 2, rng)
        distances = unbounded._distances(points)
        order = np.argsort(-distances)
        outer = np.searchsorted(np.cumsum(weights[order]), min(RUNS_BEYOND / runs, LARGEST_SHARE))
        return replace(unbounded, border=float(distances[order[outer]]))

    @property
    def runs(self) -> int:
        """The runs that it has."""
        return sum(map(len, self.draws))

    def holds(self, points: NDArray) -> NDArray:
        """Whether each point lies in it."""
        return self._distances(points) > self.border

    def joined(self) -> RunTable:
        """All the draws as one, in which each counts by its size."""
        whole, sizes = RunTable.joined(self.draws), list(map(len, self.draws))
        return replace(whole, weights=whole.weights * np.repeat(sizes, sizes) / self.runs)

    def errors(self, weighted: NDArray) -> NDArray:
        """Independent errors, one a row, of the sum of weighted values at the joined points.

        Each run stands for one slice of the stratum, so the error is read from differences between
        neighbours (Wolter 2007, chapter 8). The first differences take a trend for noise, and the
        second have few degrees of freedom, so each gives half.
        """
        rows = []
        for part in np.split(weighted, np.cumsum([len(draw) for draw in self.draws])[:-1]):
            steps = np.diff(part, axis=0)
            rows += [
                steps / 2,
                steps[[0, -1]] * np.sqrt(3 / 8),
                np.diff(steps, axis=0) / np.sqrt(12),
            ]
        return np.concatenate(rows)

    def choose(
        self,
        count: int,
        width: int,
        error_guesses: Callable[[NDArray], Sequence[NDArray]],
        rng: np.random.Generator,
    ) -> tuple[NDArray, NDArray] | None:
        """The points and weights of a new draw, or None if the stratum is empty.

        ``error_guesses`` gives sizes, each (points, elements), that a surrogate may err by. Each
        gets an equal share of the runs, and one more share heeds none (Hesterberg 1995).
        """
        size = max(np.clip(MOST_VALUES // width, *CANDIDATES), 16 * count)
        scores, points, weights = self._candidates(size, rng)
        distances = self._distances(points)
        kept = np.flatnonzero((distances > self.border) & (np.abs(scores).max(axis=1) <= FURTHEST))
        if not len(kept):
            return None
        kept = kept[np.argsort(-distances[kept], kind="stable")]
        scores, points, weights = scores[kept], points[kept], weights[kept]
        guesses = [np.cumsum(weights)[:, None] ** (TEMPERING - 1), *error_guesses(points)]
        masses = (weights[:, None] * np.nan_to_num(guess, posinf=0) for guess in guesses)
        chances = np.sum([_shares(mass) for mass in masses], axis=0)
        # Inwards on one side of the main direction, and outwards on the other.
        side = np.sign(scores @ np.linalg.eigh(self.metric)[1][:, -1])
        order = np.argsort(side * (np.arange(len(kept)) - len(kept)), kind="stable")
        edges = np.cumsum(chances[order])
        places = (np.arange(count) + rng.random(count)) * edges[-1] / count
        rows = order[np.searchsorted(edges, places).clip(max=len(order) - 1)]
        return points[rows], weights[rows] * edges[-1] / (count * chances[rows])

    def outer_share(self, points: NDArray) -> NDArray:
        """A weight that rises smoothly from 0 inside the border to 1 beyond it."""
        rise = (self._distances(points) / self.border).clip(0.5, 1.5) - 0.5
        return rise**2 * (3 - 2 * rise)

    def quadrature(self, size: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
        """Points and weights of a random rule that integrates a function times ``outer_share``."""
        _, points, weights = self._candidates(size, rng)
        weights = weights * self.outer_share(points)
        return points[weights > 0], weights[weights > 0]

    def _candidates(self, size: int, rng: np.random.Generator) -> tuple[NDArray, NDArray, NDArray]:
        """Scores from widened normal densities, their points, and the probability of each."""
        levels = qmc.Sobol(self.variables.dimension, rng=rng).random_base2(int(np.log2(size)))
        sizes, axes = np.linalg.eigh(self.metric)
        scales = np.sqrt(1 + WIDENINGS[:, None] * sizes[::-1].clip(min=0))
        along, weights = normal_mixture(ndtri(inside_unit_interval(levels)), 0 * scales, scales)
        scores = along @ axes[:, ::-1].T
        return scores, self.variables.at_scores(scores), weights / len(weights)

    def _distances(self, points: NDArray) -> NDArray:
        columns = []
        factors = self.variables.space.factors
        for factor, drawn in zip(factors, self.variables.draws(points), strict=True):
            # The middle of its step, for a value that has a probability of its own.
            under = drawn - 1 if factor.marginal.integer else np.nextafter(drawn, -np.inf)
            levels = (factor.marginal.cdf(drawn) + factor.marginal.cdf(under)) / 2
            columns.append(np.reshape(levels, (len(points), -1)))
        scores = ndtri(inside_unit_interval(np.hstack(columns)))
        return np.einsum("nd,nd->n", scores @ self.metric, scores)


def _metric(
    variables: Variables, predict: Callable[[NDArray], NDArray], rng: np.random.Generator
) -> NDArray:
    """A matrix of trace 1 that is large along the directions in which the outputs change.

    Half of it is that of an active subspace (Constantine 2015). The rest is on the inputs' own
    axes, where the terms of an expansion grow, and a part is even, for what no run has shown.
    """
    size = variables.dimension
    steps, slopes = np.vstack([np.eye(size), -np.eye(size)]), []
    for centre in rng.standard_normal((SLOPE_POINTS, size)):
        values = np.nan_to_num(predict(variables.at_scores(centre + steps)), posinf=0, neginf=0)
        slopes.append(values[:size] - values[size:])
    rows = np.stack(slopes, axis=1)
    rows = rows / np.maximum(np.abs(rows).max(axis=(0, 1)), np.finfo(float).tiny)
    rows = rows / np.maximum(np.linalg.norm(rows, axis=(0, 1)), 1)
    active = rows.reshape(size, -1) @ rows.reshape(size, -1).T
    even = np.eye(size) / size
    active = active / np.trace(active) if active.any() else even
    return 0.5 * active + 0.3 * np.diag(np.diag(active)) + 0.2 * even


def _shares(masses: NDArray) -> NDArray:
    """Each row's share of a column, averaged over the columns."""
    totals = masses.sum(axis=0)
    return (masses / np.where(totals > 0, totals, np.inf)).mean(axis=1)
