"""The mean, VaR and CVaR of an output, from the study's own estimates or else from its runs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

from ..estimators.output_quantiles import LEVELS
from ..estimators.results.digits import with_error
from ..statistics.normal import normal_density
from ..statistics.scaling import deviation
from ..statistics.tails import TAIL_RUNS
from .records.record import Element, NothingToShowError, Part, Sampled

RESAMPLES = 200
USUAL_LEVEL, FARTHEST_LEVEL = 0.95, 0.99
KINDS = "Mean", "Quantile", "CVaR"
WHY_NONE = {
    "BoundSearch": "its runs lie all over the intervals",
    "Enumeration": "its runs are one for each row, and not equally likely",
    "Strata": "its runs are shared out by row, and not equally likely",
    "TrustRegion": "the trust region has only scattered runs until it checks a design",
    "Gradient": "a gradient-based search has only a few runs until it checks a design",
    "Collocation": "collocation runs the model at chosen points, not on samples",
    "SurrogateSampling": "SurrogateSampling runs the model only to train its surrogate",
}


class Mark(NamedTuple):
    """A statistic to draw."""

    value: float
    text: str


class Distribution(NamedTuple):
    """The runs that have a value, in ascending order, and the probability that each stands for."""

    values: NDArray
    weights: NDArray
    skipped: int


def sampled_runs(part: Part) -> Sampled:
    """The runs at the part's design, or an error that says why there are none."""
    if part.result is None:
        raise NothingToShowError(f"{part.label!r} has no estimate yet.")
    if (sampled := part.runs.sampled()) is None:
        why = WHY_NONE.get(part.result.method, "those of its design are no longer kept")
        raise NothingToShowError(f"{part.label!r} has no sampled runs to show: {why}.")
    return sampled


def distribution(sampled: Sampled, element: Element) -> Distribution:
    """Conditional on success, if runs were skipped."""
    values = element.column(sampled.outputs)
    weights = np.full(len(values), 1 / len(values)) if sampled.weights is None else sampled.weights
    good = np.isfinite(values)
    rows = np.flatnonzero(good & (weights > 0))
    if len(rows) < 2:
        raise NothingToShowError(f"{element.label!r} has fewer than two runs to show.")
    rows = rows[np.argsort(values[rows])]
    # Scaling the weights to a sum of 1 would spread the noise of the many heavy ones to the tail.
    success = max(1 - weights[~good].sum(), weights[rows].max())
    return Distribution(values[rows], weights[rows] / success, int((~good).sum()))


def usual_tail(part: Part, output: str) -> tuple[float, str]:
    """The level and the tail that the study asks about."""
    for statistic in part.outline["statistics"].values():
        for _, own, level, tail in statistic["terms"]:
            if own == output and level is not None:
                return level, tail
    return USUAL_LEVEL, "upper"


def marks(part: Part, element: Element, runs: Distribution, level: float, tail: str) -> list[Mark]:
    """The mean, the VaR and the CVaR. Errors from the runs alone are those of a bootstrap."""
    sign = 1 if tail == "upper" else -1
    values, weights = sign * runs.values[::-sign], runs.weights[::-sign]
    found = _statistics(values, weights, level)
    rng, count = np.random.default_rng(0), len(values)
    counts = (
        np.bincount(rng.integers(count, size=count), minlength=count) for _ in range(RESAMPLES)
    )
    errors = deviation([_statistics(values, weights * own, level) for own in counts])
    beyond = int(np.count_nonzero(values >= found[1]))

    names, drawn = _names(level, tail), []
    for name, kind, value, error in zip(names, KINDS, sign * found, errors, strict=True):
        if own := _estimated(part, element, kind, level, tail):
            drawn.append(Mark(own[0], f"{name} {with_error(*own)}"))
        elif kind == "Mean" or beyond >= TAIL_RUNS:
            drawn.append(Mark(value, f"{name} {with_error(value, error)}, of these runs"))
        else:
            rough = with_error(value, 10 * max(error, errors[0])).partition(" ")[0]
            basis = f"{beyond} runs" if beyond > 1 else "1 run"
            drawn.append(Mark(value, f"{name} roughly {rough}, from {basis} in the tail"))
    return drawn


def surrogate_marks(
    part: Part, element: Element, quantiles: NDArray, level: float, tail: str
) -> list[Mark]:
    """The same, from a surrogate's quantiles. It leaves out a tail that lies far out in those."""
    sign, drawn = 1 if tail == "upper" else -1, []
    scores = np.linspace(-4, 4, 4001)
    values = make_interp_spline(ndtri(LEVELS), quantiles, 1)(-sign * scores)
    weights = normal_density(scores)
    found = sign * _statistics(sign * values, weights / weights.sum(), level)
    scale = (quantiles[-1] - quantiles[0]) / 100
    for name, kind, value in zip(_names(level, tail), KINDS, found, strict=True):
        if own := _estimated(part, element, kind, level, tail):
            drawn.append(Mark(own[0], f"{name} {with_error(*own)}"))
        elif kind == "Mean" or level <= FARTHEST_LEVEL:
            rough = with_error(value, scale).partition(" ")[0]
            drawn.append(Mark(value, f"{name} about {rough}, of the surrogate"))
    return drawn


def _names(level: float, tail: str) -> tuple[str, str, str]:
    side, percent = "" if tail == "upper" else "lower ", f"{100 * level:.10g}%"
    return "mean", f"{side}VaR {percent}", f"{side}CVaR {percent}"


def _statistics(values: NDArray, weights: NDArray, level: float) -> NDArray:
    """Of values in descending order."""
    rank = min(int(np.searchsorted(np.cumsum(weights), (1 - level) * (1 - 1e-9))), len(values) - 1)
    excess = weights[:rank] @ (values[:rank] - values[rank]) / (1 - level)
    mean = values[0] + np.average(values - values[0], weights=weights)
    return np.array([mean, values[rank], values[rank] + excess])


def _estimated(
    part: Part, element: Element, kind: str, level: float, tail: str
) -> tuple[float, float] | None:
    """The value and the error, if this is one of the study's statistics."""
    assert part.result is not None
    for name, statistic in part.outline["statistics"].items():
        for own_kind, output, own_level, own_tail in statistic["terms"] * statistic["bare"]:
            same_tail = own_level is None or (own_tail == tail and abs(own_level - level) < 1e-12)
            if (own_kind, output) == (kind, element.name) and same_tail:
                estimate = part.result[name]
                value, error = np.ravel(estimate.value), np.ravel(estimate.rmse)
                return value[element.position], error[element.position]
    return None
