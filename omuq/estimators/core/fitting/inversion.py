"""Quantiles at a step or a gap, by inverting the distribution function (Woodruff 1952).

Where an output takes only some values, or has few between two humps, a quantile does not move in
proportion to its level, and influence values say nothing of its error. The probabilities of some
thresholds around it still have true errors, with any controls, and those place it.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, stdtridf

#: The ranks that are looked at, in standard errors of the level on each side.
REACH = 4.5
#: A gap this many times the others' mean comes by chance in one sample of 500.
WIDE_GAP = 10.0
#: The standard errors by which the gaps on the two sides of a bend differ.
BEND_ERRORS = 3.5
#: The thresholds of one pass, and the further passes if their errors are finer than their spacing.
THRESHOLDS, REFINEMENTS = 12, 2
#: The error is widened until this is the most chance of being off by more than 4 RMSE, and the
#: interval until it lacks no more than the second.
GROSS_CHANCE, UNCOVERED_CHANCE = 0.02, 0.03
#: No runs can say on which side of a step a level lies that is on it. They stop trying once they
#: know the step's place to this share of the tail beyond the level.
RESOLUTION = 0.02
SCORES = np.linspace(-6, 6, 601)
CHANCES = np.diff(ndtr(np.r_[-np.inf, (SCORES[1:] + SCORES[:-1]) / 2, np.inf]))

#: From thresholds, (K, E), to the probabilities of passing them and their RMSE.
Exceedance = Callable[[NDArray], tuple[NDArray, NDArray]]


class Inverted(NamedTuple):
    """The quantiles of the ``elements`` that have a step or a gap."""

    elements: NDArray
    value: NDArray
    variance: NDArray
    dof: NDArray
    #: Whether the level lies on a step, as far as more runs could tell.
    on_step: NDArray


def invert(
    values: NDArray, level: float, exceedance: Exceedance, is_controlled: bool
) -> Inverted | None:
    """Place the quantile of each column of the runs that needs it, if any does.

    An estimate that ``is_controlled`` can be fine enough for a mere bend to matter too.
    """
    count = len(values)
    half = REACH * math.sqrt(count * level * (1 - level))
    first, last = max(int(count * level - half), 0), min(int(count * level + half) + 1, count - 1)
    window = np.sort(np.partition(values, [first, last], axis=0)[first : last + 1], axis=0)
    elements = np.flatnonzero(_is_irregular(window, first, count, level, is_controlled))
    if not len(elements):
        return None

    def measure(own: NDArray) -> NDArray:
        """Thresholds, by how much the chance under each passes the level, and its error."""
        thresholds = np.tile(window[0], (len(own), 1))
        thresholds[:, elements] = own
        passing, errors = (each[:, elements] for each in exceedance(thresholds))
        return np.stack([own, 1 - passing - level, np.maximum(errors, np.finfo(float).eps)])

    columns = window[:, elements].T
    known = measure(np.column_stack([_thresholds(column) for column in columns]))
    is_continuous = ~np.array([_is_discrete(column) for column in columns])
    for _ in range(REFINEMENTS):
        thresholds, excess, errors = known
        if not (is_continuous & (np.abs(excess) > REACH * errors).all(axis=0)).any():
            break
        low = np.where(excess < 0, thresholds, columns[:, 0]).max(axis=0)
        high = np.where(excess > 0, thresholds, columns[:, -1]).min(axis=0)
        known = np.hstack([known, measure(np.linspace(low, high, THRESHOLDS + 2)[1:-1])])
    thresholds, excess, errors = known
    error = errors[np.abs(excess).argmin(axis=0), np.arange(len(elements))]
    found = map(_summary, columns, (excess / error).T, thresholds.T)
    value, rmse, dof = np.transpose(list(found))
    is_stuck = rmse > math.sqrt(GROSS_CHANCE) * np.diff(columns).max(axis=1)
    on_step = is_stuck & (error <= RESOLUTION * min(level, 1 - level))
    return Inverted(elements, value, np.square(rmse.clip(max=1e150)), dof, on_step)


def substituted(
    values: NDArray, covariance: NDArray, inverted: Mapping[int, Inverted]
) -> tuple[NDArray, NDArray]:
    """The terms, (E, P), and their covariance, with some inverted. Their correlations are kept."""
    values, covariance = values.copy(), covariance.copy()
    for p, (own, value, variance, _, _) in inverted.items():
        before = covariance[own, p, p]
        ratio = np.sqrt(variance / np.where(before > 0, before, np.inf))[:, None]
        covariance[own, p] *= ratio
        covariance[own, :, p] *= ratio
        values[own, p], covariance[own, p, p] = value, variance
    return values, covariance


def _is_discrete(ordered: NDArray) -> bool:
    """Whether nearly all of some sorted runs have an equal."""
    counts = np.unique(ordered, return_counts=True)[1]
    return bool(counts[counts > 1].sum() > 0.9 * len(ordered))


def _is_irregular(window: NDArray, first: int, count: int, level: float, bends: bool) -> NDArray:
    """Whether each column of sorted runs, from rank ``first`` on, has a tie, a gap or a bend."""
    ranks, gaps = first + np.arange(len(window)), np.diff(window, axis=0)
    has_tie = (gaps == 0).any(axis=0) & gaps.any(axis=0)
    # The last few runs of a long tail lie far apart without any gap in the distribution.
    inner = np.minimum(ranks[1:], count - ranks[1:]) >= count * min(level, 1 - level) / 4
    if inner.sum() < WIDE_GAP:
        return has_tie
    gaps = (gaps / np.diff(ndtri((ranks + 0.625) / (count + 0.25)))[:, None])[inner]
    widest = gaps.max(axis=0)
    wide = WIDE_GAP + math.log(len(gaps) / 40)
    has_gap = widest * (len(gaps) - 1) > wide * (gaps.sum(axis=0) - widest)
    # The logarithm of a mean of m gaps has the standard error 1 / √m.
    halves = np.sort([half.mean(axis=0) for half in np.array_split(gaps, 2)], axis=0)
    is_bent = halves[1] > halves[0] * math.exp(BEND_ERRORS * 2 / math.sqrt(len(gaps)))
    return has_tie | has_gap | (is_bent & bends)


def _thresholds(ordered: NDArray) -> NDArray:
    """Some between the distinct runs, and one at each end of the widest gap."""
    distinct = np.unique(ordered)
    gaps = np.diff(distinct)
    past, widest = np.minimum(gaps, np.median(gaps)) / 2, gaps.argmax()
    places = np.linspace(0, len(gaps) - 1, THRESHOLDS).round().astype(int)
    edges = distinct[widest] + past[widest], distinct[widest + 1] - past[widest]
    return np.r_[distinct[places] + past[places], edges]


def _summary(ordered: NDArray, scores: NDArray, thresholds: NDArray) -> tuple[float, float, float]:
    """The median of where the quantile may lie, its RMSE, and degrees of freedom."""
    ends = min(scores.min(), 0) - 1e-3, max(scores.max(), 0) + 1e-3
    # Sorting makes a noisy distribution function rise (Chernozhukov et al. 2010).
    places = np.interp(SCORES, np.sort([*scores, *ends]), np.sort([*thresholds, *ordered[[0, -1]]]))
    distinct, counts = np.unique(ordered, return_counts=True)
    nearest = np.searchsorted((distinct[1:] + distinct[:-1]) / 2, places)
    # A value that has come twice is one that the output takes, and so may be all the others.
    places = np.where(_is_discrete(ordered) | (counts[nearest] > 1), distinct[nearest], places)
    value = places[len(places) // 2]
    order = np.argsort(-np.abs(places - value))
    misses, chances = np.abs(places - value)[order], CHANCES[order]
    gross, wide = misses[np.searchsorted(np.cumsum(chances), [GROSS_CHANCE, UNCOVERED_CHANCE])]
    error = max(math.hypot(*(np.sqrt(chances) * misses)), gross / 4)
    width = wide / error if error else 0.0
    return value, error, stdtridf(0.975, 1.001 * max(width, 2.0))
