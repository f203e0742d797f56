"""Distributions that are valid, but seldom what their writer meant."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .distributions.marginals import Marginal

#: Of each family, the number of shape parameters. The next one shifts it, where textbooks scale.
SHAPE_PARAMETERS = {"lognorm": 1, "weibull_min": 1, "gamma": 1, "expon": 0, "rayleigh": 0}
#: A uniform's width is taken for its upper end if it is above the lower by less than this factor.
NEAR_ENDS = 1.5
#: No input is meant to lie wholly beyond so many standard deviations.
FAR_TAIL = 6
LOGNORMAL = (
    "For a mean m and a deviation s, write stats.lognorm(sigma, scale=m * exp(-sigma**2 / 2)), "
    "with sigma = sqrt(log(1 + (s / m)**2))."
)
BY_NAME = "If you meant it as it is, pass the parameters by name."


def warn_of_likely_mistakes(
    owner: str, distribution: Any, marginal: Marginal, apply: str, nominal: Any
) -> None:
    """``nominal`` is the value that the input has without the distribution, or None."""
    if np.asarray(nominal).dtype.kind not in "iuf":
        nominal = np.nan
    usual = {"add": 0.0, "scale": 1.0}.get(apply, nominal)
    for mistake in (*_of_parameters(distribution, usual), *_of_tolerance(marginal, apply, nominal)):
        warnings.warn(f"{owner}: {mistake}", stacklevel=1)


def _of_parameters(distribution: Any, usual: Any) -> Iterator[str]:
    family = getattr(getattr(distribution, "dist", None), "name", "")
    given: Sequence[float] = getattr(distribution, "args", ())
    named = getattr(distribution, "kwds", {})
    if not family or any(np.ndim(value) for value in (*given, *named.values())):
        return
    numbers = [f"{value:g}" for value in given]
    written = f"stats.{family}({', '.join(numbers)})"
    if family == "uniform" and len(given) == 2:
        low, high = given
        centred = low < high and np.allclose((low + high) / 2, usual, rtol=1e-6, atol=0)
        if low and (centred or low == -high or low < high < NEAR_ENDS * low):
            yield (
                f"{written} lies between {low:g} and {low + high:g}, since its second number is "
                f"the width. For {low:g} to {high:g}, write stats.uniform({low:g}, "
                f"{high - low:g}). {BY_NAME}"
            )
    elif family == "truncnorm" and len(given) >= 2:
        low, high = given[:2]
        mean = given[2] if len(given) > 2 else named.get("loc", 0)
        if 0 < low < high < np.inf and (low < mean < high or low >= FAR_TAIL):
            yield (
                "the limits of stats.truncnorm count standard deviations from the mean, so it "
                f"starts {low:g} of them above {mean:g}. For values from {low:g} to {high:g}, pass "
                f"(limit - loc) / scale for each. {BY_NAME}"
            )
    elif SHAPE_PARAMETERS.get(family) == len(given) - 1 and given[-1] and "scale" not in named:
        advice = LOGNORMAL if family == "lognorm" else f"To scale it, write scale={numbers[-1]}."
        yield f"{written} is shifted by {numbers[-1]}. {advice} {BY_NAME}"


def _of_tolerance(marginal: Marginal, apply: str, nominal: Any) -> Iterator[str]:
    median = marginal.median
    if marginal.integer:
        return
    if apply == "scale" and np.all(np.abs(median) < 1e-12):
        yield (
            "apply='scale' multiplies the input by numbers around 0. For a tolerance of 2%, "
            "centre them on 1: stats.norm(1, 0.02)."
        )
    # OpenMDAO gives 1 to any input without a value.
    comparable = median.shape in ((), np.shape(nominal)) and not np.isin(nominal, (0, 1)).all()
    if apply == "add" and comparable and np.allclose(median, nominal, rtol=1e-6, atol=0):
        yield (
            "apply='add' adds numbers around the input's own value, which doubles it. For a "
            "tolerance, centre them on 0."
        )
