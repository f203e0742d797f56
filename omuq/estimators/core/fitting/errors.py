"""The error of the estimated terms, part by part."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....inputs.samplers import REPLICATES
from .small_sample import correct_variance
from .term_estimates import TermEstimates

#: The degrees of freedom of an event that is assumed once and was never seen: those of the
#: chi-square that bounds a Poisson count of zero.
JUMP_DOF = 2.0
#: Those of the allowance for where no run has tried the surrogates.
UNTRIED_DOF = 1.0
#: The places of the parts that follow those of the groups.
TAIL, REFERENCE, UNTRIED, EARLIER, JUMPS = range(-5, 0)


class Errors(NamedTuple):
    """One part for each group, and five more.

    Those are for the tail stratum, for the sampled means of controls, for where controls are
    untried, for the earlier estimates, and for unseen jumps.
    """

    #: The covariance of all the terms: (G + 5, E, S, P, S, P).
    parts: NDArray
    #: (G + 5, E)
    dofs: NDArray
    #: The factor by which fitting the weights widened each group's part: (G, E).
    factors: NDArray


def error_parts(
    per_term: TermEstimates,
    weights: NDArray,
    slopes: NDArray,
    gradient: NDArray,
    estimates: NDArray,
    prior_covariance: NDArray,
    tail_shares: NDArray,
) -> Errors:
    """Sum the error from each group's own residuals, under the weights that were used."""
    size, sources, terms = slopes.shape
    pools = per_term.error_pools()
    count, width = len(pools), sources * terms
    samples = per_term.covariance(pools) / per_term.equivalent_runs[:, None, None, None]
    dofs = np.full((count + 5, size), JUMP_DOF)
    factors = np.empty((count, size))
    coefficients = gradient[:, None] * slopes
    jump = np.square(gradient * per_term.jumps).sum(axis=1)
    for g in range(count):
        factors[g], tail, dofs[g] = correct_variance(
            per_term, g, coefficients, weights[g, :, 0], estimates, jump
        )
        samples[g] *= (factors[g] * (1 + tail * tail_shares[g]))[:, None, None]
    maps = np.einsum("gets,etp,esp,pq->getpsq", weights, 1 / slopes, slopes, np.eye(terms))
    maps = maps.reshape(len(weights), size, width, width)
    parts = np.zeros((count + 5, size, width, width))
    mapped = maps @ np.concatenate([samples, prior_covariance[None]]) @ maps.mT
    parts[:count], parts[EARLIER] = mapped[:-1], mapped[-1]

    if corrections := [each for by_term in per_term.corrections for each in by_term]:
        for place, errors in (
            (REFERENCE, np.stack([each.reference_errors.T for each in corrections], axis=1)),
            (UNTRIED, np.stack([each.untried_errors.T for each in corrections], axis=1)),
        ):
            parts[place] = errors @ errors.mT
        dofs[REFERENCE], dofs[UNTRIED] = REPLICATES - 1, UNTRIED_DOF
        for s, by_term in enumerate(per_term.corrections):
            if rows := max(len(each.tail_errors) for each in by_term):
                errors = np.zeros((size, terms, rows))
                for p, each in enumerate(by_term):
                    errors[:, p, : len(each.tail_errors)] = each.tail_errors.T
                own = slice(s * terms, (s + 1) * terms)
                parts[TAIL, :, own, own] = errors @ errors.mT
                if s == 0:
                    dofs[TAIL] = _dof(np.einsum("ep,epn->en", gradient, errors))

    # One more sample in each pool, on which one source jumps and the others do not.
    rarity = 1 / (per_term.counts * (per_term.pools(per_term.member) @ per_term.counts))
    reach = np.einsum("g,get->et", rarity, np.square(weights[:-1]).max(axis=-1))
    unseen = reach[..., None] * np.square(per_term.jumps[:, None] / slopes)
    parts[JUMPS] = unseen.reshape(size, width, 1) * np.eye(width)
    return Errors(parts.reshape(-1, size, sources, terms, sources, terms), dofs, factors)


def _dof(errors: NDArray) -> NDArray:
    """Of a sum of squares, after Satterthwaite (1946). Each run is in about four of them."""
    total = np.square(errors).sum(axis=-1, keepdims=True)
    shares = np.square(errors) / np.where(total > 0, total, 1)
    return np.maximum(1 / np.square(shares).sum(axis=-1).clip(min=3 / errors.shape[-1]), 2)
