"""The unbiased weights of least variance, on the groups' estimates and on earlier ones.

This is the best linear unbiased estimator of Schaden and Ullmann (2020), with a prior. The control
parameters of Ng (2013), eqs. 2.3, 3.3 and 3.6, are special cases.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .covariance import RIDGE, deviations, outer

#: So many standard deviations by which an auxiliary might leave the target, on the next sample,
#: however well the two have agreed so far. It is an assumption, since no run can bound it, and it
#: binds only where they agree almost exactly.
SURPRISE = 1.5
#: Scales the correlations between earlier estimates. They hold to first order only, and taken in
#: full, two estimates with nearly the same error would seem to reveal it.
PRIOR_COUPLING = 0.95


@dataclass(frozen=True)
class Relations:
    """How the sources relate, each in units of its own standard deviation.

    The first axis is the element of the statistic; indexing picks one.
    """

    #: Between the sources, for one sample: (E, S, S).
    correlation: NDArray
    #: The inverse covariance of the earlier estimates, zero for a source without one: (E, S, S).
    prior: NDArray
    #: The variance that a source is suspected of once it no longer runs with the target: (E, S).
    distrust: NDArray
    #: The standard deviations: (E, S).
    scale: NDArray

    def __getitem__(self, element: int) -> "Relations":
        return Relations(*(array[element] for array in vars(self).values()))

    def information(self, present: NDArray, abandoned: NDArray) -> NDArray:
        """The inverse covariance of one sample of the ``present`` sources, zero elsewhere.

        ``abandoned`` is the share of its distrust that each source bears.
        """
        noise = (self.distrust * abandoned + RIDGE)[..., None] * np.eye(present.shape[-1])
        return _masked_inverse(self.correlation + noise, present)


def relate(covariance: NDArray, prior: NDArray, known: NDArray, paired: NDArray) -> Relations:
    """Standardize the covariance of a sample, and that of the earlier estimates.

    ``known`` marks the sources with an earlier estimate, (E, S), and ``paired`` counts the
    samples that tie each source to the target.
    """
    identity = np.eye(len(paired), dtype=bool)
    scale = deviations(covariance)
    # A source that has not varied yet would seem to know its own mean exactly.
    known = known & (np.diagonal(covariance, axis1=1, axis2=2) > 0)
    prior = prior / outer(scale)
    prior = np.where(identity, prior + RIDGE / paired[0], prior * PRIOR_COUPLING)
    return Relations(
        np.where(identity, 1, covariance / outer(scale)),
        _masked_inverse(prior, known),
        np.broadcast_to(SURPRISE**2 / paired, scale.shape),
        scale,
    )


def best_weights(
    relations: Relations, member: NDArray, counts: NDArray, paired: NDArray
) -> tuple[NDArray, NDArray]:
    """The weights, and the variance that they should give the target in standard units.

    The weights have the shape (G + 1, E, source estimated, source read). The last group stands for
    the earlier estimates.
    """
    each = relations.information(member[:, None, :], 1 - paired / paired[0])
    information = np.concatenate([each * counts[:, None, None, None], relations.prior[None]])
    covariance = np.linalg.inv(information.sum(axis=0))
    scale = relations.scale
    return covariance @ information * (scale[:, :, None] / scale[:, None, :]), covariance[:, 0, 0]


def _masked_inverse(matrices: NDArray, present: NDArray) -> NDArray:
    both = outer(present)
    return np.linalg.inv(np.where(both, matrices, np.eye(present.shape[-1]))) * both
