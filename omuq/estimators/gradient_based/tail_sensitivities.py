"""The same for quantiles, CVaR and probabilities, read off a smooth quantile function.

A *score* is a level as a standard normal number. A probability is given as its score too, the
negative of its reliability index, which has a slope even where the probability is 0 or 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ...statistics.base import Statistic
from ...statistics.probability import AnyLimit, Event, Probability
from ...statistics.tails import CVaR, Quantile
from .sensitivities import Evidence, Sensitivity

#: The width, in scores, over which the sorted reference sample is averaged.
WIDTH = 0.12
#: The quantile function is continued in a straight line past this score, or past all but so many
#: points. Further still, a probability is no float.
REACH, OUTERMOST, FURTHEST = 6.0, 16, 36.0
#: If a surrogate leaves this share of the variance, its residuals are added to it (Duan 1983).
UNEXPLAINED = 0.1


class TailSensitivity(NamedTuple):
    """With the ``sign`` of each channel, and the score at which each element was read."""

    sensitivity: Sensitivity
    signs: NDArray
    scores: NDArray
    #: Of an event that is read at a given level: the rise of its margin's quantile by the score.
    slopes: NDArray


def is_tail(term: Statistic) -> bool:
    """Whether a term is a quantile, a CVaR or a probability, and not a user's variation of one."""
    return type(term) in (Quantile, CVaR, Probability, AnyLimit)


def normal_density(scores: NDArray) -> NDArray:
    """The standard one."""
    return np.exp(-np.square(scores) / 2) / np.sqrt(2 * np.pi)


def tail_sensitivity(
    term: Statistic, evidence: Evidence, scales: NDArray, chances: NDArray | None = None
) -> TailSensitivity:
    """An event's margins are divided by the ``scales`` of the outputs.

    With ``chances``, its value is the quantile of that margin which is 0 at those probabilities:
    the performance measure of Tu, Choi and Park (1999).
    """
    columns, factors, limits = _margins(term, evidence, scales)
    tables = [(own[:, columns] - limits) * factors for own in _smeared(evidence)]
    leaders = [table.argmax(axis=1) for table in tables[:2]]
    if is_union := isinstance(term, AnyLimit):
        tables = [table.max(axis=1, keepdims=True) for table in tables]
    predicted, runs, fitted = tables
    function = _QuantileFunction(predicted, evidence.reference.weights)
    if isinstance(term, Event):
        scores = function.score_of(0.0) if chances is None else -ndtri(chances)
    else:
        scores = np.full(len(columns), ndtri(getattr(term, "level")))  # noqa: B009
    quantiles, slopes, by_reference = function.at(scores)
    read, tails = function.within_reach(scores), ndtr(-scores)
    by_runs, midway = (function.weights(own, read, evidence) for own in (runs, (runs + fitted) / 2))
    value = quantiles + (midway * (runs - fitted)).sum(axis=0)
    deviation = slopes * np.sqrt(tails * (1 - tails)) / normal_density(scores)
    if isinstance(term, CVaR):
        value, deviation, by_reference, by_runs = _beyond(function, value, tails, tables, evidence)
    elif isinstance(term, Event) and chances is None:
        # An event that no random input moves has no slope, and is certain or impossible.
        least = np.maximum(np.abs(value) / FURTHEST, 1e-300)
        shares = (slopes > least) / (slopes := np.maximum(slopes, least))
        value = np.clip(value / slopes - scores, -FURTHEST, FURTHEST)
        scores, deviation = -value, deviation / slopes
        by_reference, by_runs = by_reference * shares, by_runs * shares
    elements, signs = np.arange(len(columns)), np.sign(factors)
    if is_union:
        by_reference = by_reference * (leaders[0][:, None] == elements)
        by_runs, elements = by_runs * (leaders[1][:, None] == elements), 0 * elements
    if isinstance(term, Event):
        by_reference, by_runs = by_reference * factors, by_runs * factors
    else:
        value = value * signs
    found = Sensitivity(value, deviation, elements, columns, by_reference, by_runs)
    return TailSensitivity(found, signs, scores, slopes)


class _QuantileFunction:
    """Of each column of weighted values, against the normal score of the level."""

    def __init__(self, values: NDArray, weights: NDArray) -> None:
        self._order = np.argsort(values, axis=0)
        self._ordered = np.take_along_axis(values, self._order, axis=0)
        nothing, shares = np.zeros((1, values.shape[1])), weights[self._order]
        under = np.vstack([nothing, np.cumsum(shares, axis=0)])
        #: The probability above each edge between two sorted values.
        self.over = np.vstack([np.cumsum(shares[::-1], axis=0)[::-1], nothing])
        self._edges = ndtri(np.minimum(under, self.over).clip(1e-30)) * np.sign(self.over - under)

    def within_reach(self, scores: NDArray) -> NDArray:
        """The nearest scores at which the sample can be read."""
        return np.clip(scores, self._edges[OUTERMOST], self._edges[-OUTERMOST]).clip(-REACH, REACH)

    def at(self, scores: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The quantiles, their slopes, and the weight of each value in them."""
        read = self.within_reach(scores)
        weights = np.diff(ndtr((self._edges - read) / WIDTH), axis=0)
        rises = -np.diff(normal_density((self._edges - read) / (2 * WIDTH)), axis=0) / (2 * WIDTH)
        middle = self._ordered[len(weights) // 2]
        quantiles, slopes = ((own * (self._ordered - middle)).sum(0) for own in (weights, rises))
        slopes = np.maximum(slopes, 0.0)
        return middle + quantiles + slopes * (scores - read), slopes, self.unsorted(weights)

    def score_of(self, values: NDArray | float) -> NDArray:
        """The score under which the values lie, as far as it is within reach."""
        return self.within_reach(self._scores(np.broadcast_to(values, self._edges[:1].shape))[0])

    def weights(self, runs: NDArray, scores: NDArray, evidence: Evidence) -> NDArray:
        """Those of runs in the quantiles, by a kernel as wide as so few need (Silverman 1986)."""
        width, own = max(len(runs) ** -0.2, WIDTH), self._scores(runs).clip(-REACH, REACH)
        weights = normal_density((own - scores) / width) / width / normal_density(own)
        weights *= evidence.chances[:, None]
        return weights / np.maximum(weights.sum(axis=0), 1.0)

    def unsorted(self, rows: NDArray) -> NDArray:
        """Rows that go with the sorted values, in the order of the sample."""
        found = np.empty_like(rows)
        np.put_along_axis(found, self._order, rows, axis=0)
        return found

    def _scores(self, values: NDArray) -> NDArray:
        ranks = np.column_stack([*map(np.searchsorted, self._ordered.T, values.T)])
        return np.take_along_axis(self._edges, ranks, axis=0)


def _beyond(
    function: _QuantileFunction,
    thresholds: NDArray,
    tails: NDArray,
    tables: list[NDArray],
    evidence: Evidence,
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """A CVaR, as the mean excess over its quantile (Rockafellar and Uryasev 2000)."""
    predicted, runs, fitted = (np.maximum(table - thresholds, 0) / tails for table in tables)
    mean, square = (evidence.reference.weights @ own for own in (predicted, predicted**2))
    value = thresholds + mean + evidence.chances @ (runs - fitted)
    by_reference = function.unsorted(-np.diff(np.minimum(function.over, tails), axis=0) / tails)
    by_runs = (runs > 0) * evidence.chances[:, None] / tails
    deviation = np.sqrt(np.maximum(square - mean**2, 0))
    return value, deviation, by_reference, by_runs / np.maximum(by_runs.sum(axis=0), 1.0)


def _margins(term: Statistic, evidence: Evidence, scales: NDArray) -> tuple[NDArray, ...]:
    """The columns, and the factors and limits that make of them what is large in the tail."""
    if not isinstance(term, Event):
        columns = evidence.columns(term.outputs[0]).ravel()
        sign = -1.0 if isinstance(term, CVaR) and term.tail == "lower" else 1.0
        return columns, np.full(len(columns), sign), np.zeros(len(columns))
    parts = []
    for event in term.limits if isinstance(term, AnyLimit) else [term]:
        assert isinstance(event, Probability)
        both = np.broadcast_arrays(evidence.columns(event.outputs[0]), event.limit)
        columns, limits = (np.ravel(own) for own in both)
        factors = (1 if event.side == "above" else -1) / scales[columns]
        parts.append((columns, factors, np.nan_to_num(limits, posinf=1e100, neginf=-1e100)))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _smeared(evidence: Evidence) -> tuple[NDArray, NDArray, NDArray]:
    """The surrogate on the reference sample, the runs, and the surrogate at the runs."""
    residuals, predicted = evidence.runs - evidence.fitted, evidence.predicted
    plain = predicted[: evidence.reference.plain]
    is_poor = evidence.chances @ residuals**2 > UNEXPLAINED * plain.var(axis=0)
    if not is_poor.any():
        return predicted, evidence.runs, evidence.fitted
    rng, rows = np.random.default_rng(0), len(predicted) + len(residuals)
    added = (residuals * is_poor)[rng.choice(len(residuals), rows, p=evidence.chances)]
    return (
        predicted + added[: len(predicted)],
        evidence.runs,
        evidence.fitted + added[len(predicted) :],
    )
