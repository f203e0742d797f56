"""One face for SciPy's two styles of distribution and for chaospy's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

PROBE_LEVELS = np.array([1e-4, 0.01, 0.25, 0.5, 0.75, 0.99, 1 - 1e-4])
# The fourth power of a variance, which error estimates need, overflows soon after this.
LARGEST_VALUE = 1e100


@dataclass(frozen=True, eq=False)
class Marginal:
    """Independent random numbers, one or an array of them.

    The user's distribution is held by reference: some of SciPy's lose their parameters when copied.
    """

    #: Maps levels in (0, 1), with a leading sample axis, to values of the same shape.
    quantile: Callable[[NDArray], NDArray]
    #: Draws an array of the given shape, sample axis first.
    draw: Callable[[np.random.Generator, tuple[int, ...]], NDArray]
    #: Quantiles at ``PROBE_LEVELS``, one row a level. They tell two distributions apart.
    probe: NDArray
    #: Whether every value is a whole number.
    integer: bool

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the distribution's parameters."""
        return self.probe.shape[1:]


def as_marginal(distribution: Any) -> Marginal:
    """Adapt a distribution, or raise an error that completes "the distribution ..."."""
    if hasattr(distribution, "icdf") and not isinstance(distribution, type):
        quantile, draw = distribution.icdf, lambda rng, shape: distribution.sample(shape, rng=rng)
    elif hasattr(distribution, "ppf") and not hasattr(distribution, "inv"):
        if getattr(distribution, "numargs", 0) or _is_scipy_family(distribution):
            raise TypeError(
                f"is SciPy's family {distribution.name!r}, not one distribution. "
                f"Call it with its parameters: stats.{distribution.name}(...)."
            )
        quantile = distribution.ppf
        draw = _frozen_draw(distribution)
    elif hasattr(distribution, "inv") and hasattr(distribution, "stochastic_dependent"):
        return _from_chaospy(distribution)
    else:
        raise TypeError(
            f"must be a SciPy or chaospy distribution of independent variables, such as "
            f"scipy.stats.norm(0, 1), not {distribution!r}."
        )
    with np.errstate(all="ignore"):
        ndim = np.ndim(quantile(0.5))
        probe = np.asarray(quantile(PROBE_LEVELS.reshape(-1, *[1] * ndim)), dtype=float)
    _check_probe(probe, distribution)
    discrete = hasattr(distribution, "pmf") and not _has_density(distribution, probe)
    return Marginal(quantile, draw, probe, discrete)


def uniform_levels(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
    """Uniform numbers strictly inside (0, 1), where every quantile is finite."""
    return inside_unit_interval(rng.random(shape))


def inside_unit_interval(levels: NDArray) -> NDArray:
    """Move levels off 0 and 1."""
    return np.clip(levels, 2.0**-54, 1 - 2.0**-53)


def _frozen_draw(distribution: Any) -> Callable[[np.random.Generator, tuple[int, ...]], NDArray]:
    if hasattr(distribution, "rvs"):
        return lambda rng, shape: distribution.rvs(size=shape, random_state=rng)
    return lambda rng, shape: distribution.ppf(uniform_levels(rng, shape))


def _is_scipy_family(distribution: Any) -> bool:
    from scipy import stats

    name = getattr(distribution, "name", None)
    return isinstance(name, str) and getattr(stats, name, None) is distribution


def _has_density(distribution: Any, probe: NDArray) -> bool:
    """False for a distribution on whole numbers. New-style continuous ones also have a ``pmf``."""
    if np.any(probe != np.round(probe)) or not np.all(distribution.pmf(probe) > 0):
        return True
    # A table of values may hold fractions that the probe did not meet.
    table = getattr(getattr(distribution, "dist", distribution), "xk", probe)
    return bool(np.any(table != np.round(table)))


def _from_chaospy(distribution: Any) -> Marginal:
    if distribution.stochastic_dependent:
        raise ValueError("has dependent variables, and omuq takes only independent ones.")
    length = len(distribution)

    def quantile(levels: NDArray) -> NDArray:
        # chaospy wants one row a variable.
        columns = levels.reshape(-1, length).T
        return np.asarray(distribution.inv(columns), dtype=float).T.reshape(levels.shape)

    levels = PROBE_LEVELS if length == 1 else np.repeat(PROBE_LEVELS[:, None], length, axis=1)
    with np.errstate(all="ignore"):
        try:
            valid = np.all(distribution.lower <= distribution.upper)
            probe = quantile(levels) if valid else np.full(levels.shape, np.nan)
        except AssertionError:
            probe = np.full(levels.shape, np.nan)
    _check_probe(probe, distribution)
    return Marginal(
        quantile,
        lambda rng, shape: quantile(uniform_levels(rng, shape)),
        probe,
        bool(distribution.interpret_as_integer),
    )


def _check_probe(probe: NDArray, distribution: Any) -> None:
    if np.all(np.abs(probe) < LARGEST_VALUE) and np.all(np.diff(probe, axis=0) >= 0):
        return
    family = getattr(getattr(distribution, "dist", None), "name", type(distribution).__name__)
    if "lognorm" in family.lower():
        raise ValueError(
            "gives no usable values. A lognormal's parameters are the mean and the positive "
            "standard deviation of the logarithm, not of the variable itself. For a mean m and a "
            "deviation s, use sigma = sqrt(log(1 + (s / m)**2)) and mu = log(m) - sigma**2 / 2."
        )
    if np.any(np.abs(probe) >= LARGEST_VALUE):
        raise ValueError(f"gives values beyond {LARGEST_VALUE:g}. Check its parameters.")
    raise ValueError(
        "has invalid parameters, such as a standard deviation or a width that is not positive."
    )
