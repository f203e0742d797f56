"""The random variables at which a trust region runs the model."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from ...inputs.distributions.marginals import inside_unit_interval
from ...surrogates.variables import Variables

#: The share of a round that goes where the statistics are most sensitive.
TILTED_SHARE = 0.3


class SampleDesign:
    """Sobol' points: one sequence for sampling the surrogate, and one for the runs."""

    def __init__(self, variables: Variables, generator: np.random.Generator) -> None:
        self._variables, self._generator = variables, generator
        self._sampling, self._running = (
            qmc.Sobol(variables.dimension, rng=generator) for _ in range(2)
        )
        self._reference = np.empty((0, variables.dimension))

    def reference(self, count: int) -> NDArray:
        """The first points on which the surrogate is sampled."""
        if count > len(self._reference):
            more = self._next(self._sampling, count - len(self._reference))
            self._reference = np.vstack([self._reference, more])
        return self._reference[:count]

    def plain(self, count: int) -> NDArray:
        """New points from the distribution of the inputs."""
        return self._next(self._running, count)

    def tilted(
        self, count: int, importance: Callable[[NDArray], NDArray], pool: int
    ) -> tuple[NDArray, NDArray]:
        """New points, some drawn from a pool by their importance; and the weight of each."""
        chosen = self._generator.permutation(count) < round(TILTED_SHARE * count)
        space, share = self._variables.space, chosen.mean()
        candidates = self._variables.points(space.draw(self._generator, pool))
        points = np.vstack([candidates, self.plain(count - chosen.sum())])
        sizes = importance(points) + 1e-9
        sizes /= sizes[:pool].mean()
        rows = np.empty(count, int)
        rows[chosen] = self._generator.choice(pool, chosen.sum(), p=sizes[:pool] / pool)
        rows[~chosen] = np.arange(pool, len(points))
        return points[rows], 1 / (1 - share + share * sizes[rows])

    def _next(self, sequence: qmc.Sobol, count: int) -> NDArray:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            levels = inside_unit_interval(sequence.random(count))
        return self._variables.points(self._variables.space.transform(levels))
