"""What the statistics still need: the rule that stops the sampling."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...statistics.base import Shape
from ..stopping import PATIENCE
from .fitting.fit import Fit
from .fitting.weights import SURPRISE, Relations
from .goal import Goal
from .groups import Source

#: Sampling stops when the squared error is under the squared tolerance by this many of its own
#: standard errors. Stopping at the first dip would favour the runs that understate it.
#: Beside ``OUTLIER`` it does little: 4% more runs for the mean of exp(z / 2), at the same coverage.
MARGIN = 0.2
#: What surrogates leave often rests on a few runs. It must also be under the tolerance by this over
#: its degrees of freedom. For the mean of a step, that takes the real over reported RMSE from 1.02
#: to 0.92, for a quarter more runs.
RESIDUAL_MARGIN = 8.0
#: A few runs of a skewed output can understate its variance many times over. So sampling goes on
#: until one more run, this many deviations out, would move the value by less than the tolerance.
#: At the tolerance of 100 plain runs, it takes that ratio for the deviation of exp(z / 2) from 1.42
#: to 0.96. It does not help that output's variance at the tolerance of 30.
OUTLIER = 14.0
#: The same for what a surrogate leaves, once other runs have tried it.
TRIED_OUTLIER = 6.0
#: Within ``PATIENCE`` runs, an output that is mostly constant must differ from it in so many runs.
VARIED_RUNS = 10
#: The growth of a sample that is too small for its tail, before it is judged again.
UNSURE_GROWTH = 1.25
#: The most runs that are asked for because the model might part from a surrogate that fits so far.
SURROGATE_PATIENCE = 100
#: Fewer do in so few inputs, if the surrogate leaves under this share of the variance, and holds
#: far out along each input.
EXACT_PATIENCE, FEW_INPUTS, NEARLY_EXACT = 52, 4, 1e-6


@dataclass(frozen=True)
class Need:
    """The need of the element that is furthest from its goal."""

    relations: Relations
    #: The variance to reach, in the units of ``relations``; 0 if a budget is to be spent.
    variance: float
    #: The present variance over that goal, and the least that this could be.
    excess: float
    least_excess: float
    #: The fewest runs that plain sampling could need.
    least_plain_runs: float
    #: The relative standard error of the present variance.
    noise: float
    #: The share of it that is due to the tail stratum.
    tail_share: float
    thin: bool
    overfitted: Sequence[Source]
    #: The runs that the target must have, for all the statistics.
    target_runs: int
    #: Whether they are fewer because a surrogate is all but exact.
    is_lenient: bool


def find_need(
    goal: Goal, shapes: Sequence[Shape], fits: Sequence[Fit], runs: int, learning: bool
) -> Need:
    """Compare the fits with their tolerances, after ``runs`` of the target.

    With ``learning``, the controls are trained on those runs. A few runs that miss the tails are
    fitted all the better, by a surrogate that is wrong there.
    """
    requests, factor, patience = goal.requests, goal.factor, goal.patience
    by_tolerance = any(request.has_tolerance for request in requests)
    outlier = TRIED_OUTLIER if patience < SURROGATE_PATIENCE and not learning else OUTLIER
    is_lenient = False
    worst, target_runs, least_excess, least_plain_runs = (-1.0, fits[0], 0), 0.0, 0.0, 0.0
    for request, shape, fit in zip(requests, shapes, fits, strict=True):
        if by_tolerance and not request.has_tolerance:
            continue
        defined = np.isfinite(fit.variance)
        variance = np.where(defined, fit.variance, 0)
        if not defined.all() or not variance.any():
            target_runs = max(target_runs, PATIENCE)
        elif not all(term.jump for term in request.statistic.terms):
            varied = fit.varied.min(where=fit.varied > 0, initial=VARIED_RUNS)
            if varied < VARIED_RUNS:
                target_runs = max(target_runs, min(runs * VARIED_RUNS / varied, PATIENCE))
        error, magnitude = np.sqrt(variance), np.abs(fit.value)
        if by_tolerance:
            allowed = fit.goal(request, shape, factor)
            generous = factor * request.tolerance(magnitude + 2 * error, shape)
            least_excess = max(least_excess, _ratio(variance, generous**2).max())
            least_plain_runs = max(least_plain_runs, _ratio(fit.run_variance, generous**2).max())
            run_variance = np.maximum(
                fit.run_variance, np.minimum(variance * runs, fit.plain_variance)
            )
            cautious = allowed * np.minimum(allowed, np.sqrt(run_variance) / outlier)
            excess = _ratio(variance, np.where(run_variance > 0, cautious, allowed**2))
            excess *= 1 + MARGIN * np.sqrt(2 / fit.dof)
            explained = 1 - np.minimum(_ratio(fit.run_variance, fit.plain_variance), 1)
            margin = 1 + RESIDUAL_MARGIN * explained * (fit.plain_variance > 0) / fit.dof
            # No uncertainty about a surrogate calls for more runs than plain sampling does.
            margin = np.minimum(margin, np.maximum(_ratio(fit.plain_variance / runs, variance), 1))
            # Of a surrogate that other runs have tried, the larger of the two cautions is enough.
            tried = np.maximum(excess, _ratio(variance, allowed**2) * margin)
            excess = tried if patience < SURROGATE_PATIENCE else excess * margin
        else:
            allowed, excess = error, _ratio(variance, fit.run_variance + variance)
        # After n runs in agreement, a surprise as rare as 1/n would move the value by 1/n of it.
        left, plain = (
            _ratio(np.sqrt(s), allowed).max() for s in (fit.run_variance, fit.plain_variance)
        )
        is_exact = learning and (fit.run_variance <= NEARLY_EXACT * fit.plain_variance).all()
        most_asked = goal.least_patience if is_exact else patience
        target_runs = max(target_runs, SURPRISE * left, min(SURPRISE * plain, most_asked))
        is_lenient |= most_asked < min(3 * OUTLIER * plain, patience)
        if learning:
            target_runs = max(target_runs, min(3 * OUTLIER * plain, most_asked))
        if by_tolerance and (fit.overlong > 0).any():
            target_runs = max(target_runs, UNSURE_GROWTH * runs)
        excess = np.where(fit.on_step, 0, excess)
        if excess.max() > worst[0]:
            worst = float(excess.max()), fit, int(excess.argmax())

    most, fit, element = worst
    if not by_tolerance:
        most = math.inf
    return Need(
        fit.relations[element],
        variance=fit.predicted[element] / most if most > 0 else math.inf,
        excess=most,
        least_excess=least_excess,
        least_plain_runs=least_plain_runs,
        noise=math.sqrt(2 / fit.dof[element]),
        tail_share=float(fit.tail_share[element]),
        thin=bool(fit.thin[element]),
        overfitted=fit.overfitted[element],
        target_runs=math.ceil(target_runs),
        is_lenient=is_lenient,
    )


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.divide(numerator, denominator, out=np.zeros(len(numerator)), where=denominator > 0)
