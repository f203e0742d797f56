"""Plain sampling of the high-fidelity model."""

from collections.abc import Sequence

from ..statistics.tags import Tag
from .base import SamplingEstimator
from .core.groups import Scheme, Source


class MonteCarlo(SamplingEstimator):
    """Samples the high-fidelity model alone. Low-fidelity models and other designs are not used.

    Parameters
    ----------
    sampler : {"random", "sobol", "lhs"}
        Independent samples, scrambled Sobol' points or Latin hypercubes. The last two take their
        error from at least 16 independent replicates.
    pilot : int, optional
        The samples taken before anything is judged.
    """

    _tag = Tag("MonteCarlo")

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return []
