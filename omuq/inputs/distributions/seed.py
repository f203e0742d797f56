"""The seed of a model that is itself random."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: Every generator takes a seed under this, and a float holds it exactly.
SEEDS = 2**31


class Seed:
    """A fresh whole number for each sample, from 0 to 2³¹ - 1.

    Give it to the input from which a model seeds its own random numbers. Its scatter then counts
    as that of any other input, and the same study gives the same answer.

    Examples
    --------
    >>> import numpy as np
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda seed: {"y": np.random.default_rng(seed).random()})
    >>> inputs, statistics = {"seed": omuq.Seed()}, {"mean": omuq.Mean("y")}
    >>> mean = omuq.estimate(model, inputs, statistics, rmse=0.03, seed=0)["mean"]
    >>> abs(mean.value - 0.5) < 4 * mean.rmse
    True
    """

    def __repr__(self) -> str:
        return "Seed()"


def seed_at(levels: ArrayLike) -> NDArray:
    """The quantile function of a seed."""
    return np.asarray(np.minimum(np.floor(np.multiply(levels, SEEDS)), SEEDS - 1))


def level_of(seeds: ArrayLike) -> NDArray:
    """Its distribution function."""
    return np.asarray(np.clip((np.floor(seeds) + 1) / SEEDS, 0, 1))
