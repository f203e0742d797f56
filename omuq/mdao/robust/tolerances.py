"""Tolerances that follow from the scatter of the outputs."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ...statistics.base import Expression
from ...statistics.probability import Event
from ...statistics.sample import Sample

#: A statistic may be off by what this share of its outputs' scatter moves it by.
SHARE = 0.03
#: The tolerances of a probability, which does not move at all if its limit is far away.
OF_EVENTS = {"rmse": 1e-3, "rtol": 0.1}
SCORES = ndtri((np.arange(2000) + 0.5) / 2000)

Moments = Mapping[str, NDArray]


def has_events(statistic: Expression) -> bool:
    """Whether any term is a probability."""
    return any(isinstance(term, Event) for term in statistic.terms)


def changes(statistic: Expression, means: Moments, deviations: Moments, share: float) -> NDArray:
    """What a statistic of normal outputs gains if they shift by a share of their scatter.

    A second row has what it gains if that scatter grows by the share.
    """

    def value(shift: float, growth: float) -> NDArray:
        scores, values = shift + (1 + growth) * SCORES, {}
        for term in statistic.terms:
            own = {k: means[k] + np.multiply.outer(scores, deviations[k]) for k in term.outputs}
            values[term.key] = np.asarray(term.evaluate(Sample(own))[0])
        return statistic.linearize(values)[0]

    with np.errstate(all="ignore"):
        return np.nan_to_num(np.array([value(share, 0), value(0, share)]) - value(0, 0), posinf=0)


def tolerance(statistic: Expression, means: Moments, deviations: Moments, share: float) -> NDArray:
    """That of each element. One that stands still gets the largest of the others."""
    own = np.abs(changes(statistic, means, deviations, share)).max(axis=0)
    return np.where(own > 1e-6 * own.max(), own, own.max())
