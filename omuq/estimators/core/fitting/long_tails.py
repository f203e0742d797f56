"""Whether a plain sample is too small for the length of its tail."""

import math

import numpy as np
from numpy.typing import NDArray

#: The shape is estimated from few runs, and must pass its limit by this for a warning. A normal
#: output then gets one in under 1 in 1,000 estimates of its variance from 100 runs.
SHAPE_MARGIN = 0.08
#: The fewest values that are judged. A tail of fewer than the second number is taken as long.
FEWEST_VALUES, FEWEST_ABOVE = 24, 8


def pareto_shape(values: NDArray) -> NDArray:
    """The shape k of a generalized Pareto fit to the longer tail of each row.

    It is 0 for an exponential tail, and from 0.5 on the variance is infinite. The fit is by
    probability-weighted moments (Hosking and Wallis 1987).
    """
    count = values.shape[-1]
    size = int(min(count / 3, 4 * math.sqrt(count)))
    centred = values - values.mean(axis=-1, keepdims=True)
    upper = centred.max(axis=-1, keepdims=True) >= -centred.min(axis=-1, keepdims=True)
    tail = np.sort(np.partition(np.where(upper, centred, -centred), -size - 1)[..., -size - 1 :])
    excess = tail[..., 1:] - tail[..., :1]
    # Only what lies above a tie is tail, as for the influence values of a CVaR.
    above = (excess > 0).sum(axis=-1, keepdims=True).clip(min=1)
    first = excess.sum(axis=-1)
    second = (excess * (size - np.arange(size) - 0.65) / above).sum(axis=-1)
    shape = 2 - first / np.where(first > 0, first - 2 * second, 1)
    return np.where(above[..., 0] < FEWEST_ABOVE, 1.0, shape) * (first > 0)


def excess_shape(values: NDArray) -> NDArray:
    """By how much the shape k of each row passes what its number of values can bear.

    A mean needs 10 ** (1 / (1 - k)) values (Vehtari et al. 2024), and a shape under 0.5 is safe.
    """
    count = values.shape[-1]
    if count < FEWEST_VALUES or not len(values):
        return np.full(len(values), -np.inf)
    excess = pareto_shape(values) - max(1 - 1 / math.log10(count), 0.5)
    # A tail that ends in a repeated value, as an indicator's does, calls for runs but no warning.
    sizes = np.abs(values - values.mean(axis=-1, keepdims=True))
    has_end = (sizes == sizes.max(axis=-1, keepdims=True)).sum(axis=-1) > 1
    return np.where(has_end, np.minimum(excess, SHAPE_MARGIN), excess)
