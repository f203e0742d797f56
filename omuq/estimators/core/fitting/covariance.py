"""How the sources vary together, for one statistic."""

import numpy as np
from numpy.typing import NDArray

from .term_estimates import TermEstimates

#: Added to correlation matrices, so that equal or constant sources leave them invertible.
RIDGE = 1e-9
SMALLEST_CORRELATION = 0.05
#: A sample is thin in a combination of sources if it shows under this share of its variance.
THIN_SHARE = 0.4
LARGER_POOL = 1.5
#: The least that an auxiliary's surrogates are taken to leave of it, over what the target's leave.
SMALLEST_RESIDUAL = 0.2


def term_slopes(per_term: TermEstimates) -> NDArray:
    """The slope of each term of the target on the same term of each source: (E, S, P).

    Scaled by these, an auxiliary's terms can be summed as the target's are, and one weight serves
    for them all. No slope is zero, so that its own terms can be recovered.
    """
    size, sources, terms = per_term.pooled.shape
    if sources == 1:
        return np.ones((size, 1, terms))
    with_target = np.eye(sources, dtype=bool)
    with_target[:, 0] = True
    pairs = per_term.covariance(per_term.pools(with_target))
    pairs = pairs.reshape(sources, size, sources, terms, sources, terms)
    own, cross = np.einsum("sespsp->esp", pairs), np.einsum("sepsp->esp", pairs[:, :, 0])
    target = np.einsum("sepp->esp", pairs[:, :, 0, :, 0])
    varies = (own > 0) & (target > 0)
    own, target = np.sqrt(np.where(varies, own, 1)), np.sqrt(np.where(varies, target, 1))
    correlation = np.where(varies, cross / (own * target), 1)
    floored = np.copysign(np.maximum(np.abs(correlation), SMALLEST_CORRELATION), correlation)
    return floored * target / own


def summed(covariance: NDArray, coefficients: NDArray) -> NDArray:
    """From (..., E, S·P, S·P) to (..., E, S, S): each source's terms times (E, S, P), summed."""
    _, sources, terms = coefficients.shape
    blocks = covariance.reshape(*covariance.shape[:-2], sources, terms, sources, terms)
    return np.einsum("esp,...esprq,erq->...esr", coefficients, blocks, coefficients)


def source_covariance(per_term: TermEstimates, coefficients: NDArray) -> NDArray:
    """The covariance between sources of one run's summed influence values: (E, S, S).

    Each source is regressed on those that have more runs, over the samples that have them all
    (Anderson 1957). That uses the runs of the cheap sources in full and, unlike covariances taken
    pair by pair, always gives a valid matrix. In a multilevel chain only the pilot has them all, so
    the regression on a source's usual partners is then mended from their own, larger groups.
    """
    sources = coefficients.shape[1]
    order = np.argsort(per_term.counts @ per_term.member, kind="stable")[::-1]
    rank, member = np.argsort(order), per_term.member[:, order]
    pools = per_term.pools(rank <= np.arange(sources)[:, None])
    samples = summed(per_term.covariance(pools), coefficients)[..., order[:, None], order]
    covariance = np.maximum(samples[0], 0)
    for k, count in enumerate(pools[1:] @ per_term.units, start=1):
        _regress(covariance, k, np.arange(k), samples[k], count)
        shared = member[:, k] & member[:, :k].any(axis=1)
        partners = np.flatnonzero(member[np.argmax(per_term.units * shared), :k])
        pool = np.logical_and.reduce(member[:, [*partners, k]], axis=1)
        if pool @ per_term.units >= LARGER_POOL * count:
            sample = summed(per_term.covariance(pool[None]), coefficients)[0]
            _mend(covariance, k, partners, sample[:, order[:, None], order], pool @ per_term.units)
    return covariance[:, rank[:, None], rank]


def _regress(covariance: NDArray, k: int, on: NDArray, sample: NDArray, count: int) -> NDArray:
    """Fill in source k from its regression on others. Returns the variance left unexplained."""
    block = slice(None), on[:, None], on
    slopes = _cautious_slopes(sample[block], sample[:, on, k, None], covariance[block])
    unexplained = sample[:, k, k] - (sample[:, k, on][:, None] @ slopes)[:, 0, 0]
    unexplained = np.maximum(unexplained, 0) * (count - 1) / max(count - 1 - len(on), 1)
    cross = covariance[:, :k, on] @ slopes
    covariance[:, :k, k] = covariance[:, k, :k] = cross[..., 0]
    covariance[:, k, k] = np.maximum((slopes.mT @ cross[:, on])[:, 0, 0], 0) + unexplained
    return unexplained


def _mend(covariance: NDArray, k: int, on: NDArray, sample: NDArray, count: int) -> None:
    """Replace the regression of source k on some others, and keep its residual's correlations."""
    slopes = ridged_inverse(covariance[:, on[:, None], on]) @ covariance[:, on, k, None]
    beyond = covariance[:, :k, k] - (covariance[:, :k, on] @ slopes)[..., 0]
    before = covariance[:, k, k] - (covariance[:, k, on][:, None] @ slopes)[:, 0, 0]
    after = _regress(covariance, k, on, sample, count)
    # A residual that has grown shows something that the few samples of all sources had missed.
    beyond *= np.sqrt(np.minimum(after / np.where(before > 0, before, np.inf), 1))[:, None]
    beyond[:, on] = 0
    covariance[:, :k, k] += beyond
    covariance[:, k, :k] += beyond


def _cautious_slopes(sample: NDArray, cross: NDArray, whole: NDArray) -> NDArray:
    """Regression slopes, (E, k, 1), that can be carried from a sample to the ``whole`` covariance.

    Regressors that happen to agree on the sample, and differ elsewhere, get huge opposite slopes.
    So start from the best single one, and lean on a combination only as far as the sample shows it.
    """
    if sample.shape[-1] == 1:
        return ridged_inverse(sample) @ cross
    own, scale = deviations(sample), deviations(whole)
    best = np.abs(cross[..., 0] / own).argmax(axis=1)[:, None] == np.arange(own.shape[1])
    first = np.where(best[..., None], cross / np.square(own)[..., None], 0)
    identity = np.eye(own.shape[1], dtype=bool)
    sizes, parts = np.linalg.eigh(np.where(identity, 1, whole / outer(scale)))
    whiten = parts.mT / np.sqrt(sizes.clip(min=RIDGE))[..., None] / scale[:, None]
    shown, directions = np.linalg.eigh(whiten @ sample @ whiten.mT)
    usual = np.square(own / scale).min(axis=1, keepdims=True)
    axes = whiten.mT @ directions
    along = axes.mT @ (cross - sample @ first) / np.maximum(shown, THIN_SHARE * usual)[..., None]
    return first + axes @ along


def floor_residuals(covariance: NDArray, per_term: TermEstimates, coefficients: NDArray) -> NDArray:
    """Keep an auxiliary whose surrogate leaves very little from being magnified to fit the target.

    What little is left has a long tail, which a large weight would bring into the estimate.
    """
    plain = (np.square(coefficients) * per_term.plain_variances).sum(axis=-1)
    variances = np.diagonal(covariance, axis1=1, axis2=2)
    share = variances[:, :1] / np.where(plain[:, :1] > 0, plain[:, :1], np.inf)
    missing = np.maximum(SMALLEST_RESIDUAL * share * plain - variances, 0)
    return covariance + missing[..., None] * np.eye(plain.shape[1])


def pool_variances(
    covariance: NDArray, counts: NDArray, prior: NDArray, equivalent_runs: NDArray
) -> tuple[NDArray, NDArray]:
    """Bring the runs at the neighbour, old and new, to one variance.

    A sample that misses a long tail is too low and too narrow at once. Weighted by their own
    variances, such samples would outvote those that meet the tail.

    Parameters
    ----------
    covariance, prior : ndarray, shape (E, S, S)
        Of one new sample, and of the earlier estimates.
    counts, worth : ndarray, shapes (S,) and (E, S)
        The new runs of each source, and the runs that its earlier estimate is worth.

    Returns
    -------
    The corrected ``covariance``, and the factor for ``prior``, of shape (E,).
    """
    if not equivalent_runs.any():
        return covariance, np.ones(len(equivalent_runs))
    elements, best = np.arange(len(equivalent_runs)), equivalent_runs.argmax(axis=1)
    runs, column = equivalent_runs[elements, best], covariance[elements, best]
    seen, earlier = column[elements, best], prior[elements, best, best]
    usable = (runs > 0) & (seen > 0) & (earlier > 0)
    seen = np.where(usable, seen, 1)
    earlier = np.where(usable, earlier, 1) * np.where(usable, runs, 1)
    pooled = seen + (earlier - seen) * runs / (runs + counts[best])
    change = outer(column / seen[:, None]) * (pooled - seen)[:, None, None]
    return covariance + change, pooled / earlier


def deviations(covariance: NDArray) -> NDArray:
    """The roots of the diagonal, with 1 for a constant, so that they can be divided by."""
    variances = np.diagonal(covariance, axis1=-2, axis2=-1)
    return np.sqrt(np.where(variances > 0, variances, 1))


def outer(vectors: NDArray) -> NDArray:
    """The outer product of each vector with itself."""
    return vectors[..., :, None] * vectors[..., None, :]


def ridged_inverse(covariance: NDArray) -> NDArray:
    """The inverse of covariance matrices that may be singular or badly scaled."""
    scales = outer(deviations(covariance))
    identity = np.eye(covariance.shape[-1], dtype=bool)
    return np.linalg.inv(np.where(identity, 1 + RIDGE, covariance / scales)) / scales
