"""The estimate of one statistic from all the groups, with its error."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ....statistics.base import Expression, Shape
from ....statistics.chain_rule import flat_rows, flat_terms, linearize
from ....statistics.joint_moments import StandardizedMoment
from ....statistics.probability import Probability
from ....statistics.sample import Sample
from ....statistics.tails import Quantile
from ...portable import portable
from ...request import Request
from ...stopping import Precision
from ..groups import TARGET, Source, linked_counts, target_outputs
from .covariance import (
    deviations,
    floor_residuals,
    pool_variances,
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
SURE_DOF = 40.0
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
    dof: NDArray
    #: The plain runs that would give each model's statistic the same error: (E, models).
    equivalent_runs: NDArray


@dataclass(frozen=True)
class Fit(Precision):
    """A statistic as far as the runs tell it. Each array has one row an element."""

    #: What surrogates leave of ``plain_variance``.
    run_variance: NDArray
    #: Whether the target has shown too few events, or runs of any size, to judge auxiliaries by.
    thin: NDArray
    #: Positive where plain runs are too few for the length of their tail, and more so the longer.
    overlong: NDArray
    #: Whether a quantile's level lies on a step, so that no more runs would place it.
    on_step: NDArray
    #: The runs of the target that differ from its most common value, if it has one.
    varied: NDArray
    #: The sources of a group that gives most of the variance by being too small to fit its weights.
    overfitted: Sequence[Sequence[Source]]
    #: Whether the auxiliaries pushed a term out of its range, and were ignored.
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
    found = _with_unseen_tails(found, evaluations, request.statistic, shape)
    for p, term in enumerate(request.statistic.terms):
        if type(term) is Quantile:
            (name,), groups = term.outputs, evaluations.having(TARGET)
            runs = np.concatenate([g.outputs[TARGET][name][g.succeeded(TARGET)] for g in groups])
            exceedance = functools.partial(_exceedance, evaluations, name, shape)
            if own := invert(
                flat_rows(runs, shape), term.level, exceedance, bool(evaluations.corrector)
            ):
                inverted[p] = own
    if not inverted:
        return found
    terms, errors = found.summary.values[:, 0], found.summary.covariance[:, 0, :, 0]
    terms, errors = substituted(terms, errors, inverted)
    value, gradient = linearize(request.statistic, shape, terms)
    gradient = np.where(np.isfinite(gradient), gradient, 0)
    variance, dof, on_step = found.variance.copy(), found.dof.copy(), found.on_step.copy()
    for own in inverted.values():
        rows = own.elements
        variance[rows] = np.einsum("ep,epq,eq->e", gradient[rows], errors[rows], gradient[rows])
        dof[rows], on_step[rows] = own.dof, on_step[rows] | own.on_step
    variance[~np.isfinite(value)] = np.inf
    return replace(found, value=value, variance=variance, dof=dof, on_step=on_step)


def _with_unseen_tails(
    found: Fit, evaluations: Evaluations, statistic: Expression, shape: Shape
) -> Fit:
    """Most of the error of a high moment may come from runs that the sample lacks.

    With surrogates, the tail stratum has such runs.
    """
    terms = statistic.terms
    if evaluations.corrector or not any(isinstance(own, StandardizedMoment) for own in terms):
        return found
    sample = Sample(target_outputs(evaluations.having(TARGET)))
    own = (term._unseen_variance(sample) for term in terms)
    unseen = flat_terms((0.0 if each is None else each for each in own), shape)
    slopes = linearize(statistic, shape, found.summary.values[:, 0])[1]
    with np.errstate(all="ignore"):
        factor = 1 + np.nan_to_num(
            (slopes**2 * unseen).sum(axis=1) / found.plain_variance, posinf=0
        )
    return replace(
        found,
        variance=found.variance * factor,
        plain_variance=found.plain_variance * factor,
        run_variance=found.run_variance * factor,
    )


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
    per_term = TermEstimates(evaluations, statistic.terms, shape, bare)
    member, counts = per_term.member, per_term.counts
    runs, paired = counts @ member, linked_counts(member, counts)
    equivalent_runs, prior_values, prior_covariance = _aligned(earlier, sources, per_term.pooled)

    _, gradient = linearize(statistic, shape, per_term.pooled[:, 0])
    # Any weights are unbiased. Where the gradient is of no use, fit them to the sum of the terms.
    gradient[~np.isfinite(gradient).all(axis=1)] = 1
    slopes = term_slopes(per_term) if fixed is None else fixed[1]
    coefficients = gradient[:, None] * slopes
    prior = summed(prior_covariance, coefficients)
    covariance = source_covariance(per_term, coefficients)
    if per_term.corrections:
        covariance = floor_residuals(covariance, per_term, coefficients)
    # What controls leave of a variance cannot be set beside the whole of an earlier one.
    if not (per_term.stratified or per_term.corrections):
        covariance, widening = pool_variances(covariance, runs, prior, equivalent_runs)
        prior, prior_covariance = (widening[:, None, None] * c for c in (prior, prior_covariance))
    jump = np.square(gradient * per_term.jumps).sum(axis=1)
    unseen = (jump[:, None] / paired)[..., None] * np.eye(len(sources))
    relations = relate(covariance + unseen * (paired / runs), prior, equivalent_runs > 0, paired)
    weights, predicted = best_weights(relations, member, per_term.equivalent_runs, paired)
    if per_term.stratified:
        _, predicted = best_weights(relations, member, counts, paired)
    weighting = fixed or (weights, slopes)
    weights = weighting[0].copy()

    inputs = np.concatenate([per_term.deviations, prior_values[None]]) * slopes
    estimates = np.einsum("gets,gesp->etp", weights, inputs) / slopes
    lowest, highest = np.array([term.bounds for term in statistic.terms]).T
    controlled = per_term.pooled[:, 0] + estimates[:, 0]
    uncontrolled = ((controlled < lowest) | (controlled > highest)).any(axis=1)
    if uncontrolled.any() and per_term.corrections and bare is None:
        return _linear_fit(evaluations, request, shape, earlier, fixed=None, bare=uncontrolled)
    if uncontrolled.any():
        weights[:, uncontrolled, 0] = estimates[uncontrolled, 0] = 0
        weights[:-1, uncontrolled, 0, 0] = (counts * member[:, 0] / paired[0])[:, None]
    values = per_term.pooled + estimates

    value, gradient = linearize(statistic, shape, values[:, 0])
    defined = np.isfinite(gradient)
    gradient = np.where(defined, gradient, 0)
    here = sum(not source.at_neighbour for source in sources)
    run_variance = plain_variance = covariance[:, 0, 0]
    if per_term.stratified or per_term.corrections:
        run_variance, plain_variance = per_term.run_variances(gradient)
    unexplained = np.minimum(run_variance / np.where(plain_variance > 0, plain_variance, 1), 1)
    tail_shares = _tail_shares(per_term, request, unexplained)
    parts, dofs, factors = error_parts(
        per_term, weights, slopes, gradient, estimates, prior_covariance, tail_shares
    )
    dofs[EARLIER] = np.inf if earlier is None else earlier.dof
    shares = np.einsum("ep,gepq,eq->ge", gradient, parts[:, :, 0, :, 0], gradient).clip(min=0)
    variance, errors = shares.sum(axis=0), parts.sum(axis=0)
    if per_term.corrections:
        rounding = np.square(ROUNDING * (np.abs(value) + np.sqrt(plain_variance)))
        variance = np.where(plain_variance > 0, np.maximum(variance, rounding), variance)
    # The root of a variance of exactly 0 has an infinite slope, and still no error.
    defined |= np.diagonal(errors[:, 0, :, 0], axis1=1, axis2=2) == 0
    scale_dof = min(term.degrees_of_freedom(per_term.successes) for term in statistic.terms)
    fractions = shares / np.where(variance > 0, variance, 1)
    dof = 1 / np.clip((np.square(fractions) / dofs).sum(axis=0) + 1 / scale_dof, 1e-12, 1)

    overlong = np.full(len(value), -np.inf)
    is_plain = len(sources) == 1 and not (per_term.stratified or per_term.corrections)
    if is_plain and not all(term._is_bounded for term in statistic.terms):
        own = dof < SURE_DOF
        influence = np.einsum("ep,epn->en", gradient[own], per_term.runs[0][own, 0])
        overlong[own] = excess_shape(influence)

    slope = _typical(per_term, slopes, gradient)
    scale = deviations(covariance)
    source_errors = summed(errors.reshape(prior_covariance.shape), coefficients)
    equivalent_runs = _equivalent_runs(covariance, source_errors)[:, :here]
    if per_term.corrections:
        equivalent_runs[:, 0] *= plain_variance / np.square(scale[:, 0])
        equivalent_runs[:, 1:] = 0
    return Fit(
        value,
        np.where(defined.all(axis=1) & np.isfinite(value), variance, np.inf),
        dof,
        plain_variance,
        run_variance,
        thin=(plain_variance * paired[0] <= 6 * jump) | per_term.has_lone_run(gradient),
        overlong=overlong,
        on_step=np.zeros(len(value), dtype=bool),
        varied=per_term.varied(),
        overfitted=[
            evaluations.groups[row.argmax()].sources if row.any() else ()
            for row in ((factors > OVERFIT) & (shares[: len(counts)] > variance / 2)).T
        ],
        uncontrolled=uncontrolled if bare is None else uncontrolled | bare,
        correlations=np.sign(slope) * (covariance[:, 0] / (scale[:, :1] * scale)).clip(-1, 1),
        weights=slope * _control_weights(per_term, weights),
        surrogate_correlations=_over_terms(per_term, gradient, "correlations"),
        surrogate_weights=_over_terms(per_term, gradient, "weights"),
        reused=fractions[EARLIER],
        referenced=fractions[REFERENCE],
        tail_share=fractions[TAIL],
        relations=relations,
        predicted=predicted,
        summary=Summary(
            tuple(source.model for source in sources[:here]),
            values[:, :here],
            errors[:, :here, :, :here].copy(),
            dof,
            equivalent_runs,
        ),
        weighting=weighting,
    )


def _aligned(
    earlier: Summary | None, sources: Sequence[Source], pooled: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Of the earlier estimates: their equivalent runs, values less ``pooled``, and covariance."""
    size, count, terms = pooled.shape
    equivalent_runs, values = np.zeros((size, count)), np.zeros_like(pooled)
    covariance = np.zeros((size, count, terms, count, terms))
    if earlier is not None:
        ours = [s for s, at in enumerate(sources) if at.at_neighbour and at.model in earlier.models]
        theirs = [earlier.models.index(sources[s].model) for s in ours]
        equivalent_runs[:, ours] = earlier.equivalent_runs[:, theirs]
        values[:, ours] = earlier.values[:, theirs] - pooled[:, ours]
        for s, model in zip(ours, theirs, strict=True):
            covariance[:, s][:, :, ours] = earlier.covariance[:, model][:, :, theirs]
    return equivalent_runs, values, covariance.reshape(size, count * terms, -1)


def _equivalent_runs(sample: NDArray, error: NDArray) -> NDArray:
    """The variance of one run over that of the estimate, (E, S); 0 where either is unknown."""
    each, total = (np.diagonal(covariance, axis1=1, axis2=2) for covariance in (sample, error))
    usable = (total > 0) & np.isfinite(error).all(axis=(1, 2))[:, None]
    return np.divide(each, total, out=np.zeros(each.shape), where=usable)


def _tail_shares(per_term: TermEstimates, request: Request, unexplained: NDArray) -> NDArray:
    """The share that a long tail adds to each group's variance: (G, E)."""
    shares = np.where(per_term.member.sum(axis=1) > 1, RESIDUAL_TAIL, 1)[:, None]
    if per_term.corrections:
        # Surrogates have an allowance of their own for what they explain.
        shares = np.minimum(shares, np.sqrt(unexplained))
    shares = shares.clip(max=max(term._open_tail for term in request.statistic.terms))
    return shares * (STOPPED_TAIL_SHARE if request.has_tolerance else TAIL_SHARE)


def _control_weights(per_term: TermEstimates, weights: NDArray) -> NDArray:
    """Ng's alpha for each model at the design, and his gamma for each at the neighbour: (E, S)."""
    member, here = per_term.member, per_term.here
    runs = per_term.counts @ member
    # Alpha multiplies the mean of all a model's runs, less that of those shared with dearer models.
    shared = member & (member[:, :1] | (member @ (here[:, None] & (runs[:, None] < runs))))
    unshared = 1 - per_term.counts @ shared / runs
    alpha = -np.einsum("gs,ges->es", shared, weights[:-1, :, 0])
    return np.where(here, alpha / np.where(unshared > 0, unshared, 1), weights[-1, :, 0])


def _over_terms(per_term: TermEstimates, gradient: NDArray, field: str) -> NDArray:
    """A field of the target's corrections, averaged over the terms: (E, controls)."""
    if not per_term.corrections:
        return np.empty((len(gradient), 0))
    by_term = np.stack([getattr(each, field).T for each in per_term.corrections[0]], axis=-1)
    return _typical(per_term, by_term, gradient)


def _typical(per_term: TermEstimates, slopes: NDArray, gradient: NDArray) -> NDArray:
    """Slopes, (E, S, P), averaged over the terms by their share of the error: (E, S)."""
    if slopes.shape[2] == 1:
        return slopes[..., 0]
    shares = np.square(gradient) * per_term.runs[0][:, 0].var(axis=-1) + np.finfo(float).tiny
    return np.einsum("esp,ep->es", slopes, shares / shares.sum(axis=1, keepdims=True))
