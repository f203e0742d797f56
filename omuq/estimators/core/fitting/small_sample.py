"""How far the variance that a group's own samples suggest can be believed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .covariance import ridged_inverse, summed
from .term_estimates import TermEstimates

LARGEST_LEVERAGE = 0.75
#: The most by which a sample is taken to understate the variance of an auxiliary or a surrogate.
#: For ``MLBLUE`` on the variance of exp(z / 2), it takes the real over reported RMSE from 1.32 to
#: 1.06, and the coverage from 0.87 to 0.94.
LARGEST_MISSED_TAIL = 4.0
#: Most samples of a long-tailed output miss its far tail, and understate both the value and the
#: error. The allowance for that is this many times (skewness² + excess kurtosis) / n, at most 1.
#: No rule bounds an unseen tail. ``fit.TAIL_SHARE`` scales this, and has its measured effect.
TAIL_ALLOWANCE = 4.5
#: For a stratified sample: two lengths of tail, and their allowances. For Sobol' points on that
#: variance, they take the ratio from 1.61 to 0.94, and gross misses from 3.5% to 1.0%.
STRATIFIED_ALLOWANCE = (1.4, 3.0), (0.0, 2.4)


class VarianceCorrection(NamedTuple):
    """Of one group's share of the variance, for each element."""

    #: Corrects the share for the weights having been fitted.
    factor: NDArray
    #: The allowance for a tail not yet seen: 0 for a normal sample, about 1 for a long tail.
    tail: NDArray
    dof: NDArray


def correct_variance(
    per_term: TermEstimates,
    group: int,
    coefficients: NDArray,
    weights: NDArray,
    estimates: NDArray,
    jump: NDArray,
) -> VarianceCorrection:
    """Judge a group's share of the variance by its residuals.

    Parameters
    ----------
    coefficients : ndarray, shape (E, S, P)
        Sum the terms of each source.
    weights : ndarray, shape (E, S)
        The group's weight on each source.
    estimates : ndarray, shape (E, S, P)
        The best estimate of each term, less its pooled value.
    jump : ndarray, shape (E,)
        The square of a step that any one auxiliary source may yet take alone.
    """
    present = per_term.member[group]
    pool = np.flatnonzero(per_term.error_pools()[group])
    parts = [
        np.einsum("esp,espn->esn", coefficients[:, per_term.member[g]], per_term.rows[g])
        for g in pool
    ]
    if len(pool) == 1:
        rows = parts[0]
    else:
        shared = [present[per_term.member[g]] for g in pool]
        rows = np.concatenate([part[:, s] for part, s in zip(parts, shared, strict=True)], axis=-1)
    rows -= rows.mean(axis=-1, keepdims=True)
    count, auxiliaries = rows.shape[-1], rows.shape[1] - 1
    residuals = np.einsum("es,esn->en", weights[:, present], rows) if auxiliaries else rows[:, 0]
    seen = np.einsum("en,en->e", residuals, residuals)

    if present[0] and auxiliaries:
        shares = per_term.counts[pool] / per_term.counts[pool].sum()
        gaps = estimates - np.einsum("g,gesp->esp", shares, per_term.deviations[pool])
        shift = (coefficients * gaps).sum(axis=-1)[:, present]
        step = jump * (per_term.units[group] / per_term.counts[group]) ** 2
        residuals = residuals + weights[:, :1] * _hidden_by_fitting(rows, shift[:, 1:], step)

    total = np.einsum("en,en->e", residuals, residuals)
    scale = np.sqrt(np.where(total > 0, total, 1))[:, None]
    third, fourth = _moments(residuals / scale)
    kurtosis = count * fourth
    tail = np.minimum(TAIL_ALLOWANCE * (np.square(third) + np.maximum(fourth - 3 / count, 0)), 1)
    if per_term.units[group] < per_term.counts[group]:
        shares = coefficients[:, present] * (weights[:, present, None] if auxiliaries else 1)
        runs = np.einsum("esp,espn->en", shares, per_term.runs[group])
        tail = np.maximum(tail / 3, stratified_tail(runs, count, total))
    # The relative variance of a sample variance is (kurtosis - 1) / n, and 2 / dof by definition.
    dof = np.minimum(2 * count / np.maximum(kurtosis - 1, 1), max(count - 1 - auxiliaries, 1))
    # Skew also costs coverage. This is the Student's t that matches Hall (1988) at 95%.
    dof = np.minimum(dof, count / np.maximum(0.89 * (count * third**2 + 1.3) - 0.06 * kurtosis, 1))
    factor = np.divide(total, seen, out=np.ones_like(seen), where=seen > 0)
    if present[0] and not per_term.stratified and (present & per_term.here)[1:].sum() > 1:
        factor *= _missed_tail(per_term, coefficients, pool, present) ** tail
    return VarianceCorrection(factor, tail, dof)


def _missed_tail(
    per_term: TermEstimates, coefficients: NDArray, pool: NDArray, present: NDArray
) -> NDArray:
    """The factor on the variance of a group in which auxiliaries vary less than elsewhere.

    Several auxiliaries fit the body of the target closely, and leave mostly its tail.
    """
    own = np.isin(np.arange(len(per_term.member)), pool)
    pools = np.vstack([own, per_term.member.T])
    variances = np.einsum("kess->kes", summed(per_term.covariance(pools), coefficients))
    here, everywhere = variances[0], np.einsum("ses->es", variances[1:])
    ratios = (everywhere / np.where(here > 0, here, np.inf))[:, present].max(axis=1)
    return np.square(ratios.clip(1, LARGEST_MISSED_TAIL))


def _moments(rows: NDArray) -> tuple[NDArray, NDArray]:
    """The sums of the third and the fourth powers."""
    squares = np.square(rows)
    return np.einsum("en,en->e", squares, rows), np.einsum("en,en->e", squares, squares)


def stratified_tail(runs: NDArray, replicates: int, total: NDArray) -> NDArray:
    """The allowance for a stratified sample, whose replicate means have squares of sum ``total``.

    Strata tame all but the last run of a tail in each replicate, so its error may be all tail,
    however many runs there are. A few replicate means cannot show how long that is; the runs can.
    """
    size = min(2 * replicates, runs.shape[-1] // 4)
    ordered = np.partition(runs, [size, -size - 1], axis=-1)
    ends = ordered[:, [size]] - ordered[:, :size], ordered[:, -size:] - ordered[:, [-size - 1]]
    excess = np.where(ends[0].sum(1, keepdims=True) > ends[1].sum(1, keepdims=True), *ends)
    first, second = excess.sum(axis=-1), np.square(excess).sum(axis=-1)
    share = second * (replicates / runs.shape[-1]) ** 2 / np.where(total > 0, total, np.inf)
    # This is 2 for an exponential tail, and grows with the length of the tail.
    length = size * second / np.square(np.where(first > 0, first, np.inf))
    return np.minimum(share, 1) * np.interp(length, *STRATIFIED_ALLOWANCE)


def _hidden_by_fitting(rows: NDArray, shift: NDArray, jump: NDArray) -> NDArray:
    """What to add to each residual, since the weights were fitted on these very samples.

    A control variate reads the regression of the target on its auxiliaries at their true means,
    ``shift`` away from their sample means. The error of that reading comes from leave-one-out
    residuals (the HC3 estimator of MacKinnon and White 1985).
    """
    target, auxiliaries = rows[:, 0], rows[:, 1:]
    # The weights allow for such steps, and so do not lean on small differences between auxiliaries.
    steps = jump[:, None, None] * np.eye(auxiliaries.shape[1])
    solved = ridged_inverse(auxiliaries @ auxiliaries.mT + steps) @ auxiliaries
    slopes = solved @ target[..., None]
    unexplained = target - (slopes.mT @ auxiliaries)[:, 0]
    leverage = np.minimum((solved * auxiliaries).sum(axis=1), LARGEST_LEVERAGE)
    pull = 1 + rows.shape[-1] * (shift[:, None] @ solved)[:, 0]
    return unexplained * (pull / (1 - leverage) - 1)
