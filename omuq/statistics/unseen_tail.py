"""Values beyond those of a sample, as far as the trend of its tail tells them."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

#: The shares of the sample at which the two stretches of a tail begin, and the fewest values.
STRETCHES, FEWEST_VALUES = (0.3, 0.06), 100
#: The tail is followed to what one sample in so many would meet, in so many steps.
RARITY, STEPS = 100, 8
#: The largest g, which is that of a lognormal tail with this deviation of its logarithm.
LARGEST_G = 1.0


def beyond_largest(values: NDArray) -> tuple[NDArray, NDArray]:
    """Values past the upper end of each column, one row each, and the probability of each row.

    The values are taken to grow exponentially in their normal scores, as in Tukey's g distribution.
    """
    count = len(values)
    if count < FEWEST_VALUES:
        return values[:0], np.empty(0)
    inner, outer = (round(share * count) for share in STRETCHES)
    top = np.sort(np.partition(values, -inner, axis=0)[-inner:], axis=0)
    scores = ndtri((np.arange(count - inner, count) + 0.625) / (count + 0.25))
    slopes, middles = [], []
    for rows in slice(-outer), slice(-outer, None):
        own = scores[rows] - scores[rows].mean()
        slopes.append(np.tensordot(own, top[rows] - top[-1], axes=1) / (own @ own))
        middles.append(scores[rows].mean() + own**3 @ np.ones(len(own)) / (own @ own) / 2)
    with np.errstate(all="ignore"):
        g = np.log(slopes[1] / slopes[0]) / (middles[1] - middles[0])
    g = np.clip(np.nan_to_num(g), 1e-6, LARGEST_G)
    edges = np.linspace(-ndtri(1 / count), -ndtri(1 / (RARITY * count)), STEPS + 1)
    steps = (edges[1:] + edges[:-1]) / 2 - middles[1]
    start = top[-outer:].mean(axis=0) + slopes[1] * (middles[1] - scores[-outer:].mean())
    return start + slopes[1] * np.expm1(np.multiply.outer(steps, g)) / g, -np.diff(ndtr(-edges))
