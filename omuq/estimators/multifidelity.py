"""The multifidelity estimator."""

from collections.abc import Sequence

from ..statistics.tags import Tag
from .base import SamplingEstimator, low_fidelity_subsets
from .core.groups import Scheme, Source


class Multifidelity(SamplingEstimator):
    """Corrects a few high-fidelity runs with many low-fidelity ones (Ng 2013, algorithm 2.1).

    A low-fidelity model that does not pay for itself is dropped after the pilot. Of more than six,
    the six that do best on the pilot are kept.

    Parameters
    ----------
    sampler : {"random", "sobol", "lhs"}
        As for ``MonteCarlo``.
    pilot : int, optional
        The samples taken before anything is judged.
    """

    _tag = Tag("Multifidelity")
    _needs_low_fidelity = True

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return multifidelity_schemes(models)


def multifidelity_schemes(models: Sequence[Source]) -> list[Scheme]:
    """Each cheaper model is run on all the samples of the dearer ones, and on more."""
    chains = ([models[i] for i in (0, *subset)] for subset in low_fidelity_subsets(models))
    return [[chain[first:] for first in range(len(chain))] for chain in chains]
