"""The combined estimator."""

from collections.abc import Sequence

from ...statistics.tags import Tag
from ..base import EstimatorSpec, Sampler, SamplingEstimator, low_fidelity_subsets
from ..core.groups import Scheme, Source
from ..earlier_designs import read_designs
from .information_reuse import reuse_schemes
from .multifidelity import multifidelity_schemes


class Combined(SamplingEstimator):
    """Uses low-fidelity models and the nearest design already estimated (Ng 2013, section 3.3).

    Unlike Ng's, it fits all the weights together, and runs the high-fidelity model at the neighbour
    only where that pays. It falls back to either of its halves, or to plain sampling.

    Parameters
    ----------
    sampler : {"random", "sobol", "lhs"}
        As for ``MonteCarlo``.
    pilot : int, optional
        The samples taken before anything is judged.
    designs : int
        The nearest designs to reuse at once. With more than one, a surrogate of all their runs is
        a control variate too. About 20 serve well.

    Examples
    --------
    The second design has both a cheap model and the first design as control variates.

    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> fine = omuq.FunctionModel(lambda x, u: {"y": np.exp(x * u)}, name="fine")
    >>> coarse = omuq.FunctionModel(lambda x, u: {"y": x * u}, name="coarse", cost=0.1)
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> options = {"low_fidelity": [coarse], "estimator": omuq.Combined(), "seed": 0}
    >>> cache = omuq.DesignCache()
    >>> for x in 0.99, 1.0:
    ...     result = omuq.estimate(
    ...         fine, inputs, statistics, design={"x": x}, rmse=0.015, cache=cache, **options
    ...     )
    >>> abs(result["mean"].value - (np.e - 1)) < 4 * result["mean"].rmse
    True
    >>> result.cost < result.monte_carlo_cost
    True
    """

    _tag = Tag("Combined")
    _estimator_spec = EstimatorSpec(needs_low_fidelity=True)

    def __init__(
        self, sampler: Sampler = "random", *, pilot: int | None = None, designs: int = 1
    ) -> None:
        super().__init__(sampler, pilot=pilot)
        self._specify(designs=read_designs("Combined", designs))
        self._shown = {"designs": designs}

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return combined_schemes(models, neighbours)


def combined_schemes(models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
    """The schemes of both halves, then the multifidelity ones with each model at both designs."""
    schemes = multifidelity_schemes(models) + reuse_schemes(models, neighbours)
    if not neighbours:
        return schemes
    for dearest in [models[0]], [models[0], neighbours[0]]:
        for subset in low_fidelity_subsets(models):
            pairs = [source for i in subset for source in (models[i], neighbours[i])]
            cheaper = [pairs[first:] for first in range(0, len(pairs), 2)]
            schemes.append([dearest + pairs, *cheaper, [models[subset[-1]]]])
    return schemes
