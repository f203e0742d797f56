"""Plain sampling of the high-fidelity model."""

from collections.abc import Sequence

from ...statistics.tags import Tag
from ..base import SamplingEstimator
from ..core.groups import Scheme, Source


class MonteCarlo(SamplingEstimator):
    """Samples the high-fidelity model alone. Low-fidelity models and other designs are not used.

    Parameters
    ----------
    sampler : {"random", "sobol", "lhs"}
        Independent samples, scrambled Sobol' points or Latin hypercubes. The last two take their
        error from at least 16 independent replicates.
    pilot : int, optional
        The samples taken before anything is judged.

    Examples
    --------
    Quasi-Monte Carlo for the mean of exp(u) on [0, 1], which is e - 1.

    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": np.exp(u)}, vectorized=True)
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> estimator = omuq.MonteCarlo("sobol")
    >>> result = omuq.estimate(model, inputs, statistics, estimator=estimator, budget=256, seed=0)
    >>> abs(result["mean"].value - (np.e - 1)) < 4 * result["mean"].rmse
    True
    """

    _tag = Tag("MonteCarlo")

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return []
