"""How the values of a cheap model follow those of a dear one."""

import numpy as np
from numpy.typing import NDArray


def regression(cheap: NDArray, dear: NDArray) -> tuple[NDArray, NDArray]:
    """For each column, the slope of the dear values on the cheap ones, and their correlation.

    Both are 0 where either does not vary.
    """
    usable = np.isfinite(cheap).all(axis=0)
    cheap = np.where(usable, cheap, 0.0)
    x, y = (own - own[0] - (own - own[0]).mean(axis=0) for own in (cheap, dear))
    x_size, y_size = (np.where(own.any(axis=0), own.std(axis=0), np.inf) for own in (x, y))
    correlation = (x / x_size * (y / y_size)).mean(axis=0)
    return correlation * y.std(axis=0) / x_size, correlation
