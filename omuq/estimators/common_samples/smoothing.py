"""Statistics in forms that vary continuously with the runs.

A count of events is a staircase, whose slope is zero wherever it has one.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ...statistics.base import Expression, Operation, WrappedTerm
from ...statistics.probability import Event
from ...statistics.sample import Sample
from ...statistics.tails import Tail
from ..request import Request

#: The ramp holds this many runs, times the variance of the count of events to the power 2/3. Its
#: bias then falls faster than the error of the count does.
RAMP_RUNS = 1.2
WIDTH_PASSES = 4


def smoothed(request: Request, widening: float = 1.0) -> Request:
    """The request with each term in its continuous form, and the terms in the same order."""

    def rewritten(expression: Expression) -> Expression:
        if isinstance(expression, Event):
            return RampedProbability(expression, widening)
        if isinstance(expression, Tail):
            return SteadyTail(expression)
        if isinstance(expression, Operation):
            parts = rewritten(expression.left), rewritten(expression.right)
            if parts != (expression.left, expression.right):
                return Operation(expression.symbol, *parts)
        return expression

    return replace(request, statistic=rewritten(request.statistic))


class SteadyTail(WrappedTerm):
    """A quantile or a CVaR whose small corrections ignore the replicates of a stratified sample.

    They would jump whenever two runs of different replicates change places.
    """

    def evaluate(self, sample: Sample) -> tuple[NDArray, NDArray]:
        value, influence = self.term.evaluate(Sample({name: sample[name] for name in self.outputs}))
        return np.asarray(value), influence


class RampedProbability(WrappedTerm):
    """A probability in which each run counts by a logistic ramp across the limit."""

    term: Event

    def __init__(self, event: Event, widening: float) -> None:
        super().__init__(event)
        self.widening = widening

    def evaluate(self, sample: Sample) -> tuple[NDArray, NDArray]:
        margins = self.term.margin(sample, standardized=True)
        # The comparison is strict, which matters for an output that is clipped at the limit.
        hits = np.where(margins == 0, 0.0, expit(margins * (_steepness(margins) / self.widening)))
        return hits.mean(axis=0), hits


def _steepness(margins: NDArray) -> NDArray:
    """One over the width of the ramp, which is narrow where the runs crowd about the limit.

    A fixed number of passes makes it a smooth function of the runs.
    """
    count = len(margins)
    steepness = least = np.full(margins.shape[1:], count ** (1 / 3))
    for _ in range(WIDTH_PASSES):
        hits = expit(margins * steepness)
        share, on_ramp = hits.mean(axis=0), 4 * (hits * (1 - hits)).sum(axis=0)
        wanted = RAMP_RUNS * (1 + count * share * (1 - share)) ** (2 / 3)
        steepness = least + steepness * on_ramp / wanted
    return steepness
