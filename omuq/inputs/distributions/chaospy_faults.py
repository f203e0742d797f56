"""What chaospy 4.3 gets wrong in a distribution, mended in a copy or refused."""

import contextlib
import copy
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .agreement import LEVEL_TOLERANCE, NEGLIGIBLE


def with_parts(distribution: Any) -> Iterator[Any]:
    """A distribution, and all that it is built from."""
    yield distribution
    inner = [*distribution._parameters.values(), getattr(distribution, "_dist", None)]
    for part in {id(part): part for part in inner if hasattr(part, "inv")}.values():
        yield from with_parts(part)


@contextlib.contextmanager
def repeatable() -> Iterator[None]:
    """chaospy's search for a quantile draws from the global generator, which is left as it was."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def mended(distribution: Any) -> Any:
    """The distribution, or a copy in which each truncation on both sides is right."""
    if not any(map(_is_cut_twice, with_parts(distribution))):
        return distribution
    distribution = copy.deepcopy(distribution)
    # Inner ones first, since an outer one is judged by them.
    for part in reversed(list(with_parts(distribution))):
        if _is_cut_twice(part):
            kind: type = type(part)
            part.__class__ = _truncation(kind)
    return distribution


def has_odd_power(distribution: Any) -> bool:
    """Of a variable of either sign, an odd power has right quantiles but a wrong ``fwd``."""
    powers = (p._parameters["right"] for p in with_parts(distribution) if _is_a(p, "Power"))
    return any(not hasattr(n, "inv") and np.all((n % 2 == 1) & (n > 1)) for n in powers)


def check_variable(variable: Any, whole: bool) -> None:
    """Refuse one independent variable, by an error that completes "the distribution ..."."""
    if whole:
        return
    if any(part.interpret_as_integer for part in with_parts(variable)):
        raise ValueError(
            "is computed from a discrete one, whose values chaospy then spreads over those "
            "between them. Use scipy.stats.rv_discrete(values=...), or compute it in the model."
        )
    with np.errstate(all="ignore"):
        low, high = variable.fwd(np.r_[variable.lower, variable.upper])
    if (lost := low + 1 - high) > LEVEL_TOLERANCE:
        raise ValueError(
            f"has {lost:.2g} of its probability beyond the bounds at which chaospy cuts it off. "
            "Take the family from SciPy, or draw from a plain one and transform it in the model."
        )


def _is_a(part: Any, kind: str) -> bool:
    return type(part).__name__ == kind


def _is_cut_twice(part: Any) -> bool:
    """``Trunc`` takes the probability between two levels to be high (1 - low), not high - low."""
    if not _is_a(part, "Trunc"):
        return False
    ends = part._parameters["lower"], part._parameters["upper"]
    if any(hasattr(end, "inv") for end in ends) or part._dist.stochastic_dependent:
        return True
    low, high = (part._dist.fwd(np.broadcast_to(end, len(part))) for end in ends)
    return bool(np.any(low * (1 - high) > NEGLIGIBLE * (high - low)))


@functools.cache
def _truncation(faulty: type) -> type:
    class Truncation(faulty):
        def _levels(self, like: NDArray, idx: int, cache: dict, *ends: Any) -> list[NDArray]:
            shaped = (np.broadcast_to(end, like.shape) for end in ends)
            return [self._dist._get_fwd(end, idx, cache=cache.copy()) for end in shaped]

        def _cdf(self, values: NDArray, idx: int, lower: Any, upper: Any, cache: dict) -> Any:
            low, high = self._levels(values, idx, cache, lower, upper)
            return (self._dist._get_fwd(values, idx, cache) - low) / (high - low)

        def _ppf(self, levels: NDArray, idx: int, lower: Any, upper: Any, cache: dict) -> Any:
            low, high = self._levels(levels, idx, cache, lower, upper)
            return self._dist._get_inv(low + levels * (high - low), idx, cache=cache)

    return Truncation
