"""The estimate of one statistic from all the groups, with its error."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ....statistics.base import Expression, Shape
from ....statistics.chain_rule import flat_rows, linearize
from ....statistics.probability import Probability
from ....statistics.tails import Quantile
from ...portable import portable
from ...request import Request
from ...stopping import Precision
from ..groups import TARGET, Source, linked_counts
from .covariance import (
    deviations,
    floor_residuals,
    pool_spreads,
    source_covariance,
    summed,
    term_slopes,
)
from .errors import EARLIER, REFERENCE, TAIL, error_parts
from .evaluations import Evaluations
from .inversion import invert, substituted
from .long_tails import excess_shape
from .term_estimates import TermEstimates
from .weights import Relations, best_weights, relate

#: The share that a long tail adds to a variance, with a fixed number of runs and with a tolerance.
#: A tolerance stops the sampling soonest where the tail has been missed.
#: On the variance of exp(z / 2), the second takes the real over reported RMSE from 1.47 to 1.09,
#: and the first takes gross misses from 1.5% to 1.0% at a budget of 200.
TAIL_SHARE, STOPPED_TAIL_SHARE = 0.25, 1.2
#: What control variates leave of a tail bears less on that, and gets this much of the allowance.
#: For ``Multifidelity`` on that variance, it takes the ratio from 1.19 to 1.11.
RESIDUAL_TAIL = 0.35
#: A group's weights rest on too few samples if fitting them multiplies its variance by this.
OVERFIT = 3.0
#: With so many degrees of freedom an error is true whatever the tail.
SURE_FREEDOM = 40.0
#: The least error of a statistic whose surrogate is exact, over its size.
ROUNDING = 2e-15


@dataclass(frozen=True)
class Summary:
    """The terms of a statistic for each model at one design: all that a later design reuses."""

    models: tuple[int, ...]
    #: (E, models, P)
    values: NDArray
    #: Of the errors of the values: (E, models, P, models, P).
    covariance: NDArray
    #: (E,)
    freedom: NDArray
    #: The plain runs that would give each model's statistic the same error: (E, models).
    worth: NDArray


@dataclass(frozen=True)
class Fit(Precision):
    """A statistic as far as the runs tell it. Each array has one row an element."""

    #: What surrogates leave of ``plain_spread``.
    spread: NDArray
    #: Whether the target has shown too few events, or runs of any size, to judge a helper by.
    thin: NDArray
    #: Positive where plain runs are too few for the length of their tail, and more so the longer.
    overlong: NDArray
    #: Whether a quantile's level lies on a step, so that no more runs would place it.
    on_step: NDArray
    #: The runs of the target that differ from its most common value, if it has one.
    varied: NDArray
    #: The sources of a group that gives most of the variance by being too small to fit its weights.
    overfitted: Sequence[Sequence[Source]]
    #: Whether the helpers pushed a term out of its range, and were ignored.
    uncontrolled: NDArray
    #: With the target, and the control weight, for each source of the pilot.
    correlations: NDArray
    weights: NDArray
    #: The same for each surrogate.
    surrogate_correlations: NDArray
    surrogate_weights: NDArray
    #: The shares of ``variance`` due to the earlier estimates, the reference sample and the tail
    #: stratum.
    reused: NDArray
    referenced: NDArray
    tail_share: NDArray
    relations: Relations
    #: The variance that ``relations`` predicts for the present counts, in its units.
    predicted: NDArray
    summary: Summary
    #: The groups' weights and the terms' slopes, for another design to take as ``fixed``.
    weighting: tuple[NDArray, NDArray]


def summary_key(statistic: Expression, shape: Shape) -> Hashable:
    """Equal for statistics that can use each other's summaries."""
    return portable((tuple(term.key for term in statistic.terms), shape))


def fit(
    evaluations: Evaluations,
    request: Request,
    shape: Shape,
    earlier: Summary | None,
    fixed: tuple[NDArray, NDArray] | None = None,
) -> Fit:
    """Estimate a statistic, given the ``earlier`` summary of it at the neighbour.

    No weights are fitted if they are ``fixed``.
    """
    found, inverted = _linear_fit(evaluations, request, shape, earlier, fixed), {}
    for p, term in enumerate(request.statistic.terms):
        if type(term) is Quantile:
            (name,), groups = term.outputs, evaluations.having(TARGET)
            runs = np.concatenate([g.outputs[TARGET][name][g.succeeded(TARGET)] for g in groups])
            exceedance = functools.partial(_exceedance, evaluations, name, shape)
            if own := invert(flat_rows(runs, shape), term.level, exceedance):
                inverted[p] = own
    if not inverted:
        return found
    terms, errors = found.summary.values[:, 0], found.summary.covariance[:, 0, :, 0]
    terms, errors = substituted(terms, errors, inverted)
    value, gradient = linearize(request.statistic, shape, terms)
    gradient = np.where(np.isfinite(gradient), gradient, 0)
    variance, freedom, on_step = found.variance.copy(), found.freedom.copy(), found.on_step.copy()
    for own in inverted.values():
        rows = own.elements
        variance[rows] = np.einsum("ep,epq,eq->e", gradient[rows], errors[rows], gradient[rows])
        freedom[rows], on_step[rows] = own.freedom, on_step[rows] | own.on_step
    variance[~np.isfinite(value)] = np.inf
    return replace(found, value=value, variance=variance, freedom=freedom, on_step=on_step)


def _exceedance(
    evaluations: Evaluations, name: str, shape: Shape, thresholds: NDArray
) -> tuple[NDArray, NDArray]:
    """The chances that an output passes rows of flat thresholds, and their RMSE."""
    limits = thresholds.reshape(len(thresholds), *shape)
    request = Request(name, Probability(name, above=limits))
    found = _linear_fit(evaluations, request, limits.shape, None, None)
    return found.value.reshape(thresholds.shape), np.sqrt(found.variance).reshape(thresholds.shape)


def _linear_fit(
    evaluations: Evaluations,
    request: Request,
    shape: Shape,
    earlier: Summary | None,
    fixed: tuple[NDArray, NDArray] | None,
    bare: NDArray | None = None,
) -> Fit:
    """The fit by influence values. The elements marked ``bare`` do without the surrogates."""
    statistic, sources = request.statistic, evaluations.groups[0].sources
    readings = TermEstimates(evaluations, statistic.terms, shape, bare)
    member, counts = readings.member, readings.counts
    runs, paired = counts @ member, linked_counts(member, counts)
    worth, prior_values, prior_covariance = _aligned(earlier, sources, readings.pooled)

    _, gradient = linearize(statistic, shape, readings.pooled[:, 0])
    # Any weights are unbiased. Where the gradient is of no use, fit them to the sum of the terms.
    gradient[~np.isfinite(gradient).all(axis=1)] = 1
    slopes = term_slopes(readings) if fixed is None else fixed[1]
    coefficients = gradient[:, None] * slopes
    prior = summed(prior_covariance, coefficients)
    covariance = source_covariance(readings, coefficients)
    if readings.corrections:
        covariance = floor_residuals(covariance, readings, coefficients)
    # What controls leave of a spread cannot be set beside the whole of an earlier one.
    if not (readings.stratified or readings.corrections):
        covariance, widening = pool_spreads(covariance, runs, prior, worth)
        prior, prior_covariance = (widening[:, None, None] * c for c in (prior, prior_covariance))
    jump = np.square(gradient * readings.jumps).sum(axis=1)
    unseen = (jump[:, None] / paired)[..., None] * np.eye(len(sources))
    relations = relate(
        covariance + unseen * (paired / runs),
        prior,
        worth > 0,
        paired,
    )
    weights, predicted = best_weights(relations, member, readings.worth, paired)
    if readings.stratified:
        _, predicted = best_weights(relations, member, counts, paired)
    weighting = fixed or (weights, slopes)
    weights = weighting[0].copy()

    inputs = np.concatenate([readings.deviations, prior_values[None]]) * slopes
    estimates = np.einsum("gets,gesp->etp", weights, inputs) / slopes
    lowest, highest = np.array([term.bounds for term in statistic.terms]).T
    controlled = readings.pooled[:, 0] + estimates[:, 0]
    uncontrolled = ((controlled < lowest) | (controlled > highest)).any(axis=1)
    if uncontrolled.any() and readings.corrections and bare is None:
        return _linear_fit(evaluations, request, shape, earlier, fixed=None, bare=uncontrolled)
    if uncontrolled.any():
        weights[:, uncontrolled, 0] = estimates[uncontrolled, 0] = 0
        weights[:-1, uncontrolled, 0, 0] = (counts * member[:, 0] / paired[0])[:, None]
    values = readings.pooled + estimates

    value, gradient = linearize(statistic, shape, values[:, 0])
    defined = np.isfinite(gradient)
    gradient = np.where(defined, gradient, 0)
    here = sum(not source.at_neighbour for source in sources)
    spread = plain_spread = covariance[:, 0, 0]
    if readings.stratified or readings.corrections:
        spread, plain_spread = readings.spreads(gradient)
    unexplained = np.minimum(spread / np.where(plain_spread > 0, plain_spread, 1), 1)
    tail_shares = _tail_shares(readings, request, unexplained)
    parts, freedoms, factors = error_parts(
        readings, weights, slopes, gradient, estimates, prior_covariance, tail_shares
    )
    freedoms[EARLIER] = np.inf if earlier is None else earlier.freedom
    shares = np.einsum("ep,gepq,eq->ge", gradient, parts[:, :, 0, :, 0], gradient).clip(min=0)
    variance, errors = shares.sum(axis=0), parts.sum(axis=0)
    if readings.corrections:
        rounding = np.square(ROUNDING * (np.abs(value) + np.sqrt(plain_spread)))
        variance = np.where(plain_spread > 0, np.maximum(variance, rounding), variance)
    # The root of a variance of exactly 0 has an infinite slope, and still no error.
    defined |= np.diagonal(errors[:, 0, :, 0], axis1=1, axis2=2) == 0
    scale_freedom = min(term.degrees_of_freedom(readings.successes) for term in statistic.terms)
    uncertainty = (np.square(shares / np.where(variance > 0, variance, 1)) / freedoms).sum(axis=0)
    freedom = 1 / np.clip(uncertainty + 1 / scale_freedom, 1e-12, 1)

    total = np.where(variance > 0, variance, 1)
    overlong = np.full(len(value), -np.inf)
    is_plain = len(sources) == 1 and not (readings.stratified or readings.corrections)
    if is_plain and not all(term._is_bounded for term in statistic.terms):
        own = freedom < SURE_FREEDOM
        overlong[own] = excess_shape(
            np.einsum("ep,epn->en", gradient[own], readings.runs[0][own, 0])
        )

    slope = _typical(readings, slopes, gradient)
    scale = deviations(covariance)
    source_errors = summed(errors.reshape(prior_covariance.shape), coefficients)
    worth = _worth(covariance, source_errors)[:, :here]
    if readings.corrections:
        worth[:, 0] *= plain_spread / np.square(scale[:, 0])
        worth[:, 1:] = 0
    return Fit(
        value,
        np.where(defined.all(axis=1) & np.isfinite(value), variance, np.inf),
        freedom,
        plain_spread,
        spread,
        thin=(plain_spread * paired[0] <= 6 * jump) | readings.has_lone_run(gradient),
        overlong=overlong,
        on_step=np.zeros(len(value), dtype=bool),
        varied=readings.varied(),
        overfitted=[
            evaluations.groups[row.argmax()].sources if row.any() else ()
            for row in ((factors > OVERFIT) & (shares[: len(counts)] > variance / 2)).T
        ],
        uncontrolled=uncontrolled if bare is None else uncontrolled | bare,
        correlations=np.sign(slope) * (covariance[:, 0] / (scale[:, :1] * scale)).clip(-1, 1),
        weights=slope * _control_weights(readings, weights),
        surrogate_correlations=_over_terms(readings, gradient, "correlations"),
        surrogate_weights=_over_terms(readings, gradient, "weights"),
        reused=shares[EARLIER] / total,
        referenced=shares[REFERENCE] / total,
        tail_share=shares[TAIL] / total,
        relations=relations,
        predicted=predicted,
        summary=Summary(
            tuple(source.model for source in sources[:here]),
            values[:, :here],
            errors[:, :here, :, :here].copy(),
            freedom,
            worth,
        ),
        weighting=weighting,
    )


def _aligned(
    earlier: Summary | None, sources: Sequence[Source], pooled: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """The worth of each source's earlier estimate; those, less ``pooled``; and their covariance."""
    size, count, terms = pooled.shape
    worth, values = np.zeros((size, count)), np.zeros_like(pooled)
    covariance = np.zeros((size, count, terms, count, terms))
    if earlier is not None:
        ours = [s for s, at in enumerate(sources) if at.at_neighbour and at.model in earlier.models]
        theirs = [earlier.models.index(sources[s].model) for s in ours]
        worth[:, ours] = earlier.worth[:, theirs]
        values[:, ours] = earlier.values[:, theirs] - pooled[:, ours]
        for s, model in zip(ours, theirs, strict=True):
            covariance[:, s][:, :, ours] = earlier.covariance[:, model][:, :, theirs]
    return worth, values, covariance.reshape(size, count * terms, -1)


def _worth(sample: NDArray, error: NDArray) -> NDArray:
    """The variance of one run over that of the estimate, (E, S); 0 where either is unknown."""
    each, total = (np.diagonal(covariance, axis1=1, axis2=2) for covariance in (sample, error))
    usable = (total > 0) & np.isfinite(error).all(axis=(1, 2))[:, None]
    return np.divide(each, total, out=np.zeros(each.shape), where=usable)


def _tail_shares(readings: TermEstimates, request: Request, unexplained: NDArray) -> NDArray:
    """The share that a long tail adds to each group's variance: (G, E)."""
    shares = np.where(readings.member.sum(axis=1) > 1, RESIDUAL_TAIL, 1)[:, None]
    if readings.corrections:
        # Surrogates have an allowance of their own for what they explain.
        shares = np.minimum(shares, np.sqrt(unexplained))
    shares = shares.clip(max=max(term._open_tail for term in request.statistic.terms))
    return shares * (STOPPED_TAIL_SHARE if request.has_tolerance else TAIL_SHARE)


def _control_weights(readings: TermEstimates, weights: NDArray) -> NDArray:
    """Ng's alpha for each model at the design, and his gamma for each at the neighbour: (E, S)."""
    member, here = readings.member, readings.here
    runs = readings.counts @ member
    # Alpha multiplies the mean of all a model's runs, less that of those shared with dearer models.
    shared = member & (member[:, :1] | (member @ (here[:, None] & (runs[:, None] < runs))))
    unshared = 1 - readings.counts @ shared / runs
    alpha = -np.einsum("gs,ges->es", shared, weights[:-1, :, 0])
    return np.where(here, alpha / np.where(unshared > 0, unshared, 1), weights[-1, :, 0])


def _over_terms(readings: TermEstimates, gradient: NDArray, field: str) -> NDArray:
    """A field of the target's corrections, averaged over the terms: (E, controls)."""
    if not readings.corrections:
        return np.empty((len(gradient), 0))
    by_term = np.stack([getattr(each, field).T for each in readings.corrections[0]], axis=-1)
    return _typical(readings, by_term, gradient)


def _typical(readings: TermEstimates, slopes: NDArray, gradient: NDArray) -> NDArray:
    """Slopes, (E, S, P), averaged over the terms by their share of the error: (E, S)."""
    if slopes.shape[2] == 1:
        return slopes[..., 0]
    shares = np.square(gradient) * readings.runs[0][:, 0].var(axis=-1) + np.finfo(float).tiny
    return np.einsum("esp,ep->es", slopes, shares / shares.sum(axis=1, keepdims=True))
