"""The same for quantiles, CVaR and probabilities, read off a smooth quantile function.

A *score* is a level as a standard normal number. A probability is given as its score too, the
negative of its reliability index, which has a slope even where the probability is 0 or 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ...statistics.base import Statistic
from ...statistics.limit_states import LimitStates, has_limit_states
from ...statistics.normal import normal_density
from ...statistics.probability import Event
from ...statistics.quantile_function import QuantileFunction
from ...statistics.tails import CVaR, Quantile
from .sensitivities import Evidence, Sensitivity

#: Beyond this score, a probability is no float.
FURTHEST = 36.0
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
    return type(term) in (Quantile, CVaR) or has_limit_states(term)


def tail_sensitivity(
    term: Statistic, evidence: Evidence, scales: NDArray, chances: NDArray | None = None
) -> TailSensitivity:
    """An event's margins are divided by the ``scales`` of the outputs.

    With ``chances``, its value is the quantile of that margin which is 0 at those probabilities:
    the performance measure of Tu, Choi and Park (1999).
    """
    states = LimitStates(term, evidence.layout.shapes) if isinstance(term, Event) else None
    if states:
        columns, factors = states.columns, states.signs / scales[states.columns]
        margins = [states.margins(own, scales) for own in _smeared(evidence)]
        tables = list(map(states.joined, margins))
    else:
        columns = evidence.columns(term.outputs[0]).ravel()
        factors = np.full(len(columns), -1.0 if getattr(term, "tail", "") == "lower" else 1.0)
        tables = [own[:, columns] * factors for own in _smeared(evidence)]
    predicted, runs, fitted = tables
    function = QuantileFunction(predicted, evidence.reference.weights)
    if isinstance(term, Event):
        scores = function.score_of(0.0) if chances is None else -ndtri(chances)
    else:
        scores = np.full(len(columns), ndtri(getattr(term, "level")))  # noqa: B009
    quantiles, slopes, by_reference = function.at(scores)
    read, tails = function.within_reach(scores), ndtr(-scores)
    by_runs, midway = (
        function.weights(own, read, evidence.chances) for own in (runs, (runs + fitted) / 2)
    )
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
    if states:
        elements[states.cut_sets] = np.arange(len(states.cut_sets))[:, None, None]
        by_reference, by_runs = (
            weights[:, elements] * (states.leaders(own)[:, elements] == np.arange(len(columns)))
            for weights, own in zip((by_reference, by_runs), margins, strict=False)
        )
        by_reference, by_runs = by_reference * factors, by_runs * factors
    else:
        value = value * signs
    found = Sensitivity(value, deviation, elements, columns, by_reference, by_runs)
    return TailSensitivity(found, signs, scores, slopes)


def _beyond(
    function: QuantileFunction,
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
