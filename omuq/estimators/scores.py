"""Random numbers for the methods that draw standard normal scores themselves."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..inputs.samplers import SobolStream


def sobol_normals(rng: np.random.Generator, replicates: int, count: int, dimension: int) -> NDArray:
    """Independent scrambles of ``count`` Sobol' points, a power of two, as normal scores."""
    levels = np.empty((replicates, count, dimension))
    levels[:, 0] = rng.random((replicates, dimension))
    return ndtri(SobolStream(()).fill(levels, rng))


def generator(seed: tuple[int, ...], *purpose: int) -> np.random.Generator:
    """Random numbers for one purpose at one design."""
    return np.random.default_rng(np.random.SeedSequence(seed[0], spawn_key=(*seed[1:], *purpose)))
