"""Probabilities on the scale of the standard normal distribution."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri


def normal_density(scores: NDArray) -> NDArray:
    """The standard one."""
    return np.exp(-np.square(scores) / 2) / np.sqrt(2 * np.pi)


def index_of(chance: ArrayLike, error: ArrayLike) -> tuple[NDArray, NDArray]:
    """The reliability index and its error. That of 0 or 1 is the index one error inside."""
    chance, inside = np.asarray(chance), np.clip(np.nan_to_num(error), 1e-16, 0.5)
    index = -ndtri(np.where(chance <= 0, inside, np.where(chance >= 1, 1 - inside, chance)))
    return index, error / normal_density(index)
