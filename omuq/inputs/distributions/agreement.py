"""Whether a distribution's quantile, its distribution function and its own sampler agree.

Random samples come from the sampler, all other points from the quantile, and the weights of a
discrete variable's values from the distribution function. So the three must be of one distribution.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Draws an array of a shape, the sample axis first.
Sampler = Callable[[np.random.Generator, tuple[int, ...]], NDArray]

#: A distribution that has less probability than this in the wrong place is left as it is.
NEGLIGIBLE = 1e-9
#: How far a level may be from that of its quantile. Some families are only integrated so well.
LEVEL_TOLERANCE = 1e-3
#: A sampler is tried on so many draws, or on fewer of a large array.
TRIAL_DRAWS, TRIAL_VALUES = 1024, 2**16
#: The range into which SciPy's ``rvs`` wraps these families, whatever their ``loc`` and ``scale``.
WRAPPED = {
    "vonmises": (-math.pi, math.pi),
    "vonmises_line": (-math.pi, math.pi),
    "wrapcauchy": (0.0, 2 * math.pi),
}


def check_inverse(
    levels: NDArray, quantiles: NDArray, cdf: Callable[[NDArray], NDArray], step: Any = 0.0
) -> None:
    """Refuse quantiles that are not at their levels. ``cdf`` may spread an atom ``step`` wide."""
    slack = _slack(quantiles) + step / 2
    with np.errstate(all="ignore"):
        below, above = cdf(quantiles - slack), cdf(quantiles + slack)
    miss = np.nan_to_num(np.maximum(below - levels, levels - above))
    if miss.max() > LEVEL_TOLERANCE:
        worst = np.unravel_index(miss.argmax(), miss.shape)
        raise ValueError(
            f"contradicts itself: its quantile at {levels[worst]:g} is {quantiles[worst]:g}, where "
            f"its distribution function is {above[worst]:.3g}. Check its parameters, take the "
            "family from another library, or draw from a plain one and transform it in the model."
        )


def follows(sampler: Sampler, levels: NDArray, quantiles: NDArray) -> bool:
    """False if a sampler's draws are far from the quantiles, which chance all but never makes them.

    The bound is that of Dvoretzky, Kiefer and Wolfowitz, with Massart's constant (1990).
    """
    elements = max(quantiles[0].size, 1)
    count = min(TRIAL_DRAWS, max(TRIAL_VALUES // elements, 1))
    drawn = np.asarray(sampler(np.random.default_rng(0), (count, *quantiles.shape[1:])))[:, None]
    slack = _slack(quantiles)
    below, above = ((drawn <= quantiles + side).mean(axis=0) for side in (-slack, slack))
    allowed = math.sqrt(math.log(2 * elements / NEGLIGIBLE) / (2 * count))
    return bool(np.all(np.maximum(below - levels, levels - above) <= allowed))


def in_steps(distribution: Any, quantiles: NDArray) -> Callable[[NDArray], NDArray] | None:
    """The true ``cdf`` of a discrete family, if SciPy's rises, or is NaN, between its values."""
    is_table = hasattr(getattr(distribution, "dist", distribution), "xk")
    if is_table or not hasattr(distribution, "pmf"):
        return None
    origin = quantiles[len(quantiles) // 2]
    with np.errstate(all="ignore"):
        if np.any((quantiles - origin) % 1) or not np.all(distribution.pmf(quantiles) > 0):
            return None
        rise = distribution.cdf(quantiles + 0.5) - distribution.cdf(quantiles + 0.25)
    if np.all(np.abs(rise) <= NEGLIGIBLE):
        return None
    return lambda values: distribution.cdf(np.floor(values - origin) + origin)


def is_wrapped(distribution: Any) -> bool:
    """Whether SciPy would move draws of a circular family by whole turns, and no quantile."""
    ends = WRAPPED.get(getattr(getattr(distribution, "dist", None), "name", ""))
    if ends is None:
        return False
    outside = np.maximum(distribution.cdf(ends[0]), 1 - distribution.cdf(ends[1]))
    return bool(np.any(outside > NEGLIGIBLE))


def _slack(quantiles: NDArray) -> NDArray:
    """More than rounding does to a value, and less than any gap between the values of a table."""
    middle = len(quantiles) // 2
    body = quantiles[middle + 1] - quantiles[middle - 1]
    return 1e-9 * body + 1e-14 * np.abs(quantiles) + 1e-300
