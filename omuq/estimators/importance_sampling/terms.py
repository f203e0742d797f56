"""Statistics of weighted outputs. Some weights are negative: those of a control variate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...statistics.base import Statistic
from ...statistics.moments import Mean, Variance
from ...statistics.probability import AnyLimit, Event, Probability
from ...statistics.sample import Sample
from ...statistics.tails import CVaR, Quantile
from ..request import Request
from .atoms import Atoms
from .quantiles import WeightedQuantile

Outputs = Mapping[str, NDArray]
#: What a run with these outputs adds to the error of a statistic, one row a run. Its mean is zero.
Influence = Callable[[Outputs], NDArray]


@dataclass(frozen=True, eq=False)
class Weighted:
    """Outputs, one row a weight. The weights add up to 1."""

    outputs: Outputs
    weights: NDArray
    #: Gives the variance of the weighted mean of a flat influence. None if there are no runs.
    variance: Callable[[Influence], NDArray] | None = None
    #: The outputs of the runs.
    seen: Outputs | None = None

    def variance_of(self, name: str, function: Callable[[NDArray], NDArray]) -> NDArray:
        """That of the mean of a function of each element of an output."""
        values = self.outputs[name]
        if self.variance is None:
            return np.zeros(values.shape[1:])
        mean = self.mean(function(values))

        def influence(outputs: Outputs) -> NDArray:
            return (function(outputs[name]) - mean).reshape(len(outputs[name]), -1)

        return self.variance(influence).reshape(values.shape[1:])

    def mean(self, rows: NDArray) -> NDArray:
        """The weighted mean, which is exact for equal rows."""
        return rows[0] + np.tensordot(self.weights, rows - rows[0], axes=1)


class WeightedStatistic(NamedTuple):
    """A requested statistic. Its elements are flat, along the last axis."""

    value: NDArray
    influence: Influence
    #: Each of its terms that is a probability, with its value and the derivative by it.
    events: list[tuple[Event, NDArray, NDArray]]


def is_supported(term: Statistic) -> bool:
    """Whether the term can be computed from weighted runs."""
    return type(term) in _READERS


def read(request: Request, shape: tuple[int, ...], sample: Weighted) -> WeightedStatistic:
    """The value and the influence function of a statistic."""
    terms = request.statistic.terms
    found = {term.key: _READERS[type(term)](term, sample) for term in terms}
    value, gradient = request.statistic.linearize({k: own[0] for k, own in found.items()})
    # The root of a variance of zero has no slope, and no run has any influence on it.
    slopes = {key: np.where(np.isfinite(own), own, 0.0) for key, own in gradient.items()}

    def influence(outputs: Outputs) -> NDArray:
        total: Any = 0.0
        for key, (_, function) in found.items():
            total = total + slopes[key] * broadcast_rows(function(outputs), shape)
        return total.reshape(len(total), -1)

    events = [(t, found[t.key][0], slopes[t.key]) for t in terms if isinstance(t, Event)]
    return WeightedStatistic(np.broadcast_to(value, shape).ravel(), influence, events)


def broadcast_rows(rows: NDArray, shape: tuple[int, ...]) -> NDArray:
    """Rows of a term's shape, as rows of the shape of its statistic."""
    padded = rows.reshape(len(rows), *[1] * (len(shape) + 1 - rows.ndim), *rows.shape[1:])
    return np.broadcast_to(padded, (len(rows), *shape))


def _mean(term: Mean, sample: Weighted) -> tuple[NDArray, Influence]:
    (name,) = term.outputs
    mean = sample.mean(sample.outputs[name])
    return mean, lambda outputs: outputs[name] - mean


def _variance(term: Variance, sample: Weighted) -> tuple[NDArray, Influence]:
    (name,) = term.outputs
    mean = sample.mean(sample.outputs[name])
    deviations = sample.outputs[name] - mean
    variance = sample.mean(deviations**2) + sample.variance_of(name, lambda values: values)
    if (variance < 0).any():
        # A control has overshot, so only what has a positive weight counts.
        positive = np.maximum(sample.weights, 0)
        plain = np.tensordot(positive / positive.sum(), deviations**2, axes=1)
        variance = np.where(variance < 0, plain, variance)
    return variance, lambda outputs: (outputs[name] - mean) ** 2 - variance


def _event(term: Event, sample: Weighted) -> tuple[NDArray, Influence]:
    chance = np.clip(sample.mean(term.happens(Sample(sample.outputs)).astype(float)), 0, 1)
    return chance, lambda outputs: term.happens(Sample(outputs)) - chance


def _level(name: str, sample: Weighted, level: float, sign: float = 1.0) -> WeightedQuantile:
    def variance(function: Callable[[NDArray], NDArray]) -> NDArray:
        return sample.variance_of(name, lambda values: function(sign * values))

    values = sign * sample.outputs[name]
    return WeightedQuantile(values, sample.weights, level, sample.variance and variance)


def _quantile(term: Quantile, sample: Weighted) -> tuple[NDArray, Influence]:
    (name,) = term.outputs
    level = _level(name, sample, term.level)
    value = level.quantile
    if sample.seen is not None:
        atoms = Atoms(sample.seen[name].reshape(-1, value.size))
        value = atoms.attainable(value.ravel()).reshape(value.shape)
    influence = level.influence(value)
    return value, lambda outputs: influence(outputs[name])


def _cvar(term: CVaR, sample: Weighted) -> tuple[NDArray, Influence]:
    (name,), sign, tail = term.outputs, 1.0 if term.tail == "upper" else -1.0, 1 - term.level
    level = _level(name, sample, term.level, sign)

    def excess(outputs: Outputs, threshold: NDArray) -> NDArray:
        return np.maximum(sign * outputs[name] - threshold, 0) / tail

    value = level.quantile + sample.mean(excess(sample.outputs, level.quantile))
    # A heavy run that lifts the threshold would hide its own error, were that judged from there.
    lower = level.quantile
    if sample.variance:
        value, lower = value + level.optimism() / tail, level.lower()
    mean = sample.mean(excess(sample.outputs, lower))
    return sign * value, lambda outputs: sign * (excess(outputs, lower) - mean)


_READERS: dict[type, Callable[[Any, Weighted], tuple[NDArray, Influence]]] = {
    Mean: _mean,
    Variance: _variance,
    Probability: _event,
    AnyLimit: _event,
    Quantile: _quantile,
    CVaR: _cvar,
}
