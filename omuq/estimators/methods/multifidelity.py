"""The multifidelity estimator."""

from collections.abc import Sequence

from ...statistics.tags import Tag
from ..base import EstimatorSpec, SamplingEstimator, low_fidelity_subsets
from ..core.groups import Scheme, Source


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

    Examples
    --------
    The mean of exp(u) on [0, 1] is e - 1. The cheap model is biased, and still helps.

    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> fine = omuq.FunctionModel(lambda u: {"y": np.exp(u)}, name="fine")
    >>> linear = omuq.FunctionModel(lambda u: {"y": 1 + u}, name="linear", cost=0.01)
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> options = {"low_fidelity": [linear], "estimator": omuq.Multifidelity()}
    >>> result = omuq.estimate(fine, inputs, statistics, **options, budget=100, seed=0)
    >>> abs(result["mean"].value - (np.e - 1)) < 4 * result["mean"].rmse
    True
    >>> result.cost < result.monte_carlo_cost
    True
    """

    _tag = Tag("Multifidelity")
    _estimator_spec = EstimatorSpec(needs_low_fidelity=True)

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return multifidelity_schemes(models)


def multifidelity_schemes(models: Sequence[Source]) -> list[Scheme]:
    """Each cheaper model is run on all the samples of the dearer ones, and on more."""
    chains = ([models[i] for i in (0, *subset)] for subset in low_fidelity_subsets(models))
    return [[chain[first:] for first in range(len(chain))] for chain in chains]
